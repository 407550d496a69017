"""What a test class asks of a fit, and what it gets back.

A test class states a `Hypothesis` as a pair of nested designs, and passes it to
``circreg.uncertainty.defaults.run_test``, which answers with an `Outcome`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import betaincinv, chdtrc, fdtrc

from circreg._errors import CircRegError, check_choice
from circreg._notes import Note
from circreg._typing import FloatArray
from circreg.formula.design import Design
from circreg.formula.terms import INTERCEPT, variables_in
from circreg.numerics.resampling import resampled_pvalue
from circreg.report.cells import format_count, format_value
from circreg.uncertainty.reference import WaldLaw

Kind = Literal[
    "no_effect", "rotation", "equality", "parallelism", "degree", "term", "nested", "ratio"
]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The claim that the terms of ``null`` are enough, against those of ``full``.

    Both designs are on the fit's rows, and ``full`` is the fit's own design object whenever it has
    the fit's terms. For a rotation, ``null`` is the intercept alone, with x as an offset. ``group``
    names the grouping variable in ``full.variables``, and ``options`` holds any model-specific
    options that the user gave. ``method`` is the user's, if one was named. The kind "ratio" is the
    likelihood ratio test against a second fit.
    """

    kind: Kind
    null: Design
    full: Design
    group: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    method: str | None = None

    @cached_property
    def factors(self) -> list[str]:
        """The categorical variables in the terms that it drops, if it is about groups."""
        if self.kind in ("rotation", "degree", "ratio"):
            return []
        kept = {frozenset(term.variables) for term in self.null.terms}
        dropped = [term for term in self.full.terms if frozenset(term.variables) not in kept]
        factors = {variable.name for variable in self.full.covariates("categorical")}
        return [name for name in variables_in(dropped) if name in factors]

    @classmethod
    def no_effect(cls, design: Design) -> "Hypothesis":
        """That the mean depends on none of a design's predictors."""
        return cls(
            "no_effect", design.with_terms([INTERCEPT] if design.has_constant else []), design
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """A test's result.

    ``method`` is the option that selects it, and ``description`` says in words what was computed.
    ``extras`` are further columns of the test's table, and ``parts`` further rows.
    ``null_draws`` holds the resampled statistics, if there are any. Otherwise the statistic is
    ``scale`` times an F, or times a χ² where there is no ``df_denom``.
    """

    statistic: float
    pvalue: float
    method: str
    description: str
    df: float | None = None
    df_denom: float | None = None
    notes: tuple[Note, ...] = ()
    extras: dict[str, float] = field(default_factory=dict)
    parts: "dict[str, Outcome]" = field(default_factory=dict)
    null_draws: FloatArray | None = None
    scale: float = 1.0

    def with_notes(self, *notes: Note) -> "Outcome":
        """The same outcome with further notes."""
        return replace(self, notes=(*self.notes, *notes))

    @classmethod
    def chi2(cls, statistic: float, df: int, description: str, method: str = "chi2") -> "Outcome":
        """A statistic with a χ² distribution."""
        statistic = max(defined(statistic), 0.0)
        return cls(statistic, float(chdtrc(df, statistic)), method, f"{description}, χ²", df)

    @classmethod
    def f(
        cls, statistic: float, df: float, df_denom: float, description: str, method: str = "f"
    ) -> "Outcome":
        """A statistic with an F distribution."""
        statistic = max(defined(statistic), 0.0)
        pvalue = float(fdtrc(df, df_denom, statistic))
        return cls(statistic, pvalue, method, description, df, df_denom)

    @classmethod
    def wald(cls, wald: float, law: WaldLaw, description: str, method: str = "f") -> "Outcome":
        """A Wald statistic on the scale of F, with the p-value of its reference."""
        if np.isinf(law.df_denom):
            outcome = cls.chi2(wald, law.df, description, method)
            return outcome.reported_as(outcome.statistic / law.df)
        return cls.f(law.f(wald), law.df, law.df_denom, f"{description}, {law.name}", method)

    def reported_as(self, statistic: float) -> "Outcome":
        """The same test, with a multiple of its statistic."""
        ratio = statistic / self.statistic if min(statistic, self.statistic) > 0 else 1.0
        return replace(self, statistic=statistic, scale=self.scale * ratio)

    @property
    def quoted(self) -> tuple[str, float]:
        """The statistic to quote, and its name if the p-value is just its tail under F or χ²."""
        value = self.statistic / self.scale
        if not self.df:
            return "", value
        name, tail = "χ²", chdtrc(self.df, value)
        if self.df_denom is not None:
            if not np.isclose(self.scale, 1) and self.pvalue > 1e-300:
                # A likelihood ratio is a multiple of its F only to the first order.
                share = betaincinv(self.df_denom / 2, self.df / 2, self.pvalue)
                value = self.df_denom / self.df * float((1 - share) / max(share, 1e-300))
            name, tail = "F", fdtrc(self.df, self.df_denom, value)
        return name * bool(np.isclose(tail, self.pvalue, rtol=1e-3, atol=1e-300)), value

    @property
    def statement(self) -> str:
        """That statistic with its degrees of freedom, for a summary."""
        name, value = self.quoted
        df = " and ".join(format_count(d) for d in (self.df, self.df_denom) if d is not None)
        return f"{name} = " * bool(name) + format_value(value) + f" on {df} df" * bool(df)

    @classmethod
    def resampled(
        cls, statistic: float, draws: FloatArray, method: str, description: str
    ) -> "Outcome":
        """A statistic that is compared with its values on resamples."""
        pvalue = float(resampled_pvalue(defined(statistic), draws))
        description = f"{description}, {len(draws):,} resamples"
        return cls(float(statistic), pvalue, method, description, null_draws=draws)


def defined(statistic: Any) -> float:
    """A statistic as a float, or an error where the data leave it undefined."""
    if not np.isfinite(statistic):
        raise CircRegError(
            "The test is undefined, because the covariance that it needs is singular or unknown. "
            "The fit is perfect, the response takes too few distinct values, a parameter is not "
            "identified, or there are too few rows or clusters for so many constraints."
        )
    return float(statistic)


def combined(parts: dict[str, Outcome]) -> Outcome:
    """The test that several null hypotheses all hold, by Simes' (1986) rule."""
    ranked = sorted(parts.values(), key=lambda outcome: outcome.pvalue)
    if len(ranked) == 1:
        return ranked[0]
    pvalue = min(len(ranked) * each.pvalue / rank for rank, each in enumerate(ranked, 1))
    words = f"Simes' combination of {len(ranked)} tests, with the statistic of the strongest"
    notes = tuple(dict.fromkeys(note for outcome in ranked for note in outcome.notes))
    return replace(ranked[0], pvalue=pvalue, description=words, notes=notes, parts=parts)


def choose_method(method: str | None, available: Sequence[str]) -> str:
    """The user's method if it is available, or else the first, which is the default."""
    if method is None:
        return available[0]
    check_choice("method", method, available)
    return method


def refuse_options(hypothesis: Hypothesis) -> None:
    """Refuse options that only other models' tests take."""
    for name in hypothesis.options:
        raise CircRegError(f"{name}= applies only to cr.kernel fits. Leave it out.")
