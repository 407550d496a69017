"""The decentred predictor (Rivest, 1997), fitted by maximising the mean of cos(y − μ).

μ = β + atan2(sin(x − α), r + cos(x − α)). The paper lets r be any real number. We report r ≥ 0,
allow groups, and by default also try the curve of −x, for negative association.
"""

from functools import cached_property
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError, check_choice
from circreg._notes import caution
from circreg._typing import FloatArray, IntArray
from circreg.base.concentration import KAPPA, RHO
from circreg.base.constrained_fits import fit_constrained
from circreg.base.model import ParametricModel
from circreg.base.parametric_results import ParametricResults
from circreg.estimators.global_search.comparison import LikelihoodComparison
from circreg.estimators.global_search.curves import CurveDensity, CurveEstimator
from circreg.estimators.global_search.defects import Defect
from circreg.estimators.global_search.estimator import LikelihoodEstimator
from circreg.estimators.global_search.fit import LikelihoodFit
from circreg.estimators.global_search.poles import Piece, Poles
from circreg.estimators.nesting import require_one_model
from circreg.estimators.penalised.poles import random_rotation
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.models.decentred.symmetric import maximise_symmetric, symmetric_influence
from circreg.numerics.cluster_robust import Linearised
from circreg.numerics.likelihood.base import Maximiser
from circreg.numerics.likelihood.poles import centres, offsets
from circreg.numerics.likelihood.search import search
from circreg.numerics.sandwich import Rows
from circreg.uncertainty.fits.comparison import Comparison
from circreg.uncertainty.fits.hypotheses import Hypothesis
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.fits.parameters import Parameter

_SIGNS = {"auto": (1, -1), 1: (1,), -1: (-1,)}
_SIGN_WORDS = {"positive": 1, "negative": -1}
# Our rule of thumb for a spike: the origin is this near a row, which then has this leverage.
_SPIKE_DISTANCE = 0.05
_SPIKE_LEVERAGE = 0.99


class DecentredCurves(Poles):
    """The direction of x as seen from a point off the centre."""

    model, power = "decentred", 1

    def names(self, variable: Variable) -> tuple[str, str]:
        """The paper's names for the offset of the point."""
        return "r", "alpha"

    def limit(self, fit: LikelihoodFit, piece: Piece) -> Defect:
        """The defect of a curve with r = 0 or r = ∞."""
        name, alpha = fit.names[piece.length], fit.names[piece.angle]
        x = "-" * (self.signs[fit.variant] < 0) + piece.variable.name
        lost = [piece.length, piece.angle]
        if fit.estimates[piece.length]:
            words = f"infinity: the response does not depend on {x}. Only beta is identified"
        else:
            lost += list(np.flatnonzero(self.own_rotation(fit, piece)))
            words = f"0: the response is {x} turned by beta − alpha, which alone is identified"
        message = f"{name} is on its boundary at {words}, and {alpha} is set to 0."
        return Defect(message, lost=lost, labels_only=True)

    def spike_rows(self, fit: LikelihoodFit, piece: Piece) -> IntArray | list[int]:
        """The rows so near the point that they alone decide the curve there."""
        distance = abs(offsets(piece.state))
        if distance > _SPIKE_DISTANCE or fit.estimator.options["symmetric"]:
            return []
        x = piece.shape.x if piece.state[4] > 0 else piece.shape.x.conj()
        nearest = np.flatnonzero(np.abs(x + centres(piece.state)) < distance * (1 + 1e-3))
        leverage = fit.leverage[piece.rows][nearest].sum()
        return nearest if leverage > _SPIKE_LEVERAGE or distance < 1e-6 else []

    def defects(self, fit: LikelihoodFit) -> list[Defect]:
        """Limits and spikes, and a symmetric fit with no mean direction to go by."""
        defects = super().defects(fit)
        if fit.estimator.options["symmetric"]:
            likelihood = fit.likelihood
            weights, blocks = likelihood.row_weights, likelihood.curve.rotations.blocks
            samples = [(weights[p.rows], p.shape.x) for p in self.pieces(fit)]
            samples += [(weights[rows], likelihood.y[0, rows]) for rows in blocks]
            if any(abs(w @ angles) < 1e-8 * w.sum() for w, angles in samples):
                message = (
                    "symmetric=True needs x and y to have mean directions, but their values cancel "
                    "out, so beta and alpha are not identified. Use symmetric=False."
                )
                defects.append(Defect(message))
        return defects


def _mean_squared_sine(fit: LikelihoodFit) -> float:
    return float(np.average(np.sin(fit.residuals) ** 2, weights=fit.design.weights))


class ResidualQuantiles(CurveDensity):
    """The von Mises likelihood of the mean cosine, with intervals that trust it less."""

    def quantiles(self, rows: Design, alpha: float) -> tuple[FloatArray, FloatArray]:
        """The model states no law for its errors, so their own quantile is used where it can be."""
        fit = self.fit
        distances = np.abs(fit.residuals) * np.sqrt(fit.nobs / max(fit.df_resid, 1))
        half = np.full(rows.nobs, np.quantile(distances, 1 - alpha, method="weibull"))
        if (fit.nobs + 1) * alpha < 1:
            half = np.maximum(half, super().quantiles(rows, alpha)[1])
        return half, half


class RivestComparison(LikelihoodComparison):
    """Rivest's statistics, where the hypothesis or the covariance gives the errors one law."""

    @cached_property
    def has_published_statistics(self) -> bool:
        """By default for independence alone, and on request wherever their assumptions hold."""
        fit, hypothesis = self.fit, self.hypothesis
        alike = fit.blocks is None and fit.design.weights is None and hypothesis.kind != "ratio"
        constant = alike and not hypothesis.null.covariates()
        if constant and not hypothesis.full.covariates("categorical"):
            return True
        if hypothesis.method is None or hypothesis.kind == "ratio":
            return False
        simple = constant and hypothesis.kind in ("no_effect", "rotation")
        return fit.covariance.is_classical or simple

    @property
    def drops_leaping_curve(self) -> bool:
        """Whether the null has no curve, so that a spike alone can raise the ratio."""
        null, full = self.hypothesis.null, self.hypothesis.full
        is_dropped = bool(full.covariates("circular")) and not null.covariates("circular")
        return is_dropped and self.is_regular and not self.is_rotation

    def published(self, score: bool) -> tuple[float, int, str]:
        """The score over its own dispersion, or the gain in the squared mean cosine."""
        if score:
            total, dispersion = self._sums
            return float(total @ total) / max(dispersion, 1e-300), len(total), "Rivest's score"
        gain = self.full.mean_cosine**2 - self.null.mean_cosine**2
        statistic = self.fit.nobs * gain / max(_mean_squared_sine(self.null), 1e-300)
        return statistic, self.df, "Rivest's gain in the squared mean cosine"


class DecentredEstimator(CurveEstimator):
    """The maximum of the mean cosine, or the symmetric estimator."""

    same_in_nested = ()
    intercept = "beta"
    shapes: DecentredCurves
    score_is_enough = True
    trusts_its_law = False
    rival_note = (
        "The other sign of association fits about as well, so the intervals span the curves of "
        "both. If you know the sign, give sign=1 or sign=-1."
    )
    effect_notes = (
        caution(
            "The slope of a decentred curve is far from linear in its parameters, so its interval "
            "tends to be too short. The curve's band is sounder."
        ),
    )

    def __init__(
        self, model_type: ModelType, design: Design, *, sign: Any = "auto", symmetric: bool = False
    ) -> None:
        check_choice("sign", sign, [*_SIGNS, *_SIGN_WORDS])
        check_choice("symmetric", symmetric, (False, True))
        sign = sign if sign == "auto" else int(_SIGN_WORDS.get(sign, sign))
        super().__init__(model_type, design, sign=sign, symmetric=bool(symmetric))
        self.symmetric, self.n_variants = bool(symmetric), len(self.shapes.signs)
        self.maximises = not symmetric
        if len(self.shapes.curves) > 1:
            raise CircRegError(
                f"cr.decentred takes one circular predictor, and `{design.formula}` has "
                f"{len(self.shapes.curves)}. Use cr.mobius or cr.trig."
            )
        if symmetric and not self.rotations.covers(self.rotations.factors):
            raise CircRegError(
                "symmetric=True takes each group's own mean direction, so its factors must be "
                f"crossed: write `{' * '.join(self.rotations.factors)}`."
            )

    def read_shapes(self) -> DecentredCurves:
        """The curve, with each sign that may be tried."""
        return DecentredCurves(self.design, self.rotations, _SIGNS[self.options["sign"]])

    @property
    def parameters(self) -> list[Parameter]:
        """The mean cosine needs no concentration, though the likelihood has one."""
        return super().parameters[:-1]

    @property
    def maximiser(self) -> Maximiser:
        """The global search, or for the symmetric estimator a search over r alone."""
        return maximise_symmetric if self.symmetric else search

    def density(self, fit: LikelihoodFit) -> ResidualQuantiles:
        """The law of a fit's errors."""
        return ResidualQuantiles(fit)

    def classical_cov(self, fit: LikelihoodFit) -> FloatArray:
        """Rivest's covariance for errors of one law."""
        if self.symmetric:
            influence = symmetric_influence(fit.likelihood, fit.point, homoscedastic=True)
            lengths = np.isin(
                range(influence.shape[1]), [p.length for p in self.shapes.pieces(fit)]
            )
            return influence.T @ influence * (lengths == lengths[:, None])
        # Von Mises errors have E sin²e = A / κ. Rivest's form puts the observed mean in its place.
        kappa = float(np.exp(fit.likelihood.eta(fit.point[None])[0, 0]))
        ratio = kappa * _mean_squared_sine(fit) / max(fit.mean_cosine, 1e-300)
        return super().classical_cov(fit) * ratio

    def influence(self, fit: LikelihoodFit, rows: Rows) -> FloatArray:
        """Some rows' first-order effects on the estimates."""
        if self.symmetric:
            return symmetric_influence(fit.likelihood, fit.point, wanted=rows)
        return super().influence(fit, rows)

    def linearised(self, fit: LikelihoodFit) -> Linearised:
        """The symmetric estimator is a function of means, which are fits of a constant."""
        if not self.symmetric:
            return super().linearised(fit)
        root, each = np.sqrt(fit.design.unit_weights / fit.nobs)[:, None], np.eye(len(fit.names))
        return Linearised(root[:, :, None] * each, fit.influence() / root, each)

    def for_testing(self, design: Design) -> LikelihoodEstimator:
        """Tests compare maxima of the mean cosine, which a symmetric fit is not."""
        if self.symmetric:
            return self.model_type.on(design, sign=self.options["sign"])
        return super().for_testing(design)

    def compare(
        self, fit: LikelihoodFit, hypothesis: Hypothesis, reduced: LikelihoodFit | None
    ) -> Comparison:
        """State a hypothesis about a fit. Two fits must both maximise the mean cosine."""
        if reduced is not None:
            require_one_model(fit, reduced)
            if self.symmetric:
                raise CircRegError(
                    "A symmetric fit does not maximise the likelihood. Fit with symmetric=False."
                )
            smaller = reduced.estimator.shapes
            if smaller.curves and smaller.signs[reduced.variant] not in self.shapes.signs:
                raise CircRegError("The fits are not nested, since they differ in sign=.")
        return RivestComparison(fit, hypothesis, reduced)

    def rotation_directions(self) -> FloatArray:
        """A rotation of x is the curve with r = 0, and has a constant and a concentration."""
        if 1 not in self.shapes.signs:
            raise CircRegError(
                "With sign=-1 the curve cannot be a rotation of x. Fit with sign='auto'."
            )
        return self.turn_and_spread()

    def is_regular(self, null: LikelihoodFit, rotation: bool) -> bool:
        """Near r = ∞ the curve is regular in (cos α, sin α) / r, unlike Möbius's near r = 1.

        But where each group gets a curve and the null's may be flat, some curve is apt to spike.
        """
        by_group = any(len(groups.labels) > 1 for _, groups in self.shapes.curves)
        if by_group and not rotation and self.adds_shapes(null):
            return bool(null.design.covariates("circular")) and self.has_shape(null)
        return self.has_direction(null)


class DecentredResults(ParametricResults):
    """A fitted decentred predictor."""

    rho, kappa = RHO, KAPPA

    @property
    def sign(self) -> int:
        """1 for positive association, or −1 if the curve is of −x."""
        return self._fit.estimator.plain.shapes.signs[self._fit.variant]

    def _statistics(self) -> dict[str, float]:
        return {"kappa": self.kappa}

    def _settings(self) -> dict[str, str]:
        estimator = self._fit.estimator.plain
        own = {"Estimator": "symmetric" if estimator.symmetric else "maximum cosine"}
        for variable, _ in estimator.shapes.curves:
            words = "positive" if self.sign > 0 else f"negative (the curve is of -{variable.name})"
            own["Association"] = words + ", the better of the two" * (estimator.n_variants > 1)
        return own | super()._settings()


class DecentredRegression(ParametricModel):
    """The direction of x as seen from a point off the centre. Build it with ``cr.decentred``."""

    _type = ModelType(
        "decentred",
        "Decentred regression",
        DecentredEstimator,
        default_cov_type="HC0",
        **random_rotation(DecentredEstimator),
    )
    _results = DecentredResults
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
        sign: Any = "auto",
        symmetric: bool = False,
    ) -> Self:
        """Rivest's decentred regression of one angle on another.

        The mean direction is ``beta + atan2(sin(x − alpha), r + cos(x − alpha))``, which runs from
        a rotation of x at r = 0 to a constant as r grows. The estimates maximise the mean cosine of
        the residuals, and the default covariance is the sandwich, ``"HC0"``.

        Parameters
        ----------
        formula : str
            ``circ(y) ~ circ(x)``. ``+ group`` turns the curve by one angle for each group, and
            ``* group`` fits one curve for each.
        data : DataFrame, dict of arrays, polars or pyarrow table, or path
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's cosine.
        freq_weights : str or array, optional
            How many times each row occurred, as in a table of counts in bins.
        sign : {"auto", 1, -1}
            Positive association, or negative, where the curve is of −x; by default the better.
        symmetric : bool
            Take ``beta`` and ``alpha`` from the mean directions of y and x, and fit ``r`` alone.
            This is steadier when x is clustered and the data are symmetric about their means.

        Returns
        -------
        DecentredRegression
            Call ``fit()`` on it.

        Examples
        --------
        >>> import circreg as cr
        >>> res = cr.decentred("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
        >>> res.sign, res.params.index.tolist()
        (1, ['beta', 'alpha', 'r'])
        """
        design = build_design(
            formula,
            data,
            subset=subset,
            missing=missing,
            weights=weights,
            freq_weights=freq_weights,
        )
        return cls(design, sign=sign, symmetric=symmetric)
