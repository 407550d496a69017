"""The rows of a design, and errors for them.

Each error is its law's quantile of a standard normal score, and clusters correlate the scores
(a Gaussian copula). A row's own law is then the same with or without clusters, and so is every
parameter of it. Effects added to the curve would change the concentration, and a GLM's slopes.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.calibration.designs import Design

TURN = 2 * np.pi
# The quartile of a standard normal. A Cauchy law of this scale has the same quartiles.
QUARTILE = float(special.ndtri(0.75))


@dataclass(frozen=True)
class Sample:
    """All of a data set but its response. Angles are in radians."""

    design: Design
    rng: np.random.Generator
    circular: bool
    centre: float
    """The angle about which a circular x is symmetric."""
    x: np.ndarray
    group: np.ndarray
    """Codes, with 0 for the smallest group."""
    labels: np.ndarray
    """The name of each code, in a random order so that any group may be the reference."""
    weights: np.ndarray
    cluster: np.ndarray | None

    @property
    def group_scale(self) -> np.ndarray:
        return self.design.noise * self.design.noise_ratio ** np.where(self.group == 0, 0.5, -0.5)

    @property
    def scale(self) -> np.ndarray:
        """The scale of each row's error. The weights are precisions."""
        return self.group_scale / np.sqrt(self.weights)

    def scores(self) -> np.ndarray:
        """Standard normal scores, of which each cluster has its own level and its own wave in x."""
        own = self.rng.normal(size=len(self.x))
        if self.cluster is None:
            return own
        level, a, b = self.rng.normal(size=(3, self.design.clusters))[:, self.cluster]
        shared = (level + a * np.cos(self.x) + b * np.sin(self.x)) / np.sqrt(2)
        share = self.design.correlation
        return np.sqrt(share) * shared + np.sqrt(1 - share) * own

    def errors(self, family: str, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """Errors on ``factor`` times each row's scale. See ``concentration`` for their law."""
        scores, scale = self.scores(), factor * self.scale
        if family == "vonmises":
            return von_mises_quantiles(special.ndtr(scores), scale**-2)
        if family == "wrapped_cauchy":
            uniform = special.ndtr(scores) - 0.5
            return 2 * np.arctan(np.tanh(QUARTILE * scale / 2) * np.tan(np.pi * uniform))
        return scale * scores

    def recorded(self, angles: np.ndarray) -> np.ndarray:
        return rounded(angles, np.radians(self.design.rounding)) % TURN

    def fresh(self, rows: int) -> "Sample":
        """New rows from the same population, each from a cluster of its own."""
        return replace(
            self,
            x=_predictor(self.design, self.rng, rows, self.circular, self.centre),
            group=self.rng.choice(self.group, rows),
            weights=self.rng.lognormal(0, self.design.weight_spread, rows),
            cluster=None,
        )

    def frame(self, y: np.ndarray) -> pd.DataFrame:
        """The columns y, x, g, w and, with clusters, subject."""
        columns = {"y": y, "x": self.x, "g": self.labels[self.group], "w": self.weights}
        return pd.DataFrame(columns | ({} if self.cluster is None else {"subject": self.cluster}))


def concentration(family: str, scale: float) -> dict[str, float]:
    """The parameter of the errors that have this scale."""
    if family == "vonmises":
        return {"kappa": scale**-2}
    return {"rho": np.exp(-QUARTILE * scale if family == "wrapped_cauchy" else -(scale**2) / 2)}


def von_mises_quantiles(levels: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Quantiles by the trapezoid rule, since scipy's take a root search for each row."""
    steps = 128
    reach = np.minimum(np.pi, 8 / np.sqrt(kappa))
    density = np.exp(kappa[:, None] * (np.cos(np.outer(reach, np.linspace(0, 1, steps + 1))) - 1))
    cells = density[:, 1:] + density[:, :-1]
    mass = cells.cumsum(axis=1)
    wanted = np.abs(2 * levels - 1) * mass[:, -1]
    row, cell = np.arange(len(levels)), (mass < wanted[:, None]).sum(axis=1)
    position = cell + 1 - (mass[row, cell] - wanted) / cells[row, cell]
    return np.sign(levels - 0.5) * reach * position / steps


def rounded(values: np.ndarray, step: float) -> np.ndarray:
    return step * np.round(values / step) if step else values


def _predictor(
    design: Design, rng: np.random.Generator, rows: int, circular: bool, centre: float
) -> np.ndarray:
    """Rounding comes before the curve is read, so it gives ties in x and no error in x."""
    if circular:
        reach = np.pi / 2 if design.spread == "arc" else np.pi
        clustered = design.spread == "clustered"
        x = rng.vonmises(0, 2, rows) if clustered else rng.uniform(-reach, reach, rows)
        return (centre + rounded(x, TURN / 24 * bool(design.rounding))) % TURN
    if design.spread == "clustered":
        x = (rng.gamma(3, size=rows) - 3) / np.sqrt(3)
    else:
        x = rng.uniform(0 if design.spread == "arc" else -np.sqrt(3), np.sqrt(3), rows)
    return rounded(x, 0.25 * bool(design.rounding))


def _codes(total: int, shares: np.ndarray, least: int) -> np.ndarray:
    """``total`` codes in these shares, as far as giving each at least ``least`` allows."""
    counts = np.maximum(np.floor(total * shares / shares.sum()).astype(int), least)
    while (excess := counts.sum() - total) != 0:
        gaps = counts - total * shares / shares.sum()
        if excess > 0:
            counts[np.argmax(np.where(counts > least, gaps, -np.inf))] -= 1
        else:
            counts[np.argmin(gaps)] += 1
    return np.repeat(np.arange(len(shares)), counts)


def draw_sample(
    design: Design, rng: np.random.Generator, circular: bool = True, centre: float | None = None
) -> Sample:
    centre = rng.uniform(0, TURN) if centre is None else centre
    shares = np.geomspace(1, design.imbalance, design.groups)
    group, cluster = rng.permutation(_codes(design.rows, shares, 4)), None
    if design.clusters:
        cluster = _codes(design.rows, rng.lognormal(0, design.cluster_spread, design.clusters), 2)
        if design.groups_between:
            group = rng.permutation(_codes(design.clusters, shares, 2))[cluster]
    return Sample(
        design,
        rng,
        circular,
        centre,
        _predictor(design, rng, design.rows, circular, centre),
        group,
        rng.permutation([chr(ord("a") + code) for code in range(design.groups)]),
        rng.lognormal(0, design.weight_spread, design.rows),
        cluster,
    )
