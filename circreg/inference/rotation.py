"""The test that the response is the predictor turned by a constant."""

from circreg._errors import CircRegError
from circreg._typing import Progress, Seed
from circreg.base.results import Results, fit_of
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT
from circreg.formula.variables import Variable
from circreg.inference.base import DesignTest
from circreg.numerics.resampling import RESAMPLES, Resampler
from circreg.uncertainty.fits.hypotheses import Hypothesis


def only_angle(design: Design, test: str) -> Variable:
    """The one circular predictor of a circular response."""
    angles = design.covariates("circular")
    if design.cycle is None or len(angles) != 1:
        raise CircRegError(
            f"{test} needs a circular response and one circular predictor, as in "
            f"`circ(y) ~ circ(x)`, but the formula is `{design.formula}`."
        )
    return angles[0]


class RotationTest(DesignTest):
    """Test that y is x turned by a constant, with no other effect.

    Parameters
    ----------
    res : Results
        A parametric fit of a circular response on one circular predictor.
    method : str, optional
        One of ``"f"``, ``"chi2"``, ``"score"`` and ``"bootstrap"``, as far as it applies to the
        model. The default depends on the model.
    n_resamples, rng, n_jobs, progress
        For a method that resamples: how many times, the seed, the number of joblib workers, and
        whether to show a progress bar.

    Examples
    --------
    >>> import circreg as cr
    >>> res = cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()
    >>> cr.RotationTest(res).null_hypothesis
    'buoy is radar turned by a constant'
    """

    _title = "Rotation test"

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
        fit = fit_of(res, "RotationTest")
        resampler = Resampler.from_options(n_resamples, rng, n_jobs, progress)
        design = fit.design
        x = only_angle(design, "RotationTest")
        if design.cycle and x.cycle and design.cycle.axial != x.cycle.axial:
            raise CircRegError(
                f"Of `{design.response.name}` and `{x.name}`, only one is an axis, so neither is "
                "the other turned. Write axial=True for both, to compare them as axes."
            )
        words = f"{design.response.name} is {x.name} turned by a constant"
        hypothesis = Hypothesis("rotation", design.with_terms([INTERCEPT]), design)
        super().__init__(res, words, hypothesis, method, resampler)
