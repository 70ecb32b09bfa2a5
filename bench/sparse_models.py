"""Models as people have them, full of zeros and repeats. Both numpy and CasADi run them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import recurva as rv


@dataclass(frozen=True)
class Sparse:
    """`dynamics` gives the rates if there is a `dt`, else the next state. Q, R and P0 are multiples of I."""

    title: str
    start: tuple
    dynamics: Callable
    measure: Callable
    dt: float | None = None
    linear: bool = False
    Q: float = 1e-5
    R: float = 1e-2
    P0: float = 1e-2

    @property
    def sizes(self):
        return len(self.start), len(self.measure(self.start))

    @property
    def name(self):
        return f"{self.title} {self.sizes}"

    def recurva(self, kind=rv.ExtendedKalmanFilter):
        n, m = self.sizes
        Q, R, P0 = self.Q * np.eye(n), self.R * np.eye(m), self.P0 * np.eye(n)
        if self.linear:
            F, H = (np.array(function(np.eye(n))) for function in (self.dynamics, self.measure))
            return rv.KalmanFilter(rv.LinearModel(F, H, Q, R), self.start, P0)
        dynamics = {"rates" if self.dt else "transition": lambda x, u, p: self.dynamics(x)}
        model = rv.Model(**dynamics, measure=lambda x, u, p: self.measure(x), Q=Q, R=R, dt=self.dt)
        return kind(model, self.start, P0)

    def readings(self, samples):
        """Simulated, along the path that has no process noise."""
        exact = self.recurva().model.simulate(samples, self.start, noise=False).measurements
        return exact + np.sqrt(self.R) * np.random.default_rng(1).normal(size=exact.shape)


def leading(count):
    return lambda x: [x[k] for k in range(count)]


def integrators(axes, order, dt=0.05):
    """The positions of all axes come first, then their velocities, and so on."""
    weights = (1, dt, dt**2 / 2)
    return lambda x: [
        sum(weights[k] * x[i + k * axes] for k in range(order - i // axes)) for i in range(axes * order)
    ]


def monthly(x):
    """A level, its slope, and twelve seasonal effects that add up to zero."""
    return [x[0] + x[1], x[1], -sum(x[k] for k in range(2, 13)), *(x[k] for k in range(2, 12))]


def stepper_motor(x):
    along, across = np.sin(x[3]), np.cos(x[3])
    voltages = 0.3 + 0.1 * x[2] * along, 0.4 - 0.1 * x[2] * across
    torque = 0.15 * (x[1] * across - x[0] * along) - 0.001 * x[2]
    return [*((volts - 1.9 * x[k]) / 0.003 for k, volts in enumerate(voltages)), torque / 1.8e-4, x[2]]


def steady_turn(x, dt=0.1):
    """East, north, speed, course and rate of turn."""
    radius, course = x[2] / x[4], x[3] + dt * x[4]
    chord = np.sin(course) - np.sin(x[3]), np.cos(x[3]) - np.cos(course)
    return [x[0] + radius * chord[0], x[1] + radius * chord[1], x[2], course, x[4]]


def range_and_bearing(x):
    return [np.sqrt(x[0] ** 2 + x[1] ** 2), np.arctan2(x[1], x[0])]


def quadrotor(x):
    """Position, Euler angles, velocity and body rates, with a controller that holds it near a hover."""
    (sr, sp, sy), (cr, cp, cy) = ([f(x[k]) for k in (3, 4, 5)] for f in (np.sin, np.cos))
    p, q, r, thrust = x[9], x[10], x[11], 9.81 - x[2] - x[8]
    turning = q * sr + r * cr
    up = cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr
    acceleration = [thrust * up[k] - 0.3 * x[6 + k] - 9.81 * (k == 2) for k in range(3)]
    spin = [-0.8 * q * r - 9 * x[3] - 0.1 * p, 0.8 * p * r - 9 * x[4] - 0.1 * q, -x[5] - 0.1 * r]
    return [x[6], x[7], x[8], p + turning * sp / cp, q * cr - r * sr, turning / cp, *acceleration, *spin]


def product(a, b):
    return [
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        *(
            a[0] * b[i] + a[i] * b[0] + a[j] * b[k] - a[k] * b[j]
            for i, j, k in ((1, 2, 3), (2, 3, 1), (3, 1, 2))
        ),
    ]


def strapdown(x, dt=0.01):
    """Position, velocity, the four entries of the attitude, and the biases of both sensors, on a circle."""
    q = [x[k] for k in range(6, 10)]
    rate, force = (
        [read[k] - x[first + k] for k in range(3)]
        for first, read in ((10, (0, 0, 0.4)), (13, (0, 0.8, 9.81)))
    )
    _, *world = product(product(q, [0, *force]), [q[0], -q[1], -q[2], -q[3]])
    turned = product(q, [1, *(dt / 2 * entry for entry in rate)])
    length = np.sqrt(sum(entry**2 for entry in turned))
    return [
        *(x[k] + dt * x[3 + k] for k in range(3)),
        *(x[3 + k] + dt * (world[k] - 9.81 * (k == 2)) for k in range(3)),
        *(entry / length for entry in turned),
        *(x[k] for k in range(10, 16)),
    ]


MODELS = [
    Sparse("constant velocity", (0, 0, 0, 1, 2, 0), integrators(3, 2), leading(3), linear=True),
    Sparse("box tracker", (0, 0, 4, 3, 1, 1, 0, 0), integrators(4, 2), leading(4), linear=True),
    Sparse("constant acceleration", (0,) * 9, integrators(3, 3), leading(3), linear=True),
    Sparse("seasonal", (5, 0, 1, -1) + (0,) * 9, monthly, lambda x: [x[0] + x[2]], linear=True),
    Sparse("pendulum", (1.2, 0), lambda x: [x[1], -9.81 * np.sin(x[0])], lambda x: [np.sin(x[0])], dt=0.01),
    Sparse("motor", (0, 0, 0, 0), stepper_motor, leading(2), dt=0.001, Q=1e-6, R=1e-4),
    Sparse("radar", (60, 0, 6, 0, 0.5), steady_turn, range_and_bearing, R=1e-4),
    Sparse("quadrotor", (0, 0, 1, 0.2, -0.1, 0.3) + (0,) * 6, quadrotor, leading(6), dt=0.01),
    Sparse("inertial", (0, 0, 0, 2, 0, 0, 1) + (0,) * 9, strapdown, leading(6), Q=1e-7),
]
