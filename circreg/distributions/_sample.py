"""The data that a distribution is fitted to, and the fitting that several of them share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, offenders
from circreg._typing import FloatArray
from circreg.angles.samples import as_series, beside, read_sample
from circreg.angles.units import Cycle, signed_angle
from circreg.distributions._arguments import real_array


@dataclass(frozen=True)
class Sample:
    """Angles in radians, with positive weights that sum to one."""

    radians: FloatArray
    weights: FloatArray
    cycle: Cycle

    @property
    def units(self) -> dict[str, Any]:
        """The keywords that give a distribution this sample's units."""
        return {"units": self.cycle.units} if self.cycle.units else {"period": self.cycle.period}

    def moment(self, order: int = 1) -> complex:
        """The sample's trigonometric moment."""
        return complex(self.weights @ np.exp(1j * order * self.radians))

    def centre(self) -> tuple[float, float]:
        """The mean direction, and one minus the resultant length without cancellation."""
        mean = float(np.angle(self.moment()))
        return mean, min(float(2 * self.weights @ np.sin((self.radians - mean) / 2) ** 2), 1.0)


def read_samples(
    columns: dict[str, Any], weights: Any, units: str | None, period: float | None
) -> list[Sample]:
    """Read paired columns as ``circ()`` would, and keep the complete rows with some weight."""
    name, first = next(iter(columns.items()))
    rows, labelled = as_series(first, name).index, isinstance(first, pd.Series)
    readings = [
        read_sample(beside(values, name, rows, labelled=labelled), units, period, False)
        for name, values in columns.items()
    ]
    share: FloatArray = np.ones(len(rows))
    if weights is not None:
        given = beside(weights, "weights", rows, labelled=labelled)
        share = real_array("weights", given)
        if (bad := (share < 0) | np.isinf(share)).any():
            raise CircRegError(f"`weights` must be finite and at least 0: {offenders(given, bad)}.")
    keep = (share > 0) & ~np.isnan([reading.radians for reading in readings]).any(axis=0)
    samples = []
    for name, reading in zip(columns, readings, strict=True):
        radians = reading.radians[keep]
        if not len(radians) or np.abs(signed_angle(radians - radians[0])).max() < 1e-14:
            raise CircRegError(
                f"`{name}` needs at least two different angles for a distribution to be fitted."
            )
        relative = share[keep] / share[keep].max()
        samples.append(Sample(radians, relative / relative.sum(), reading.cycle))
    return samples


def most_likely(
    sample: Sample, log_density: Callable[[FloatArray, FloatArray], FloatArray], spread: float
) -> tuple[float, float]:
    """The best centre and spread for ``log_density(offset, spread)``, from a rough spread."""
    from scipy.optimize import minimize

    mean, stride = sample.centre()[0], min(spread, 1.0)
    offsets = signed_angle(sample.radians - mean)

    def loss(point: FloatArray) -> float:
        turned = signed_angle(offsets - stride * point[0])
        width = np.full(len(turned), spread * np.exp(np.clip(point[1], -50, 50)))
        return -float(sample.weights @ log_density(turned, width))

    best = minimize(loss, np.zeros(2), method="BFGS", jac="3-point", options={"gtol": 1e-9}).x
    return mean + stride * best[0], spread * np.exp(best[1])
