"""Values and derivatives of every recordable operation, as the engine computes them, against mpmath."""

import itertools
import operator
from functools import partial

import mpmath as mp
import numpy as np
import pytest
import scipy.special

import recurva as rv
from recurva._compiler.recording import OPERATIONS

ANY, POSITIVE, UNIT = [-7.3, -0.62, 1e-7, 0.41, 2.7], [1e-6, 0.3, 1.7, 250.5], [-0.999, -0.3, 1e-7, 0.8]
PAIRS = [(0.7, 1.9), (-2.2, 0.4), (1.3, -0.6), (-0.45, -3.1)]

# name: numpy's spelling, mpmath's, and the points.
DIRECT = {
    "negate": (np.negative, operator.neg, ANY),
    "abs": (np.abs, abs, ANY),
    "sign": (np.sign, mp.sign, ANY),
    "floor": (np.floor, mp.floor, ANY),
    "cbrt": (np.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x)), ANY),
    "erf": (scipy.special.erf, mp.erf, ANY),
    **{name: (getattr(np, name), getattr(mp, name), POSITIVE) for name in ("sqrt", "log", "log1p")},
    **{
        name: (getattr(np, name), getattr(mp, name), ANY)
        for name in ("exp", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{
        f"a{name}": (getattr(np, f"arc{name}"), getattr(mp, f"a{name}"), UNIT)
        for name in ("sin", "cos", "tanh")
    },
    "atan": (np.arctan, mp.atan, ANY),
    "asinh": (np.arcsinh, mp.asinh, ANY),
    "acosh": (np.arccosh, mp.acosh, [1.001, 2.5, 80]),
    "add": (np.add, operator.add, PAIRS),
    "subtract": (np.subtract, operator.sub, PAIRS),
    "multiply": (np.multiply, operator.mul, PAIRS),
    "divide": (np.divide, operator.truediv, PAIRS),
    "pow": (np.power, mp.power, [(0.7, 1.9), (2.2, -0.4), (1.3, 3.0), (5.0, 0.5)]),
    "atan2": (np.arctan2, mp.atan2, PAIRS),
    "hypot": (np.hypot, mp.hypot, PAIRS),
    "min": (np.minimum, min, PAIRS),
    "max": (np.maximum, max, PAIRS),
    "less": (np.less, operator.lt, PAIRS),
    "less_equal": (np.less_equal, operator.le, PAIRS),
    "equal": (np.equal, operator.eq, PAIRS),
    "select": (
        lambda c, a, b: np.where(c > 0, a, b),
        lambda c, a, b: a if c > 0 else b,
        [(0.5, 2.0, 3.0), (-0.5, 2.0, 3.0)],
    ),
}


def by_minors(a, b):
    return mp.matrix([[a, 1, b], [b, a * b, 2], [1, -a, 0]])


COMPOSED = {
    "square": (np.square, lambda x: x**2, ANY),
    "whole powers": (lambda x: x**5 + x**-3 + x**21, lambda x: x**5 + x**-3 + x**21, ANY),
    "exp2": (np.exp2, lambda x: 2**x, ANY),
    "log2": (np.log2, lambda x: mp.log(x, 2), POSITIVE),
    "log10": (np.log10, mp.log10, POSITIVE),
    "sinc": (np.sinc, mp.sincpi, [*ANY, 0.0, 0.009, 0.011]),
    "ceil": (np.ceil, mp.ceil, ANY),
    "rint": (np.rint, mp.nint, ANY),
    "expit": (scipy.special.expit, mp.sigmoid, [*ANY, 0.0, -800, 800]),
    "logit": (scipy.special.logit, lambda x: mp.log(x / (1 - x)), [0.01, 0.4, 0.9]),
    "erfc": (scipy.special.erfc, mp.erfc, ANY),
    "ndtr": (scipy.special.ndtr, mp.ncdf, ANY),
    "logaddexp": (np.logaddexp, lambda a, b: mp.log(mp.exp(a) + mp.exp(b)), [*PAIRS, (1, 1), (900, 899)]),
    "mod": (np.mod, operator.mod, PAIRS),
    "copysign": (np.copysign, lambda a, b: abs(a) * mp.sign(b), PAIRS),
    "clip": (np.clip, lambda x, a, b: min(max(x, a), b), [(0, 1, 2), (1.5, 1, 2), (3, 1, 2)]),
    "interp": (
        lambda x: np.interp(x, [-1, 0.5, 2], [4, 1, 7]),
        lambda x: 4 if x < -1 else 2 - 2 * x if x < 0.5 else 4 * x - 1 if x < 2 else 7,
        ANY,
    ),
    "norm": (lambda a, b: np.linalg.norm([a, b, 2]), lambda a, b: mp.norm([a, b, 2]), PAIRS),
    "det": (
        lambda a, b: np.linalg.det([[a, 1, b], [b, a * b, 2], [1, -a, 0]]),
        lambda a, b: mp.det(by_minors(a, b)),
        PAIRS,
    ),
    "solve": (
        lambda a, b: np.linalg.solve([[a, 1, b], [b, a * b, 2], [1, -a, 0]], [1, 2, a])[1],
        lambda a, b: mp.lu_solve(by_minors(a, b), [1, 2, a])[1],
        [*PAIRS, (0.0, 1.5)],
    ),
}


def exact(function, point):
    """The value and the gradient, by central differences in 60 digits."""
    with mp.workdps(60):
        point, h = [mp.mpf(value) for value in point], mp.mpf(10) ** -25

        def moved(k, step):
            return mp.mpf(1) * function(*(value + step * (i == k) for i, value in enumerate(point)))

        return float(moved(0, 0)), [float((moved(k, h) - moved(k, -h)) / (2 * h)) for k in range(len(point))]


def probe(function, count, kind=rv.ExtendedKalmanFilter, spread=1, **options):
    """A filter whose prediction from (point, 0) ends in the value, and its covariance in the gradient."""
    n = count + 1
    model = rv.Model(
        transition=lambda x, u, p: [*x[:count], function(x[:count], u, p)],
        measure=lambda x, u, p: x[0],
        Q=np.zeros((n, n)),
        R=1,
        **options,
    )
    return kind(model, np.zeros(n), spread * np.eye(n))


def assert_matches(mean, cov, value, gradient):
    np.testing.assert_allclose(mean[-1], value, rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(cov[-1, :-1], gradient, rtol=1e-12, atol=1e-15)


def test_no_operation_is_left_out():
    assert set(DIRECT) == {name for name, arity in OPERATIONS.items() if arity}


@pytest.mark.parametrize("name", [*DIRECT, *COMPOSED])
def test_value_and_gradient_alone_and_in_vector_lanes(name):
    ours, theirs, points = (DIRECT | COMPOSED)[name]
    points = np.reshape(points, (len(points), -1)).astype(float)
    starts = np.column_stack([points, np.zeros(len(points))])
    absent = np.full((len(points), 1, 1), np.nan)
    ekf = probe(lambda x, u, p: ours(*x), points.shape[1])
    ukf = probe(lambda x, u, p: ours(*x), points.shape[1], rv.UnscentedKalmanFilter, spread=0)
    lanes = ekf.filter_many(absent, x0=starts)
    for k, start in enumerate(starts):
        value, gradient = exact(theirs, points[k].tolist())
        alone = ekf.filter(absent[k], x0=start)
        assert_matches(alone.mean[0], alone.cov[0], value, gradient)
        assert_matches(lanes.mean[k, 0], lanes.cov[k, 0], value, gradient)
        assert ukf.filter(absent[k], x0=start).mean[0, -1] == pytest.approx(value, rel=1e-13, abs=1e-15)


@pytest.mark.parametrize("name", DIRECT)
def test_any_mix_of_states_inputs_parameters_and_constants(name):
    ours, theirs, points = DIRECT[name]
    point = np.atleast_1d(points[1]).tolist()
    value, gradient = exact(theirs, point)
    for kinds in itertools.product("xupc", repeat=len(point)):

        def mixed(x, u, p, kinds=kinds):
            sources = {"x": x, "u": u, "p": p.values, "c": point}
            return ours(*(sources[kind][k] for k, kind in enumerate(kinds)))

        ekf = probe(mixed, len(point), params={"values": point}, inputs=len(point))
        found = ekf.filter([np.nan], [point], x0=[*point, 0])
        assert_matches(found.mean[0], found.cov[0], value, np.where(np.array(kinds) == "x", gradient, 0))


@pytest.mark.parametrize(
    ("function", "point", "value", "gradient"),
    [
        (np.abs, [0], 0, [0]),
        (np.sqrt, [0], 0, [0]),
        (np.hypot, [0, 0], 0, [0, 0]),
        (np.arctan2, [0, 0], 0, [0, 0]),
        (lambda a, b: np.linalg.norm([a, b]) * a, [0, 0], 0, [0, 0]),
        (lambda x: x**1.5, [0], 0, [0]),
        (lambda x: np.where(x > 0, np.log(x), 2 * x), [-1], -2, [2]),
        (np.less, [1, 1], 0, [0, 0]),
        (np.less_equal, [1, 1], 1, [0, 0]),
        (np.equal, [1, 1], 1, [0, 0]),
        (lambda c, a, b: np.where(c, a, b), [0, 2, 3], 3, [0, 0, 1]),
    ],
)
def test_corners_and_untaken_branches_give_finite_slopes(function, point, value, gradient):
    found = probe(lambda x, u, p: function(*x), len(point)).filter([np.nan], x0=[*point, 0])
    assert_matches(found.mean[0], found.cov[0], value, gradient)


def tangle(seed, library, *leaves):
    """Forty random operations that share their operands, to exercise fusing and the reuse of registers."""
    rng = np.random.default_rng(seed)
    steps = [operator.add, operator.sub, operator.mul, lambda a, b: a / (2 + b * b), lambda a, b: 0.3 - a * b]
    steps += [lambda a, b: library.sin(a) * b, lambda a, b: library.cos(a) - b, lambda a, b: -library.tanh(a)]
    values = [*leaves, 0.5]
    for _ in range(40):
        step, (i, j) = steps[rng.integers(len(steps))], rng.integers(len(values), size=2)
        values.append(step(values[i], values[j]))
    return sum(values[-12:])


@pytest.mark.parametrize("seed", range(30))
def test_long_random_expressions(seed):
    point = [0.3, -0.8, 1.1]
    ekf = probe(lambda x, u, p: tangle(seed, np, *x, u[0], p.k), 3, params={"k": 0.9}, inputs=1)
    found = ekf.filter([np.nan], [[-0.4]], x0=[*point, 0])
    value, gradient = exact(partial(tangle, seed, mp), [*point, -0.4, 0.9])
    np.testing.assert_allclose(
        [found.mean[0, -1], *found.cov[0, -1, :-1]], [value, *gradient[:3]], 1e-11, 1e-13
    )
