"""Which of many responses change their rhythm between groups."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number, checked_keywords
from circreg._notes import Note
from circreg._typing import FloatArray
from circreg.angles.units import TWO_PI, Cycle
from circreg.inference.many_rhythms.components import Combinations
from circreg.inference.many_rhythms.screen import Screen
from circreg.inference.many_rhythms.tables import many_table
from circreg.inference.many_rhythms.waves import Reach, Wave
from circreg.models.cosinor.cosinor_results import CosinorResults
from circreg.models.cosinor.rhythm import ENDINGS, QUANTITIES, with_interval
from circreg.numerics.sandwich import quadratic_form
from circreg.uncertainty.checks.notes import table_notes
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.groups.curves import GroupCurves
from circreg.uncertainty.groups.means import find_factors
from circreg.uncertainty.inference import uncertainty_of
from circreg.uncertainty.multiplicity import check_adjustment


@checked_keywords
def compare_rhythms(
    formula: str,
    data: Any,
    responses: Any,
    group: Any = None,
    *,
    moderated: bool | str = True,
    adjust: str | None = "fdr_bh",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Test each of many responses for a difference in rhythm between each pair of groups.

    A rhythm that is significant in one group and not in another is no evidence of a difference.
    This tests the difference itself. Each group has its own variance.

    Parameters
    ----------
    formula : str
        The right side of a cosinor's formula, in which the group interacts with the time, such as
        ``"~ circ(hour, 'hours') * genotype"``. Add ``(1 | subject)`` for repeated samples.
    data : DataFrame, dict of arrays, or polars or pyarrow table
        The predictors, with a row for each sample.
    responses : table, 2-D array, or list of column names
        A column for each response, as in ``cr.rhythms``.
    group : str or list of str, optional
        A factor of the formula, or several for their combinations; by default the only one that
        interacts with an angle. The other predictors are held alike, as in ``cr.means``.
    moderated : bool or "trend"
        Whether to shrink each variance towards that of the other responses, as in ``cr.rhythms``.
    adjust : str or None
        A method of statsmodels' ``multipletests``, applied across the responses within each pair.
    alpha : float
        Each interval covers with probability 1 − alpha. The intervals are not adjusted.

    Returns
    -------
    DataFrame
        A row for each response and pair, indexed by the response, with the groups in ``first`` and
        ``second``. ``pvalue`` and ``pvalue_adjusted`` test any difference in amplitude or
        acrophase; a shift of the mesor alone is none. ``mesor``, ``amplitude`` and ``acrophase``
        are second less first, each with ``_se``, ``_ci_lower`` and ``_ci_upper``. The acrophase
        differs by the shorter turn, and its arc is the whole cycle where a group may have no
        rhythm. Further harmonics have columns such as ``amplitude[2]``.

    Examples
    --------
    >>> import circreg as cr
    >>> july = cr.datasets.load("airports").query("airport != 'LGA' and time.dt.month == 7")
    >>> formula = "~ circ(hour, 'hours') * airport"
    >>> table = cr.compare_rhythms(formula, july, ["temperature"], moderated=False)
    >>> table[["mesor", "amplitude", "acrophase"]].round(2).iloc[0].to_dict()
    {'mesor': -1.96, 'amplitude': -1.01, 'acrophase': -1.14}
    """
    check_adjustment(adjust)
    alpha = check_number("alpha", alpha, 0, 1)
    screen = Screen(formula, data, responses, moderated)
    if group is None and len(screen.factors) == 1:
        group = screen.factors[0].name
    pairs = _Pairs(screen.estimator.estimate(Covariance()), group)
    figures = np.full((len(pairs.first), len(pairs.columns), len(screen.names)), np.nan)
    if screen.is_together:
        for block in screen.blocks():
            with np.errstate(all="ignore"):
                figures[..., block.positions] = pairs.figures(block.estimate, alpha)
    else:
        screen.read_each(partial(pairs.of_fit, alpha=alpha), figures)
    index = screen.names.repeat(len(pairs.first))
    about = {"table": "compare_rhythms", "alpha": alpha, "adjust": adjust, "waves": pairs.about}
    table = many_table(screen, figures, pairs.columns, index, **about)
    for place, (name, own) in enumerate({"first": pairs.first, "second": pairs.second}.items()):
        table.insert(place, name, pairs.labels[np.tile(own, len(screen.names))])
    return table


class _Pairs:
    """The pairs of groups in a fit, and the combinations of its parameters that compare them."""

    def __init__(self, fit: ParametricFit, group: Any) -> None:
        self.group, self._sizes = group, np.abs(fit.linear_jacobian(fit.design)).max(axis=(0, 1))
        curves = GroupCurves(fit, find_factors(fit.design, group, "compare_rhythms"))
        self.labels = curves.labels.to_flat_index()
        self.first, self.second = np.triu_indices(len(curves), 1)
        self.mesors = self._contrasts(curves.cycle_mean())
        # For each harmonic that differs: its cycle, and its coefficients' rows in each group.
        self.waves: dict[str, tuple[Cycle, FloatArray]] = {}
        self.about = {}
        for angle in curves.angles:
            assert angle.cycle is not None
            every = curves.harmonics(angle)
            for k in range(1, angle.order + 1):
                if self._contrasts(rows := every[:, 2 * k - 2 : 2 * k]).any():
                    name = f"{angle.name}, {k}" if len(curves.angles) > 1 else k
                    tag = f"[{name}]" if self.waves else ""
                    self.waves[tag] = Cycle(None, angle.cycle.period / k), rows
                    self.about[f"acrophase{tag}"] = {"predictor": angle.name, "harmonic": k}
        if not self.waves:
            angle, factors = curves.angles[0], " * ".join(v.code for v in curves.factors)
            raise CircRegError(
                "The formula gives the groups one rhythm, so there is no difference to test. Let "
                f"them interact with the time, as in {angle.code} * {factors}."
            )
        self.tested = np.hstack([self._contrasts(rows) for _, rows in self.waves.values()])
        if not self.tested.any(axis=2).all():
            raise CircRegError(
                "The formula gives some of these groups one rhythm. Let every factor of group= "
                "interact with the time, or name fewer."
            )
        names = ["mesor", *(name + tag for tag in self.waves for name in QUANTITIES[1:])]
        self.columns = ["pvalue", *(name + ending for name in names for ending in ENDINGS)]

    def _contrasts(self, rows: FloatArray) -> FloatArray:
        gaps = rows[self.second] - rows[self.first]
        return np.where(np.abs(gaps) > 1e-12 * self._sizes, gaps, 0.0)

    def figures(self, estimate: Callable[[FloatArray], Combinations], alpha: float) -> FloatArray:
        """The table of some responses, as (pair, column, response)."""
        mesor = estimate(self.mesors[None])
        # A formula with no term for the groups' own levels says nothing about them.
        gaps = np.where(self.mesors.any(axis=2), mesor.values[:, 0], np.nan)
        se, critical = mesor.errors(alpha)
        columns = [estimate(self.tested[None]).pvalues()]
        columns += with_interval(gaps, se + 0 * gaps, critical, -np.inf)
        for cycle, rows in self.waves.values():
            both = estimate(np.hstack([rows[self.first], rows[self.second]])[None])
            columns += _wave_differences(both, cycle, alpha)
        return np.stack(columns, axis=1)

    def of_fit(self, res: CosinorResults, alpha: float) -> tuple[FloatArray, list[Note]]:
        """The same from one response's own fit, with its notes."""
        fit = cast(ParametricFit, res.__fit__).shown
        own, uncertainty = _Pairs(fit, self.group), uncertainty_of(fit)
        if not own.labels.equals(self.labels):
            raise CircRegError("It has no values in some group.")

        def estimate(rows: FloatArray) -> Combinations:
            cov = np.array([uncertainty.combined(each) for each in rows[0]])
            df = uncertainty.df_of(rows.reshape(-1, rows.shape[-1])).min(keepdims=True)
            values = (rows[0] @ fit.estimates)[..., None]
            return Combinations(values, cov[None, ..., None], np.minimum(df, 1e9)[None])

        with np.errstate(all="ignore"):
            figures = own.figures(estimate, alpha)[..., 0]
        for row, rows in zip(figures, own.tested, strict=True):
            wald = quadratic_form(rows @ fit.estimates, uncertainty.combined(rows))
            row[0] = uncertainty.reference.joint(rows).pvalue(float(wald))
        return figures, table_notes(fit)


def _wave_differences(both: Combinations, cycle: Cycle, alpha: float) -> list[FloatArray]:
    """The columns of amplitude and acrophase, from the first group's two terms and the second's.

    The margins of a difference are put together from those of its two groups (Zou and Donner,
    2008), so they allow for a rhythm that is weak or absent.
    """
    one, two = (Wave(both.take(part), alpha) for part in (slice(2), slice(2, 4)))
    cross = both.cov[:, :2, 2:]

    def difference(a: Reach, b: Reach) -> tuple[FloatArray, ...]:
        covariance = np.einsum("car,cabr,cbr->cr", a.axis, cross, b.axis)
        correlation = np.clip(covariance / (a.spread * b.spread), -1, 1)
        # A difference is low when the second is low and the first is high.
        sides = (a.se, b.se), (a.above, b.below), (a.below, b.above)
        se, below, above = (np.sqrt(x**2 + y**2 - 2 * correlation * x * y) for x, y in sides)
        return b.value - a.value, se, below, above

    gaps, se, below, above = difference(one.amplitude, two.amplitude)
    columns = [gaps, se, gaps - below, gaps + above]
    turns, se, below, above = difference(one.acrophase, two.acrophase)
    whole, half = one.is_flat | two.is_flat | (below + above >= TWO_PI), cycle.period / 2
    lower = np.where(whole, -half, cycle.difference(turns - below))
    upper = np.where(whole, half, cycle.difference(turns + above))
    ends = [np.where(np.isnan(se), np.nan, end) for end in (lower, upper)]
    return [*columns, cycle.difference(turns), np.minimum(se, np.pi) * cycle.scale, *ends]
