"""Every model, for the tests that all models must pass. A model joins by adding one line."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import circreg as cr

GROUP_TESTS = ("EqualityTest", "ParallelismTest")
NESTED = ("NoEffectTest", *GROUP_TESTS)
SIMPLE = ("NoEffectTest", "RotationTest", "DegreeTest", "OutlierTest")


@dataclass(frozen=True)
class Case:
    """A model function, a formula over ``sample()``, and the test classes that apply to the fit.

    In the formula, ``{y}``, ``{x}`` and ``{w}`` stand for the angles inside ``circ()``, so that a
    test can give them units. With ``shares_zero``, all three must turn together.
    """

    model: str
    template: str
    tests: tuple = NESTED
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    shares_zero: bool = False

    def formula(self, **angles):
        return self.template.format(**({name: name for name in "yxw"} | angles))

    def build(self, data, formula=None, **options):
        return getattr(cr, self.model)(formula or self.formula(), data, **self.options, **options)

    def fit(self, data, formula=None, **options):
        return self.build(data, formula, **options).fit(**self.fit_options)

    def run_tests(self, res):
        """Few resamples give coarse p-values, so compare two tests by their ``null_draws`` too."""
        # An outlier test has no cutoff with fewer than 19, and some kernel tests keep no draws.
        few = 19 if self.model == "kernel" else 3
        counts = {name: 19 if name == "OutlierTest" else few for name in self.tests}
        return {name: getattr(cr, name)(res, n_resamples=n, rng=1) for name, n in counts.items()}


def null_draws(test):
    """The statistics of a test's resamples, if it has any."""
    draws = test._outcome.null_draws
    return [] if draws is None else np.ravel(draws).tolist()


# fmt: off
CASES = {
    "trig": Case("trig", "circ({y}) ~ circ({x}) + g", (*NESTED, *SIMPLE[1:])),
    "trig_rich": Case("trig", "circ({y}) ~ circ({x}, order=2) * g + circ({w}) + z", fit_options={"cov_type": "HC3"}),  # noqa: E501
    "cosinor": Case("cosinor", "v ~ circ({x}) + z + g", (*NESTED, "DegreeTest")),
    "cosinor_gamma": Case("cosinor", "v ~ circ({x}) * g", (*NESTED, "DegreeTest"), {"family": "gamma"}),  # noqa: E501
    "kernel": Case("kernel", "v ~ circ({x}) + g"),
    "kernel_line": Case("kernel", "circ({y}) ~ z * g"),
    "kernel_torus": Case("kernel", "circ({y}) ~ circ({x}) + g", (*NESTED, "OutlierTest")),
    "kernel_surface": Case("kernel", "circ({y}) ~ (circ({x}) + circ({w})) * g", options={"degree": 0}, fit_options={"bandwidth": [4, 1]}),  # noqa: E501
    "kernel_gamma": Case("kernel", "v ~ circ({x}) * g", ("NoEffectTest",), {"family": "gamma"}, {"by_group": True}),  # noqa: E501
    "kernel_densities": Case("kernel", "circ({y}) ~ g", ("NoEffectTest", "EqualityTest")),
    "errors_in_variables": Case("errors_in_variables", "circ({y}) ~ circ({x})", SIMPLE, {"variance_ratio": 2}, {"n_resamples": 19, "rng": 1}),  # noqa: E501
    "errors_in_variables_hc": Case("errors_in_variables", "circ({y}) ~ circ({x})", SIMPLE, {"variance_ratio": 2}, {"cov_type": "HC1"}),  # noqa: E501
    "mobius": Case("mobius", "circ({y}) ~ circ({x}) + g", (*NESTED, "RotationTest")),
    "decentred": Case("decentred", "circ({y}) ~ circ({x}) + g", (*NESTED, "RotationTest")),
    "glm": Case("glm", "circ({y}) ~ center(z) + g"),
    "projected_normal": Case("projected_normal", "circ({y}) ~ circ({x}) + z + g", (*NESTED, *SIMPLE[1:])),  # noqa: E501
    "cosinor_mixed": Case("cosinor", "v ~ circ({x}) + s(z, k=5) + g + (1 | subject)"),
    "cosinor_ar": Case("cosinor", "v ~ circ({x}) + g + ar(z, by=subject)"),
    "glm_mixed": Case("glm", "circ({y}) ~ s(circ({x}), k=3) + g + (1 | subject)"),
    "projected_normal_smooth": Case("projected_normal", "circ({y}) ~ s(circ({x}), k=3) + g"),
    "consensus": Case("consensus", "circ({y}) ~ circ({x}) + circ({x}):center(z)", ("NoEffectTest", "OutlierTest"), shares_zero=True),  # noqa: E501
    "consensus_homogeneous": Case("consensus", "circ({y}) ~ circ({x}) + circ({w}):g", ("EqualityTest",), {"homogeneous": True}, shares_zero=True),  # noqa: E501
    "mixture": Case("mixture", "circ({y}) ~ center(z)", ("NoEffectTest",), {}, {"cov_type": "HC1"}),
}
# fmt: on


def sample(seed=0, n=90):
    """Angles y, x and w in radians, numbers v and z, and groups g; y and v depend on the rest."""
    rng = np.random.default_rng(seed)
    x, w = rng.vonmises(2.0, 0.8, n), rng.uniform(0, 2 * np.pi, n)
    z = rng.normal(size=n)
    g = rng.permutation(np.resize(["a", "b", "c"], n))
    shift = 0.4 * (g == "b")
    errors = rng.vonmises(0, 9, n), rng.normal(0, 0.6, n)
    y = 1 + np.angle(np.exp(1j * x) + 1.6j) + 0.5 * np.arctan(z) + shift + errors[0]
    v = 5 + 2 * np.cos(x - 1) + 0.5 * z + shift + errors[1]
    # Rows with like errors share a subject, which gives the subjects a variance in y and in v.
    subject = np.argsort(np.argsort(2 * errors[0] + errors[1])) * 9 // n
    turn = 2 * np.pi
    return pd.DataFrame(
        {"y": y % turn, "x": x % turn, "w": w, "v": v, "z": z, "g": g, "subject": subject}
    )
