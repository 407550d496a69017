import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample


@pytest.mark.parametrize("weighted", [False, True])
def test_factors_follow_the_thesis(weighted):
    data = sample()
    data["w"] = data.x + 0.2 * np.sin(7 * data.w)
    weights = np.linspace(1, 3, 90) if weighted else np.ones(90)
    res = cr.trig("circ(y) ~ circ(x) + circ(w) + z + g", data, weights=weights).fit()
    found, matrix, names = cr.vif(res), res.__fit__.design.matrix, res.__fit__.design.coding.names
    assert list(found.index) == names[1:]
    for column, name in enumerate(names[1:], 1):
        others = [i for i, other in enumerate(names) if other[-3:] != name[-3:]]
        fit = sm.WLS(matrix[:, column], matrix[:, others], weights).fit()
        assert found[name] == pytest.approx(1 / (1 - fit.rsquared))
    assert found["cos(x)"] > 10


def test_a_lone_angle_has_no_inflation():
    assert_allclose(cr.vif(cr.trig("circ(y) ~ circ(x)", sample()).fit()), [1, 1])


def test_scale_and_origin_do_not_matter():
    data, formula = sample(), "v ~ circ(x) + z + w"
    moved = cr.vif(cr.cosinor(formula, data.assign(z=1e9 + 1e3 * data.z)).fit())
    assert_allclose(moved, cr.vif(cr.cosinor(formula, data).fit()), rtol=1e-8)


def test_exact_collinearity_is_infinite_with_a_warning():
    model = cr.trig("circ(y) ~ circ(x) + z + I(2 * z + 1)", sample())
    with pytest.warns(cr.CircRegWarning, match="infinite"):
        found = cr.vif(model)
    assert np.isinf(found).tolist() == [False, False, True, True]
    assert_allclose(found[:2], cr.vif(cr.trig("circ(y) ~ circ(x) + z", sample()))[:2])


def test_refusals():
    with pytest.raises(cr.CircRegError, match="no predictor"):
        cr.vif(cr.trig("circ(y) ~ 1", sample()).fit())
    with pytest.raises(cr.CircRegError, match="takes fitted Results"):
        cr.vif(sample())
