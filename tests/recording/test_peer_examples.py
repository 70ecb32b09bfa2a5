"""The models of filterpy's and dynamax's examples, as someone coming from there would write them.

The expected values come from filterpy, which calls the same functions on plain numbers.
"""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from filterpy import kalman
from filterpy.common import Q_discrete_white_noise
from numpy import array

import recurva as rv


def constant_velocity():
    """filterpy: the example in the UKF's docstring."""

    def fx(x, u, p):
        F = np.array([[1, p.dt, 0, 0], [0, 1, 0, 0], [0, 0, 1, p.dt], [0, 0, 0, 1]], dtype=float)
        return np.dot(F, x)

    Q = Q_discrete_white_noise(dim=2, dt=0.1, var=0.01**2, block_size=2)
    return fx, lambda x, u, p: np.array([x[0], x[2]]), Q, 0.01 * np.eye(2), [-1, 1, -1, 1], 0.2, {"dt": 0.1}


def slant_range():
    """filterpy: examples/RadarUKF.py."""

    def fx(x, u, p):
        F = np.eye(3)
        F[0, 1] = p.dt
        return F @ x

    def hx(x, u, p):
        return (x[0] ** 2 + x[2] ** 2) ** 0.5

    return fx, hx, Q_discrete_white_noise(3, 1, 0.01), 10, [0, 90, 1100], 100, {"dt": 0.05}


def bearing_only():
    """filterpy: examples/bearing_only.py."""
    platform = (0, 20)

    def hx(x, u, p):
        return np.arctan2(platform[1], x[0] - platform[0])

    return (
        lambda x, u, p: array([x[0] + x[1], x[1]]),
        hx,
        Q_discrete_white_noise(2, 0.1, 0.1),
        1e-4,
        [0, 1],
        1,
        {},
    )


def steered_robot():
    """A bicycle model that sights landmarks, with the straight and the turning case apart."""

    def move(x, u, p):
        heading, (speed, steering) = x[2], u
        distance = speed * p.dt
        turn, radius = distance / p.wheelbase * np.tan(steering), p.wheelbase / np.tan(steering)
        arc = radius * np.array(
            [np.sin(heading + turn) - np.sin(heading), np.cos(heading) - np.cos(heading + turn)]
        )
        line = distance * np.array([np.cos(heading), np.sin(heading)])
        return x + np.append(np.where(abs(steering) > 0.001, arc, line), turn)

    def sight(x, u, p):
        readings = []
        for east, north in p.landmarks:
            bearing = np.arctan2(north - x[1], east - x[0]) - x[2]
            readings.extend(
                [np.sqrt((east - x[0]) ** 2 + (north - x[1]) ** 2), (bearing + np.pi) % (2 * np.pi) - np.pi]
            )
        return np.array(readings)

    params = {"dt": 0.1, "wheelbase": 0.5, "landmarks": np.array([[15.0, 10], [20, 5]])}
    return move, sight, 1e-4 * np.eye(3), np.diag([0.09, 0.01] * 2), [2, 6, 0.3], 0.05, params


def spiral():
    """dynamax: the spiralling object."""

    def f(z, u, p):
        return z + 0.4 * np.array([np.sin(z[1]), np.cos(z[0])])

    return f, lambda z, u, p: z, 0.001 * np.eye(2), 0.05 * np.eye(2), [1.5, 0], 1, {}


def pendulum():
    """dynamax: the pendulum, in Euler steps."""
    dt, g = 0.0125, 9.8

    def f(x, u, p):
        return np.array([x[0] + x[1] * dt, x[1] - g * np.sin(x[0]) * dt])

    Q = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return f, lambda x, u, p: np.array([np.sin(x[0])]), Q, 0.3**2, [np.pi / 2, 0], 0.1, {}


def perceptron():
    """dynamax: online learning, where the state is the weights of a network and u is its input."""

    def network(w, u, p):
        first, bias, second, offset = np.split(w, [8, 12, 16])
        hidden = 1 / (1 + np.exp(-(first.reshape(4, 2) @ u + bias)))
        return second @ hidden + offset

    return lambda w, u, p: w, network, 1e-4 * np.eye(17), 0.1, np.sin(np.arange(17)), 0.5, {}


class Example:
    def __init__(self, make):
        f, h, Q, R, x0, spread, params = make()
        self.model = rv.Model(transition=f, measure=h, Q=Q, R=R, params=params)
        self.x0, self.P0 = np.array(x0, float), spread * np.eye(len(x0))
        steps = np.arange(40)
        self.u = (
            np.column_stack([np.full(40, 1.1), 0.1 * np.sin(steps) * (steps % 3)])
            if self.model.inputs
            else None
        )
        self.y = self.model.simulate(40, x0, self.u, seed=0)[1]
        self._functions, self._p = (f, h), SimpleNamespace(**params)

    def samples(self):
        """Each measurement, with the two functions of x alone."""
        for t, y in enumerate(self.y):
            u = None if self.u is None else self.u[t]
            yield y, *(lambda x, *_, g=g, u=u: np.atleast_1d(g(x, u, self._p)) for g in self._functions)

    def configure(self, peer):
        peer.x, peer.P, peer.Q, peer.R = self.x0.copy(), self.P0.copy(), self.model.Q, self.model.R
        return peer


def jacobian(function, x, h=1e-3):
    """Central differences of fourth order."""
    differences = [
        8 * (function(x + e) - function(x - e)) - function(x + 2 * e) + function(x - 2 * e)
        for e in h * np.eye(len(x))
    ]
    return np.transpose(differences) / (12 * h)


@pytest.fixture(
    params=[constant_velocity, slant_range, bearing_only, steered_robot, spiral, pendulum, perceptron]
)
def example(request):
    with np.errstate(divide="ignore", invalid="ignore"):  # the robot's untaken branch, on plain numbers
        yield Example(request.param)


def test_the_ekf_matches_filterpy(example):
    found = rv.ExtendedKalmanFilter(example.model, example.x0, example.P0).filter(example.y, example.u)
    peer = example.configure(kalman.ExtendedKalmanFilter(example.model.states, example.model.channels))
    for t, (y, f, h) in enumerate(example.samples()):
        peer.F, predicted = jacobian(f, peer.x), f(peer.x)
        peer.predict()
        peer.x = predicted
        peer.update(y, lambda x, h=h: jacobian(h, x), h)
        np.testing.assert_allclose(found.mean[t], peer.x, rtol=1e-7, atol=1e-7)
        np.testing.assert_allclose(found.cov[t], peer.P, atol=1e-7 * peer.P.max())


def test_the_ukf_matches_filterpy(example):
    n, points = example.model.states, {"alpha": 0.1, "beta": 2.0, "kappa": -1}
    found = rv.UnscentedKalmanFilter(example.model, example.x0, example.P0, **points).filter(
        example.y, example.u
    )
    sigma = kalman.MerweScaledSigmaPoints(n, **points)
    peer = example.configure(kalman.UnscentedKalmanFilter(n, example.model.channels, 1, None, None, sigma))
    for t, (y, f, h) in enumerate(example.samples()):
        peer.predict(fx=f)
        peer.sigmas_f = sigma.sigma_points(peer.x, peer.P)  # drawn afresh after Q is added
        peer.update(y, hx=h)
        np.testing.assert_allclose(found.mean[t], peer.x, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(found.cov[t], peer.P, atol=1e-8 * peer.P.max())


def test_a_model_pasted_with_math_gives_the_same_recorded_and_as_a_callback():
    f, _, Q, R, x0, *_ = bearing_only()
    arguments = {"transition": f, "measure": lambda x, u, p: math.atan2(20, x[0]), "Q": Q, "R": R}
    recorded = rv.Model(**arguments)
    y = recorded.simulate(20, x0, seed=0)[1]
    found, expected = (
        rv.ExtendedKalmanFilter(model, x0, np.eye(2)).filter(y).mean
        for model in (rv.Model(**arguments, callback=True), recorded)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)
