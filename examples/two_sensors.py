"""Fuses a simulated wheel-speed sensor at 50 Hz with position fixes at 1 Hz, and fits their noise."""

import numpy as np

import recurva as rv

DT, STEPS = 0.02, 6000  # s; two minutes

cart = rv.LinearModel(
    F=[[1, DT], [0, 1]],
    H=np.eye(2),
    Q=0.2 * np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]]),  # random acceleration
    R=np.diag([2.0, 0.3]) ** 2,
    state_names=["position (m)", "speed (m/s)"],
    measurement_names=["fix", "wheel"],
)
truth, y = cart.simulate(STEPS, x0=[0, 1], seed=1)
y[np.arange(STEPS) % 50 != 0, 0] = np.nan  # no fix in these rows; the wheel is still used

guess = rv.KalmanFilter(cart.replace(Q=1000 * cart.Q, R=np.eye(2)), x0=[0, 0], P0=100 * np.eye(2))
print(rv.consistency(guess.filter(y)), end="\n\n")

tuned = rv.tune(guess, y, fit={"Q": "scale", "R": "variances"})
estimate = tuned.filter(y)
report = rv.consistency(estimate)
print(report, end="\n\n")

fix_noise, wheel_noise = np.sqrt(tuned.model.R.diagonal())
error = np.sqrt(np.mean((estimate.mean[:, 0] - truth[:, 0]) ** 2))
print(f"fitted noise: {fix_noise:.2f} m and {wheel_noise:.2f} m/s; the truth is 2 m and 0.3 m/s")
print(f"fused position: {error:.2f} m RMS")
report.plot().savefig("two_sensors.png")
print("wrote two_sensors.png")
