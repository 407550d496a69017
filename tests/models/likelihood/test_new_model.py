"""A whole new model in one file: a mean direction that swings as a·sin(x) + b·cos(x)."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.formula.build import build_design
from circreg.models.likelihood.curves import CurveModel, CurveResults
from circreg.models.parametric import Parameter
from circreg.numerics.curves import Part, Shape
from tests.models.likelihood.data import table


@dataclass(frozen=True, eq=False)
class Swing(Shape):
    waves: np.ndarray
    size = 2

    def take(self, rows):
        return Swing(self.waves[:, rows])

    def expand(self, states):
        jacobian = np.broadcast_to(self.waves, (len(states), *self.waves.shape))
        return np.exp(1j * states @ self.waves), jacobian, lambda w: np.zeros((len(w), 2, 2))

    def candidates(self):
        return np.stack(np.meshgrid(*[np.linspace(-4, 4, 11)] * 2), axis=2)


class SwingModel(CurveModel):
    _results = CurveResults

    def _read_terms(self):
        self.angles = [variable.name for variable in self._design.covariates("circular")]

    def _parts(self, rows, rotations, variant):
        return [Part(Swing(rows.variables[name].block.T)) for name in self.angles]

    def _shape_parameters(self):
        return [Parameter(f"{wave}({name})") for name in self.angles for wave in ("cos", "sin")]


@pytest.fixture(autouse=True)
def unregistered_name(monkeypatch):
    # A real model sets these in its class, which also registers it for cr.load.
    monkeypatch.setattr(SwingModel, "_name", "swing", raising=False)
    monkeypatch.setattr(SwingModel, "_title", "Swing", raising=False)


def test_the_rest_comes_with_it():
    data = table(lambda d: 3 * np.sin(d.x) - np.cos(d.x) + 0.1 * (d.g == "b"))
    formula = "circ(y) ~ circ(x) + g"
    res, same = (
        SwingModel(build_design(formula, data)).fit(),
        cr.glm(formula, data, link="identity").fit(),
    )
    assert_allclose(res.to_frame(), same.to_frame(), atol=1e-6)
    assert_allclose(res.marginal_effects(), same.marginal_effects(), atol=1e-6)
    assert "Swing" in res.summary().as_text()
    for method in ("chi2", "score"):
        ours, theirs = (cr.EqualityTest(fit, method=method) for fit in (res, same))
        assert ours.pvalue == pytest.approx(theirs.pvalue)
    assert cr.NoEffectTest(res, n_resamples=19, rng=0).pvalue == 0.05
