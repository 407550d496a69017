"""The likelihood ratio test between two nested fits: 2(ℓ₁ − ℓ₀) (Wilks, 1938).

``uncertainty`` chooses its reference distribution, which need not be the large-sample χ².
"""

from circreg._typing import Progress, Seed
from circreg.base.results import Results, fit_of
from circreg.inference.base import HypothesisTest
from circreg.inference.same_rows import in_same_order
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.uncertainty.defaults import run_test
from circreg.uncertainty.fits.hypotheses import Hypothesis


class LikelihoodRatioTest(HypothesisTest):
    """Test that the smaller of two nested fits is enough.

    Between two ``trig`` fits this is Wilks' test, since least squares does not maximise their
    ``llf``.

    Parameters
    ----------
    full, reduced : Results
        Fits of one model to the same rows, the first with every term of the second.
    method : str, optional
        One of ``"f"``, ``"chi2"``, ``"bootstrap"`` and ``"permutation"``, as far as it applies to
        the model. The default depends on the model.
    n_resamples, rng, n_jobs, progress
        For a method that resamples: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> wind = cr.datasets.load("humberside")
    >>> small = cr.trig("circ(buoy) ~ circ(radar)", wind).fit()
    >>> large = cr.trig("circ(buoy) ~ circ(radar, order=2)", wind).fit()
    >>> round(cr.LikelihoodRatioTest(large, small).statistic, 4)
    4.8397
    """

    _title = "Likelihood ratio test"

    def __init__(
        self,
        full: Results,
        reduced: Results,
        method: str | None = None,
        *,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        larger, smaller = (fit_of(res, "LikelihoodRatioTest") for res in (full, reduced))
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        null = in_same_order(smaller.design, larger.design, "LikelihoodRatioTest")
        hypothesis = Hypothesis("ratio", null, larger.design)
        outcome = run_test(larger, hypothesis, method, resampler, smaller)
        super().__init__(full, f"{smaller.description} is enough", outcome)
