"""One object of each saved class, part of the way through simulated data, and calls that take it further.

These run only when the snapshots are refreshed. A call is a method's name followed by its arguments.
"""

import numpy as np

import recurva as rv


def swing(x, u, p):
    return [x[1], -9.81 / p.length * np.sin(x[0]) + u[0]]


def sight(x, u, p):
    return [np.sin(x[0])]


def _part_way(estimator, *signals, left=3):
    samples = list(zip(*signals, strict=True))
    for sample in samples[:-left]:
        estimator.step(*sample)
    return estimator, [("step", *sample) for sample in samples[-left:]]


def _fusion():
    """Sensors, a quaternion, every kind of noise, and a history that the late reading below falls into."""
    q = rv.quaternion
    sensors = {
        "up": rv.Sensor(lambda x, u, p: q.rotate(x, [0, 0, 1])[:2], R=0.01 * np.eye(2), names=["x", "y"]),
        "yaw": rv.Sensor(lambda x, u, p: q.to_rotvec(x)[2], R=lambda x, u, p: 0.1 + u[2] ** 2, angles=[0]),
    }
    model = rv.Model(
        rates=lambda x, u, p: q.multiply(x, [0, *u]) / 2,
        Qc=1e-3 * np.eye(3),
        input_noise=0.01 * np.eye(3),
        sensors=sensors,
        dt=0.1,
        state_quaternions=[0],
    )
    kf = rv.ExtendedKalmanFilter(model, [1, 0, 0, 0], 0.1 * np.eye(3), history=1, iterations=2)
    kf.update(None, [0.1, 0.2, 0.3], t=0.0)
    kf.update([0.1, -0.1], sensor="up", t=0.5)
    return kf, [("update", [0.2], {"sensor": "yaw", "t": 0.25})]


def _core():
    random = np.random.default_rng(0)
    y, u = (
        0.3 * np.cos(np.arange(20) / 6)[:, None] + random.normal(0, 0.05, (20, 1)),
        random.normal(size=(20, 1)),
    )
    noise, start = {"Q": np.diag([1e-4, 1e-2]), "R": [[0.01]]}, ([0.3, 0.0], np.diag([0.1, 0.2]))
    linear = rv.LinearModel(
        F=[[1, 0.05], [0, 1]], H=[[1, 0]], B=[[0], [0.05]], state_names=["x", "v"], **noise
    )
    equations = {"rates": swing, "measure": sight, "dt": 0.05, "params": {"length": 1.0}, **noise}
    recorded = rv.Model(**equations, state_angles=[0])
    prior = rv.Prior(0.3, drift=0.01, positive=True)
    extended = rv.ExtendedKalmanFilter(recorded, *start, estimate={"length": prior})

    # The arguments are steps, x0 and u; the noise is left out, since numpy may change its random numbers.
    simulation = [("simulate", 3, start[0], u[:3], {"noise": False})]
    yield "linear_model", (linear, simulation)
    yield "recorded_model", (recorded, simulation)
    yield "callback_model", (rv.Model(**equations, inputs=1, callback=True), simulation)
    yield "prior", (prior, [])
    yield "estimate", (extended.filter(y[:3], u[:3]), [])
    yield "consistency", (rv.consistency(extended.filter(y, u)), [])
    yield "kalman", _part_way(rv.KalmanFilter(linear, *start, gate=5), y, u)
    yield "square_root_kalman", _part_way(rv.KalmanFilter(linear, *start, square_root=True), y, u)
    yield "extended_kalman", _part_way(extended, y, u)
    yield "unscented_kalman", _part_way(rv.UnscentedKalmanFilter(recorded, *start, alpha=0.8), y, u)
    yield "state_space_lms", _part_way(rv.StateSpaceLMS(recorded, start[0], mu=0.2), y, u)

    coasting = rv.LinearModel.constant_velocity(1, Qc=0.3, R=0.01, dt=0.05)
    yield "continuous_model", (coasting, [("simulate", 3, start[0], {"noise": False, "t": [0, 0.3, 2]})])
    modes = [rv.KalmanFilter(coasting.replace(Qc=np.diag([0, density])), *start) for density in (0.01, 3)]
    yield "imm", _part_way(rv.IMM(modes, [[0.9, 0.1], [0.2, 0.8]]), y)
    yield "timed_estimate", (modes[0].filter(y[:3], t=[0, 0.3, 2], details=True), [])
    yield "compiled_kalman", _part_way(extended.replace().compile(), y, u)
    yield "fusion", _fusion()

    arma = rv.ARMA([1.2, -0.5], [0.3], variance=0.01, mean=0.1)
    yield "arma", (arma, [("state_space",)])
    yield "rls", _part_way(rv.RLS(2, 0.99, min_forgetting=0.9), np.hstack([u, y]), (2 * u - y**2)[:, 0])
    yield "rls_estimate", (rv.RLS(1).filter_many([u[:3], y[:3]], [y[:3], np.inf * u[:3]]), [])
    yield "dual_estimate", (rv.DualEstimator(arma).filter(y[:3]), [])
    yield "dual_estimator", _part_way(rv.DualEstimator(arma, R=0.002, forgetting=0.99), y[:, 0])


def _applications():
    signal = 1e6 * rv.eeg.simulate(1).signal[:1000, :2]
    yield "eeg_tracker", _part_way(rv.eeg.Tracker(250, smoothing=0.25), signal)

    walk = rv.gait.simulate(duration=5)
    acc, gyr = (np.stack(list(readings.values()), axis=1) for readings in (walk.acc, walk.gyr))
    yield "gait_calibration", (walk.calibration, [])
    for method in ("chain", "markov"):
        yield (
            f"gait_{method}",
            _part_way(rv.gait.Tracker(walk.rate, walk.calibration, method=method), acc, gyr),
        )

    both = rv.gait.BilateralCalibration(walk.calibration, walk.calibration)
    yield "gait_bilateral_calibration", (both, [])
    legs = (np.concatenate([readings, readings[:, 1:]], axis=1) for readings in (acc, gyr))
    yield "gait_bilateral", _part_way(rv.gait.BilateralTracker(walk.rate, both), *legs)

    motor = rv.motor.Motor(resistance=1.9, inductance=(0.003, 0.0045), flux=0.1, pole_pairs=4, inertia=0.0018)
    drive = rv.motor.simulate(motor, 10_000, np.full(2000, 400), max_current=10, noise=0.05, angle=2)
    yield "motor", (motor, [])
    steps = rv.motor.simulate(motor, 5000, np.repeat([400, -400], 1000), 1, max_current=10, noise=0.05)
    yield "motor_identified", (rv.motor.identify(*steps[:2], 5000, steps.angle, pole_pairs=4), [])
    yield "motor_observer", _part_way(rv.motor.Observer(10_000, motor), drive.voltage, drive.current)
    yield "motor_observation", (rv.motor.observe(drive.voltage[:4], drive.current[:4], 10_000, motor), [])

    events = {"onset": [4.0, 40.0, 76.0], "duration": [10.0, 4.0, 16.0]}
    response = np.convolve(
        np.isin(np.arange(60), [*range(2, 7), 20, 21, *range(38, 46)]), [0, 0.3, 0.8, 0.6, 0.2]
    )
    bold = response[:60] + np.random.default_rng(0).normal(0, 0.1, 60)
    yield "fmri_fit", (rv.fmri.fit(bold, events, 2.0), [("predict", {"onset": [2.0], "duration": [4.0]}, 10)])
    yield "fmri_deconvolution", (rv.fmri.deconvolve(bold, 2.0), [])


def specimens():
    """By name, each object and the calls to make on it. A dictionary at a call's end holds its keywords."""
    return dict([*_core(), *_applications()])
