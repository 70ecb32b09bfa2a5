"""The IMM against filterpy and closed forms. All data are simulated."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import IMMEstimator
from filterpy.kalman import KalmanFilter as PeerFilter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import fractional_matrix_power
from scipy.spatial.transform import Rotation
from scipy.special import logsumexp, softmax

import recurva as rv
from embedding import toolbox

F, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
H, R = np.array([[1, 0], [1, 0.5]]), np.array([[0.04, 0.01], [0.01, 0.09]])
NOISES = [np.diag([1e-6, q]) for q in (1e-4, 0.02, 0.5)]
STARTS = [[2, -1], [2.2, 0], [1.9, 1]]
SWITCHING = np.array([[0.95, 0.05, 0], [0.05, 0.85, 0.1], [0.1, 0.1, 0.8]])
PROBABILITIES = [0.5, 0.3, 0.2]
TWO = np.array([[0.97, 0.03], [0.1, 0.9]])
Y = np.abs(np.arange(-30, 30) / 15)[:, None] + np.random.default_rng(0).normal(0, 0.2, (60, 2))
U = np.sin(np.arange(60))[:, None]
KF, EKF, UKF = rv.KalmanFilter, rv.ExtendedKalmanFilter, rv.UnscentedKalmanFilter


def close(found, expected, tolerance=1e-9):
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def same(found, expected, rows=slice(None)):
    for name in ("mean", "cov", "mode_probability"):
        close(getattr(found, name), getattr(expected, name)[rows])
    close(found.loglik, expected.loglik)


def mode(k, kind=KF, **options):
    if kind is KF:
        model = rv.LinearModel(F=F, B=B, H=H, Q=NOISES[k], R=R)
    else:
        model = rv.Model(
            transition=lambda x, u, p: F @ x + B[:, 0] * u[0], measure=lambda x, u, p: H @ x, Q=NOISES[k], R=R
        )
    return kind(model, STARTS[k], np.eye(2), **options)


def three(kinds=(KF, KF, KF), roots=(False,) * 3, switching=SWITCHING, **options):
    modes = [mode(k, kinds[k], square_root=roots[k], **options) for k in range(3)]
    return rv.IMM(modes, switching=switching, probabilities=PROBABILITIES)


def timed(switching=TWO, **options):
    labels = {"state_names": ["p", "v"], "measurement_names": ["fix"]}
    models = [rv.LinearModel.constant_velocity(1, Qc=q, R=0.04, dt=0.1, **labels) for q in (1e-3, 1, 5)]
    return rv.IMM([KF(model, [2, -1], np.eye(2), **options) for model in models[: len(switching)]], switching)


def with_sensors(**options):
    sensors = {
        "a": rv.Sensor(lambda x, u, p: [x[0]], R=[[0.04]]),
        "b": rv.Sensor(lambda x, u, p: [x[0] + x[1] / 2], R=[[0.09]]),
    }
    models = [
        rv.Model(rates=lambda x, u, p: [x[1], 0], Qc=np.diag([0, q]), dt=0.1, sensors=sensors)
        for q in (1e-3, 1)
    ]
    return rv.IMM(
        [kind(model, [2, -1], np.eye(2), **options) for kind, model in zip((EKF, UKF), models, strict=True)],
        TWO,
    )


def by_filterpy(y):
    modes = [PeerFilter(2, 2) for _ in NOISES]
    for peer, x0, Q in zip(modes, STARTS, NOISES, strict=True):
        peer.x, peer.F, peer.B, peer.H, peer.Q, peer.R = np.array(x0, float), F, B, H, Q, R
    imm, rows, loglik = IMMEstimator(modes, PROBABILITIES, SWITCHING), [], 0
    for reading, u in zip(y, U, strict=True):
        imm.predict(u)
        before = imm.cbar.copy()
        imm.update(reading)
        loglik += np.log(before @ imm.likelihood)
        innovations = np.array([peer.y for peer in modes])
        mean = before @ innovations
        variance = before @ (np.array([peer.S.diagonal() for peer in modes]) + (innovations - mean) ** 2)
        rows.append(
            (
                imm.x.copy(),
                imm.P.copy(),
                imm.mu.copy(),
                mean,
                variance,
                imm.mu @ [peer.mahalanobis**2 for peer in modes],
            )
        )
    names = "mean", "cov", "mode_probability", "innovation", "innovation_variance", "nis"
    return rv.Estimate(**dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)), loglik=loglik)


@pytest.mark.parametrize("kinds", [(KF, KF, KF), (KF, EKF, UKF)])
@pytest.mark.parametrize("roots", [(False,) * 3, (True,) * 3, (True, False, True)])
def test_any_mix_of_filters_matches_filterpy(kinds, roots):
    found, expected = three(kinds, roots).filter(Y, U), by_filterpy(Y)
    same(found, expected)
    for name in ("innovation", "innovation_variance", "nis"):
        close(getattr(found, name), getattr(expected, name))


def test_compiled_filters_and_callbacks_are_modes_too():
    calling = rv.Model(
        transition=lambda x, u, p: F @ x + B @ u,
        measure=lambda x, u, p: H @ x,
        Q=NOISES[2],
        R=R,
        inputs=1,
        callback=True,
    )
    imm = rv.IMM([mode(0).compile(), mode(1), UKF(calling, STARTS[2], np.eye(2))], SWITCHING, PROBABILITIES)
    expected = by_filterpy(Y)
    close(imm.filter_many([Y, Y], U, threads=2).mean[1], expected.mean)
    close([imm.step(y, u) for y, u in zip(Y, U, strict=True)], expected.mean)


def test_without_switching_it_weighs_independent_filters_by_their_likelihoods():
    y = np.where(np.random.default_rng(1).random(Y.shape) < 0.3, np.nan, Y)
    alone = [mode(k).filter(y, U) for k in range(3)]
    logs = np.log(PROBABILITIES) + [each.loglik for each in alone]
    found = three(switching=np.eye(3)).filter(y, U)
    assert_allclose(found.mode_probability[-1], softmax(logs), rtol=1e-8)
    close(found.mean[-1], softmax(logs) @ [each.mean[-1] for each in alone])
    close(found.loglik, logsumexp(logs))


@pytest.mark.parametrize("update_first", [False, True])
def test_a_mode_that_cannot_be_reached_plays_no_part(update_first):
    modes = [mode(k, gate=gate, update_first=update_first) for k, gate in ((2, 2), (0, None))]
    found, alone = rv.IMM(modes, [[1, 0], [0.5, 0.5]], [1, 0]).filter(Y, U), modes[0].filter(Y, U)
    close(found.mean, alone.mean), close(found.cov, alone.cov), close(found.loglik, alone.loglik)
    assert alone.rejected.any() and (found.rejected == alone.rejected).all()
    assert (found.mode_probability == [1, 0]).all()


@pytest.mark.parametrize("size", [1e3, 1e12, 1e200])
def test_an_outlier_gives_no_nan_and_kills_no_mode(size):
    y = np.zeros(4000)
    y[5] = size
    found = timed().filter(y)
    assert np.isfinite(found.mean).all() and np.isfinite(found.cov).all() and not np.isnan(found.loglik)
    close(found.mode_probability.sum(axis=1), 1)
    close(found.mode_probability[-1], timed().filter(0 * y).mode_probability[-1])


def test_likelihoods_that_overflow_are_still_ranked_by_all_channels():
    found = three().filter([[0, 0], [1e160, 0], [0, 0], [0, 0]], U[:4])
    assert np.isfinite(found.cov).all() and (found.mode_probability[1:].max(axis=1) == 1).all()


def test_a_mode_comes_back_from_a_probability_below_the_smallest_float():
    models = [rv.LinearModel(F=[[1]], H=[[1]], Q=[[0]], R=[[1]])] * 2
    imm = rv.IMM([KF(model, [x0], [[0]]) for model, x0 in zip(models, (0, 100), strict=True)], np.eye(2))
    close(imm.filter([0, 100]).mode_probability, [[1, 0], [0.5, 0.5]])


def test_a_mode_does_not_win_by_refusing_a_reading():
    modes = [mode(k, gate=gate) for k, gate in enumerate((0.5, 1, 50))]
    gated = rv.IMM(modes, SWITCHING, PROBABILITIES).filter(Y, U)
    assert not gated.rejected.any()
    same(gated, by_filterpy(Y))


def test_a_channel_that_every_gate_refuses_counts_as_absent():
    y, absent = Y.copy(), Y.copy()
    y[20, 0], y[30], absent[20, 0], absent[30] = 50, 1e200, np.nan, np.nan
    found = three(gate=5).filter(y, U)
    same(found, three().filter(absent, U))
    assert_array_equal(found.rejected, np.isnan(absent))


def test_a_lock_out_is_named():
    y, imm = np.repeat([2.0, 1e6], [5, 55]), timed(gate=3)
    with pytest.warns(Warning, match="rejected 50 readings"):
        imm.filter(y)
    with pytest.warns(Warning, match="rejected 50 readings"):
        [imm.step(reading) for reading in y]


def test_stepping_copies_pickles_and_many_series_give_the_digits_of_filter():
    y = np.where(np.random.default_rng(1).random(Y.shape) < 0.3, np.nan, Y)
    whole = three((KF, EKF, UKF), (False, True, False), gate=3)
    halves, expected = whole.copy(), whole.filter(y, U)
    for t in range(len(y)):
        if t == 30:
            whole, halves = pickle.loads(pickle.dumps(whole)), halves.copy()
        whole.step(y[t], U[t]), halves.predict(U[t]), halves.update(y[t])
        for imm in (whole, halves):
            for name, own in (
                ("mean", "x"),
                ("cov", "P"),
                ("mode_probability",) * 2,
                ("innovation",) * 2,
                ("nis",) * 2,
            ):
                assert_array_equal(getattr(imm, own), getattr(expected, name)[t])
    assert whole.loglik == expected.loglik
    whole.reset()
    assert_array_equal(whole.step(y[0], U[0]), expected.mean[0])

    broken = np.where(np.arange(60)[:, None] == 9, np.inf, y)
    many = whole.filter_many([Y, broken, y], U, threads=2)
    assert_array_equal(many.mode_probability[2], expected.mode_probability)
    assert many.failed.tolist() == [False, True, False] and np.isnan(many.mode_probability[1, 9:]).all()


def test_a_gap_gives_what_absent_rows_give():
    kept = np.r_[0:10, 11, 40:60]
    y = np.full(60, np.nan)
    y[kept] = Y[kept, 0]
    expected, imm = timed(update_first=True).filter(y), timed()
    same(imm.filter(y[kept], t=1000 + 0.1 * kept), expected, kept)
    close([imm.step(y[k], t=0.1 * k) for k in kept], expected.mean[kept])


@pytest.mark.parametrize(
    ("switching", "expected"),
    [(TWO, fractional_matrix_power(TWO, 0.3)), (SWITCHING, 0.7 * np.eye(3) + 0.3 * SWITCHING)],
)
def test_a_short_step_switches_by_its_share(switching, expected):
    imm = timed(switching)
    imm.predict(dt=0.03)
    close(imm.mode_probability, expected.mean(axis=0))


def test_sensors_give_what_one_measurement_does_and_may_be_late():
    t = 0.1 * np.arange(60)
    y = np.where(np.arange(60)[:, None] % [1, 3] == 0, Y, np.nan)
    models = [
        rv.LinearModel.continuous(
            A=[[0, 1], [0, 0]], H=H, Qc=np.diag([0, q]), R=np.diag([0.04, 0.09]), dt=0.1
        )
        for q in (1e-3, 1)
    ]
    expected = rv.IMM([KF(model, [2, -1], np.eye(2)) for model in models], TWO).filter(y, t=t)
    same(with_sensors().filter({"a": (t, Y[:, 0]), "b": (t[::3], Y[::3, 1])}), expected)
    imm = with_sensors(history=0.5)
    for k in range(60):
        imm.update(Y[k, 0], sensor="a", t=t[k])
        if k % 3 == 2:
            imm.update(Y[k - 2, 1], sensor="b", t=t[k - 2])
    close(imm.x, expected.mean[-1]), close(imm.mode_probability, expected.mode_probability[-1])


def test_an_override_holds_for_every_mode_and_for_one_call():
    noises = R * np.linspace(1, 3, 60)[:, None, None]
    imm = three()
    varying = imm.replace(filters=[kf.replace(model=kf.model.replace(R=noises)) for kf in imm.filters])
    expected = varying.filter(Y, U)
    same(imm.filter(Y, U, R=noises), expected)
    close([imm.step(Y[t], U[t], R=noises[t]) for t in range(60)], expected.mean)
    close([varying.step(Y[t], U[t]) for t in range(60)], expected.mean)
    assert np.abs(expected.mean - imm.filter(Y, U).mean).max() > 0.01
    close(imm.copy().step(Y[0], U[0]), imm.step(Y[0], U[0]))


def test_modes_may_differ_in_their_kind_of_time_and_go_without_inputs():
    rates = rv.Model(rates=lambda x, u, p: [x[1], 0], measure=lambda x, u, p: H @ x, Q=NOISES[0], R=R, dt=0.1)
    undriven = rv.LinearModel(F=F, B=0 * B, H=H, Q=NOISES[0], R=R)
    mixed, plain = (rv.IMM([EKF(model, [2, 0], np.eye(2)), mode(2)], TWO) for model in (rates, undriven))
    same(mixed.filter(Y, U), expected := plain.filter(Y, U))
    close([mixed.step(y, u) for y, u in zip(Y, U, strict=True)], expected.mean)


def test_angles_mix_the_short_way_round():
    def run(shift):
        models = [
            rv.LinearModel(F=F, H=[[1, 0]], Q=Q, R=[[0.04]], state_angles=[0], measurement_angles=[0])
            for Q in NOISES
        ]
        modes = [KF(model, [shift + k / 10, 0], np.eye(2)) for k, model in enumerate(models, -1)]
        return rv.IMM(modes, SWITCHING).filter(np.angle(np.exp(1j * (Y[:, 0] / 2 - 0.5 + shift))))

    near_zero, at_the_wrap = run(0), run(np.pi)
    close(np.exp(1j * at_the_wrap.mean[:, 0]), -np.exp(1j * near_zero.mean[:, 0]))
    for name in ("cov", "mode_probability", "innovation", "innovation_variance"):
        close(getattr(at_the_wrap, name), getattr(near_zero, name))


def turning(turns, signs=(1, 1)):
    model = rv.Model(
        transition=lambda x, u, p: x,
        measure=lambda x, u, p: rv.quaternion.rotate(x, [0, 0, 1]),
        Q=1e-3 * np.eye(3),
        R=0.01 * np.eye(3),
        state_quaternions=[0],
    )
    starts = [sign * np.roll(turn.as_quat(), 1) for turn, sign in zip(turns, signs, strict=True)]
    return rv.IMM(
        [EKF(model, starts[0], 0.01 * np.eye(3)), UKF(model, starts[1], 0.01 * np.eye(3), square_root=True)],
        TWO,
        [0.75, 0.25],
    )


def test_quaternions_mix_along_the_turn_between_them_whatever_their_sign():
    first, between = Rotation.from_rotvec([1, 2, -1]), np.array([0.2, -0.1, 0.3])
    imm = turning([first, first * Rotation.from_rotvec(between)], signs=(1, -1))
    close(
        Rotation.from_quat(np.roll(imm.x, -1)).as_matrix(),
        (first * Rotation.from_rotvec(between / 4)).as_matrix(),
    )
    close(imm.P, 0.01 * np.eye(3) + 0.75 * 0.25 * np.outer(between, between))


def test_square_root_modes_keep_their_digits():
    model = rv.LinearModel(F=np.eye(2), H=[[1, 1]], Q=np.zeros((2, 2)), R=[[1e-18]])
    kf = KF(model, [0, 0], np.eye(2), square_root=True)
    found = rv.IMM([kf, kf], TWO).filter(np.zeros(5))
    assert_allclose(found.innovation_variance[1:, 0], 1e-18 * (1 + 1 / np.arange(1, 5)), rtol=1e-4)


def test_the_state_can_be_assigned_and_distance_is_the_least_over_the_modes():
    imm = three(roots=(True, False, False))
    close(imm.distance(Y[:4], U[0]), np.min([mode(k).distance(Y[:4], U[0]) for k in range(3)], axis=0))
    imm.step(Y[0], U[0])
    before, loglik = imm.mode_probability, imm.loglik
    imm.x, imm.P = [1, 2], R
    close(imm.x, [1, 2]), close(imm.P, R), close(imm.mode_probability, before), close(imm.loglik, loglik)
    close(
        imm.step(Y[1], U[1]),
        imm.replace(probabilities=before).filter(Y[1:2], U[1:2], x0=[1, 2], P0=R).mean[0],
    )


def test_tables_are_read_by_label_and_the_modes_are_shown():
    table = pd.DataFrame(
        {"other": 0.0, "fix": Y[:, 0]}, pd.date_range("2020-01-01", periods=60, freq="100ms")
    )
    found = pickle.loads(pickle.dumps(timed().filter(table)))
    frame = found.to_frame()
    assert list(frame) == ["p", "v", "p_sd", "v_sd", "mode_probability[0]", "mode_probability[1]"]
    assert (frame.index == table.index).all()
    close(frame.iloc[:, -2:], timed().filter(Y[:, 0]).mode_probability)
    assert [axes.get_ylabel() for axes in found.plot().axes] == ["p", "v", "Mode probability"]


def other(**changes):
    return KF(mode(0).model.replace(**changes), [0, 0], np.eye(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rv.IMM([], [[1]]), "filters is empty"),
        (lambda: rv.IMM(mode(0), [[1]]), "must be a list of Kalman filters"),
        (lambda: rv.IMM([mode(0), mode(0).model], TWO), r"filters\[1\] is a LinearModel"),
        (lambda: rv.IMM([mode(0), mode(1)], TWO.T), r"switching\[0\] adds up to 1.07.*transpose it"),
        (lambda: rv.IMM([mode(0), mode(1)], SWITCHING), r"the IMM has 2 modes"),
        (lambda: rv.IMM([mode(0), mode(1)], TWO, [1.5, -0.5]), "cannot be negative"),
        (lambda: rv.IMM([mode(0), mode(1)], TWO, [0.5, np.nan]), "probabilities.* is nan"),
        (lambda: rv.IMM([mode(0), timed().filters[0]], TWO), "agree in their number of channels"),
        (lambda: rv.IMM([mode(0), other(state_angles=[0])], TWO), "agree in state_angles"),
        (lambda: rv.IMM([mode(0), other(measurement_angles=[1])], TWO), "which channels are angles"),
        (
            lambda: rv.IMM([other(state_names=["a", "b"]), other(state_names=["b", "a"])], TWO),
            "agree in state_names",
        ),
        (lambda: rv.IMM([mode(0), mode(1, update_first=True)], TWO), "agree in update_first"),
        (lambda: three().smooth(Y, U), "does not offer smooth"),
        (lambda: three().filter(Y, U, details=True), "does not offer details"),
        (lambda: three().filter(Y, U, dt=0.1), "discrete time"),
        (lambda: timed().filter([1, 2], t=[0, 1e9]), "a gap of 1e\\+09 s"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_step_that_fails_in_the_last_mode_changes_nothing():
    root = rv.Model(
        transition=lambda x, u, p: F @ x + np.sqrt(u[0]), measure=lambda x, u, p: H @ x, Q=NOISES[1], R=R
    )
    imm = rv.IMM([mode(0), EKF(root, [2, 0], np.eye(2))], TWO)
    imm.step(Y[0], [0.1])
    before = pickle.dumps(imm)
    with pytest.raises(rv.EstimationError, match="at step 1, the predicted state"):
        imm.step(Y[1], [-1.0])
    with pytest.raises(ValueError, match="inf"):
        imm.step([np.inf, 0], [0.1])
    assert pickle.dumps(imm) == before
    assert_array_equal(imm.step(Y[1], [0.1]), imm.filter(Y[:2], [[0.1], [0.1]]).mean[1])


def test_an_exported_imm_gives_the_same_numbers(tmp_path):
    imm = with_sensors(gate=3)
    check = {"y": Y[:30], "t": np.cumsum(np.tile([0.1, 0.03, 0.35], 10))}
    _, source = rv.export(imm, tmp_path / "target.hpp", check=check)
    assert re.fullmatch(r"double: ok; .*\nfloat: ok; .*\n", toolbox.run(toolbox.build(source)))
