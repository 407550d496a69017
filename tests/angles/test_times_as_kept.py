"""Clock digits, names of months and days, and time zones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.angles.test_reading import assert_reads, read

UTC = pd.Series(pd.date_range("2023-01-01", periods=300, freq="29h", tz="UTC"))
RHYTHM = "y ~ circ(t, 'day')"


@pytest.mark.parametrize(
    ("cells", "units", "expected"),
    [
        ([930, 1415, 0, 2400, 6, np.nan], "hhmm", [9.5, 14.25, 0, 0, 0.1, np.nan]),
        (["0930", "1415", "9:30", "1415 h", "n/a"], "hhmm", [9.5, 14.25, 9.5, 14.25, np.nan]),
        ([93000, "141536", 36], "hhmmss", [9.5, 14.26, 0.01]),
        (["Jan", "March", "dec."], "year", np.array([0, 59, 334]) * 365.25 / 365),
        (["SEPT", "Mar 2023"], None, np.array([243, 59]) * 365.25 / 365),
        (["Mon", "sunday", "Thurs", "Tue 06:00"], "week", [0, 6, 3, 1.25]),
        (["ZT4", "CT12", "4.5h", "zt 26", "ZT-2", "36 hours"], None, [4, 12, 4.5, 2, 22, 12]),
        (["14h", "14h30", "0,5 h"], "hours", [14, 14.5, 0.5]),
        (["N 45°30' E", "S12°15′36″W", "N 45-30 W"], None, [45.5, 192.26, 314.5]),
    ],
)
def test_forms(cells, units, expected):
    assert_reads(cells, expected, units)


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-25 14:15 EST", "2024-03-25 2:15 PM CEST", "2024-03-25 14:15 UTC+2"),
        *("Mon, 25 Mar 2024 14:15:00 -0500", "25 Mar 2024 14:15 GMT", "25MAR2024:14:15:00"),
        *("Mon, 25 Mar 2024 14:15:00 +0100 (CET)", "25mar2024:14:15:00.000"),
        *("Mon Mar 25 14:15:00 EDT 2024", "Monday, March 25, 2024 at 2:15 PM"),
    ],
)
def test_spellings_of_datetimes(text):
    assert_reads([text], [14.25], "day")
    assert_reads([text], [14.25 / 24], "week")


@pytest.mark.parametrize("cell", [975, 2401, -930, 930.5])
def test_impossible_clock_digits_are_refused(cell):
    with pytest.raises(cr.CircRegError, match=r"no times of day.*row 1"):
        read([1415, cell], "hhmm")


def restored(fit, folder):
    fit.save(folder / "fit.zip")
    return fit, cr.load(folder / "fit.zip"), pickle.loads(pickle.dumps(fit))


def test_clock_digits_give_the_fit_of_their_hours(tmp_path):
    minutes = np.random.default_rng(0).integers(0, 1440, 40)
    hours = pd.DataFrame({"x": minutes, "y": (minutes + 90 + minutes % 37) % 1440}) / 60
    digits = (hours * 60).round().map(lambda m: m // 60 * 100 + m % 60)
    right = cr.trig("circ(y, 'hours') ~ circ(x, 'hours')", hours).fit()
    fit = cr.trig("circ(y, 'hhmm') ~ circ(x, 'hhmm')", digits).fit()
    for copy in restored(fit, tmp_path):
        assert_allclose(copy.predict({"x": [930, "14:15"]}), right.predict({"x": [9.5, 14.25]}))
    with pytest.warns(cr.CircRegWarning, match="after midnight"):
        fit.predict({"x": [15]})


def rhythm(zone):
    local = UTC.dt.tz_convert(zone)
    hours = local.dt.hour + local.dt.minute / 60
    noise = np.random.default_rng(0).normal(0, 1e-7, len(hours))
    return pd.DataFrame({"t": local, "y": np.cos((hours - 15) * np.pi / 12) + noise})


FORMS = {
    "zoned": lambda times: times,
    "text": lambda times: times.astype(str),
    "objects": lambda times: times.astype(object),
    "categories": lambda times: times.astype("category"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("zone", ["America/New_York", "dateutil/Europe/Paris", "+05:30", "UTC"])
def test_new_times_are_converted_to_the_zone_of_the_fit(zone, form, tmp_path):
    try:
        data = rhythm(zone)
    except AttributeError:
        pytest.skip("this version of pandas cannot read the hour in this zone")
    fit = cr.cosinor(RHYTHM, data.assign(t=FORMS[form](data.t))).fit()
    others = [UTC, UTC.astype(str), UTC.dt.tz_convert("Asia/Tokyo"), data.t.dt.tz_localize(None)]
    for copy in restored(fit, tmp_path):
        for times in (*others, data.t.astype(str), data.t):
            assert_allclose(copy.predict({"t": times}), data.y, atol=1e-5)


def test_another_season_of_the_fitted_zone_stays_on_its_local_clock():
    data = rhythm("America/New_York").astype({"t": str})
    assert_allclose(cr.cosinor(RHYTHM, data[:40]).fit().predict(data), data.y, atol=1e-5)


@pytest.mark.parametrize("form", ["zoned", "text"])
def test_rows_appended_in_another_zone(form, tmp_path):
    data = rhythm("America/New_York")
    formula = "circ(y) ~ circ(t, 'day')"
    first = cr.trig(formula, data.assign(t=FORMS[form](data.t))[:200]).fit()
    for copy in restored(first.append(data.assign(t=FORMS[form](UTC))[200:]), tmp_path):
        assert_allclose(copy.params, cr.trig(formula, data).fit().params, atol=1e-9)


def test_an_abbreviation_of_several_zones_is_not_converted_silently():
    fitted = read(["2024-01-05 09:00 CST"], "day").cycle
    assert_reads(["2024-01-06 10:00 CST"], [10], fitted=fitted)
    assert "not certain" in read(["2024-01-06 10:00Z"], fitted=fitted).notes[0]
    fitted = read(["2024-01-05 09:00 EST"], "day").cycle
    assert_reads(["2024-01-06 10:00Z"], [5], fitted=fitted)
