"""What the generated step does not cover still gets the plain filter's answer, or its error."""

import pickle
import sys

import numpy as np
import pytest

import recurva as rv
from compiled.filters import EKF, FEATURES, UKF, T, assert_agree, pendulum, readings, robot, tracker

pytest.importorskip("llvmlite")


def two_axes():
    model = rv.LinearModel(np.eye(4) + 0.1 * np.eye(4, k=2), np.eye(2, 4), 0.01 * np.eye(4), 0.1 * np.eye(2))
    return rv.KalmanFilter(model, [0, 0, 1, 2], np.eye(4)), readings(model, [0, 0, 1, 2])["y"]


FULL = np.eye(4) + 0.2
OVERRIDES = {
    "a full P0": {"P0": FULL},
    "a full Q": {"Q": 0.01 * FULL},
    "a full R": {"R": 0.1 * FULL[:2, :2]},
    "a one in F changed": {"F": 0.9 * np.eye(4) + 0.1 * np.eye(4, k=2)},
    "a zero in H filled": {"H": np.eye(2, 4) + np.eye(2, 4, k=1)},
    "other numbers in the same places": {"F": np.eye(4) + 0.3 * np.eye(4, k=2), "R": np.diag([0.5, 0.01])},
    "an R for each sample": {"R": np.linspace(0.1, 2, T)[:, None, None] * np.eye(2)},
    "an F for each sample": {"F": np.eye(4) + np.linspace(0, 1, T)[:, None, None] * np.eye(4, k=2)},
}


@pytest.mark.parametrize("overrides", OVERRIDES.values(), ids=OVERRIDES)
def test_an_override_gives_the_right_answer_whether_or_not_it_keeps_the_zeros(overrides):
    plain, y = two_axes()
    compiled, many = plain.compile(), {name: np.array([value] * 5) for name, value in overrides.items()}
    for call in ("filter", "smooth"):
        assert_agree(*(getattr(kf, call)(y, **overrides) for kf in (compiled, plain)))
        assert_agree(*(getattr(kf, f"{call}_many")([y] * 5, **many) for kf in (compiled, plain)))


def test_a_stream_follows_whatever_is_changed_between_its_steps():
    plain, y = two_axes()
    changes = {
        3: lambda kf: kf.step([1.0, 2.0], R=np.diag([3, 4])),
        6: lambda kf: setattr(kf, "x", [1, 2, 3, 4]),
        9: lambda kf: kf.step([1.0, 2.0], R=FULL[:2, :2]),
        12: lambda kf: setattr(kf, "P", 2 * np.eye(4)),
        15: lambda kf: kf.distance([[5, 5]]),
        18: lambda kf: setattr(kf, "P", FULL),
        21: lambda kf: kf.reset(),
        24: lambda kf: kf.predict(F=FULL),
    }
    compiled = plain.compile()
    for t, row in enumerate(y):
        for kf in (plain, compiled):
            changes.get(t, id)(kf)
        np.testing.assert_allclose(compiled.step(row), plain.step(row), rtol=1e-11)
    np.testing.assert_allclose(compiled.P, plain.P, rtol=1e-11)
    assert compiled.loglik == pytest.approx(plain.loglik, rel=1e-11)
    np.testing.assert_allclose(compiled.forecast(3).cov, plain.forecast(3).cov, rtol=1e-11)


def test_parameters_change_by_call_and_by_series():
    plain, data = pendulum()
    compiled, lengths = plain.compile(), {"length": np.linspace(0.5, 2, 6)}
    assert_agree(*(kf.filter(**data, params={"length": 0.7}) for kf in (compiled, plain)))
    assert_agree(*(kf.filter_many([data["y"]] * 6, params=lengths) for kf in (compiled, plain)))


def dense(n):
    rng = np.random.default_rng(0)
    model = rv.LinearModel(rng.normal(size=(n, n)) / n, rng.normal(size=(2, n)), np.eye(n), np.eye(2))
    return rv.KalmanFilter(model, np.zeros(n), np.eye(n)), readings(model, np.zeros(n))


def called_back():
    model = rv.Model(transition=lambda x, u, p: 0.9 * x, measure=lambda x, u, p: x, Q=1, R=1, callback=True)
    return EKF(model, [0], 1), readings(model, [0])


@pytest.mark.parametrize(
    "make",
    [lambda: tracker(square_root=True), lambda: pendulum(iterations=3), called_back, lambda: dense(70)],
)
def test_what_is_not_generated_runs_on_the_plain_engine(make):
    plain, data = make()
    assert_agree(plain.compile().filter(**data), plain.filter(**data), 0)


def test_details_and_tuning_work_as_before():
    plain, y = two_axes()
    assert_agree(plain.compile().filter(y, details=True), plain.filter(y, details=True))
    found, expected = (rv.tune(kf, y, fit=["R"], threads=1) for kf in (plain.compile(), plain))
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-4)


def test_an_unknown_heading_gets_the_plain_filters_care_row_by_row():
    plain, data = robot(UKF)
    plain = plain.replace(P0=np.diag([0.05, 0.05, 4]))
    compiled, found = plain.compile(), plain.compile().filter(**data)
    assert_agree(found, plain.filter(**data))
    np.testing.assert_array_equal(
        [compiled.step(*row) for row in zip(data["y"], data["u"], strict=True)], found.mean
    )


def test_an_angle_too_large_for_the_inlined_sine():
    model = rv.Model(transition=lambda x, u, p: x, measure=lambda x, u, p: [x[0] + np.sin(u[0])], Q=1, R=1)
    u = [0.1, 3e15, 1e22, -1e300, 0.2]
    assert_agree(*(kf.filter(np.ones(5), u) for kf in (EKF(model, [0], 1).compile(), EKF(model, [0], 1))))


FAILURES = {
    "the prediction": (lambda x, u, p: [np.sqrt(u[0]) + x[0], x[1]], lambda x, u, p: x[0]),
    "a state that the next step forgets": (lambda x, u, p: [x[0], np.log(u[0])], lambda x, u, p: x[0]),
    "the measurement": (lambda x, u, p: x, lambda x, u, p: x[0] * np.sqrt(u[0])),
}


@pytest.mark.parametrize("kind", [EKF, UKF])
@pytest.mark.parametrize("functions", FAILURES.values(), ids=FAILURES)
def test_a_failure_is_named_as_by_the_plain_filter_and_the_last_good_state_is_kept(kind, functions):
    model = rv.Model(transition=functions[0], measure=functions[1], Q=np.eye(2), R=1, inputs=1)
    plain, y, u = kind(model, [1, 1], np.eye(2)), np.ones(600), np.ones(600)
    compiled, u[300] = plain.compile(), -1
    messages = []
    for kf in (plain, compiled):
        with pytest.raises(rv.EstimationError, match="at step 300") as caught:
            kf.filter(y, u)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]

    us = np.ones((9, 600, 1))
    us[4, 300] = -1
    assert_agree(*(kf.filter_many([y] * 9, us) for kf in (compiled, plain)))

    x, P = compiled.step(1.0, 1.0), compiled.P
    with pytest.raises(rv.EstimationError, match="at step 1"):
        compiled.step(1.0, -1.0)
    np.testing.assert_array_equal([*compiled.x, *compiled.P.flat], [*x, *P.flat])
    np.testing.assert_array_equal(compiled.step(1.0, 1.0), compiled.filter(y[:2], u[:2]).mean[1])


@pytest.mark.parametrize("gate", [None, 3])
def test_an_infinite_reading_is_refused(gate):
    plain, y = two_axes()
    compiled, y[20] = plain.replace(gate=gate).compile(), [1, np.inf]
    with pytest.raises(ValueError, match="inf"):
        compiled.filter(y)
    assert compiled.filter_many([y, y, np.ones_like(y)]).failed.tolist() == [True, True, False]


def test_a_noise_function_that_gives_no_covariance_is_refused():
    model = rv.Model(transition=lambda x, u, p: x, measure=lambda x, u, p: x, Q=10, R=lambda x, u, p: u[0])
    with pytest.raises(rv.EstimationError, match=r"at step 2.*no covariance"):
        EKF(model, [0], 1).compile().filter([1, 1, 1], [1, 1, -0.1])


def test_lost_digits_are_warned_of():
    plain, y = two_axes()
    compiled = plain.replace(P0=1e12 * np.eye(4)).compile()
    with pytest.warns(rv.PrecisionWarning):
        compiled.filter(y)
    with pytest.warns(rv.PrecisionWarning):
        compiled.step([1.0, 1.0])


def test_compiling_leaves_the_original_and_carries_its_state_over():
    plain, _ = FEATURES["joint"]()
    plain.step(0.8)
    compiled = plain.compile()
    np.testing.assert_array_equal(compiled.P, plain.P)
    compiled.step(0.7)
    assert "1 step" in repr(plain) and "2 steps" in repr(compiled)
    for other in (compiled.copy(), compiled.replace(x0=[0.5, 0]), pickle.loads(pickle.dumps(compiled))):
        assert other._setup.engine.kernel is compiled._setup.engine.kernel
    assert not hasattr(plain._setup.engine, "kernel")


def test_without_llvmlite_the_error_names_the_extra_and_a_saved_filter_still_opens(monkeypatch):
    plain, y = two_axes()
    saved = pickle.dumps(plain.compile())
    for module in [name for name in sys.modules if name.startswith("llvmlite")]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"recurva\[compile\]"):
        plain.compile()
    with pytest.warns(UserWarning, match=r"recurva\[compile\]"):
        assert_agree(pickle.loads(saved).filter(y), plain.filter(y), 0)
