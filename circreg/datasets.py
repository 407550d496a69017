"""The tables that come with the package."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from circreg._errors import check_choice
from circreg.report.summary import Summary

__all__ = ["describe", "load", "names"]


def _folder() -> Path:
    # A wheel has the tables inside the package, and a checkout has them beside it.
    inside = Path(__file__).with_name("_tables")
    return inside if inside.is_dir() else Path(__file__).parents[1] / "datasets"


def _catalogue() -> dict[str, Any]:
    return tomllib.loads((_folder() / "catalogue.toml").read_text(encoding="utf-8"))


def _entry(name: str) -> dict[str, Any]:
    catalogue = _catalogue()
    check_choice("name", name, sorted(catalogue))
    return catalogue[name]


def names() -> list[str]:
    """The names of the bundled tables.

    Examples
    --------
    >>> import circreg as cr
    >>> cr.datasets.names()
    ['airports', 'humberside', 'milwaukee', 'nests', 'ozone', 'periwinkles']
    """
    return sorted(_catalogue())


def load(name: str) -> pd.DataFrame:
    """Read a bundled table.

    Parameters
    ----------
    name : str
        One of ``names()``.

    Returns
    -------
    DataFrame
        A fresh copy.
    """
    dates = _entry(name).get("dates", False)
    return pd.read_csv(_folder() / f"{name}.csv", parse_dates=dates)


def describe(name: str) -> str:
    """A bundled table's subject, source, columns and units.

    Parameters
    ----------
    name : str
        One of ``names()``.

    Returns
    -------
    str
        Text, laid out for printing.
    """
    entry = _entry(name)
    about = {"Rows": len(load(name)), "Source": entry["source"], **entry["columns"]}
    return _Text(Summary(f"{name}: {entry['title']}", about, notes=entry.get("notes", ())))


class _Text(str):
    """Text that a console or a notebook shows as it would be printed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str.__str__(self)
