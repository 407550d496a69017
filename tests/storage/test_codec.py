import datetime as dt
import uuid
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from pandas.testing import assert_frame_equal, assert_series_equal

from circreg.storage.archive import read_archive, write_archive
from circreg.storage.codec import Encoder, decode

# The first two times share a wall clock in New York, as summer time ends.
TIMES = pd.Series(pd.to_datetime(["2024-11-03 05:30", "2024-11-03 06:30", None]))
ZONED = TIMES.dt.tz_localize("UTC").dt.tz_convert("America/New_York")
NUMBERS = ["float64", "float32", "complex128", "Int8", "UInt64", "Float32", "Sparse[float]"]
COLUMNS = {
    **{dtype: pd.Series([1, 0, np.nan]).astype(dtype) for dtype in [*NUMBERS, "boolean"]},
    **{dtype: pd.Series([1, 0, 1], dtype=dtype) for dtype in ("uint8", "int64", "bool")},
    **{d: pd.Series(["é\0", "", None], dtype=d) for d in ("str", "string[python]", "object")},
    "ordered": pd.Series(pd.Categorical(["b", None, "a"], ["b", "z", "a"], ordered=True)),
    "bins": pd.cut(pd.Series([1, 5, np.nan]), [0, 2, 9]),
    "intervals": pd.Series(pd.interval_range(0, 3, closed="left")),
    "naive": TIMES.astype("datetime64[s]"),
    "zoned": ZONED,
    "utc": ZONED.dt.tz_convert("UTC"),
    "offset": ZONED.dt.tz_convert(dt.timezone(dt.timedelta(hours=5.5))),
    "timestamps": ZONED.astype(object),
    "timedeltas": TIMES - TIMES[0],
    "periods": TIMES.dt.to_period("M"),
    "lists": pd.Series([[1, 2], [3, 4], [5, 6]]),
}
INDEXES = {
    "range": pd.RangeIndex(9, 0, -3, name="row"),
    "repeated": pd.Index([1, 1, 0]),
    "text": pd.Index(["a", None, "c"]),
    "mixed": pd.Index(["a", 1, (2, 3)]),
    "tuples": pd.Index([(1, 2), (1, 3), (2, 2)], tupleize_cols=False),
    "multi": pd.MultiIndex.from_arrays([["a", None, "b"], ZONED], names=["site", None]),
    "dates": pd.date_range("2024-01-01", periods=3, freq="2h", tz="Europe/Paris"),
    "spans": pd.timedelta_range(0, periods=3, freq="D"),
    "periods": pd.period_range("2024", periods=3, freq="Q"),
    "categories": pd.CategoricalIndex(["x", "y", "x"]),
}


@pytest.fixture
def round_trip(tmp_path):
    def through_a_file(value):
        encoder = Encoder()
        write_archive(tmp_path / "file", 1, encoder.encode(value), encoder.arrays)
        assert not encoder.as_text
        return decode(*read_archive(tmp_path / "file", 1)[1:])

    return through_a_file


@pytest.mark.parametrize("name", COLUMNS)
def test_columns(round_trip, name):
    frame = COLUMNS[name].to_frame(name)
    assert_frame_equal(round_trip(frame), frame, check_exact=True)
    assert_frame_equal(round_trip(frame[:0]), frame[:0])
    assert_series_equal(round_trip(frame[name]), frame[name])


def test_arrow_columns(round_trip):
    pa = pytest.importorskip("pyarrow")
    cells = [
        [1, None],
        ["a", None],
        [dt.time(9), None],
        [Decimal("1.5"), None],
        ZONED[:2],
        [[1], []],
    ]
    arrays = [*map(pa.array, cells), pa.array(["a", "a"]).dictionary_encode()]
    frame = pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowExtensionArray, arrays))))
    frame["text"] = pd.array(["a", None], dtype="string[pyarrow]")
    assert_frame_equal(round_trip(frame), frame)


@pytest.mark.parametrize("name", INDEXES)
def test_indexes_and_column_labels(round_trip, name):
    frame = pd.DataFrame(np.eye(3), INDEXES[name], INDEXES[name])
    assert_frame_equal(round_trip(frame), frame, check_index_type=True, check_column_type=True)


def test_a_dateutil_zone_keeps_its_local_times(round_trip):
    times = ZONED.dt.tz_convert(tz.gettz("America/New_York"))
    assert_series_equal(round_trip(times), ZONED)


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, 2**80, -0.0, 0.1, np.nan, -np.inf, 1 + 2j, "\ud800", b"\xff", pd.NA, pd.NaT),
        *(np.float32(0.1), np.float64(0.1), np.int8(3), np.True_, np.timedelta64(3, "m")),
        *(np.datetime64("2024-01-01"), Decimal("1.50"), Fraction(1, 3), uuid.UUID(int=5)),
        *((1, [2, (3,)]), {1}, range(3), {"array": [0], 2: {}}, pd.Interval(0, 1.5)),
        *(dt.date(2024, 2, 29), dt.time(9, 5, 1, 7, dt.UTC), dt.timedelta(-1, 5, 7)),
        dt.datetime(2024, 11, 3, 1, 30, tzinfo=ZoneInfo("America/New_York"), fold=1),
        *(pd.Timestamp(1, unit="ns"), pd.Timedelta(1, "ns"), pd.Period("2024-03", "M")),
        *(np.array([["a"], ["bc"]]), np.array([[None, 1]]), np.array(2.5)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_values_keep_their_types(round_trip, value):
    assert repr(round_trip(value)) == repr(value)


def test_a_file_cannot_build_anything_else():
    for document in ({"eval": ["1"]}, {"scalar": ["O", "00" * 8]}):
        with pytest.raises((KeyError, ValueError), match=r"eval|OBJECT"):
            decode(document, [])
