"""The conditional kernel density, modal regression, and the density of one sample."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import circreg as cr

TURN = 2 * np.pi
NEW = pd.DataFrame({"x": [0.3, 2.0, 5.0], "z": [0.1, -0.5, 1.0], "g": list("aba")})


def branches(n=150, seed=0):
    """Two branches that move apart about a mean that stays put."""
    rng = np.random.default_rng(seed)
    x, side = rng.uniform(0, TURN, n), rng.choice([-1, 1], n)
    v = side * (1.1 + 0.5 * np.sin(x)) + rng.normal(0, 0.15, n)
    columns = {"x": x, "v": 10 + v, "y": (v + 1) % TURN, "z": rng.normal(size=n)}
    return pd.DataFrame(columns | {"g": rng.choice(["a", "b"], n), "w": rng.uniform(0.5, 2, n)})


def mixture(shares, kernels):
    return shares @ kernels / shares.sum(axis=1, keepdims=True)


def near(x, data, kappa):
    return np.exp(kappa * np.cos(np.asarray(x)[:, None] - data.x.to_numpy()))


@pytest.mark.parametrize(("n", "tolerance"), [(150, 1e-10), (6000, 2e-3)])
def test_the_density_is_the_weighted_mixture_of_kernels(n, tolerance):
    data, values = branches(n), np.linspace(-1, 3, 30)
    shares = near(NEW.x, data, 6) * data.w.to_numpy()
    res = cr.kernel("circ(y) ~ circ(x)", data, weights="w").fit(6, response_bandwidth=20)
    expected = mixture(shares, stats.vonmises.pdf(values, 20, data.y.to_numpy()[:, None]))
    assert_allclose(res.pdf(NEW, values), expected, atol=tolerance)
    res = cr.kernel("v ~ circ(x)", data, weights="w").fit(6, response_bandwidth=0.2)
    expected = mixture(shares, stats.norm.pdf(values + 9, data.v.to_numpy()[:, None], 0.2))
    assert_allclose(res.pdf(NEW, values + 9), expected, atol=tolerance)
    for label, mode in res.modes(NEW)["mode"].items():
        best = optimize.minimize_scalar(
            lambda at, row=shares[label]: -row @ stats.norm.pdf(at, data.v, 0.2),
            (mode - 0.05, mode, mode + 0.05),
        )
        assert mode == pytest.approx(best.x, abs=max(tolerance, 1e-6))


def test_surfaces_and_groups():
    data, values = branches(), np.linspace(0, 6, 7)
    kernels = stats.vonmises.pdf(values, 9, data.y.to_numpy()[:, None])
    shares = near(NEW.x, data, 3) * stats.norm.pdf(NEW.z.to_numpy()[:, None], data.z, 0.7)
    shares *= NEW.g.to_numpy()[:, None] == data.g.to_numpy()
    res = cr.kernel("circ(y) ~ (circ(x) + z) * g", data).fit([3, 0.7], response_bandwidth=9)
    assert_allclose(res.pdf(NEW, values), mixture(shares, kernels))
    res = cr.kernel("v ~ circ(x) + g", data.assign(v=data.v + 5 * (data.g == "b"))).fit(3)
    first, second = (res.modes({"x": [1], "g": [level]})["mode"] for level in "ab")
    assert_allclose(second - first, res.shifts["b"])


def test_the_bandwidths_maximise_the_leave_one_out_likelihood():
    data = branches()

    def likelihood(kappa, own):
        shares = near(data.x, data, kappa) * (1 - np.eye(len(data)))
        kernels = stats.vonmises.pdf(data.y.to_numpy(), own, data.y.to_numpy()[:, None])
        return np.log(np.diag(mixture(shares, kernels))).sum()

    res = cr.kernel("circ(y) ~ circ(x)", data).fit()
    best = optimize.minimize(lambda logs: -likelihood(*np.exp(logs)), [2, 3], method="Nelder-Mead")
    assert likelihood(*res.density_bandwidth) > -best.fun - 0.5
    modes = res.modes({"x": [np.pi / 2, 3 * np.pi / 2]}).query("z > 1.5")
    assert_allclose(modes.loc[0, "mode"].sort_values(), [2.6, TURN - 0.6], atol=0.15)
    assert_allclose(modes.loc[1, "mode"].sort_values(), [0.4, 1.6], atol=0.15)


def test_a_stray_row_makes_no_mode_but_a_few_rows_do():
    data = branches().assign(v=np.random.default_rng(0).normal(size=150))
    for count in (1, 3):
        strays = pd.DataFrame({"x": [2.0] * count, "v": 30.0})
        res = cr.kernel("v ~ circ(x)", pd.concat([data, strays])).fit(2)
        assert res.density_bandwidth["v"] < 1
        assert (res.modes({"x": [2.0]})["mode"] > 20).sum() == (count > 1)


@pytest.mark.parametrize("formula", ["circ(y, 'degrees') ~ 1", "circ(y, 'degrees') ~ circ(x)"])
def test_rounded_and_heaped_angles_make_no_modes(formula):
    rng = np.random.default_rng(3)
    y = np.degrees(rng.vonmises(2, 3, 1500))
    y = np.where(rng.random(1500) < 0.9, np.round(y / 15) * 15, np.round(y)) % 360
    modes = cr.kernel(formula, {"y": y, "x": rng.uniform(0, TURN, 1500)}).fit().modes({"x": [1]})
    assert modes.probability.iloc[0] > 0.95


@pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")
@pytest.mark.parametrize("n", [100, 2500])
@pytest.mark.parametrize("right", ["1", "circ(x)"])
def test_modes_turn_and_reflect_with_the_angles_in_any_order_and_units(n, right):
    def change(frame):
        return frame.assign(x=(1.234 - frame.x) % TURN)

    data = branches(n)
    other = change(data).assign(y=np.degrees(4 - data.y) % 360).sample(frac=1, random_state=0)
    before = cr.kernel(f"circ(y) ~ {right}", data).fit().modes(NEW)
    after = cr.kernel(f"circ(y, 'degrees') ~ {right}", other).fit().modes(change(NEW))
    assert_allclose((4 - np.radians(after["mode"])) % TURN, before["mode"], atol=1e-5)
    assert_allclose(np.degrees(after.density), before.density, rtol=1e-5)
    assert_allclose(after[["probability", "z"]], before[["probability", "z"]], rtol=1e-4)


def test_one_sample_has_the_kernel_density_estimate():
    data, values = branches(), np.linspace(0, 6, 7)
    y, res = data.y.to_numpy(), cr.kernel("circ(y) ~ 1", data).fit()

    def kernels(at, kappa):
        return stats.vonmises.pdf(at, kappa, y[:, None])

    def held_out(kappa):
        return -np.log((kernels(y, kappa) * (1 - np.eye(150))).sum(axis=0)).sum()

    assert_allclose(res.pdf(angles=values).iloc[0], kernels(values, res.bandwidth).mean(axis=0))
    assert res.llf == pytest.approx(np.log(kernels(y, res.bandwidth).mean(axis=0)).sum())
    best = optimize.minimize_scalar(held_out, bounds=(1, 500), method="bounded")
    assert held_out(res.bandwidth) < best.fun + 0.1
    assert res.fittedvalues.iloc[0] == pytest.approx(stats.circmean(y))
    assert cr.compare(res, cr.glm("circ(y) ~ 1", data).fit()).aic.min() == res.aic
    assert cr.kernel("circ(y) ~ 1", data).fit(0).modes().isna().all(axis=None)
    assert stats.ks_2samp(res.simulate(rng=0), y).pvalue > 0.05
    with pytest.raises(cr.CircRegError, match="assumes no law"):
        cr.GoodnessOfFitTest(res)


@pytest.mark.parametrize(
    ("formula", "options"), [("circ(y) ~ 1", {}), ("v ~ circ(x)", {"response_bandwidth": 0.3})]
)
def test_densities_are_saved(formula, options, tmp_path):
    res = cr.kernel(formula, branches()).fit(**options)
    res.save(tmp_path / "fit")
    for twin in (cr.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(twin.modes(NEW), res.modes(NEW))
        assert str(twin.summary()) == str(res.summary())


def test_bad_bandwidths_of_the_response_are_refused():
    data = branches()
    with pytest.raises(cr.CircRegError, match=r"response_bandwidth \(h for `v`\)"):
        cr.kernel("v ~ circ(x)", data).fit(response_bandwidth=0)
    with pytest.raises(cr.CircRegError, match="has one bandwidth"):
        cr.kernel("circ(y) ~ 1", data).fit(3, response_bandwidth=3)
    with pytest.warns(cr.CircRegWarning, match="perfect"):
        res = cr.kernel("v ~ circ(x)", data.assign(v=1.0)).fit(3)
    with pytest.raises(cr.CircRegError, match="constant"):
        res.modes()


def test_the_zebrafish_modes_are_npcircs(validation):
    data = validation("zebrafish")
    res = cr.kernel("circ(res_angle) ~ circ(stimulus)", data).fit(20, response_bandwidth=5)
    modes = res.modes({"stimulus": [0, 1, 2]})
    assert modes.index.tolist() == [0, 0, 1, 2, 2]
    expected = np.array([2.443165, -1.909183, -1.970023, -1.827063, 1.194729])
    assert_allclose(modes["mode"], expected % TURN, atol=2e-6)
    assert modes.height.iloc[-1] == pytest.approx(0.233, abs=5e-4)
    notes = cr.glm("circ(res_angle) ~ 1", data).fit().summary().notes
    assert any("more than one mode" in note for note in notes)
