"""Sensors on their own clocks, late readings, and noise that varies. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import recurva as rv
from core.problems import (
    NONLINEAR,
    Problem,
    assert_close,
    assert_same,
    build,
    by_statsmodels,
    every_nonlinear_filter,
)

pytestmark = pytest.mark.filterwarnings("error")

H, D = np.array([[1.0, 0], [1, 2], [0, 1]]), np.array([[0], [0], [0.5]])
R = np.array([[0.3, 0.1, 0], [0.1, 0.2, 0], [0, 0, 0.05]])
START = np.array([0.5, -0.2]), np.diag([1.0, 2.0])


def cart(**changes):
    sensors = {
        "camera": rv.Sensor(lambda x, u, p: H[:2] @ x, R=R[:2, :2], names=["near", "far"]),
        "wheel": rv.Sensor(lambda x, u, p: x[1] + 0.5 * u[0], R=R[2, 2]),
    }
    given = {"rates": lambda x, u, p: [x[1], u[0]], "Qc": np.diag([0, 0.3]), "dt": 0.25, "sensors": sensors}
    return rv.Model(**given | changes)


def logs():
    """Times are multiples of 1/8, so that some coincide."""
    random = np.random.default_rng(2)
    times = [np.sort(random.choice(80, count, replace=False)) / 8 for count in (9, 25, 20)]
    times[2][0] = 0
    camera, wheel, u = (
        (t, random.normal(size=(len(t), width))) for t, width in zip(times, (2, 1, 1), strict=True)
    )
    camera[1][3, 0] = np.nan
    return {"camera": camera, "wheel": wheel}, u


def on_one_clock(y, u, noise=None):
    """The same problem as a time-varying linear model, whose inputs are the one before and the one from
    now."""
    t = np.unique(np.concatenate([u[0], y["camera"][0], y["wheel"][0]]))
    whole, Rs = np.full((len(t), 3), np.nan), np.tile(R, (len(t), 1, 1))
    whole[np.searchsorted(t, y["camera"][0]), :2] = y["camera"][1]
    whole[np.searchsorted(t, y["wheel"][0]), 2:] = y["wheel"][1]
    if noise is not None:
        Rs[np.searchsorted(t, y["wheel"][0]), 2, 2] = noise
    held, steps = u[1][np.searchsorted(u[0], t, "right") - 1, 0], np.diff(t, prepend=t[0])
    F, B = [[[1, h], [0, 1]] for h in steps], [[[h * h / 2, 0], [h, 0]] for h in steps]
    Q = [0.3 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]]) for h in steps]
    model = rv.LinearModel(F, H, Q, Rs, B, np.c_[0 * D, D])
    return t, Problem(model, *START, whole, np.c_[np.roll(held, 1), held])


def events(y, u):
    listed = [(t, 0, None, value) for t, value in zip(*u, strict=True)]
    for k, (name, pair) in enumerate(y.items(), 1):
        listed += [(t, k, name, value) for t, value in zip(*pair, strict=True)]
    return sorted(listed, key=lambda event: event[:2])


def feed(kf, listed):
    for t, _, name, value in listed:
        kf.update(value, sensor=name, t=t) if name else kf.update(None, value, t=t)


@every_nonlinear_filter
def test_sensors_on_their_own_clocks_give_the_answer_of_one_merged_clock(kind):
    (y, u), kf = logs(), build(kind, cart(), *START)
    t, problem = on_one_clock(y, u)
    for found, expected in zip((kf.filter(y, u), kf.smooth(y, u)), by_statsmodels(problem), strict=True):
        assert np.array_equal(found.t, t)
        for name in ("mean", "cov", "nis", "loglik"):
            assert_close(getattr(found, name), getattr(expected, name))
        assert_close(found.innovation[:, :2], expected.innovation[:, :2])
        assert np.array_equal(np.isnan(found.innovation), np.isnan(problem.y))
    assert_close(kf.filter(problem.y, u, t=t).mean, kf.filter(y, u).mean)


@pytest.mark.parametrize("kind", [*NONLINEAR, "lms"])
def test_a_stream_of_events_ends_where_the_batch_call_does(kind):
    (y, u), kf = logs(), build(kind, cart(), *START)
    feed(kf, events(y, u))
    assert_close(kf.x, kf.filter(y, u).mean[-1], 1e-13)


@every_nonlinear_filter
def test_an_array_of_all_channels_works_in_every_call(kind):
    random = np.random.default_rng(0)
    ys, u = random.normal(size=(9, 12, 3)), random.normal(size=(12, 1))
    ys[random.random(ys.shape) < 0.4] = np.nan
    kf = build(kind, cart(), *START)
    joint = build(kind, cart(sensors=None, measure=lambda x, u, p: H @ x + D @ u, R=R), *START)
    for name in ("mean", "cov", "nis", "loglik"):
        assert_close(getattr(kf.smooth_many(ys, u), name), getattr(joint.smooth_many(ys, u), name))
    batch = kf.filter(ys[0], u, details=True)
    assert_close(batch.predicted_cov, joint.filter(ys[0], u, details=True).predicted_cov)
    for k in range(12):
        assert np.array_equal(kf.step(ys[0, k], u[k]), batch.mean[k])
        assert_close([*kf.innovation, kf.nis], [*batch.innovation[k], batch.nis[k]])
        joint.step(ys[0, k], u[k])
    for found, expected in zip(kf.forecast(2, u[:2]), joint.forecast(2, u[:2]), strict=True):
        assert_close(found, expected)
    assert_close(
        kf.model.simulate(5, [0, 1], u[:5], seed=0)[1], joint.model.simulate(5, [0, 1], u[:5], seed=0)[1]
    )


def test_each_reading_may_bring_its_own_noise():
    (y, u), kf = logs(), build("ekf", cart(), *START)
    noise = np.linspace(0.01, 3, 25)
    expected = by_statsmodels(on_one_clock(y, u, noise)[1])[0].mean
    assert_close(kf.filter(y, u, R={"wheel": noise[:, None, None]}).mean, expected)
    variances = iter(noise)
    for t, _, name, value in events(y, u):
        own = {"R": next(variances)} if name == "wheel" else {}
        kf.update(value, sensor=name, t=t, **own) if name else kf.update(None, value, t=t)
    assert_close(kf.x, expected[-1])


def test_tables_indexed_by_time_are_read_by_their_labels():
    (y, u), kf = logs(), build("ekf", cart(), *START)

    def dates(seconds):
        return pd.Timestamp("2024-06-01", tz="Asia/Tokyo") + pd.to_timedelta(seconds, "s")

    (seen, near), (turned, speed) = y.values()
    tables = {
        "wheel": pd.Series(speed[:, 0], dates(turned)),
        "camera": pl.DataFrame(
            {"far": near[:, 1], "when": dates(seen).to_numpy("M8[us]"), "near": near[:, 0]}
        ),
    }
    expected, frame = kf.filter(y, u), kf.filter(tables, pd.DataFrame(u[1], dates(u[0]))).to_frame()
    assert_close(frame.iloc[:, :2], expected.mean)
    assert frame.index.equals(dates(expected.t))


def test_two_readings_of_one_sensor_at_one_time_are_both_used():
    model = rv.Model(
        rates=lambda x, u, p: 0 * x, Qc=0, dt=1, sensors={"a": rv.Sensor(lambda x, u, p: x, R=1)}
    )
    found = rv.ExtendedKalmanFilter(model, [0], 1).filter({"a": ([0, 0, 1], [3, 6, 3])})
    assert_close(found.mean[:, 0], [3 / 2, 9 / 3, 12 / 4])
    assert list(found.t) == [0, 0, 1] and not np.isnan(found.innovation).any()


def test_a_sensor_with_no_reading_is_not_evaluated():
    def broken(x, u, p):
        raise AssertionError

    sensors = {"a": rv.Sensor(lambda x, u, p: x, R=1), "b": rv.Sensor(broken, R=1)}
    model = rv.Model(transition=lambda x, u, p: x, Q=0, sensors=sensors, callback=True)
    assert_close(rv.ExtendedKalmanFilter(model, [0], 1).filter([[2, np.nan]]).mean, [[1]])


@pytest.mark.parametrize("kind", [*NONLINEAR, "lms"])
def test_late_readings_and_inputs_give_what_the_right_order_does(kind):
    listed, random = events(*logs()), np.random.default_rng(0)
    delays = dict(
        zip(times := np.unique([event[0] for event in listed]), random.uniform(0, 1, len(times)), strict=True)
    )
    late = sorted(listed, key=lambda event: event[0] and event[0] + delays[event[0]])
    ordered, kf = build(kind, cart(), *START), build(kind, cart(), *START, history=1.0)
    feed(ordered, listed)
    feed(kf, late[:30])
    feed(kf := pickle.loads(pickle.dumps(kf)), late[30:])
    assert late != listed and kf.t == ordered.t
    assert_close(kf.x, ordered.x, 1e-13)
    if kind != "lms":
        assert_close([*kf.P.ravel(), kf.loglik], [*ordered.P.ravel(), ordered.loglik], 1e-13)


def test_a_late_reading_inside_a_step_is_reached_with_that_steps_input():
    kf, ordered = (build("ekf", cart(), *START, history=history) for history in (2.0, 0.0))
    for each in (kf, ordered):
        each.predict([0.0], t=0.0)
    kf.predict([3.0], t=1.0)
    kf.update([1.0], sensor="wheel", t=0.5)
    ordered.step([1.0], [3.0], sensor="wheel", t=0.5)
    assert_close(kf.x, ordered.predict([3.0], t=1.0), 1e-13)


def test_the_history_takes_bounded_memory():
    kf, sizes = build("ekf", cart(), *START, history=0.5), []
    for k in range(600):
        kf.update([0.1], [0.0], sensor="wheel", t=k / 8)
        sizes += [len(pickle.dumps(kf))] * (k in (300, 599))
    assert sizes[1] <= sizes[0] + 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda kf: kf.update([1.0], sensor="gps", t=9.0),
            "no sensor 'gps'; the model's sensors are 'camera', 'wheel'",
        ),
        (lambda kf: kf.update([1.0], sensor="camera", t=9.0), "'camera' has 2 channels"),
        (lambda kf: kf.update([1.0], t=9.0), "name one with sensor="),
        (lambda kf: kf.update([1.0], sensor="wheel", t=3.0), "2 s before the filter's time.*history of 1 s"),
        (lambda kf: kf.update([1e308, 1e308], [1e308], sensor="camera", t=4.5), "not finite"),
        (lambda kf: kf.step([1, 1, 1.7e308], [-1e308], dt=0.0), "not finite"),
        (lambda kf: kf.filter({"wheel": ([0, 1], [1, 2])}, [1, 2, 3]), "u needs its own clock"),
        (
            lambda kf: kf.filter({"wheel": ([0, 1], [1, 2])}, ([0.5], [1])),
            "u must hold an input from the first time",
        ),
        (lambda kf: kf.filter({"wheel": ([1, 0], [1, 2])}, ([0], [1])), r"y\['wheel'\].*time goes back"),
        (lambda kf: kf.filter({"camera": ([0, 1], [1, 2])}, ([0], [1])), r"must be \(2, 2\)"),
        (lambda kf: kf.filter_many({"wheel": ([0], [1])}), "many series share one clock"),
        (
            lambda kf: kf.filter(np.ones((2, 3)), [1, 1], R=np.ones((3, 3))),
            "joins the channels of two sensors",
        ),
        (lambda kf: rv.export(kf, "cart.hpp"), "keeps no history"),
    ],
)
def test_a_bad_call_is_named_and_changes_nothing(call, message):
    kf = build("ekf", cart(), *START, history=1.0)
    for t in (4.2, 5.0):
        kf.update([0.1], [0.0], sensor="wheel", t=t)
    before = pickle.dumps(kf)
    with pytest.raises((ValueError, TypeError, rv.EstimationError), match=message):
        call(kf)
    assert pickle.dumps(kf) == before


def test_tune_fits_each_sensors_noise():
    t, model = np.arange(3000) / 4, cart()
    u = np.sin(t)[:, None]
    y = model.simulate(len(t), [0, 0], u, t=t, seed=0).measurements
    readings = {"camera": (t[::3], y[::3, :2]), "wheel": (t, y[:, 2] + 0.5 * (np.roll(u, -1) - u)[:, 0])}
    guess = build("ekf", model.replace(R={"camera": np.eye(2), "wheel": 9}), *START)
    found = rv.tune(guess, readings, (t, np.roll(u, -1)), fit={"R": "full"}).model.R
    np.testing.assert_allclose(found, R, rtol=0.3)


F, B = np.array([[1, 0.1], [0, 0.9]]), np.array([[0.005], [0.1]])


def varying_Q(x, u, p):
    return np.diag([1e-4, p.share * (1 + x[1] ** 2 + u[0] ** 2)])


def varying_R(x, u, p):
    return [[0.1 + 0.05 * x[0] ** 2]]


def varying(**changes):
    given = {"transition": lambda x, u, p: F @ x + B @ u, "measure": lambda x, u, p: x[:1], "inputs": 1}
    return rv.Model(
        **given | {"Q": varying_Q, "R": varying_R, "input_noise": 0.3, "params": {"share": 0.02}} | changes
    )


@pytest.mark.parametrize("callback", [False, True])
@every_nonlinear_filter
def test_noise_may_depend_on_the_state_and_come_from_the_input(kind, callback):
    y, u = 2 + np.random.default_rng(0).normal(size=(2, 15, 1))
    (x, P), Qs, Rs = START, [], []
    for reading, push in zip(y, u, strict=True):
        Qs.append(np.diag([1e-4, 0.02 * (1 + x[1] ** 2 + push[0] ** 2)]) + 0.3 * B @ B.T)
        x, P = F @ x + B @ push, F @ P @ F.T + Qs[-1]
        Rs.append(varying_R(x, None, None))
        gain = P[0] / (P[0, 0] + Rs[-1][0][0])
        x, P = x + gain * (reading - x[0]), P - np.outer(gain, P[0])
    filtered, smoothed = by_statsmodels(Problem(rv.LinearModel(F, [[1, 0]], Qs, Rs, B), *START, y, u))
    kf = pickle.loads(pickle.dumps(build(kind, varying(callback=callback), *START)))
    assert_same(kf.filter_many([y] * 3, u), filtered, 1e-8, series=2)
    assert_same(kf.smooth(y, u), smoothed, 1e-8)


def test_the_noise_of_a_held_input_does_not_depend_on_how_its_step_is_split():
    kf = build("ekf", cart(Qc=np.zeros((2, 2)), input_noise=4.0), [0, 0], np.zeros((2, 2)))
    G = np.array([0.25**2 / 2, 0.25])
    assert_close(kf.forecast(1, [1]).cov[0], 4 * np.outer(G, G))
    assert_close(kf.forecast(3, [1, 1, 1], dt=[0.1, 0, 0.15]).cov[-1, 1, 1], 4 * G[1] ** 2)


def test_a_simulation_draws_the_varying_noises():
    u = np.ones((20_000, 1))
    x, y = varying().simulate(len(u), [0, 0], u, seed=0)
    added = x[1:, 1] - 0.9 * x[:-1, 1] - 0.1
    shares = (
        added**2 / (0.02 * (2 + x[:-1, 1] ** 2) + 0.003),
        (y[:, 0] - x[:, 0]) ** 2 / (0.1 + 0.05 * x[:, 0] ** 2),
    )
    np.testing.assert_allclose([share.mean() for share in shares], 1, atol=0.04)  # four standard errors


@every_nonlinear_filter
@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"R": lambda x, u, p: [[-1e-3 * u[0]]]}, r"R\(x, u, p\) may be no covariance"),
        ({"Q": lambda x, u, p: [[1, 2 * u[0]], [2 * u[0], 1]]}, r"Q\(x, u, p\) may be no covariance"),
    ],
)
def test_a_function_that_gives_no_covariance_is_named(kind, noise, message):
    kf = build(kind, varying(**noise), *START)
    with pytest.raises(rv.EstimationError, match=f"at step 1.*{message}"):
        kf.filter([1, 1], [0, 1])


def test_a_parameter_of_the_noise_is_fitted_and_no_matrix_overrides_a_function():
    u = np.ones((2000, 1))
    y = varying(R=0.001).simulate(len(u), [0, 0], u, seed=0).measurements
    kf = build("ekf", varying(R=0.001, params={"share": 1.0}), *START)
    assert rv.tune(kf, y, u, fit={"share": (0, None)}).model.params["share"] == pytest.approx(0.02, rel=0.2)
    with pytest.raises(ValueError, match="Q is a function"):
        kf.filter(y, u, Q=np.eye(2))
    with pytest.raises(ValueError, match="give states="):
        rv.Model(
            transition=lambda x, u, p: x, measure=lambda x, u, p: x[0], Q=lambda x, u, p: np.diag(x**2), R=1
        )


def test_events_of_one_instant_end_as_in_a_batch_call_in_whatever_order_they_come():
    kf = rv.ExtendedKalmanFilter(cart(), *START, history=1)
    expected = kf.filter({"camera": ([0.5], [[1, 2]]), "wheel": ([0.5], [3])}, ([0, 0.5], [1, -4]))
    kf.update(None, [1], t=0.0)
    kf.update(3, sensor="wheel", t=0.5)
    kf.update(None, [-4], t=0.5)
    kf.update([1, 2], sensor="camera", t=0.5)
    assert_close(kf.x, expected.mean[-1])
    assert_close(kf.innovation, [*expected.innovation[-1, :2], np.nan])


def test_the_report_after_a_late_reading_is_that_readings():
    late, ordered = (rv.ExtendedKalmanFilter(cart(), *START, gate=4, history=1) for _ in range(2))
    for kf in (late, ordered):
        kf.update(None, [1], t=0.0)
    late.update(0.1, sensor="wheel", t=0.5)
    for kf in (late, ordered):
        kf.update([0.4, 99], sensor="camera", t=0.25)
    assert list(late.rejected) == [False, True, False]
    assert_close([*late.innovation, late.nis], [*ordered.innovation, ordered.nis])


def test_a_sensors_noise_can_be_replaced_by_a_function_and_back():
    varying = cart().replace(R={"wheel": lambda x, u, p: 1 + x[0] ** 2})
    assert_close(varying.linearize([2, 0], [0]).R[2, 2], 5)
    assert_close(varying.replace(R={"wheel": R[2, 2]}).linearize([2, 0], [0]).R, R)
