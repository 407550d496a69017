"""Moore's test of paired angles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

import circreg as cr


def pairs(seed, count, turn=0.0, kappa=4):
    rng = np.random.default_rng(seed)
    angles = rng.vonmises(1, 2, count) + rng.vonmises(0, kappa, (2, count)) + [[0], [turn]]
    labels = {"bird": np.tile(np.arange(count), 2), "when": np.repeat(["am", "pm"], count)}
    return pd.DataFrame({"y": angles.ravel() % (2 * np.pi), **labels})


def moore(data, **options):
    return cr.HomogeneityTest("y", by="when", subject="bird", method="moore", data=data, **options)


def test_the_statistic_follows_its_definition_in_any_order_of_rows():
    data = pairs(0, 12, 1.0)
    first, second = data.y.to_numpy().reshape(2, -1)
    dx, dy = np.cos(second) - np.cos(first), np.sin(second) - np.sin(first)
    ranks, angles = rankdata(np.hypot(dx, dy)), np.arctan2(dy, dx)
    expected = np.hypot(ranks @ np.cos(angles), ranks @ np.sin(angles)) / 12**1.5
    assert_allclose(moore(data.sample(frac=1, random_state=0), rng=0).statistic, expected)


@pytest.mark.parametrize("count", [10, 60])
def test_it_holds_its_level_and_finds_a_turn(count):
    options = {"n_resamples": 199, "rng": 1}
    pvalues = np.array(
        [moore(pairs(seed, count, kappa=30), **options).pvalue for seed in range(300)]
    )
    assert 0.02 < np.mean(pvalues <= 0.05) < 0.085
    assert moore(pairs(0, count, 0.8, 30), **options).pvalue < 0.05


def test_broken_pairs_are_named():
    data = pairs(0, 8)
    with pytest.warns(cr.CircRegWarning, match="subjects 0 lack"):
        moore(data[1:])
    with pytest.raises(cr.CircRegError, match="have several"):
        moore(pd.concat([data, data[:1]], ignore_index=True))
    with pytest.raises(cr.CircRegError, match="both subject= and method='moore'"):
        cr.HomogeneityTest("y", by="when", subject="bird", data=data)
