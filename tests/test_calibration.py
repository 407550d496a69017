"""The calibration study's harness: its data, its arithmetic and its resuming."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import circreg as cr
from benchmarks.calibration import __main__ as command
from benchmarks.calibration import batches, rates, report, samples
from benchmarks.calibration.answers import Answer, Fit, Table, covered
from benchmarks.calibration.designs import draw_design
from benchmarks.calibration.harness import Scenario, Trial, run_trials
from benchmarks.calibration.scenarios import all_scenarios
from benchmarks.calibration.scenarios.mean_vectors import resultant

PLAIN = {"clusters": 0, "weight_spread": 0, "noise_ratio": 1, "rounding": 0}


@pytest.mark.parametrize("scenario", all_scenarios().values(), ids=lambda scenario: scenario.name)
def test_each_scenario_runs_and_gets_answers(scenario):
    fixed = {"rows": 60, "clusters": 0, "spread": "even", "signal": 0.8, "groups": 2}
    trial = Trial(replace(scenario, fixed=fixed | dict(scenario.fixed), resamples=19), "test", 0)
    scenario.run(trial)
    values = (
        pd.DataFrame(trial.records)
        .query("kind in ['level', 'coverage', 'silent', 'cautioned', 'power gap']")
        .value
    )
    assert values.between(0, 1).mean() > 0.5


def test_designs_stay_in_their_space_and_reach_every_stratum():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(300):
        design = draw_design(rng)
        sample = samples.draw_sample(design, rng)
        seen |= design.strata().items()
        assert 20 <= design.rows == len(sample.x) == len(sample.group) <= 500
        assert len(set(sample.group)) == design.groups
        assert np.bincount(sample.group).min() >= 4
        if design.clusters:
            assert 5 <= len(set(sample.cluster)) == design.clusters <= 50
            pairs = set(zip(sample.cluster, sample.group, strict=True))
            assert len(pairs) == design.clusters or not design.groups_between
    assert len(seen) == 30


def test_von_mises_quantiles_are_scipys():
    levels, kappa = np.array([0.001, 0.2, 0.6, 0.99]), np.array([0.3, 2, 25, 400])
    found = samples.von_mises_quantiles(levels, kappa)
    assert stats.vonmises.cdf(found, kappa) == pytest.approx(levels, abs=3e-4)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("vonmises", cr.distributions.VonMises),
        ("wrapped_cauchy", cr.distributions.WrappedCauchy),
        ("wrapped_normal", cr.distributions.WrappedNormal),
    ],
)
def test_clusters_correlate_errors_and_leave_their_law(family, law):
    rng = np.random.default_rng(1)
    fixed = {"rows": 20_000, "clusters": 10_000, "cluster_spread": 0, "correlation": 0.5}
    design = draw_design(rng, **PLAIN | fixed, signal=0.4)
    errors = samples.draw_sample(design, rng).errors(family)
    stated = law(0, **samples.concentration(family, design.noise), units="radians")
    assert np.cos(errors).mean() == pytest.approx(stated.resultant, abs=0.01)
    assert stats.spearmanr(errors[::2], errors[1::2])[0] > 0.2


def test_the_true_mean_vector_allows_for_weights_groups_and_rounding():
    rng = np.random.default_rng(2)
    fixed = {"weight_spread": 1, "noise_ratio": 2, "rounding": 22.5, "signal": 0.7}
    sample = samples.draw_sample(draw_design(rng, rows=30_000, clusters=0, **fixed), rng)
    errors = sample.recorded(sample.x + sample.errors("vonmises")) - sample.x
    found = np.average(np.cos(errors), weights=sample.weights)
    assert found == pytest.approx(resultant(sample), abs=0.002)


def test_arcs_may_cross_zero_and_missing_intervals_are_refusals():
    assert covered([10, 180, 180], [350, 350, 0], [20, 20, 360], period=360) == 2 / 3
    assert covered([1, 1], [0, np.nan], [2, np.nan]) == 1
    assert np.isnan(covered(1, np.nan, np.nan))


@pytest.mark.parametrize(("severity", "flagged"), [(0, False), (1, True), (2, True)])
def test_only_cautions_and_warnings_flag_a_result(severity, flagged):
    note = type("Note", (str,), {"severity": severity})("Take care.")
    trial = Trial(Scenario("any", print, 1), "test", 0)

    def warns():
        warnings.warn(note, cr.CircRegWarning, stacklevel=1)
        return SimpleNamespace(pvalue=0.5, notes=[])

    assert trial.test(lambda: SimpleNamespace(pvalue=0.5, notes=[note])) == Answer(0.5, flagged)
    assert trial.test(warns) == Answer(0.5, flagged)
    assert not trial.test(lambda res: res, Fit(warns)).flagged
    frame = pd.DataFrame({"pvalue": [0.1, 0.2]}, index=["g", "x"])
    assert Fit(warns).read(lambda res: frame).pvalue("x") == Answer(0.2, flagged)
    frame.attrs["notes"] = {"g": [note]}
    assert [Table(frame, False).pvalue(row).flagged for row in "gx"] == [flagged, False]


def test_a_refused_fit_refuses_all_that_rests_on_it():
    trial = Trial(Scenario("any", print, 1, PLAIN), "test", 0)
    fit = trial.fit(cr.trig, "circ(absent) ~ x", trial.sample().frame(0.0))
    answers = trial.test(cr.NoEffectTest, fit), fit.table.pvalue("x"), fit.table.covers(0, "x")
    assert np.isnan([answer.value for answer in answers]).all()


def overall(record, answers, rows):
    """The cell of all designs of this size, when the data sets give these answers in turn."""
    given = iter(answers)
    scenario = Scenario("any", lambda trial: record(trial, next(given)), 1, PLAIN | {"rows": rows})
    cells = rates.summarise(run_trials(scenario, "test", range(len(answers))))
    return cells.query("factor == 'all' and check == 'it' and low.notna()").squeeze()


def level(trial, answer):
    trial.level("it", answer)


def test_flags_excuse_small_samples_only():
    answers = [Answer(0.01, True)] * 20 + [Answer(0.05)] * 4 + [Answer(0.06)] * 76 + [Answer()] * 25
    large, small = (overall(level, answers, rows) for rows in (100, 99))
    assert (large.rate, large.datasets, large.verdict) == (24, 100, "miss")
    assert (small.rate, small.datasets, small.verdict) == (5, 80, "within")
    assert (small.flagged, small.refused, small.rate_all) == (20, 20, 24)
    assert large.se == pytest.approx(100 * np.sqrt(0.24 * 0.76 / 100), abs=0.01)


@pytest.mark.parametrize("rejected", [0, 1, 24, 25])
def test_a_miss_is_an_exact_interval_outside_the_band(rejected):
    cell = overall(level, [Answer(0.0)] * rejected + [Answer(1.0)] * (200 - rejected), 100)
    low, high = stats.binomtest(rejected, 200).proportion_ci(0.99)
    assert cell.verdict == ("miss" if low > 0.07 or high < 0.03 else "within error")


def test_a_band_is_judged_by_the_spread_between_data_sets_and_by_its_own_limits():
    def band(trial, answer):
        trial.coverage("it", answer, band=(0.93, 0.985))

    shares = [1.0] * 80 + [0.9] * 20
    cell = overall(band, [Answer(share) for share in shares], 100)
    assert (cell.rate, cell.verdict) == (98, "within")
    assert cell.se == pytest.approx(100 * stats.sem(shares, ddof=0), abs=0.01)


@pytest.mark.parametrize(("lost", "verdict"), [(5, "within"), (15, "within error"), (40, "miss")])
def test_the_power_gap_is_paired_and_charges_refusals(lost, verdict):
    def power(trial, answer):
        trial.power("it", answer, Answer(0.0))

    cell = overall(power, [Answer()] + [Answer(1.0)] * (lost - 1) + [Answer(0)] * (100 - lost), 50)
    assert (cell.rate, cell.verdict) == (lost, verdict)


def test_a_run_resumes_and_fills_the_page(tmp_path, monkeypatch, capsys):
    calls = []

    def run(trial):
        calls.append(trial.scenario.name)
        trial.level("it", Answer(trial.rng.random() / 20))

    known = {name: Scenario(name, run, 200, PLAIN | {"rows": 100}) for name in "ab"}
    monkeypatch.setattr(command, "all_scenarios", lambda: known)
    output, page = tmp_path / "results.csv", tmp_path / "page.md"

    def study(options, cache="first"):
        calls.clear()
        command.main([*options.split(), "--cache", str(tmp_path / cache), "--output", str(output)])
        return "".join(calls), output.read_text()

    assert study("--scale 0.02")[0] == "aabbaabb"
    resumed = study("--scale 0.03")
    assert resumed[0] == "aabb"
    assert study("--minutes 0") == ("", resumed[1])
    assert study("--scale 0.03 --discard b") == ("bbbbbb", resumed[1])
    assert study("--scale 0.03", "second")[1] == resumed[1]
    assert study("--scale 0.03 --seed 07")[1].replace(",07,", ",development,") != resumed[1]

    page.write_text(f"Before\n{report.START}old{report.END}\nAfter")
    report.main(["--results", str(output), "--page", str(page)])
    filled = page.read_text()
    assert "| a | 6 | 100.0 ± 0.0 |" in filled
    assert "`07`" in filled
    assert filled.endswith("After")
    assert "old" not in filled
    assert "b: level of it, large samples, overall: 100.0" in capsys.readouterr().out


def test_an_unexpected_error_is_reported_and_does_not_stop_the_run(tmp_path):
    scenario, store = Scenario("any", lambda trial: 1 / 0, 200), batches.Store(tmp_path, "test")
    store.run(batches.plan([scenario], 0.01))
    crashes = report.crashes(rates.summarise(store.load([scenario])))
    assert ["ZeroDivisionError" in crash for crash in crashes] == [True, True]
