"""Distributions on the circle, with the method names of ``scipy.stats``."""

from circreg.distributions._bivariate import BivariateWrappedCauchy
from circreg.distributions._projected_normal import ProjectedNormal
from circreg.distributions._von_mises import VonMises
from circreg.distributions._wrapped_cauchy import WrappedCauchy
from circreg.distributions._wrapped_normal import WrappedNormal
from circreg.distributions._wrapped_stable import WrappedStable

__all__ = [
    "BivariateWrappedCauchy",
    "ProjectedNormal",
    "VonMises",
    "WrappedCauchy",
    "WrappedNormal",
    "WrappedStable",
]
