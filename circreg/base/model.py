"""The models that users hold: a formula on data, waiting to be fitted."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from circreg._errors import CircRegError, check_choice, checked_keywords
from circreg._limits import within_memory
from circreg._notes import Severity, announce
from circreg._typing import Progress, Seed
from circreg.base.results import Results, only_for_trig
from circreg.formula.design import Design
from circreg.numerics.resampling import COSTLY_ROWS, RESAMPLES
from circreg.uncertainty.checks.notes import notes_of
from circreg.uncertainty.covariance import Covariance
from circreg.uncertainty.fits.fit import Estimator, Fit
from circreg.uncertainty.fits.model_type import ModelType
from circreg.uncertainty.inference import inference_of

# The classes of each model and of its results, by the name of its function.
MODELS: dict[str, type["Model"]] = {}
RESULTS: dict[str, type[Results]] = {}


class Model:
    """A model of a formula on data. Build one with its function, such as ``cr.trig``.

    Attributes
    ----------
    formula : str
    nobs : int
        The number of rows used.
    """

    _type: ClassVar[ModelType]
    _results: ClassVar[type[Results]]

    def __init_subclass__(cls) -> None:
        if "_type" in vars(cls):
            MODELS[cls._type.name], RESULTS[cls._type.name] = cls, cls._results
        for name, method in list(vars(cls).items()):
            if isinstance(method, classmethod) and name == "from_formula":
                setattr(cls, name, classmethod(checked_keywords(method.__func__)))
            elif name in ("fit", "fit_regularized", "ridge_trace"):
                setattr(cls, name, checked_keywords(method))

    def __init__(self, design: Design, **options: Any) -> None:
        if not isinstance(design, Design):
            raise CircRegError(f"Build this model with cr.{self._type.name}(formula, data).")
        with within_memory(f"a model of {design.nobs:,} rows"):
            self._estimator = self._type.on(design, **options)

    @property
    def __estimator__(self) -> Estimator:
        """The estimator behind this face, for the rest of the package."""
        return self._estimator

    @property
    def formula(self) -> str:
        """The formula."""
        return self._estimator.design.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._estimator.design.nobs

    def fit(self) -> Results:
        """Estimate the model."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        from circreg import storage

        return storage.reduce_model(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ("fit_regularized", "ridge_trace"):
                raise only_for_trig(self._type.name, name)
            return object.__getattribute__(self, name)


class ParametricModel(Model):
    """A model whose fit has parameters and a choice of covariance."""

    def fit(
        self,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        reml: bool | None = None,
        n_resamples: int = RESAMPLES,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> Any:
        """Estimate the model, which is left unchanged.

        Parameters
        ----------
        cov_type : str, optional
            ``"nonrobust"``, ``"HC0"`` to ``"HC3"``, ``"cluster"``, ``"CR2"``, ``"HAC"`` or
            ``"bootstrap"``. The default is ``"nonrobust"`` unless the model's own page says
            otherwise. Intervals and tests on the result follow this choice. ``"CR2"`` is the
            cluster covariance for few or uneven clusters.
        cov_kwds : dict, optional
            For ``"cluster"`` and ``"CR2"``: ``groups``, a column's name or a label for each row,
            which by default is the outermost random factor.
            For ``"HAC"``: ``time``, the rows' numbers or dates, without which they are taken in
            order; and ``maxlags``, a number of distinct times or ``"newey_west"``, without which
            the data choose the reach. ``"cluster"`` and ``"HAC"`` take ``use_correction``. For
            ``"bootstrap"``: ``method``, and ``groups`` to resample whole clusters.
        reml : bool, optional
            For smooths and random effects: whether to choose their variances by the restricted
            likelihood. That is the default for normal errors, and for smooths alone outside
            ``glm``. Other fits are by maximum likelihood.
        n_resamples : int
            The size of the bootstrap. This and the next three may also stand in ``cov_kwds``.
        rng : int or numpy.random.Generator, optional
            The seed of the bootstrap.
        n_jobs : int, optional
            The number of joblib workers. The answer does not depend on it.
        progress : bool or "auto"
            Whether to show a progress bar; by default, on long runs.

        Returns
        -------
        Results
        """
        kind = self._type.cov_type_for(self._estimator.design) if cov_type is None else cov_type
        is_unasked = cov_type is None and not cov_kwds and n_resamples is RESAMPLES
        if kind == "bootstrap" and is_unasked and self.nobs >= COSTLY_ROWS:
            kind = "HC0"
        check_choice("reml", reml, (None, True, False))
        is_penalised = self._estimator.design.is_penalised
        covariance = Covariance.from_options(
            self._estimator.design,
            kind,
            cov_kwds,
            (n_resamples, rng, n_jobs, progress),
            self._type.lacks_cov_types,
            self._type.bootstraps,
        )
        settings = {"reml": reml} if is_penalised else {}
        with within_memory(f"a fit of {self.nobs:,} rows"):
            return present(self._estimator.estimate(covariance, **settings), self)


def present(fit: Fit, model: Model | None = None) -> Any:
    """A new fit as Results, with its warnings issued. Refits inside the package stay silent."""
    if (own := fit.parametric) is not None and own.covariance.kind == "bootstrap":
        # It runs now, where its progress bar and its errors belong.
        own.covariance = inference_of(own).covariance
    announce(notes_of(fit, Severity.WARNING))
    if model is None:
        model = MODELS[fit.name](fit.design, **fit.estimator.options)
    return RESULTS[fit.name](model, fit)


def estimator_of(value: Model | Results) -> Estimator:
    """The estimator behind a model, or behind its results."""
    return value.__estimator__ if isinstance(value, Model) else value.__fit__.estimator
