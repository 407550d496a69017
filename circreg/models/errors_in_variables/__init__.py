"""Trigonometric regression when x, too, is measured with error (Ibrahim, 2013, chapter 7)."""

from circreg.models.errors_in_variables.model import ErrorsInVariablesRegression

__all__ = ["ErrorsInVariablesRegression"]
