"""Möbius regression (Kato, Shimizu and Shieh, 2006; Downs and Mardia, 2002).

With angles as unit complex numbers, y = β₀ (x + β₁) / (1 + β̄₁x) ε, where β₁ = r exp(iθ). The
errors ε are wrapped Cauchy in the first paper, and von Mises in the second. We add wrapped normal
errors, groups and several predictors, whose turns add up, and we search for the global maximum.
"""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number
from circreg._notes import Note, Severity, caution
from circreg._typing import FloatArray, IntArray
from circreg.base.concentration import KAPPA, RHO
from circreg.base.constrained_fits import fit_constrained
from circreg.base.model import ParametricModel
from circreg.base.parametric_results import ParametricResults
from circreg.base.summary import with_interval_headings
from circreg.estimators.global_search.curves import CurveDensity, CurveEstimator
from circreg.estimators.global_search.defects import Defect
from circreg.estimators.global_search.estimator import LikelihoodEstimator
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.maxima import MARGIN, broad_gain
from circreg.estimators.global_search.poles import Piece, Poles
from circreg.estimators.penalised.poles import random_rotation
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT
from circreg.formula.variables import Variable
from circreg.numerics.likelihood.constrained import LinkedConstraints
from circreg.numerics.likelihood.fixed_coordinates import FixedCoordinates
from circreg.numerics.likelihood.poles import centres
from circreg.report.tables import with_notes
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.fits.check import check
from circreg.uncertainty.fits.constraints import fixed_values
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.fits.parameters import Parameter
from circreg.uncertainty.inference import inference_of, uncertainty_of
from circreg.uncertainty.tables import Intervals, estimate_table

# Our rule of thumb for a spike: |log r| is below this, and two rows hold this share of the effect.
_SPIKE_LOG_R = 0.25
_SPIKE_SHARE = 0.85


class MobiusCurves(Poles):
    """A Möbius transformation of each predictor."""

    model, power = "mobius", 2

    def names(self, variable: Variable) -> tuple[str, str]:
        """The names of r and θ."""
        return f"r[{variable.name}]", f"theta[{variable.name}]"

    def limit(self, fit: LikelihoodFit, piece: Piece) -> Defect:
        """The defect of a curve with r = 0 or r = ∞."""
        name, x = fit.names[piece.length], piece.variable.name
        r = fit.estimates[piece.length]
        return Defect(
            f"{name} is on its boundary at {r:g}: the response turns with {'-' * bool(r)}{x}, one "
            f"for one. {fit.names[piece.angle]} is not identified there, and is set to 0.",
            lost=[piece.length, piece.angle],
            labels_only=True,
        )

    def spike_rows(self, fit: LikelihoodFit, piece: Piece) -> IntArray | list[int]:
        """The one or two rows that hold nearly all of a curve's effect, if there are such."""
        centre = centres(piece.state)
        if abs(np.log(abs(centre))) > _SPIKE_LOG_R:
            return []
        # At r = 1 the curve is the constant c.
        effects = np.abs(piece.shape.turn(piece.state[None])[0] - centre / abs(centre)) ** 2
        leading = np.argsort(-effects)[:2]
        enough = np.cumsum(effects[leading]) > _SPIKE_SHARE * effects.sum()
        return leading[: np.argmax(enough) + 1] if enough.any() else []


class MobiusDensity(CurveDensity):
    """The law of the errors, whose likelihood a leap of the curve can flatter."""

    def unranked(self) -> str | None:
        """Also a leap that meets a few rows, too many for the fit's own warning."""
        fit = self.fit
        if reason := super().unranked():
            return reason
        for index, piece in enumerate(fit.estimator.shapes.pieces(fit)):
            near = np.exp(-_SPIKE_LOG_R) < fit.estimates[piece.length] < np.exp(_SPIKE_LOG_R)
            if near and broad_gain(fit.likelihood, fit.point, index) < MARGIN:
                return (
                    f"it is a spike: {fit.names[piece.length]} is close to 1, and but for two "
                    "rows a flat curve fits about as well (see cr.NoEffectTest)"
                )
        return None


@check(Severity.REMARK)
def _meaning_of_r(fit: "LikelihoodFit[MobiusEstimator]") -> Iterator[str]:
    if fit.estimator.plain.shapes.curves:
        yield (
            "r < 1 is positive association, r = 1 none and r > 1 negative. So r has no "
            "p-value: use cr.NoEffectTest for r = 1, and cr.RotationTest for r = 0."
        )


class MobiusEstimator(CurveEstimator):
    """Maximum likelihood for Möbius curves."""

    checks = (*CurveEstimator.checks, _meaning_of_r)
    intercept = "rotation"
    shapes: MobiusCurves

    def __init__(
        self, model_type: ModelType, design: Design, *, family: str = "wrapped_cauchy"
    ) -> None:
        super().__init__(model_type, design, family=family)

    def read_shapes(self) -> MobiusCurves:
        """A curve for each circular predictor."""
        return MobiusCurves(self.design, self.rotations)

    def density(self, fit: LikelihoodFit) -> MobiusDensity:
        """The law of a fit's errors."""
        return MobiusDensity(fit)

    def rotation_directions(self) -> FloatArray:
        """A rotation of x is the curve with r = 0, and has a constant and a concentration."""
        return self.turn_and_spread()

    def is_regular(self, null: "LikelihoodFit[MobiusEstimator]", rotation: bool) -> bool:
        """Not where a curve is added or is nearly flat, since θ is not identified at r = 1."""
        if rotation or not self.adds_shapes(null):
            return self.has_direction(null)
        same = len(self.shapes.curves) == len(null.estimator.shapes.curves)
        return same and self.has_shape(null)

    def unidentified_by(self, constraints: LinkedConstraints) -> bool:
        """At r = 1 the curve is flat, whatever θ is."""
        coordinates = FixedCoordinates(self.variants[0])
        return bool(np.isclose(fixed_values(constraints)[coordinates.lengths], np.arctan(1)).any())

    def _may_be_flat(self, fit: LikelihoodFit) -> bool:
        searched = ~fit.fixed[self.rotations.fitted.size : -1]
        return bool(searched.any()) and not self.has_shape(fit)

    def identification_notes(self, fit: LikelihoodFit) -> Iterator[Note]:
        """A curve that may be flat, where the search finds a leap in mere noise."""
        if self._may_be_flat(fit) and not fit.lost(labels=False).any():
            yield caution(
                "The curve fits little better than a flat one, and a flat curve has no theta. The "
                "p-values and intervals cannot be trusted unless cr.NoEffectTest finds an effect."
            )

    def chi2_df(self, smaller: LikelihoodEstimator, added: int) -> int:
        """The paper counts r = 1 as one constraint, since θ then drops out."""
        kept = [variable.name for variable in smaller.design.covariates("circular")]
        return added - sum(len(g.labels) for v, g in self.shapes.curves if v.name not in kept)


def _downs_mardia_intervals(
    fit: LikelihoodFit[MobiusEstimator], gradients: FloatArray, alpha: float
) -> Intervals | None:
    """α is θ and ω falls with r, so the table has their intervals. β is a sum of angles."""
    inference: Any = inference_of(fit)
    if not inference.has_bands or fit.constraints is not None:
        return None
    table, pieces = inference.intervals(alpha), list(fit.estimator.plain.shapes.pieces(fit))
    angles, lengths = [p.angle for p in pieces], [p.length for p in pieces]
    ends, pvalues = np.array([table.lower, table.upper]), np.full((len(pieces), 3), np.nan)
    betas = inference.angle_limits(gradients[1::3], alpha)
    lower, upper = np.stack([ends[:, angles], betas, 2 / (1 + ends[::-1, lengths]) - 1], axis=2)
    pvalues[:, 0] = table.pvalues[angles]
    return Intervals(lower.ravel(), upper.ravel(), pvalues.ravel(), notes=table.notes)


class MobiusResults(ParametricResults):
    """A fitted Möbius regression."""

    rho, kappa = RHO, KAPPA

    def downs_mardia(self, alpha: float = 0.05) -> pd.DataFrame:
        """The curve as Downs and Mardia (2002) write it: tan ½(μ − β) = ω tan ½(x − α).

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 − alpha.

        Returns
        -------
        DataFrame
            ``alpha``, ``beta`` and ``omega`` of each curve, with the columns of ``to_frame``.
        """
        fit, poles = self._fit, self._fit.estimator.plain.shapes
        if len(poles.curves) != 1:
            raise CircRegError("Downs and Mardia's parameters need exactly one circular predictor.")
        unit, estimates = np.eye(len(fit.parameters)), fit.estimates
        rows = []
        for piece in poles.pieces(fit):
            r, theta = estimates[[piece.length, piece.angle]]
            suffix = piece.group and f":{piece.group}"
            rotation = poles.own_rotation(fit, piece)
            if not piece.group and poles.rotations.terms[0] == INTERCEPT:
                rotation = unit[0]
            beta = theta + rotation[rotation != 0] @ estimates[rotation != 0]
            rows += [
                (Parameter(f"alpha{suffix}", piece.variable.cycle), theta, unit[piece.angle]),
                (
                    Parameter(f"beta{suffix}", self._design.cycle),
                    beta,
                    rotation + unit[piece.angle],
                ),
                (
                    Parameter(f"omega{suffix}"),
                    2 / (1 + r) - 1,
                    -2 / (1 + r) ** 2 * unit[piece.length],
                ),
            ]
        parameters, values, gradients = zip(*rows, strict=True)
        variances = [
            uncertainty_of(fit).combined(g[None])[0, 0] if g.any() else np.nan for g in gradients
        ]
        se, df = np.sqrt(np.abs(variances)), uncertainty_of(fit).df_of(np.array(gradients))
        own = _downs_mardia_intervals(fit, np.array(gradients), check_number("alpha", alpha, 0, 1))
        table = estimate_table(parameters, np.array(values), se, df, alpha, own)
        return with_notes(table, table_notes(fit))

    def _settings(self) -> dict[str, str]:
        return self._fit.estimator.settings() | super()._settings()

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        tables, estimator = super()._tables(alpha), self._fit.estimator.plain
        if estimator.options["family"] == "vonmises" and len(estimator.shapes.curves) == 1:
            table = self.downs_mardia(alpha).drop(columns=["statistic", "pvalue"])
            tables["Downs and Mardia's parameters"] = with_interval_headings(table, alpha)
        return tables


class MobiusRegression(ParametricModel):
    """A Möbius transformation of each circular predictor. Build it with ``cr.mobius``."""

    _type = ModelType(
        "mobius",
        "Möbius regression",
        MobiusEstimator,
        weighted_cov_type="HC2",
        **random_rotation(MobiusEstimator),
    )
    _results = MobiusResults
    fit_constrained = fit_constrained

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
        family: str = "wrapped_cauchy",
    ) -> Self:
        """Möbius regression of an angle on one or more angles.

        The mean direction is ``rotation + x − 2 arg(1 + r·exp(i(x − theta)))``, with one such
        term for each predictor. The fit is the global maximum, and needs no starting values.

        Parameters
        ----------
        formula : str
            ``circ(y) ~ circ(x)``, with any further angles. ``+ group`` turns the curve by one
            angle for each group, and ``* group`` fits one curve for each. ``(1 | subject)`` adds a
            random rotation.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's log-likelihood.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        family : {"wrapped_cauchy", "vonmises", "wrapped_normal"}
            The law of the errors. With ``"vonmises"`` this is Downs and Mardia's model.

        Returns
        -------
        MobiusRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> wind = cr.datasets.load("milwaukee")
        >>> res = cr.mobius("circ(noon, 'degrees') ~ circ(dawn, 'degrees')", wind).fit()
        >>> res.params.round(2).to_dict()
        {'rotation': 72.81, 'r[dawn]': 0.53, 'theta[dawn]': 148.43, 'rho': 0.55}
        """
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
        )
        return cls(design, family=family)

    def fit_moments(self, r: Any, theta: Any) -> pd.Series:
        """The moment estimates of the rotation and the concentration, for a known curve.

        Parameters
        ----------
        r, theta : float or sequence of float
            The known values, with ``theta`` in its predictor's units. With several predictors or
            curves, give one of each for every curve, in the order of the parameters.

        Returns
        -------
        Series
            The rotations and the concentration, named as in ``params``.
        """
        if self._estimator.design.is_penalised:
            raise CircRegError("fit_moments() takes no random rotation. Use fit().")
        likelihood, family = self._estimator.variants[0], self._estimator.family
        curve, parameters = likelihood.curve, self._estimator.parameters
        count = curve.rotations.size
        known = np.zeros(curve.size)
        for offset, (name, given, low) in enumerate((("r", r, 0), ("theta", theta, -np.inf))):
            values = list(np.ravel(np.asarray(given, dtype=object)))
            if len(values) != len(curve.parts):
                raise CircRegError(f"{name} needs {len(curve.parts)} values, one for each curve.")
            for at, value in zip(range(count + offset, curve.size, 2), values, strict=True):
                known[at] = check_number(name, value, low, closed=True) / parameters[at].factor
        residuals = likelihood.y * curve.turn(curve.restore(known)[None]).conj()
        rotations, length = curve.rotations.fit(residuals * likelihood.row_weights)
        eta = family.from_resultant(np.minimum(length / self.nobs, 1.0))
        estimates = [*rotations[0], family.natural(eta)[0][0]]
        pairs = zip([*parameters[:count], parameters[-1]], estimates, strict=True)
        return pd.Series({parameter.name: parameter.value(value) for parameter, value in pairs})
