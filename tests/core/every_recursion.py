"""Runs every C++ recursion on seeded data and saves the results: `python every_recursion.py FILE.npz`."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import recurva as rv

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from core.problems import NONLINEAR, linear


def ring(model):
    """A nonlinear model of the same sizes and noises, with few operations to record."""
    n, m = model.states, model.channels
    return rv.Model(
        transition=lambda x, u, p: [0.7 * x[i] + 0.2 * np.sin(x[i - 1]) + u[0] for i in range(n)],
        measure=lambda x, u, p: [x[j % n] + 0.5 * x[-1] for j in range(m)],
        Q=model.Q,
        R=model.R,
    )


def state_estimators():
    for n in range(1, 41):
        few, many = (linear(n, n, m, p=1, steps=5, gaps=0.2) for m in (1 + n % 4, 41 - n))
        curved = replace(few, model=ring(few.model))
        cases = [(problem, kind) for problem in (few, many) for kind in ("kf", "kf-root", "lms")]
        for problem, kind in cases + [(curved, kind) for kind in (*NONLINEAR, "lms-recorded")]:
            kf, name = problem.build(kind), f"states/{kind} {n}x{problem.model.channels}"
            y, u, ys = problem.y, problem.u, [problem.y * k / 9 for k in range(9)]
            yield f"{name} step", kf.step(y[0], u[0])
            yield f"{name} many", kf.filter_many(ys, u, threads=1).mean
            if not kind.startswith("lms"):
                smoothed = kf.smooth(y, u)
                for part in ("mean", "cov", "loglik"):
                    yield f"{name} {part}", getattr(smoothed, part)
                yield f"{name} smooth many", kf.smooth_many(ys, u, threads=1).mean


def elementary_functions():
    def measure(x, u, p):
        a, b = x
        unary = (np.sin, np.cos, np.tan, np.exp, np.log, np.sqrt, np.tanh, np.arctan, np.arcsin, np.log1p)
        return [*(f(a) for f in unary), np.arctan2(a, b), np.hypot(a, b), a**b, np.where(a > b, a, abs(b))]

    model = rv.Model(
        rates=lambda x, u, p: 0.5 - x, measure=measure, Q=1e-4 * np.eye(2), R=0.01 * np.eye(14), dt=0.1
    )
    ys = [model.simulate(20, [0.4, 0.6], seed=seed).measurements for seed in range(9)]
    for estimator in (rv.ExtendedKalmanFilter, rv.UnscentedKalmanFilter):
        kf = estimator(model, [0.4, 0.6], 1e-3 * np.eye(2))
        yield f"functions/{estimator.__name__}", kf.smooth(ys[0]).mean
        yield f"functions/{estimator.__name__} many", kf.smooth_many(ys).mean


def adaptive_filters():
    random = np.random.default_rng(0)
    for n in range(1, 41):
        regressors, target = random.normal(size=(9, 2 * n + 20, n)), random.normal(size=(9, 2 * n + 20))
        for name, options in {
            "exact": {},
            "prior": {"P0": np.eye(n)},
            "variable": {"min_forgetting": 0.9},
        }.items():
            rls = rv.RLS(n, forgetting=0.99, **options)
            yield f"adaptive/rls {name} {n}", rls.filter(regressors[0], target[0]).weights[2 * n :]
            yield f"adaptive/rls {name} {n} many", rls.filter_many(regressors, target).weights[:, -1]
    y = np.convolve(random.normal(size=500), 0.9 ** np.arange(40) * np.cos(0.5 * np.arange(40)), "valid")
    dual = rv.DualEstimator(rv.ARMA([1.5, -0.8], [0.3], variance=1), R=0.1, forgetting=0.995)
    yield "adaptive/dual", dual.filter(y).signal


def applications():
    time, random = np.arange(1500)[:, None] / 250, np.random.default_rng(0)
    signal = np.sin(2 * np.pi * 10 * time) * (1 + np.sin(time)) + random.normal(size=(1500, 11))
    yield "eeg/power", rv.eeg.track(signal, 250, smoothing=0.2).power

    walk = rv.gait.simulate(6)
    leg = rv.gait.estimate(walk.acc, walk.gyr, walk.rate, walk.calibration)
    yield "gait/angles", np.stack([leg.hip, leg.knee])
    yield "gait/foot", leg.orientation["foot"]

    motor = rv.motor.Motor(resistance=0.5, inductance=1e-3, flux=0.05, pole_pairs=4, inertia=1e-4)
    drive = rv.motor.simulate(motor, 10_000, np.linspace(0, 150, 1500), max_current=10, noise=0.02)
    for method in ("ekf", "ukf", "sslms"):
        yield f"motor/{method}", rv.motor.observe(drive.voltage, drive.current, 10_000, motor, method).speed


if __name__ == "__main__":
    parts = (state_estimators, elementary_functions, adaptive_filters, applications)
    results = {name: np.ravel(values) for part in parts for name, values in part()}
    sizes = [len(values) for values in results.values()]
    values = np.concatenate(list(results.values()))
    np.savez(
        sys.argv[1], level=rv.instruction_set(), names=list(results), ends=np.cumsum(sizes), values=values
    )
