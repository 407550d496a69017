"""The density and the modes that every model of a circular response gives."""

import numpy as np
import pytest

from tests.cases import CASES, sample

pytestmark = pytest.mark.filterwarnings("ignore::circreg.CircRegWarning")


@pytest.mark.parametrize("name", ["trig", "mobius", "decentred", "glm", "projected_normal"])
def test_the_density_at_the_responses_gives_the_likelihood(name):
    res = CASES[name].fit(sample())
    fit = res.__fit__
    assert fit.density.logpdf(fit.design, fit.design.y[:, None]).sum() == pytest.approx(res.llf)
    assert np.trace(fit.density.logpdf(fit.design, fit.design.y)) == pytest.approx(res.llf)
