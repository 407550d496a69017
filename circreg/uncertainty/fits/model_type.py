"""What is true of a model on any data, and the choice of its estimator for a design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from circreg._errors import CircRegError
from circreg.formula.design import Design


def _fixed_terms_only(name: str, design: Design) -> None:
    for term in design.special_terms():
        others = "cr.cosinor" if design.cycle is None else "cr.projected_normal or cr.glm"
        raise CircRegError(
            f"cr.{name} cannot use the term `{design.label(term)}`. For smooths, random effects "
            f"and offsets, use {others}."
        )


def no_autoregression(model: str, design: Design) -> CircRegError:
    """The error for ar() in a model that has no normal errors to correlate."""
    term = design.autoregressive_term
    assert term is not None
    time = "'the column of times'"
    if term.time is not None and design.variables[term.time].expression.columns:
        time = repr(design.variables[term.time].expression.columns[0])
    return CircRegError(
        f"{model} cannot use the term `{design.label(term)}`, which is for cr.cosinor with normal "
        f"errors. Drop it: every model with parameters can use .fit('HAC', {{'time': {time}}}), or "
        "for many short series .fit('CR2', {'groups': 'their column'})."
    )


@dataclass(frozen=True)
class ModelType:
    """What is true of a model on any data. ``name`` is that of its function, as in ``cr.trig``."""

    name: str
    title: str
    # Called with this type, a design and the model's options.
    estimator: Callable[..., Any]
    # Whether the response must be circular, must be linear, or (None) may be either.
    circular_response: bool | None = True
    # Whether circ(x, order=m) means anything to the model.
    takes_harmonics: bool = False
    # The covariances that need a likelihood or a leverage, if the model has neither.
    lacks_cov_types: Sequence[str] = ()
    default_cov_type: str = "nonrobust"
    # The default where there are weights, if that is another.
    weighted_cov_type: str | None = None
    # The bootstraps on offer. The first is the default.
    bootstraps: Sequence[str] = ("pairs",)
    # Called like ``estimator``, for a design with smooths, random effects or ar().
    penalised: Callable[..., Any] | None = None
    # Given the model's name and a design, it refuses the smooths, random effects and offsets that
    # the model cannot use.
    check_terms: Callable[[str, Design], None] = _fixed_terms_only

    def cov_type_for(self, design: Design) -> str:
        """The default covariance on a design."""
        if design.is_penalised:
            return "nonrobust"
        uneven = design.weights is not None and np.ptp(design.weights) > 0
        return (self.weighted_cov_type if uneven else None) or self.default_cov_type

    def on(self, design: Design, **options: Any) -> Any:
        """The model's estimator on a design."""
        circular = design.cycle is not None
        if self.circular_response in (None, circular):
            if design.autoregressive_term and (circular or not self.penalised):
                raise no_autoregression(f"cr.{self.name}", design)
            self.check_terms(self.name, design)
            build = self.penalised if design.is_penalised and self.penalised else self.estimator
            return build(self, design, **options)
        code = design.response.code
        if circular:
            raise CircRegError(
                f"cr.{self.name} needs a linear response, but `{code}` is circular. Use cr.trig, "
                "or drop the circ()."
            )
        raise CircRegError(
            f"cr.{self.name} needs a circular response, but `{code}` has no circ(). Write "
            f"circ({code}), with its units, or use cr.cosinor or cr.kernel for a linear response."
        )
