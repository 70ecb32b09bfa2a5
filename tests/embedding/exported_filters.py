"""The filters that the tests export. As a script, it writes them with self-checks to the folder named."""

import sys
from pathlib import Path

import numpy as np
import scipy.special

import recurva as rv


def turntable():
    """Linear, with inputs, angles, a singular Q and a full R."""
    push = np.array([[0.005], [0.1], [0]])
    return rv.LinearModel(
        F=[[1, 0.1, 0], [0, 0.99, 0], [0, 0, 0.9]],
        H=[[1, 0, 0], [0, 1, 1]],
        Q=push @ push.T + np.diag([0, 0, 0.01]),
        R=[[0.01, 0.002], [0.002, 0.04]],
        B=push @ [[1, -2]],
        D=[[0, 0], [0.5, 0]],
        state_angles=[0],
        measurement_angles=[0],
        state_names=["θ", "turn rate", "default"],
        measurement_names=["encoder", "2nd gyro"],
    )


def pendulum():
    return rv.Model(
        rates=lambda x, u, p: [x[1], -p.g / p.length * np.sin(x[0]) - p.drag * x[1]],
        measure=lambda x, u, p: [np.sin(x[0]), x[1]],
        Q=np.diag([1e-6, 1e-3]),
        R=np.diag([1e-3, 1e-2]),
        dt=0.02,
        substeps=2,
        params={"length": 1.2, "g": 9.81, "drag": 0.1},
        state_angles=[0],
        state_names=["angle", "rate"],
    )


def every_operation():
    """Each operation on states, and each binary one with a plain number on either side too."""

    def measure(x, u, p):
        a, b = 0.9 * np.tanh(x)
        unary = [np.abs, np.sign, np.floor, np.cbrt, np.exp, np.expm1, np.log1p, np.sin, np.cos, np.tan]
        unary += [
            np.arcsin,
            np.arccos,
            np.arctan,
            np.sinh,
            np.cosh,
            np.arcsinh,
            np.arctanh,
            scipy.special.erf,
        ]
        binary = [np.subtract, np.divide, np.power, np.arctan2, np.hypot, np.minimum, np.maximum, np.less]
        pairs = [(2 + a, 2 + b), (2 + a, 2 + u[0]), (p.weights[1, 0], 2 + b), (p.offset, 1 + u[0])]
        return [
            a + 0.02 * sum((k + 1) / 10 * (f(a) + f(u[0])) for k, f in enumerate(unary)),
            b + 0.02 * sum((k + 1) / 10 * f(*pair) for k, f in enumerate(binary) for pair in pairs),
            np.sqrt(2 + a) * np.log(2 + b) / np.arccosh(3 - a) - (a - (b - a / (3 * (2 + b)))),
            np.where((a <= b) | (b == 0.5), -a, 1) * 0.01 + np.where(u[0] > 0.2, a, -(a + b)) + (a < 2),
            1.5,
        ]

    return rv.Model(
        transition=lambda x, u, p: p.weights @ x + [u[0], p.offset / 10],
        measure=measure,
        Q=1e-3 * np.eye(2),
        R=1e-2 * np.eye(5),
        params={"weights": [[0.6, 0.1], [0.3, 0.5]], "offset": 0.4},
    )


def uneven_steps():
    dt = np.random.default_rng(0).uniform(0.01, 0.03, 100)
    y = pendulum().replace(params={"length": 1.0}).simulate(100, [1, 0], dt=dt, seed=1)[1]
    y[70, 0] += 5  # for the gate
    return {"y": y, "dt": dt}


def drone():
    """A quaternion between other states, sensors of two widths, and every kind of noise."""
    q = rv.quaternion
    sensors = {
        "gravity": rv.Sensor(lambda x, u, p: q.rotate(q.conjugate(x[1:5]), [0, 0, 1]), R=1e-2 * np.eye(3)),
        "range finder": rv.Sensor(lambda x, u, p: p.scale * x[0], R=lambda x, u, p: 1e-2 + 1e-3 * x[0] ** 2),
        "dial": rv.Sensor(lambda x, u, p: [x[5], x[2]], R=[[0.02, 0.01], [0.01, 0.02]], angles=[0]),
    }
    return rv.Model(
        rates=lambda x, u, p: [np.sin(u[0]) - x[0], *q.multiply(x[1:5], [0, *u]) / 2, 3],
        Qc=lambda x, u, p: 1e-3 * np.diag([1 + x[0] ** 2, 1, 1, 1, 1]),
        sensors=sensors,
        input_noise=1e-2 * np.eye(3),
        dt=0.1,
        substeps=2,
        params={"scale": 1.0},
        state_quaternions=[1],
        state_angles=[5],
    )


def flying(kind, **options):
    start = [1, 1, 0, 0, 0, 0], 0.01 * np.eye(5)
    return kind(drone(), *start, estimate={"scale": rv.Prior(0.1)}, **options), True


def continuous():
    model = rv.LinearModel.continuous([[0, 1], [-4, -0.3]], [1, 0], np.diag([0, 0.1]), 0.01, B=[0, 1], dt=0.1)
    t, u = np.cumsum(np.random.default_rng(0).choice([0.1, 0.1, 0.03, 7], 100)), np.ones(100)
    y = model.simulate(100, [1, 0], u, t=t, seed=0).measurements
    return rv.KalmanFilter(model, [1, 0], np.eye(2)), {"y": y, "u": u, "t": t}


def leg(*segments, **options):
    sensors = rv.gait.simulate(1, seed=3).calibration.sensors
    return rv.gait.Tracker(
        100, rv.gait.Calibration({name: sensors[name] for name in segments or sensors}), **options
    )


def observer(method, inductance=1.2e-3, **options):
    motor = rv.motor.Motor(resistance=0.4, inductance=inductance, flux=0.012, pole_pairs=4, inertia=2e-5)
    return rv.motor.Observer(10_000, motor, method, **options)


# name: what makes the filter, and its `check`.
CASES = {
    "linear": lambda: (rv.KalmanFilter(turntable(), [3, 2, 0], np.eye(3), gate=2), True),
    "linear_root": lambda: (
        rv.KalmanFilter(turntable(), [3, 2, 0], np.diag([1, 1, 0]), square_root=True, update_first=True),
        True,
    ),
    "linear_ukf": lambda: (rv.UnscentedKalmanFilter(turntable(), [3, 2, 0], 0.1 * np.eye(3)), True),
    "linear_lms": lambda: (
        rv.StateSpaceLMS(turntable(), [3, 2, 0], 0.3, G=np.tri(3), normalized=True, gamma=0.1),
        True,
    ),
    "joint_ekf": lambda: (
        rv.ExtendedKalmanFilter(
            pendulum(),
            [1, 0],
            0.1 * np.eye(2),
            estimate={"drag": rv.Prior(0.05, drift=0.01), "length": rv.Prior(0.3, positive=True)},
            gate=5,
        ),
        uneven_steps(),
    ),
    "pendulum_lms": lambda: (rv.StateSpaceLMS(pendulum(), [1, 0], 0.2, rho=1e-5), True),
    "operations_ekf": lambda: (rv.ExtendedKalmanFilter(every_operation(), [0.2, 0.3], 0.1 * np.eye(2)), True),
    "operations_joint_ukf": lambda: (
        rv.UnscentedKalmanFilter(
            every_operation(),
            [0.2, 0.3],
            0.01 * np.eye(2),
            alpha=0.8,
            kappa=1,
            square_root=True,
            estimate={"weights": rv.Prior(0.03, bounds=(0, 1))},
        ),
        True,
    ),
    "drone_ekf": lambda: flying(rv.ExtendedKalmanFilter, iterations=2),
    "drone_ukf": lambda: flying(rv.UnscentedKalmanFilter, square_root=True),
    "continuous": continuous,
    "imm": lambda: (
        rv.IMM(
            [
                rv.KalmanFilter(turntable().replace(R=noise * np.eye(2)), [3, 2, 0], np.eye(3))
                for noise in (0.02, 0.5)
            ],
            [[0.95, 0.05], [0.2, 0.8]],
        ),
        True,
    ),
    "motor_ekf": lambda: (observer("ekf", (1e-3, 1.5e-3)), True),
    "motor_ukf": lambda: (observer("ukf", estimate_resistance=False), True),
    "motor_sslms": lambda: (observer("sslms"), True),
    "gait_chain": lambda: (leg(settings={"chain.acc_noise": 0.05, "phase.push_off": 0.5}), True),
    "gait_markov": lambda: (leg("thigh", "shank", method="markov", jump_rule="norm"), True),
}


def write(name, folder):
    filter, check = CASES[name]()
    return rv.export(filter, Path(folder, f"{name}.hpp"), check=check)


if __name__ == "__main__":
    for name in CASES:
        write(name, sys.argv[1])
