"""Models with parameters: covariances, the coefficient table and delta-method predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from scipy import special

from circreg._errors import CircRegError, check_number
from circreg._typing import FloatArray, IntArray, Progress, Seed
from circreg.angles.units import Cycle, signed_angle
from circreg.formula.design import Design
from circreg.models.covariance import ALL_KINDS, Covariance
from circreg.models.deletion import Deletion, OneStepDeletion
from circreg.models.marginal import average_effects
from circreg.models.model import Model
from circreg.models.prediction import Bands
from circreg.models.results import Results
from circreg.numerics.least_squares import compressed
from circreg.numerics.resampling import Draw
from circreg.numerics.sandwich import ALL_ROWS, Rows


@dataclass(frozen=True)
class Parameter:
    """How to report one parameter.

    An angle has the ``cycle`` of its variable. Any other parameter is multiplied by ``scale`` on
    its way to the user. The interval of a ``"positive"`` or ``"unit"`` parameter is built on the
    log or logit scale, and that of a ``"nonnegative"`` one is cut at zero.
    """

    name: str
    cycle: Cycle | None = None
    scale: float = 1.0
    domain: Literal["real", "nonnegative", "positive", "unit"] = "real"

    @property
    def factor(self) -> float:
        """The user's units in one of the model's."""
        return self.scale if self.cycle is None else self.cycle.scale

    def value(self, estimate: float) -> float:
        """An estimate in the user's units."""
        return (
            estimate * self.scale if self.cycle is None else float(self.cycle.direction(estimate))
        )

    def interval(self, estimate: float, half: float) -> tuple[float, float]:
        """The interval with the given first-order half-width, in the user's units."""
        ends = np.array([-half, half])
        if self.cycle is not None:
            lower, upper = self.cycle.arc(*(estimate + ends))
            return float(lower), float(upper)
        with np.errstate(all="ignore"):
            if self.domain == "positive" and estimate > 0:
                ends = estimate * np.exp(np.minimum(ends / estimate, 200))
            elif self.domain == "unit" and 0 < estimate < 1:
                ends = special.expit(special.logit(estimate) + ends / (estimate * (1 - estimate)))
            else:
                ends = np.maximum(estimate + ends, -np.inf if self.domain == "real" else 0.0)
        return ends[0] * self.scale, ends[1] * self.scale


class ParametricModel(Model):
    """A model whose fit has parameters and a choice of covariance."""

    _cov_types: ClassVar[Sequence[str]] = ALL_KINDS
    _default_cov_type: ClassVar[str] = "nonrobust"
    # The bootstraps on offer; the first is the default.
    _bootstraps: ClassVar[Sequence[str]] = ("pairs",)

    def _estimate(self, covariance: Covariance) -> "ParametricResults":
        """Fit, with no warnings and no bootstrap yet."""
        raise NotImplementedError

    def fit(
        self,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        n_resamples: int = 999,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> Any:
        """Estimate the model, which is left unchanged.

        Parameters
        ----------
        cov_type : str, optional
            ``"nonrobust"``, ``"HC0"`` to ``"HC3"``, ``"cluster"``, ``"HAC"`` or ``"bootstrap"``.
            The default is ``"nonrobust"`` unless the model's own page says otherwise. Intervals
            and tests on the result follow this choice.
        cov_kwds : dict, optional
            For ``"cluster"``: ``groups``, a column's name or a label for each row. For ``"HAC"``:
            ``maxlags``, in rows. Both take ``use_correction``. For ``"bootstrap"``: ``method``,
            and ``groups`` to resample whole clusters.
        n_resamples : int
            The size of the bootstrap. This and the next three may also stand in ``cov_kwds``.
        rng : int or numpy.random.Generator, optional
            The seed of the bootstrap.
        n_jobs : int, optional
            The number of joblib workers. The answer does not depend on it.
        progress : bool or "auto"
            Whether to show a progress bar; by default, on long runs.

        Returns
        -------
        Results
        """
        resampling = (n_resamples, rng, n_jobs, progress)
        return self._estimate(self._covariance(cov_type, cov_kwds, resampling))._announced()

    def _covariance(self, cov_type: str | None, cov_kwds: Any, resampling: Any) -> Covariance:
        kind = self._default_cov_type if cov_type is None else cov_type
        return Covariance.from_options(
            self._design, kind, cov_kwds, resampling, self._cov_types, self._bootstraps
        )


class ParametricResults(Results):
    """A fit with a vector of parameters.

    The hooks hold the parameters in radians, in the order of ``_parameters``. NaN in ``_cov``
    marks a parameter that has no standard error.
    """

    model: ParametricModel

    def __init__(self, model: Model, covariance: Covariance) -> None:
        super().__init__(model)
        self._covariance = covariance

    # Hooks that every parametric model fills in.

    @property
    def _parameters(self) -> list[Parameter]:
        raise NotImplementedError

    @property
    def _estimates(self) -> FloatArray:
        raise NotImplementedError

    def _jacobian(self, rows: Design) -> FloatArray:
        """The derivatives of the mean by each parameter, one row for each of ``rows``."""
        raise NotImplementedError

    def _classical_cov(self) -> FloatArray:
        raise NotImplementedError

    def _influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        """Some rows' first-order effects on the estimates: scores times the inverse Hessian."""
        raise NotImplementedError

    def _bootstrap(self) -> tuple[Draw, int]:
        """A draw of estimates less the fitted ones (NaN if it fails), and its memory in floats."""
        raise NotImplementedError

    # Hooks with a default.

    @property
    def _leverage(self) -> FloatArray | None:
        """The diagonal of the hat matrix, for HC2 and HC3."""
        return None

    @property
    def _df_inference(self) -> float:
        """The degrees of freedom of t statistics; infinite for normal ones."""
        return np.inf

    def _combination_df(self, combinations: FloatArray) -> FloatArray:
        """The same for each of some combinations of the parameters, one a row."""
        return np.full(len(combinations), self._df_inference)

    def _wald_df(self, constraints: FloatArray) -> float:
        """The denominator degrees of freedom of a Wald test; infinite for χ²."""
        return np.inf

    def _error_halfwidth(self, rows: Design, alpha: float) -> FloatArray:
        """The distance from the true mean within which a share 1 − alpha of responses lie."""
        raise NotImplementedError

    def _mean_se(self, rows: Design) -> FloatArray:
        return self._delta_se(self._jacobian(rows))

    def _caution(self, constraints: FloatArray) -> tuple[str, ...]:
        """Reasons to distrust a Wald test of some combinations of the parameters."""
        return ()

    def _bands(self, rows: Design, alpha: float) -> Bands:
        se = self._mean_se(rows)
        half = self._critical(alpha) * se
        if self._design.cycle is not None:
            half = np.where(np.isnan(half), np.pi, half)
        obs_half = np.hypot(half, self._error_halfwidth(rows, alpha))
        return Bands.symmetric(self._mean(rows), se, half, obs_half)

    @property
    def _n_params(self) -> float:
        return len(self._parameters)

    def _refit(self, design: Design) -> "ParametricResults":
        covariance = self._covariance.for_refit(design, self._design)
        return self.model._with_design(design)._estimate(covariance)

    def _fit_state(self) -> dict[str, Any]:
        covariance = replace(self._resampled, n_jobs=None, progress="auto")
        return {"covariance": dict(vars(covariance))}

    @classmethod
    def _from_state(cls, model: Model, state: dict[str, Any]) -> Self:
        return cls(model, **(state | {"covariance": Covariance(**state["covariance"])}))

    def _announced(self) -> Self:
        # A bootstrap runs inside fit(), where its progress bar and its errors belong.
        self._covariance = self._resampled
        return super()._announced()

    @property
    def _blocks(self) -> IntArray | None:
        return self._covariance.blocks(self.nobs)

    def _deletion(self) -> Deletion:
        return OneStepDeletion(self)

    def _notes(self) -> list[str]:
        return self._resampled.notes

    def _settings(self) -> dict[str, str]:
        return {"Covariance": self._covariance.label}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        statistic = "z" if np.isinf(self._parameter_df).all() else "t"
        names = {"statistic": statistic} | interval_headings(alpha)
        return {"Coefficients": self.to_frame(alpha).rename(columns=names)}

    # Shared quantities.

    @cached_property
    def _resampled(self) -> Covariance:
        """The covariance's options, with the bootstrap's result if there is one."""
        choice = self._covariance
        if choice.kind != "bootstrap" or choice.matrix is not None:
            return choice
        return choice.with_draws(choice.resampler.run(*self._bootstrap()))

    @cached_property
    def _cov(self) -> FloatArray:
        if self._resampled.matrix is not None:
            return self._resampled.matrix
        return (
            self._classical_cov()
            if self._covariance.is_classical
            else self._sandwich(self._covariance)
        )

    def _sandwich(self, choice: Covariance) -> FloatArray:
        leverage = self._leverage if choice.kind in ("HC2", "HC3") else None
        shape = self.nobs, len(self._parameters)
        return choice.sandwich(
            self._influence, shape, min(round(self._df_fit), self.nobs - 1), leverage
        )

    def _combined_cov(self, combinations: FloatArray) -> FloatArray:
        """The covariance of combinations of parameters; those that none involves may lack one."""
        involved = (combinations != 0).any(axis=0)
        combinations = combinations[:, involved]
        return combinations @ self._cov[np.ix_(involved, involved)] @ combinations.T

    def _delta_se(self, gradients: FloatArray) -> FloatArray:
        """The standard errors of functions of the parameters, from their gradients."""
        unknown = np.isnan(np.diag(self._cov))
        variances = np.einsum(
            "ij,ij->i", compressed(gradients) @ np.nan_to_num(self._cov), gradients
        )
        lost = (gradients[:, unknown] != 0).any(axis=1)
        return np.where(lost, np.nan, np.sqrt(np.maximum(variances, 0.0)))

    def _critical(self, alpha: float) -> float:
        return float(_critical_values(self._df_inference, alpha))

    @cached_property
    def _parameter_df(self) -> FloatArray:
        return self._combination_df(np.eye(len(self._parameters)))

    def _table(
        self,
        parameters: Sequence[Parameter],
        estimates: FloatArray,
        se: FloatArray,
        df: FloatArray,
        alpha: float,
    ) -> pd.DataFrame:
        """The table of ``to_frame`` for any estimates, which are on the model's scale."""
        halves = _critical_values(df, check_number("alpha", alpha, 0, 1)) * se
        angles = np.array([parameter.cycle is not None for parameter in parameters], dtype=bool)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = np.where(angles, signed_angle(estimates), estimates) / se
        tail = np.where(
            np.isinf(df), special.ndtr(-abs(statistic)), special.stdtr(df, -abs(statistic))
        )
        rows = zip(parameters, estimates, se, statistic, tail, halves, strict=True)
        return pd.DataFrame(
            [(p.value(b), s * p.factor, t, 2 * q, *p.interval(b, h)) for p, b, s, t, q, h in rows],
            index=[parameter.name for parameter in parameters],
            columns=["estimate", "std_err", "statistic", "pvalue", "ci_lower", "ci_upper"],
            dtype=float,
        )

    @cached_property
    def _names(self) -> list[str]:
        return [parameter.name for parameter in self._parameters]

    @property
    def cov_type(self) -> str:
        """The kind of covariance that intervals and tests use."""
        return self._covariance.kind

    @property
    def params(self) -> pd.Series:
        """The estimates. Angles are in their variable's units, in [0, period)."""
        pairs = zip(self._parameters, self._estimates, strict=True)
        return pd.Series([parameter.value(estimate) for parameter, estimate in pairs], self._names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        factors = [parameter.factor for parameter in self._parameters]
        return pd.Series(self._standard_errors * factors, self._names)

    @property
    def _standard_errors(self) -> FloatArray:
        return np.sqrt(np.maximum(np.diag(self._cov), 0.0))

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error; an angle counts by its shorter turn from zero."""
        return self.to_frame()["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of ``tvalues``."""
        return self.to_frame()["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ends of each parameter's interval, as columns 0 and 1. An angle's is an arc."""
        return self.to_frame(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, in the units of ``params``."""
        factors = np.array([parameter.factor for parameter in self._parameters])
        return pd.DataFrame(self._cov * np.outer(factors, factors), self._names, self._names)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``statistic``, ``pvalue``, ``ci_lower`` and ``ci_upper``.
        """
        se, df = self._standard_errors, self._parameter_df
        return self._table(self._parameters, self._estimates, se, df, alpha)

    def marginal_effects(self, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The change of the response for one unit of each predictor, in the user's units.

        For a number or an angle this is the slope of the fitted mean, through every term that the
        predictor enters. For a factor it is the turn from the first level to each other one.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The rows over which the effects are averaged; by default the fitted ones. Give one row
            for the effects at one point.
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            One row for each predictor or level, with the columns of ``to_frame``. Standard errors
            are by the delta method.
        """
        if isinstance(at, str):
            raise CircRegError(f"at must be rows, such as {{'x': [1.5]}}, not {at!r}.")
        rows = self._rows(at, side=False)
        if rows.nobs == 0:
            raise CircRegError("`at` has no complete row. Give a value for every predictor.")
        names, effects, gradients = average_effects(self, rows)
        scale = 1.0 if self._design.cycle is None else self._design.cycle.scale
        parameters = [Parameter(name, scale=scale) for name in names]
        gradients = gradients.reshape(len(names), len(self._parameters))
        se, df = self._delta_se(gradients), self._combination_df(gradients)
        return self._table(parameters, effects, se, df, alpha)


def _critical_values(df: Any, alpha: float) -> FloatArray:
    return -np.where(np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(df, alpha / 2))


def interval_headings(alpha: float) -> dict[str, str]:
    """The summary's names for the ends of an interval."""
    return {"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"}
