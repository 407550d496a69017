"""Warnings about group labels that were probably not meant as groups of their own."""

import unicodedata
from typing import Any

from circreg._errors import listing

# "none", "missing" and dashes are left out, since they are common as real labels.
_MARKERS = frozenset({"na", "n/a", "#n/a", "n.a", "<na>", "nan", "null", "?"})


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
