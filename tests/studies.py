"""Small studies as they are really run, and what a user would see of their results."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ANGLE, HOURS = "circ(y, 'radians')", "circ(t, 'hours')"


def cautions(result):
    """The text of all that a test, a table or a fit says beyond remarks."""
    if isinstance(result, pd.DataFrame):
        notes = result.attrs["notes"]
        notes = [n for each in notes.values() for n in each] if isinstance(notes, dict) else notes
    else:
        notes = result.summary().notes
    return " ".join(note for note in notes if note.severity)


def rate(trial, count):
    """The mean of a trial's outcome over some seeds."""
    return np.mean([trial(np.random.default_rng(seed)) for seed in range(count)], axis=0)


def mice(rng, count=8, hours=72, peak_sd=1.0, amplitude=2.0):
    """Two groups with one rhythm, in which each mouse has a level and a peak of its own."""
    mouse, t = np.divmod(np.arange(count * hours), hours)
    level, peak = rng.normal(size=(2, count))[:, mouse]
    y = amplitude * np.cos((t - peak_sd * peak) * np.pi / 12) + level + rng.normal(size=len(t))
    return pd.DataFrame({"id": mouse, "t": t, "g": np.where(mouse % 2, "b", "a"), "y": y})


def red_noise(rng, phi, *shape):
    """Autoregressive series of unit variance along the last axis."""
    recursion = [1, *-np.atleast_1d(phi)]
    series = lfilter([1], recursion, rng.normal(size=(*shape[:-1], shape[-1] + 500)))
    return series[..., 500:] / np.linalg.norm(lfilter([1], recursion, np.eye(1, 2000)[0]))
