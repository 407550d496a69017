"""Timing a package of R's, if it is installed."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.harness import Target, best_times


@cache
def r_has(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_r(package: str, data: pd.DataFrame, code: str) -> np.ndarray:
    """The numbers that some R code prints about the table ``d``."""
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "d.csv"), Path(folder, "run.R")
        data.to_csv(table, index=False)
        start = (
            f"suppressMessages(library({package})); options(digits=15); d <- read.csv('{table}')"
        )
        script.write_text(f"{start}\n{code}\n")
        printed = subprocess.run(["Rscript", script], capture_output=True, text=True, check=True)
    return np.array(printed.stdout.split(), dtype=float)


def against_r(
    name: str,
    package: str,
    data: pd.DataFrame,
    ours: Callable[[], Any],
    theirs: str,
    answers: tuple[Callable[[Any], Any], str, float],
    at_least: float,
) -> Target:
    """How many times faster a fit with its standard errors is, once the answers agree."""
    if not r_has(package):
        return Target(name, None, detail=f"R has no {package}")
    read, code, tolerance = answers
    seconds, *expected = run_r(
        package, data, f"t <- system.time(m <- {theirs})[[3]]; cat(t, {code})"
    )
    np.testing.assert_allclose(read(ours()), expected, rtol=0, atol=tolerance, err_msg=name)
    (own,) = best_times(lambda: ours().bse)
    return Target(name, seconds / own, at_least=at_least, detail=f"{own:.3g} s and {seconds:.3g} s")
