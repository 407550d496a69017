"""What every test has: a statistic, a p-value, a null hypothesis in words, and a summary."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, checked_keywords
from circreg._notes import announce
from circreg.base.about import about_fit
from circreg.base.results import Results
from circreg.numerics.resampling import Resampler
from circreg.report.cells import format_pvalue
from circreg.report.summary import Summary, shown_as_summary
from circreg.report.tables import with_notes
from circreg.report.traces import SignificanceTrace
from circreg.uncertainty.defaults import run_test, with_cautions
from circreg.uncertainty.fits.fit import Fit
from circreg.uncertainty.fits.hypotheses import Hypothesis, Outcome


def outcome_row(outcome: Outcome) -> dict[str, float]:
    """An outcome as a row of a table."""
    row = {
        "statistic": outcome.statistic,
        "df": outcome.df,
        "df_denom": outcome.df_denom,
        "pvalue": outcome.pvalue,
    }
    if outcome.df_denom is not None and not np.isclose(outcome.scale, 1):
        # Beside two degrees of freedom, the statistic would be taken for the F.
        row["F"] = outcome.quoted[1]
    return {name: np.nan if v is None else v for name, v in row.items()} | outcome.extras


def with_one_statistic(table: pd.DataFrame) -> pd.DataFrame:
    """A table of tests in which each ``statistic`` is the one to quote."""
    if "F" not in table:
        return table
    return table.assign(statistic=table["F"].fillna(table["statistic"])).drop(columns="F")


class Evidence(NamedTuple):
    """What a plot needs of a test. A test of a column of angles has no ``fit``."""

    title: str
    fit: Fit | None
    outcome: Outcome


@shown_as_summary
class HypothesisTest:
    """The result of a test. It prints as its summary.

    Attributes
    ----------
    statistic, pvalue : float
    df, df_denom : float or None
        The degrees of freedom of a χ² or of an F's numerator, and those of an F's denominator.
    method : str
        How the p-value was found, as the ``method`` option spells it.
    null_hypothesis : str
        What was tested, in words.
    notes : list of str
        Reasons to doubt the p-value, which the summary also shows.
    """

    _title: ClassVar[str]
    # The label of the test's own row in to_frame(), if not the name of the class.
    _row: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls) and not hasattr(cls.__init__, "__wrapped__"):
            cls.__init__ = checked_keywords(cls.__init__)  # type: ignore[method-assign]

    def __init__(self, results: Results | None, null_hypothesis: str, outcome: Outcome) -> None:
        self._results: Any = results
        self._outcome = outcome
        self.null_hypothesis = null_hypothesis
        self.statistic, self.pvalue = outcome.statistic, outcome.pvalue
        self.df, self.df_denom = outcome.df, outcome.df_denom
        self.method = outcome.method
        self.notes = list(outcome.notes)
        announce(self.notes)

    @property
    def __evidence__(self) -> Evidence:
        """What lies behind this face, for the rest of the package."""
        return Evidence(self._title, self._results.__fit__, self._outcome)

    @property
    def __outcome__(self) -> Outcome:
        """The outcome alone, which takes no draws to find."""
        return self._outcome

    @property
    def __results__(self) -> Any:
        """The Results that were tested, or None."""
        return self._results

    def to_frame(self) -> pd.DataFrame:
        """The test as a table with ``statistic``, ``df``, ``df_denom`` and ``pvalue``."""
        rows = self._outcome.parts | {self._row or type(self).__name__: self._outcome}
        cells = [outcome_row(row) for row in rows.values()]
        columns = list(dict.fromkeys(name for row in cells for name in row))
        values = np.array([[row.get(name, np.nan) for name in columns] for row in cells], float)
        table = with_notes(pd.DataFrame(values, list(rows), columns), self.notes)
        table.attrs["about"] = {"caption": f"Test of the hypothesis that {self.null_hypothesis}"}
        return table

    def _subject(self) -> dict[str, str]:
        """The summary's line on what was tested."""
        fit = self._results.__fit__
        return {"Model": f"{fit.name}: {fit.description}"}

    def _about(self) -> dict[str, str]:
        """Further lines for the summary, after the null hypothesis."""
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The summary's tables, by caption."""
        if not self._outcome.parts:
            return {}
        return {"": with_one_statistic(self.to_frame()).dropna(axis=1, how="all")}

    def summary(self) -> Summary:
        """A report of the test, which prints as text and renders in a notebook."""
        about = {
            **self._subject(),
            "Null hypothesis": self.null_hypothesis,
            **self._about(),
            "Method": self._outcome.description,
            "Statistic": self._outcome.statement,
            "p-value": format_pvalue(self.pvalue) if self.pvalue < 1e-300 else f"{self.pvalue:.4g}",
        }
        return Summary(self._title, about, tables=self._tables(), notes=self.notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the statistic against its distribution under the null hypothesis.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from circreg import graphics

        return graphics.null_distribution(self, ax=ax)


class DesignTest(HypothesisTest):
    """A test of one design against a larger one, by whatever statistic suits the model.

    A method that is the same for every model gives its own ``outcome``.
    """

    def __init__(
        self,
        results: Results,
        null_hypothesis: str,
        hypothesis: Hypothesis,
        method: str | None,
        resampler: Resampler,
        outcome: Outcome | None = None,
    ) -> None:
        self._hypothesis, self._resampler = hypothesis, resampler
        if outcome is None:
            outcome = run_test(results.__fit__, hypothesis, method, resampler)
        else:
            outcome = with_cautions(outcome, results.__fit__, hypothesis)
        super().__init__(results, null_hypothesis, outcome)

    def __getstate__(self) -> dict[str, Any]:
        # Designs hold the caller's modules and functions, which may not pickle.
        return vars(self) | {"_hypothesis": None}

    def trace(self, bandwidths: Any = None) -> pd.DataFrame:
        """Repeat the test of a kernel fit over a range of bandwidths.

        Parameters
        ----------
        bandwidths : sequence of float, optional
            By default, a range around the fit's own.

        Returns
        -------
        DataFrame
            The ``statistic`` and ``pvalue`` at each bandwidth. Its ``plot()`` draws them.
        """
        if self._hypothesis is None:
            raise CircRegError("A copied test has no trace. Run the test on the results again.")
        hypothesis = replace(self._hypothesis, method=self.method)
        table = self._results.__fit__.trace(hypothesis, self._resampler, bandwidths)
        table = SignificanceTrace.of(table, self.notes)
        table.attrs["about"] = about_fit(self._results) | {"caption": "The test by bandwidth"}
        return table
