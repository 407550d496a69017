"""Record all that each case gives: ``python -m tests.recorded.outputs``."""

import contextlib
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import circreg as cr
from tests.cases import CASES, Case, sample

RECORD = Path(__file__).with_name("outputs.json")
QUICK = {"n_resamples": 9, "rng": 1}
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}


class Ridge(Case):
    def fit(self, data, formula=None, **options):
        return self.build(data, formula, **options).fit_regularized(**self.fit_options)


def variants():
    cases = dict(CASES)
    trig, glm, decentred = CASES["trig"], CASES["glm"], CASES["decentred"]
    cases |= {
        "ridge": Ridge("trig", trig.template, fit_options={"alpha": 2.0}),
        "ridge_cv": Ridge("trig", trig.template, fit_options={"cov_type": "HC2"}),
        "poisson": Case("cosinor", "k ~ circ({x}) + g", options={"family": "poisson"}),
        "glm_line": replace(glm, options={"link": "identity", "family": "wrapped_normal"}),
        "glm_spread": replace(glm, options={"concentration": "~ z"}),
        "symmetric": replace(decentred, options={"symmetric": True}),
        "decentred_classical": replace(decentred, fit_options={"cov_type": "nonrobust"}),
        "downs": Case("mobius", "circ({y}) ~ circ({x}) * g", options={"family": "vonmises"}),
    }
    for name in ("trig", "cosinor_gamma", "errors_in_variables", "mobius", "projected_normal"):
        cases[f"{name} cluster"] = replace(CASES[name], fit_options=CLUSTER)
    for name in ("cosinor", "glm", "decentred"):
        cases[f"{name} HAC"] = replace(CASES[name], fit_options={"cov_type": "HAC"})
    for name in ("trig", "glm"):
        options = {"cov_type": "bootstrap", **QUICK}
        cases[f"{name} bootstrap"] = replace(CASES[name], fit_options=options)
    for name in ("trig", "cosinor", "kernel_torus", "decentred"):
        options = CASES[name].options | {"weights": "weight"}
        cases[f"{name} weighted"] = replace(CASES[name], options=options)
    return cases


def plain(value):
    if isinstance(value, pd.DataFrame | pd.Series):
        table = pd.DataFrame(value)
        numbers = table.select_dtypes("number").to_numpy(float)
        labels = [*map(str, table.index[:12]), *map(str, table.columns)]
        return {"labels": labels, "numbers": numbers[:12].ravel().tolist()}
    if hasattr(value, "summary"):
        return plain(value.to_frame()) | {"text": str(value).splitlines()[:9]}
    return {"text": str(value).splitlines()}


def outputs(case):
    data = sample(n=60)
    data = data.assign(id=np.arange(60) % 20, weight=0.5 + data.w / 4, k=data.v.round())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = case.fit(data)
        smaller = case.formula().split("~")[0] + "~ 1"
        calls = {
            "summary": lambda: str(res.summary()),
            "statistics": res.fit_statistics,
            "table": res.to_frame,
            "bands": lambda: res.get_prediction(data[:6]).summary_frame(),
            "kappa": lambda: res.predict(data[:6], which="kappa"),
            "simulate": lambda: res.simulate(rng=0),
            "effects": lambda: res.marginal_effects(),
            "influence": lambda: res.get_influence().summary_frame(),
            "anova": lambda: cr.anova(res, **QUICK),
            "compare": lambda: cr.compare(res, res),
            "order": lambda: cr.select_order(res, 2),
            "wald": lambda: cr.WaldTest(res, {res.params.index[1]: 0}),
            "score": lambda: cr.ScoreTest(res, f"{case.formula()} + C(w > 3)"),
            "ratio": lambda: cr.LikelihoodRatioTest(res, case.fit(data, smaller), **QUICK),
            "curve": lambda: cr.CurveTest(res, kappa=2),
            "outlier": lambda: cr.OutlierTest(res, alpha=0.1, **QUICK),
        }
        for method in (None, "chi2", "score", "bootstrap"):
            for test in (cr.NoEffectTest, cr.DegreeTest, cr.RotationTest):
                calls[f"{test.__name__} {method}"] = lambda t=test, m=method: t(res, m, **QUICK)
            for test in (cr.EqualityTest, cr.ParallelismTest):
                calls[f"{test.__name__} {method}"] = lambda t=test, m=method: t(
                    res, "g", m, **QUICK
                )
        found = {}
        for name, call in calls.items():
            with contextlib.suppress(cr.CircRegError):
                found[name] = plain(call())
    return found | {"warnings": {"text": sorted({str(w.message) for w in caught})}}


if __name__ == "__main__":
    RECORD.write_text(json.dumps({name: outputs(case) for name, case in variants().items()}) + "\n")
