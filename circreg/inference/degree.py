"""The test that the next harmonic is not needed, after Sarma and Jammalamadaka (1993, §3.1)."""

from circreg._errors import CircRegError
from circreg._typing import Progress, Seed
from circreg.base.results import Results, fit_of
from circreg.formula.variables import Variable
from circreg.inference.base import DesignTest
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.uncertainty.fits.fit import Estimator
from circreg.uncertainty.fits.hypotheses import Hypothesis


def harmonic_variables(estimator: Estimator, term: str | None, caller: str) -> list[Variable]:
    """The circular predictor that ``term`` names, or all of them."""
    design, model = estimator.design, estimator.model_type
    if not model.takes_harmonics:
        others = "cr.cosinor" if design.cycle is None else "cr.trig or cr.projected_normal"
        raise CircRegError(
            f"{caller} is about harmonics, which cr.{model.name} does not have. Use {others}."
        )
    if not design.covariates("circular"):
        raise CircRegError(f"{caller} needs a circular predictor, and `{design.formula}` has none.")
    return (
        design.covariates("circular") if term is None else [design.find(term, "circular", "term")]
    )


class DegreeTest(DesignTest):
    """Test that the next harmonic is not needed.

    For a ``trig`` fit, ``to_frame()`` has the rows ``cos``, ``sin`` and ``joint``, and the three
    criteria of Sarma and Jammalamadaka (1993): the fall in the residual sum of squares
    (``sse_reduction``), the rise in squared concentration (``rho2_gain``) and the proportional fall
    (``partial_r2``). The test's own statistic and p-value are the joint ones.

    Parameters
    ----------
    res : Results
        A fit of a model that expands angles into harmonics.
    method : str, optional
        For least squares, ``"f"`` (the default), ``"chi2"`` (the paper's statistic, which R's
        ``lm.circular`` reports) or ``"bootstrap"`` (wild, which allows for unequal variances).
    term : str, optional
        The circular predictor whose order rises; by default all of them together.
    n_resamples, rng, n_jobs, progress
        For a method that resamples: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> cr.DegreeTest(res).to_frame()["pvalue"].round(4).to_dict()
    {'cos': 0.0006, 'sin': 0.2636, 'joint': 0.0009}
    """

    _title = "Degree test"
    _row = "joint"

    def __init__(
        self,
        res: Results,
        method: str | None = None,
        *,
        term: str | None = None,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        fit = fit_of(res, "DegreeTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        orders = {
            v.name: v.order + 1 for v in harmonic_variables(fit.estimator, term, "DegreeTest")
        }
        harmonics = " and ".join(f"harmonic {order} of {name}" for name, order in orders.items())
        words = f"{harmonics} {'is' if len(orders) == 1 else 'are'} not needed"
        hypothesis = Hypothesis("degree", fit.design, fit.design.with_orders(orders))
        super().__init__(res, words, hypothesis, method, resampler)
