"""The test that the response does not depend on the predictors.

A parametric fit compares nested models. A kernel fit uses the statistic of Alonso-Pena,
Ameijeiras-Alonso and Crujeiras (2021).
"""

from circreg._errors import CircRegError
from circreg._typing import Progress, Seed
from circreg.base.results import Results, fit_of
from circreg.formula.terms import variables_in
from circreg.inference.base import DesignTest
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.uncertainty.fits.hypotheses import Hypothesis


class NoEffectTest(DesignTest):
    """Test that the response does not depend on the predictors.

    Parameters
    ----------
    res : Results
        Any fit.
    method : str, optional
        One of ``"f"``, ``"chi2"``, ``"score"``, ``"bootstrap"``, ``"permutation"``,
        ``"combined"`` and ``"wild"``, as far as it applies. The default depends on the model.
    n_resamples, rng, n_jobs, progress
        For a method that resamples: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.cosinor("ozone ~ circ(wind, 'degrees')", cr.datasets.load("ozone")).fit()
    >>> round(cr.NoEffectTest(res).pvalue, 4)
    0.0027
    """

    _title = "No-effect test"

    def __init__(
        self,
        res: Results,
        method: str | None = None,
        *,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "NoEffectTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        design = fit.design
        names = [variable.name for variable in design.covariates()]
        varying = bool(variables_in(design.predictor_terms.get("concentration", ())))
        if not names:
            raise CircRegError(
                f"`{design.formula}` has no predictor whose effect could be tested."
                + " For the concentration's terms, use cr.anova." * varying
            )
        subject = "the mean direction of " * varying + design.response.name
        words = f"{subject} does not depend on {' or '.join(names)}"
        super().__init__(res, words, Hypothesis.no_effect(design), method, resampler)
