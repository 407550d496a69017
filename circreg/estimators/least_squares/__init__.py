"""Least squares of one or two equations on one design: plain, ridge, or reweighted for a GLM."""
