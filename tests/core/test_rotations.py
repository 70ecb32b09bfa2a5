"""Quaternion states, against SciPy's Rotation. All data are simulated."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recurva as rv
from core.problems import assert_close, assert_same, build, every_nonlinear_filter

pytestmark = pytest.mark.filterwarnings("error")

q = rv.quaternion
WAYS = np.eye(3)[[0, 2]]


def rotation(values):
    return Rotation.from_quat(values, scalar_first=True)


def turn(x, u, p):
    """A gain before the quaternion, and an angle after it."""
    return [x[0], *q.multiply(x[1:5], q.from_rotvec(0.1 * p.scale * x[0] * u)), x[5] + 0.3]


def sight(x, u, p):
    return [*(value for way in WAYS for value in q.rotate(q.conjugate(x[1:5]), way)), np.sin(x[5])]


def body(**changes):
    given = {
        "transition": turn,
        "measure": sight,
        "Q": 1e-4 * np.diag([0.01, 1, 2, 3, 1]),
        "R": 0.01 * np.eye(7),
    }
    more = {"state_quaternions": [1], "state_angles": [5], "inputs": 3, "params": {"scale": 1.0}}
    return rv.Model(**given | more | changes)


X0, P0 = np.array([1, 0.5, 0.5, -0.5, 0.5, 3]), np.diag([0.01, 0.02, 0.03, 0.04, 0.01])
U = 3 * np.sin(np.arange(40)[:, None] / [7, 11, 13]) + 2


def plus(x, delta):
    moved = (rotation(x[1:5]) * Rotation.from_rotvec(delta[1:4])).as_quat(scalar_first=True)
    return np.r_[x[0] + delta[0], moved, x[5] + delta[4]]


def minus(a, b):
    return np.r_[
        a[0] - b[0],
        (rotation(b[1:5]).inv() * rotation(a[1:5])).as_rotvec(),
        np.angle(np.exp(1j * (a[5] - b[5]))),
    ]


def by_hand(y, unscented):
    """The textbook filter and smoother on the manifold. Both transforms use points along the Cholesky
    factor."""
    p, reach = type("p", (), {"scale": 1.0}), np.sqrt(5) if unscented else 1e-5

    def project(function, x, P, add, subtract):
        offsets, centre = reach * np.linalg.cholesky(P).T, np.array(function(x))
        offsets = np.vstack([offsets, -offsets])
        images = np.array([subtract(np.array(function(plus(x, d))), centre) for d in offsets])
        shift = images.mean(axis=0) * unscented
        cov = (images - shift).T @ (images - shift) / (2 * reach**2) + 2 * np.outer(shift, shift)
        return add(centre, shift), cov, offsets.T @ images / (2 * reach**2)

    x, P, steps = X0, P0, []
    for reading, u in zip(y, U, strict=True):
        ahead, wider, cross = project(lambda x, u=u: turn(x, u, p), x, P, plus, minus)
        wider += body().Q
        expected, S, C = project(lambda x: sight(x, None, p), ahead, wider, np.add, np.subtract)
        K = C @ np.linalg.inv(S + 0.01 * np.eye(7))
        x, P = plus(ahead, K @ (reading - expected)), wider - K @ C.T
        steps.append((x, P, ahead, wider, cross @ np.linalg.inv(wider)))
    smoothed = [steps[-1][:2]]
    for (x, P, *_), (_, _, ahead, wider, G) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        smoothed.append((plus(x, G @ minus(smoothed[-1][0], ahead)), P + G @ (smoothed[-1][1] - wider) @ G.T))
    return [step[:2] for step in steps], smoothed[::-1]


@pytest.mark.parametrize("size", [0, 1e-9, 1e-3, 0.0101, 1, 3.1])
def test_the_helpers_agree_with_scipy(size):
    v, w = size * np.array([[0.6, 0, -0.8], [2 / 3, 2 / 3, 1 / 3]]), np.array([0.3, -1, 2])
    a, b = Rotation.from_rotvec(v), Rotation.from_rotvec(w)
    assert_close(q.from_rotvec(v), a.as_quat(scalar_first=True), 1e-15)
    assert_close(q.to_rotvec(-3 * q.from_rotvec(v[1])), v[1], 1e-14)
    assert_close(q.multiply(q.from_rotvec(v), q.from_rotvec(w)), (a * b).as_quat(scalar_first=True), 1e-14)
    assert_close(q.rotate(q.conjugate(q.from_rotvec(v)), w), a.inv().apply(w), 1e-14)


def test_the_helpers_have_the_right_slope_at_zero():
    model = rv.Model(
        transition=lambda x, u, p: q.to_rotvec(q.from_rotvec(x)),
        measure=lambda x, u, p: q.from_rotvec(x),
        Q=np.eye(3),
        R=np.eye(4),
    )
    assert_close(model.linearize([0, 0, 0]).F, np.eye(3))
    assert_close(model.linearize([0, 0, 0]).H, np.eye(4, 3, -1) / 2)


@every_nonlinear_filter
def test_filter_and_smoother_are_the_textbook_ones_on_the_manifold(kind):
    y = body().simulate(40, X0, U, seed=0).measurements
    kf = build(kind, body(), X0, P0)
    references = by_hand(y, "ukf" in kind)
    # The square-root smoother adds up its corrections where the other composes them: a difference of second
    # order.
    largest = max(np.linalg.norm(minus(a[0], b[0])[1:4]) for a, b in zip(*references, strict=True))
    limits = 1e-7, largest**2 / 2 if "root" in kind else 1e-7
    for found, expected, limit in zip((kf.filter(y, U), kf.smooth(y, U)), references, limits, strict=True):
        assert np.abs([minus(a, b[0]) for a, b in zip(found.mean, expected, strict=True)]).max() < limit
        assert_close(found.cov, [b[1] for b in expected], 1e-7)
        assert_close(np.linalg.norm(found.mean[:, 1:5], axis=1), np.ones(40), 1e-14)
    assert_same(kf.smooth_many([y] * 9, U), kf.smooth(y, U), series=8)
    for k in range(40):
        kf = pickle.loads(pickle.dumps(kf)) if k == 20 else kf
        kf.step(y[k], U[k])
    assert np.array_equal(kf.P, kf.filter(y, U).cov[-1]) and np.array_equal(kf.x, kf.filter(y, U).mean[-1])


@pytest.mark.parametrize("kind", ["ekf", "ukf-root"])
def test_a_callback_model_and_an_estimated_parameter_work_beside_a_quaternion(kind):
    y, options = (
        body().simulate(40, X0, U, seed=0, params={"scale": 1.1})[1],
        {"estimate": {"scale": rv.Prior(0.2)}},
    )
    start = X0, P0 * [1e-6, 1, 1, 1, 1]
    found = build(kind, body(), *start, **options).smooth(y, U)
    assert_same(build(kind, body(callback=True), *start, **options).smooth(y, U), found, 1e-6)
    assert abs(found.params["scale"][0] - 1.1) < 3 * found.params_sd["scale"][0] < 0.05
    assert found.to_frame().shape == (40, 13) and len(found.plot().axes) == 7


@every_nonlinear_filter
def test_a_gyroscopes_noise_becomes_a_random_walk_of_the_attitude(kind):
    model = rv.Model(
        rates=lambda x, u, p: q.multiply(x, [0, *u]) / 2,
        measure=lambda x, u, p: x[1],
        Qc=1e-4 * np.eye(3),
        R=1,
        dt=0.01,
        input_noise=0.04 * np.eye(3),
        state_quaternions=[0],
    )
    ahead = build(kind, model, [2, 0, 0, 0], np.zeros((3, 3))).forecast(1, [[0, 0, 1]], dt=2)
    assert_close(ahead.mean[0], [np.cos(1), 0, 0, np.sin(1)])
    assert_close(ahead.cov[0], 2 * (1e-4 + 0.04 * 0.01) * np.eye(3), 1e-4)


@every_nonlinear_filter
def test_an_unknown_attitude_stays_unknown(kind):
    model = rv.Model(
        transition=lambda x, u, p: x,
        measure=lambda x, u, p: x[1],
        Q=np.zeros((3, 3)),
        R=1,
        state_quaternions=[0],
    )
    assert_close(build(kind, model, [1, 0, 0, 0], np.diag([9, 5, 1])).forecast(1).cov[0], np.diag([9, 5, 1]))


def test_state_space_lms_finds_an_attitude():
    truth = Rotation.from_rotvec([0.5, -0.3, 1])
    model = body(transition=lambda x, u, p: x, inputs=0)
    y = np.tile([*truth.inv().apply(WAYS).ravel(), np.nan], (300, 1))
    assert (
        rotation(rv.StateSpaceLMS(model, [1, 1, 0, 0, 0, 0], 0.3).filter(y).mean[-1, 1:5]).inv() * truth
    ).magnitude() < 1e-9


def test_mistakes_are_named():
    kf = build("ekf", body(), X0, P0)
    with pytest.raises(ValueError, match=r"quaternion x\[1:5\] is zero"):
        kf.x = np.zeros(6)
    assert np.array_equal(kf.x, X0)
    with pytest.raises(ValueError, match=r"quaternion takes three rows.*\(5, 5\)"):
        build("ekf", body(), X0, np.eye(6))
    with pytest.raises(ValueError, match="quaternion takes three rows"):
        body(Q=np.eye(6))
    for places in ([3], [2], [0, 1]):
        with pytest.raises(ValueError, match=r"state_quaternions is|three rows"):
            body(state_quaternions=places)
    with pytest.raises(rv.EstimationError, match="predicted state"):
        build("ekf", body(transition=lambda x, u, p: 0 * x), X0, P0).predict(U[0])
