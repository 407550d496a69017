"""Warnings about group labels that were probably not meant as groups of their own."""

import re
import unicodedata
from typing import Any

from circreg._errors import listing

# "none", "missing" and dashes are left out, since they are common as real labels.
_MARKERS = frozenset({"na", "n/a", "#n/a", "n.a", "<na>", "nan", "null", "?"})
_STARTS_AS_NUMBER = re.compile(r"\W{0,3}\d")
_MANY_LEVELS = 30


def _skeleton(level: Any) -> str:
    """A label without what a reader would overlook: case, spaces, encoding and a last full stop."""
    text = unicodedata.normalize("NFKC", str(level)).casefold()
    return "".join(c for c in text if c.isprintable() and not c.isspace()).removesuffix(".")


def level_doubts(name: str, levels: tuple[Any, ...]) -> tuple[str, ...]:
    """Doubts about levels that look alike, or look like missing values."""
    families: dict[str, list[Any]] = {}
    for level in levels:
        families.setdefault(_skeleton(level), []).append(level)
    doubts = []
    if alike := [listing(family) for family in families.values() if len(family) > 1]:
        doubts.append(
            f"`{name}` has levels that differ only by case, spaces, type, encoding or a full stop: "
            f"{'; '.join(alike[:3])}. They are kept as separate groups. To merge them, use "
            ".str.normalize('NFKC').str.strip(' .').str.lower()."
        )
    if markers := [level for key in families if key in _MARKERS for level in families[key]]:
        doubts.append(
            f"`{name}` has levels that look like missing values: {listing(markers)}. They are "
            "kept as groups. To drop their rows, replace them with NaN."
        )
    return tuple(doubts)


def measurement_doubts(code: str, levels: tuple[Any, ...]) -> tuple[str, ...]:
    """A doubt about unmarked text whose many labels look like "12.3 m" or "2013-01-01"."""
    if len(levels) <= _MANY_LEVELS:
        return ()
    if sum(bool(_STARTS_AS_NUMBER.match(str(level))) for level in levels) <= len(levels) / 2:
        return ()
    return (
        f"`{code}` holds text that looks like measurements or dates ({listing(levels, 3)}), and is "
        f"taken as {len(levels):,} groups. Write C({code}) if that is meant. For a linear term, "
        "strip the units and convert it with pd.to_numeric.",
    )
