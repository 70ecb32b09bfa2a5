"""Inputs that invite a confident wrong answer: each gets the right one, or is named. All data are
simulated."""

import math

import numpy as np
import pytest

import recurva as rv
from core.problems import (
    NONLINEAR,
    assert_close,
    assert_same,
    build,
    every_estimator,
    every_kalman_filter,
    every_nonlinear_filter,
    linear,
    wrap,
)

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).normal(size=200)


def same(x, u, p):
    return x


def both_ways(kf, y, *u):
    """A batch call, and a stream."""
    return lambda: kf.filter(y, *u), lambda: [kf.step(*sample) for sample in zip(y, *u, strict=True)]


@pytest.mark.parametrize("kind", ["ukf", "ukf-root"])
@pytest.mark.parametrize(
    "compass",
    [lambda x, u, p: x[0], lambda x, u, p: np.arctan2(np.sin(x[0]), np.cos(x[0]))],
    ids=["plain", "wrapped"],
)
def test_sigma_points_over_half_a_turn_apart_give_the_kalman_update(kind, compass):
    model = rv.Model(
        transition=same, measure=compass, Q=np.zeros((3, 3)), R=0.03, state_angles=[0], measurement_angles=[0]
    )
    kf, gain = build(kind, model, [0, 0, 0], np.diag([np.pi**2, 1, 1])), np.pi**2 / (np.pi**2 + 0.03)
    for found in (kf.filter([1.0]), kf.filter_many([[[1.0]]] * 2)):
        assert_close([found.mean.flat[0], found.cov.flat[0]], [gain, 0.03 * gain])


@every_estimator
def test_a_channel_that_reads_an_angle_of_the_state_is_an_angle(kind):
    y = wrap(np.linspace(2.5, 4, 80))
    undeclared, declared = (
        rv.LinearModel(1, 1, 1e-3, 0.01, state_angles=[0], measurement_angles=given) for given in ([], [0])
    )
    assert_same(build(kind, undeclared, [2.5], 1).filter(y), build(kind, declared, [2.5], 1).filter(y))


def test_an_undeclared_bearing_is_named_when_it_wraps():
    model = rv.Model(
        transition=same,
        measure=lambda x, u, p: [np.hypot(*x), np.arctan2(x[1], x[0])],
        Q=0.1 * np.eye(2),
        R=np.diag([0.1, 10.0]),
    )
    kf, y = (
        rv.ExtendedKalmanFilter(model, [-9, 4], np.eye(2)),
        np.c_[np.full(99, 10), np.linspace(2.7, 3.3, 99)],
    )
    kf.filter(y[:50])
    with pytest.warns(UserWarning, match="channel 1.*measurement_angles"):
        kf.filter(np.c_[y[:, 0], wrap(y[:, 1])])


def test_a_slow_compass_in_degrees_is_named():
    kf = rv.KalmanFilter(rv.LinearModel(1, 1, 0.05, 0.09, measurement_angles=[0]), [0], 10)
    kf.filter(np.linspace(0, 40, 200))  # unrolled radians
    with pytest.warns(UserWarning, match="degrees"):
        kf.filter(np.linspace(340, 380, 200) % 360)


@pytest.mark.parametrize("kind", [*NONLINEAR, "lms"])
def test_dynamics_too_fast_for_rk4_are_named(kind):
    model = rv.Model(rates=lambda x, u, p: (u - x) / 0.03, measure=same, Q=0.01, R=0.01, dt=0.1)
    y = u = np.full(5, 20.0)
    for call in (*both_ways(build(kind, model, [19], 1), y, u), lambda: model.simulate(5, [19], u)):
        with pytest.warns(UserWarning, match="substeps=4"):
            call()
    build(kind, model, [19], 1).filter(y, u, dt=0.01)
    build(kind, model.replace(substeps=4), [19], 1).filter(y, u)


@pytest.mark.parametrize("P0", [1, 1e12])
def test_a_callbacks_jacobian_holds_at_map_coordinates(P0):
    beacon = np.array([5e5, 5.4e6])
    model = rv.Model(
        transition=same, measure=lambda x, u, p: math.dist(x, beacon), Q=np.zeros((2, 2)), R=P0, callback=True
    )
    assert_close(
        rv.ExtendedKalmanFilter(model, np.add(beacon, [3, 4]), P0 * np.eye(2)).step(7.0) - beacon,
        [3.6, 4.8],
        1e-6,
    )
    assert_close(model.linearize(np.add(beacon, [3, 4])).H, [[0.6, 0.8]], 1e-6)


@pytest.mark.parametrize("kind", ["ukf", "ukf-root"])
def test_close_sigma_points_do_not_take_rounding_for_curvature(kind):
    def run(origin, alpha=1e-3):
        model = rv.Model(transition=lambda x, u, p: 0.99 * x + 0.01 * origin, measure=same, Q=1e-8, R=1e-6)
        return build(kind, model, [origin], 1e-6, alpha=alpha).filter(origin + 1e-3 * NOISE).mean - origin

    assert_close(run(6.4e6), run(0.0), 0.02)
    with pytest.warns(rv.PrecisionWarning, match="raise alpha"):
        run(6.4e6, 1e-6)


@pytest.mark.parametrize("kind", ["ekf", "ekf-root", "lms"])
def test_a_start_where_the_jacobian_vanishes_is_named(kind):
    model = rv.Model(transition=same, measure=lambda x, u, p: [np.hypot(*x)], Q=0.01 * np.eye(2), R=0.1)
    for call in both_ways(build(kind, model, [0, 0], np.eye(2)), np.full(20, 5.0)):
        with pytest.warns(UserWarning, match="Jacobian of the measurement is zero"):
            call()
    saturated = rv.Model(transition=same, measure=lambda x, u, p: np.minimum(x, 1), Q=0.01, R=0.1)
    build(kind, saturated, [5], 1).filter(np.ones(20))


@every_kalman_filter
def test_a_gate_that_locks_a_channel_out_is_named_and_lone_outliers_are_not(kind):
    model = rv.LinearModel(1, [[1], [1]], 1e-6, np.eye(2))
    y = np.c_[NOISE, NOISE[::-1]]
    y[::2, 1] = np.nan
    for call in both_ways(build(kind, model, [0], 1, gate=4), y + np.outer(np.arange(200) % 8 < 6, [0, 50])):
        call()
    for call in both_ways(build(kind, model, [0], 1, gate=4), y + np.outer(np.arange(200) > 50, [0, 50])):
        with pytest.warns(UserWarning, match=r"rejected 50 readings of channel 1 in a row") as caught:
            call()
        assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("kind", ["kf", "kf-root", "lms"])
@pytest.mark.parametrize("name", "HDR")
def test_a_matrix_may_hold_nan_where_its_channel_is_absent(kind, name):
    problem = linear(p=1, gaps=0.3, varying=name)
    absent, values = np.isnan(problem.y), np.array(getattr(problem.model, name))
    values[absent] = np.nan
    expected, kf = (
        problem.build(kind).filter(problem.y, problem.u),
        problem.changed(**{name: values}).build(kind),
    )
    assert_same(kf.filter(problem.y, problem.u), expected)
    assert_same(
        problem.build(kind).filter_many([problem.y], problem.u, **{name: values[None]}), expected, series=0
    )
    assert_close([kf.step(*sample) for sample in problem.samples()], expected.mean)
    for call in both_ways(kf.replace(), np.nan_to_num(problem.y), problem.u):
        with pytest.raises(ValueError, match=f"{name} is not finite for channel"):
            call()


def test_an_infinite_variance_is_told_how_to_mark_a_channel_absent():
    with pytest.raises(ValueError, match="absent with NaN"):
        linear().build("kf").step([1, 2], R=np.diag([1, np.inf]))


@every_kalman_filter
def test_a_shorter_series_may_pad_its_inputs_with_nan(kind):
    problem = linear(p=1)
    ys, us, kf = np.array([problem.y] * 2), np.array([problem.u] * 2), problem.build(kind)
    ys[1, 12:] = us[1, 12:] = np.nan
    found = kf.smooth_many(ys, us)
    assert_close(found.mean[1, :12], kf.smooth(problem.y[:12], problem.u[:12]).mean)
    assert np.isnan(found.mean[1, 12:]).all() and np.isfinite(found.mean[0]).all() and not found.failed.any()
    us[1, 5] = np.nan
    with pytest.raises(ValueError, match=r"u\[1, 5, 0\] is nan"):
        kf.filter_many(ys, us)


def test_a_shorter_series_may_pad_its_times_with_nan():
    kf = rv.KalmanFilter(rv.LinearModel.continuous(-1, 1, 1, 1, dt=1), [0], 1)
    found = kf.smooth_many([[1, 2, 3], [4, 5, np.nan]], t=[[0, 1, 2], [7, 7.5, np.nan]])
    assert_close(found.mean[1, :2], kf.smooth([4, 5], t=[7, 7.5]).mean)


@pytest.mark.parametrize("kind", [*NONLINEAR, "lms"])
def test_a_formula_may_be_undefined_where_its_channel_is_absent(kind):
    model = rv.Model(transition=same, measure=lambda x, u, p: [np.log(5 - x[0]), x[0]], Q=0.1, R=np.eye(2))
    y, kf = np.c_[np.full(20, np.nan), 9 + NOISE[:20]], build(kind, model, [9], 1)
    alone = build(kind, rv.LinearModel(1, 1, 0.1, 1), [9], 1)
    assert_close(kf.filter_many([y, y]).mean[1], alone.filter(y[:, 1]).mean)
    if kind != "lms":
        assert_close(kf.smooth(y).mean, alone.smooth(y[:, 1]).mean)
    with pytest.raises(rv.EstimationError, match="predicted measurement"):
        kf.step([1, 9])


@every_nonlinear_filter
def test_only_the_ukf_blames_a_sigma_point(kind):
    kf = build(kind, rv.Model(transition=same, measure=lambda x, u, p: np.sqrt(x), Q=0, R=0.01), [-1], 4)
    with pytest.raises(rv.EstimationError) as caught:
        kf.step(1.5)
    assert ("sigma point" in str(caught.value)) == kind.startswith("ukf")


@pytest.mark.parametrize("name", "FHQR")
def test_time_as_the_last_axis_is_named(name):
    matrices = dict.fromkeys("FHQR", np.eye(2)) | {name: np.repeat(np.eye(2)[..., None], 50, axis=2)}
    with pytest.raises(ValueError, match=rf"time comes first.*moveaxis\({name}"):
        rv.LinearModel(**matrices)
    with pytest.raises(ValueError, match=r"time axis, as \(50, 1, 1\)"):
        rv.LinearModel(1, np.ones((50, 1)), 1, 1)


@pytest.mark.parametrize("callback", [False, True])
def test_fast_dynamics_are_named_by_every_call_that_integrates_them(callback):
    model = rv.Model(
        rates=lambda x, u, p: -x / p.lag,
        measure=same,
        Q=1,
        R=1,
        dt=0.1,
        params={"lag": 0.03},
        callback=callback,
    )
    kf, slow = (rv.ExtendedKalmanFilter(model.replace(params={"lag": lag}), [1], 1) for lag in (0.03, 2))
    slow.filter(NOISE[:20])
    for call in (
        *both_ways(kf, NOISE[:20]),
        lambda: kf.smooth(NOISE[:20]),
        lambda: kf.forecast(3),
        lambda: model.linearize([1]),
        lambda: rv.tune(kf, NOISE[:20], fit="Q"),
        lambda: slow.filter(NOISE[:20], params={"lag": 0.03}),
    ):
        with pytest.warns(UserWarning, match="substeps=4"):
            call()


def test_a_stream_names_degrees_and_an_undeclared_wrap():
    compass = rv.LinearModel(1, 1, 0.05, 0.09, state_angles=[0], measurement_angles=[0])
    bearing = rv.Model(
        transition=same, measure=lambda x, u, p: np.arctan2(np.sin(x), np.cos(x)), Q=1e-3, R=0.01
    )
    degrees, turning = np.linspace(340, 380, 200) + 0.3 * NOISE, np.linspace(0, 5, 200)
    for model, good, bad, cause in (
        (compass, np.radians(degrees), degrees % 360, "degrees"),
        (compass, 10 * turning, wrap(np.radians(degrees + 180)) * 180 / np.pi, "degrees"),
        (bearing, turning * 0.6, wrap(turning), "measurement_angles"),
    ):
        both_ways(rv.ExtendedKalmanFilter(model, [0], 1), good)[1]()
        with pytest.warns(UserWarning, match=cause):
            both_ways(rv.ExtendedKalmanFilter(model, [0], 1), bad)[1]()


def test_one_blind_channel_is_named_among_others_and_in_any_series():
    model = rv.Model(
        transition=same, measure=lambda x, u, p: [np.hypot(x[0], x[1]), x[2]], Q=0.01 * np.eye(3), R=np.eye(2)
    )
    kf, y = rv.ExtendedKalmanFilter(model, np.zeros(3), np.eye(3)), 5 + NOISE.reshape(-1, 2)
    kf.filter(y, x0=[1, 0, 0])
    for call in (*both_ways(kf, y), lambda: kf.filter_many([y, y], x0=[[1, 1, 0], [0, 0, 0]])):
        with pytest.warns(UserWarning, match="Jacobian of the measurement is zero"):
            call()


def test_an_infinite_variance_is_taken_where_its_channel_is_absent():
    kf, y = rv.KalmanFilter(rv.LinearModel(1, 1, 0.1, 1), [0], 1), [1, np.nan, 2]
    assert_same(kf.filter(y, R=np.reshape([1, np.inf, 1], (3, 1, 1))), kf.filter(y))
    with pytest.raises(ValueError, match="mark it absent"):
        kf.filter(y, R=np.inf)


def test_a_callback_at_map_coordinates_has_the_jacobians_of_the_recorded_model():
    east, north = 5e5, 5.4e6

    def drive(x, u, p):
        return [x[0] + 0.1 * x[2] * np.cos(x[3]), x[1] + 0.1 * x[2] * np.sin(x[3]), x[2], x[3]]

    def measure(x, u, p):
        return [np.tanh(x[0] - east), x[1]]

    given = {"transition": drive, "measure": measure, "Q": 1e-4 * np.eye(4), "R": 0.01 * np.eye(2)}
    x0, y = [east, north, 1, 1e-3], [[0.3, north + 0.2]] * 3
    exact, found = (rv.Model(**given, callback=callback) for callback in (False, True))
    for name in "FH":
        assert_close(getattr(found.linearize(x0), name), getattr(exact.linearize(x0), name), 1e-3)
    exact, found = (rv.ExtendedKalmanFilter(model, x0, np.eye(4)).filter(y) for model in (exact, found))
    assert_close(found.mean - x0, exact.mean - x0, 1e-4)


@pytest.mark.parametrize("x0", [1.0, 1.05])
def test_a_start_on_the_flat_end_of_a_curve_is_named(x0):
    model = rv.Model(
        transition=same, measure=lambda x, u, p: 4.2 if x[0] >= 1 else 3 + 1.2 * x[0], Q=1e-8, R=1e-4
    )
    with pytest.warns(UserWarning, match="Jacobian of the measurement is zero"):
        rv.ExtendedKalmanFilter(model, [x0], 0.1).filter([3.9] * 5)


def test_an_oscillation_that_rk4_would_damp_away_is_named():
    model = rv.Model(
        rates=lambda x, u, p: [x[1], -355 * x[0]], measure=same, Q=np.eye(2), R=np.eye(2), dt=0.1
    )
    model.replace(substeps=2).simulate(9, [1, 0])
    with pytest.warns(UserWarning, match="substeps=2"):
        model.simulate(9, [1, 0])


def test_a_callback_that_a_sigma_point_takes_out_of_its_domain_says_so():
    model = rv.Model(transition=same, measure=lambda x, u, p: math.sqrt(x[0]), Q=1e-3, R=0.01, callback=True)
    with pytest.raises(ValueError, match="sigma point"):
        rv.UnscentedKalmanFilter(model, [1], 4).filter([1.5])


def test_a_misplaced_time_axis_is_named_in_b_and_in_an_override():
    with pytest.raises(ValueError, match="time comes first"):
        rv.LinearModel(np.eye(2), [1, 0], np.eye(2), 1, B=np.ones((2, 1, 50)))
    kf = rv.KalmanFilter(rv.LinearModel(np.eye(2), [1, 0], np.eye(2), 1), [0, 0], np.eye(2))
    with pytest.raises(ValueError, match=r"H\[:, None\]"):
        kf.filter(NOISE[:50], H=np.ones((50, 2)))
