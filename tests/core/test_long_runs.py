"""Ten million steps, Ctrl-C, the GIL and threads."""

import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import recurva as rv
from core.problems import assert_close, assert_same, build, every_estimator, linear, pendulum, swinging

STATM = Path("/proc/self/statm")


def resident_bytes():
    return int(STATM.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.skipif(not STATM.exists(), reason="reads memory use from /proc")
def test_ten_million_steps_stay_consistent_in_constant_memory():
    problem, chunk = linear(n=2, m=1), 50_000
    model, kf = problem.model, problem.build("kf")
    state, random, nis, memory = problem.x0, np.random.default_rng(0), [], []
    for _ in range(200):
        states, y = model.simulate(chunk, state, seed=random)
        state = states[-1]
        for sample in y.ravel().tolist():
            kf.step(sample)
        nis.append(kf.nis)
        memory.append(resident_bytes())
    predicted = solve_discrete_are(model.F.T, model.H.T, model.Q, model.R)
    variance = (model.H @ predicted @ model.H.T + model.R).item()
    assert_close(kf.P, predicted - predicted @ model.H.T @ model.H @ predicted / variance, 1e-12)
    mean_nis = -2 * kf.loglik / 1e7 - np.log(2 * np.pi * variance)
    assert mean_nis == pytest.approx(1, abs=4 * np.sqrt(2 / 1e7))
    assert np.isfinite(nis).all()
    assert memory[-1] - memory[20] < 5e6  # under a byte for each step


def test_ten_million_nonlinear_steps_stay_consistent():
    model = rv.Model(
        transition=lambda x, u, p: [x[0] + 0.1 + 0.05 * x[1], 0.9 * x[1] / (1 + 0.1 * x[1] ** 2)],
        measure=lambda x, u, p: [x[0]],
        Q=np.diag([1e-6, 1e-3]),
        R=1e-3,
        state_angles=[0],
        measurement_angles=[0],
    )
    filters = {kind: build(kind, model, [0, 0], 1e-3 * np.eye(2)) for kind in ("ekf", "ukf")}
    state, random = [0, 0], np.random.default_rng(0)
    for _ in range(100):
        states, y = model.simulate(100_000, state, seed=random)
        state = states[-1]
        for kind, kf in filters.items():
            estimate = kf.filter(y)
            assert estimate.nis.mean() == pytest.approx(1, abs=5 * np.sqrt(2 / len(y)))
            filters[kind] = kf.replace(x0=estimate.mean[-1], P0=estimate.cov[-1])


@pytest.mark.parametrize("kind", ["kf-root", "lms"])
def test_ten_million_steps_in_one_call_end_where_a_short_run_does(kind):
    """A stable filter forgets its start, so any difference is rounding that has built up."""
    kf, y = linear(n=2, m=1).build(kind), np.random.default_rng(0).normal(size=10**7)
    assert_close(kf.filter(y, cov=False).mean[-100:], kf.filter(y[-2000:]).mean[-100:], 1e-12)


def test_ten_million_steps_of_rls_end_at_the_least_squares_fit():
    regressors, target = np.random.default_rng(0).random((10**7, 2)), np.random.default_rng(1).random(10**7)
    roots = 0.99 ** (np.arange(5000)[::-1] / 2)
    expected = np.linalg.lstsq(roots[:, None] * regressors[-5000:], roots * target[-5000:], rcond=None)[0]
    assert_close(rv.RLS(2, 0.99).filter(regressors, target).weights[-1], expected, 1e-12)


@pytest.mark.parametrize(
    "call",
    [
        lambda kf, y: kf.filter(y),
        lambda kf, y: kf.smooth(y),
        lambda kf, y: kf.filter_many([y] * 16, threads=1),
        lambda kf, y: kf.smooth_many([y] * 16, threads=2),
        lambda kf, y: kf.forecast(len(y)),
        lambda kf, y: kf.model.simulate(len(y), kf.x0),
        lambda kf, y: rv.tune(kf, y),
    ],
    ids=["filter", "smooth", "one thread", "two threads", "forecast", "simulate", "tune"],
)
def test_ctrl_c_stops_a_long_call_which_lets_other_threads_run(call):
    """Each call would take over a minute. The thread that interrupts it can run only if the GIL is free."""
    kf, y = build("ekf", pendulum(substeps=100_000), [1, 0], np.eye(2)), np.zeros(20_000)
    depth = []

    def interrupt():
        frame = sys._current_frames()[threading.main_thread().ident]
        while frame.f_code.co_name != "run" and not finished.wait(0.02):
            frame = sys._current_frames()[threading.main_thread().ident]
        if not finished.wait(0.05):
            depth.append(sys._current_frames()[threading.main_thread().ident].f_code.co_name)
            os.kill(os.getpid(), signal.SIGINT)

    finished, helper = threading.Event(), threading.Thread(target=interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        helper.start()
        with pytest.raises(KeyboardInterrupt):
            call(kf, y)
    finally:
        finished.set()
        helper.join()
        signal.signal(signal.SIGINT, previous)
    assert depth == ["run"]
    assert np.array_equal(kf.x, kf.x0) and np.isfinite(kf.step(0.8)).all()


@pytest.fixture
def eager_switching():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


def together(*tasks):
    with ThreadPoolExecutor(len(tasks)) as pool:
        return [future.result() for future in [pool.submit(task) for task in tasks]]


@every_estimator
def test_batch_calls_are_right_while_other_threads_step_the_same_filter(kind, eager_switching):
    problem = linear(steps=200)
    kf = problem.build(kind)
    expected = kf.filter(problem.y)

    def stream():
        for t, y in enumerate(problem.y):
            kf.step(y, **({"R": 2 * problem.model.R} if t % 3 else {}))
            if t % 50 == 0:
                pickle.loads(pickle.dumps(kf))
                kf.reset()

    *_, estimates = together(stream, stream, lambda: [kf.filter(problem.y) for _ in range(10)])
    for estimate in estimates:
        assert_same(estimate, expected, 0)
    kf.reset()
    assert np.array_equal([kf.step(y) for y in problem.y], expected.mean)


@pytest.mark.parametrize("kind", ["rls", "dual"])
def test_adaptive_filters_can_be_stepped_reset_and_saved_from_two_threads(kind, eager_switching):
    y = np.random.default_rng(0).normal(size=(300, 4))
    estimator, data, result = {
        "rls": (rv.RLS(3, 0.99), (y[:, 1:], y[:, 0]), "weights"),
        "dual": (rv.DualEstimator(rv.ARMA([0.5], [0.2], variance=1), R=0.1), (y[:, 0],), "signal"),
    }[kind]
    expected = getattr(estimator.filter(*data), result)

    def stream():
        for t, sample in enumerate(zip(*data, strict=True)):
            assert np.isfinite(estimator.step(*sample)).all()
            if t % 50 == 0:
                pickle.loads(pickle.dumps(estimator))
                estimator.reset()

    *_, estimates = together(stream, stream, lambda: [estimator.filter(*data) for _ in range(10)])
    assert all(np.array_equal(getattr(estimate, result), expected) for estimate in estimates)


def test_steps_from_two_threads_are_all_counted(eager_switching):
    kf = rv.KalmanFilter(rv.LinearModel(F=1, H=1, Q=0, R=1), 0, 1)
    together(*[lambda: [kf.step(1.0) for _ in range(5000)]] * 2)
    assert kf.P.item() == pytest.approx(1 / 10_001)


def test_a_filter_refuses_a_second_step_while_its_callback_runs():
    def meddle(x, u, p):
        if meddling:
            together(lambda: kf.step(0.5, R=[[7]]))
        return [np.sin(x[0])]

    meddling, problem = True, swinging(measure=meddle, callback=True)
    kf = problem.build("ukf")
    with pytest.raises(RuntimeError, match="give each thread its own copy"):
        kf.step(0.5)
    meddling = False
    assert np.array_equal(kf.step(0.5), kf.filter([0.5]).mean[0])
