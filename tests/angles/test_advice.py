"""Each message that suggests a fix is followed, by running its own code, to the right answer."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.angles.reading import read_angles

STAMPS = pd.Series(pd.date_range("2023-03-15 00:05", periods=48, freq="1687min"))
HOURS = STAMPS.dt.hour + STAMPS.dt.minute / 60
SERIAL = (STAMPS - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
HHMM = STAMPS.dt.hour * 100 + STAMPS.dt.minute
EIGHT = pd.Series([605, 930, 1415, 1722, 2048, 2310, 141, 1157])
YEAR = (STAMPS.dt.day_of_year - 1 + HOURS / 24) * 365.25 / 365
EVEN = pd.Series([*range(0, 24, 2), 14.0])
EARLY = pd.Series(pd.to_datetime(["2024-02-01 09:30", "2024-03-05 14:15", "2024-11-12 23:00"]))
EARLY_WEEK = EARLY.dt.day_of_week + (EARLY.dt.hour + EARLY.dt.minute / 60) / 24


def complaint(call, *arguments, **options):
    """The message of the error, or of the warning, which the tests turn into an error."""
    with pytest.raises((cr.CircRegError, cr.CircRegWarning)) as caught:
        call(*arguments, **options)
    return str(caught.value)


def snippets(message, start):
    return [code for code in re.findall("`([^`]+)`", message) if code.startswith(start)]


def run(code, data):
    return eval(code, {"pd": pd, "data": data, "zone": "UTC"})


def as_read(term, data):
    """The response as a model reads it, with no warning."""
    fit = cr.trig(f"{term} ~ 1", data).fit()
    return (fit.fittedvalues + fit.resid).to_numpy()


def assert_same_angles(found, expected, period):
    assert_allclose((found - np.asarray(expected) + period / 2) % period, period / 2, atol=1e-5)


def follow(term, cells, choice=0):
    """Convert the column if the message says to, and write the term that it names."""
    data = pd.DataFrame({"x": cells})
    message = complaint(as_read, term, data)
    if conversions := snippets(message, ("pd.", "24 *", "100 *", "data[")):
        data["x"] = run(conversions[choice], data)
    return as_read((snippets(message, "circ(") or [term])[0], data)


@pytest.mark.parametrize("options", ["", ", 'hours'", ", 'day'", ", period=24"])
@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (SERIAL, HOURS),
        (SERIAL.map("{:.9f}".format).str.replace(".", ","), HOURS),
        (45000 + EVEN / 24, EVEN),
        ((STAMPS - pd.Timestamp(0)) // pd.Timedelta(seconds=1), HOURS),
        ((STAMPS - pd.Timestamp(0)) // pd.Timedelta(milliseconds=1), HOURS),
        (HHMM, HOURS),
        (HHMM.map("{:04}".format), HOURS),
        (EIGHT, EIGHT // 100 + EIGHT % 100 / 60),
        (HHMM * 100 + 18, HOURS + 0.005),
        (EVEN * 10_000, EVEN),
    ],
)
def test_times_kept_as_numbers(cells, hours, options):
    assert_same_angles(follow(f"circ(x{options})", cells), hours, 24)


@pytest.mark.parametrize("options", ["'hours'", "'day'", "period=24"])
@pytest.mark.parametrize("hours", [EVEN, HOURS, pd.Series([3, 9, 15, 15])])
def test_fractions_of_a_day(hours, options):
    assert_same_angles(follow(f"circ(x, {options})", hours / 24), hours, 24)
    assert_same_angles(24 * as_read("circ(x, period=1)", {"x": hours / 24}), hours, 24)


@pytest.mark.parametrize(
    ("term", "cells", "expected", "period"),
    [
        ("circ(x, 'year')", SERIAL, YEAR, 365.25),
        ("circ(x, period=365.25)", SERIAL, YEAR, 365.25),
        ("circ(x, period=7)", SERIAL, STAMPS.dt.day_of_week + HOURS / 24, 7),
        ("circ(x, 'week')", [20240325, 20240327, 20240328], [0, 2, 3], 7),
        ("circ(x, 'week')", [0, 2, 3], [0, 2, 3], 7),
        ("circ(x, 'year')", [10, 50, 300], [10, 50, 300], 365.25),
        ("circ(x, 'day')", HOURS, HOURS, 24),
        ("circ(x)", HOURS, HOURS, 24),
        ("circ(x)", STAMPS, HOURS, 24),
        ("circ(x)", [10, 130, 350], [10, 130, 350], 360),
        ("circ(x, axial=True)", [10, 200, 30], [10, 20, 30], 180),
        ("circ(x, 'degrees')", [0.5, 1, 6], [0.5, 1, 6], 2 * np.pi),
        ("circ(x, 'hours')", HHMM / 100, HOURS, 24),
        ("circ(x)", HHMM.map("{:04} hrs".format), HOURS, 24),
        ("circ(x)", STAMPS.dt.strftime("%H.%M h"), HOURS, 24),
        ("circ(x, 'hhmm')", HHMM * 100, HOURS, 24),
        ("circ(x, 'hhmm')", HOURS, HOURS, 24),
        ("circ(x, 'hhmm')", EVEN, EVEN, 24),
        ("circ(x, 'hhmmss')", HHMM, HOURS, 24),
        ("circ(x, 'hours')", ["N", "NE", "E"], [0, 45, 90], 360),
        ("circ(x, 'degrees')", ["9:30", "10:00", "12:00"], [9.5, 10, 12], 24),
        ("circ(x, period=12)", ["Jan", "Feb", "Jan"], [0, 31 * 365.25 / 365, 0], 365.25),
        ("circ(x, 'day')", ["2024-03-25", "2024-03-27", "2024-03-28"], [0, 2, 3], 7),
        ("circ(x)", ["2024-03-25", "2024-03-27", "2024-03-28"], [0, 2, 3], 7),
        ("circ(x, 'week')", ["02-Dec", "04-Dec", "05-Dec"], [0, 2, 3], 7),
        ("circ(x, 'week')", ["March 25", "March 27", "April 4"], [0, 2, 3], 7),
        ("circ(x, 'week')", ["25/3", "27/3", "4/4"], [0, 2, 3], 7),
    ],
)
def test_other_units_and_conversions(term, cells, expected, period):
    assert_same_angles(follow(term, cells), expected, period)


@pytest.mark.parametrize(
    ("form", "choice"),
    [
        *[("%d/%m/%Y %H:%M", 0), ("%d.%m.%Y %H:%M:%S", 0), ("%m/%d/%Y %I:%M %p", 1)],
        *[("%d-%m-%y %H:%M", 0), ("%m/%d/%y %H:%M", 1), ("%y/%m/%d %H:%M", 2)],
        *[("%d%b%y:%H:%M:%S", 0), ("%a, %d %b %y %H:%M -0500", 0)],
    ],
)
def test_dates_of_uncertain_order(form, choice):
    assert_same_angles(follow("circ(x, 'week')", EARLY.dt.strftime(form), choice), EARLY_WEEK, 7)


@pytest.mark.parametrize(
    ("cells", "choice", "degrees"),
    [
        (["N", "NO", "O", "sso"], 0, [0, 45, 90, 157.5]),
        (["Z", "ZW", "ZO", "W"], 0, [180, 225, 135, 270]),
        (["N", "NO", "O", "E"], 1, [0, 315, 270, 90]),
    ],
)
def test_compass_points_in_another_language(cells, choice, degrees):
    assert "another language" in complaint(cr.describe, cells)
    assert_same_angles(follow("circ(x)", cells, choice), degrees, 360)


@pytest.mark.parametrize("cell", ["02-Dec", "Dec 2", "2nd December", "2.12."])
def test_a_missing_year_is_named(cell):
    assert "no year" in complaint(cr.describe, [cell], "year")


@pytest.mark.parametrize("form", ["text", "mail", "objects"])
@pytest.mark.parametrize("zones", [("UTC", "America/New_York"), ("Europe/Paris", "Europe/London")])
def test_mixed_zones(zones, form):
    cells = [t.tz_localize("UTC").tz_convert(zones[row % 2]) for row, t in STAMPS.items()]
    write = {"text": str, "mail": lambda t: t.strftime("%a, %d %b %Y %H:%M:%S %z")}
    cells = pd.Series(list(map(write.get(form, lambda t: t), cells)), dtype=object)
    assert_same_angles(follow("circ(x, 'day')", cells), HOURS, 24)


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("code", [0, -1, -9, 361, 999])
def test_calms_in_the_airport_records(code, text):
    wind = cr.datasets.load("airports")
    formula = "circ(direction, 'compass') ~ circ(hour, 'hours')"
    right = cr.trig(formula, wind).fit().predict({"hour": [3]})
    wind["direction"] = wind.direction.replace(0, 360).mask(wind.speed == 0, code)
    if text:
        wind["direction"] = wind.direction.map("{:.0f}".format)
    (advice,) = snippets(complaint(cr.trig, formula, wind), "subset=")
    fit = cr.trig(formula, wind, subset=run(advice.removeprefix("subset="), wind)).fit()
    assert_allclose(fit.predict({"hour": [3]}), right)


def test_a_name_that_needs_quoting():
    data = {"wind dir": [10, 130, 350]}
    term = snippets(complaint(as_read, "circ(Q('wind dir'))", data), "circ(")[0]
    assert_same_angles(as_read(term, data), data["wind dir"], 360)


def test_units_advised_for_one_of_a_pair_leave_the_other_alone():
    degrees, options = 15 * HOURS + 40, {}
    for _ in range(2):
        message = complaint(cr.corr, HOURS, degrees % 360, "fisher_lee", **options)
        options = run(f"dict({snippets(message, 'units=')[0]})", None)
    assert_allclose(cr.corr(HOURS, degrees % 360, "fisher_lee", **options).statistic, 1)


def test_separators_are_settled_when_the_file_is_read(tmp_path):
    (path := tmp_path / "angles.csv").write_text("x;y\n1,234;0\n200;0\n")
    message = complaint(cr.describe, pd.read_csv(path, sep=";").x, "degrees")
    advice = snippets(message, ("decimal", "thousands"))
    for option, first in zip(advice, (1.234, 1234), strict=True):
        column = pd.read_csv(path, sep=";", **run(f"dict({option})", None)).x
        assert_same_angles(
            np.degrees(read_angles(column, "x", "degrees").radians), [first, 200], 360
        )


@pytest.mark.parametrize(
    ("cells", "units", "mean"),
    [
        (["10", "30", "calm"], "degrees", 20),
        ([10, 30, np.inf], "degrees", 20),
        (["9:00", "11:00", "9.5"], "hours", 10),
        ([900, 1100, 975], "hhmm", 10),
        (["2024-01-01 09:00", "2024-01-02 11:00", "2024-01-03"], "day", 10),
    ],
)
def test_rows_are_left_out_with_subset(cells, units, mean):
    assert "`subset=`" in complaint(cr.describe, cells, units)
    assert_allclose(cr.describe(cells, units, subset=[True, True, False])["mean"], mean)


def test_balanced_angles():
    angles = np.array([30, 40, 50, 210, 220, 230])
    assert "axial=True" in complaint(cr.describe, angles, "degrees")
    assert_allclose(cr.describe(angles, "degrees", axial=True)["mean"], 40)
    assert "fisher_lee" in complaint(cr.corr, angles, angles + 10, units="degrees")
    assert_allclose(cr.corr(angles, angles + 10, "fisher_lee", units="degrees").statistic, 1)


def test_columns_with_other_labels_are_paired_by_position():
    other = HOURS.set_axis(HOURS.index + 100)
    assert ".to_numpy()" in complaint(cr.corr, HOURS, other, "fisher_lee", units="hours")
    assert_allclose(cr.corr(HOURS, other.to_numpy(), "fisher_lee", units="hours").statistic, 1)


@pytest.mark.parametrize(("n", "turn", "kappa"), [(500, 1, 10), (60, -1, 30)])
def test_a_steady_rotation_never_gets_a_silent_low_correlation(n, turn, kappa):
    rng, warned = np.random.default_rng(4), 0
    for _ in range(60):
        x = rng.uniform(0, 2 * np.pi, n)
        y = (turn * x + 1 + rng.vonmises(0, kappa, n)) % (2 * np.pi)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            statistic = cr.corr(x, y).statistic
        assert caught or turn * statistic > 0.45
        assert all(re.search("no clear mean direction.*Fisher–Lee", str(w.message)) for w in caught)
        warned += bool(caught)
        expected = 0.90 if kappa == 10 else -0.967
        assert_allclose(cr.corr(x, y, "fisher_lee").statistic, expected, atol=0.03)
    assert warned >= (58 if n == 500 else 1)
