import numpy as np
import pytest
from scipy import stats

import circreg as cr

SIZE = 400
LAWS = {
    "vonmises": ({"kappa": 3}, lambda rng: rng.vonmises(0, 3, SIZE)),
    "wrapped_cauchy": ({"rho": 0.7}, lambda rng: -np.log(0.7) * rng.standard_cauchy(SIZE)),
    "wrapped_normal": ({"rho": np.exp(-0.32)}, lambda rng: rng.normal(0, 0.8, SIZE)),
    "wrapped_stable": (
        {"rho": np.exp(-(0.4**1.5)), "stability": 1.5, "skewness": 0.6},
        lambda rng: stats.levy_stable.rvs(1.5, 0.6, scale=0.4, size=SIZE, random_state=rng),
    ),
}


def fit(rng, errors, slope=1.5):
    x = rng.uniform(0, 2 * np.pi, SIZE)
    data = {"y": np.degrees(0.5 + slope * x + errors) % 360, "x": x}
    return cr.trig("circ(y, 'degrees') ~ circ(x)", data).fit()


@pytest.mark.parametrize("family", LAWS)
def test_pvalues_are_uniform_under_each_law_and_small_beside_it(family):
    options, draw = LAWS[family]
    rng = np.random.default_rng(1)
    fits = [fit(rng, draw(rng)) for _ in range(80)]
    pvalues = [cr.CurveTest(res, np.degrees(0.5), 1.5, family, **options).pvalue for res in fits]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert cr.CurveTest(fits[0], np.degrees(0.9), 1.5, family, **options).pvalue < 1e-4
    drawn = cr.CurveTest(
        fits[0], np.degrees(0.5), 1.5, family, method="bootstrap", rng=0, **options
    )
    assert drawn.pvalue == pytest.approx(pvalues[0], abs=0.06)


def test_the_wrong_concentration_is_rejected():
    rng = np.random.default_rng(2)
    res = fit(rng, rng.vonmises(0, 3, SIZE), slope=1)
    assert cr.CurveTest(res, np.degrees(0.5), kappa=3).pvalue > 0.05
    assert cr.CurveTest(res, np.degrees(0.5), kappa=6).pvalue < 1e-6


def test_repeated_rows_count_once_when_they_are_clusters():
    rng = np.random.default_rng(3)
    data = fit(rng, rng.vonmises(0, 3, SIZE)).augment().assign(row=np.arange(SIZE))

    def statistic(rows):
        res = cr.trig("circ(y, 'degrees') ~ circ(x)", rows).fit("cluster", {"groups": "row"})
        return cr.CurveTest(res, 30, 1.5, kappa=3).statistic

    assert statistic(data.loc[data.index.repeat(3)]) == pytest.approx(statistic(data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one of kappa= and rho="),
        ({"family": "wrapped_cauchy", "kappa": 2}, "give rho="),
        ({"family": "wrapped_stable", "rho": 0.5}, "stability"),
        ({"rho": 1.2}, "rho must be"),
    ],
)
def test_an_incomplete_law_is_refused(options, message):
    rng = np.random.default_rng(0)
    with pytest.raises(cr.CircRegError, match=message):
        cr.CurveTest(fit(rng, rng.normal(size=SIZE)), **options)


def test_an_axis_against_a_direction():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 360, 200)
    data = {"x": x, "y": (x + 20 + np.degrees(rng.vonmises(0, 30, 200)) / 2) % 180}
    formula = "circ(y, 'degrees', axial=True) ~ circ(x, 'degrees', order=2)"
    res = cr.trig(formula, data).fit()
    assert cr.CurveTest(res, mu=20, slope=1, kappa=30).pvalue > 0.05
    assert cr.CurveTest(res, mu=20, slope=0.5, kappa=30).pvalue < 1e-9
    with pytest.raises(cr.CircRegError, match="only one is an axis"):
        cr.RotationTest(res)
    data["y"] = (np.degrees(np.angle(2 + np.exp(1j * np.radians(x)))) + rng.normal(0, 5, 200)) % 180
    res = cr.decentred(formula.replace(", order=2", ""), data).fit()
    with pytest.raises(cr.CircRegError, match="some are axes"):
        cr.WaldTest(res, "beta = alpha")
