"""Filters that between them use all that the generated step offers, with simulated data for each."""

import dataclasses

import numpy as np

import recurva as rv
from recurva import quaternion

EKF, UKF = rv.ExtendedKalmanFilter, rv.UnscentedKalmanFilter
T = 40


def readings(model, x0, seed=0, samples=T, **drive):
    """With absent rows, and absent single channels."""
    y = model.simulate(samples, x0, seed=seed, **drive).measurements.copy()
    y[np.random.default_rng(seed).random(y.shape) < 0.15] = np.nan
    y[7::11] = np.nan
    return {"y": y, **drive}


def inputs(count, samples=T):
    return 0.5 * np.sin(np.outer(np.arange(samples), 0.1 + 0.13 * np.arange(count)))


def uneven(dt):
    """Short steps, a step of no length, and gaps."""
    return dt * np.resize([1, 0.5, 1, 0, 0.9, 3.4, 1, 1, 7], T)


def sparse(rng, rows, columns, share):
    return rng.choice([1, -1, 0.3, -0.6, 0.45], (rows, columns)) * (rng.random((rows, columns)) < share)


def random_filter(seed):
    """A KF, an EKF or a UKF of 1 to 11 states, whose zeros, ones, correlations and options are drawn."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 12), rng.integers(1, 9), rng.integers(3)
    F = np.diag(rng.choice([1, 0.9, 0], n, p=[0.5, 0.4, 0.1])) + 0.1 * sparse(rng, n, n, 1.2 / n)
    H, B, D = sparse(rng, m, n, 1.5 / n), sparse(rng, n, p, 0.4), sparse(rng, m, p, 0.2)
    Q, R, P0 = (np.eye(k) + (a := sparse(rng, k, k, 0.4 / k)) @ a.T for k in (n, m, n))
    options = {"gate": 2.5 if rng.random() < 0.4 else None, "update_first": rng.random() < 0.3}
    x0, drive = rng.normal(size=n), {"u": inputs(p)} if p else {}
    if seed % 3 == 0:
        model = rv.LinearModel(F, H, 0.01 * Q, 0.1 * R, *((B, D) if p else ()))
        return rv.KalmanFilter(model, x0, 0.1 * P0, **options), readings(model, x0, seed, **drive)
    bent, seen = sparse(rng, n, n, 1 / n), sparse(rng, m, n, 0.7 / n)

    def moved(x, u, params):
        return F @ x + params.bend * bent @ np.sin(x) + B @ u

    dynamics = (
        {"transition": moved}
        if rng.random() < 0.6
        else {"rates": lambda x, u, p: moved(x, u, p) - x, "dt": 0.5}
    )
    model = rv.Model(
        **dynamics,
        measure=lambda x, u, params: H @ x + 0.2 * seen @ np.tanh(x) + D @ u,
        Q=0.01 * Q,
        R=0.1 * R,
        params={"bend": 0.1},
        inputs=int(p),
    )
    return (EKF if seed % 3 == 1 else UKF)(model, x0, 0.1 * P0, **options), readings(model, x0, seed, **drive)


def tracker(**options):
    model = rv.LinearModel.constant_velocity(2, Qc=[0.5, 0.2], R=0.1, dt=0.1)
    return rv.KalmanFilter(model, [0, 0, 1, -1], np.eye(4), **options), readings(
        model, [0, 0, 1, -1], dt=uneven(0.1)
    )


def oscillator():
    A = [[0, 1], [-9, -0.4]]
    model = rv.LinearModel.continuous(A, [[1, 0]], np.diag([0, 0.3]), 0.01, B=[[0], [2]], dt=0.05)
    steps = uneven(0.05)
    steps[20] = 9
    return rv.KalmanFilter(model, [1, 0], np.eye(2), update_first=True), readings(
        model, [1, 0], u=inputs(1), dt=steps
    )


def pendulum(kind=EKF, *, noise="Q", **options):
    model = rv.Model(
        rates=lambda x, u, p: [x[1], -9.81 / p.length * np.sin(x[0]) - p.drag[0] * x[1] + p.drag[1]],
        measure=lambda x, u, p: [np.sin(x[0])],
        R=0.01,
        dt=0.05,
        substeps=2,
        params={"length": 1.2, "drag": [0.1, 0.0]},
        state_names=["angle", "rate"],
        **{noise: np.diag([1e-6, 1e-3])},
    )
    return kind(model, [1, 0], 0.1 * np.eye(2), **options), readings(model, [1, 0], dt=uneven(0.05))


def robot(kind=EKF, **options):
    """Its heading and the bearing that it sees both pass through a half turn."""

    def beacon(x, u, p):
        return [np.hypot(x[0] - 3, x[1] - 1), np.arctan2(1 - x[1], 3 - x[0]) - x[2]]

    model = rv.Model(
        rates=lambda x, u, p: [(1 + u[0]) * np.cos(x[2]), (1 + u[0]) * np.sin(x[2]), 1 + u[1]],
        sensors={
            "fix": rv.Sensor(lambda x, u, p: x[:2], R=[[0.04, 0.01], [0.01, 0.04]], names=["east", "north"]),
            "beacon": rv.Sensor(
                beacon, R=lambda x, u, p: np.diag([0.01 + 0.002 * x[0] ** 2, 0.01]), angles=[1]
            ),
            "compass": rv.Sensor(lambda x, u, p: x[2], R=0.02, angles=[0]),
        },
        Qc=lambda x, u, p: np.diag([1e-3, 1e-3, 1e-3 * (1 + u[0] ** 2)]),
        input_noise=np.diag([0.01, 0.004]),
        dt=0.1,
        state_angles=[2],
    )
    return kind(model, [0, 0, 2], 0.05 * np.eye(3), **options), readings(model, [0, 0, 2], u=inputs(2))


def attitude(kind=EKF):
    """A bias, a quaternion, and two more biases."""

    def turned(x, u, p):
        rate = u - np.array([x[0], x[5], x[6]])
        return [x[0], *quaternion.multiply(x[1:5], quaternion.from_rotvec(0.2 * rate)), x[5], x[6]]

    model = rv.Model(
        transition=turned,
        measure=lambda x, u, p: quaternion.rotate(quaternion.conjugate(x[1:5]), [0, 0.6, 0.8]),
        Q=1e-5 * np.eye(6),
        R=0.01 * np.eye(3),
        input_noise=1e-3 * np.eye(3),
        inputs=3,
        state_quaternions=[1],
    )
    x0 = [0, 0.5, 0.5, -0.5, 0.5, 0, 0]
    return kind(model, x0, 0.02 * np.eye(6)), readings(model, x0, u=inputs(3))


def exact_reading():
    model = rv.LinearModel([[1, 0.1], [0, 1]], [[1, 0.3], [2, 0.6]], np.diag([0, 0.01]), np.zeros((2, 2)))
    return rv.KalmanFilter(model, [0, 1], 1e4 * np.eye(2)), readings(model, [0, 1])


def undefined_channel():
    """The second channel has no value where the state is negative, and is absent there."""
    model = rv.Model(
        transition=lambda x, u, p: x + 0.25,
        measure=lambda x, u, p: [x[0], np.log(x[0])],
        Q=1e-4,
        R=0.01 * np.eye(2),
    )
    truth = -5.1 + 0.25 * np.arange(1, T + 1)
    y = np.column_stack([truth + 0.05, np.log(np.where(truth > 1, truth, np.nan))])
    return EKF(model, [-5.1], 0.01), {"y": y}


FEATURES = {
    "tracker": lambda: tracker(gate=2),
    "oscillator": oscillator,
    "joint": lambda: pendulum(
        estimate={"length": rv.Prior(0.3, positive=True), "drag": rv.Prior(0.05, drift=0.01)}
    ),
    "density": lambda: pendulum(noise="Qc", update_first=True),
    "density_ukf": lambda: pendulum(UKF, noise="Qc", alpha=0.05),
    "julier": lambda: pendulum(UKF, beta=0, kappa=-0.5),
    "robot": lambda: robot(gate=3),
    "robot_ukf": lambda: robot(UKF),
    "attitude": attitude,
    "attitude_ukf": lambda: attitude(UKF),
    "exact_reading": exact_reading,
    "undefined_channel": undefined_channel,
}


def assert_agree(found, expected, tolerance=1e-9):
    """Every array and number of two estimates; with a tolerance of zero, digit for digit."""
    for name in (field.name for field in dataclasses.fields(rv.Estimate) if not field.name.startswith("_")):
        a, b = getattr(found, name), getattr(expected, name)
        for got, wanted in zip(a.values(), b.values(), strict=True) if isinstance(b, dict) else [(a, b)]:
            if isinstance(wanted, np.ndarray | float):
                np.testing.assert_allclose(got, wanted, rtol=tolerance, atol=tolerance, err_msg=name)
            else:
                assert got == wanted, name
