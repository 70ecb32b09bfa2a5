"""Locates a simulated robot from its odometry and from landmarks that it sights now and then."""

import numpy as np
from matplotlib.figure import Figure

import recurva as rv

LANDMARKS = {"door": (6, 1), "pillar": (-1, 5), "shelf": (-4, -3)}  # m


def drive(x, u, p):
    speed, turn_rate = u
    return [speed * np.cos(x[2]), speed * np.sin(x[2]), turn_rate]


def sighting(east, north):
    def range_and_bearing(x, u, p):
        return [np.hypot(east - x[0], north - x[1]), np.arctan2(north - x[1], east - x[0]) - x[2]]

    return rv.Sensor(range_and_bearing, R=np.diag([0.2, 0.02]) ** 2, angles=[1])


robot = rv.Model(
    rates=drive,
    sensors={name: sighting(*place) for name, place in LANDMARKS.items()},
    Qc=1e-5 * np.eye(3),
    input_noise=np.diag([0.1, 0.1]) ** 2,  # the odometer's
    dt=0.1,
    state_angles=[2],
    state_names=["east", "north", "heading"],
)

t = np.arange(1200) / 10
odometry = np.column_stack([np.full(len(t), 0.4), 0.15 + 0.2 * np.sin(t / 7)])
truth, seen = robot.simulate(len(t), [0, 0, 0], np.roll(odometry, 1, axis=0), t=t, seed=0)
random, sightings = np.random.default_rng(0), {}
for name, channels in robot.sensor_channels.items():
    rows = np.flatnonzero(random.random(len(t)) < 0.02)
    sightings[name] = t[rows], seen[rows][:, channels]

ekf = rv.ExtendedKalmanFilter(robot, x0=[0, 0, 0], P0=1e-4 * np.eye(3))
paths = {
    "odometry alone": ekf.filter({}, u=(t, odometry)),
    "filtered": ekf.filter(sightings, u=(t, odometry)),
    "smoothed": ekf.smooth(sightings, u=(t, odometry)),
}

figure, errors = Figure(figsize=(10, 5), layout="constrained"), {}
axes = figure.subplots(subplot_kw={"aspect": "equal", "xlabel": "East (m)", "ylabel": "North (m)"})
axes.plot(*truth[:, :2].T, color="0.8", linewidth=6, label="truth (simulated)")
for name, path in paths.items():
    errors[name] = np.sqrt(np.mean(np.sum((path.mean - truth)[:, :2] ** 2, axis=1)))
    print(f"{name:15} {errors[name]:.2f} m RMS")
    axes.plot(*path.mean[:, :2].T, linewidth=1.2, label=name)
axes.plot(*np.transpose(list(LANDMARKS.values())), "k^", label="landmarks")
axes.legend()
figure.savefig("robot_localisation.png")
print("wrote robot_localisation.png")
