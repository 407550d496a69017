"""Time series with no effect: HAC, its cautions, and those of the tests that have no remedy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import CASES, sample
from tests.studies import ANGLE, HOURS, cautions, rate, red_noise

WAVE = "np.cos(np.pi * t / 12) + np.sin(np.pi * t / 12)"


def hourly(rng, phi, hours, stations=1):
    """Stations that share half of their variance."""
    y = red_noise(rng, phi, stations, hours) + red_noise(rng, phi, hours) * (stations > 1)
    station, t = np.divmod(np.arange(y.size), hours)
    return pd.DataFrame({"g": np.array(list("abcdef"))[station], "t": t, "y": y.ravel()})


def test_the_mean_has_the_cosine_estimator_and_students_t():
    data = hourly(np.random.default_rng(0), 0.6, 300)
    res = cr.cosinor("y ~ 1", data).fit("HAC")
    count = res.__fit__.series_sandwich.cosines
    waves = np.cos(np.pi * np.outer(np.arange(1, count + 1), data.t + 0.5) / 300) * np.sqrt(2 / 300)
    assert res.bse.iloc[0] ** 2 == pytest.approx(np.mean((waves @ data.y) ** 2) / 300)
    assert cr.WaldTest(res, {"Intercept": 0}).df_denom == pytest.approx(count)
    assert f"HAC ({count} cosines)" in str(res.summary())
    # Sun's rule for a first-order autoregression.
    assert count == pytest.approx(0.256 * 300 * 0.4 / np.sqrt(np.pi**2 * 0.6 / 3), rel=0.35)


@pytest.mark.parametrize("maxlags", [None, 9])
def test_the_bias_and_the_degrees_of_freedom_are_those_of_the_quadratic_form(maxlags):
    data = hourly(np.random.default_rng(0), 0.4, 60).assign(g=lambda rows: rows.t > 40)
    model = cr.cosinor("y ~ g + t", data)
    sandwich = model.fit("HAC", {"maxlags": maxlags}).__fit__.series_sandwich
    x, t = np.column_stack([np.ones(60), data.g, data.t]), data.t.to_numpy()
    waves = np.cos(np.pi * np.outer(t + 0.5, np.arange(1, sandwich.cosines + 1)) / 60)
    window = 2 * waves @ waves.T / sandwich.cosines
    if maxlags:
        window = np.maximum(1 - np.abs(t - t[:, None]) / (maxlags + 1), 0)
    room, effects = np.eye(60) - x @ np.linalg.pinv(x), np.linalg.pinv(x)
    forms = [room @ (window * np.outer(own, own)) @ room for own in effects]
    df = [np.trace(form) ** 2 / np.sum(form**2) for form in forms]
    assert_allclose(sandwich.df(np.eye(3)[:, None]), df, rtol=1e-6)


def test_the_estimate_is_unbiased_for_a_trend_and_a_short_group():
    def variances(rng):
        data = hourly(rng, 0, 60).assign(g=lambda rows: rows.t > 45)
        return cr.cosinor("y ~ g + t", data).fit("HAC").bse ** 2

    x = np.column_stack([np.ones(60), np.arange(60) > 45, np.arange(60)])
    assert_allclose(rate(variances, 200), np.diag(np.linalg.inv(x.T @ x)), rtol=0.12)


def test_given_lags_keep_statsmodels_errors_and_get_kiefer_and_vogelsangs_reference():
    data = hourly(np.random.default_rng(0), 0.5, 240, stations=3)
    options = {"time": data.t.to_numpy(), "maxlags": 59, "use_correction": False}
    theirs = smf.ols(f"y ~ {WAVE}", data).fit(cov_type="hac-groupsum", cov_kwds=options)
    shuffled = data.sample(frac=1, random_state=0)
    res = cr.cosinor(f"y ~ {HOURS}", shuffled).fit("HAC", {"time": "t", "maxlags": 59})
    assert_allclose(res.bse, theirs.bse)
    wald = theirs.wald_test(np.eye(3)[1:], scalar=True).statistic
    assert cr.WaldTest(res, {"cos(t)": 0, "sin(t)": 0}).statistic == pytest.approx(wald)
    # Their 97.5% point at b = 0.25.
    assert_allclose((res.conf_int()[1] - res.params) / res.bse, 2.72, rtol=0.07)


def test_the_earlier_default_has_a_name():
    model = cr.cosinor("y ~ 1", hourly(np.random.default_rng(0), 0.5, 500))
    named, given = (model.fit("HAC", {"maxlags": lags}) for lags in ("newey_west", 5))
    assert named.bse.equals(given.bse)


@pytest.mark.parametrize("name", [name for name in CASES if "kernel" not in name])
def test_every_model_takes_its_rows_in_any_order(name, tmp_path):
    case = CASES[name]
    data = sample().assign(when=pd.Timestamp("2020") + pd.to_timedelta(np.arange(90) * 2 // 3, "h"))
    first, second = (
        case.build(rows).fit("HAC", {"time": "when"}) for rows in (data, data.iloc[::-1])
    )
    first.save(tmp_path / "fit")
    assert (first.bse > 0).all()
    for other in (second, cr.load(tmp_path / "fit")):
        assert_allclose(other.bse, first.bse, rtol=5e-3)
    p = [cr.NoEffectTest(res, n_resamples=19, rng=0).pvalue for res in (first, second)]
    assert_allclose(*np.log(np.maximum(p, 1e-300)), rtol=0.02)


@pytest.mark.parametrize("remedy", ["ar", "HAC"])
def test_a_daily_rhythm_is_not_found_in_three_days_of_noise(remedy):
    def rejects(rng):
        model = cr.cosinor(f"y ~ {HOURS}" + " + ar()" * (remedy == "ar"), hourly(rng, 0.8, 72))
        return cr.NoEffectTest(model.fit("HAC" if remedy == "HAC" else None)).pvalue < 0.05

    assert rate(rejects, 150) <= 0.1
    plain = cr.cosinor(f"y ~ {HOURS}", hourly(np.random.default_rng(0), 0.8, 72)).fit()
    assert "add + ar() to the formula, or use .fit(cov_type='HAC')" in cautions(
        cr.NoEffectTest(plain)
    )


@pytest.mark.parametrize(("hours", "phi"), [(240, 0.9), (720, 0.95)])
def test_a_mean_direction_is_covered(hours, phi):
    def rejects(rng):
        res = cr.glm(f"{ANGLE} ~ 1", {"y": 0.5 * red_noise(rng, phi, hours)}).fit("HAC")
        return res.pvalues.iloc[0] < 0.05

    assert rate(rejects, 100) <= 0.11


def test_the_reference_allows_for_many_lags():
    def rejects(rng):
        res = cr.cosinor(f"y ~ {HOURS}", hourly(rng, 0.5, 240)).fit("HAC", {"maxlags": 60})
        return cr.NoEffectTest(res).pvalue < 0.05

    assert 0.01 <= rate(rejects, 200) <= 0.085


def test_airports_that_share_their_weather():
    wind = cr.datasets.load("airports")
    model = cr.trig("circ(direction, 'compass') ~ circ(hour, 'hours') * airport", wind)
    assert "cov_kwds={'time': 'time'}" in cautions(model.fit("HAC", {"maxlags": 72}))
    res = model.fit("HAC", {"time": "time"})
    clustered = model.fit("CR2", {"groups": wind.time.dt.day_of_year // 14})
    assert not cautions(res)
    for table in (cr.means, cr.pairwise):
        ours, theirs = (table(fit, at={"hour": 15}).std_err for fit in (res, clustered))
        assert_allclose(ours, theirs, rtol=0.25)


def test_too_few_lags_and_too_short_a_record_are_noted():
    model = cr.cosinor("y ~ 1", hourly(np.random.default_rng(0), 0.9, 2000))
    assert "beyond maxlags=4" in cautions(model.fit("HAC", {"maxlags": 4}).to_frame())
    assert not cautions(model.fit("HAC", {"maxlags": 150})) + cautions(model.fit("HAC"))
    short = cr.cosinor(f"y ~ {HOURS}", hourly(np.random.default_rng(0), 0.98, 60)).fit("HAC")
    assert "too short for its correlation" in cautions(cr.NoEffectTest(short))


def test_a_test_of_many_constraints_takes_more_cosines():
    data = hourly(np.random.default_rng(0), 0.9, 150, stations=6)
    res = cr.cosinor(f"y ~ {HOURS} * g", data).fit("HAC", {"time": "t"})
    test = cr.EqualityTest(res)
    assert res.__fit__.series_sandwich.cosines < test.df == 15
    assert test.pvalue > 0.01
    assert "too short for its correlation" in cautions(test)


def test_a_mixed_fit_of_series_is_advised_a_remedy_that_works():
    def trial(rng):
        data = hourly(rng, 0.8, 72, 6).assign(y=red_noise(rng, 0.8, 6, 72).ravel())
        formula = f"y ~ {HOURS} + (1 | g)"
        said = cautions(cr.NoEffectTest(cr.cosinor(formula, data).fit()))
        test = cr.NoEffectTest(cr.cosinor(f"{formula} + ar(by=g)", data).fit())
        return "add + ar(by=g) to the formula" in said, test.pvalue < 0.05

    advised, rejected = rate(trial, 30)
    assert advised == 1
    assert rejected <= 0.15


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (lambda t: t.where(t != 3), "missing for fitted rows"),
        (lambda t: t % 2, "only 2 distinct times"),
        (lambda t: t.map("{:02}:00".format), "which reading came first"),
    ],
)
def test_bad_times_are_refused(time, message):
    data = hourly(np.random.default_rng(0), 0, 24)
    with pytest.raises(cr.CircRegError, match=message):
        cr.cosinor("y ~ 1", data.assign(when=time(data.t))).fit("HAC", {"time": "when"})


def test_appended_rows_bring_their_times():
    data, formula = hourly(np.random.default_rng(0), 0.5, 100, 2), f"{ANGLE} ~ {HOURS}"
    first, whole = (cr.trig(formula, d).fit("HAC", {"time": "t"}) for d in (data[:120], data))
    assert_allclose(first.append(data[120:]).bse, whole.bse)


TESTS = {
    "uniformity": lambda d: cr.UniformityTest(d.y, "radians"),
    "homogeneity": lambda d: cr.HomogeneityTest(d.y, "radians", by=d.g),
    "corr": lambda d: cr.corr(d.y, d.x, "fisher_lee", units="radians"),
    "kernel": lambda d: cr.NoEffectTest(cr.kernel(f"{ANGLE} ~ z", d).fit(), n_resamples=19, rng=0),
}


@pytest.mark.parametrize("name", TESTS)
def test_tests_with_no_remedy_note_a_series_but_not_a_sorted_table(name):
    rng = np.random.default_rng(0)
    data = hourly(rng, 0.9, 100, 2).assign(x=red_noise(rng, 0.9, 200), z=rng.normal(size=200))

    def is_noted(rows):
        return any("eighbouring rows are correlated" in note for note in TESTS[name](rows).notes)

    assert is_noted(data)
    assert not is_noted(data.sample(frac=1, random_state=0))
    assert not is_noted(data.sort_values("y"))
    assert not is_noted(data.sort_values(["g", "y"], ascending=False))
