import numpy as np
import pytest

from circreg.numerics.arcs import direction_arc


@pytest.mark.parametrize("seed", range(20))
def test_an_arc_is_the_shadow_of_the_confidence_ellipse(seed):
    rng = np.random.default_rng(seed)
    vector, root = rng.normal(size=2), 0.35 * rng.normal(size=(2, 2))
    _, (lower,), (upper,) = direction_arc(vector[None], (root @ root.T)[None], 2.0)
    if np.linalg.norm(np.linalg.solve(root, vector)) <= 2:
        assert (lower, upper) == (-np.pi, np.pi)
        return
    around = np.linspace(0, 2 * np.pi, 200_001)
    ellipse = vector[:, None] + 2 * root @ [np.cos(around), np.sin(around)]
    turns = np.angle((ellipse[0] + 1j * ellipse[1]) / complex(*vector))
    assert (lower, upper) == pytest.approx((turns.min(), turns.max()), abs=1e-6)
