import datetime as dt
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from circreg import CircRegError
from circreg.angles.reading import read_angles, read_numbers
from circreg.angles.reading.text import missing_text, numbers_from_text
from circreg.angles.units import Cycle

NAN = np.nan


def read(cells, *options, **keywords):
    values = cells if isinstance(cells, pd.Series) else pd.Series(cells, dtype=object)
    return read_angles(values, "x", *options, **keywords)


def assert_reads(cells, expected, *options, **keywords):
    reading = read(cells, *options, **keywords)
    assert reading.notes == ()
    assert_allclose(reading.radians * reading.cycle.scale, expected, atol=1e-9)


def arrow(cells, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(cells, kind)))


@pytest.mark.parametrize(
    "dtype",
    [
        *("float64", "float32", "float16", "Float64", "Int16", "object", "category"),
        *("Sparse[float]", "int64[pyarrow]", "float[pyarrow]"),
    ],
)
def test_numbers_of_any_dtype_and_range(dtype):
    values = pd.Series([-180, -90, 0, 45, 360, 725, NAN]).astype(dtype)
    assert_reads(values, [180, 270, 0, 45, 0, 5, NAN], "degrees")


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int64", ">f8"])
def test_small_and_big_endian_numbers(dtype):
    assert_reads(pd.Series(np.array([0, 100, 127], dtype=dtype)), [0, 100, 127], "degrees")


def test_exact_number_types():
    assert_reads([Decimal("12.5"), Fraction(91, 2), Decimal("NaN")], [12.5, 45.5, NAN], "degrees")
    assert_reads(arrow([Decimal("12.5"), None]), [12.5, NAN], "degrees")


def test_the_result_is_not_a_view_of_the_data():
    values = pd.Series([0.5, 1.0])
    assert not np.shares_memory(read(values).radians, values.to_numpy())
    assert not np.shares_memory(read_numbers(values, "x"), values.to_numpy())


def test_the_ends_of_the_cycle_are_one_angle():
    assert_array_equal(read([0, 360, -1e-20, -360, 720], "degrees").radians, 0)
    assert read([np.nextafter(360, 0)], "degrees").radians[0] < 2 * np.pi


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        *[(" 12.5 ", 12.5), ("12,5", 12.5), ("−90", 270), ("– 90", 270), ("+45", 45)],
        *[("\xa045\u202f°", 45), ("45º", 45), ("45Â°", 45), ("45 deg", 45), ("4.5E1", 45)],
        *[("450e-1", 45), ("\ufeff45", 45), ("045", 45), ("45.", 45), (b"45", 45)],
        *[("1,085.5", 5.5), ("1.085,5", 5.5), ("1 085,5", 5.5), ("1'085", 5), (".5°", 0.5)],
        *[("12°30'", 12.5), ("12° 30′ 36″", 12.51), ("12°30'36''", 12.51), ("12d30m36s", 12.51)],
        *[("12°30,6’", 12.51), ("-0°30'", 359.5), ("12°59'60.0\"", 13), ("12°30'36", 12.51)],
        *[("N", 0), ("nne", 22.5), ("NbE", 11.25), ("North-East", 45), ("south west", 225)],
        *[("SW by S", 213.75), ("NWxW", 303.75), ("N.N.W.", 337.5), ("west-by-north", 281.25)],
        *[("e", 90), ("N45E", 45), ("S 30° W", 210), ("S30E", 150), ("N 10 W", 350)],
    ],
)
def test_spellings_of_degrees(text, degrees):
    assert_reads([text, 100], [degrees, 100], "degrees")


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        *[("9:45", 9.75), ("09:45:36", 9.76), ("9:45:36,36", 9.7601), ("24:00", 0), ("0:00", 0)],
        *[("2:15 PM", 14.25), ("2:15p.m.", 14.25), ("2.15 pm", 14.25), ("2 PM", 14), ("noon", 12)],
        *[("12:00 AM", 0), ("12:30 am", 0.5), ("12:30 PM", 12.5), ("14h30", 14.5), ("14h", 14)],
        *[("2:15\u202fPM", 14.25), ("23:59:60", 0), (dt.time(9, 45, 36, 360_000), 9.7601)],
        (dt.time(9, 45, tzinfo=dt.timezone(dt.timedelta(hours=5))), 9.75),
    ],
)
def test_spellings_of_clock_times(cell, hours):
    for units in (None, "hours", "day"):
        assert_reads([cell], [hours], units)


@pytest.mark.parametrize("marker", ["", " ", "NA", "n/a", "NaN", "None", "NULL", "#N/A", "—", "."])
def test_missing_markers_are_never_north(marker):
    assert_reads(["N", marker, None, NAN, pd.NA, pd.NaT, "E"], [0, *[NAN] * 5, 90])


@pytest.mark.parametrize("dtype", ["object", "string", "string[pyarrow]", "category", "arrow"])
@pytest.mark.parametrize("repeats", [1, 50])
def test_text_of_any_dtype(dtype, repeats):
    cells = ["S", None, "NE", "n/a"] * repeats
    values = arrow(cells) if dtype == "arrow" else pd.Series(cells, dtype=dtype)
    assert_reads(values, [180, NAN, 45, NAN] * repeats)


def test_unused_categories_are_not_read():
    assert_reads(pd.Series(["N", "VRB", "S"], dtype="category")[[0, 2]], [0, 180])
    assert_reads(
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(["E", None]).dictionary_encode())),
        [90, NAN],
    )


@pytest.mark.parametrize("dtype", ["object", "float", "string", "category", "datetime64[s]"])
@pytest.mark.parametrize("rows", [0, 2])
@pytest.mark.parametrize("units", [None, "degrees", "year"])
def test_columns_with_nothing_in_them(dtype, rows, units):
    assert_reads(pd.Series([None] * rows, dtype=dtype), [NAN] * rows, units)


@pytest.mark.parametrize(
    ("cells", "units"),
    [
        (["NE", "10", "20°"], "compass"),
        (["10°", "20"], "degrees"),
        (["9:50"], "hours"),
        (["1.5"], "radians"),
    ],
)
def test_text_sets_its_own_units(cells, units):
    assert read(cells).cycle == Cycle.from_options(units)


def test_axes_and_periods():
    assert_reads(["NE", "SW", "W"], [45, 45, 90], axial=True)
    assert_reads(["2:00", "14:00"], [2, 2], period=12)
    assert_reads([13, 1], [1, 1], period=12)


STAMPS = ["2024-03-10 01:30", "2024-03-10 03:30", "2023-12-31 18:00", "1969-07-21 06:00", None]
POSITIONS = {
    "day": [1.5, 3.5, 18, 6, NAN],
    "hours": [1.5, 3.5, 18, 6, NAN],
    "week": [6 + 1.5 / 24, 6 + 3.5 / 24, 6.75, 0.25, NAN],
    "year": 365.25
    * np.array([(69 + 1.5 / 24) / 366, (69 + 3.5 / 24) / 366, 364.75 / 365, 201.25 / 365, NAN]),
}
NAIVE = pd.Series(pd.to_datetime(STAMPS))
# The first two lie on either side of a change to summer time.
ZONED = NAIVE.dt.tz_localize("America/New_York")
DATETIMES = {
    "naive": NAIVE,
    "seconds": NAIVE.astype("datetime64[s]"),
    "nanoseconds": NAIVE.astype("datetime64[ns]"),
    "zoned": ZONED,
    "objects": ZONED.astype(object),
    "categories": ZONED.astype("category"),
    "arrow": arrow(ZONED),
    "periods": NAIVE.dt.to_period("min"),
    "text": pd.Series(STAMPS),
    "text with offsets": ZONED.astype(str),
    "text in UTC": NAIVE.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    "day first": NAIVE.dt.strftime("%d/%m/%Y %H:%M"),
    "month first": NAIVE.dt.strftime("%m/%d/%Y %I:%M:%S %p"),
    "dotted": NAIVE.dt.strftime("%d.%m.%Y, %H:%M"),
    "named month": NAIVE.dt.strftime("%d-%b-%Y %H:%M"),
    "named month first": NAIVE.dt.strftime("%B %d, %Y %H:%M"),
}


@pytest.mark.parametrize("units", POSITIONS)
@pytest.mark.parametrize("form", DATETIMES)
def test_datetimes_are_taken_on_the_local_clock(form, units):
    assert_reads(DATETIMES[form], POSITIONS[units], units)


def test_one_instant_in_two_zones_has_two_local_times():
    instant = pd.Timestamp("2024-01-01 12:00Z")
    reading = read([instant, instant.tz_convert("Asia/Tokyo")], "day")
    assert_allclose(reading.radians * reading.cycle.scale, [12, 21])
    assert "mixes time zones" in reading.notes[0]


def test_dates_and_leap_years():
    dates = [dt.date(2024, 1, 1), dt.date(2024, 12, 31), dt.date(1900, 3, 1), dt.date(1500, 1, 2)]
    expected = 365.25 * np.array([0, 365 / 366, 59 / 365, 1 / 365])
    for cells in (dates, arrow(dates), [day.isoformat() for day in dates]):
        assert_reads(cells, expected, "year")
    months = pd.Series(pd.period_range("2023-01", periods=2, freq="M"))
    for cells in (months, months.astype(str), months.astype(object)):
        assert_reads(cells, [0, 31 * 365.25 / 365], "year")


def test_durations():
    spans = pd.Series(pd.to_timedelta([6, 30, -1, None], unit="h"))
    printed = [str(span.to_pytimedelta()) for span in spans[:3]] + [""]
    for cells in (spans, spans.astype(object), spans.astype(str), arrow(spans)):
        assert_reads(cells, [6, 6, 23, NAN], "day")
        assert_reads(cells, [0.25, 1.25, 7 - 1 / 24, NAN], "week")
        assert_reads(cells, [0.25, 1.25, 365.25 - 1 / 24, NAN], "year")
    assert_reads(printed, [6, 6, 23, NAN], "day")


def test_a_spreadsheets_mix_of_time_objects():
    cells = [dt.time(9, 30), dt.datetime(1900, 1, 1), dt.timedelta(hours=25), "2:15 PM", NAN]
    assert_reads(cells, [9.5, 0, 1, 14.25, NAN])
    assert_reads(arrow([dt.time(9, 30), None]), [9.5, NAN])


def test_the_column_settles_what_a_cell_cannot():
    assert_reads(["1,234", "12,5"], [1.234, 12.5], "degrees")
    assert_reads(["1,234", "0,125"], [1.234, 0.125])
    assert_reads(["1.234", "2.500"], [1.234, 2.5])
    assert_reads([1.234, "12,5"], [1.234, 12.5], "degrees")
    assert_reads(["01/02/2024", "25/04/1999"], [3, 6], "week")
    assert_reads(["01/02/2024", "04/25/1999"], [1, 6], "week")
    assert_reads(["02/02/2024"], [4], "week")
    assert_reads(["01/02/2024 9:30", "01/02/24 9:30"], [9.5, 9.5], "day")


@pytest.mark.parametrize(
    "cell",
    [
        *("VRB", "calm", "NO", "ND", "NS", "270° W", "45°N", "N95E", "12°75'", "12.5°30'", "12°5"),
        *("25:00", "24:01", "9:60", "13:00 AM", "9:5", "9:50-10:20", "10-20", "1,23,4", "1 23"),
        *("2023-02-29", "2024-13-01", "31/31/2024", "45%", "inf", "4²", "\ud800", "9" * 400),
        *(True, np.True_, 1j, (1, 2), pd.Interval(0, 1)),
    ],
    ids=lambda cell: ascii(cell)[:20],
)
def test_other_cells_are_refused_by_row(cell):
    values = pd.Series([None, cell, 1], index=["a", "b", "c"], dtype=object)
    with pytest.raises(CircRegError, match=r"`x` has values that cannot .*\(row b\)\. .*subset="):
        read(values, "degrees")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([10, 360], {}, r"from 10 to 360, which is too wide .*circ\(x, 'degrees'\)"),
        (["1", "23"], {}, r"circ\(x, 'hours'\)"),
        ([1, np.inf], {}, r"infinite values: inf \(row 1\)"),
        (["1e999"], {}, "infinite"),
        (pd.Series([True, False]), {}, "cannot be read"),
        (pd.Series([True, None], dtype="boolean"), {}, "cannot be read"),
        (pd.Series([1j]), {}, "cannot be read"),
        (["1,234", "200"], {"units": "degrees"}, r"thousands: '1,234' \(row 0\)"),
        (["1,234", "12.5"], {"units": "degrees"}, "thousands"),
        (["1.234", "12,5"], {"units": "degrees"}, r"thousands: '1.234'"),
        (["45,000", "80,500"], {"period": 86400}, "thousands"),
        (["9:50", "9.50"], {}, r"plain numbers among its times: '9.50' \(row 1\)"),
        ([dt.time(9), 0.41], {"units": "hours"}, "plain numbers among"),
        (["N", "9:50"], {}, "one form"),
        (["N"], {"units": "radians"}, r"compass points, which .*circ\(x, 'compass'\)"),
        (["45°"], {"units": "hours"}, "cannot be read as hours"),
        (["9:50"], {"units": "degrees"}, "clock times"),
        (["9:50"], {"units": "week"}, "clock times"),
        (["9:50"], {"period": 1440}, "clock times"),
        (NAIVE, {}, r"no units .*'day'.*'week'.*'year'"),
        (NAIVE, {"period": 12}, "dates and times"),
        (NAIVE - NAIVE[0], {}, "durations, and no units"),
        ([9, 17], {"units": "day"}, r"circ\(x, 'hours'\)"),
        ([1, 7], {"units": "week"}, "period=7"),
        ([20240315], {"units": "year"}, "yyyymmdd"),
        ([75, 300], {"units": "year"}, "period=365.25"),
        (["2024-03-15"], {"units": "day"}, "no time of day"),
        (NAIVE.dt.normalize(), {"units": "hours"}, "no time of day"),
        (NAIVE.dt.to_period("D"), {"units": "day"}, "no time of day"),
        (NAIVE.dt.to_period("W"), {"units": "week"}, "whole weeks"),
        (NAIVE.dt.to_period("Y"), {"units": "year"}, "whole years"),
        (["01/02/2024", "2024-04-25"], {"units": "year"}, r"swapped: '01/02/2024' \(row 0\)\."),
        (["25/04/1999", "04/25/1999"], {"units": "year"}, "day first.*month first"),
        (["25/04/12"], {"units": "year"}, "two-digit years"),
        ([1.0], {"units": "degree"}, "Did you mean 'degrees'"),
    ],
)
def test_errors_name_the_cause_and_the_fix(cells, options, message):
    with pytest.raises(CircRegError, match=message):
        read(cells, **options)


CLOCK_DIGITS = np.arange(6, 22) * 100 + np.tile([5, 15, 30, 45], 4)


@pytest.mark.parametrize(
    ("cells", "units", "message"),
    [
        ([10, 350, 999], "degrees", "999 (row 2)"),
        (["10", "-9999", "NE"], "compass", "'-9999' (row 1)"),
        (pd.Series([10, 999.9], dtype="float32"), "degrees", "(row 1)"),
        ([10, 350, -99], "degrees", "-99 (row 2)"),
        ([*range(24), *[-1] * 15], "hours", "-1 (row 24)"),
        ([0.3, 2.2, 6.1, -1], "radians", "(row 3)"),
        ([*range(10, 361, 10)] * 3 + [0] * 25, "compass", "code for a calm"),
        ([*range(1, 360)] + [0] * 25, "degrees", "code for a calm"),
        ([3, 20, 9999], "hours", "codes for missing"),
        ([0.1, 6.28], "degrees", "circ(x, 'radians')"),
        (np.linspace(0, 1, 30), "hours", "period=1"),
        (CLOCK_DIGITS / 100, "hours", "9.50 for 9:50"),
        (CLOCK_DIGITS, "hours", "950 for 9:50"),
        ([0, 600, 1200, 1800], "hours", "600 (row 1)"),
        (["0100", "1530"], "hours", "950 for 9:50"),
        ([3, 20, 99], "hours", "99 (row 2)"),
        ([10, 350, 9.96921e36], "degrees", "codes for missing"),
        (["12,500", "270,125"], "degrees", "decimal commas"),
        (["2024-01-01", "2024-01-01 09:00"], "day", "midnight: '2024-01-01' (row 0)"),
        (["2024-01-01 09:00Z", "2024-01-01 09:00+09:00"], "day", "UTC"),
    ],
)
def test_doubts(cells, units, message):
    (doubt,) = read(cells, units).notes
    assert "`x`" in doubt
    assert message in doubt


@pytest.mark.parametrize(
    ("cells", "units"),
    [
        ([0, 500, 999, 1200], "degrees"),
        ([-170, -99, 30], "degrees"),
        (["1°", "2°"], "degrees"),
        (["N", "N"], "compass"),
        ([100, 1000], "radians"),
        (np.arange(0, 24, 0.5), "hours"),
        (np.arange(0, 24, 0.1), "hours"),
        (np.arange(0, 2400, 24), "hours"),
        (np.arange(24), "hours"),
    ],
)
def test_ordinary_columns_raise_no_doubt(cells, units):
    assert read(cells, units).notes == ()


def test_new_data_is_read_on_the_fitted_cycle():
    assert_reads([2, 5], [2, 5], fitted=read(["NNE"]).cycle)
    assert_reads([182.625], [182.625], "year", fitted=Cycle.from_options("year"))
    assert_reads(NAIVE.dt.normalize()[:1], [0], fitted=read(["9:50"]).cycle)
    with pytest.raises(CircRegError, match="form that the model was fitted on"):
        read(["NNE"], fitted=Cycle())
    with pytest.raises(CircRegError, match="too wide for radians"):
        read([90], fitted=Cycle())


def test_telling_numbers_from_other_text():
    strings = ["1,5", " −2 ", "NA", "N", "", "1e3", "9:50", "a\0b"]
    assert_array_equal(missing_text(strings), [0, 0, 1, 0, 1, 0, 0, 0])
    assert_array_equal(numbers_from_text(strings), [1.5, -2, NAN, NAN, NAN, 1000, NAN, NAN])
    assert_array_equal(read_numbers(pd.Series(strings[:3]), "x"), [1.5, -2, NAN])
    for cells in (["1,234", "5"], ["1", "N"]):
        with pytest.raises(CircRegError, match="`x` has"):
            read_numbers(pd.Series(cells), "x")


def test_sandhopper_dates_and_times(validation):
    table = validation("sandhoppers")
    stamps = pd.to_datetime(table.date + " " + table.hour, format="%d/%m/%Y %H:%M")
    assert_reads(table.hour, stamps.dt.hour + stamps.dt.minute / 60)
    assert_reads(table.date, stamps.dt.day_of_week, "week")
