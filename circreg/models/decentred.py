"""The decentred predictor (Rivest, 1997), fitted by maximising the mean cosine."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from circreg._errors import CircRegError, check_choice
from circreg._typing import FloatArray
from circreg.formula.build import build_design
from circreg.formula.design import Design
from circreg.formula.variables import Variable
from circreg.models.hypotheses import Hypothesis, Outcome, choose_method, refuse_options
from circreg.models.likelihood.hypotheses import METHODS, Comparison
from circreg.models.likelihood.model import Maximiser
from circreg.models.likelihood.poles import Piece, PoleModel, PoleResults
from circreg.models.likelihood.results import Fault
from circreg.models.parametric import Parameter
from circreg.models.results import Results
from circreg.numerics.poles import centres, offsets
from circreg.numerics.resampling import Resampler
from circreg.numerics.sandwich import ALL_ROWS, Rows
from circreg.numerics.search import search
from circreg.numerics.symmetric import maximise_symmetric, symmetric_influence

_SIGNS = {"auto": (1, -1), 1: (1,), -1: (-1,)}
_SIGN_WORDS = {"positive": 1, "negative": -1}
# A curve is a spike if the origin is this near a row, which then has this leverage.
_SPIKE_DISTANCE = 0.05
_SPIKE_LEVERAGE = 0.99


class DecentredResults(PoleResults):
    """A fitted decentred predictor."""

    _kind = "decentred"
    model: "DecentredRegression"

    @property
    def sign(self) -> int:
        """1 for positive association, or −1 if the curve is of −x."""
        return self.model._sign(self._variant)

    def _limit(self, piece: Piece) -> Fault:
        name, alpha = self._names[piece.length], self._names[piece.angle]
        x = "-" * (self.sign < 0) + piece.variable.name
        lost = [piece.length, piece.angle]
        if self._estimates[piece.length]:
            words = f"infinity: the response does not depend on {x}. Only beta is identified"
        else:
            lost += list(np.flatnonzero(self._own_rotation(piece)))
            words = f"0: the response is {x} turned by beta − alpha, which alone is identified"
        message = f"{name} is on its boundary at {words}, and {alpha} is set to 0."
        return Fault(message, lost, labels_only=True)

    def _spike_rows(self, piece: Piece) -> Any:
        distance = abs(offsets(piece.state))
        if distance > _SPIKE_DISTANCE or self.model._options["symmetric"]:
            return []
        x = piece.shape.x if piece.state[4] > 0 else piece.shape.x.conj()
        nearest = np.flatnonzero(np.abs(x + centres(piece.state)) < distance * (1 + 1e-3))
        leverage = self._leverage[piece.rows][nearest].sum()
        return nearest if leverage > _SPIKE_LEVERAGE or distance < 1e-6 else []

    def _own_faults(self) -> list[Fault]:
        faults = super()._own_faults()
        if self.model._options["symmetric"]:
            likelihood = self._likelihood
            weights, blocks = likelihood.row_weights, likelihood.curve.rotations.blocks
            samples = [(weights[p.rows], p.shape.x) for p in self._pieces()]
            samples += [(weights[rows], likelihood.y[0, rows]) for rows in blocks]
            if any(abs(w @ angles) < 1e-8 * w.sum() for w, angles in samples):
                message = (
                    "symmetric=True needs x and y to have mean directions, but their values cancel "
                    "out, so beta and alpha are not identified. Use symmetric=False."
                )
                faults.append(Fault(message))
        return faults

    @cached_property
    def _mean_squared_sine(self) -> float:
        return float(np.average(np.sin(self._residuals) ** 2, weights=self._design.weights))

    def _classical_cov(self) -> FloatArray:
        if self.model._options["symmetric"]:
            influence = symmetric_influence(self._likelihood, self._point, homoscedastic=True)
            lengths = np.isin(range(influence.shape[1]), [p.length for p in self._pieces()])
            return influence.T @ influence * (lengths == lengths[:, None])
        # Von Mises errors have E sin²e = A / κ. Rivest's form puts the observed mean in its place.
        kappa = float(np.exp(self._likelihood.eta(self._point[None])[0, 0]))
        ratio = kappa * self._mean_squared_sine / max(self.mean_cosine, 1e-300)
        return super()._classical_cov() * ratio

    @property
    def _plain_sandwich(self) -> bool:
        return super()._plain_sandwich and not self.model._options["symmetric"]

    def _influence(self, rows: Rows = ALL_ROWS) -> FloatArray:
        if self.model._options["symmetric"]:
            return symmetric_influence(self._likelihood, self._point, wanted=rows)
        return super()._influence(rows)

    def _error_halfwidth(self, rows: Design, alpha: float) -> FloatArray:
        # The model states no law for its errors, so their own quantile is used where it can be.
        distances = np.abs(self._residuals) * np.sqrt(self.nobs / max(self.df_resid, 1))
        half = np.quantile(distances, 1 - alpha, method="weibull")
        if (self.nobs + 1) * alpha < 1:
            return np.maximum(half, super()._error_halfwidth(rows, alpha))
        return np.full(rows.nobs, half)

    def _statistics(self) -> dict[str, float]:
        return {"kappa": self.kappa}

    def _settings(self) -> dict[str, str]:
        settings = super()._settings()
        del settings["Family"]
        symmetric = self.model._options["symmetric"]
        own = {"Estimator": "symmetric" if symmetric else "maximum cosine"}
        for variable, _ in self.model._curves:
            words = "positive" if self.sign > 0 else f"negative (the curve is of -{variable.name})"
            own["Association"] = words + ", the better of the two" * (self.model._n_variants > 1)
        return own | settings

    def _test(self, hypothesis: Hypothesis, method: str | None, resampler: Resampler) -> Outcome:
        """Rivest's statistics, where the hypothesis or the covariance gives the errors one law."""
        alike = self._blocks is None and self._design.weights is None
        independence = hypothesis.kind in ("no_effect", "rotation") and alike
        if not (independence or self._covariance.is_classical):
            return super()._test(hypothesis, method, resampler)
        refuse_options(hypothesis)
        comparison = Comparison.of(self, hypothesis)
        if method is None:
            method = "chi2" if comparison.is_regular else comparison.default_method()
        null: Any = comparison.null
        if choose_method(method, METHODS) == "chi2":
            gain = comparison.full.mean_cosine**2 - null.mean_cosine**2
            statistic = self.nobs * gain / max(null._mean_squared_sine, 1e-300)
            words = "Rivest's gain in the squared mean cosine"
            return comparison.doubted(Outcome.chi2(statistic, comparison.df, words))
        if method == "score":
            scores, residuals = comparison.efficient_scores()
            statistic = (scores.sum(axis=0) ** 2).sum() / max(np.mean(residuals[:, 0] ** 2), 1e-300)
            return Outcome.chi2(statistic, scores.shape[1], "Rivest's score", "score")
        return comparison.resampled(method, resampler)

    def _likelihood_ratio(
        self, reduced: Results, null: Design, method: str | None, resampler: Resampler
    ) -> Outcome:
        if self.model._options["symmetric"]:
            raise CircRegError(
                "A symmetric fit does not maximise the likelihood. Fit with symmetric=False."
            )
        curved = isinstance(reduced, DecentredResults) and reduced.model._curves
        if curved and reduced.sign not in self.model._signs:  # type: ignore[attr-defined]
            raise CircRegError("The fits are not nested, since they differ in sign=.")
        return super()._likelihood_ratio(reduced, null, method, resampler)


class DecentredRegression(PoleModel):
    """The direction of x as seen from a point off the centre. Build it with ``cr.decentred``."""

    _name = "decentred"
    _title = "Decentred regression"
    _results = DecentredResults
    _default_cov_type = "HC0"
    _same_in_nested = ()
    _intercept = "beta"
    _power = 1
    _score_is_enough = True

    def __init__(self, design: Design, *, sign: Any = "auto", symmetric: bool = False) -> None:
        check_choice("sign", sign, [*_SIGNS, *_SIGN_WORDS])
        check_choice("symmetric", symmetric, (False, True))
        sign = sign if sign == "auto" else int(_SIGN_WORDS.get(sign, sign))
        super().__init__(design, sign=sign, symmetric=bool(symmetric))
        self._signs = _SIGNS[sign] if self._curves else (1,)
        self._n_variants = len(self._signs)
        if len(self._curves) > 1:
            raise CircRegError(
                f"cr.decentred takes one circular predictor, and `{design.formula}` has "
                f"{len(self._curves)}. Use cr.mobius or cr.trig."
            )
        if symmetric and not self._rotations.covers(self._rotations.factors):
            raise CircRegError(
                "symmetric=True takes each group's own mean direction, so its factors must be "
                f"crossed: write `{' * '.join(self._rotations.factors)}`."
            )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        weights: Any = None,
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
        data : DataFrame, dict of arrays, or polars or pyarrow table
            The data, which is copied and never changed.
        subset : boolean mask or index labels, optional
            The rows to use.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.
        weights : str or array, optional
            They are scaled to a mean of one, and multiply each row's cosine.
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
        design = build_design(formula, data, subset=subset, missing=missing, weights=weights)
        return cls(design, sign=sign, symmetric=symmetric)

    def _pole_names(self, variable: Variable) -> tuple[str, str]:
        return "r", "alpha"

    def _sign(self, variant: int) -> int:
        return self._signs[variant]

    @property
    def _parameters(self) -> list[Parameter]:
        # The mean cosine needs no concentration, though the likelihood has one.
        return super()._parameters[:-1]

    @property
    def _maximiser(self) -> Maximiser:
        return maximise_symmetric if self._options["symmetric"] else search

    def _for_testing(self, design: Design) -> Self:
        if self._options["symmetric"]:
            return type(self)(design, sign=self._options["sign"])
        return super()._for_testing(design)

    def _rotation_parameters(self) -> int:
        if 1 not in self._signs:
            raise CircRegError(
                "With sign=-1 the curve cannot be a rotation of x. Fit with sign='auto'."
            )
        return super()._rotation_parameters()

    def _is_regular(self, null: Any, rotation: bool) -> bool:
        # Near r = ∞ the curve is regular in (cos α, sin α) / r, unlike the Möbius one near r = 1.
        return self._has_direction(null)
