"""Möbius regression (Kato, Shimizu and Shieh, 2006; Downs and Mardia, 2002)."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT
from circreg.formula.variables import Variable
from circreg.models.likelihood.model import LikelihoodModel
from circreg.models.likelihood.poles import Piece, PoleModel, PoleResults
from circreg.models.likelihood.results import Fault
from circreg.models.parametric import Parameter, interval_headings
from circreg.numerics.central import MARGIN, broad_gain
from circreg.numerics.poles import centres

# A curve is a spike if r is this near 1, and two rows hold this share of its whole effect.
_SPIKE_LOG_R = 0.25
_SPIKE_SHARE = 0.85


class MobiusResults(PoleResults):
    """A fitted Möbius regression."""

    _kind = "mobius"

    def _limit(self, piece: Piece) -> Fault:
        name, x = self._names[piece.length], piece.variable.name
        r = self._estimates[piece.length]
        return Fault(
            f"{name} is on its boundary at {r:g}: the response turns with {'-' * bool(r)}{x}, one "
            f"for one. {self._names[piece.angle]} is not identified there, and is set to 0.",
            [piece.length, piece.angle],
            labels_only=True,
        )

    def _spike_rows(self, piece: Piece) -> Any:
        centre = centres(piece.state)
        if abs(np.log(abs(centre))) > _SPIKE_LOG_R:
            return []
        # At r = 1 the curve is the constant c.
        effects = np.abs(piece.shape.turn(piece.state[None])[0] - centre / abs(centre)) ** 2
        leading = np.argsort(-effects)[:2]
        enough = np.cumsum(effects[leading]) > _SPIKE_SHARE * effects.sum()
        return leading[: np.argmax(enough) + 1] if enough.any() else []

    @cached_property
    def _unranked(self) -> str | None:
        if super()._unranked or self._is_perfect:
            return super()._unranked
        # A leap that meets a few rows, too many for the fit's own warning, flatters it as much.
        for index, piece in enumerate(self._pieces()):
            near = np.exp(-_SPIKE_LOG_R) < self._estimates[piece.length] < np.exp(_SPIKE_LOG_R)
            if near and broad_gain(self._likelihood, self._point, index) < MARGIN:
                return (
                    f"it is a spike: {self._names[piece.length]} is close to 1, and but for two "
                    "rows a flat curve fits about as well (see cr.NoEffectTest)"
                )
        return None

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
        if len(self.model._curves) != 1:
            raise CircRegError("Downs and Mardia's parameters need exactly one circular predictor.")
        unit, estimates = np.eye(len(self._parameters)), self._estimates
        rows = []
        for piece in self._pieces():
            r, theta = estimates[[piece.length, piece.angle]]
            suffix = piece.group and f":{piece.group}"
            rotation = self._own_rotation(piece)
            if not piece.group and self.model._rotations.terms[0] == INTERCEPT:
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
        variances = [self._combined_cov(g[None])[0, 0] if g.any() else np.nan for g in gradients]
        se, df = np.sqrt(np.abs(variances)), self._combination_df(np.array(gradients))
        return self._table(parameters, np.array(values), se, df, alpha)

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        tables = super()._tables(alpha)
        if self.model._options["family"] == "vonmises" and len(self.model._curves) == 1:
            table = self.downs_mardia(alpha).drop(columns=["statistic", "pvalue"])
            tables["Downs and Mardia's parameters"] = table.rename(columns=interval_headings(alpha))
        return tables

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.model._curves:
            notes.append(
                "r < 1 is positive association, r = 1 none and r > 1 negative. The p-value of r "
                "tests r = 0, not the lack of an effect: for that, use cr.NoEffectTest."
            )
        return notes


class MobiusRegression(PoleModel):
    """A Möbius transformation of each circular predictor. Build it with ``cr.mobius``."""

    _name = "mobius"
    _title = "Möbius regression"
    _results = MobiusResults
    _intercept = "rotation"
    _power = 2

    def __init__(self, design: Design, *, family: str = "wrapped_cauchy") -> None:
        super().__init__(design, family=family)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
        family: str = "wrapped_cauchy",
    ) -> Self:
        """Möbius regression of an angle on one or more angles.

        The mean direction is ``rotation + x − 2 arg(1 + r·exp(i(x − theta)))``, with one such
        term for each predictor. The fit is the global maximum, and needs no starting values.

        Parameters
        ----------
        formula : str
            ``circ(y) ~ circ(x)``, with any further angles. ``+ group`` turns the curve by one
            angle for each group, and ``* group`` fits one curve for each.
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's log-likelihood.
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
        design = build_design(formula, data, subset=subset, missing=missing, weights=weights)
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
        likelihood: Any = self._variants[0]
        curve, parameters = likelihood.curve, self._parameters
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
        eta = self._family.from_resultant(np.minimum(length / self.nobs, 1.0))
        estimates = [*rotations[0], self._family.natural(eta)[0][0]]
        pairs = zip([*parameters[:count], parameters[-1]], estimates, strict=True)
        return pd.Series({parameter.name: parameter.value(value) for parameter, value in pairs})

    def _pole_names(self, variable: Variable) -> tuple[str, str]:
        return f"r[{variable.name}]", f"theta[{variable.name}]"

    def _is_regular(self, null: Any, rotation: bool) -> bool:
        if rotation or not self._adds_shapes(null):
            return self._has_direction(null)
        return len(self._curves) == len(null.model._curves) and self._has_shape(null)

    def _chi2_df(self, smaller: LikelihoodModel, added: int) -> int:
        # The paper counts r = 1 as one constraint, since theta then drops out.
        kept = [variable.name for variable in smaller._design.covariates("circular")]
        return added - sum(len(g.labels) for v, g in self._curves if v.name not in kept)
