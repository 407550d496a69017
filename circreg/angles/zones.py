"""Time zones by name, and from the offsets that some times bear."""

import datetime as dt
import re
from collections.abc import Iterator
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from circreg._typing import FloatArray

# Some instants, in seconds from 1970 in UTC, each with the clock's offset from UTC in seconds.
Offsets = tuple[tuple[float, float], ...]
# A name in the time zone database, or else known offsets. With none, the clock is unknown.
Zone = str | Offsets

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_KEPT = 50
# The instants that every version of pandas can hold, from 1685 to 2255.
_FARTHEST = 9e9

# dateutil tells which zone it holds only in its repr, as the path of the zone's file.
_DATEUTIL = re.compile(r"tzfile\('(?:.*zoneinfo/)?(?P<name>[A-Za-z][\w/+-]*)'\)")


def zone_name(zone: dt.tzinfo) -> str | None:
    """The name in the time zone database, of a zone from zoneinfo, pytz or dateutil."""
    if match := _DATEUTIL.fullmatch(repr(zone)):
        return match["name"]
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def telling_offsets(instants: FloatArray, offsets: FloatArray) -> Offsets:
    """A few of these times, spread over the record and on both sides of its changes of offset."""
    rows = [int(instants.argmin()), int(instants.argmax()), *_thinned(np.arange(len(instants)))]
    if offsets.min() < offsets.max():
        order = np.argsort(instants)
        changes = _thinned(np.flatnonzero(np.diff(offsets[order])))
        rows += [*order[changes], *order[changes + 1]]
    return tuple(sorted({(float(instants[row]), float(offsets[row])) for row in rows}))


def zones_with(known: Offsets) -> Iterator[str]:
    """The zones of the database whose clocks had these offsets at these instants."""
    moments = [
        (_EPOCH + dt.timedelta(seconds=min(max(instant, -_FARTHEST), _FARTHEST)), offset)
        for instant, offset in known
    ]
    for name, zone in _database().items():
        if all(at.astimezone(zone).utcoffset() == dt.timedelta(seconds=s) for at, s in moments):
            yield name


def offsets_in(name: str, instants: FloatArray) -> FloatArray:
    """The offset from UTC of a named zone at each instant, in seconds."""
    utc = pd.DatetimeIndex(instants.clip(-_FARTHEST, _FARTHEST).astype("datetime64[s]"))
    local = utc.tz_localize("UTC").tz_convert(name).tz_localize(None)
    return (local - utc).total_seconds().to_numpy()


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: len(rows) // _KEPT + 1]


@cache
def _database() -> dict[str, ZoneInfo]:
    return {name: ZoneInfo(name) for name in sorted(available_timezones()) if "/" in name}
