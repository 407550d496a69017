"""The test that all groups share one curve.

A parametric fit compares nested models. A kernel fit uses the statistic of Alonso-Pena,
Ameijeiras-Alonso and Crujeiras (2021).
"""

from circreg._typing import Progress, Seed
from circreg.base.results import Results, fit_of
from circreg.formula.terms import variables_in
from circreg.inference.base import DesignTest
from circreg.inference.groups import ComparedGroups
from circreg.inference.watson_williams import watson_williams
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.uncertainty.fits.hypotheses import Hypothesis


class EqualityTest(DesignTest):
    """Test that all groups share one curve.

    A parametric fit tests all of its terms that involve the group. If it has none, or is a kernel
    fit, the alternative is a separate curve for each group.

    Parameters
    ----------
    res : Results
        Any fit.
    group : str, optional
        A column of the fitted data; by default, the formula's one categorical term.
    method : str, optional
        One of ``"box"``, ``"directions"``, ``"stretched"``, ``"f"``, ``"chi2"``, ``"score"``,
        ``"bootstrap"`` and ``"wild"``, as far as it applies to the model. For ``cosinor`` the
        default is ``"box"``, and for ``trig`` and ``projected_normal`` ``"directions"``. Both allow
        unequal spread. For ``circ(y) ~ group``, ``"watson_williams"`` is the classical F test,
        which needs one concentration of at least 1.
    n_resamples, rng, n_jobs, progress
        For a method that resamples: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(direction, 'compass') ~ airport", cr.datasets.load("airports")).fit()
    >>> cr.EqualityTest(res).method
    'directions'
    """

    _title = "Equality test"

    def __init__(
        self,
        res: Results,
        group: str | None = None,
        method: str | None = None,
        *,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "EqualityTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        groups = ComparedGroups(fit.design, group)
        full = groups.design if groups.own_terms else groups.separate(fit.design.has_constant)
        shared = "mean" if fit.parametric else "density"
        shared = "curve" if variables_in(groups.shared_terms) else shared
        hypothesis = Hypothesis("equality", groups.pooled(), full, groups.name)
        words = f"{groups.words} share one {shared}"
        outcome = watson_williams(fit, groups) if method == "watson_williams" else None
        super().__init__(res, words, hypothesis, method, resampler, outcome)
