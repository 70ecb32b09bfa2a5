"""Uses an installed wheel that has only numpy beside it. An argument names the instruction set to expect."""

import pickle
import sys
from importlib.metadata import distribution, distributions
from pathlib import Path

import numpy as np

import recurva as rv
from recurva.cli._realtime import WORKLOADS

assert {package.name for package in distributions()} == {"numpy", "recurva"}
assert sys.argv[1:] in ([], [rv.instruction_set()]), rv.instruction_set()

include = Path(rv.get_include())
assert include.is_relative_to(Path(distribution("recurva").locate_file("")).resolve()), include
assert (include / "recurva/kalman_filter.hpp").is_file()
assert (include.parent / "share/cmake/recurva/recurva-config.cmake").is_file()

# A constant with a prior of N(0, 1), seen in noise of variance 1: after k samples its mean is sum / (k + 1).
y = np.cos(np.arange(20.0))
expected = np.cumsum(y) / np.arange(2, 22)
noise = {"Q": [[0.0]], "R": [[1.0]]}
linear = rv.LinearModel(F=[[1.0]], H=[[1.0]], **noise)
recorded = rv.Model(transition=lambda x, u, p: x, measure=lambda x, u, p: np.log(np.exp(x)), **noise)
for kind, model in (
    (rv.KalmanFilter, linear),
    (rv.ExtendedKalmanFilter, recorded),
    (rv.UnscentedKalmanFilter, recorded),
):
    for square_root in (False, True):
        estimator = kind(model, [0.0], [[1.0]], square_root=square_root)
        assert np.allclose(estimator.filter(y).mean[:, 0], expected)
        assert np.allclose(estimator.smooth(y).mean, expected[-1])
        assert np.allclose(estimator.filter_many(np.tile(y[:, None], (9, 1, 1))).mean[..., 0], expected)
        assert np.allclose([estimator.step(value)[0] for value in y], expected)
assert np.allclose(rv.StateSpaceLMS(linear, [0.0], mu=0.5).filter(np.ones(60)).mean[-1], 1)
assert np.allclose(rv.RLS(1, forgetting=0.5).filter(y[:, None], 3 * y).weights[-1], 3)

for name, make in WORKLOADS.items():
    workload = make()
    samples = workload.samples()
    for _ in range(50):
        workload.estimator.step(*next(samples))
    sample, twin = next(samples), pickle.loads(pickle.dumps(workload.estimator))
    result = workload.estimator.step(*sample)
    np.testing.assert_equal(twin.step(*sample), result, name)
    while isinstance(result, tuple | np.ndarray):
        result = result[0]
    assert np.isfinite(result), name

print(f"the filters and the streaming classes run on {rv.instruction_set()}, with numpy {np.__version__}")
