"""Our tests and effects, in the shapes in which statsmodels returns them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, NotAvailableError, check_choice
from circreg._typing import FloatArray
from circreg.angles.units import signed_angle
from circreg.base.about import about_fit
from circreg.base.parametric_results import ParametricResults
from circreg.base.results import Results
from circreg.base.summary import with_interval_headings
from circreg.distributions.exponential import trials_constant
from circreg.estimators.least_squares.fit import LeastSquaresFit
from circreg.estimators.penalised.fit import PenalisedFit
from circreg.formula.constraints import parse_constraints
from circreg.formula.predictors import without_offsets
from circreg.formula.terms import INTERCEPT
from circreg.inference.likelihood_ratio import LikelihoodRatioTest
from circreg.inference.no_effect import NoEffectTest
from circreg.inference.refitting import is_ordinary
from circreg.inference.wald import WaldTest
from circreg.report.summary import Summary, shown_as_summary
from circreg.report.tables import with_notes
from circreg.uncertainty.fits.constraints import Constraints
from circreg.uncertainty.fits.fit import Fit, ParametricFit
from circreg.uncertainty.fits.hypotheses import Outcome
from circreg.uncertainty.fits.parameters import Parameter
from circreg.uncertainty.inference import uncertainty_of
from circreg.uncertainty.reference import t_pvalues
from circreg.uncertainty.tables import estimate_table

_ENDS = ["ci_lower", "ci_upper"]


class JointContrast(WaldTest):
    """The answer of ``wald_test`` and ``f_test``: a WaldTest on the scale of F or of χ²."""

    def __init__(self, res: ParametricResults, constraints: Any, use_f: bool | None) -> None:
        check_choice("use_f", use_f, (None, False, True))
        super().__init__(res, constraints)
        own, df = self._outcome, self.df
        outcome = own
        if df is None:
            # A resampled p-value has no other scale.
            use_f = False
        elif own.df_denom is not None and use_f is not False:
            outcome, use_f = own.reported_as(own.statistic / own.scale), True
        elif use_f:
            words = f"{own.description} over its df, as F"
            outcome = Outcome.f(own.statistic / df, df, res.df_resid, words)
        elif own.df_denom is not None:
            outcome = Outcome.chi2(own.statistic, int(df), f"Wald, {res.cov_type} covariance")
        self._outcome = replace(outcome, notes=own.notes)
        self.statistic, self.pvalue = outcome.statistic, outcome.pvalue
        self.df_num, self.df_denom = df, outcome.df_denom
        if use_f:
            self.fvalue = self.statistic


@shown_as_summary
class Contrasts:
    """The answer of ``t_test``. Its arrays have statsmodels' shapes.

    Attributes
    ----------
    effect, sd : array
        The left side of each constraint in the units of ``params``, and its standard error.
    tvalue, statistic, pvalue : array
        Its departure from the right side in standard errors, and the two-sided p-value.
    df_denom : float or array
        The degrees of freedom of t, which are infinite for the normal distribution.
    notes : list of str
    """

    def __init__(self, res: ParametricResults, constraints: Any, use_t: bool | None) -> None:
        check_choice("use_t", use_t, (None, False, True))
        assert isinstance(res.__fit__, ParametricFit)
        fit = res.__fit__.shown
        pairs = list(zip(*parse_constraints(constraints, fit.names), strict=True))
        each = [(row[None], [target]) for row, target in pairs]
        tests = [WaldTest(res, one) for one in each]
        stated = [Constraints.parse(one, fit.parameters) for one in each]
        combinations = np.vstack([one.combinations for one in stated])
        self._about = about_fit(res) | {"table": "parameters"}
        self._parameters = [_effect(one, fit.parameters) for one in stated]
        self._se = uncertainty_of(fit).combined(combinations).diagonal() ** 0.5
        self._df = uncertainty_of(fit).df_of(combinations)
        departures = np.concatenate([one.departure(fit.estimates) for one in stated])
        totals = departures + np.concatenate([one.targets for one in stated])
        self._estimates = np.where([one.wraps[0] for one in stated], signed_angle(totals), totals)
        self._t, self._p = departures / self._se, np.array([test.pvalue for test in tests])
        if use_t is not None:
            finite = np.where(np.isinf(self._df), fit.df_resid, self._df)
            self._df = finite if use_t else np.full(len(each), np.inf)
            self._p = t_pvalues(self._df, self._t)
        self.notes = list(dict.fromkeys(note for test in tests for note in test.notes))
        table, shape = self.to_frame(), (1, 1) if len(each) == 1 else (-1,)
        self.effect, self.sd = table.estimate.to_numpy(), table.std_err.to_numpy().reshape(shape)
        self.statistic = self.tvalue = self._t.reshape(shape)
        self.pvalue = self._p.squeeze()
        self.df_denom = float(self._df[0]) if len(set(self._df)) == 1 else self._df

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each constraint, with the columns of the coefficient table."""
        table = estimate_table(self._parameters, self._estimates, self._se, self._df, alpha)
        table = with_notes(table.assign(statistic=self._t, pvalue=self._p), self.notes)
        angles = {p.name: [p.cycle.options, True] for p in self._parameters if p.cycle}
        table.attrs["about"] = self._about | {"angles": angles, "alpha": float(alpha)}
        return table

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """The ends of each effect's Wald interval."""
        return self.to_frame(alpha)[_ENDS].to_numpy()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table under statsmodels' headings."""
        name = "z" if np.isinf(self._df).all() else "t"
        headings = ["coef", "std err", name, f"P>|{name}|", "Conf. Int. Low", "Conf. Int. Upp."]
        rows = [f"c{number}" for number in range(len(self._t))]
        return self.to_frame(alpha).set_axis(rows).set_axis(headings, axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report, which prints as text and renders in a notebook."""
        table = with_interval_headings(self.to_frame(alpha), alpha)
        return Summary("Test of each constraint", {}, tables={"": table}, notes=self.notes)


def _effect(stated: Constraints, parameters: list[Parameter]) -> Parameter:
    """The units of a constraint's left side: a number, a direction, or a turn between two."""
    if not stated.wraps[0]:
        return Parameter(stated.words)
    first = parameters[int(np.argmax(stated.involved))]
    if stated.combinations.sum() == 0:
        return Parameter(stated.words, scale=first.factor)
    return Parameter(stated.words, cycle=first.cycle)


@shown_as_summary
class MarginalEffects:
    """The answer of ``get_margeff``.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : array
        The columns of ``marginal_effects()``, with any offset at zero as in statsmodels.
    """

    def __init__(self, res: ParametricResults) -> None:
        self._results = res
        self.margeff, self.margeff_se, self.tvalues, self.pvalues = self._table().to_numpy().T[:4]

    def _table(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._results.__effects__(without_offsets(self._results.__fit__.design), alpha)

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        """The ends of each effect's interval."""
        return self._table(alpha)[_ENDS].to_numpy()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table under statsmodels' headings."""
        headings = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        return self._table(alpha).set_axis(headings, axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report, which prints as text and renders in a notebook."""
        table = with_interval_headings(self._table(alpha), alpha)
        return Summary(
            "Marginal effects",
            {"Formula": self._results.model.formula},
            {},
            {"": table},
            table.attrs.get("notes", ()),
        )


def likelihood_ratio(full: Results, reduced: Results) -> tuple[float, float, float]:
    """The statistic, p-value and degrees of freedom, on the scale of χ²."""
    fit = full.__fit__
    method = "chi2" if fit.parametric and fit.parametric.equations else None
    test = LikelihoodRatioTest(full, reduced, method, rng=0)
    df = test.df or fit.n_params - reduced.__fit__.n_params
    if is_ordinary(fit):
        # statsmodels makes no small-sample correction.
        plain = Outcome.chi2(2 * (full.llf - reduced.llf), int(df), "")
        return plain.statistic, plain.pvalue, float(df)
    return test.statistic, test.pvalue, float(df)


def null_loglike(fit: Fit) -> float:
    """The log-likelihood with a constant mean and concentration."""
    if isinstance(fit, PenalisedFit) and fit.is_restricted:
        raise NotAvailableError(
            "Restricted likelihoods of different terms do not compare, so this fit has no llnull. "
            "Use fit(reml=False), or cr.NoEffectTest(res)."
        )
    design = fit.design.with_terms([INTERCEPT])
    for name in design.predictor_terms:
        design = design.with_predictor(name, [INTERCEPT])
    try:
        null = fit.refit(design)
    except CircRegError as error:
        raise NotAvailableError(
            f"A cr.{fit.name} fit needs its predictor, so it has no llnull. Use "
            "cr.NoEffectTest(res), or cr.compare with a fit of a constant."
        ) from error
    if not isinstance(fit, LeastSquaresFit) or fit.family_name is None or np.isnan(fit.llf):
        return float(null.llf)
    # statsmodels' GLM keeps the scale of the full fit.
    weights = 1.0 if design.weights is None else design.weights
    assert isinstance(null, LeastSquaresFit)
    assert null.exponential_family is not None
    law = null.exponential_family.law
    constant = np.sum(trials_constant(law, design.y, weights))
    return float(law.loglike(design.y, null.fitted, weights, scale=fit.sigma[0, 0]) + constant)


def least_squares(res: Results, name: str) -> LeastSquaresFit:
    """The fit behind some Results, if it is ordinary or weighted least squares."""
    fit = res.__fit__
    if not (isinstance(fit, LeastSquaresFit) and is_ordinary(fit)):
        raise NotAvailableError(
            f"Only a least-squares fit has {name}. Use fit_statistics() or cr.NoEffectTest(res)."
        )
    return fit


def overall_f(res: Results, name: str) -> tuple[float, float]:
    """The F statistic of all terms but the constant, and its p-value; NaN if there are none."""
    fit = least_squares(res, name)
    if not fit.df_model or fit.is_degenerate:
        return np.nan, np.nan
    test = NoEffectTest(res, "f")
    if test.df_denom is not None:
        return test.statistic, test.pvalue
    return test.statistic, Outcome.f(test.statistic, fit.df_model, fit.df_resid, "").pvalue
