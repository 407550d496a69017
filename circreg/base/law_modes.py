"""The modes of a fitted law of angles."""

from collections.abc import Callable
from functools import partial

import numpy as np

from circreg._typing import FloatArray
from circreg.angles.units import TWO_PI
from circreg.formula.design import Design
from circreg.numerics.modes import Modes, grid_modes, zoom


def law_modes(logpdf: Callable[[Design, FloatArray], FloatArray], rows: Design) -> Modes:
    """The local maxima of a law of angles, found on a grid of half degrees and then refined."""
    grid, step = np.linspace(0, TWO_PI, 720, endpoint=False, retstep=True)
    parts = []
    for start in range(0, rows.nobs, 1_000):
        some = rows.take(slice(start, start + 1_000))
        logs = logpdf(some, grid)
        row, column, share, _ = grid_modes(np.exp(logs - logs.max(axis=1, keepdims=True)))
        if len(row):
            summits = zoom(partial(logpdf, some.take(row)), grid[column], float(step))
            parts.append(Modes(start + row, *summits, share, np.full(len(row), np.nan)))
    return Modes.joined(parts)
