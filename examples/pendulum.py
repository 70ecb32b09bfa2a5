"""Finds the length of a simulated pendulum from a noisy reading of its sideways position."""

import numpy as np

import recurva as rv


def pendulum(x, u, p):
    angle, rate = x
    return [rate, -9.81 / p.length * np.sin(angle)]


model = rv.Model(
    rates=pendulum,
    measure=lambda x, u, p: [p.length * np.sin(x[0])],
    Q=np.diag([0, 1e-5]),
    R=0.05**2,
    dt=0.01,
    params={"length": 1.0},  # m, a first guess
    state_names=["angle (rad)", "rate (rad/s)"],
)
truth, y = model.simulate(600, x0=[1, 0], params={"length": 1.4}, seed=1)

ekf = rv.ExtendedKalmanFilter(
    model, x0=[0.8, 0], P0=np.diag([0.3, 0.3]) ** 2, estimate={"length": rv.Prior(sd=0.4, positive=True)}
)
estimate = ekf.filter(y)

length, sd = estimate.params["length"][-1], estimate.params_sd["length"][-1]
print(f"length {length:.3f} +- {sd:.3f} m; the truth is 1.4 m")
estimate.plot(model.dt * np.arange(1, 601), truth=truth).savefig("pendulum.png")
print("wrote pendulum.png")
