"""Bandwidths as users give them, κ for an angle and h for a number, and their search."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from circreg._errors import CircRegError, check_choice, check_number, listing, suggestion
from circreg._typing import FloatArray
from circreg.models.kernel.smoothing.curves import KernelSample
from circreg.models.kernel.smoothing.search import BandwidthProfile, Range, search
from circreg.models.kernel.terms import KernelTerms

if TYPE_CHECKING:
    from circreg.models.kernel.likelihood import LocalLikelihoodEstimator
    from circreg.models.kernel.marginal import DensityEstimator
    from circreg.models.kernel.model import KernelEstimator

# These keep the kernel's arithmetic within the range of a float.
_LARGEST_KAPPA = 1e20
_SMALLEST_H, _LARGEST_H = 1e-80, 1e80


def to_sharpness(bandwidth: FloatArray, circular: Any) -> FloatArray:
    """κ itself, or 1/h²."""
    return np.power(bandwidth, np.where(circular, 1.0, -2.0))


def to_bandwidth(sharpness: FloatArray, circular: Any) -> FloatArray:
    """The inverse of ``to_sharpness``."""
    return np.power(sharpness, np.where(circular, 1.0, -0.5))


def symbol(circular: bool) -> str:
    """The letter of a bandwidth."""
    return "κ" if circular else "h"


def describe(bandwidth: FloatArray, terms: KernelTerms) -> str:
    """Bandwidths in words."""
    return ", ".join(
        f"{symbol(circular)} = {value:.4g}" + f" for {name}" * (len(terms.names) > 1)
        for name, circular, value in zip(terms.names, terms.circular, bandwidth, strict=True)
    )


def _for_each_predictor(option: str, value: Any, terms: KernelTerms, depth: int) -> list[Any]:
    """One entry for each predictor, each a number (``depth`` 0) or a sequence (``depth`` 1)."""
    names = terms.names
    if isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and value.index.dtype.kind == "O"
    ):
        given = dict(value)
        for name in given:
            if name not in names:
                raise CircRegError(
                    f"{option} names {name!r}, but the predictors are {listing(names)}."
                    + suggestion(name, names)
                )
        entries = [given.get(name) for name in names]
    else:
        entries = list(value) if _is_sequence(value) else [value]
        if depth and not any(map(_is_sequence, entries)):
            entries = [value]
    if len(entries) != len(names):
        raise CircRegError(
            f"{option} needs one {'pair (low, high)' if depth else 'number'} for each predictor "
            f"({listing(names)}), as a list or a dict, not {value!r}."
        )
    return entries


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def _checked(option: str, value: Any, name: str, circular: bool) -> float:
    label = f"{option} ({symbol(circular)} for `{name}`)"
    if circular:
        check_number(label, value, 0, closed=True)
        return check_number(label, value, 0, _LARGEST_KAPPA, closed=True)
    check_number(label, value, 0)
    return check_number(label, value, _SMALLEST_H, _LARGEST_H)


def read_bandwidth(option: str, value: Any, terms: KernelTerms) -> FloatArray:
    """A checked bandwidth for each predictor."""
    entries = zip(
        _for_each_predictor(option, value, terms, 0), terms.names, terms.circular, strict=True
    )
    return np.array([_checked(option, *entry) for entry in entries])


def read_bounds(value: Any, terms: KernelTerms) -> list[list[float] | None]:
    """Checked bounds for each predictor, or None where the data set the range."""
    if value is None:
        return [None] * len(terms.names)
    bounds: list[list[float] | None] = []
    pairs = _for_each_predictor("bounds", value, terms, 1)
    for pair, name, circular in zip(pairs, terms.names, terms.circular, strict=True):
        if pair is None:
            bounds.append(None)
            continue
        ends = (
            [_checked("bounds", end, name, circular) for end in pair] if _is_sequence(pair) else []
        )
        if len(ends) != 2 or ends[1] <= ends[0] * (1 + 1e-6):
            raise CircRegError(
                f"bounds for `{name}` must be a pair (low, high) with low below high, not {pair!r}."
            )
        bounds.append(ends)
    return bounds


def is_cv(option: str, value: Any, bounds: Any = None) -> bool:
    """Whether an option asks for cross-validation, which alone can go with ``bounds``."""
    if isinstance(value, str) and value != "cv":
        raise CircRegError(f"{option} must be 'cv' or a number, not {value!r}.")
    if not isinstance(value, str) and bounds is not None:
        raise CircRegError(
            "bounds= limits the search of bandwidth='cv', so it cannot go with a fixed "
            "bandwidth. Leave one of them out."
        )
    return isinstance(value, str)


def choose(
    estimator: "KernelEstimator | LocalLikelihoodEstimator | DensityEstimator",
    bandwidth: Any,
    bounds: Any,
    by_group: bool = False,
) -> tuple[FloatArray, list[list[float] | None], list[BandwidthProfile] | None]:
    """The bandwidth that the options ask for, the checked bounds, and the search if one ran.

    With ``by_group`` the bandwidth has a row for each group.
    """
    terms = estimator.terms
    check_choice("by_group", by_group, (False, True))
    if by_group and not terms.separate:
        raise CircRegError(
            f"by_group=True gives each curve its own bandwidth, and `{estimator.design.formula}` "
            "has one shape of curve. Write `* group` in the formula."
        )
    limits = read_bounds(bounds, terms)
    if not is_cv("bandwidth", bandwidth, bounds):
        given = (
            _read_by_group(bandwidth, terms)
            if by_group
            else read_bandwidth("bandwidth", bandwidth, terms)
        )
        return given, limits, None
    profiles = searched(estimator, limits, by_group)
    best = np.reshape([profile.best for profile in profiles], (-1, len(terms.names)))
    return to_bandwidth(best if by_group else best[0], terms.circular), limits, profiles


def searched(
    estimator: "KernelEstimator | LocalLikelihoodEstimator | DensityEstimator",
    bounds: list[list[float] | None],
    by_group: bool,
) -> list[BandwidthProfile]:
    """The score along each predictor's bandwidth; with ``by_group``, for each group in turn."""
    if not by_group:
        return estimator.cross_validate(bounds)
    assert estimator.terms.group is not None
    codes = range(len(estimator.terms.group.levels))
    return [profile for code in codes for profile in estimator.cross_validate(bounds, code)]


def _read_by_group(value: Any, terms: KernelTerms) -> FloatArray:
    assert terms.group is not None
    levels = terms.group.levels
    if isinstance(value, pd.DataFrame):
        value = dict(value.iterrows())
    given = dict(value) if isinstance(value, Mapping | pd.Series) else {}
    if set(given) != set(levels):
        raise CircRegError(
            f"With by_group=True, bandwidth must be 'cv' or a dict with an entry for each level of "
            f"`{terms.group.name}` ({listing(levels)}), not {value!r}."
        )
    return np.array([read_bandwidth(f"bandwidth[{k!r}]", given[k], terms) for k in levels])


def read_response_bandwidth(value: Any, terms: KernelTerms) -> float | None:
    """The checked bandwidth of the response's own kernel, or None for cross-validation."""
    if is_cv("response_bandwidth", value):
        return None
    design = terms.design
    return _checked("response_bandwidth", value, design.response.name, design.cycle is not None)


def search_ranges(
    terms: KernelTerms, bounds: list[list[float] | None], group: int | None = None
) -> list[Range]:
    """The range of the search for each predictor, on all rows or on those of one group."""
    cells = terms.cells if group is None else terms.sample.parts[group][1]
    ranges = []
    for k, (pair, circular) in enumerate(zip(bounds, terms.circular, strict=True)):
        ends = None if pair is None else tuple(np.sort(to_sharpness(np.array(pair), circular)))
        ranges.append(Range.of(cells if np.ptp(cells.points[:, k]) else terms.cells, k, ends))
    return ranges


def cross_validate(
    sample: KernelSample,
    terms: KernelTerms,
    bounds: list[list[float] | None],
    group: int | None = None,
) -> list[BandwidthProfile]:
    """The leave-one-out score along each predictor's bandwidth, through its lowest point."""
    return search(sample.score(), search_ranges(terms, bounds, group))


def best_bandwidth(profiles: list[BandwidthProfile], terms: KernelTerms) -> FloatArray:
    """The bandwidths that a search chose."""
    return to_bandwidth(np.array([profile.best for profile in profiles]), terms.circular)


def search_notes(profiles: list[BandwidthProfile], terms: KernelTerms) -> list[str]:
    """Remarks on the other minima of the score, and on a minimum at the end of the range."""
    notes, names, kinds = [], terms.names, terms.circular
    if terms.group is not None and len(profiles) > len(names):
        names = [f"{name} in {listing([level])}" for level in terms.group.levels for name in names]
        kinds *= len(terms.group.levels)
    for profile, name, circular in zip(profiles, names, kinds, strict=True):
        best, *others = profile.minima
        last, letter = len(profile.scores) - 1, symbol(circular)
        bandwidths = to_bandwidth(profile.sharpness, circular)
        if best in (0, last):
            end, meaning = "widest", "the data may support no more detail than this"
            cure = "Pass bounds= to search further"
            if best:
                end, meaning = "narrowest", "the curve may be following noise or repeated rows"
                cure = "Drop any rows that are copies, and only then pass bounds= to search further"
            notes.append(
                f"For {name}, the cross-validation score is lowest on the boundary of the search, "
                f"at the {end} kernel ({letter} = {bandwidths[best]:.4g}): {meaning}. {cure}."
            )
        inside = sorted((at for at in others if 0 < at < last), key=lambda at: bandwidths[at])
        if inside:
            places = " and ".join(f"{bandwidths[at]:.3g}" for at in inside)
            notes.append(
                f"For {name}, the cross-validation score has other local minima, at {letter} = "
                f"{places}. See cv_curve, and pass bounds= to choose among them."
            )
    return notes
