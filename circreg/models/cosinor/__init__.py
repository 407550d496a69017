"""Cosinor regression: a linear response on the harmonics of circular predictors."""
