"""Write the guides' files as a European spreadsheet saves them: ``python -m tests.guide_data``."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import circreg as cr
from tests.manual import FILES


def birds():
    rng, bird = np.random.default_rng(1), np.repeat(range(24), 5)
    heading = 340 + 40 * (bird >= 12) + rng.normal(0, 15, 24)[bird] + rng.normal(0, 25, 120)
    group = np.where(bird >= 12, "shifted", "control")
    ids = [f"{number + 1:03}" for number in bird]
    return pd.DataFrame({"bird": ids, "group": group, "heading": heading.round(1) % 360})


def mice():
    rng, mouse, hour = np.random.default_rng(2), np.repeat(range(16), 72), np.tile(range(72), 16)
    level, size, peak = rng.normal([37, 1, 18], [0.3, 0.2, 0.8], (16, 3))[mouse].T
    wave = size * np.cos((hour - peak - 2 * (mouse >= 8)) * 2 * np.pi / 24)
    noise = lfilter([1], [1, -0.6], rng.normal(0, 0.25, (16, 72))).ravel()
    labels = {"mouse": mouse + 1, "strain": np.where(mouse >= 8, "mutant", "control"), "hour": hour}
    return pd.DataFrame(labels | {"temperature": level + wave + noise})


def tracks():
    rng, rows, pond = np.random.default_rng(1), [], 300 + 500j
    for animal in "ABCDEF":
        place, heading = complex(*rng.normal(0, 400, 2)), 0.0
        for time in range(60):
            rows.append((animal, time, place.real, place.imag))
            pull = 3 * np.exp(1j * heading) + np.exp(1j * np.angle(pond - place))
            heading = np.angle(pull) + rng.vonmises(0, abs(pull))
            place += 10 * np.exp(1j * heading)
    return pd.DataFrame(rows, columns=["animal", "time", "east", "north"])


def place_cell():
    position = (rng := np.random.default_rng(3)).uniform(0, 40, 80)
    phase = (100 - 6 * position + rng.normal(0, 45, 80)) % 360
    return pd.DataFrame({"position": position, "phase": phase})


def recall():
    rng, items = np.random.default_rng(3), np.repeat([2, 6], 200)
    guess = rng.random(400) < np.where(items == 2, 0.1, 0.4)
    error = np.where(guess, rng.uniform(-180, 180, 400), rng.normal(0, 15, 400))
    return pd.DataFrame({"items": items, "error": error})


def wind():
    summer = cr.datasets.load("airports").query("airport != 'LGA' and 6 <= time.dt.month <= 8")
    return summer[["airport", "time", "hour", "direction", "speed"]]


if __name__ == "__main__":
    for make in (birds, mice, tracks, place_cell, recall, wind):
        options = {"sep": ";", "decimal": ",", "float_format": "%.5g", "index": False}
        make().to_csv(FILES / f"{make.__name__}.csv", **options)
