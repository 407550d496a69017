import re

import pytest
from scipy import stats

import circreg as cr
from tests.cases import CASES, sample


@pytest.mark.parametrize("name", ["cosinor", "glm"])
def test_the_f_that_is_printed_gives_the_pvalue(name):
    test = cr.WaldTest(CASES[name].fit(sample(n=50)), "g[T.b] = 0, g[T.c] = 0")
    f = float(re.search(r"F = ([\d.]+)", str(test))[1])
    assert stats.f.sf(f, test.df, test.df_denom) == pytest.approx(test.pvalue, rel=2e-3)
    assert test.statistic > 1.5 * f
