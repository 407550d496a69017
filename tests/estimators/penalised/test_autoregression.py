"""ar(), against nlme and against generalised least squares with a dense covariance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize
from statsmodels.tsa.arima_process import arma_acf

import circreg as cr
from tests.studies import HOURS, cautions, rate, red_noise


def records(seed=0, count=4, hours=40, phi=0.6, lost=0.2, level=1.0):
    """Some hourly series with gaps, a level and a rhythm, whose rows are in no order."""
    rng = np.random.default_rng(seed)
    subject, t = np.divmod(np.arange(count * hours), hours)
    own = rng.normal(0, level, count)[subject] + np.cos(np.pi * t / 12)
    data = pd.DataFrame(
        {"id": subject, "t": t, "y": own + red_noise(rng, phi, count, hours).ravel()}
    )
    data = data.assign(
        day=t // 10, g=np.where(subject % 2, "b", "a"), w=rng.uniform(0.5, 2, len(t))
    )
    data["y"] += rng.normal(0, level, data.day.max() + 1)[data.day]
    return data.sample(frac=1 - lost, random_state=seed)


@pytest.mark.parametrize(
    ("terms", "params", "bse", "llf", "sigma", "phi"),
    [
        (
            "ar(by=Mare)",
            [12.216398, -0.899605, -2.774712],
            [0.664644, 0.697538, 0.645048],
            -780.727255,
            4.616172,
            [0.753208],
        ),
        (
            "ar(by=Mare, order=2)",
            [12.110836, -0.838151, -2.825762],
            [0.763384],
            -774.997574,
            4.607767,
            [0.599180, 0.202865],
        ),
        (
            "(1 | Mare) + ar(by=Mare)",
            [12.189583, -0.880716, -2.947283],
            [0.945446, 0.514032, 0.502590],
            -775.223349,
            3.665450,
            [0.607442],
        ),
        (
            "(1 | Mare) + ar(Time, by=Mare)",
            [12.186231, -0.893561, -2.926340],
            [0.940497],
            -776.159532,
            3.663254,
            [2.39965e-5 ** (1 / 22)],
        ),
    ],
)
def test_the_ovary_fits_are_nlmes(validation, terms, params, bse, llf, sigma, phi):
    res = cr.cosinor(f"follicles ~ circ(Time, period=1) + {terms}", validation("ovary")).fit()
    assert_allclose([*res.params, *res.bse[: len(bse)]], [*params, *bse], rtol=1e-5)
    assert_allclose([res.scale**0.5, *res.autocorrelation.estimate], [sigma, *phi], rtol=1e-5)
    assert res.llf == pytest.approx(llf, abs=1e-5)
    if terms == "(1 | Mare) + ar(by=Mare)":
        assert res.variance_components().sd[0] == pytest.approx(2.807268, rel=1e-5)


def dense(data, phi, variances, scale, weights=1.0, step=1.0):
    """The rows' covariance, the estimates, their covariance and the restricted likelihood."""
    t = data.t.to_numpy()
    lags, same = np.abs(t - t[:, None]) / step, data.id.to_numpy() == data.id.to_numpy()[:, None]
    rho = phi[0] ** lags if len(phi) == 1 else arma_acf([1, *-phi], [1], 100)[lags.astype(int)]
    deviations = np.ones(len(t)) / np.sqrt(weights)
    v = scale * rho * same * np.outer(deviations, deviations)
    for factor, variance in variances.items():
        v = v + variance * (data[factor].to_numpy() == data[factor].to_numpy()[:, None])
    x = np.column_stack([t * 0 + 1, np.cos(np.pi * t / 12), np.sin(np.pi * t / 12)])
    solved = np.linalg.solve(v, np.column_stack([x, data.y]))
    cov = np.linalg.inv(x.T @ solved[:, :3])
    beta = cov @ x.T @ solved[:, 3]
    left = (data.y - x @ beta) @ (solved[:, 3] - solved[:, :3] @ beta)
    logdets = np.linalg.slogdet(v)[1] - np.linalg.slogdet(cov)[1]
    return v, x, beta, cov, -(left + logdets + (len(t) - 3) * np.log(2 * np.pi)) / 2


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("factors", [[], ["id"], ["day"], ["id", "day"]])
def test_the_fit_is_the_maximum_of_the_dense_likelihood(order, factors):
    data = records()
    random = "".join(f" + (1 | {factor})" for factor in factors)
    res = cr.cosinor(f"y ~ {HOURS}{random} + ar(t, by=id, order={order})", data, weights="w").fit()
    variances = [res.cov_re[factor].iloc[0, 0] for factor in factors]
    found = np.array([*res.autocorrelation.estimate, *variances, res.scale])

    def at(x):
        own = dict(zip(factors, x[order:-1], strict=True))
        return dense(data, x[:order], own, x[-1], data.w.to_numpy())

    _, _, beta, cov, llf = at(found)
    assert_allclose([*res.params, res.llf], [*beta, llf], rtol=1e-7)
    assert_allclose(res.cov_params(), cov, atol=1e-7)
    for step in 1e-3 * np.eye(len(found))[found > 1e-3]:
        assert max(at(found + step)[-1], at(found - step)[-1]) < llf
    assert res.summary().tables["Autocorrelation"].shape == (order, 3)


def test_uneven_times_and_the_profile_interval():
    data = records(lost=0.4, level=0)
    data["t"] = data.t + np.random.default_rng(1).uniform(-0.4, 0.4, len(data))
    res = cr.cosinor(f"y ~ {HOURS} + ar(t, by=id)", data).fit()
    step = data.sort_values("t").groupby("id").t.diff().median()
    assert f"a lag is {step:.4g} of t" in str(res.summary())

    def profile(phi):
        best = minimize(lambda s: -dense(data, [phi], {}, np.exp(s[0]), step=step)[-1], [0.0])
        return 2 * (res.llf + best.fun)

    assert_allclose(list(map(profile, res.autocorrelation.loc[1])), [0, 3.8415, 3.8415], atol=5e-3)


@pytest.mark.parametrize("factors", [[], ["id"]])
def test_sandwiches_and_leverages_are_those_of_the_whitened_rows(factors):
    data = records(count=8, hours=20).sort_values(["id", "t"])
    model = cr.cosinor(f"y ~ {HOURS}{' + (1 | id)' * len(factors)} + ar(t, by=id)", data)
    res = model.fit("cluster", {"use_correction": False})
    variances, phi = (
        {f: res.cov_re[f].iloc[0, 0] for f in factors},
        [res.autocorrelation.estimate[1]],
    )
    v, x, beta, cov, _ = dense(data, phi, variances, res.scale)
    scores = pd.DataFrame(x * np.linalg.solve(v, data.y - x @ beta)[:, None]).groupby(
        data.id.to_numpy()
    )
    assert_allclose(res.cov_params(), cov @ scores.sum().T @ scores.sum() @ cov, atol=1e-7)
    root = np.linalg.inv(np.linalg.cholesky(dense(data, phi, {}, res.scale)[0]))
    z = np.eye(8)[data.id][:, : 8 * len(factors)]
    whole = root @ np.hstack([x, z])
    penalty = block_diag(np.zeros((3, 3)), np.eye(z.shape[1]) / variances.get("id", 1))
    hat = np.diag(whole @ np.linalg.solve(whole.T @ whole + penalty, whole.T))
    assert_allclose(res.get_influence().summary_frame().leverage, hat, atol=1e-7)
    for kind in ("CR2", "HAC", "HC3", "bootstrap"):
        ratios = model.fit(kind, n_resamples=30, rng=0).bse / res.bse
        assert ratios.between(0.4, 2.5).all(), kind


def test_dates_row_order_and_missing_responses_give_one_fit():
    data = records(lost=0).sort_values(["t", "id"]).reset_index(drop=True)
    start = pd.Timestamp("2024-03-30 12:00", tz="UTC")
    data["when"] = (start + pd.to_timedelta(data.t, "h")).dt.tz_convert("Europe/Paris")
    data["text"] = data.when.astype(str)
    data.loc[[5, 30, 31, 77], "y"] = np.nan
    terms = ["t, by=id", "when, id", "text, by=(g, id)", "by=id", "t / 24, by=C(id)"]
    first, *others = (cr.cosinor(f"y ~ {HOURS} + ar({t}, order=2)", data).fit() for t in terms)
    for res in others:
        assert_allclose([*res.bse, res.llf], [*first.bse, first.llf], rtol=1e-6)
    assert "AR(2) in 4 series; a lag is 1 h" in str(others[0].summary())


def test_the_results_interface(tmp_path):
    data, order = records(count=6), 2
    formula = f"y ~ {HOURS} * g + (1 | id)"
    plain, first = (cr.cosinor(formula + more, data).fit() for more in ("", " + ar(t, by=id)"))
    res = cr.cosinor(f"{formula} + ar(t, by=id, order=order)", data).fit()
    test = cr.LikelihoodRatioTest(res, first)
    assert (test.df, test.statistic) == (1, pytest.approx(2 * (res.llf - first.llf), abs=1e-6))
    assert cr.LikelihoodRatioTest(res, plain).df == order
    with pytest.raises(cr.CircRegError, match="not nested"):
        cr.LikelihoodRatioTest(first, res)
    assert cr.compare(plain, first, res).n_params.sort_values().diff().tolist()[1:] == [1, 1]
    res.save(tmp_path / "fit")
    new = {"t": [3, 15], "g": "a"}
    for again in (cr.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert_allclose(again.autocorrelation, res.autocorrelation, rtol=1e-5)
        assert_allclose(cr.anova(again).pvalue, cr.anova(res).pvalue, rtol=1e-4)
        assert_allclose(
            again.get_prediction(new).summary_frame(),
            res.get_prediction(new).summary_frame(),
            rtol=1e-5,
        )
    assert cr.pairwise(res).pvalue.notna().all()
    table = cr.rhythms(f"~ {HOURS} * g + (1 | id) + ar(t, by=id)", data, ["y"])
    assert_allclose(table.pvalue, first.rhythm().pvalue)
    with pytest.raises(cr.CircRegError, match="no autoregressive errors"):
        _ = plain.autocorrelation


def test_simulated_errors_have_the_fitted_covariance():
    data = records(count=2, hours=15, level=0, phi=[0.5, 0.3])
    res = cr.cosinor(f"y ~ {HOURS} + ar(t, by=id, order=2)", data, weights="w").fit()
    draws = res.__fit__.density.simulate(np.random.default_rng(0), 1500)
    v = dense(data, res.autocorrelation.estimate.to_numpy(), {}, res.scale, data.w.to_numpy())[0]
    assert np.abs(np.cov(draws.T) - v).max() < 0.15 * v.max()


def test_a_smooth_no_longer_follows_the_noise():
    t = np.arange(400)
    data = {"t": t, "y": np.sin(t / 130) + red_noise(np.random.default_rng(0), 0.8, 400)}
    rough, res = (cr.cosinor(f"y ~ s(t, k=30){more}", data).fit() for more in ("", " + ar()"))
    assert res.edf < 5 < 15 < rough.edf
    assert "add + ar() to the formula" in cautions(rough)
    assert "correlated" not in cautions(res)


def test_the_diagnostics_show_the_correlation_before_and_after_whitening():
    pytest.importorskip("matplotlib")
    data = {"y": red_noise(np.random.default_rng(0), 0.7, 900)}
    ax = cr.cosinor("y ~ ar()", data).fit().plot_diagnostics().axes[2]
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(lines["before whitening"][:3], 0.7 ** np.arange(1, 4), atol=0.1)
    assert np.abs(lines["after whitening"]).max() < 0.12


@pytest.mark.parametrize("phi", [[1.4, -0.5], [0.5, 0.4]])
def test_too_low_an_order_is_noted_until_its_advice_is_followed(phi):
    data = {"t": np.arange(720), "y": red_noise(np.random.default_rng(0), phi, 720)}
    model = cr.cosinor(f"y ~ {HOURS} + ar(t)", data)
    assert "Write ar(t, order=2), or use .fit(cov_type='HAC')" in cautions(
        cr.NoEffectTest(model.fit())
    )
    assert not cautions(cr.cosinor(f"y ~ {HOURS} + ar(t, order=2)", data).fit())
    assert not cautions(model.fit("HAC"))


def test_many_short_series_with_levels_draw_no_false_caution():
    def noted(rng):
        subject, t = np.divmod(np.arange(1800), 6)
        y = rng.normal(size=300)[subject] + red_noise(rng, 0.3, 300, 6).ravel()
        res = cr.cosinor("y ~ (1 | id) + ar(t, by=id)", {"id": subject, "t": t, "y": y}).fit()
        return bool(cautions(res.to_frame()))

    assert rate(noted, 10) <= 0.2


def test_series_that_move_together_are_noted():
    rng = np.random.default_rng(0)
    y = red_noise(rng, 0.6, 200) + red_noise(rng, 0.6, 3, 200)
    data = {"id": np.repeat(range(3), 200), "t": np.tile(range(200), 3), "y": y.ravel()}
    model = cr.cosinor("y ~ ar(t, by=id)", data)
    assert "rise and fall together" in cautions(model.fit())
    assert model.fit("HAC").bse.iloc[0] > 1.2 * model.fit().bse.iloc[0]


def test_a_correlation_at_one_is_warned_of():
    with pytest.warns(cr.CircRegWarning, match=r"is at one.*s\(time\)"):
        cr.cosinor("y ~ ar()", {"y": np.random.default_rng(0).normal(1, 1, 200).cumsum()}).fit()


def test_a_missing_time_is_warned_of():
    data = records().astype({"t": float})
    data.iloc[3, data.columns.get_loc("t")] = np.nan
    with pytest.warns(cr.CircRegWarning, match="`t` of ar.. is missing in 1 rows"):
        assert cr.cosinor("y ~ ar(t, by=id)", data).nobs == len(data) - 1


@pytest.mark.parametrize(
    ("model", "formula", "message"),
    [
        (cr.cosinor, "y ~ ar(t)", "two rows at one time.*by=subject"),
        (cr.cosinor, "y ~ ar(w, by=id, order=2)", "evenly spaced.*order=1"),
        (cr.cosinor, "y ~ ar(by=(id, day), order=9)", "too short.*Lower the order"),
        (cr.cosinor, "y ~ ar(order=0)", "order in ar"),
        (cr.cosinor, "y ~ ar('t')", "without quotes"),
        (cr.cosinor, "y ~ ar(t, lags=2)", "by= and order="),
        (cr.cosinor, "y ~ ar(circ(t, 'hours'), by=id)", "runs on from one cycle"),
        (cr.cosinor, "y ~ ar(g)", "`g` has"),
        (cr.cosinor, "y ~ ar() + ar(t, by=id)", "several ar"),
        (cr.cosinor, "y ~ g:ar()", "interaction"),
        (lambda *a: cr.cosinor(*a, family="poisson"), "t ~ ar(t, by=id)", "'HAC', {'time': 't'}"),
        (cr.trig, "circ(w) ~ ar(t, by=id)", "cr.trig cannot use.*'HAC', {'time': 't'}"),
        (cr.glm, "circ(w) ~ ar()", "cr.glm cannot use.*HAC"),
        (cr.kernel, "y ~ t + ar()", "cr.kernel cannot use.*cr.cosinor"),
    ],
)
def test_misuse_names_its_remedy(model, formula, message):
    with pytest.raises(cr.CircRegError, match=message):
        model(formula, records()).fit()


def test_clusters_must_hold_whole_series():
    model = cr.cosinor("y ~ ar(t, by=id)", records())
    with pytest.raises(cr.CircRegError, match="`id` has rows in several"):
        model.fit("CR2", {"groups": "day"})
    with pytest.raises(cr.CircRegError, match=r"one series.*HAC"):
        cr.cosinor("y ~ ar()", records()).fit("bootstrap")


def test_a_column_or_a_function_named_ar_keeps_its_meaning():
    data = records().assign(ar=lambda rows: rows.w)
    assert list(cr.cosinor("y ~ ar + ar(t, by=id)", data).fit().params.index) == ["Intercept", "ar"]

    def ar(values):
        return values**2

    assert list(cr.cosinor("y ~ ar(w)", data).fit().params.index) == ["Intercept", "ar(w)"]
