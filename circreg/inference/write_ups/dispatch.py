"""``cr.write_up``, and what it says of each kind of result."""

import warnings
from functools import singledispatch
from typing import Any

import pandas as pd

from circreg._errors import CircRegError, CircRegWarning, check_number, checked_keywords
from circreg.angles.correlation import COEFFICIENTS, CorrelationResult
from circreg.angles.descriptive import describe
from circreg.base.prediction import Prediction
from circreg.base.results import Results
from circreg.inference.base import HypothesisTest
from circreg.inference.equality import EqualityTest
from circreg.inference.no_effect import NoEffectTest
from circreg.inference.order import RULES, OrderSelection
from circreg.inference.outlier import OutlierTest
from circreg.inference.period import PeriodSelection
from circreg.inference.samples import SampleTest
from circreg.inference.statsmodels_answers import Contrasts
from circreg.inference.uniformity import UniformityTest
from circreg.inference.write_ups.citations import cited
from circreg.inference.write_ups.document import WriteUp
from circreg.inference.write_ups.draft import Draft
from circreg.inference.write_ups.fits import (
    add_estimates,
    add_fit,
    add_model,
    add_test,
    number_options,
)
from circreg.inference.write_ups.methods import model_sentences
from circreg.inference.write_ups.rounding import Estimate, number, pvalue_phrase
from circreg.inference.write_ups.tables import SCREENS


@checked_keywords
def write_up(result: Any, *, alpha: float = 0.05) -> WriteUp:
    """Write the methods, results, tables and figure of a paper, for you to check and reword.

    Its numbers are those of ``NoEffectTest``, ``anova``, ``means``, ``pairwise``, ``rhythm()``,
    ``marginal_effects()`` and the like, with ``rng=0`` where they resample. It carries every
    caution, and gives no direction or peak that the data do not establish.

    Parameters
    ----------
    result : Results, test or table
        A fit, any test, what ``corr``, ``select_period`` or ``select_order`` gives, or a table such
        as that of ``describe``, ``means``, ``pairwise``, ``anova``, ``rhythms`` or ``overlap``.
    alpha : float
        The level of the tests. Intervals cover with probability 1 − alpha; a table keeps its own.

    Returns
    -------
    WriteUp
        With ``text``, ``tables``, ``figure()`` and ``save(path)``.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.cosinor("ozone ~ circ(wind, 'degrees')", cr.datasets.load("ozone")).fit()
    >>> cr.write_up(res).tables["Rhythm (angles in degrees)"].iloc[0, 2]
    '69 (36 to 109)'
    """
    draft = Draft(check_number("alpha", alpha, 0, 1))
    with warnings.catch_warnings():
        # They are all in the text.
        warnings.simplefilter("ignore", CircRegWarning)
        _add(result, draft)
    return WriteUp(draft)


@singledispatch
def _add(result: Any, draft: Draft) -> None:
    hint = " Call .fit() on the model first." * hasattr(result, "__estimator__")
    raise CircRegError(
        "write_up takes a fit, a test or one of circreg's tables, not a "
        f"{type(result).__name__}.{hint}"
    )


@_add.register
def _fit(result: Results, draft: Draft) -> None:
    add_fit(draft, result)


@_add.register
def _test(result: HypothesisTest, draft: Draft) -> None:
    res = result.__results__
    add_model(draft, res)
    rejects = add_test(draft, result)
    _add_own_tables(draft, result)
    if isinstance(result, NoEffectTest | EqualityTest):
        add_estimates(draft, res, rejects)
    if isinstance(result, OutlierTest):
        flagged = ", ".join(map(str, result.outliers)) or "none"
        draft.results.append(f"The rows flagged at a level of {result.alpha:g} were: {flagged}.")
        draft.draw, draft.legend = lambda _: result.plot(), "Each row's statistic, and the cut-off."


def _add_own_tables(draft: Draft, test: HypothesisTest) -> None:
    summary = test.summary()
    for caption, table in (summary.tables or {"": test.to_frame()}).items():
        draft.add(table, caption=caption or "Test", table="")


@_add.register
def _sample_test(result: SampleTest, draft: Draft) -> None:
    name, radians, cycle, groups, _ = result.__angles__
    draft.methods.append(f"We analysed {result.nobs:,} angles of {name}, in {cycle.label}.")
    is_oriented = add_test(draft, result) or not isinstance(result, UniformityTest)
    _add_own_tables(draft, result)
    options = number_options(cycle)
    angles = pd.Series(cycle.direction(radians), name=name)
    options |= {
        "by": None if groups is None else groups.reset_index(drop=True),
        "alpha": draft.alpha,
    }
    draft.add(_as_frame(describe(angles, **options)), is_oriented, cycle=cycle.options)
    draft.draw = lambda plots: plots.dot_plot(angles, **options)
    draft.legend = (
        "Each angle is a dot. The arrow is the mean vector, with its confidence arc, and the "
        "dashed circle is the length at which Rayleigh's test rejects."
    )


def _as_frame(table: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """A Series of one sample's statistics is a row, and any other is a column."""
    if isinstance(table, pd.DataFrame):
        return table
    frame = table.to_frame().T if "mean_ci_lower" in table.index else table.to_frame()
    frame.attrs = table.attrs
    return frame


@_add.register(pd.Series)
@_add.register(pd.DataFrame)
def _table(result: Any, draft: Draft) -> None:
    table = _as_frame(result)
    about = table.attrs.get("about", {})
    if not about:
        raise CircRegError(
            "write_up takes a table as circreg gave it, or some of its rows, and cannot tell what "
            "this one is about. Pass the fit or the test that it came from."
        )
    if draft.alpha != 0.05 and about.get("alpha", draft.alpha) != draft.alpha:
        raise CircRegError(
            f"This table's intervals are for alpha={about['alpha']:g}. Make it again with "
            f"alpha={draft.alpha:g}."
        )
    draft.methods += model_sentences(about)
    try:
        if about.get("table") in SCREENS:
            table = table.sort_values("pvalue", kind="stable")
        reading = draft.add(table)
    except KeyError as error:
        raise CircRegError(f"The table lacks its column {error}. Pass it whole.") from error
    draft.draw = lambda plots: plots.table_plot(reading)
    draft.legend = "The table's figures, with any confidence intervals."


@_add.register
def _contrasts(result: Contrasts, draft: Draft) -> None:
    _table(result.to_frame(draft.alpha), draft)


@_add.register
def _prediction(result: Prediction, draft: Draft) -> None:
    _table(result.summary_frame(draft.alpha), draft)


@_add.register
def _correlation(result: CorrelationResult, draft: Draft) -> None:
    name, columns = COEFFICIENTS[result.method][0], getattr(result, "__columns__", ())
    pair = " and ".join(str(column.name) for column, _ in columns) or "the two variables"
    draft.methods.append(f"We measured the association of {pair} by the {name}{cited(name)}.")
    p = pvalue_phrase(result.pvalue, draft.alpha)
    figures = f"{name.split()[-1]} = {number(result.statistic, 2)}, n = {result.nobs:,}, {p}"
    draft.results.append(
        f"There was an association between {pair} ({figures})."
        if result.pvalue <= draft.alpha
        else f"The evidence of an association between {pair} was not clear ({figures})."
    )
    draft.add(result.to_frame(), table="", caption="Correlation")
    draft.draw, draft.legend = lambda plots: plots.pair_plot(columns), "The pairs of values."


@_add.register
def _period(result: PeriodSelection, draft: Draft) -> None:
    add_model(draft, result.results)
    summary, p = result.summary(draft.alpha), pvalue_phrase(result.pvalue, draft.alpha)
    words = "periodogram" + ", against red noise" * result.__is_red__
    draft.methods.append(
        f"Its period was chosen by a least-squares {words}{cited(words)}, and the p-value allows "
        "for that search."
    )
    draft.doubt(summary.notes)
    if result.pvalue <= draft.alpha:
        period = Estimate(result.period, *result.conf_int(draft.alpha))
        level = f"{100 * (1 - draft.alpha):.10g}% CI"
        draft.results.append(f"There was a rhythm with a period of {period.phrase(level, p)}.")
        add_estimates(draft, result.results, True)
    else:
        # The formula would name the period that noise has chosen.
        draft.methods = [
            f"We searched {result.results.nobs:,} observations for a period by a least-squares "
            f"{words}{cited(words)}."
        ]
        draft.results.append(f"The data do not establish a period within the bounds ({p}).")
    draft.draw, draft.legend = lambda _: result.plot(alpha=draft.alpha), "The periodogram."


@_add.register
def _order(result: OrderSelection, draft: Draft) -> None:
    add_fit(draft, result.results)
    draft.methods.append(
        f"The order, {result.order}, was chosen from the data, by {RULES[result.method]}."
    )
    draft.doubt(result.summary().notes)
    draft.add(result.to_frame(), table="", caption="Choice of the order")
