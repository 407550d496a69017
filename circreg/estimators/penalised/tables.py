"""A penalised fit's smooths, variances and predicted effects, in the user's units."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from circreg._typing import FloatArray
from circreg.estimators.penalised.autoregression import FittedAutoregression
from circreg.estimators.penalised.parts import RandomPart, lacking
from circreg.formula.groupings import Grouping
from circreg.uncertainty.inference import inference_of
from circreg.uncertainty.reference import WaldLaw
from circreg.uncertainty.smooths import SmoothTest, fitted_smooth_test

if TYPE_CHECKING:
    from circreg.estimators.penalised.fit import PenalisedFit


class Tables:
    """What Results show of the penalised terms."""

    def __init__(self, fit: "PenalisedFit") -> None:
        self.fit, self.design = fit, fit.design
        self.random: dict[int, RandomPart] = dict(enumerate(fit.random, fit.first_random))
        self._variances: dict[float, pd.DataFrame] = {}

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of the fixed terms and smooths."""
        return self.fit.edf

    @cached_property
    def autoregression(self) -> FittedAutoregression:
        """The errors of ar()."""
        return FittedAutoregression(self.fit)

    @cached_property
    def smooth_tests(self) -> list[SmoothTest]:
        """The test that each curve is zero."""
        solution, terms = self.fit.solution, range(self.fit.first_smooth, self.fit.first_random)
        if not self.fit.converged:
            return [SmoothTest(solution.term_edf[at], np.nan, np.nan, np.nan) for at in terms]
        return [fitted_smooth_test(solution.smooth_estimate(at), self.fit) for at in terms]

    def smooths(self) -> pd.DataFrame:
        """A row for each curve."""
        fit = self.fit
        if not fit.smooths:
            raise lacking(self.design, "smooth", "s(x)")
        penalties = fit.estimate.penalties[fit.first_smooth : fit.first_random]
        table = pd.DataFrame(self.smooth_tests, [part.name for part in fit.smooths])
        table["penalty"] = [own[0] for own in penalties]
        if any(len(own) > 1 for own in penalties):
            table["penalty_2"] = [own[1] if len(own) > 1 else np.nan for own in penalties]
        return table

    def _grouping(self, part: RandomPart) -> Grouping:
        grouping = self.design.variables[part.term.grouping]
        assert isinstance(grouping, Grouping)
        return grouping

    def factor(self, part: RandomPart) -> str:
        """The name of a term's factor."""
        return self._grouping(part).title

    def unit(self, part: RandomPart) -> float:
        """The user's units in one of a term's effects."""
        cycle = self.design.cycle
        return (
            cycle.scale
            if cycle is not None and self.fit.response.turns and not part.side.name
            else 1.0
        )

    def _by_factor(self) -> dict[str, dict[int, RandomPart]]:
        if not self.random:
            raise lacking(self.design, "random effect", "(1 | subject)")
        factors: dict[str, dict[int, RandomPart]] = {}
        for at, part in self.random.items():
            factors.setdefault(self.factor(part), {})[at] = part
        return factors

    def variance_components(self, alpha: float) -> pd.DataFrame:
        """A row for each variance, with the profile interval of its standard deviation."""
        if alpha not in self._variances:
            rows = [
                (factor, name, *values)
                for factor, parts in self._by_factor().items()
                for at, part in parts.items()
                for name, values in self._deviations(at, part, alpha).items()
            ]
            table = pd.DataFrame(rows, columns=["factor", "term", "sd", "ci_lower", "ci_upper"])
            if (kappa := self.fit.estimate.rotation_kappa) is not None:
                table["kappa"] = kappa
            self._variances[alpha] = table
        return self._variances[alpha].copy()

    def _deviations(self, at: int, part: RandomPart, alpha: float) -> dict[str, FloatArray]:
        fit, equations = self.fit, part.side.equations
        if fit.converged:
            with np.errstate(all="ignore"):
                values = fit.solution.deviation_intervals(at, WaldLaw(1).critical(alpha))
        else:
            values = np.sqrt(fit.estimate.penalties[at].diagonal())[:, None] * [1, np.nan, np.nan]
        prefix = "".join(equations.values()) if len(equations) == 1 else ""
        names = [prefix + tie for tie in part.ties] * len(equations) if part.ties else part.effects
        return dict(zip(names, values * self.unit(part), strict=True))

    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The covariance of a level's effects, for each factor."""
        found, penalties = {}, self.fit.estimate.penalties
        for factor, parts in self._by_factor().items():
            names = [name for part in parts.values() for name in part.effects]
            blocks = [penalties[at] * self.unit(part) ** 2 for at, part in parts.items()]
            found[factor] = pd.DataFrame(block_diag(*blocks), names, names)
        return found

    def _by_level(self, values: Callable[[int], FloatArray]) -> dict[str, pd.DataFrame]:
        return {
            factor: pd.DataFrame(
                np.hstack([values(at) * self.unit(part) for at, part in parts.items()]),
                self._grouping(next(iter(parts.values()))).labels,
                [name for part in parts.values() for name in part.effects],
            )
            for factor, parts in self._by_factor().items()
        }

    def random_effects(self) -> dict[str, pd.DataFrame]:
        """Each level's predicted effects, for each factor."""
        return self._by_level(lambda at: self.fit.estimate.coefficients[at])

    def effect_errors(self) -> dict[str, pd.DataFrame]:
        """The standard errors of those predictions, with the uncertainty of the fixed terms."""

        def errors(at: int) -> FloatArray:
            blocks = self.fit.solution.effect_covariances(at, conditional=False)
            return np.sqrt(np.maximum(np.diagonal(blocks, axis1=1, axis2=2), 0.0))

        return self._by_level(errors)

    def settings(self) -> dict[str, str]:
        """Lines for the head of a summary."""
        fit, settings = self.fit, dict[str, str]()
        settings["Method"] = "REML" if fit.estimate.reml else "maximum likelihood"
        if fit.estimate.rotation_kappa is not None:
            settings["Method"] += ", with an exact von Mises rotation"
        elif self.random and not fit.solution.state.is_normal:
            settings["Method"] += ", by Laplace's approximation"
        if self.random:
            groupings = {self._grouping(part): 0 for part in fit.random}
            settings["Levels"] = "; ".join(f"{g.title}: {len(g.labels):,}" for g in groupings)
        if self.design.autoregressive_term:
            settings["Errors"] = self.autoregression.description
        if not fit.covariance.is_classical:
            settings["Covariance"] = inference_of(fit).label
        return settings

    def for_summary(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The summary's tables, by caption."""
        tables = {}
        if self.fit.smooths:
            tables["Smooths"] = self.smooths()
        if self.random:
            table = self.variance_components(alpha)
            labels = [
                f"{term} | {factor}" for factor, term in zip(table.factor, table.term, strict=True)
            ]
            tables["Random effects"] = table.drop(columns=["factor", "term"]).set_axis(labels)
        if self.design.autoregressive_term:
            tables["Autocorrelation"] = (
                self.autoregression.table(alpha).rename("lag {}".format).rename_axis(None)
            )
        return tables
