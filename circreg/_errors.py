"""The package's error and warning, and the checks of arguments that raise them."""

import difflib
import functools
import inspect
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable
from types import FrameType
from typing import Any, ParamSpec, TypeVar

import numpy as np

Parameters = ParamSpec("Parameters")
Value = TypeVar("Value")


class CircRegError(ValueError):
    """Input that circreg cannot use. The message names the cause and the fix."""


class CircRegWarning(UserWarning):
    """A result was produced, but something about the data or the fit is doubtful."""


class NotAvailableError(CircRegError, AttributeError):
    """A quantity that this kind of fit does not have, so that ``hasattr`` is false for it."""


class UnknownOptionError(CircRegError, TypeError):
    """A keyword that the function does not take."""


class NotWritableError(CircRegError, PermissionError):
    """A file that may not be written."""


# Other packages' keywords, with the option of ours that makes the advice apply.
_FOREIGN_KEYWORDS = {
    "fweights": ("freq_weights", " Counts of rows are freq_weights= here."),
    "var_weights": ("weights", " Our `weights` are statsmodels' var_weights."),
    "degrees": ("degree", " Units belong in the formula, as in circ(x, 'degrees')."),
}


def checked_keywords(
    function: Callable[Parameters, Value], also: Iterable[str] = ()
) -> Callable[Parameters, Value]:
    """Make a function answer an unknown keyword with the list of those that it takes."""
    names = dict.fromkeys([*inspect.signature(function).parameters, *also])
    known = [name for name in names if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Value:
        for keyword in keywords:
            if keyword not in known:
                raise UnknownOptionError(
                    f"Unknown option `{keyword}`. The options here are {', '.join(known)}."
                    + option_advice(keyword, known)
                )
        return function(*arguments, **keywords)

    return checked


def user_frame() -> tuple[FrameType, int]:
    """The innermost calling frame outside this package, and its depth from our caller."""
    own = inspect.currentframe()
    assert own is not None
    frame, depth = own.f_back or own, 1
    while frame.f_back is not None and _is_internal(frame):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def _is_internal(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__", "")).partition(".")[0]
    return package in ("circreg", "functools") and not frame.f_code.co_filename.startswith("<doc")


def warn(message: str) -> None:
    """Issue a CircRegWarning that points at the user's own line."""
    warnings.warn(message, CircRegWarning, stacklevel=user_frame()[1])


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known name, or nothing when none is close."""
    spellings = {str(item).strip().casefold(): item for item in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), spellings, n=1)
    return f" Did you mean {listing([spellings[close[0]]])}?" if close else ""


def option_advice(keyword: object, known: Collection[str]) -> str:
    """A sentence on what gives the result that an unknown keyword asks for, or nothing."""
    ours, advice = _FOREIGN_KEYWORDS.get(str(keyword), (None, ""))
    return advice if ours in known else _spelling(keyword, known)


def _spelling(name: object, known: Iterable[object]) -> str:
    """As `suggestion`, for a slip or an abbreviation only.

    A name with another prefix or number has another meaning: "robust" is not "nonrobust".
    """

    def letters(text: object) -> str:
        return "".join(filter(str.isalnum, str(text).casefold()))

    def is_slip(given: str, right: str) -> bool:
        if len(given) >= 3 and right.startswith(given):
            return True
        return (
            given[:1] == right[:1]
            and abs(len(given) - len(right)) <= 2
            and [*filter(str.isdigit, given)] == [*filter(str.isdigit, right)]
            and difflib.SequenceMatcher(None, given, right).ratio() >= 0.75
        )

    return suggestion(name, [item for item in known if is_slip(letters(name), letters(item))])


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def offenders(values: Any, bad: Any, most: int = 3) -> str:
    """A few values of a Series where ``bad`` is true, each with its row's label."""
    rows = np.flatnonzero(bad)
    shown = values.iloc[rows[:most]]
    cells = [f"{listing([value])} (row {label})" for label, value in shown.items()]
    return ", ".join(cells) + (f" and {len(rows) - most:,} more" if len(rows) > most else "")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse an option that is not one of ``choices``."""
    if not isinstance(value, str | numbers.Number | None) or value not in choices:
        raise CircRegError(
            f"{name}={value!r} is not available here. Choose from {listing(choices, 20)}."
            + _spelling(value, choices)
        )


def check_count(name: str, value: Any, low: int, high: int) -> int:
    """Return ``value`` as an int, if it is a whole number from ``low`` to ``high``."""
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise CircRegError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def check_number(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, closed: bool = False
) -> float:
    """Return ``value`` as a float, if it is finite and between the bounds (or on, if closed)."""
    finite = _is_number(value) and np.isfinite(float(value))
    if finite and (low <= value <= high if closed else low < value < high):
        return float(value)
    words = ("at least", "at most") if closed else ("above", "below")
    limits = [f" {w} {b:g}" for w, b in zip(words, (low, high), strict=True) if np.isfinite(b)]
    raise CircRegError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
