"""Doing what a message says gives the right answer."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import circreg as cr
from tests.cases import sample


@pytest.fixture
def data():
    return sample()


def fit(right, data, **options):
    return cr.cosinor(f"v ~ {right}", data, **options).fit()


def advice(pattern, right, data, **options):
    with pytest.raises(cr.CircRegError) as caught:
        fit(right, data, **options)
    return re.search(pattern, str(caught.value))[1]


@pytest.mark.parametrize(
    ("label", "slip"),
    [("a", "A. "), ("site a", "sitea"), ("a", "a\N{ZERO WIDTH SPACE}"), ("1", 1), ("a", "a\t")],
)
@pytest.mark.parametrize("dtype", ["object", "category"])
def test_merging_lookalike_levels(data, label, slip, dtype):
    clean = data.g.astype(object).replace({"a": label})
    column = clean.where((clean != label) | (data.index % 2 == 0), slip).astype(dtype)
    with pytest.warns(cr.CircRegWarning) as caught:
        fit("C(g)", data.assign(g=column))
    merged = eval("column" + re.search(r"use (\..*) on the column", str(caught[0].message))[1])
    assert_allclose(fit("C(g)", data.assign(g=merged)).fittedvalues, fit("g", data).fittedvalues)


def test_replacing_a_bar_without_brackets(data):
    data = data.assign(a=data.index % 3, b=data.index % 2 * 4)
    either = data.assign(either=data.index % 6 != 0)
    term = advice(r"write (I\(.*\))", "a | b", data)
    assert_allclose(fit(term, data).params, fit("either", either).params)


@pytest.mark.parametrize("label", ["wind speed", "2m", 850])
def test_quoting_a_column(data, label):
    renamed = data.rename(columns={"z": label})
    term = advice(r"as (Q\(.*\))", str(label), renamed)
    assert_allclose(fit(term, renamed).params, fit("z", data).params)


def test_functions_of_other_languages(data):
    assert advice(r"Write (.*)\.$", "exp(z)", data) == "np.exp()"
    assert advice(r"Write (.*)\.$", "factor(g)", data) == "C(x)"
    term = advice("Write (.*), with", "poly(x, 2)", data)
    assert_allclose(fit(term, data).params, np.polyfit(data.x, data.v, 2)[::-1])


@pytest.mark.parametrize("form", ["stamp", "time", "duration", "date", "month"])
def test_the_first_cycle_offered_for_times_is_read(data, form):
    stamps = pd.Series(pd.date_range("2021-01-04", periods=90, freq="101h"))
    hours, days = stamps.dt.hour / 24, stamps.dt.day_of_week / 7
    data["t"], turns = {
        "stamp": (stamps, hours),
        "time": (stamps.dt.time, hours),
        "duration": (stamps - stamps[0], hours),
        "date": (stamps.dt.date, days),
        "month": (stamps.dt.to_period("M"), stamps.dt.month / 12),
    }[form]
    data["v"] = np.cos(2 * np.pi * turns) + 0.01 * data.z
    res = fit(advice(r"write (circ\(.*?\))", "t", data), data)
    assert_allclose(res.fittedvalues, data.v, atol=0.06)


def test_centring_a_spline_keeps_its_curve(data):
    option = advice(r"give it (.*)\.$", "cr(z, df=4)", data)
    res = fit(f"cr(z, df=3, {option})", data)
    assert_allclose(res.fittedvalues, fit("0 + cr(z, df=4)", data).fittedvalues)


def test_wider_bounds_keep_a_splines_curve(data):
    narrow = fit("bs(z, df=5)", data)
    with pytest.raises(cr.CircRegError, match="Fit again with a lower_bound="):
        narrow.predict({"z": [4]})
    wide = fit("bs(z, df=5, lower_bound=-5, upper_bound=5)", data)
    assert_allclose(wide.fittedvalues, narrow.fittedvalues)
    assert np.isfinite(wide.predict({"z": [4]})).all()


def test_subsets_written_as_advised(data):
    expected = fit("z", data[data.z > 0]).params
    mask = eval(advice(r"Write (.*)\.$", "z", data, subset="z > 0"))
    assert_allclose(fit("z", data, subset=mask).params, expected)
    subset = (data.z > 0).astype(int)
    mask = eval(advice(r"write (.*)\.$", "z", data, subset=subset))
    assert_allclose(fit("z", data, subset=mask).params, expected)


def test_leaving_out_rows_that_a_transform_makes_infinite(data):
    data["k"] = data.index % 5
    assert advice("(subset=)", "np.log(k)", data)
    res = fit("np.log(k)", data, subset=data.k > 0)
    kept = data[data.k > 0]
    assert_allclose(res.params, np.polyfit(np.log(kept.k), kept.v, 1)[::-1])


def test_the_example_of_a_constraint_can_be_tested(data):
    res = fit("circ(x, order=2) * g", data)
    with pytest.raises(cr.CircRegError) as caught:
        cr.WaldTest(res, "nothing = 0")
    text = re.search("such as '(.*?)', or", str(caught.value))[1]
    last = np.eye(len(res.params))[-1:]
    assert cr.WaldTest(res, text).pvalue == pytest.approx(cr.WaldTest(res, last).pvalue)
