"""The cosinor (Cornelissen, 2014) of many responses at once."""

from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_number, checked_keywords
from circreg._typing import FloatArray
from circreg.angles.units import Cycle
from circreg.inference.many_rhythms.components import Combinations
from circreg.inference.many_rhythms.screen import Block, Screen
from circreg.inference.many_rhythms.tables import many_table
from circreg.inference.many_rhythms.waves import Wave
from circreg.models.cosinor.cosinor_results import CosinorResults
from circreg.models.cosinor.rhythm import RhythmCells, with_interval
from circreg.uncertainty.multiplicity import check_adjustment


@checked_keywords
def rhythms(
    formula: str,
    data: Any,
    responses: Any,
    *,
    adjust: str | None = "fdr_bh",
    alpha: float = 0.05,
    moderated: bool | str = False,
    equal_var: bool = False,
) -> pd.DataFrame:
    """The mesor, amplitude and acrophase of many responses, such as genes, neurons or pixels.

    The figures are those of ``cr.cosinor(...).fit().rhythm()`` for each response in turn, found
    all at once, but each group with a rhythm of its own also has its own variance. A missing cell
    costs only its own response that row.

    Parameters
    ----------
    formula : str
        The right side of a cosinor's formula, such as ``"~ circ(hour, 'hours') * genotype"``.
    data : DataFrame, dict of arrays, or polars or pyarrow table
        The predictors, with a row for each sample.
    responses : table, 2-D array, or list of column names
        A column for each response, and a row for each row of ``data``. The rows of a pandas
        table are matched by their labels, whatever their type, case or padding.
    adjust : str or None
        A method of statsmodels' ``multipletests``, applied across the responses within each group
        and harmonic. The default controls the false discovery rate.
    alpha : float
        The intervals cover with probability 1 − alpha.
    moderated : bool or "trend"
        Whether to shrink each variance towards that of the other responses (Smyth, 2004), which
        finds far more with few samples. With ``"trend"`` it is shrunk towards that of responses
        with a like mean, as the logarithms of counts need. ``attrs["prior"]`` holds the prior.
    equal_var : bool
        Whether the groups share one variance, as they do in ``cr.cosinor``.

    Returns
    -------
    DataFrame
        The columns of ``rhythm()``, and ``pvalue_adjusted``. It is indexed by the response's name,
        and then as ``rhythm()`` is if that has several rows. A response that cannot be fitted, such
        as a constant or an empty one, has NaN, and one warning names all such.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("airports")
    >>> table = cr.rhythms("~ circ(hour, 'hours')", wind, ["temperature", "speed"])
    >>> table.acrophase.round(1).to_dict()
    {'temperature': 14.9, 'speed': 14.8}
    """
    check_adjustment(adjust)
    alpha = check_number("alpha", alpha, 0, 1)
    screen = Screen(formula, data, responses, moderated, equal_var)
    cells = RhythmCells(screen.fixed)
    template, index = cells.table(np.nan), screen.names
    figures = np.full((*template.shape, len(index)), np.nan)

    def read(res: CosinorResults) -> tuple[Any, Any]:
        table = res.rhythm(alpha)
        if table.index.names != template.index.names:
            raise CircRegError("Its rows leave a predictor with two values, which marks groups.")
        return table.reindex_like(template).to_numpy(), table.attrs.get("notes", ())

    if screen.is_together:
        for block in screen.blocks():
            with np.errstate(all="ignore"):
                figures[..., block.positions] = _figures(cells, block, alpha)
    else:
        screen.read_each(read, figures)
    if len(template) > 1:
        own = template.index
        own = own if own.nlevels > 1 else pd.MultiIndex.from_arrays([own])
        codes = [np.repeat(np.arange(len(index)), len(own)), *np.tile(own.codes, len(index))]
        labels, distinct = index.factorize(use_na_sentinel=False)
        codes[0] = labels[codes[0]]
        index = pd.MultiIndex([distinct, *own.levels], codes, names=[index.name, *own.names])
    return many_table(
        screen, figures, template.columns, index, table="rhythms", alpha=alpha, adjust=adjust
    )


def _figures(shared: RhythmCells, block: Block, alpha: float) -> FloatArray:
    """The tables of some responses, as (row, column, response)."""
    is_whole = block.seen.all()
    cells = shared if is_whole else shared.on_rows(block.seen.T)

    def estimate(rows: FloatArray) -> Combinations:
        return block.estimate(rows.reshape(-1, len(shared), *rows.shape[1:]))

    mesor = estimate(cells.mesor[:, None])
    level = with_interval(mesor.values[:, 0], *mesor.errors(alpha), -np.inf)
    held = [np.resize(at, level[0].shape[::-1]).T for at in cells.held.values()]
    tables = []
    for variable, k in cells.harmonics:
        assert variable.cycle is not None
        wave = Wave(estimate(cells.harmonic(variable, k)), alpha)
        own = wave.columns(Cycle(None, variable.cycle.period / k))
        tables.append(np.stack([*level, *own, *held], axis=1))
    found = np.stack(tables, axis=1)
    if not is_whole:
        found = np.where(shared.observed(block.seen.T).T[:, None, None], found, np.nan)
    return found.reshape(-1, *found.shape[2:])
