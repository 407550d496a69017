"""Time zones by name."""

import datetime as dt
import re

# dateutil tells which zone it holds only in its repr, as the path of the zone's file.
_DATEUTIL = re.compile(r"tzfile\('(?:.*zoneinfo/)?(?P<name>[A-Za-z][\w/+-]*)'\)")


def zone_name(zone: dt.tzinfo) -> str | None:
    """The name in the time zone database, of a zone from zoneinfo, pytz or dateutil."""
    if match := _DATEUTIL.fullmatch(repr(zone)):
        return match["name"]
    return getattr(zone, "key", None) or getattr(zone, "zone", None)
