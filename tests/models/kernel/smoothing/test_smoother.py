"""The fast smoother and its leave-one-out score, against the dense definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circreg.models.kernel.smoothing.cells import TiedCells
from circreg.models.kernel.smoothing.cross_validation import LeaveOneOut
from circreg.models.kernel.smoothing.shifts import pilot_sharpness
from circreg.models.kernel.smoothing.smoother import Smoother
from tests import dense_kernel as dense
from tests.awkward_designs import DESIGNS, sharpness

BANDWIDTHS = {True: (0, 3, 50, 700, 1e5), False: (1e4, 1, 0.2, 0.003)}
CLOSE = {"rtol": 1e-9, "atol": 1e-9}


def draws(name, circular, size=180):
    for seed, (degree, weighted) in enumerate([(1, False), (1, True), (0, True)]):
        rng = np.random.default_rng(seed)
        x = DESIGNS[name](rng, size)
        weights = rng.lognormal(size=size) if weighted else np.ones(size)
        y = np.sin(2 * x) + rng.normal(size=size)
        yield (
            x,
            y,
            {"degree": degree, "weights": weights},
            TiedCells.of(x, (circular,), weights, degree),
        )


@pytest.mark.parametrize("circular", [True, False])
@pytest.mark.parametrize("name", DESIGNS)
def test_fits_and_their_variances(name, circular, machinery):
    at = np.linspace(-3, 9, 101)
    for x, y, options, cells in draws(name, circular):
        weights = options["weights"]
        for bandwidth in BANDWIDTHS[circular]:
            for targets in (at, None):
                fast = Smoother(cells, sharpness(bandwidth, circular), targets)
                matrix = dense.smoother(x, circular, bandwidth, targets, **options)
                assert_allclose(fast(y), matrix @ y, **CLOSE)
                assert_allclose(
                    fast.variance_of(np.ones(cells.n_rows)), matrix**2 @ (1 / weights), rtol=1e-9
                )
            assert_allclose(fast.leverage, np.diag(matrix), **CLOSE)
            assert_allclose(fast.transposed(y), (weights * y) @ matrix / weights, **CLOSE)


@pytest.mark.parametrize("circular", [True, False])
@pytest.mark.parametrize("name", DESIGNS)
def test_leave_one_out(name, circular, machinery):
    rows = np.array([sharpness(bandwidth, circular) for bandwidth in BANDWIDTHS[circular]])
    for (x, y, options, cells), angular in zip(draws(name, circular), (0, 1, 0), strict=True):
        scores = LeaveOneOut(cells, np.exp(1j * y) if angular else y)(rows) / cells.weights.sum()
        expected = [
            dense.cv_score(x, y, circular, angular, b, **options) for b in BANDWIDTHS[circular]
        ]
        assert_allclose(scores, expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["clustered", "isolated rows", "jittered ties"])
@pytest.mark.parametrize("kappa", [0, 50, 1e5])
def test_many_rows(name, kappa):
    rng = np.random.default_rng(0)
    x, y = DESIGNS[name](rng, 20_000), rng.normal(size=20_000)
    some = np.r_[:15, -5:0, np.argsort(np.cos(x))[:5]]
    fits = Smoother(TiedCells.of(x, (True,)), sharpness(kappa, True))(y)
    assert_allclose(fits[some], dense.smoother(x, True, kappa, x[some]) @ y, **CLOSE)


def test_timestamps_with_an_outlier():
    rng = np.random.default_rng(0)
    x, y = np.r_[1.7e9 + rng.uniform(0, 1e3, 400), 0.0], rng.normal(size=401)
    fits = Smoother(TiedCells.of(x, (False,)), sharpness(40, False))(y)
    assert_allclose(fits, dense.smoother(x, False, 40) @ y, **CLOSE)


@pytest.mark.parametrize(
    ("x", "at", "kappa", "expected"),
    [
        # Antipodal points have the same sine, and a far target sees only its nearest point.
        ([0, 0, np.pi, np.pi], 0.0, 0.0, 2.5),
        ([1, 1, 2, 2], 3.0, 1e5, 3.5),
    ],
)
def test_an_undetermined_line_gives_the_local_constant(x, at, kappa, expected):
    smoother = Smoother(
        TiedCells.of(np.array(x, float), (True,)), np.array([kappa]), np.array([at])
    )
    assert smoother(np.array([1.0, 2, 3, 4])) == pytest.approx([expected])


def test_angles_that_differ_by_rounding_are_tied():
    x = np.array([0.0, 2 * np.pi - 1e-15, 1.0, 1.0 + 2 * np.pi, 2.0])
    assert TiedCells.of(x, (True,)).counts.tolist() == [2, 2, 1]


@pytest.mark.parametrize("circular", [True, False])
@pytest.mark.parametrize("size", [4, 9, 150])
@pytest.mark.parametrize("name", ["uniform", "heavy ties", "isolated rows"])
def test_pilot_bandwidths(name, size, circular):
    x = DESIGNS[name](np.random.default_rng(1), size)
    cells = TiedCells.of(x, (circular,))
    expected = sharpness(dense.pilot_bandwidths(x, circular), circular)[0]
    assert_allclose(pilot_sharpness(cells)[cells.cell, 0], expected, rtol=1e-9)


def test_product_kernels():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, (70, 3))
    x[:10] = x[10:20]
    y, weights, at = rng.normal(size=70), rng.lognormal(size=70), rng.uniform(0, 6, (9, 3))
    circular, bandwidths = (True, False, True), (2.0, 1.5, 0.5)
    sharp = np.array([2.0, 1.5**-2, 0.5])
    cells = TiedCells.of(x, circular, weights)
    matrix = dense.product_smoother(x, circular, bandwidths, at, weights)
    assert_allclose(Smoother(cells, sharp, at)(y), matrix @ y, **CLOSE)
    errors = []
    for row in range(70):
        rest = np.arange(70) != row
        without = dense.product_smoother(x[rest], circular, bandwidths, x[[row]], weights[rest])
        errors.append(y[row] - (without @ y[rest])[0])
    assert_allclose(LeaveOneOut(cells, y)(sharp[None]), weights @ np.square(errors), rtol=1e-9)
