"""Holds one platform to the numbers of another, with numpy alone (and llvmlite, for `--compiled`).

same_numbers.py write FILE                  on the first: pickles estimators, their inputs and results
same_numbers.py check FILE [--compiled]     on the second: runs those pickles, and filters built anew
"""

import pickle
import platform
import sys
from pathlib import Path

import numpy as np

import recurva as rv
from recurva.cli._realtime import WORKLOADS

TOLERANCE = 1e-9  # of a result's largest entry, as between the instruction sets of one platform
STREAMED = {"eeg": 600, "gait": 200, "motor": 2000}  # samples before the pickle is made, and as many after
# In small groups, since compile() leaves a model with many channels to the plain engine.
FUNCTIONS = {
    "circular": lambda a, b: [np.sin(a), np.cos(b), np.tan(a), np.hypot(a, b)],
    "inverse": lambda a, b: [np.arcsin(a), np.arccos(b), np.arctan(a), np.arctan2(a, b)],
    "exponential": lambda a, b: [np.exp(a), np.expm1(b), np.tanh(a), a**b],
    "other": lambda a, b: [np.log(a), np.log1p(b), np.sqrt(a), np.maximum(a, b)],
}


def filters():
    """By name, Kalman filters whose sizes leave every remainder of a vector register."""
    for n, m in (1, 1), (4, 2), (7, 3), (18, 5):
        F, H = 0.9 * np.eye(n) + 0.1 * np.eye(n, k=1), np.eye(m, n) + 0.5 * np.eye(m, n, k=n - m)
        model = rv.LinearModel(F=F, H=H, Q=0.01 * np.eye(n), R=0.1 * np.eye(m))
        for root in False, True:
            name = f"{n} states" + ", square root" * root
            yield name, rv.KalmanFilter(model, np.zeros(n), np.eye(n), square_root=root)
    noise = {"Q": 1e-4 * np.eye(2), "R": 0.01 * np.eye(4)}
    for k, (group, f) in enumerate(FUNCTIONS.items()):
        model = rv.Model(rates=lambda x, u, p: 0.5 - x, measure=lambda x, u, p, f=f: f(*x), dt=0.1, **noise)
        for kind in rv.ExtendedKalmanFilter, rv.UnscentedKalmanFilter:
            yield f"{kind.__name__}, {group}", kind(model, [0.4, 0.6], 1e-3 * np.eye(2), square_root=k == 3)


def run_filter(kf, ys):
    filtered, smoothed = kf.filter(ys[0]), kf.smooth(ys[0])
    return {
        "mean": filtered.mean,
        "loglik": filtered.loglik,
        "smoothed mean": smoothed.mean,
        "smoothed cov": smoothed.cov,
        "many": kf.smooth_many(ys, threads=2).mean,
        "steps": [np.array(kf.step(y)) for y in ys[0]],
    }


def run_stream(estimator, samples):
    """Each field of the steps' results."""
    steps = [estimator.step(*sample) for sample in samples]
    return dict(fields(steps, "step"))


def fields(steps, name):
    if isinstance(steps[0], dict):
        for key in steps[0]:
            yield from fields([step[key] for step in steps], f"{name}.{key}")
    elif isinstance(steps[0], tuple):
        for k, key in enumerate(getattr(steps[0], "_fields", range(len(steps[0])))):
            yield from fields([step[k] for step in steps], f"{name}.{key}")
    elif np.asarray(steps[0]).dtype.kind in "bif":
        yield name, np.array(steps, float)


def streams():
    """By name, a streaming estimator and its samples."""
    for name, make in WORKLOADS.items():
        workload = make()
        yield name, workload.estimator, list(workload.samples())[: 2 * STREAMED[name]]
    random = np.random.default_rng(0)
    regressors = random.normal(size=(100, 5))
    target = regressors.sum(axis=1) + random.normal(size=100)
    yield "RLS", rv.RLS(5, forgetting=0.99), list(zip(regressors, target, strict=True))
    model = rv.LinearModel(F=[[1, 0.1], [0, 1]], H=[[1, 0]], Q=np.eye(2), R=[[1]])
    yield "LMS", rv.StateSpaceLMS(model, [0, 0], mu=0.3), [(value,) for value in target]


def write(path):
    cases = {}
    for name, kf in filters():
        ys = np.array([kf.model.simulate(30, kf.x, seed=seed).measurements for seed in range(9)])
        ys[:, 7, 0] = ys[:, 12] = np.nan
        cases[name] = pickle.dumps(kf), ys, run_filter(kf, ys)
    for name, estimator, samples in streams():
        half = len(samples) // 2
        for start, stretch in ("from its start", samples[:half]), ("resumed", samples[half:]):
            cases[f"{name} {start}"] = pickle.dumps(estimator), stretch, run_stream(estimator, stretch)
    path.write_bytes(pickle.dumps((platform.machine(), cases)))


def difference(name, found, expected):
    """The largest relative one, which must be within the tolerance."""
    assert expected and found.keys() == expected.keys(), name
    largest = 0.0
    for part, values in expected.items():
        scale = np.max(np.abs(values), initial=0, where=np.isfinite(values)) or 1
        np.testing.assert_allclose(found[part], values, 0, TOLERANCE * scale, err_msg=f"{name}, {part}")
        errors = np.abs(
            np.subtract(found[part], values, where=np.isfinite(values), out=np.zeros_like(values))
        )
        largest = max(largest, errors.max() / scale)
    return largest


def check(path, compiled):
    origin, cases = pickle.loads(path.read_bytes())
    anew, differences, generated = dict(filters()), [], set()
    for name, (saved, inputs, expected) in cases.items():
        estimators = {"unpickled": pickle.loads(saved)}
        if name in anew:
            estimators["built here"] = anew[name]
            if compiled:
                estimators["compiled"] = fast = anew[name].compile()
                if fast._setup.engine.kernel:  # otherwise it runs on the plain engine
                    generated.add(type(fast))
        run = run_filter if name in anew else run_stream
        differences += [
            difference(f"{name}, {how}", run(e, inputs), expected) for how, e in estimators.items()
        ]
    assert not compiled or generated == set(map(type, anew.values())), f"machine code only for {generated}"
    print(
        f"{len(differences)} runs on {platform.machine()} with {' '.join(platform.libc_ver())}"
        f"{', compile() among them,' * compiled} match those on {origin} within {max(differences):.0e}"
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", file]:
            write(Path(file))
        case ["check", file, *flags] if flags in ([], ["--compiled"]):
            check(Path(file), bool(flags))
        case _:
            sys.exit(__doc__)
