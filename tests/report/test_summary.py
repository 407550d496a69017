import numpy as np
import pandas as pd
import pytest

import circreg as cr
from circreg.report.cells import format_value
from circreg.report.summary import Summary


@pytest.mark.parametrize("value", [0.12345678, -4.5e-7, 1234.5678, -9.87e12, 0.00123456, 1e-300])
def test_a_cell_is_short_and_keeps_its_leading_digits(value):
    assert len(format_value(value)) <= 10
    assert float(format_value(value)) == pytest.approx(value, rel=0.03)


def test_long_labels_and_wide_tables_stay_on_the_page_in_full():
    numbers = np.arange(24).reshape(2, 12) + 0.5
    table = pd.DataFrame(
        numbers, ["short", "a very long label " * 4], [f"column{i}" for i in range(12)]
    )
    text = Summary("Title", {"Formula": "word " * 40}, tables={"Wide": table}).as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert all(f" {number:.4f}" in text for number in numbers.ravel())
    assert table.index[1].strip() in text


def test_the_airports_summary_says_what_a_reader_needs():
    formula = "circ(direction, 'compass') ~ circ(hour, 'hours') + airport"
    model = cr.trig(formula, cr.datasets.load("airports"))
    text = str(model.fit().summary())
    for expected in (formula, "compass degrees", "24,399 used, 1,716 dropped", "-0.0493", "HAC"):
        assert expected in text
    assert "neighbouring" not in str(model.fit("HAC", {"maxlags": 48}).summary())
