"""Seeded predictors that are hard on a fast smoother. They serve on a circle and on a line."""

import numpy as np

TWO_PI = 2 * np.pi

DESIGNS = {
    "uniform": lambda rng, n: rng.uniform(0, TWO_PI, n),
    "clustered": lambda rng, n: rng.vonmises(0, 6, n) % TWO_PI,
    "heavy ties": lambda rng, n: rng.integers(24, size=n) * (TWO_PI / 24),
    "some ties": lambda rng, n: rng.integers(360, size=n) * (TWO_PI / 360),
    "one arc": lambda rng, n: rng.uniform(1, 2, n),
    "tiny arc": lambda rng, n: rng.uniform(1, 1.001, n),
    "large gap": lambda rng, n: rng.uniform(0, 0.5, n) + 3 * rng.integers(2, size=n),
    "isolated rows": lambda rng, n: np.r_[rng.uniform(1, 2, n - 3), 2.6, 4.0, 5.5],
    "jittered ties": lambda rng, n: rng.integers(1, 6, size=n) + rng.normal(0, 1e-3, n),
}


def sharpness(bandwidth, circular):
    return np.array([bandwidth if circular else bandwidth**-2.0], dtype=float)
