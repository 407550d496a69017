"""trig with its degree test, beside R's lm.circular and pycircstat2's CCRegression."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.speed.harness import Target, best_times

# R times itself, so that starting it and reading the file are not held against it.
R_PROGRAM = """
suppressMessages(library(circular))
data <- read.csv(commandArgs(TRUE)[1])
y <- circular(data$y); x <- circular(data$x)
seconds <- Inf
for (i in 1:3) {
  seconds <- min(seconds, system.time(fit <- lm.circular(y, x, type = "c-c"))[["elapsed"]])
}
cat(format(c(seconds, fit$coefficients, fit$p.values), digits = 15))
"""


def simulate(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2 * np.pi, n)
    return pd.DataFrame({"x": x, "y": (x + 1 + rng.vonmises(0, 2, n)) % (2 * np.pi)})


def ours(data: pd.DataFrame) -> np.ndarray:
    res = cr.trig("circ(y) ~ circ(x)", data).fit()
    return np.r_[res.params, cr.DegreeTest(res, method="chi2").to_frame().pvalue[:2]]


def against_r() -> Target:
    name, data = "trig and DegreeTest at 2,000 rows: speed over R's lm.circular", simulate(2000)
    probe = ["Rscript", "-e", "library(circular)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return Target(name, None, detail="R with its circular package is not installed")
    with tempfile.TemporaryDirectory() as folder:
        program, table = Path(folder, "peer.R"), Path(folder, "data.csv")
        program.write_text(R_PROGRAM)
        data.to_csv(table, index=False)
        printed = subprocess.run(["Rscript", program, table], capture_output=True, check=True)
    theirs, *answer = map(float, printed.stdout.split())
    np.testing.assert_allclose(ours(data), answer, atol=1e-8)
    (seconds,) = best_times(lambda: ours(data), repeats=10)
    return Target(
        name, theirs / seconds, at_least=20, detail=f"{1e3 * seconds:.1f} ms, {theirs:.2f} s"
    )


def against_pycircstat2() -> Target:
    name, data = "trig and DegreeTest at 8,000 rows: speed over pycircstat2", simulate(8000)
    try:
        from pycircstat2.regression import CCRegression
    except ImportError:
        return Target(name, None, detail="pycircstat2 is not installed")

    def peer() -> np.ndarray:
        result = CCRegression(theta=data.y.to_numpy(), x=data.x.to_numpy(), order=1).result
        return np.r_[
            result["coefficients"]["cos"], result["coefficients"]["sin"], result["p_values"]
        ]

    np.testing.assert_allclose(ours(data), peer(), atol=1e-8)
    seconds, theirs = best_times(lambda: ours(data), peer, repeats=10)
    return Target(
        name, theirs / seconds, at_least=50, detail=f"{1e3 * seconds:.1f} ms, {theirs:.2f} s"
    )


def targets() -> Iterator[Target]:
    yield against_r()
    yield against_pycircstat2()
