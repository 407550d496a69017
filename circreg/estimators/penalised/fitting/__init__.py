"""One solver for smooths and random effects: arrays and radians in, arrays out.

Both are penalties. The solver maximises ℓ − ½ b′Sb, and chooses S by the Laplace approximation to
the marginal likelihood (Wood, Pya and Säfken, 2016), which under normal errors is REML or ML.

Describe a ``Problem``, and call ``solve``:

>>> import numpy as np
>>> rng = np.random.default_rng(0)
>>> subject, hour = np.repeat(np.arange(12), 20), rng.uniform(0, 2 * np.pi, 240)
>>> y = 10 + 2 * np.cos(hour) + rng.normal(size=12)[subject] + rng.normal(size=240)
>>> basis = Basis.learn([hour], periodic=[True], k=6)
>>> terms = [Fixed(np.ones((240, 1))), Smooth(basis, [hour]), Random(subject)]
>>> result = solve(Problem(NormalRows(y), terms))
>>> bool(2 <= result.term_edf[1] < 12)
True
>>> population = [Fixed(np.ones((2, 1))), Smooth(basis, [np.array([0, np.pi])]), None]
>>> np.diff(result.predict(population)).round()
array([[-4.]])

``Solution`` has the rest: ``params``, ``covariance`` and ``information``; ``edf`` and
``check_basis``; ``effect_covariances``; and ``predict``, with ``prediction_covariance`` for a
level's errors. The predicted effects, the variances, the log-likelihood and the flags for a
boundary are in ``Solution.estimate``.

To save a fit, keep its ``Estimate`` and each smooth's ``Basis``, which are dataclasses of numbers
and arrays. ``Solution(problem, estimate)`` then gives everything again.

Likelihoods
-----------
A row has one or more linear predictors, and each term says which of them it enters.

``glm_rows(y, family, weights)``, ``NormalRows(y, weights)``
    The cosinor. Predictor 0 is the linked mean. ``NormalRows`` may have an ``autoregression``.
``ProjectedRows(y, weights)``
    The projected normal. Give every term ``predictors=(0, 1)``, the cosine's and the sine's
    equation. They then share each λ and each tied variance, so no result depends on zero.
``DirectionRows(y, family, weights, curve)``
    The circular glm. Predictor 0 is the turn: intercepts, smooths, random effects, offsets, and
    the slopes of the identity link. Predictor 1 is the linked concentration, which is one constant
    unless it has terms. With the tan-half curve, predictor 2 holds the slopes inside the link,
    which start at zero. A smooth of the turn starts both flat and from the unwrapped direction of
    a projected normal fit, and keeps whole turns only if they gain more than 5 in log-likelihood.
    Any other curve plugs in as a ``CurveFunction``, with ``Fixed.start`` to choose its maximum.

Anything else needs only the ``RowLikelihood`` protocol.

Random effects are normal, with one exception. If the only random term of a ``DirectionRows`` model
is an intercept of the turn, it is a von Mises rotation and is integrated exactly, and
``Estimate.rotation_kappa`` says so. Normal effects on a turn are poor once their deviation nears a
radian, which the caller should warn of, as it should of ``Estimate.converged`` being false.

Weights count as information: a row of weight two is as precise as two rows.

Limits
------
Time and memory are linear in the rows and in the levels of the largest factor, or the largest chain
of nested factors. All other coefficients are dense: there may be ``MOST_DENSE`` (3,000) of them,
and their number times that of the largest factor's coefficients may be ``MOST_BORDER`` (100
million). A million levels with an intercept each thus leave room for 100 others. A larger model is
refused before any work is done.
"""

from circreg._limits import MOST_DENSE
from circreg.distributions.exponential_rows import glm_rows
from circreg.distributions.rows import (
    CurveFunction,
    DirectionRows,
    NormalRows,
    ProjectedRows,
    RowDerivatives,
    RowLikelihood,
)
from circreg.estimators.penalised.fitting.fitted import Solution, solve
from circreg.estimators.penalised.fitting.layout import MOST_BORDER
from circreg.estimators.penalised.fitting.terms import Estimate, Fixed, Problem, Random, Smooth
from circreg.formula.smooth_bases import Basis, Harmonics, PSpline

__all__ = [
    "MOST_BORDER",
    "MOST_DENSE",
    "Basis",
    "CurveFunction",
    "DirectionRows",
    "Estimate",
    "Fixed",
    "Harmonics",
    "NormalRows",
    "PSpline",
    "Problem",
    "ProjectedRows",
    "Random",
    "RowDerivatives",
    "RowLikelihood",
    "Smooth",
    "Solution",
    "glm_rows",
    "solve",
]
