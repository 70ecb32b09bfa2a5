"""Results with no format version of their own, as the first release pickled them from made-up data."""

import pickle
from pathlib import Path

import pytest


def opened(name):
    return pickle.loads(Path(__file__).with_name(f"{name}_v1.pickle").read_bytes())


def test_a_table_opens():
    assert opened("table").numbers(["t", "a"]).tolist() == [[0, 1], [1, 2]]


def test_a_gait_summary_opens_without_the_figures_that_it_never_had():
    summary = opened("gait_summary")
    assert summary.cadence == pytest.approx(120 / 1.1) and summary.speed is None and summary.left_out == {}
