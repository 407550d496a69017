"""A search for the period, and the rhythms of many responses, against one cosinor fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import circreg as cr
from benchmarks.speed._r import r_has, run_r
from benchmarks.speed.harness import Target, best_times

ROWS, RESPONSES = 100_000, 20_000


def period_targets(rng: np.random.Generator) -> Iterator[Target]:
    cases = {
        "a month, periods 20 to 28": (720, (20, 28), 0.3),
        "eleven years, periods 2 to 1,000": (96_000, (2, 1000), 0.3),
        "eleven years of noise, periods 2 to 1,000": (96_000, (2, 1000), 0.0),
    }
    for what, (hours, bounds, amplitude) in cases.items():
        t = rng.uniform(0, hours, ROWS)
        y = amplitude * np.cos(2 * np.pi * t / 23.7) + rng.normal(size=ROWS)
        model = partial(cr.cosinor, "y ~ circ(t, period=24)", pd.DataFrame({"t": t, "y": y}))
        search, fit = best_times(
            lambda model=model, bounds=bounds: cr.select_period(model(), bounds).conf_int(),
            lambda model=model: model().fit(),
        )
        yield Target(
            f"select_period with its interval, {what} / one cosinor fit",
            search / fit,
            at_most=100,
            detail=f"{ROWS:,} uneven times; {search:.2f} s and {1000 * fit:.0f} ms",
        )


def response_targets(rng: np.random.Generator) -> Iterator[Target]:
    data = pd.DataFrame({"hour": np.arange(48.0), "y": rng.normal(size=48)})
    for what, missing in (("complete", 0), ("with 5% of the cells missing", 0.05)):
        responses = pd.DataFrame(rng.normal(size=(48, RESPONSES))).add_prefix("gene")
        responses = responses.mask(rng.random(responses.shape) < missing)
        together, fit = best_times(
            partial(cr.rhythms, "~ circ(hour, 'hours')", data, responses),
            lambda: cr.cosinor("y ~ circ(hour, 'hours')", data).fit(),
            repeats=7,
        )
        yield Target(
            f"rhythms of {RESPONSES:,} responses, {what} / one cosinor fit",
            together / fit,
            at_most=100,
            detail=f"48 rows; {1000 * together:.0f} ms and {1000 * fit:.1f} ms",
        )


def limma_targets(rng: np.random.Generator) -> Iterator[Target]:
    """Both sides go from a matrix in memory to a table with adjusted p-values."""
    if not r_has("limma"):
        yield Target("rhythms against limma", None, detail="R has no limma")
        return
    data = pd.DataFrame({"hour": np.arange(48) % 24 * 2.0, "g": np.repeat(["a", "b"], 24)})
    spreads = np.sqrt(4 / rng.chisquare(4, RESPONSES))
    genes = pd.DataFrame(rng.normal(size=(48, RESPONSES)) * spreads).add_prefix("gene")
    code = """
        y <- t(as.matrix(d)); x <- (0:47) * pi / 6; g <- factor(rep(1:2, each=24))
        tested <- function(f, k) topTable(f, k, number=Inf, sort.by="none")
        each <- function() lapply(1:2, function(k) tested(
            eBayes(lmFit(y[, g == k], cbind(1, cos(x), sin(x))[g == k, ])), 2:3))
        both <- function() tested(eBayes(lmFit(y, model.matrix(~ g * (cos(x) + sin(x))))), 5:6)
        best <- function(f) min(replicate(7, system.time(f())[[3]]))
        cat(best(each), best(both), each()[[2]]$P.Value, both()$P.Value)
    """
    printed = run_r("limma", genes.rename_axis(columns=None), code)
    within, between = printed[2:].reshape(2, -1)
    arguments = ("~ circ(hour, 'hours') * g", data, genes)
    calls = [partial(f, *arguments, moderated=True) for f in (cr.rhythms, cr.compare_rhythms)]
    np.testing.assert_allclose(calls[0]().pvalue[1::2], within, rtol=1e-5)
    # limma pools the two groups' variances, so that test agrees only closely.
    assert np.corrcoef(np.log(calls[1]().pvalue), np.log(between))[0, 1] > 0.99
    for call, own, theirs in zip(calls, best_times(*calls, repeats=7), printed, strict=False):
        yield Target(
            f"{call.func.__name__}, moderated, {RESPONSES:,} genes in two groups / limma",
            own / theirs,
            at_most=1,
            detail=f"48 samples; {1000 * own:.0f} ms and {1000 * theirs:.0f} ms",
        )


def targets() -> Iterator[Target]:
    yield from response_targets(np.random.default_rng(0))
    yield from limma_targets(np.random.default_rng(0))
    yield from period_targets(np.random.default_rng(0))
