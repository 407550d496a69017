"""statsmodels' names, against statsmodels itself on the models that are theirs."""

import csv
import io

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import CASES, sample

DATA = sample().eval("c = cos(x)").eval("s = sin(x)").assign(n=lambda d: d.v.round())
R = np.array([[0, 1, 0, 0], [0, 0, 1, -1.0]]), np.array([1.0, 0.9])


def both(cov_type="nonrobust", weights=None):
    ours = cr.cosinor("v ~ circ(x) + z", DATA, weights=weights).fit(cov_type)
    theirs = smf.wls("v ~ c + s + z", DATA, weights=DATA[weights] if weights else 1.0)
    return ours, theirs.fit(cov_type=cov_type)


def assert_alike(ours, theirs, names):
    for name in names.split():
        mine, other = (getattr(answer, name) for answer in (ours, theirs))
        mine, other = (mine(), other()) if callable(mine) else (mine, other)
        assert np.shape(mine) == np.shape(other), name
        assert_allclose(mine, other, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3"}, {"weights": "w"}])
def test_least_squares_gives_statsmodels_numbers(options):
    ours, theirs = both(**options)
    assert_alike(ours, theirs, "rsquared_adj fvalue f_pvalue ssr")
    for constraints in (R, "z = 0.4"):
        for use_t in (None, True, False):
            answers = [res.t_test(constraints, use_t=use_t) for res in (ours, theirs)]
            assert_alike(*answers, "effect sd tvalue statistic pvalue conf_int summary_frame")
        for use_f in (None, True, False):
            answers = [r.wald_test(constraints, use_f=use_f, scalar=True) for r in (ours, theirs)]
            assert_alike(*answers, "statistic pvalue")
        answers = [res.f_test(constraints) for res in (ours, theirs)]
        assert_alike(*answers, "fvalue pvalue df_num df_denom")


def test_likelihood_ratios_are_statsmodels():
    ours, theirs = both()
    small = cr.cosinor("v ~ circ(x)", DATA).fit(), smf.ols("v ~ c + s", DATA).fit()
    assert_allclose(ours.compare_lr_test(small[0]), theirs.compare_lr_test(small[1]))
    assert ours.llnull == pytest.approx(smf.ols("v ~ 1", DATA).fit().llf)
    with pytest.raises(cr.CircRegError, match="not nested"):
        small[0].compare_lr_test(ours)


@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.Gaussian()])
def test_a_glm_has_statsmodels_null_likelihood(family):
    ours = cr.cosinor("n ~ circ(x) + z", DATA, family=family).fit()
    assert_alike(ours, smf.glm("n ~ c + s + z", DATA, family=family).fit(), "llnull")
    assert not any(hasattr(ours, name) for name in ("ssr", "fvalue", "rsquared_adj"))


def test_marginal_effects_are_statsmodels():
    ours = cr.cosinor("n ~ z + w", DATA, family="poisson").fit().get_margeff()
    theirs = smf.poisson("n ~ z + w", DATA).fit(disp=False).get_margeff()
    assert_alike(ours, theirs, "margeff margeff_se tvalues pvalues conf_int summary_frame")
    assert "Marginal effects" in str(ours)
    with pytest.raises(cr.CircRegError, match="marginal_effects"):
        both()[0].get_margeff(at="mean")


def test_contrasts_of_angles_are_in_their_units_and_wrap():
    data = DATA.assign(y=np.degrees(DATA.y), x=np.degrees(DATA.x))
    res = cr.decentred("circ(y, 'degrees') ~ circ(x, 'degrees')", data).fit()
    beta, alpha = res.params[["beta", "alpha"]]
    answer = res.t_test([f"beta = {beta + 359}", "beta = alpha"])
    assert_allclose(answer.effect, [beta, (beta - alpha + 180) % 360 - 180])
    assert answer.tvalue[0] == pytest.approx(1 / res.bse["beta"])
    assert answer.pvalue[1] == res.wald_test("beta = alpha").pvalue
    assert "beta - alpha = 0" in str(answer) or "alpha + beta = 0" in str(answer)


@pytest.mark.parametrize("name", ["trig", "glm", "mobius"])
def test_circular_fits_have_a_null_likelihood(name):
    res = CASES[name].fit(DATA)
    family = {"family": "wrapped_cauchy"} if name == "mobius" else {}
    assert res.llnull == pytest.approx(cr.glm("circ(y) ~ 1", DATA, **family).fit().llf)


def test_a_likelihood_model_compares_by_its_ratio():
    full, null = (cr.glm(f"circ(y) ~ {terms}", DATA).fit() for terms in ("z", "1"))
    statistic, _, df = full.compare_lr_test(null)
    assert (statistic, df) == pytest.approx((2 * (full.llf - full.llnull), 1))


def test_other_names_point_to_their_counterparts():
    res = CASES["trig"].fit(DATA)
    for name, advice in {"wald_test_terms": "cr.anova", "rsquared": "mean_cosine"}.items():
        with pytest.raises(AttributeError, match=advice):
            getattr(res, name)
    with pytest.raises(AttributeError, match="no parameters"):
        CASES["kernel"].fit(DATA).t_test("z = 0")


def test_the_csv_keeps_numbers_whole_and_labels_as_text():
    labels = {"a": "=1+1", "b": "-2", "c": '@x,"y"'}
    res = cr.cosinor("v ~ circ(x) * g", DATA.assign(g=DATA.g.map(labels))).fit()
    rows, groups = (
        list(csv.reader(io.StringIO(answer.summary().as_csv()), quoting=csv.QUOTE_NONNUMERIC))
        for answer in (res, cr.ConcentrationTest(res, n_resamples=3))
    )
    text = [cell for row in rows + groups for cell in row if isinstance(cell, str)]
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in text)
    assert {f"'{label}" for label in labels.values()} <= set(text)
    named = {row[0]: row[1:] for row in rows if row}
    assert [named[name][0] for name in res.params.index] == res.params.tolist()
    assert named["Log-likelihood"] == [round(res.llf, 2)]


def test_a_smooth_fit_tests_its_reported_parameters():
    res = cr.cosinor("v ~ s(circ(x)) + z", DATA).fit(reml=True)
    assert_allclose(res.t_test(np.eye(2)).tvalue, res.tvalues)
    assert res.llnull == pytest.approx(smf.ols("v ~ 1", DATA).fit().llf)


def test_a_restricted_likelihood_has_no_null():
    data = DATA.assign(bird=np.arange(90) % 9).eval("v = v + bird")
    with pytest.raises(AttributeError, match="reml=False"):
        _ = cr.cosinor("v ~ z + (1 | bird)", data).fit(reml=True).llnull
