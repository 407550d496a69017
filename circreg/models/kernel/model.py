"""Local linear and local constant regression: the estimator, model and results.

The fit at x is the a that minimises Σ wᵢ K(xᵢ − x) (yᵢ − a − b dᵢ)², where dᵢ is xᵢ − x, or its
sine for an angle. A circular response takes atan2 of the fits to sin y and cos y (Alonso-Pena,
Ameijeiras-Alonso and Crujeiras, 2021).
"""

from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError, check_count
from circreg._typing import FloatArray
from circreg.base.model import Model, present
from circreg.base.results import Results
from circreg.distributions.exponential import ExponentialFamily, describe_family
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.models.kernel import bandwidths
from circreg.models.kernel.curve_tests import KernelTests
from circreg.models.kernel.fit import KernelFit, degenerate_curve, other_minima
from circreg.models.kernel.likelihood import LocalLikelihoodEstimator, LocalLikelihoodFit
from circreg.models.kernel.marginal import DensityEstimator, has_samples_only
from circreg.models.kernel.smoothing.curves import KernelSample
from circreg.models.kernel.smoothing.responses import minus, signed
from circreg.models.kernel.smoothing.search import BandwidthProfile
from circreg.models.kernel.terms import KernelTerms
from circreg.uncertainty.fits.model_type import ModelType


class KernelEstimator:
    """A local linear or local constant smoother, and the search for its bandwidth."""

    tests = KernelTests()
    checks = (degenerate_curve, other_minima)

    def __init__(self, model_type: ModelType, design: Design, *, degree: int = 1) -> None:
        self.model_type, self.design, self.options = model_type, design, {"degree": degree}
        self.terms = KernelTerms(design, degree)

    @property
    def fit_type(self) -> "type[KernelFit]":
        """The class of its fits."""
        return KernelFit

    def estimate(
        self, bandwidth: Any, bounds: Any, response_bandwidth: Any = "cv", by_group: bool = False
    ) -> KernelFit:
        """The fit at a bandwidth, or for ``"cv"`` at the best one within some bounds."""
        own = bandwidths.read_response_bandwidth(response_bandwidth, self.terms)
        return KernelFit(self, *bandwidths.choose(self, bandwidth, bounds, by_group), own)

    def cross_validate(
        self, bounds: list[list[float] | None], group: int | None = None
    ) -> list[BandwidthProfile]:
        """The leave-one-out score along each predictor's bandwidth, for all curves or for one."""
        sample = (
            self.terms.sample
            if group is None
            else KernelSample(*self.terms.sample.parts[group][1:])
        )
        return bandwidths.cross_validate(sample, self.terms, bounds, group)


def _estimator(
    model_type: ModelType, design: Design, *, degree: int = 1, family: Any = None
) -> KernelEstimator | LocalLikelihoodEstimator | DensityEstimator:
    """The plain smoother, local likelihood, or the density estimate, as the model asks."""
    degree = check_count("degree", degree, 0, 1)
    if family is not None:
        if design.cycle is not None:
            raise CircRegError(
                f"family= is for counts, proportions and positive numbers, and "
                f"`{design.response.code}` is circular. Leave it out, or use cr.glm."
            )
        family = describe_family(family)
        law = ExponentialFamily.from_description(family)
        if (law.name, law.link_name) != ("Gaussian", "Identity"):
            return LocalLikelihoodEstimator(model_type, design, degree=degree, family=family)
    if has_samples_only(design):
        return DensityEstimator(model_type, design, degree=degree)
    return KernelEstimator(model_type, design, degree=degree)


class KernelResults(Results):
    """A fitted kernel regression: a curve, with no parameters."""

    @property
    def bandwidth(self) -> Any:
        """κ for a circular predictor and h for a numeric one; a Series if there are several.

        After ``by_group=True`` it has an entry, or with several predictors a row, for each group.
        """
        labelled = self._labelled(self._fit.bandwidth, self._fit.terms.names)
        if len(self._fit.terms.names) > 1:
            return labelled
        return (
            labelled.iloc[:, 0].rename("bandwidth")
            if self._fit.by_group
            else float(labelled.iloc[0])
        )

    @property
    def density_bandwidth(self) -> Any:
        """The bandwidths of ``pdf()`` and ``modes()``: each predictor's, and then the response's.

        Those that were not given maximise the leave-one-out likelihood of the density, which is
        searched when it is first needed. After ``by_group=True`` there is a row for each group.
        """
        values = self._fit.density_bandwidth
        names = [*self._fit.terms.names, self._design.response.name][: values.shape[1]]
        return self._labelled(values if self._fit.by_group else values[0], names)

    def _labelled(self, values: FloatArray, names: list[str]) -> Any:
        if values.ndim == 1:
            return pd.Series(values, names, name="bandwidth", copy=True)
        group = self._fit.terms.group
        levels = pd.Index(group.levels, name=group.name, tupleize_cols=False)
        return pd.DataFrame(values, levels, names, copy=True)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the trace of the smoothing matrix."""
        return self._fit.df_fit

    @property
    def cv_curve(self) -> pd.DataFrame:
        """The leave-one-out ``score`` at each ``bandwidth``, and whether it is a local ``minimum``.

        The score is the mean squared error, or for a circular response the mean of 1 − cos. With
        ``family=`` it is the mean deviance, and for ``~ 1`` minus the mean log-density. With
        several predictors, a ``predictor`` column says whose bandwidth varies, while the others
        stay at their best. After ``by_group=True`` there is a ``group`` column. If the bandwidth
        was given, the search runs when this is first read.
        """
        tables, fit, terms = [], self._fit, self._fit.terms
        levels = terms.group.levels if fit.by_group else [None]
        labels = product(levels, zip(terms.names, terms.circular, strict=True))
        for profile, (level, (name, circular)) in zip(fit.profiles, labels, strict=True):
            columns = {
                "group": [level] * len(profile.scores),
                "predictor": name,
                "bandwidth": bandwidths.to_bandwidth(profile.sharpness, circular),
                "score": profile.scores,
                "minimum": np.isin(np.arange(len(profile.scores)), profile.minima),
            }
            tables.append(pd.DataFrame(columns).sort_values("bandwidth"))
        unused = ["group"] * (not fit.by_group) + ["predictor"] * (len(terms.names) == 1)
        return pd.concat(tables, ignore_index=True).drop(columns=unused)

    @property
    def shifts(self) -> pd.Series:
        """For ``+ group``, each group's shift from the first, in the units of the response."""
        shifts, group, cycle = (
            self._fit.terms.shifts,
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
        settings = {"Family": self._fit.family_name} if self._fit.family_name else {}
        fit = self._fit
        widths = "one for each group" if fit.by_group else bandwidths.describe(fit.bandwidth, terms)
        settings |= {
            "Smoother": self._fit.smoother_name,
            "Bandwidth": f"{widths}, {chosen}",
        }
        if terms.group is not None:
            kind = "separate" if terms.separate else "parallel"
            settings["Groups"] = f"{len(terms.group.levels):,} {kind} curves, by {terms.group.name}"
        return settings

    def _statistics(self) -> dict[str, float]:
        if isinstance(self._fit, LocalLikelihoodFit):
            return {"edf": self.edf, "deviance": self._fit.deviance, "scale": self._fit.scale}
        return {"edf": self.edf}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        if self._fit.by_group:
            return {"Bandwidths": self._labelled(self._fit.bandwidth, self._fit.terms.names)}
        if self._fit.terms.shifts is None:
            return {}
        return {"Shifts from the first group": self.shifts.to_frame()}


class KernelRegression(Model):
    """A local linear or local constant smoother. Build it with ``cr.kernel``."""

    _type = ModelType("kernel", "Kernel regression", _estimator, circular_response=None)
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
        freq_weights: Any = None,
        degree: int = 1,
        family: Any = None,
    ) -> Self:
        """Kernel regression: a smooth curve of no fixed shape, with an angle on either side.

        A circular predictor has a von Mises kernel, and a numeric one a Gaussian kernel. For a
        circular response, the cosine and the sine are smoothed and their direction is the fit.

        Parameters
        ----------
        formula : str
            ``y ~ circ(x)``, ``circ(y) ~ x`` or ``circ(y) ~ circ(x)``. Add ``+ group`` for parallel
            curves, or ``* group`` for separate ones. Two or three predictors give one surface.
            ``circ(y) ~ 1`` is the kernel estimate of one sample's density, and ``circ(y) ~ group``
            that of each group's.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            Precision weights, as in statsmodels' WLS. Rows with a weight of zero are dropped.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        degree : {1, 0}
            A local line or a local constant.
        family : str or statsmodels family, optional
            Fit by local likelihood: ``"poisson"``, ``"negative_binomial"``, ``"binomial"``,
            ``"gamma"``, ``"inverse_gaussian"`` or ``"tweedie"``. For proportions, ``weights`` are
            the numbers of trials.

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
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
        )
        return cls(design, degree=degree, family=family)

    def fit(
        self,
        bandwidth: Any = "cv",
        bounds: Any = None,
        *,
        response_bandwidth: Any = "cv",
        by_group: bool = False,
    ) -> KernelResults:
        """Smooth the data.

        Parameters
        ----------
        bandwidth : "cv", float, or a list or dict with a float for each predictor
            For a circular predictor, the concentration κ ≥ 0 on the radian scale: larger is
            narrower. For a numeric one, the kernel's standard deviation h > 0 in the predictor's
            units: larger is wider. ``"cv"`` takes the lowest leave-one-out score.
        bounds : (low, high), or a list or dict with a pair for each predictor, optional
            The range for ``"cv"`` to search. By default it is taken from the data.
        response_bandwidth : "cv" or float
            The κ or h of the response's own kernel, which only ``pdf()`` and ``modes()`` use.
        by_group : bool
            Give each curve of ``* group`` its own bandwidth: by cross-validation on its own rows,
            or from a ``bandwidth`` that is a dict by level. Tests still use the pooled rows' one.
            The densities of ``~ group`` have their own unless one number is given.

        Returns
        -------
        KernelResults
        """
        return present(
            self._estimator.estimate(bandwidth, bounds, response_bandwidth, by_group), self
        )
