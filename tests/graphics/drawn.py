"""Reading back what a plot drew."""

import numpy as np


def artists(ax, label):
    return [artist for artist in ax.get_children() if artist.get_label() == label]


def points(ax, label="_data"):
    return np.vstack([np.asarray(item.get_offsets()) for item in artists(ax, label)]).T


def line(ax, label="fit"):
    (found,) = artists(ax, label)
    return np.asarray(found.get_xydata()).T


def known(ax, label="fit"):
    x, y = line(ax, label)
    return x[~np.isnan(y)], y[~np.isnan(y)]


def shaded(ax, x, y):
    """How many parts of the bands cover a point."""
    paths = [path for band in artists(ax, "_band") for path in band.get_paths()]
    return sum(path.contains_point((x, y)) for path in paths)


def ticks(axis):
    texts = [text.get_text() for text in axis.get_ticklabels()]
    return dict(zip(axis.get_ticklocs(), texts, strict=True))


def texts(ax):
    return [text.get_text() for text in ax.texts]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_same_angles(actual, expected, period=2 * np.pi, tolerance=1e-8):
    turns = (np.asarray(actual) - np.asarray(expected) + period / 2) % period - period / 2
    assert np.abs(turns).max() <= tolerance * period
