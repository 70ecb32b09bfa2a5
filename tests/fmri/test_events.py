"""Events with absent cells, in every kind of table."""

import numpy as np
import pandas as pd
import pytest

from recurva.fmri._events import as_events
from recurva.io import FileWarning

TEXT = """onset\tduration\ttrial_type\tmodulation
2\t4\tface\t0.5
n/a\tn/a\tface\tn/a
9\tn/a\tpress\tn/a
20\tn/a\tface\t2
30\t6\tface\t1
40\t1\tn/a\t1
"""
EXPECTED = [
    (2, 4, "face", 0.5),
    (9, 0, "press", 1),
    (20, 5, "face", 2),
    (30, 6, "face", 1),
    (40, 1, "n/a", 1),
]

READERS = {
    "file": lambda path: path,
    "pandas": pd.read_table,
    "pandas with its own NA": lambda path: pd.read_table(path).convert_dtypes(),
    "pandas as text": lambda path: pd.read_table(path, keep_default_na=False),
    "dictionary": lambda path: pd.read_table(path).to_dict("list"),
    "records": lambda path: pd.read_table(path).to_records(),
    "polars": lambda path: pytest.importorskip("polars").read_csv(path, separator="\t", null_values="n/a"),
    "polars as text": lambda path: pytest.importorskip("polars").read_csv(path, separator="\t"),
}


@pytest.mark.parametrize("reader", READERS)
def test_absent_cells_are_filled_or_left_out_and_each_is_reported(tmp_path, reader):
    (path := tmp_path / "events.tsv").write_text(TEXT)
    with pytest.warns(FileWarning) as caught:
        assert list(zip(*as_events(READERS[reader](path)), strict=True)) == EXPECTED
    assert [str(warning.message).partition(": ")[2] for warning in caught] == [
        "onset is n/a for 1 event, left out",
        "modulation is n/a for 1 event, taken as 1",
        "duration is n/a for 1 event, taken as impulses of 'press'",
        "duration is n/a for 1 event, taken as 5 s, the median of the other 'face'",
    ]


def test_fsl_s_columns_may_be_an_array():
    found = as_events(np.array([[2, 4, 0.5], [9, 1, 1]]))
    assert list(zip(*found, strict=True)) == [(2, 4, "stimulus", 0.5), (9, 1, "stimulus", 1)]


@pytest.mark.parametrize(
    ("onset", "message"),
    [
        ([np.nan], "onset is n/a here and in every other row"),
        (["soon"], "real numbers"),
        (pd.to_timedelta([1], "s"), "durations"),
    ],
)
def test_onsets_that_are_no_seconds_are_refused(onset, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_events({"onset": onset, "duration": 1})
