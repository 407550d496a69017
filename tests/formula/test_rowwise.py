import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample

DATA = sample().assign(z=lambda d: 10 + 3 * d.z)


def fit(right, data=DATA, **options):
    return cr.trig(f"circ(y) ~ {right}", data, **options).fit()


@pytest.mark.parametrize(
    "term",
    [
        "I(z - z.mean())",
        "I(z / z.max())",
        "I((z - np.mean(z)) / np.std(z))",
        "I(z - min(z))",
        "center(z / z.max())",
        "I(z.astype(float) - z[g == 'a'].median())",
    ],
)
def test_a_summary_keeps_its_fitted_value(term, tmp_path):
    res, plain = fit(term), fit("z")
    assert_allclose(res.predict(DATA[:3]), plain.predict(DATA[:3]))
    assert_allclose(res.marginal_effects(), plain.marginal_effects(), rtol=1e-5)
    assert_allclose(res.append(DATA[:9]).fittedvalues, plain.append(DATA[:9]).fittedvalues)
    res.save(tmp_path / "fit")
    assert_allclose(cr.load(tmp_path / "fit", trusted=True).predict(DATA[:3]), res.fittedvalues[:3])


def test_a_split_at_the_median_stays_there():
    res = fit("I(z > z.median())")
    assert_allclose(res.predict(DATA.nlargest(4, "z")), res.fittedvalues[DATA.z.idxmax()])


@pytest.mark.parametrize(
    "term", ["z.rank()", "z.shift()", "np.cumsum(z)", "C(pd.qcut(z, 3))", "circ(x.shift())"]
)
def test_a_term_that_reads_other_rows_fits_but_refuses_new_ones(term):
    res = fit(term)
    assert res.predict().notna().all()
    with pytest.raises(cr.CircRegError, match="reads the other rows too"):
        res.predict(DATA[:5])


@pytest.mark.parametrize(
    "term",
    [
        "z.clip(8, 12)",
        "np.where(z > 9, z, 0)",
        "g.str.upper()",
        "C(pd.cut(z, [-9, 10, 99]))",
        "z.map(lambda z: len(str(round(z))))",
    ],
)
def test_methods_that_work_row_by_row_predict(term):
    res = fit(term)
    assert_allclose(res.predict(DATA[:5]), res.fittedvalues[:5])


@pytest.mark.parametrize("dtype", [float, "Float64"])
@pytest.mark.parametrize(
    "term", ["I(z > 10)", "np.where(z > 10, 2, 0)", "z.between(9, 12)", "I(g == 'a')"]
)
def test_a_missing_value_does_not_compare_as_false(term, dtype):
    gaps = DATA.astype({"z": dtype})
    gaps.loc[:4, ["z", "g"]] = None
    res = fit(term, gaps)
    pd.testing.assert_series_equal(res.params, fit(term, DATA[5:]).params)
    assert res.predict(gaps).isna().tolist() == [True] * 5 + [False] * 85
    with pytest.raises(cr.CircRegError, match="missing"):
        fit(term, gaps, missing="raise")


def test_a_term_may_see_to_missing_values_itself():
    assert fit("I(z.fillna(0) > 10)", DATA.assign(z=DATA.z.mask(DATA.index < 5))).nobs == 90


def test_rows_outside_the_domain_of_a_transform_draw_a_warning():
    data = DATA.assign(z=np.r_[-1, -2, np.nan, DATA.z[3:]])
    with pytest.warns(cr.CircRegWarning, match="not defined in 2 rows.*first 0, 1"):
        assert fit("np.log(z)", data).nobs == 87
