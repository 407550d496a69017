"""Reading a million text cells as angles, against reading their file from CSV."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed.harness import Target, best_times
from circreg.angles.reading import read_angles

ROWS = 1_000_000
POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"


def columns() -> Iterator[tuple[str, str, list[str]]]:
    """Each form's name, its units and a million cells."""
    share = np.random.default_rng(0).uniform(size=ROWS)
    points = POINTS.split()
    yield "compass points", "compass", [points[int(16 * s)] for s in share]
    yield "whole degrees with a sign", "degrees", [f"{360 * s:.0f}°" for s in share]
    yield "one place after a comma", "degrees", [f"{360 * s:.1f}".replace(".", ",") for s in share]
    yield "six places after a comma", "degrees", [f"{360 * s:.6f}".replace(".", ",") for s in share]
    arcs = (share * 360 * 36_000).astype(int).tolist()
    cells = [f"{a // 36_000}°{a // 600 % 60:02}′{a % 600 / 10:04.1f}″" for a in arcs]
    yield "degrees, minutes and seconds", "degrees", cells
    stamps = np.datetime64("2015-01-01") + (share * 3e11).astype("timedelta64[ms]")
    written = np.datetime_as_string(stamps).tolist()
    yield "clock times to the minute", "hours", [text[11:16] for text in written]
    yield "clock times to the second", "hours", [text[11:19] for text in written]
    yield "clock times to the millisecond", "hours", [text[11:] for text in written]
    yield "ISO dates", "year", [text[:10] for text in written]
    yield "ISO dates and times", "year", [text[:19] for text in written]


def targets() -> Iterator[Target]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "angles.csv"
        for form, units, cells in columns():
            pd.DataFrame({"angle": cells}).to_csv(path, index=False)
            column = pd.read_csv(path)["angle"]
            ours, theirs = best_times(
                partial(read_angles, column, "angle", units), partial(pd.read_csv, path), repeats=9
            )
            yield Target(
                f"reading a million cells, {form} / read_csv",
                ours / theirs,
                at_most=2,
                detail=f"{column.nunique():,} distinct; {ours:.3f} s and {theirs:.3f} s",
            )
