import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr


@pytest.mark.parametrize("other", ["t", "I(t / 24)", "circ(t, period=7)"])
def test_a_column_in_several_terms_has_one_slope(other):
    t = np.arange(240.0)
    v = 0.05 * t + np.cos(2 * np.pi * t / 24) + np.random.default_rng(0).normal(0, 0.1, 240)
    res = cr.cosinor(f"v ~ circ(t, 'hours') + {other}", {"t": t, "v": v}).fit()
    slope = np.diff(res.predict({"t": [29.999, 30.001]}))[0] / 0.002
    effects = res.marginal_effects({"t": [30.0]})
    assert effects.estimate.to_dict() == pytest.approx({"t": slope}, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "response"), [("trig", "circ(y)"), ("kernel", "circ(y)"), ("cosinor", "v")]
)
def test_the_interval_for_a_new_observation_follows_its_weight(model, response):
    rng = np.random.default_rng(0)
    x, w = rng.uniform(0, 2 * np.pi, 3000), rng.choice([1.0, 9.0], 3000)
    errors = rng.normal(0, 0.4 / np.sqrt(w))
    data = pd.DataFrame({"x": x, "w": w, "y": (x + errors) % (2 * np.pi), "v": np.cos(x) + errors})
    options = {"bandwidth": 20} if model == "kernel" else {}
    res = getattr(cr, model)(f"{response} ~ circ(x)", data, weights="w").fit(**options)
    frame = res.get_prediction(data).summary_frame()
    assert_allclose(frame, res.get_prediction().summary_frame(), atol=1e-7)
    half = (frame.obs_ci_upper - frame.obs_ci_lower) % (2 * np.pi) / 2
    assert_allclose((res.resid.abs() < half).groupby(w).mean(), 0.95, atol=0.02)
    unknown, average = (res.get_prediction({"x": 1.0} | more) for more in ({}, {"w": w.mean()}))
    assert_allclose(unknown.summary_frame(), average.summary_frame())
