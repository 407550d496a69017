"""The kernel regression's estimator, model and results."""

from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError, check_count
from circreg.base.model import Model, present
from circreg.base.protocols import ModelType
from circreg.base.results import Results
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.kernel import bandwidths
from circreg.models.kernel.curve_tests import KernelTests
from circreg.models.kernel.fit import KernelFit, degenerate_curve, other_minima
from circreg.models.kernel.terms import KernelTerms
from circreg.numerics.smoothing.responses import minus, signed


class KernelEstimator:
    """A local linear or local constant smoother, and the search for its bandwidth."""

    tests = KernelTests()
    checks = (degenerate_curve, other_minima)

    def __init__(self, model_type: ModelType, design: Design, *, degree: int = 1) -> None:
        degree = check_count("degree", degree, 0, 1)
        self.model_type, self.design, self.options = model_type, design, {"degree": degree}
        self.terms = KernelTerms(design, degree)

    def estimate(self, bandwidth: Any, bounds: Any) -> KernelFit:
        """The fit at a bandwidth, or for ``"cv"`` at the best one within some bounds."""
        terms = self.terms
        limits = bandwidths.read_bounds(bounds, terms)
        if not isinstance(bandwidth, str):
            if bounds is not None:
                raise CircRegError(
                    "bounds= limits the search of bandwidth='cv', so it cannot go with a fixed "
                    "bandwidth. Leave one of them out."
                )
            return KernelFit(
                self, bandwidths.read_bandwidth("bandwidth", bandwidth, terms), limits, None
            )
        if bandwidth != "cv":
            raise CircRegError(f"bandwidth must be 'cv' or a number, not {bandwidth!r}.")
        profiles = bandwidths.cross_validate(terms.sample, terms, limits)
        return KernelFit(self, bandwidths.best_bandwidth(profiles, terms), limits, profiles)


class KernelResults(Results):
    """A fitted kernel regression: a curve, with no parameters."""

    @property
    def bandwidth(self) -> Any:
        """κ for a circular predictor and h for a numeric one; a Series if there are several."""
        if len(self._fit.bandwidth) == 1:
            return float(self._fit.bandwidth[0])
        return pd.Series(self._fit.bandwidth, self._fit.terms.names, name="bandwidth", copy=True)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the trace of the smoothing matrix."""
        return self._fit.df_fit

    @property
    def cv_curve(self) -> pd.DataFrame:
        """The leave-one-out ``score`` at each ``bandwidth``, and whether it is a local ``minimum``.

        The score is the mean squared error, or for a circular response the mean of 1 − cos. With
        several predictors, a ``predictor`` column says whose bandwidth varies, while the others
        stay at their best. If the bandwidth was given, the search runs when this is first read.
        """
        tables = []
        terms = self._fit.terms
        for profile, name, circular in zip(
            self._fit.profiles, terms.names, terms.circular, strict=True
        ):
            columns = {
                "predictor": name,
                "bandwidth": bandwidths.to_bandwidth(profile.sharpness, circular),
                "score": profile.scores,
                "minimum": np.isin(np.arange(len(profile.scores)), profile.minima),
            }
            tables.append(pd.DataFrame(columns).sort_values("bandwidth"))
        table = pd.concat(tables, ignore_index=True)
        return table if len(tables) > 1 else table.drop(columns="predictor")

    @property
    def shifts(self) -> pd.Series:
        """For ``+ group``, each group's shift from the first, in the units of the response."""
        shifts, group, cycle = (
            self._fit.terms.sample.shifts,
            self._fit.terms.group,
            self._design.cycle,
        )
        if shifts is None or group is None:
            raise NotAvailableError(
                f"Only parallel curves have shifts, and `{self.model.formula}` has none. Write "
                "`+ group` in the formula, and not `* group`."
            )
        turns = signed(minus(shifts, shifts[:1]))
        turns[0] = 0.0
        levels = pd.Index(group.levels, name=group.name, tupleize_cols=False)
        return pd.Series(turns if cycle is None else cycle.difference(turns), levels, name="shift")

    def _settings(self) -> dict[str, str]:
        terms = self._fit.terms
        chosen = "as given" if self._fit.search is None else "by leave-one-out cross-validation"
        settings = {
            "Smoother": "local linear" if terms.cells.degree else "local constant",
            "Bandwidth": f"{bandwidths.describe(self._fit.bandwidth, terms)}, {chosen}",
        }
        if terms.group is not None:
            kind = "separate" if terms.separate else "parallel"
            settings["Groups"] = f"{len(terms.group.levels):,} {kind} curves, by {terms.group.name}"
        return settings

    def _statistics(self) -> dict[str, float]:
        return {"edf": self.edf}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        if self._fit.terms.sample.shifts is None:
            return {}
        return {"Shifts from the first group": self.shifts.to_frame()}


class KernelRegression(Model):
    """A local linear or local constant smoother. Build it with ``cr.kernel``."""

    _type = ModelType("kernel", "Kernel regression", KernelEstimator, circular_response=None)
    _results = KernelResults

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
        return present(self._estimator.estimate(bandwidth, bounds), self)
