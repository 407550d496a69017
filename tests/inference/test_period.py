"""select_period: published values, brute force, invariance and refusals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import circreg as cr
from tests.studies import rate, red_noise

TURN = 2 * np.pi


def series(seed=0, n=120, amplitude=1.0, period=23.3):
    rng = np.random.default_rng(seed)
    t, g = rng.uniform(0, 300, n), rng.choice(["a", "b"], n)
    wave = amplitude * np.cos(TURN * t / period - (g == "b"))
    columns = {"t": t, "g": g, "w": rng.uniform(0.5, 2, n), "subject": np.arange(n) % 12}
    return pd.DataFrame(columns).assign(
        y=wave + rng.normal(size=n),
        count=rng.poisson(np.exp(1 + 0.6 * wave)),
        angle=(1 + 0.7 * wave + rng.vonmises(0, 4, n)) % TURN,
    )


def search(data, bounds=(18, 30), formula="y ~ circ(t, period=24)", noise="red", **fit):
    model = cr.cosinor(formula, data)
    return cr.select_period(model.fit(**fit) if fit else model, bounds, noise=noise)


@pytest.fixture(scope="module")
def newark():
    wind = cr.datasets.load("airports").query("airport == 'EWR' and time.dt.month == 7")
    return wind.assign(t=24 * (wind.time.dt.day - 1) + wind.hour)


@pytest.mark.parametrize("start", [24, 22.09, 26.194])
def test_the_daily_period_of_newark_from_any_side_lobe(newark, start):
    """The period and its standard error are those of nonlinear least squares."""
    found = search(newark, (20, 28), f"temperature ~ circ(t, period={start})")
    row = found.summary().tables[""].loc["period"]
    assert (round(found.period, 5), round(row.std_err, 6)) == (23.97211, 0.022837)
    power = found.to_frame().set_index("period").power
    lobes = power[(power > power.shift(1)) & (power > power.shift(-1))].index.to_numpy()
    assert all(np.abs(lobes - lobe).min() < 0.03 for lobe in (22.090, 25.179, 26.194))
    assert any("correlated" in note for note in found.notes)


def test_the_interval_is_the_profile_of_the_sum_of_squares():
    data = series()
    found = search(data)

    def squares(period):
        return (cr.cosinor(f"y ~ circ(t, period={period})", data).fit().resid ** 2).sum()

    limit = squares(found.period) * (1 + stats.f.isf(0.1, 1, 116) / 116)
    assert [squares(end) for end in found.conf_int(0.1)] == pytest.approx([limit, limit])


@pytest.mark.parametrize("seed", range(4))
def test_the_best_of_many_close_aliases_is_found(seed):
    rng = np.random.default_rng(seed)
    t = np.concatenate([start + rng.uniform(0, 30, 12) for start in (0, 700, 2400)])
    y = np.cos(TURN * t / 25) + rng.normal(0, 0.8, 36)
    angles = TURN * np.outer(np.linspace(1 / 30, 1 / 18, 8000), t)
    bases = np.linalg.qr(np.stack([angles**0, np.cos(angles), np.sin(angles)], axis=2))[0]
    least = y @ y - ((y @ bases) ** 2).sum(axis=1).max()
    found = search({"t": t, "y": y})
    assert (found.results.resid**2).sum() <= least + 1e-9
    lower, upper = found.conf_int()
    assert lower < 25 < upper


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (cr.cosinor, "y ~ circ(t, period={}, order=2) * g + t", {"weights": "w"}),
        (cr.cosinor, "count ~ circ(t, period={}) * g", {"family": "poisson"}),
        (cr.cosinor, "count ~ circ(t, period={}) + offset(w)", {"family": "negative_binomial"}),
        (cr.cosinor, "y ~ circ(t, period={}) + offset(w)", {}),
        (cr.projected_normal, "circ(angle) ~ circ(t, period={}) + g", {}),
    ],
)
def test_the_period_maximises_the_likelihood(model, formula, options):
    data = series()
    found = cr.select_period(model(formula.format(20), data, **options), (18, 30))
    best = optimize.minimize_scalar(
        lambda period: -model(formula.format(period), data, **options).fit().llf, bounds=(22.6, 24)
    )
    assert found.period == pytest.approx(best.x, abs=1e-4)
    assert found.results.llf == pytest.approx(-best.fun)
    lower, upper = found.conf_int()
    assert 22.2 < lower < found.period < upper < 24


def test_a_mixed_model_is_searched_by_maximum_likelihood():
    data = series().assign(y=lambda d: d.y + 3 * np.sin(d.subject))
    formula = "y ~ circ(t, period={}) + (1 | subject)"
    found = search(data, formula=formula.format(20), noise="white")
    heights = [
        cr.cosinor(formula.format(found.period + step), data).fit(reml=False).llf
        for step in (-0.002, 0, 0.002)
    ]
    assert np.argmax(heights) == 1
    assert 22.3 < found.conf_int()[0] < 23.3 < found.conf_int()[1] < 24
    within = search(data, formula="y ~ circ(t, period=20) + C(subject)", noise="white")
    assert found.pvalue == pytest.approx(within.pvalue, rel=0.3)
    assert found.results.model.formula.endswith("(1 | subject)")


def test_origin_direction_units_order_and_reference_group_do_not_matter():
    data, formula = series(amplitude=0.7), "y ~ circ(t, period=24) * g"
    options = {"cov_type": "CR2", "cov_kwds": {"groups": "subject"}}
    found = search(data, (18, 30), formula, **options)
    moved = data.assign(t=60 * (1e4 - data.t), g=data.g.map({"a": "z", "b": "c"})).iloc[::-1]
    other = search(moved, (18 * 60, 30 * 60), formula, **options)
    assert other.period / 60 == pytest.approx(found.period)
    assert other.pvalue == pytest.approx(found.pvalue, rel=1e-4)
    assert np.divide(other.conf_int(), 60) == pytest.approx(found.conf_int())
    assert other.results.cov_type == "CR2"


def test_the_zero_of_a_circular_response_does_not_matter():
    data, formula = series(), "circ(angle) ~ circ(t, period=24)"
    one, other = (
        cr.select_period(cr.trig(formula, rows), (18, 30))
        for rows in (data, data.assign(angle=(2 - data.angle) % TURN))
    )
    assert (other.period, *other.conf_int()) == pytest.approx((one.period, *one.conf_int()))
    assert other.pvalue == pytest.approx(one.pvalue, rel=1e-4)


def test_the_pvalue_allows_for_the_search():
    data = series(seed=3, amplitude=0)
    found = search(data, (2, 30))
    known = cr.NoEffectTest(found.results).pvalue
    assert known < 0.02 < 0.1 < found.pvalue
    assert found.conf_int() == (2, 30)
    narrow = search(data, (found.period - 1e-7, found.period + 1e-7), noise="white")
    assert narrow.pvalue == pytest.approx(known, rel=1e-3)
    assert any("treats it as known" in note for note in found.results.summary().notes)


def test_correlated_noise_is_seldom_taken_for_a_rhythm_under_hac():
    noise = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(40, 240)))
    found = [search({"t": np.arange(240), "y": y}, (8, 40), cov_type="HAC") for y in noise]
    assert sum(each.pvalue <= 0.05 for each in found) <= 5


def test_the_fit_predicts_and_saves_at_the_chosen_period(tmp_path):
    data = series()
    data.loc[3, "t"] = data.loc[5, "y"] = np.nan
    found = search(data, formula="y ~ circ(t, 'hours')")
    found.results.save(tmp_path / "fit")
    ahead = cr.load(tmp_path / "fit").predict({"t": [5, 5 + 10 * found.period]})
    assert ahead[0] == pytest.approx(ahead[1])
    assert found.period == pytest.approx(search(data.dropna()).period)


def test_a_period_on_a_bound_is_warned_of():
    with pytest.warns(cr.CircRegWarning, match="bound of the search"):
        assert search(series(), (23.8, 30)).period == pytest.approx(23.8)


def test_term_chooses_among_several_cycles():
    data = series().assign(x=np.arange(120) % 6)
    model = cr.cosinor("y ~ circ(x, period=6) + circ(t, period=20)", data)
    assert cr.select_period(model, (18, 30), term="t").period == pytest.approx(23.3, abs=0.4)
    with pytest.raises(cr.CircRegError, match="term="):
        cr.select_period(model, (18, 30))


@pytest.mark.parametrize(
    ("formula", "bounds", "message"),
    [
        ("temperature ~ circ(t, 'hours')", (1.5, 28), "steps of 1, .* period of 2 or less"),
        ("temperature ~ circ(t, 'hours', order=3)", (5, 28), "6 or less with 3 harmonics"),
        ("temperature ~ circ(t, 'hours')", (20, 2000), "covers only"),
        ("temperature ~ circ(hour, 'hours')", (20, 28), "time since the start"),
        ("temperature ~ circ(time, 'day')", (20, 28), "plain numbers"),
        ("temperature ~ circ(t, 'hours')", (28, 20), "upper bound"),
        ("temperature ~ circ(t, 'hours')", (0, 20), "lower bound"),
        ("temperature ~ circ(t, 'hours')", 24, "two periods"),
        ("temperature ~ s(circ(t, 'hours'))", (20, 28), "outside any smooth"),
        ("temperature ~ t", (20, 28), "circular predictor"),
        ("I(0 * t + 1) ~ circ(t, 'hours')", (20, 28), "does not vary"),
    ],
)
def test_refusals(newark, formula, bounds, message):
    with pytest.raises(cr.CircRegError, match=message):
        search(newark, bounds, formula)


def test_the_plot_is_the_periodogram():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    found = search(series(), (2, 100))
    ax = found.plot()
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), found.to_frame())
    assert ax.lines[1].get_xdata()[0] == found.period
    pyplot.close(ax.figure)


def test_red_noise_has_no_period_and_a_real_one_is_found_in_it():
    def trial(rng):
        t, noise = np.arange(48), red_noise(rng, 0.4, 48)
        models = [
            cr.cosinor("y ~ circ(t, period=24)", {"t": t, "y": y})
            for y in (noise, noise + 2 * np.cos(t / 2.5))
        ]
        white = cr.select_period(models[0], (8, 40), noise="white")
        return [
            each.pvalue <= 0.05 for each in (white, *(cr.select_period(m, (8, 40)) for m in models))
        ]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best period")
        white, red, real = rate(trial, 50)
    assert red <= 0.14 < 0.3 < white
    assert real >= 0.9


def test_with_ar_a_short_period_is_found_beside_a_higher_peak_of_noise():
    t = np.arange(400)
    data = {
        "t": t,
        "y": red_noise(np.random.default_rng(0), 0.95, 400) + 0.25 * np.cos(TURN * t / 7),
    }
    plain, found = (
        search(data, (4, 150), f"y ~ circ(t, period=24){more}") for more in ("", " + ar(t)")
    )
    assert plain.period > 30
    assert plain.pvalue > 0.05
    assert found.pvalue < 1e-4
    assert found.conf_int()[0] < 7 < found.conf_int()[1] < 7.1


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HAC"])
def test_the_notes_of_a_short_series_agree(cov_type):
    for seed in range(8):
        rng, t = np.random.default_rng(seed), np.arange(30)
        y = red_noise(rng, 0.7, 30) + 3 * (seed % 2) * np.cos(t / 1.5)
        found = search({"t": t, "y": y}, (5, 25), cov_type=cov_type)
        assert not any("method=" in note for note in found.notes)
        assert sum("would reject" in note for note in found.notes) <= 1
        assert found.pvalue <= 0.05 or [note.severity.name for note in found.notes] == ["REMARK"]
