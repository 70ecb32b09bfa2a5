"""Tables, Series and named tuples, and the times that they carry. All data are simulated."""

import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pytest

import recurva as rv
from core.problems import assert_close

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["east", "north"]
Y = np.random.default_rng(0).normal([1, 100], size=(12, 2))
Fix = namedtuple("Fix", "north quality east")
DAYS = pd.date_range("2024-01-01", periods=12)


def plane():
    model = rv.LinearModel(
        np.eye(2), np.eye(2), np.diag([0.1, 2]), np.eye(2), state_names=NAMES, measurement_names=NAMES
    )
    return rv.KalmanFilter(model, [0, 0], 10 * np.eye(2))


def level(dt=None, **more):
    model = (
        rv.LinearModel.continuous(0, 1, 0.1, 1, dt=dt, **more) if dt else rv.LinearModel(1, 1, 0.1, 1, **more)
    )
    return rv.KalmanFilter(model, [0], 10)


COLUMNS = {"north": Y[:, 1], "quality": np.ones(12), "east": Y[:, 0]}
TABLES = {
    "pandas": pd.DataFrame(COLUMNS).assign(note="text"),
    "polars": pl.DataFrame(COLUMNS),
    "dictionary": COLUMNS,
    "records": pd.DataFrame(COLUMNS).to_records(),
    "named tuples": [Fix(north, 1, east) for east, north in Y],
    "dictionaries": [{"north": north, "east": east} for east, north in Y],
    "series": [row for _, row in pd.DataFrame(COLUMNS).iterrows()],
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_measurements_are_read_by_name(table):
    expected = plane().filter(Y).mean
    assert_close(plane().filter(table).mean, expected)
    assert_close(plane().filter_many([table, table]).mean[1], expected)
    if not isinstance(table, dict):
        assert_close(plane().step(table.iloc[0] if hasattr(table, "iloc") else table[0]), expected[0])


@pytest.mark.parametrize(
    "x",
    [
        pd.Series({"north": 5, "east": 1}),
        Fix(5, 0, 1),
        pd.DataFrame({"x": [5, 1]}, ["north", "east"]),
        {"north": 5, "east": 1},
        pl.DataFrame({"north": [5], "east": [1]}),
    ],
    ids=type,
)
def test_a_state_is_read_by_name_wherever_one_is_taken(x):
    kf = plane()
    kf.x = x
    assert list(kf.x) == list(kf.replace(x0=x).x) == [1, 5]
    assert (
        list(kf.filter([[np.nan] * 2], x0=x).mean[0])
        == list(kf.model.simulate(1, x, noise=False).states[0])
        == [1, 5]
    )


def test_matrices_and_the_starts_of_many_series_are_read_by_name():
    P = pd.DataFrame([[4, 1], [1, 9]], NAMES[::-1], NAMES[::-1])
    for table in (P, P[NAMES], pl.DataFrame(P.to_dict("list"))):
        assert_close(plane().replace(P0=table).P, [[9, 1], [1, 4]])
        assert_close(plane().model.replace(R=table).R, [[9, 1], [1, 4]])
    starts = pd.DataFrame({"north": [5, 6], "east": [1, 2]})
    assert_close(plane().filter_many(np.full((2, 1, 2), np.nan), x0=starts).mean[:, 0], [[1, 5], [2, 6]])


def test_a_frame_has_the_states_then_their_deviations_and_the_index_of_y():
    index = DAYS.tz_localize("Europe/Lisbon").rename("day")
    found = plane().filter(pd.DataFrame(Y, index, NAMES))
    for frame in (found.to_frame(), pickle.loads(pickle.dumps(found)).to_frame()):
        assert (
            list(frame) == [*NAMES, "east_sd", "north_sd"]
            and frame.index.equals(index)
            and frame.index.name == "day"
        )
        assert_close(frame, np.c_[found.mean, found.sd])
    many = plane().filter_many([Y, 2 * Y], cov=False)
    assert_close(many.to_frame().loc[1], many.mean[1])
    assert (
        max(
            len(repr(result))
            for result in (found, many, plane().forecast(99), plane().model.simulate(99, [0, 0]))
        )
        < 110
    )


SECONDS = np.r_[0:6, 60:66]


@pytest.mark.parametrize(
    "table",
    [
        pd.Series(Y[:, 0], pd.to_datetime(SECONDS, unit="s")),
        pd.Series(Y[:, 0], pd.to_timedelta(SECONDS, "s")),
        pd.Series(Y[:, 0], SECONDS.astype(float)),
        pd.Series(Y[:, 0], pd.Index(SECONDS, name="time")),
        pl.DataFrame({"level": Y[:, 0], "when": SECONDS.astype("M8[s]").astype("M8[ms]")}),
    ],
    ids=["dates", "durations", "floats", "named", "polars"],
)
def test_an_uneven_index_is_used_by_a_continuous_model_and_named_by_a_discrete_one(table):
    expected = level(1.0).smooth(Y[:, 0], dt=np.diff(SECONDS, prepend=-1)).mean
    assert_close(level(1.0).smooth(table).mean, expected)
    assert_close(level(1.0).smooth_many([table, table]).mean[0], expected)
    for call in (level().filter, lambda y: rv.tune(level(), y, fit="R")):
        with pytest.warns(UserWarning, match="index is uneven"):
            call(table)


def test_a_model_in_days_takes_a_daily_index_in_days():
    assert_close(level(1.0).filter(pd.Series(Y[:, 0], DAYS)).mean, level().filter(Y[:, 0]).mean)
    gap = pd.Series(Y[:, 0], DAYS[0] + pd.to_timedelta(SECONDS, "D"))
    assert_close(
        level(1.0).filter(gap).mean, level(1.0).filter(Y[:, 0], dt=np.diff(SECONDS, prepend=-1)).mean
    )
    with pytest.warns(UserWarning, match=r"60 s apart.*t= or dt="):
        level(1.0).filter(pd.Series(Y[:, 0], pd.date_range("2024", periods=12, freq="min")))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024", periods=12, freq="MS"),
        pd.bdate_range("2024", periods=12),
        pd.bdate_range("2024", periods=13).delete(7),
        pd.period_range("2024", periods=12, freq="Q"),
        pd.date_range("2024-03-25", periods=12, tz="Europe/Berlin"),
        np.arange(12) + 0.1 * np.sin(np.arange(12)),
        [0, 1, 5, 6, 7, 9, 10, 11, 30, 31, 32, 33],
        list("abcdefghijkl"),
    ],
    ids=["months", "working days", "a holiday", "periods", "summer time", "jitter", "row numbers", "text"],
)
def test_an_ordinary_index_draws_no_warning(index):
    assert level().filter(pd.Series(Y[:, 0], index)).to_frame().index.equals(pd.Index(index))


def test_a_reversed_index_and_one_that_differs_from_the_inputs_are_named():
    y = pd.Series(Y[:, 0], DAYS)
    for kf in (level(), level(1.0)):
        with pytest.warns(UserWarning, match="not in rising order"):
            kf.filter(y[::-1])
    with pytest.warns(UserWarning, match="different times"):
        level(B=1).filter(y, y.shift(1, "h"))
    with pytest.raises(ValueError, match=r"different times.*own clock"):
        level(B=1).filter(y, y[::2])
    with pytest.warns(UserWarning, match="each column is a series"):
        level().filter_many(pd.DataFrame(Y, DAYS, NAMES))


@pytest.mark.parametrize(
    "table",
    [
        pd.Series(Y[:, 0], pd.to_datetime(SECONDS, unit="s").astype(str)),
        pd.Series(Y[:, 0], pd.to_datetime(SECONDS, unit="s", utc=True).tz_convert("Asia/Tokyo").astype(str)),
        pd.Series(Y[:, 0], pd.Index(1000 * SECONDS, name="time_ms")),
        pl.DataFrame({"time": SECONDS, "Level": Y[:, 0]}),
    ],
    ids=["text", "text with a zone", "milliseconds", "column"],
)
def test_times_are_found_as_a_csv_file_leaves_them(table):
    expected = level(1.0).filter(Y[:, 0], dt=np.diff(SECONDS, prepend=-1)).mean
    assert_close(level(1.0, measurement_names=["level"]).filter(table).mean, expected)


def test_the_times_of_columns_and_of_inputs_alone_are_used():
    dates, steps = pd.to_datetime(SECONDS, unit="s"), np.diff(SECONDS, prepend=-1)
    found = level(1.0).filter_many(pd.DataFrame(Y.T, columns=dates))
    assert_close(found.mean, level(1.0).filter_many(Y.T, dt=steps).mean)
    kf, u = level(pd.Timedelta("1s"), B=1), pd.Series(np.ones(12), dates)
    assert_close(kf.forecast(12, u).mean[:, 0], SECONDS + 1)
    assert_close(kf.model.simulate(12, [0], u, noise=False).states[:, 0], SECONDS + 1)


def test_a_temperature_called_t_is_no_time():
    sensors = {"probe": rv.Sensor(lambda x, u, p: x, R=1)}
    ekf = rv.ExtendedKalmanFilter(rv.Model(rates=lambda x, u, p: 0, Qc=1, dt=1, sensors=sensors), [0], 1)
    expected = ekf.filter({"probe": (SECONDS, Y[:, 0])}).mean
    assert_close(ekf.filter({"probe": pd.DataFrame({"T": Y[:, 0]}, 1.0 * SECONDS)}).mean, expected)
    assert_close(ekf.filter({"probe": Y[:, 0]}, t=SECONDS).mean, expected)


SERIES = pd.Series(Y[:, 0], DAYS)
DUAL = rv.DualEstimator(rv.ARMA([0.5], variance=1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: level().filter(pd.Series(Y[:, 0], pd.Index(range(2020, 2008, -1), name="Year"))), "rising"),
        (lambda: level(B=1).filter(pd.Series(Y[:, 0]), pd.Series(Y[:, 1])[::-1]), "different times"),
        (lambda: level(B=1).filter_many([SERIES] * 2, [SERIES.shift(1, "h")] * 2), "different times"),
        (lambda: level().filter_many(pd.DataFrame(Y.T, DAYS[:2])), "each column is a series"),
        (lambda: rv.RLS(1).filter(SERIES, SERIES.shift(1, "h")), "regressors and target have different"),
        (lambda: rv.RLS(1).filter(SERIES[::-1], SERIES[::-1]), "rising"),
        (lambda: rv.ARMA.fit(SERIES.drop(DAYS[4:7]), (1, 0)), "uneven"),
        (lambda: rv.ARMA.fit(pd.DataFrame(Y, DAYS), (1, 0)), "each column is a series"),
        (lambda: DUAL.filter(SERIES[::-1]), "rising"),
    ],
)
def test_labels_that_contradict_the_positions_are_named(call, cause):
    with pytest.warns(UserWarning, match=cause):
        call()


def test_the_adaptive_estimators_take_an_even_index_quietly_and_have_short_reprs():
    assert repr(DUAL.filter(SERIES)).startswith("DualEstimate(signal=(12,), innovation=(12,)")
    assert repr(rv.RLS(1).filter(SERIES[:-2], SERIES[2:])).startswith(
        "RLSEstimate(weights=(10, 1), prediction="
    )


def test_tune_takes_the_rows_of_a_table_for_trials_of_one_channel():
    found = rv.tune(level(B=1), pd.DataFrame(Y.T - Y.T[:, :1]), (Y[:, :1] / 9,) * 2, fit="R")
    assert_close(found.model.R, rv.tune(level(B=1), Y.T - Y.T[:, :1], Y[:, 0] / 9, fit="R").model.R)
