"""The base of every model: a design and some options, waiting to be fitted."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

from circreg._errors import CircRegError, NotAvailableError, checked_keywords
from circreg.formula.build import design_from_state, design_state
from circreg.formula.design import Design
from circreg.models.versions import FORMAT_VERSION, upgraded

if TYPE_CHECKING:
    from circreg.models.results import Results

MODELS: dict[str, type["Model"]] = {}


class Model:
    """A model of a formula on data. Build one with its function, such as ``cr.trig``.

    Attributes
    ----------
    formula : str
    nobs : int
        The number of rows used.
    """

    # The name of the model's function, which is also its key in saved files.
    _name: ClassVar[str]
    _title: ClassVar[str]
    # Whether the response must be circular, must be linear, or (None) may be either.
    _circular_response: ClassVar[bool | None] = True
    # Whether circ(x, order=m) means anything to the model.
    _takes_harmonics: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "_name" in vars(cls):
            MODELS.setdefault(cls._name, cls)
        for name in ("from_formula", "fit", "fit_regularized", "ridge_trace"):
            method = vars(cls).get(name)
            if isinstance(method, classmethod):
                setattr(cls, name, classmethod(checked_keywords(method.__func__)))
            elif method is not None:
                setattr(cls, name, checked_keywords(method))

    def __init__(self, design: Design, **options: Any) -> None:
        """Keep ``options``, the subclass's own keywords, as plain data that builds it again."""
        if not isinstance(design, Design):
            raise CircRegError(f"Build this model with cr.{self._name}(formula, data).")
        self._design = design
        self._options = options
        self._check_response()

    def _check_response(self) -> None:
        circular = self._design.cycle is not None
        if self._circular_response in (None, circular):
            return
        code = self._design.response.code
        if circular:
            raise CircRegError(
                f"cr.{self._name} needs a linear response, but `{code}` is circular. Use cr.trig, "
                "or drop the circ()."
            )
        raise CircRegError(
            f"cr.{self._name} needs a circular response, but `{code}` has no circ(). Write "
            f"circ({code}), with its units, or use cr.cosinor or cr.kernel for a linear response."
        )

    @property
    def formula(self) -> str:
        """The formula."""
        return self._design.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    def fit(self) -> "Results":
        """Estimate the model."""
        raise NotImplementedError

    def _with_design(self, design: Design) -> Self:
        """The same model, with the same options, on another design."""
        return type(self)(design, **self._options)

    def _state(self) -> dict[str, Any]:
        model = {"name": self._name, "options": self._options, "design": design_state(self._design)}
        return {"version": FORMAT_VERSION, "model": model}

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_model, (self._state(),)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"

    def _only_for_trig(self, what: str) -> NotAvailableError:
        return NotAvailableError(f"cr.{self._name} has no {what}(). Only cr.trig does.")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ("fit_regularized", "ridge_trace"):
                raise self._only_for_trig(name)
            return object.__getattribute__(self, name)


def restore_model(state: dict[str, Any]) -> Model:
    """Build a model from its state. Pickles name this function, so it stays where it is."""
    model = upgraded(state)["model"]
    return MODELS[model["name"]](design_from_state(model["design"]), **model["options"])
