import pytest

import circreg as cr

ROWS = {
    "airports": 26115,
    "humberside": 129,
    "milwaukee": 21,
    "nests": 50,
    "ozone": 19,
    "periwinkles": 31,
}


def test_names():
    assert cr.datasets.names() == list(ROWS)


@pytest.mark.parametrize("name", ROWS)
def test_each_table_is_described_in_full(name):
    table, text = cr.datasets.load(name), cr.datasets.describe(name)
    assert len(table) == ROWS[name]
    starts = {line.split()[0] for line in text.splitlines()}
    assert {"Source", *table.columns} <= starts


def test_each_load_is_a_fresh_copy():
    first = cr.datasets.load("ozone")
    first.iloc[0, 0] = -1
    assert cr.datasets.load("ozone").iloc[0, 0] == 327


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(cr.CircRegError, match="Did you mean 'milwaukee'"):
        cr.datasets.load("milwauke")
