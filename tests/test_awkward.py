"""Awkward data gives finite results, a warning where one is due, or a CircRegError."""

import contextlib
import re
import warnings

import numpy as np
import pytest

import circreg as cr
from tests.cases import CASES, sample
from tests.storage.test_checking import rewritten

QUICK = {"n_resamples": 2, "rng": 0}

FRAMES = {
    "empty": lambda d, rng: d[:0],
    "one row": lambda d, rng: d[:1],
    "three rows": lambda d, rng: d[:3],
    "seven rows": lambda d, rng: d[:7],
    "twelve rows": lambda d, rng: d[:12],
    "constant response": lambda d, rng: d.assign(y=1.0, v=2.0),
    "zero response": lambda d, rng: d.assign(y=0.0, v=0.0),
    "constant predictors": lambda d, rng: d.assign(x=1.0, z=3.0),
    "two values of x": lambda d, rng: d.assign(x=rng.choice([1.0, 2.0], len(d)), z=np.sign(d.z)),
    "tied": lambda d, rng: d.round(0),
    "repeated rows": lambda d, rng: d.iloc[np.arange(len(d)) % 4],
    "antipodal response": lambda d, rng: d.assign(y=np.pi * (np.arange(len(d)) % 2)),
    "antipodal predictor": lambda d, rng: d.assign(x=np.pi * (np.arange(len(d)) % 2)),
    "uniform response": lambda d, rng: d.assign(y=rng.permutation(len(d)) * 2 * np.pi / len(d)),
    "perfect": lambda d, rng: d.assign(y=d.x, v=3 + np.cos(d.x)),
    "nearly perfect": lambda d, rng: d.assign(y=d.x + 1e-7 * d.w, v=3 + np.cos(d.x) + 1e-9 * d.w),
    "tiny spread": lambda d, rng: d.assign(x=1 + 1e-9 * d.x, y=2 + 1e-9 * d.y),
    "all missing": lambda d, rng: d.assign(y=np.nan, v=np.nan),
    "mostly missing": lambda d, rng: d.mask(rng.random(d.shape) < 0.25),
    "one group": lambda d, rng: d.assign(g="a"),
    "a group of one": lambda d, rng: d.assign(g=d.g.where(d.index > 0, "lone")),
    "huge": lambda d, rng: d.assign(z=d.z * 1e40, v=d.v * 1e40),
    "minute": lambda d, rng: d.assign(z=d.z * 1e-40, v=d.v * 1e-40),
    "overflowing": lambda d, rng: d.assign(z=d.z * 1e300, v=d.v * 1e300),
    "far from zero": lambda d, rng: d.assign(z=d.z + 1e9, v=d.v + 1e9),
    "one wild value": lambda d, rng: d.assign(z=d.z.where(d.index > 0, 1e12)),
    "plain": lambda d, rng: d,
}

KERNELS = {name for name in CASES if name.startswith("kernel")}
LATENT = {"errors_in_variables", "errors_in_variables_hc"}
# These give each group its own harmonics.
RICH = {"trig_rich", "cosinor_gamma"}
# These need three distinct values of x, for a constant, a cosine and a sine.
HARMONIC = {"trig", "cosinor", "projected_normal", *RICH, *LATENT}
CONSENSUS = {"consensus", "consensus_homogeneous"}
NOTHING_TO_FIT = ("empty", "one row", "three rows", "all missing")
# The only models that may refuse a frame. All others must fit it.
MAY_REFUSE = dict.fromkeys(NOTHING_TO_FIT, frozenset(CASES)) | {
    "seven rows": {*RICH, *KERNELS, "projected_normal", "mixture"},
    "twelve rows": RICH | KERNELS,
    "constant response": {"cosinor_gamma"},
    "zero response": {"cosinor_gamma", "kernel_gamma"},
    "constant predictors": {*HARMONIC, *KERNELS, *CONSENSUS, "glm", "mixture"},
    "two values of x": HARMONIC,
    "tied": {"trig_rich"},
    "repeated rows": {*RICH, *KERNELS, "cosinor", "projected_normal"},
    "antipodal predictor": HARMONIC,
    "tiny spread": HARMONIC,
    "mostly missing": {*RICH, "kernel", "kernel_gamma", "kernel_surface"},
    "one group": KERNELS,
    "a group of one": RICH | KERNELS,
    "overflowing": {
        *RICH,
        "cosinor",
        "kernel",
        "kernel_gamma",
        "kernel_line",
        "glm",
        "projected_normal",
        "consensus",
        "mixture",
    },
}
# A smooth needs three distinct values, and variances need something left to explain.
PENALISED = {name for name, case in CASES.items() if re.search(r"\b(s|ar)\(", case.template)}
for frame in (
    *("seven rows", "twelve rows", "constant response", "zero response", "constant predictors"),
    *("two values of x", "repeated rows", "antipodal response", "antipodal predictor"),
    *("perfect", "nearly perfect", "tiny spread", "a group of one", "overflowing"),
):
    MAY_REFUSE[frame] = {*MAY_REFUSE.get(frame, ()), *PENALISED}
MAY_REFUSE["tied"].add("cosinor_ar")


def every_test(res, case, data):
    """Every test class, by its default method."""
    simple = (cr.NoEffectTest, cr.DegreeTest, cr.RotationTest, cr.OutlierTest)
    yield from (lambda test=test: test(res, **QUICK) for test in simple)
    yield lambda: cr.EqualityTest(res, "g", **QUICK)
    yield lambda: cr.ParallelismTest(res, "g", **QUICK)
    yield lambda: cr.CurveTest(res, kappa=2)
    yield lambda: cr.WaldTest(res, {res.params.index[0]: 0})
    yield lambda: cr.ScoreTest(res, f"{case.formula()} + C(w > 3)")
    smaller = case.formula().split("~")[0] + "~ 1"
    yield lambda: cr.LikelihoodRatioTest(res, case.fit(data.dropna(), smaller), **QUICK)


def check_fit(res, warned):
    assert np.isfinite(res.fittedvalues).all()
    assert np.isfinite(res.resid).all()
    assert res.summary().as_text()
    if not warned:
        assert np.isfinite(res.llf)
        assert np.isfinite(res.get_prediction().summary_frame()).all(axis=None)
        assert np.isfinite(res.simulate(rng=0)).all()
        if hasattr(res, "params"):
            assert np.isfinite(res.to_frame()[["estimate", "std_err"]]).all(axis=None)


def check_loading(res, path):
    res.save(path)
    # Only files of format 1 lack a record, and none of them holds a penalised fit.
    old = [] if res.__fit__.kind == "penalised" else [rewritten(path, record=False)]
    for each in (path, *old):
        assert cr.load(each).fittedvalues.equals(res.fittedvalues)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("name", CASES)
def test_awkward_frames(name, frame, tmp_path):
    seed = list(FRAMES).index(frame)
    case, data = CASES[name], FRAMES[frame](sample(seed, 42), np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", cr.CircRegWarning)
        try:
            res = case.fit(data)
        except cr.CircRegError:
            if name in MAY_REFUSE.get(frame, ()):
                return
            raise
        assert frame not in NOTHING_TO_FIT
        # The tests add g and w. A frame that spares all of these is, to this model, a plain one.
        used = data.columns.intersection(["g", "w", *re.findall(r"\w+", case.formula())])
        if frame != "plain" and data[used].equals(sample(seed, 42)[used]):
            assert res.fittedvalues.equals(case.fit(sample(seed, 42)).fittedvalues)
            check_loading(res, tmp_path / "fit")
            return
        check_fit(res, bool(caught))
        check_loading(res, tmp_path / "fit")
        for run in every_test(res, case, data):
            with contextlib.suppress(cr.CircRegError):
                test = run()
                assert np.isfinite(test.statistic)
                assert 0 <= test.pvalue <= 1
                assert test.summary().as_text()
        others = (
            lambda: res.get_prediction().summary_frame(),
            lambda: res.simulate(rng=0),
            lambda: res.marginal_effects(),
            lambda: cr.anova(res, **QUICK),
            lambda: res.get_influence().summary_frame(),
            lambda: cr.vif(res),
            lambda: cr.compare(res, res),
            lambda: cr.select_order(res, 2),
        )
        for run in others:
            with contextlib.suppress(cr.CircRegError):
                run()
