"""The spellings of clock times, durations and dates. Each reader takes one layout."""

import re

import numpy as np

from circreg._typing import FloatArray, IntArray
from circreg.angles.reading.cells import DAY, HOUR, Kind, Mark, Parsed
from circreg.angles.reading.text_layouts import Layout

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: place
    for place, month in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (month, month[:3])
} | {"sept": 9}
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})\.?"

# A bare "9.50" or "9" is no time, but either is one before "am" or "pm".
_TIME = (
    r"(?P<hour>00?)(?=:0| ?h|(?:\.00)? ?[ap])"
    r"(?:(?:[:.]| ?h ?)(?P<minute>00)(?::(?P<second>00(?:[.,]0+)?))?)?"
    r"(?: ?(?:(?P<half>[ap])\.? ?m\.?|h|hrs?))?"
)
_ZONE = r"(?: ?(?P<utc>z|utc|gmt)?(?:[+-](?P<offset>00)(?::?00){0,2})?)"
_THEN_TIME = rf"(?:(?:t|,? ){_TIME}{_ZONE})?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"

_CLOCK = re.compile(_TIME)
_CLOCK_WORDS = {"midnight": 0.0, "noon": 12 * HOUR, "midday": 12 * HOUR}
_DURATION = re.compile(rf"(?P<sign>-)?(?P<days>0+) days?(?:,? \+?{_TIME})?")
_YEAR_AND_MONTH = re.compile(r"(?P<year>0000)-(?P<month>00)")
_DATES = [
    re.compile(date + _THEN_TIME)
    for date in (
        r"(?P<year>0000)(?P<gap>[-/.])(?P<month>00?)(?P=gap)(?P<day>00?)",
        r"(?P<day>00?)(?P<gap>[-/.])(?P<month>00?)(?P=gap)(?P<year>0000|00)",
        rf"{_DAY}[ -]?{_MONTH},?[ -]?(?P<year>0000|00)",
        rf"{_MONTH} {_DAY},? (?P<year>0000)",
    )
]


def clock_time(layout: Layout) -> Parsed | None:
    """Read "9:50", "09:50:30.5", "2:15 PM", "14h30" or "noon"."""
    if layout.text in _CLOCK_WORDS:
        return Parsed(Kind.CLOCK, _CLOCK_WORDS[layout.text])
    match = _CLOCK.fullmatch(layout.text)
    return Parsed(Kind.CLOCK, _since_midnight(layout, match)) if match else None


def duration(layout: Layout) -> Parsed | None:
    """Read a timedelta as pandas or Python prints it: "1 days 09:50:00"."""
    if not (match := _DURATION.fullmatch(layout.text)):
        return None
    days = layout.whole(match, "days") * (-1 if match["sign"] else 1)
    return Parsed(Kind.DURATION, days * DAY + _since_midnight(layout, match))


def year_and_month(layout: Layout) -> Parsed | None:
    """Read "2024-03" as the start of that month."""
    if not (match := _YEAR_AND_MONTH.fullmatch(layout.text)):
        return None
    year, month = layout.whole(match, "year"), layout.whole(match, "month")
    return Parsed(Kind.MONTH, _midnight(year, month, np.ones_like(year)))


def date(layout: Layout) -> Parsed | None:
    """Read a date, with or without a time. The time is the one written, whatever its zone."""
    if not (match := next(filter(None, (form.fullmatch(layout.text) for form in _DATES)), None)):
        return None
    year, day = layout.whole(match, "year"), layout.whole(match, "day")
    named = match["month"] in _MONTHS
    month = np.full_like(day, _MONTHS[match["month"]]) if named else layout.whole(match, "month")
    time = _since_midnight(layout, match)
    kind = Kind.DATETIME if match["hour"] else Kind.DATE
    marks = np.zeros(len(day), dtype=np.uint8)
    if match["offset"]:
        marks[layout.whole(match, "offset") > 1] = Mark.FAR_FROM_UTC
    elif match["utc"]:
        marks[:] = Mark.UTC
    if len(match["year"]) == 2:
        # Any of the three fields may be the year, so only the time is known.
        return Parsed(kind, time, marks | np.uint8(Mark.SHORT_YEAR))
    value = _midnight(year, month, day) + time
    if named or match.start("year") == 0:
        return Parsed(kind, value, marks)
    return Parsed(kind, value, marks | np.uint8(Mark.YEAR_LAST), _midnight(year, day, month) + time)


def _since_midnight(layout: Layout, match: re.Match[str]) -> FloatArray:
    hour, minute = layout.whole(match, "hour"), layout.whole(match, "minute")
    second = layout.decimal(match, "second")
    # A minute may have a leap second.
    real = (minute < 60) & (second < 61)
    if match["half"] == "a":
        real &= hour <= 12
        hour %= 12
    elif match["half"] == "p":
        hour = np.where(hour < 12, hour + 12, hour)
    time = 60 * (60 * hour + minute) + second
    time[~real | (time > DAY)] = np.nan
    return time


def _midnight(year: IntArray, month: IntArray, day: IntArray) -> FloatArray:
    """Seconds from 1970 to the start of each date, and NaN where there is no such date."""
    months = 12 * (year - 1970) + month - 1
    earliest = months.min()
    calendar = np.arange(earliest, months.max() + 2).astype("datetime64[M]")
    eves = calendar.astype("datetime64[D]").astype(np.int32) - 1
    place = (months - earliest).astype(np.intp)
    seconds = (eves.take(place) + day) * DAY
    seconds[(month < 1) | (month > 12) | (day < 1) | (day > np.diff(eves).take(place))] = np.nan
    return seconds
