"""Influence and collinearity."""
