"""The global maximum of a curve's likelihood, by a deterministic multistart search of our own.

1. Every candidate of a shape is scored by a likelihood with the rotations and the
   concentration profiled out. For a batch of resamples that is a matrix product.
2. Newton's method climbs from the best candidate in each of the most promising regions.
3. With several parts, each is searched again with the others held, until nothing improves.
4. Many rows are met by a ladder of growing subsamples, and only the leading maxima go up it.
   Rounded data are searched whole instead, as a table of counts.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from circreg._typing import ComplexArray, FloatArray, IntArray
from circreg.numerics.likelihood.base import CurveLikelihood, batches
from circreg.numerics.likelihood.curves import Curve, Part, Rotations, Shape, towards_mean
from circreg.numerics.likelihood.screening import Screen
from circreg.numerics.newton import Maxima, climb

# These four bound time: the first subsample, its growth, and the most rows tabled or screened.
_FIRST_RUNG = 1500
_RUNG_RATIO = 8
_LARGEST_TABLE = 10_000
_LARGEST_SCREEN = 100_000
# A subsample keeps so many rows of each group, so that a small group is not lost.
_FEWEST_IN_CELL = 40
# A subsample has found the signal once its best curve beats a flat one by this log-likelihood.
_CLEAR_GAIN = 40.0
# Maxima within this log-likelihood of a subsample's best go up to the next rung.
_RIVAL_MARGIN = 12.0
# This only bounds time.
_MOST_RIVALS = 4
# Starts are as many as add up to so many rows, within these bounds.
_START_ROWS = 1500
_STARTS = (6, 24)
# These two bound the time spent on curves of several parts.
_MOST_PAIRINGS = 128
_MOST_SWEEPS = 4
# With more parameters than this, the groups are held while a shared part is searched.
_MOST_JOINT = 24
# A poll is of so many random rows. By Hoeffding's inequality, the chance is e^−30 that it shows
# this lead in mean cosine for a curve that has none.
_POLL_ROWS, _SURE_LEAD = 6000, 0.2


def search(likelihood: CurveLikelihood, thorough: bool = True) -> Maxima:
    """The global maximum on each data set.

    Unless ``thorough``, a maximum that the first subsample does not show is not looked for again.
    """
    return _ladder(likelihood, thorough, centre=False).best()


def search_with_centre(likelihood: CurveLikelihood, thorough: bool) -> tuple[Maxima, Maxima]:
    """The global maximum on each data set, and the one that is reached from no effect."""
    found = _ladder(likelihood, thorough, centre=True)
    return found.best(), found.pick(np.zeros(len(found.values), dtype=int))


def local_maxima(likelihood: CurveLikelihood) -> FloatArray:
    """The states of the few highest distinct maxima on the first data set."""
    return _rivals(_ladder(likelihood, thorough=True, centre=False))[0]


def screening_sample(likelihood: CurveLikelihood) -> CurveLikelihood:
    """The likelihood itself, or a subsample of it if the rows are many."""
    if likelihood.nobs <= 2 * _FIRST_RUNG:
        return likelihood
    return _subsample(likelihood, invariant_order(likelihood), _FIRST_RUNG)


def contenders(
    variants: Sequence[CurveLikelihood], maximiser: Callable[[CurveLikelihood], Maxima]
) -> list[int]:
    """Which rival forms of a curve may have the highest mean cosine on some data set."""
    polls = [poll for variant in variants if len(variants) > 1 and (poll := _poll(variant))]
    if not polls:
        return list(range(len(variants)))
    turns = [poll.curve.turn(maximiser(poll).states).conj() for poll in polls]
    cosines = np.array([(p.y * t).real.mean(axis=1) for p, t in zip(polls, turns, strict=True)])
    return np.flatnonzero((cosines > cosines.max(axis=0) - _SURE_LEAD).any(axis=1)).tolist()


def is_plainly_curved(likelihood: CurveLikelihood, state: FloatArray) -> bool:
    """Whether a few of many rows are enough to show that a curve is far better than a flat one."""
    if (poll := _poll(likelihood)) is None:
        return False
    value = poll.evaluate(state[None], np.zeros(1, dtype=int))[0][0]
    flat = search(replace(poll, curve=Curve(poll.curve.rotations)))
    return bool(value - flat.values[0] > _CLEAR_GAIN * _POLL_ROWS / _FIRST_RUNG)


def _poll(likelihood: CurveLikelihood) -> CurveLikelihood | None:
    """Random rows, where they are a small part of all and can speak for every cell."""
    if likelihood.weights is not None or likelihood.nobs < _RUNG_RATIO * _POLL_ROWS:
        return None
    rows = np.sort(np.random.default_rng(0).choice(likelihood.nobs, _POLL_ROWS, replace=False))
    rotations = likelihood.curve.rotations
    counts = np.bincount(rotations.cells[rows], minlength=len(rotations.table))
    return likelihood.take(rows) if counts.min() >= _FEWEST_IN_CELL else None


def _ladder(likelihood: CurveLikelihood, thorough: bool, centre: bool) -> Maxima:
    """The leading maxima. With ``centre``, the first is the one that is reached from no effect."""
    table = _tabulated(likelihood)
    if table is not None:
        return _search_all_rows(table, centre)
    if likelihood.nobs <= 2 * _FIRST_RUNG:
        return _search_all_rows(likelihood, centre)
    order, size = invariant_order(likelihood), _FIRST_RUNG
    rung = _subsample(likelihood, order, size)
    found, clear = _search_all_rows(rung, centre), False
    while rung is not likelihood:
        clear = clear or _is_clear(rung, found)
        size *= _RUNG_RATIO
        rung = likelihood if 2 * size >= likelihood.nobs else _subsample(likelihood, order, size)
        starts = _rivals(found)
        if not clear and thorough and rung.nobs <= 2 * _LARGEST_SCREEN:
            starts = np.hstack([starts, _rivals(_search_all_rows(rung))])
        if not clear:
            starts = np.hstack([completed(rung, _origins(rung)[:, None]), starts])
        elif centre and (found.values[:, 0] < found.values.max(axis=1) - 1e-5).any():
            starts = np.hstack([found.states[:, :1], starts])
        found = climb(rung, starts, _RIVAL_MARGIN, spared=centre)
    return found


def _tabulated(likelihood: CurveLikelihood) -> CurveLikelihood | None:
    """The same likelihood with equal rows counted instead of repeated, if that leaves few."""
    if likelihood.ties is None:
        return None
    y, most = likelihood.y, min(likelihood.nobs // 2, _LARGEST_TABLE)
    # Turning an angle there and back leaves rounding errors, which must not part equal values.
    directions, distinct = pd.factorize(np.rint(np.angle(y).ravel() * 2.0**42))
    if len(distinct) > most:
        return None
    entries, keys = pd.factorize(
        (likelihood.ties * len(distinct) + directions.reshape(y.shape)).ravel()
    )
    if len(keys) > most:
        return None
    examples = np.empty(len(keys), dtype=int)
    examples[entries] = np.arange(y.size)
    sets, rows = np.divmod(examples, likelihood.nobs)
    cells = entries.reshape(y.shape) + len(keys) * np.arange(len(y))[:, None]
    weights = None if likelihood.weights is None else likelihood.weights.ravel()
    counts = np.bincount(cells.ravel(), weights, len(y) * len(keys)).reshape(len(y), -1)
    order = np.argsort(rows)
    return likelihood.take(rows[order]).with_data(
        y[sets, rows][None, order], 1.0 * counts[:, order]
    )


def _is_clear(likelihood: CurveLikelihood, found: Maxima) -> bool:
    if not likelihood.curve.parts:
        return True
    flat = _search_all_rows(replace(likelihood, curve=Curve(likelihood.curve.rotations)))
    return bool((found.values.max(axis=1) - flat.values[:, 0] > _CLEAR_GAIN).all())


def _rivals(found: Maxima) -> FloatArray:
    """The states of the few best distinct maxima of each data set."""
    found = found.pick(np.argsort(-found.values, axis=1, kind="stable"))
    distinct = -np.diff(found.values, axis=1, prepend=np.inf) > 1e-5
    wanted = distinct & (found.values > found.values[:, :1] - _RIVAL_MARGIN)
    count = min(int(wanted.sum(axis=1).max()), _MOST_RIVALS)
    return found.pick(np.argsort(~wanted, axis=1, kind="stable")[:, :count]).states


def invariant_order(likelihood: CurveLikelihood) -> IntArray:
    """The rows by cell, then by a key that depends on neither their order nor any zero."""
    curve, key = likelihood.curve, towards_mean(likelihood.y[0])
    for index, (part, rows) in enumerate(zip(curve.parts, curve.rows, strict=True)):
        key[rows] += part.shape.sort_key() * np.sqrt(2 + index * (part.group is None))
    if len(curve.rotations.table) > 1:
        key += curve.rotations.cells * (np.ptp(key) + 1)
    return _rough_argsort(key)


def _rough_argsort(key: FloatArray) -> IntArray:
    """The order of some numbers by their leading 32 bits, in two passes of numpy's radix sort."""
    digits = ((key - key.min()) * ((2.0**32 - 1) / (np.ptp(key) or 1.0))).astype(np.uint32)
    order = np.argsort(digits.astype(np.uint16), kind="stable")
    return order[np.argsort((digits >> 16).astype(np.uint16)[order], kind="stable")]


def subsample_rows(
    likelihood: CurveLikelihood, order: IntArray, size: int
) -> tuple[IntArray, FloatArray]:
    """Evenly spaced rows of each cell. A small cell keeps more than its share, at less weight."""
    cells = likelihood.curve.rotations.cells
    counts = np.bincount(cells) if len(likelihood.curve.rotations.table) > 1 else np.r_[len(cells)]
    shares = counts * size / likelihood.nobs
    kept = np.minimum(np.maximum(shares.astype(int), _FEWEST_IN_CELL), counts)
    cell = np.repeat(np.arange(len(counts)), kept)
    rank = np.arange(len(cell)) - (np.cumsum(kept) - kept)[cell]
    within = ((rank + 0.5) * counts[cell] / kept[cell]).astype(int)
    rows = np.sort(order[(np.cumsum(counts) - counts)[cell] + within])
    return rows, (shares / np.maximum(kept, 1))[cells[rows]]


def _subsample(likelihood: CurveLikelihood, order: IntArray, size: int) -> CurveLikelihood:
    rows, weights = subsample_rows(likelihood, order, size)
    sample = likelihood.take(rows)
    if not likelihood.curve.rotations.cells.any():
        return sample
    return sample.with_data(sample.y, weights * (1 if sample.weights is None else sample.weights))


def _origins(likelihood: CurveLikelihood) -> FloatArray:
    state = np.concatenate([likelihood.curve.origin, np.zeros(likelihood.spread_size)])
    return np.tile(state, (len(likelihood.y), 1))


def _search_all_rows(likelihood: CurveLikelihood, centre: bool = False) -> Maxima:
    parts, states = likelihood.curve.parts, _origins(likelihood)
    shared = [index for index, part in enumerate(parts) if part.group is None]
    if len(parts) == len(shared) <= 1:
        return climb(likelihood, _starts(likelihood, states, shared), spared=centre)
    groups = _groups(likelihood)
    states = completed(likelihood, states[:, None])[:, 0]
    for block in [own + shared for own in groups] or [shared]:
        states = _improved(likelihood, states, block, block, hold=False)
    found = climb(likelihood, completed(likelihood, states[:, None]))
    for _ in range(0 if _is_separable(likelihood, groups) else _MOST_SWEEPS):
        states, before = found.states[:, 0], found.values
        for index in shared:
            if likelihood.size <= _MOST_JOINT:
                starts = np.hstack([states[:, None], _starts(likelihood, states, [index])])
                states = climb(likelihood, starts).best().states
            else:
                states = _improved(likelihood, states, shared, [index], hold=bool(groups))
        for own in groups:
            for index in own:
                states = _improved(likelihood, states, own, [index], hold=True)
        found = climb(likelihood, states[:, None])
        if not (found.converged & (found.values > before + 1e-6)).any():
            break
    if not centre:
        return found
    central = climb(likelihood, completed(likelihood, _origins(likelihood)[:, None]))
    return Maxima._make(np.hstack(pair) for pair in zip(central, found, strict=True))


def _is_separable(likelihood: CurveLikelihood, groups: list[list[int]]) -> bool:
    """Whether each group's best curve alone is also its best under a shared concentration."""
    curve = likelihood.curve
    alone = len(groups) == len(curve.parts) == curve.rotations.size and likelihood.spread is None
    return alone and likelihood.law.harmonics == 1


def _groups(likelihood: CurveLikelihood) -> list[list[int]]:
    """The parts of each group, in an order that owes nothing to the groups' labels."""
    curve, groups = likelihood.curve, dict[bytes, list[int]]()
    for index, part in enumerate(curve.parts):
        if part.group is not None:
            groups.setdefault(part.group.tobytes(), []).append(index)
    responses = {own[0]: likelihood.y[0, curve.rows[own[0]]] for own in groups.values()}
    return sorted(groups.values(), key=lambda own: len(y := responses[own[0]]) + abs(y.sum()))


def group_order(likelihood: CurveLikelihood) -> list[int]:
    """The parts that belong to groups, in an order that owes nothing to the groups' labels."""
    return [index for own in _groups(likelihood) for index in own]


def _improved(
    likelihood: CurveLikelihood,
    states: FloatArray,
    moving: Sequence[int],
    screened: Sequence[int],
    hold: bool,
) -> FloatArray:
    """Search on the rows of the first moving part, with every other part as it is."""
    curve = likelihood.curve
    first, rows = curve.parts[moving[0]], curve.rows[moving[0]]
    local = likelihood if first.group is None else likelihood.take(rows)
    rotations = curve.rotations if first.group is None else Rotations.common(local.nobs)
    problem = replace(
        local,
        y=local.y * local.curve.turn(states, without=moving).conj(),
        curve=Curve(rotations, tuple(Part(local.curve.parts[index].shape) for index in moving)),
        hold=hold,
    )
    side = np.arange(states.shape[1])[-likelihood.spread_size :]
    entries = np.r_[(*(curve.entries[index] for index in moving), side)]
    current = np.hstack([np.zeros((len(states), rotations.size)), states[:, entries]])
    starts = _starts(problem, current, [moving.index(index) for index in screened])
    best = climb(problem, np.hstack([current[:, None], starts])).best().states
    turns, moved = best[:, : rotations.size], states.copy()
    moved[:, entries] = best[:, rotations.size :]
    moved[:, : curve.rotations.size] += (
        turns if first.group is None else turns * curve.own_rotation(first)
    )
    return moved


def _starts(likelihood: CurveLikelihood, states: FloatArray, screened: list[int]) -> FloatArray:
    """Starts that differ from ``states`` in the screened parts, as (data set, start, state)."""
    if not screened:
        return completed(likelihood, states[:, None])
    curve = likelihood.curve
    *others, last = screened
    vectors = _weighted(likelihood, likelihood.y * curve.turn(states, without=screened).conj())
    pairings = _pairings([curve.parts[index].shape for index in others])
    vectors = vectors[:, None]
    for index, outline in zip(others, pairings, strict=True):
        vectors = vectors * curve.parts[index].shape.turn(outline).conj()
    screen = Screen(vectors.reshape(-1, likelihood.nobs), curve.rotations, likelihood.law.harmonics)
    screened_last = screen.run(curve.parts[last].shape, spikes=not others)
    scores = screened_last.scores
    regions = scores.shape[1]
    count = int(np.clip(_START_ROWS // likelihood.nobs, *_STARTS))
    # A heavy-tailed likelihood has more maxima, and so has one with several shapes.
    count *= 2 if others or likelihood.law.harmonics > 1 else 1
    chosen = np.argsort(-scores.reshape(len(states), -1), axis=1, kind="stable")[:, :count]
    starts = np.repeat(states[:, None], chosen.shape[1] + 1, axis=1)
    pairing = np.arange(len(states))[:, None] * vectors.shape[1] + chosen // regions
    starts[:, 1:, curve.entries[last]] = screened_last.states(pairing, chosen % regions)
    for index, outline in zip(others, pairings, strict=True):
        starts[:, 1:, curve.entries[index]] = outline[chosen // regions]
    for index in screened:
        starts[:, 0, curve.entries[index]] = curve.parts[index].shape.origin
    return completed(likelihood, starts)


def _pairings(shapes: list[Shape]) -> list[FloatArray]:
    """Combinations of the shapes' outlines: one array for each shape, with a row for each."""
    if not shapes:
        return []
    most = max(int(_MOST_PAIRINGS ** (1 / len(shapes)) + 1e-9), 3)
    outlines = [shape.outline(most) for shape in shapes]
    every = itertools.product(*(range(len(outline)) for outline in outlines))
    chosen = np.array(list(itertools.islice(every, 6 * _MOST_PAIRINGS)))
    return [outline[column] for outline, column in zip(outlines, chosen.T, strict=True)]


def _weighted(likelihood: CurveLikelihood, vectors: ComplexArray) -> ComplexArray:
    return vectors if likelihood.weights is None else vectors * likelihood.weights


def completed(likelihood: CurveLikelihood, starts: FloatArray) -> FloatArray:
    """The starts with the rotations and the concentration that suit their shapes."""
    curve, states = likelihood.curve, starts.reshape(-1, starts.shape[2]).copy()
    which = np.repeat(np.arange(len(starts)), starts.shape[1])
    vectors = _weighted(likelihood, likelihood.y)
    resultants = np.empty(len(states))
    states[:, : curve.rotations.size] = 0.0
    for batch in batches(len(states), likelihood.nobs):
        residuals = vectors[which[batch]] * curve.turn(states[batch]).conj()
        states[batch, : curve.rotations.size], resultants[batch] = curve.rotations.fit(residuals)
    if not likelihood.hold:
        totals = np.maximum(np.abs(vectors).sum(axis=1), 1e-300)
        states[:, -likelihood.spread_size :] = likelihood.level(resultants / totals[which])
    return states.reshape(starts.shape)
