"""The space of designs, from which every scenario draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

ROWS = (20, 500)
CLUSTERS = (5, 50)
LARGE_ROWS = 100
LARGE_CLUSTERS = 12


@dataclass(frozen=True)
class Design:
    """All that is settled before a data set is drawn."""

    rows: int
    spread: str
    """How x lies: "even", "clustered" or "arc"."""
    signal: float
    """From 0, the weakest, to 1, the strongest."""
    groups: int
    imbalance: float
    """The size of the largest group over that of the smallest."""
    noise_ratio: float
    """The scale of the errors in the smallest group over that in the others."""
    weight_spread: float
    """The standard deviation of the log weights, or 0 for no weights."""
    rounding: float
    """The step of a recorded angle in degrees, or 0 for none."""
    clusters: int
    """0 for independent rows, and then the fields below have no effect."""
    cluster_spread: float
    """The standard deviation of the log sizes of the clusters."""
    correlation: float
    """The share of an error's variance that its cluster gives."""
    groups_between: bool
    """Whether each cluster lies wholly in one group."""
    cov_type: str

    @property
    def noise(self) -> float:
        """The scale of an error, from 1 down to 0.2; for an angle, in radians."""
        return 0.2**self.signal

    @property
    def swing(self) -> float:
        """The size of a curve, from 0.3 up to 1."""
        return 0.3 ** (1 - self.signal)

    @property
    def large(self) -> bool:
        return self.clusters >= LARGE_CLUSTERS if self.clusters else self.rows >= LARGE_ROWS

    @property
    def one_law(self) -> bool:
        """Whether all errors have the same law."""
        return self.noise_ratio == 1 and not self.weight_spread

    @property
    def classical(self) -> bool:
        """Whether the errors are independent, alike and exactly recorded."""
        return self.one_law and not self.clusters and not self.rounding

    def strata(self) -> dict[str, str]:
        """The stratum of each factor that applies."""
        noisier = "one group noisier" if self.noise_ratio > 1 else "one group tighter"
        found = {
            "x": self.spread,
            "signal": ("weak", "moderate", "strong")[min(int(3 * self.signal), 2)],
            "groups": "even" if self.imbalance == 1 else "uneven",
            "concentrations": "equal" if self.noise_ratio == 1 else noisier,
            "weights": "yes" if self.weight_spread else "no",
            "rounding": "yes" if self.rounding else "no",
            "dependence": self.cov_type if self.clusters else "independent",
        }
        if not self.clusters:
            return found | {"rows": _range(self.rows, (ROWS[0], 45, LARGE_ROWS, 225, ROWS[1] + 1))}
        return found | {
            "clusters": _range(
                self.clusters, (CLUSTERS[0], 8, LARGE_CLUSTERS, 25, CLUSTERS[1] + 1)
            ),
            "cluster sizes": "uneven" if self.cluster_spread else "even",
            "groups lie": "between clusters" if self.groups_between else "within clusters",
        }


def _range(value: int, edges: tuple[int, ...]) -> str:
    above = int(np.clip(np.searchsorted(edges, value, side="right"), 1, len(edges) - 1))
    return f"{edges[above - 1]} to {edges[above] - 1}"


def _log_uniform(rng: np.random.Generator, low: int, high: int) -> int:
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def draw_design(rng: np.random.Generator, **fixed: Any) -> Design:
    """A random design, but for the ``fixed`` fields. A function there is called with ``rng``."""
    fixed = {name: value(rng) if callable(value) else value for name, value in fixed.items()}
    clusters = fixed.get("clusters", _log_uniform(rng, *CLUSTERS) if rng.random() < 1 / 3 else 0)
    rows = fixed.get("rows") or _log_uniform(rng, max(ROWS[0], 3 * clusters), ROWS[1])
    # Only a fixed number of rows can be too few for the clusters.
    clusters = min(clusters, rows // 3)
    most_groups = max(2, min(4, rows // 10, clusters // 3 if clusters else 4))
    design = Design(
        rows=rows,
        spread=str(rng.choice(["even", "clustered", "arc"])),
        signal=rng.random(),
        groups=int(rng.integers(2, most_groups + 1)),
        imbalance=rng.uniform(2, 6) if rng.random() < 1 / 2 else 1.0,
        noise_ratio=float(rng.choice([1, 2, 0.5], p=[0.6, 0.2, 0.2])),
        weight_spread=rng.uniform(0.5, 1) if rng.random() < 1 / 4 else 0.0,
        rounding=float(rng.choice([10, 22.5])) if rng.random() < 1 / 4 else 0.0,
        clusters=clusters,
        cluster_spread=rng.uniform(0.5, 1) if rng.random() < 1 / 2 else 0.0,
        correlation=rng.uniform(0.1, 0.6),
        groups_between=bool(rng.random() < 1 / 2),
        cov_type=str(rng.choice(["cluster", "CR2"])),
    )
    return replace(design, **fixed | {"clusters": clusters})


def cluster_count(rng: np.random.Generator) -> int:
    """For ``fixed={"clusters": cluster_count}``, in a scenario that always has clusters."""
    return _log_uniform(rng, *CLUSTERS)
