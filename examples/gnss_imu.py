"""Inertial navigation on a simulated drive: an IMU at 100 Hz, and GNSS at 1 Hz that drops out for 15 s."""

import numpy as np

import recurva as rv
from recurva.quaternion import conjugate, multiply, rotate, to_rotvec

GRAVITY = np.array([0, 0, -9.81])


def strapdown(x, u, p):
    velocity, attitude, acc_bias, gyr_bias = x[3:6], x[6:10], x[10:13], x[13:]
    acceleration = rotate(attitude, u[:3] - acc_bias) + GRAVITY
    turning = multiply(attitude, [0, *(u[3:] - gyr_bias)]) / 2
    return [*velocity, *acceleration, *turning, *np.zeros(6)]


names = [f"{part} {axis}" for part in ("position", "velocity") for axis in "xyz"] + ["qw", "qx", "qy", "qz"]
names += [f"{part} bias {axis}" for part in ("acc", "gyr") for axis in "xyz"]
car = rv.Model(
    rates=strapdown,
    sensors={"gnss": rv.Sensor(lambda x, u, p: x[:3], R=np.diag([1.0, 1.0, 2.0]) ** 2)},
    input_noise=np.diag(np.repeat([0.05, 0.002], 3) ** 2),  # of each IMU reading
    Qc=np.diag(np.repeat([0, 0, 0, 1e-7, 1e-10], 3)),  # the biases wander
    dt=0.01,
    state_quaternions=[6],
    state_names=names,
)
ekf = rv.ExtendedKalmanFilter(
    car, x0=[0, 0, 0, 10, 0, 0, 1, *np.zeros(9)], P0=np.diag(np.repeat([2, 0.5, 0.1, 0.1, 0.003], 3) ** 2)
)

# A slalom at 10 m/s, read by an IMU with biases and noise.
t = np.arange(12_000) / 100
turn_rate, biases = 0.3 * np.sin(t / 4), [0.05, -0.08, 0.1, 0.002, -0.001, 0.003]
ideal = np.column_stack([0 * t, 10 * turn_rate, 9.81 + 0 * t, 0 * t, 0 * t, turn_rate])
truth = car.simulate(len(t), ekf.x0, np.roll(ideal, 1, axis=0), t=t, noise=False).states
truth[:, 10:] = biases
random = np.random.default_rng(0)
imu = ideal + biases + random.normal(0, np.repeat([0.05, 0.002], 3), ideal.shape)
fixes = [k for k in range(0, len(t), 100) if not 70 < t[k] < 85]
gnss = truth[fixes, :3] + random.normal(0, [1, 1, 2], (len(fixes), 3))

found = ekf.filter({"gnss": (t[fixes], gnss)}, u=(t, imu))
position_error = np.linalg.norm(found.mean[:, :2] - truth[:, :2], axis=1)
attitude_error = np.degrees(
    np.linalg.norm(to_rotvec(multiply(conjugate(found.mean[-1, 6:10]), truth[-1, 6:10])))
)
print(
    f"position: {np.median(position_error):.1f} m at the median, {position_error[t < 85][-1]:.1f} m after "
    "the outage"
)
print(f"attitude: {attitude_error:.1f} degrees at the end")
found.plot(states=["velocity y", "acc bias z", "gyr bias x", "gyr bias z"], truth=truth).savefig(
    "gnss_imu.png"
)
print("wrote gnss_imu.png")
