"""The test that the groups' curves differ by constants.

A parametric fit compares nested models. A kernel fit uses the statistic of Alonso-Pena,
Ameijeiras-Alonso and Crujeiras (2021).
"""

from circreg._errors import CircRegError
from circreg._typing import Progress, Seed
from circreg.base.results import Results, fit_of
from circreg.formula.terms import FixedTerm, variables_in
from circreg.inference.base import DesignTest
from circreg.inference.groups import ComparedGroups
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.uncertainty.fits.hypotheses import Hypothesis


class ParallelismTest(DesignTest):
    """Test that the groups' curves differ by constants.

    A parametric fit tests its interactions with the group. If it has none, or is a kernel fit,
    the alternative is a separate curve for each group.

    Parameters
    ----------
    res : Results
        Any fit with a predictor besides the group.
    group : str, optional
        A column of the fitted data; by default, the formula's one categorical term.
    method : str, optional
        One of ``"box"``, ``"directions"``, ``"stretched"``, ``"f"``, ``"chi2"``, ``"score"``,
        ``"bootstrap"`` and ``"wild"``, as far as it applies to the model. For ``cosinor`` the
        default is ``"box"``, and for ``trig`` and ``projected_normal`` ``"directions"``. Both allow
        unequal spread.
    pilot_bandwidth : float, optional
        For a kernel fit, a fixed bandwidth for the smoother that estimates the groups' shifts. By
        default it adapts to the density of the predictor.
    n_resamples, rng, n_jobs, progress
        For a method that resamples: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> formula = "circ(direction, 'compass') ~ circ(hour, 'hours') + airport"
    >>> cr.ParallelismTest(cr.trig(formula, cr.datasets.load("airports")).fit(), method="f").df
    8
    """

    _title = "Parallelism test"

    def __init__(
        self,
        res: Results,
        group: str | None = None,
        method: str | None = None,
        *,
        pilot_bandwidth: float | None = None,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "ParallelismTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        groups = ComparedGroups(fit.design, group)
        if not variables_in(groups.shared_terms):
            raise CircRegError(
                f"`{res.model.formula}` has no predictor besides the group, so there are no curves "
                "to be parallel. Use cr.EqualityTest to compare the groups' means."
            )
        interacts = any(len(term.variables) > 1 for term in groups.own_terms)
        full = groups.design if interacts else groups.separate()
        if FixedTerm((groups.name,)) not in full.terms:
            full = full.with_terms([*full.terms, FixedTerm((groups.name,))])
        options = {} if pilot_bandwidth is None else {"pilot_bandwidth": pilot_bandwidth}
        hypothesis = Hypothesis("parallelism", groups.parallel(), full, groups.name, options)
        words = f"the curves of {groups.words} differ by constants"
        super().__init__(res, words, hypothesis, method, resampler)
