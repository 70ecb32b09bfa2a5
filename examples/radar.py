"""Tracks a simulated aircraft from range and bearing, as it passes due west, where the bearing wraps."""

import numpy as np

import recurva as rv

DT = 1.0  # s


def fly(x, u, p):
    east, north, east_speed, north_speed = x
    return [east + DT * east_speed, north + DT * north_speed, east_speed, north_speed]


def radar(x, u, p):
    return [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])]


model = rv.Model(
    transition=fly,
    measure=radar,
    Q=0.5 * np.kron([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]], np.eye(2)),  # random acceleration
    R=np.diag([50, np.radians(1)]) ** 2,
    measurement_angles=[1],  # all that the jump from +pi to -pi needs
    state_names=["east (m)", "north (m)", "east speed (m/s)", "north speed (m/s)"],
)
truth, echoes = model.simulate(120, x0=[-5000, 3000, 10, -50], seed=1)

ukf = rv.UnscentedKalmanFilter(model, x0=[-4800, 3200, 0, 0], P0=np.diag([300, 300, 50, 50]) ** 2)
filtered, smoothed = ukf.filter(echoes), ukf.smooth(echoes)

fixes = echoes[:, :1] * np.column_stack([np.cos(echoes[:, 1]), np.sin(echoes[:, 1])])
errors = {}
for name, position in {"radar alone": fixes, "filtered": filtered.mean, "smoothed": smoothed.mean}.items():
    errors[name] = np.sqrt(np.mean(np.sum((position[:, :2] - truth[:, :2]) ** 2, axis=1)))
    print(f"{name:12} {errors[name]:4.0f} m RMS")
filtered.plot(DT * np.arange(1, 121), truth=truth).savefig("radar.png")
print("wrote radar.png")
