"""The kernel regression model."""

from dataclasses import asdict
from typing import Any, Self

from circreg._errors import CircRegError, check_count
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.kernel.bandwidths import (
    best_bandwidth,
    cross_validate,
    read_bandwidth,
    read_bounds,
)
from circreg.models.kernel.results import KernelResults
from circreg.models.kernel.terms import KernelTerms
from circreg.models.model import Model


class KernelRegression(Model):
    """A local linear or local constant smoother. Build it with ``cr.kernel``."""

    _name = "kernel"
    _title = "Kernel regression"
    _circular_response = None

    def __init__(self, design: Design, *, degree: int = 1) -> None:
        degree = check_count("degree", degree, 0, 1)
        super().__init__(design, degree=degree)
        self._terms = KernelTerms(design, degree)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
        degree: int = 1,
    ) -> Self:
        """Kernel regression: a smooth curve of no fixed shape, with an angle on either side.

        A circular predictor has a von Mises kernel, and a numeric one a Gaussian kernel. For a
        circular response, the cosine and the sine are smoothed and their direction is the fit.

        Parameters
        ----------
        formula : str
            ``y ~ circ(x)``, ``circ(y) ~ x`` or ``circ(y) ~ circ(x)``. Add ``+ group`` for parallel
            curves, or ``* group`` for separate ones. Two or three predictors give one surface.
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights, as in statsmodels' WLS. Rows with a weight of zero are dropped.
        degree : {1, 0}
            A local line or a local constant.

        Returns
        -------
        KernelRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> model = cr.kernel("ozone ~ circ(wind, 'degrees')", cr.datasets.load("ozone"))
        >>> model.fit(bandwidth=3).predict({"wind": [90]}).round(1).tolist()
        [73.0]
        """
        design = build_design(formula, data, subset=subset, missing=missing, weights=weights)
        return cls(design, degree=degree)

    def fit(self, bandwidth: Any = "cv", bounds: Any = None) -> KernelResults:
        """Smooth the data.

        Parameters
        ----------
        bandwidth : "cv", float, or a list or dict with a float for each predictor
            For a circular predictor, the concentration κ ≥ 0 on the radian scale: larger is
            narrower. For a numeric one, the kernel's standard deviation h > 0 in the predictor's
            units: larger is wider. ``"cv"`` takes the lowest leave-one-out score.
        bounds : (low, high), or a list or dict with a pair for each predictor, optional
            The range for ``"cv"`` to search. By default it is taken from the data.

        Returns
        -------
        KernelResults
        """
        return self._estimate(bandwidth, bounds)._announced()

    def _estimate(self, bandwidth: Any, bounds: Any) -> KernelResults:
        terms = self._terms
        limits = read_bounds(bounds, terms)
        if not isinstance(bandwidth, str):
            if bounds is not None:
                raise CircRegError(
                    "bounds= limits the search of bandwidth='cv', so it cannot go with a fixed "
                    "bandwidth. Leave one of them out."
                )
            return KernelResults(self, read_bandwidth("bandwidth", bandwidth, terms), limits, None)
        if bandwidth != "cv":
            raise CircRegError(f"bandwidth must be 'cv' or a number, not {bandwidth!r}.")
        profiles = cross_validate(terms.sample, terms, limits)
        search = [asdict(profile) for profile in profiles]
        return KernelResults(self, best_bandwidth(profiles, terms), limits, search)
