"""The filter of a motor-driven arm with an angle sensor: it estimates the arm's rate and an unknown load.

recurva export design.py:ekf --out arm.hpp
"""

import numpy as np

import recurva as rv


def arm(x, u, p):
    angle, rate, load = x  # rad from hanging, rad/s, N m
    (torque,) = u
    return [rate, (torque - load - p.friction * rate - p.weight * np.sin(angle)) / p.inertia, 0]


model = rv.Model(
    rates=arm,
    measure=lambda x, u, p: [x[0]],
    Q=np.diag([0, 1e-6, 1e-5]),
    R=0.002**2,
    dt=0.002,
    params={"inertia": 0.02, "friction": 0.05, "weight": 0.5},  # kg m^2, N m s, N m
    state_names=["angle", "rate", "load"],
    measurement_names=["encoder"],
)
ekf = rv.ExtendedKalmanFilter(model, x0=[0, 0, 0], P0=np.diag([0.01, 0.01, 0.1]))
