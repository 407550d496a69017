"""Counts, proportions and tracks as they are really recorded."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import circreg as cr
from circreg.storage.schema import fit_state
from tests.studies import ANGLE, HOURS, cautions, rate

DAWN = np.r_[[0.3] * 5, 3, 155, 1487, [1500] * 8, 1400, 1200, 398, 4, [0.3] * 4]
BURST = np.r_[[2] * 10, 30, 900, 2500, 2500, 900, 30, [2] * 8]


@pytest.mark.parametrize("means", [DAWN, BURST])
def test_a_kernel_that_cannot_follow_names_a_smooth_which_can(means):
    data = pd.DataFrame({"t": np.arange(24), "y": np.random.default_rng(0).poisson(means)})
    kernel = cr.kernel(f"y ~ {HOURS}", data, family="poisson").fit()
    formula = f"y ~ s({HOURS})"
    assert formula in cautions(kernel)
    assert "times the variance" not in cautions(kernel)
    smooth = cr.cosinor(formula, data, family="poisson").fit()
    wide, narrow = (res.get_prediction().conf_int().loc[1] for res in (kernel, smooth))
    assert narrow[0] < means[1] < narrow[1] < wide[1] / 3


def test_the_advice_keeps_the_groups_curves():
    counts = np.random.default_rng(0).poisson(np.r_[DAWN, BURST])
    data = {"t": np.arange(48) % 24, "g": np.repeat(["a", "b"], 24), "y": counts}
    formula = f"y ~ s({HOURS}, by=g)"
    assert formula in cautions(cr.kernel(f"y ~ {HOURS} * g", data, family="poisson").fit())
    assert cr.cosinor(formula, data, family="poisson").fit().predict()[1] < 3


@pytest.mark.parametrize(("size", "mean"), [(3, 27), (0.2, 0.7), (0.3, 5)])
@pytest.mark.parametrize("times", [np.arange(96) / 4, np.arange(96) % 24])
def test_counts_that_vary_too_much_everywhere_are_called_so(size, mean, times):
    counts = np.random.default_rng(0).negative_binomial(size, size / (size + mean), 96)
    res = cr.kernel(f"y ~ {HOURS}", {"t": times, "y": counts}, family="poisson").fit()
    assert "times the variance" in cautions(res)


def herds():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"herd": np.arange(60) // 4, "z": rng.normal(size=60)})
    data["n"] = rng.integers(20, 60, 60)
    data["k"] = rng.binomial(data.n, special.expit(data.z / 2 + rng.normal(0, 0.6, 15)[data.herd]))
    return data


def test_the_binomial_likelihood_is_that_of_the_counts():
    data = herds()
    fixed = cr.cosinor("I(k / n) ~ z", data, family="binomial", weights="n").fit()
    assert fixed.llf == pytest.approx(stats.binom.logpmf(data.k, data.n, fixed.fittedvalues).sum())
    assert fixed.llnull == pytest.approx(
        stats.binom.logpmf(data.k, data.n, data.k.sum() / data.n.sum()).sum()
    )
    mixed = cr.cosinor("I(k / n) ~ z + (1 | herd)", data, family="binomial", weights="n").fit()
    nodes = np.linspace(-6, 6, 601)
    effects = nodes * np.sqrt(mixed.cov_re["herd"].iloc[0, 0])
    chances = special.expit((mixed.params @ [np.ones(60), data.z])[:, None] + effects)
    rows = stats.binom.logpmf(data.k.to_numpy()[:, None], data.n.to_numpy()[:, None], chances)
    each = np.exp(rows.reshape(15, 4, -1).sum(axis=1)) @ stats.norm.pdf(nodes) * 0.02
    assert mixed.llf == pytest.approx(np.log(each).sum(), abs=0.1)


@pytest.mark.parametrize("right", ["z + (1 | herd)", "(1 | herd)"])
def test_a_saved_binomial_likelihood_keeps_its_meaning(right, tmp_path):
    data = herds()
    res = cr.cosinor(f"I(k / n) ~ {right}", data, family="binomial", weights="n").fit()
    # Every release has saved statsmodels' likelihood, and loading makes up the difference.
    shares, law = data.k / data.n, sm.families.Binomial()
    lacking = stats.binom.logpmf(data.k, data.n, 0.5).sum() - law.loglike(shares, 0.5, data.n)
    assert fit_state(res.__fit__)["fit"]["estimate"]["llf"] == pytest.approx(res.llf - lacking)
    res.save(tmp_path / "fit")
    assert cr.load(tmp_path / "fit").llf == pytest.approx(res.llf)


@pytest.mark.parametrize("option", ["exposure", "offset"])
def test_statsmodels_names_with_an_exposure(option):
    data = herds().assign(known=lambda table: table.n if option == "exposure" else table.n / 50)
    model = cr.cosinor("k ~ z", data, family="poisson", **{option: "known"})
    # statsmodels has no margins with an offset.
    exposure = data.known if option == "exposure" else np.exp(data.known)
    theirs = sm.Poisson(data.k, sm.add_constant(data.z), exposure=exposure).fit(disp=0)
    ours, expected = model.fit().get_margeff(), theirs.get_margeff()
    assert_allclose(
        [ours.margeff, ours.margeff_se], [expected.margeff, expected.margeff_se], rtol=1e-5
    )
    # The oldest statsmodels fails on a Series here.
    known = {option: data.known.to_numpy()}
    glm = sm.GLM(data.k, sm.add_constant(data.z), sm.families.Poisson(), **known)
    assert_allclose(model.fit("HC0").bse, glm.fit(cov_type="HC0").bse, rtol=1e-5)
    assert_allclose(model.fit("HC1").bse, model.fit("HC0").bse * np.sqrt(60 / 58))


@pytest.mark.parametrize("noise", [0.3, 0.45])
def test_further_lags_keep_noisy_positions_from_making_a_cue(noise):
    def trial(rng):
        track = np.cumsum(np.exp(1j * np.cumsum(rng.vonmises(0, 3, 300))))
        track += noise * (rng.normal(size=300) + 1j * rng.normal(size=300))
        data = pd.DataFrame({"y": np.angle(np.diff(track)), "home": np.angle(-track[:-1])})
        data = data.assign(**{f"lag{k}": data.y.shift(k) for k in (1, 2, 3)})
        formulas = (
            " + ".join(f"circ({name}, 'radians')" for name in data.columns[1:end]) for end in (3, 5)
        )
        fits = (cr.consensus(f"{ANGLE} ~ 0 + {right}", data).fit() for right in formulas)
        return [abs(res.tvalues.home) > 1.96 for res in fits]

    one_lag, three_lags = rate(trial, 50)
    assert three_lags <= 0.08 < one_lag
