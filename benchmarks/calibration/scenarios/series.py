"""ar() and HAC on hourly records of one station or several, judged where they give no caution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import circreg as cr
from benchmarks.calibration.answers import Answer, Fit, cautions, covered, watch
from benchmarks.calibration.checks import ANGLE, NONCENTRALITY
from benchmarks.calibration.harness import (
    ALPHA,
    POWER_GAP,
    SMALL_COVERAGE,
    SMALL_LEVEL,
    Scenario,
    Trial,
)
from benchmarks.calibration.samples import TURN
from benchmarks.calibration.scenarios.wrong_models import between

DAILY, HAC = "circ(t, 'hours')", ("HAC", {"time": "t"})


def autoregression(rng: np.random.Generator, partials: list[float], shape: Any) -> np.ndarray:
    """Series of unit variance along the last axis, with one or two partial autocorrelations."""
    first, second = [*partials, 0.0][:2]
    innovations = rng.normal(size=(*shape[:-1], shape[-1] + 1000))
    series = lfilter([1], [1, -first * (1 - second), -second], innovations)[..., 1000:]
    return series * np.sqrt((1 - first**2) * (1 - second**2))


@dataclass(frozen=True)
class Record:
    """The rows ``t`` and ``g``, with errors ``e`` and a covariate ``z`` that is a series too."""

    data: pd.DataFrame
    order: int
    stations: int


def draw_record(
    trial: Trial, fewest: int = 48, *, shared: bool = True, stations: int = 0, most: float = 0.95
) -> Record:
    """48 to 5,000 rows, of which up to 30% are then lost, singly or in one stretch."""
    rng = trial.rng
    stations = stations or (1 if trial.sometimes(0.5) else int(rng.integers(2, 5)))
    length = round(between(rng, max(fewest / stations, 48), 5000 / stations))
    # A third of the first correlations lie above 0.8.
    partials = [most * rng.uniform() ** 0.45]
    partials += [rng.uniform(-0.6, 0.45)] * (most > 0 and trial.sometimes(0.4))
    common, z, *own = autoregression(rng, partials, (stations + 2, length))
    share = rng.uniform(0, 0.8) * (shared and stations > 1)
    station, t = np.divmod(np.arange(stations * length), length)
    errors = np.sqrt(share) * common + np.sqrt(1 - share) * np.array(own)
    data = pd.DataFrame({"t": t, "g": np.array(list("abcdefghijkl"))[station], "e": errors.ravel()})
    data["z"] = z[t] + rng.normal(0, 0.5, len(t))
    gaps = rng.choice(["none", "scattered", "one stretch"], p=[0.4, 0.3, 0.3])
    lost = rng.uniform(0.05, 0.3) * (gaps != "none") * (length >= 70)
    place = (
        rng.random(len(t))
        if gaps == "scattered"
        else (t / length - rng.random(stations)[station]) % 1
    )
    data = data[place >= lost]
    trial.strata = {
        "times": "under 200" if length < 200 else "200 or more",
        "correlation": "under 0.8" if partials[0] < 0.8 else "0.8 to 0.95",
        "order": str(len(partials)),
        "gaps": str(gaps) if lost else "none",
        "stations": "one" if stations == 1 else "several",
    }
    return Record(data.iloc[rng.permutation(len(data))], len(partials), stations)


def level(trial: Trial, check: str, answer: Answer) -> None:
    rejects = np.nan if np.isnan(answer.value) else float(answer.value <= ALPHA)
    trial.record("level", check, rejects, answer.flagged, True, SMALL_LEVEL, SMALL_LEVEL)


def coverage(trial: Trial, check: str, answer: Answer) -> None:
    held = True, SMALL_COVERAGE, SMALL_COVERAGE
    trial.record("coverage", check, answer.value, answer.flagged, *held)


def judge(
    trial: Trial, record: Record, fit: Callable[[str], Fit], mean: float, period: Any = None
) -> None:
    """The test of a rhythm, of the stations and of a trend or covariate; and the mean's band."""
    daily, new = fit(DAILY), {"t": [15], "g": ["a"], "z": [0.0]}
    level(trial, "rhythm", trial.test(cr.NoEffectTest, daily))
    band = daily.read(lambda res: res.get_prediction(new, random_effects=False).summary_frame())
    coverage(trial, "mean", band.covers(mean, prefix="mean_", period=period))
    if record.stations > 1:
        level(trial, "stations", trial.test(cr.EqualityTest, fit(f"{DAILY} * g"), "g"))
    else:
        name, term = ("trend", "I(t / 1000)") if trial.sometimes(0.5) else ("covariate", "z")
        level(trial, name, trial.test(cr.NoEffectTest, fit(term)))


def with_ar(trial: Trial) -> None:
    """The true order. The stations are independent, as ar() takes them to be."""
    record = draw_record(trial, shared=False)
    term, data = f"ar(t, by=g, order={record.order})", record.data.assign(y=record.data.e)
    judge(trial, record, lambda x: Fit(lambda: cr.cosinor(f"y ~ {x} + {term}", data).fit()), 0.0)


def with_wrong_ar(trial: Trial) -> None:
    """The first order always, on stations that share their weather; and HAC where it is advised."""
    record = draw_record(trial)
    data = record.data.assign(y=record.data.e)

    def advised(terms: str) -> Any:
        model = cr.cosinor(f"y ~ {terms} + ar(t, by=g)", data)
        notes = (res := model.fit()).to_frame().attrs["notes"]
        return model.fit("HAC") if any("cov_type='HAC'" in note for note in notes) else res

    judge(trial, record, lambda terms: Fit(partial(advised, terms)), 0.0)


def with_hac(kind: str, trial: Trial) -> None:
    """Counts and directions have noise of their own, beside the series that moves their mean."""
    record, rng = draw_record(trial), trial.rng
    e, model, left, mean, period = record.data.e, cr.cosinor, "y", 0.0, None
    y = e
    if kind == "counts":
        mean, spread = between(rng, 1, 30), rng.uniform(0.2, 0.7)
        y = rng.poisson(mean * np.exp(spread * e - spread**2 / 2))
        model = partial(cr.cosinor, family="poisson")
    elif kind != "numbers":
        mean, period, left = 1.0, TURN, ANGLE
        y = rng.vonmises(mean + rng.uniform(0.2, 0.8) * e, between(rng, 3, 100))
        model = getattr(cr, kind)
    data = record.data.assign(y=y)
    judge(
        trial, record, lambda x: Fit(lambda: model(f"{left} ~ {x}", data).fit(*HAC)), mean, period
    )


def curves(trial: Trial) -> None:
    """The models of one angle on another, about y = x, where x is a series too."""
    record, rng = draw_record(trial, stations=1), trial.rng
    x = 1.5 * record.data.z
    y = rng.vonmises(x + rng.uniform(0.2, 0.6) * record.data.e, between(rng, 5, 100))
    name = rng.choice(["mobius", "decentred", "consensus"])
    options = {"family": "vonmises"} if name == "mobius" else {}
    data, formula = record.data.assign(x=x, y=y), f"{ANGLE} ~ circ(x, 'radians')"
    fit = Fit(lambda: getattr(cr, name)(formula, data, **options).fit(*HAC))
    band = fit.read(lambda res: res.get_prediction({"x": [0.5]}).summary_frame())
    coverage(trial, f"mean, {name}", band.covers(0.5, prefix="mean_", period=TURN))


def subjects(remedy: str, trial: Trial) -> None:
    """Six to twelve subjects in two groups, each with a level and a series of its own."""
    rng = trial.rng
    record = draw_record(trial, shared=False, stations=int(rng.integers(6, 13)))
    codes = pd.factorize(record.data.g, sort=True)[0]
    own = rng.normal(0, rng.uniform(0, 1), record.stations)[codes]
    data = record.data.assign(id=codes, g=np.where(codes % 2, "b", "a"), y=own + record.data.e)
    term = f" + ar(t, by=id, order={record.order})" * (remedy == "ar")
    how = () if term else HAC
    fit = lambda x: Fit(lambda: cr.cosinor(f"y ~ {x} + (1 | id){term}", data).fit(*how))  # noqa: E731
    judge(trial, record, fit, 0.0)


def smooths(remedy: str, trial: Trial) -> None:
    """A smooth of the hour where there is no rhythm, and its band where there is one."""
    record = draw_record(trial, shared=remedy != "ar")
    term = f" + ar(t, by=g, order={record.order})" * (remedy == "ar")
    formula, how = f"y ~ s({DAILY}){term}", () if term else HAC
    flat = Fit(lambda: cr.cosinor(formula, record.data.assign(y=record.data.e)).fit(*how))
    level(trial, "smooth", trial.test(cr.NoEffectTest, flat))
    hours = np.arange(0, 24, 3.0)
    curve = lambda t: np.exp(np.cos(TURN * t / 24))  # noqa: E731
    data = record.data.assign(y=record.data.e + curve(record.data.t))
    fit = Fit(lambda: cr.cosinor(formula, data).fit(*how))
    band = fit.read(lambda res: res.get_prediction({"t": hours}).summary_frame())
    coverage(trial, "band", band.covers(curve(hours), prefix="mean_"))


def power(trial: Trial) -> None:
    """Independent errors on 200 rows or more: what each remedy loses beside the classical test."""
    record, rng = draw_record(trial, 290, shared=False, most=0.0), trial.rng
    wave = np.cos(TURN * record.data.t / 24 + rng.uniform(0, TURN))
    y = record.data.e + wave * np.sqrt(NONCENTRALITY / (wave @ wave))
    data = record.data.assign(y=y, k=rng.poisson(20 * np.exp((y - record.data.e) / 20**0.5)))
    cases = {
        "numbers, ar()": (cr.cosinor, f"y ~ {DAILY}", " + ar(t, by=g)", ()),
        "numbers, HAC": (cr.cosinor, f"y ~ {DAILY}", "", HAC),
        "counts, HAC": (partial(cr.cosinor, family="poisson"), f"k ~ {DAILY}", "", HAC),
        "directions, HAC": (cr.trig, f"circ(y / 3, 'radians') ~ {DAILY}", "", HAC),
    }
    for check, (model, formula, term, how) in cases.items():
        classical = cr.NoEffectTest(model(formula, data).fit()).pvalue
        own = cr.NoEffectTest(model(formula + term, data).fit(*how)).pvalue
        gap = float(classical <= ALPHA) - float(own <= ALPHA)
        trial.record("power gap", check, gap, False, True, POWER_GAP, POWER_GAP)


def periods(trial: Trial) -> None:
    """A search from 8 to 40 hours in red noise, first without a rhythm and then with one."""
    record = draw_record(trial, shared=False)
    name = trial.rng.choice(["default", "ar()", "HAC"], p=[0.5, 0.2, 0.3])
    formula = "y ~ circ(t, period=24)" + f" + ar(t, by=g, order={record.order})" * (name == "ar()")
    period = trial.rng.uniform(10, 30)

    def search(y: Any) -> Any:
        model = cr.cosinor(formula, record.data.assign(y=y))
        return watch(lambda: cr.select_period(model.fit(*HAC * (name == "HAC")), (8, 40)))[0]

    # No caution excuses a period that is not there.
    found = search(record.data.e)
    level(trial, f"no rhythm, {name}", Answer(found.pvalue) if found else Answer())
    found = search(record.data.e + 1.5 * np.cos(TURN * record.data.t / period))
    if found:
        trial.record("power", f"an amplitude of 1.5, {name}", float(found.pvalue <= ALPHA), False)
        inside = Answer(covered(period, *found.conf_int()), cautions(found.notes))
        coverage(trial, f"period, {name}", inside)


SCENARIOS = [
    Scenario(f"series-{name}", run, datasets, has_strata=False)
    for name, run, datasets in [
        ("ar", with_ar, 800),
        ("ar-wrong", with_wrong_ar, 600),
        ("ar-mixed", partial(subjects, "ar"), 400),
        ("ar-smooth", partial(smooths, "ar"), 300),
        ("hac-numbers", partial(with_hac, "numbers"), 1500),
        ("hac-counts", partial(with_hac, "counts"), 1000),
        ("hac-trig", partial(with_hac, "trig"), 1000),
        ("hac-projected_normal", partial(with_hac, "projected_normal"), 400),
        ("hac-glm", partial(with_hac, "glm"), 300),
        ("hac-curves", curves, 400),
        ("hac-mixed", partial(subjects, "HAC"), 600),
        ("hac-smooth", partial(smooths, "HAC"), 500),
        ("power", power, 600),
        ("select_period", periods, 400),
    ]
]
