"""The units of replication that a design's random terms name."""

from typing import Any, cast

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, offenders
from circreg._notes import announce
from circreg._typing import FloatArray, IntArray
from circreg.formula.design import Design
from circreg.formula.groupings import Grouping
from circreg.formula.levels import read_labels
from circreg.formula.special_terms import RandomTerm


def random_factors(design: Design) -> list[Grouping]:
    """The factors of the random terms, from the one with the fewest levels."""
    names = dict.fromkeys(term.grouping for term in design.special_terms(RandomTerm))
    factors = [cast(Grouping, design.variables[name]) for name in names]
    return sorted(factors, key=lambda factor: len(factor.labels))


def groupings(design: Design) -> list[Grouping]:
    """Those factors, and that of the series of ar(). The rows of a level are dependent."""
    term, factors = design.autoregressive_term, random_factors(design)
    if term is not None and term.by is not None:
        factors = list(dict.fromkeys([*factors, cast(Grouping, design.variables[term.by])]))
    return sorted(factors, key=lambda factor: len(factor.labels))


def finest_levels(design: Design) -> IntArray | None:
    """Each row's level of the random factor that has the most, if there is one."""
    factors = random_factors(design)
    return factors[-1].values if factors else None


def outermost_levels(design: Design) -> IntArray | None:
    """Each row's level of the grouping within which all others are nested, if any is."""
    factors = groupings(design)
    return factors[0].values if factors and not straddling(design, factors[0].values) else None


def is_constant_within(values: FloatArray | IntArray, levels: IntArray) -> bool:
    """Whether all rows of a level have the same values."""
    example = np.zeros(levels.max() + 1, dtype=int)
    example[levels] = np.arange(len(levels))
    return bool(np.array_equal(values, values[example[levels]]))


def straddling(design: Design, clusters: IntArray) -> list[str]:
    """What has rows in several clusters although they are dependent, in words."""
    factors = [f for f in groupings(design) if not is_constant_within(clusters, f.values)]
    term = design.autoregressive_term
    whole = [f"The one series of `{design.label(term)}`"] if term and term.by is None else []
    return [*(f"A level of `{factor.title}`" for factor in factors), *whole]


def require_nested(design: Design, clusters: IntArray, fix: str) -> None:
    """Refuse clusters that share a random effect or a series, since they are not independent."""
    if shared := straddling(design, clusters):
        raise CircRegError(
            f"{shared[0]} has rows in several of the clusters, which are therefore not "
            f"independent. {fix}"
        )


def read_clusters(design: Design, groups: Any, option: str) -> tuple[IntArray, pd.Index]:
    """The codes and labels of an option that names a column, or gives a label for each row."""
    column = design.source.beside(groups, option, design.positions)
    codes, labels, notes = read_labels(column, groups if isinstance(groups, str) else option)
    if (codes < 0).any():
        raise CircRegError(
            f"{option} is missing for fitted rows: {offenders(column, codes < 0)}. "
            "Leave those rows out with subset=."
        )
    if len(labels) < 2:
        raise CircRegError(f"{option} has a single cluster, and at least two are needed.")
    announce(notes)
    # Clusters are numbered as they appear, which is the order in which a seed resamples them.
    codes, order = pd.factorize(codes)
    return codes, labels[order]
