"""A recorded program must give what numpy gives when the same function runs on numbers."""

import copy
import functools
import math
import pickle
import random
import time

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from numpy import zeros

import recurva as rv
from recurva._compiler.recording import (
    MAX_OPERATIONS,
    OPERATIONS,
    Program,
    count_inputs,
    parameter_view,
    record,
    substitute,
    validate,
)

PARAMS = {"length": 1.3, "gains": np.array([[0.5, -1.0, 2.0], [0.1, 0.2, 0.3]]), "mass": 0.7}
A = np.array([[2.0, 0, 1], [0, 0, 3], [1, -1, 0]])
B = np.array([[1.0, 0], [0, 2], [3, 4]])
RNG = np.random.default_rng(0)

SPELLINGS = {"negate": np.negative, "pow": np.power, "min": np.minimum, "max": np.maximum}
SPELLINGS |= {"erf": scipy.special.erf, "select": np.where}


def run(program, x, u=(), p=()):
    leaves = {"state": x, "input": u, "parameter": p}
    values = []
    for name, *arguments in program.nodes:
        if name == "constant":
            values.append(arguments[0])
        elif name in leaves:
            values.append(leaves[name][arguments[0]])
        else:
            function = SPELLINGS.get(name) or getattr(np, name, None) or getattr(np, "arc" + name[1:])
            with np.errstate(all="ignore"):
                values.append(float(function(*(values[i] for i in arguments))))
    return [values[i] for i in program.outputs]


def recorded(function, inputs=2):
    return record(function, name="rates", states=3, inputs=inputs, params=PARAMS)


def filling(make):
    def function(x, u, p):
        out = make(x)
        out[0] = x[1] * p.mass
        out[1:] = np.sin(x[:2])
        out[2] += u[0]
        out *= 2
        return out

    return function


def fills_plain_zeros(x, u, p):
    F = np.eye(3)
    F[0, 1] = p.length
    out = zeros(3)
    out += F @ x
    out[2] = np.linalg.det(np.eye(2) * 2) * scipy.linalg.expm(np.zeros((2, 2)))[0, 0] * x[0]
    out[1] += scipy.linalg.solve(2 * np.eye(2), b=np.ones(2))[0] * np.imag(x)[0]
    out[0] += scipy.linalg.inv(2 * np.eye(2))[0, 0]
    return out


def rotation(angle):
    matrix = np.identity(3)
    matrix[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return matrix


def assigns_through_a_mask(x, u, p):
    x[x < 0] = 0
    return x


def unpacks(x, u, p):
    a, b, c = x
    force, torque = u
    return a + force, b * torque, c / p["length"]


class Plant:
    gain = 3.0

    def __call__(self, x, u, p):
        out = np.zeros(2)
        out[0] = self.gain * x[0]
        return out


def mass_matrix(x):
    return np.array([[3 + np.cos(x[1]), x[0], 0], [x[2], 0.0, 1], [1, x[1], x[0]]])


WORKING = [
    unpacks,
    fills_plain_zeros,
    assigns_through_a_mask,
    Plant(),
    Plant().__call__,
    functools.partial(lambda x, u, p, k: k * rotation(x[0]) @ x, k=2),
    filling(np.zeros_like),
    filling(np.empty_like),
    filling(copy.deepcopy),
    filling(lambda x: x.copy()),
    filling(lambda x: x.astype(float)),
    filling(lambda x: np.zeros(3)),
    filling(lambda x: np.empty(len(x))),
    filling(lambda x: np.ones(x.shape, dtype=np.float64)),
    filling(lambda x: np.zeros_like(x, dtype=float)),
    filling(lambda x: np.array([0.0, 0.0, 0.0])),
    filling(lambda x: np.full(3, x[0])),
    filling(lambda x: np.asarray(x, dtype=float)),
    lambda x, u, p: x[0],
    lambda x, u, p: np.where(x[0] > 0, x[1], 2)[()] + np.sum(x)[..., None] * x,
    lambda x, u, p: 2,
    lambda x, u, p: [x[0], 1, x[:1] * 2, np.float32(0.5), True],
    lambda x, u, p: (v * v for v in x),
    lambda x, u, p: A @ x.reshape(3, 1) + B @ u[:, None],
    lambda x, u, p: np.array([[x[0]], [x[1]]]).T,
    lambda x, u, p: np.dot(A, x) + A.T.dot(x) + x.dot(A) + x @ x,
    lambda x, u, p: p.gains @ x * p.mass + p.gains.T[1],
    lambda x, u, p: np.concatenate([x[::-1], [1.0, u[0]], np.stack([x[0], u[1]]), np.hstack([x[0], 2, u])]),
    lambda x, u, p: np.r_[x, u[0], 1.0],
    lambda x, u, p: np.append(np.roll(x, 1), np.diff(x)),
    lambda x, u, p: np.cross(x, [1, 2, u[0]]) + np.cross([0, 0, 1.0], x),
    lambda x, u, p: (np.outer(x, x) + np.diag(x) + np.kron(x[:, None], x)).ravel(),
    lambda x, u, p: np.block([[np.eye(2) * x[0], np.zeros((2, 1))], [x]]) @ x,
    lambda x, u, p: [np.einsum("i,ij,j", x, A, x), np.trace(np.outer(x, x)), np.polyval([1, 2, 3], x[0])],
    lambda x, u, p: [np.sum(x), x.mean(), np.prod(x), sum(x), x.max(), np.min(x), np.var(x), x.std()],
    lambda x, u, p: np.concatenate([np.cumsum(x), np.outer(x, u).mean(axis=0), np.outer(x, u).max(axis=1)]),
    lambda x, u, p: [np.max([x[0], 0.1]), np.sum([x[0] > 0, x[1] > 0]), np.mean([x[0], u[0]])],
    lambda x, u, p: [np.sum(x > 0), np.any(x > 1), np.all(x > -1), (x > 0).astype(float)[0]],
    lambda x, u, p: [np.linalg.norm(x, order) for order in (None, 1, 2, 3, np.inf, -np.inf)],
    lambda x, u, p: [np.linalg.norm([x[0], x[1] - 2]), np.linalg.norm(np.outer(x, u), "fro")],
    lambda x, u, p: np.linalg.norm(x[:2] - B, axis=1),
    lambda x, u, p: np.linalg.solve(mass_matrix(x), np.array([u[0], 0, 1])),
    lambda x, u, p: np.linalg.solve(A, x),
    lambda x, u, p: np.linalg.inv(mass_matrix(x)).ravel(),
    lambda x, u, p: [np.linalg.det(mass_matrix(x)), np.linalg.det(np.outer(x, x))],
    lambda x, u, p: np.linalg.cholesky(np.outer(x, x) + np.eye(3)).ravel(),
    lambda x, u, p: np.linalg.matrix_power(mass_matrix(x), 3) @ x,
    lambda x, u, p: np.sin(np.array([x[0], 1.0])) + np.exp([x[1], 2]),
    lambda x, u, p: np.array([x[0], x[1]], dtype=float),
    lambda x, u, p: np.where(x > 0, x, -2 * x) + np.where(u[0] <= 0, 1, x) + np.where([1, 0, 1], x, 0),
    lambda x, u, p: np.where(np.array([x[0], 1]) > 0.2, 1, 2),
    lambda x, u, p: [(x[0] > 0) & (x[1] < 0), (x[0] >= 0) | ~(x[1] != 0), (x[0] > 0) ^ (u[0] > 0)],
    lambda x, u, p: np.logical_and(x > 0, np.logical_not(x > 1)) * np.logical_or(x < 0.5, False),
    lambda x, u, p: np.select([x < -0.5, x < 0.5], [x, x**2], 7),
    lambda x, u, p: np.clip(x, -0.5, p.mass) + x.clip(0, None) + np.clip(x[0], None, 0.1) + x.clip(max=0),
    lambda x, u, p: np.minimum(x, 0) + np.maximum(u[0], x) + np.fmin(x, 0.3) + np.fmax(np.nan, x),
    lambda x, u, p: abs(x) + np.abs(x[0]) + np.hypot(x, 2) + np.arctan2(1, x) + np.copysign(2, x),
    lambda x, u, p: [x[0] ** k for k in (0, 1, 2, 3, 7, -1, -2, 2.0, 21)] + [2 ** x[0], abs(x[0]) ** 0.5],
    lambda x, u, p: np.mod(x, 0.7) + x % -0.4 + np.fmod(x, 0.3) + x // 0.3 + 5 % x[0] + divmod(x[0], 2)[1],
    lambda x, u, p: np.ceil(x) + np.trunc(3 * x) + np.round(x, 1) + x.round() + round(x[0], 2) + np.fix(x),
    lambda x, u, p: np.rint(np.floor(4 * x) / 2),
    lambda x, u, p: np.square(x) + np.reciprocal(x) + np.exp2(x) + np.log10(x**2) + np.log2(x**2),
    lambda x, u, p: np.deg2rad(x) + np.degrees(x) + np.sinc(x) + np.sinc(x / 200) + np.heaviside(x, 0.5),
    lambda x, u, p: np.logaddexp(900 * x, u[0]) + scipy.special.expit(900 * x) + scipy.special.log_expit(x),
    lambda x, u, p: scipy.special.erf(x) + scipy.special.erfc(x) + 3 * scipy.special.ndtr(x),
    lambda x, u, p: scipy.special.logit(scipy.special.expit(np.array([x[0], 1]))),
    lambda x, u, p: np.interp(x, [-1, 0, 0.5], [3, 1, 2]) + np.interp(x[0], [0, 1], u, left=5, right=-5),
    lambda x, u, p: np.interp(5 * x, [2, 0.5, 1], [3, 1, 2], period=3),
    lambda x, u, p: np.divide(1, x, out=np.zeros_like(x), where=x > 0),
    lambda x, u, p: np.isfinite(x) * np.isclose(x, 0, atol=0.5) + np.nan_to_num(np.where(x > 0, x, np.nan)),
    lambda x, u, p: np.atleast_1d(x[0]) + np.squeeze(x[:1]) + x[0].item() + np.real(x[1]) + x.tolist()[2],
    lambda x, u, p: x.real + x.imag + x[0].real + x[1].imag + np.imag(x[2]),
    lambda x, u, p: np.array([x[0], x[1]]).real + np.array([x[2], 1]).imag + np.array([x[0], x[1]]).std(),
]


@pytest.mark.parametrize("function", WORKING)
def test_a_recording_gives_what_numpy_gives(function):
    program = recorded(function)
    validate(program, states=3, inputs=2, parameters=8)
    rng = np.random.default_rng(1)
    for _ in range(12):
        x, u = rng.normal(size=3), rng.normal(size=2)
        params = {name: value * rng.uniform(0.5, 2) for name, value in PARAMS.items()}
        expected = np.hstack([np.ravel(v) for v in _listed(function(x.copy(), u, parameter_view(params)))])
        found = run(program, x, u, np.hstack([np.ravel(value) for value in params.values()]))
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


def _listed(result):
    return result if np.iterable(result) else [result]


def hides_the_refusal(x, u, p):
    try:
        return math.gamma(x[0])
    except Exception:
        return 0.0


def remembers(x, u, p, earlier=[]):  # noqa: B006
    earlier.append(x[0])
    return x[1] - earlier[0]


REFUSED = [
    (hides_the_refusal, "plain number", "math.gamma"),
    (remembers, "Make that value a state", "earlier[0]"),
    (lambda x, u, p: A[x[0]], "table[int(v)]", "A[x[0]]"),
    (lambda x, u, p: {0.0: 1}.get(x[0], 2), "key", ".get("),
    (lambda x, u, p: x[x > 0], "np.where", "x[x > 0]"),
    (lambda x, u, p: (x[0] > 0) + (x[1] > 0), "a | b", "(x[0] > 0) +"),
    (lambda x, u, p: x[0] ^ 2, "x**2", "x[0] ^ 2"),
    (lambda x, u, p: x ^ 2, "x**2", "x ^ 2"),
    (lambda x, u, p: (x[0] > 0) & x[1] > 0, "in brackets", "& x[1] > 0"),
    (lambda x, u, p: np.exp(1j * x[0]).real, "complex", "1j"),
    (lambda x, u, p: scipy.special.gamma(x), "gamma is not", "gamma(x)"),
    (lambda x, u, p: np.linalg.eigvalsh(np.outer(x, x)), "eigvalsh is not", "eigvalsh"),
    (lambda x, u, p: scipy.linalg.expm(A * x[0]) @ x, "callback=True", "expm"),
    (lambda x, u, p: x + np.random.default_rng().normal(size=3), "random", "default_rng"),
    (lambda x, u, p: x + (RNG.random() < 1e-9), "random", "RNG"),
    (lambda x, u, p: x + (np.random.rand() < 1e-9), "random", "rand()"),  # noqa: NPY002
    (lambda x, u, p: x + (random.random() < 1e-9), "random", "random.random"),
    (lambda x, u, p: x * time.perf_counter(), "through u", "perf_counter"),
]


@pytest.mark.parametrize(("function", "cure", "line"), REFUSED)
def test_a_refusal_shows_the_line_and_the_cure(function, cure, line):
    with pytest.raises(rv.RecordingError) as caught:
        recorded(function)
    reason, place = str(caught.value).split("\n  File ")
    assert reason.startswith("rates cannot be recorded")
    assert cure in reason
    assert "callback=True" in reason
    assert __file__ in place
    assert line in place


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, u, p: x[3], "x of length 3.*out of bounds"),
        (lambda x, u, p: p.lenght, "no parameter 'lenght'; params has 'length'"),
        (lambda x, u, p: None, "returns None"),
        (lambda x, u, p: np.outer(x, x), r"shape \(3, 3\)"),
        (lambda x, u, p: [x, u], "np.concatenate"),
        (lambda x, u, p: np.empty_like(x), "never set"),
        (lambda x, u, p: ["1.0"], "must return numbers"),
    ],
)
def test_a_plain_mistake_is_not_blamed_on_recording(function, message):
    with pytest.raises(ValueError, match=message):
        recorded(function)


def test_recording_leaves_numpy_and_the_users_names_alone():
    recorded(fills_plain_zeros)
    assert fills_plain_zeros.__globals__["np"] is np
    assert zeros is np.zeros
    assert np.zeros(2).dtype == float


def test_constants_fold_repeats_are_shared_and_dead_nodes_go():
    program = recorded(
        lambda x, u, p: [(np.cos(x[2]), np.sin(x[0]) * (2 + 3) + 0 * x[1])[1], np.sin(x[0]) ** 2]
    )
    assert program == Program(
        (("state", 0), ("sin", 0), ("constant", 5.0), ("multiply", 1, 2), ("multiply", 1, 1)), (3, 4)
    )
    assert pickle.loads(pickle.dumps(program)) == program


def test_a_function_beyond_the_limit_is_refused():
    def long(x, u, p):
        return functools.reduce(lambda total, _: total * x[0], range(MAX_OPERATIONS), x[1])

    with pytest.raises(rv.RecordingError, match="limit of 50,000 operations"):
        recorded(long)


@pytest.mark.parametrize(
    ("function", "count"),
    [
        (lambda x, u, p: x, 0),
        (lambda x, u, p: x * u[0], 1),
        (lambda x, u, p: x * u[4], 5),
        (lambda x, u, p: [x[1], u - x[0], x[2]], 1),
        (lambda x, u, p: x[0] + u, 1),
        (lambda x, u, p: (u[1], x)[1], 2),
        (unpacks, 2),
        (lambda x, u, p: A @ x + B @ u, 2),
        (lambda x, u, p: B[:, :1] @ u, 1),
        (lambda x, u, p: x + 0.1 * u, 3),
        (lambda x, u, p: x[:2] + u[:2], 2),
        (lambda x, u, p: x * u[0] + u[1:], 4),
        (lambda x, u, p: np.cross(x, u[3:6]) + u[:3], 6),
    ],
)
def test_inputs_are_counted_from_their_use(function, count):
    assert count_inputs({"rates": function, "measure": lambda x, u, p: x[0]}, 3, PARAMS) == count


def test_inputs_that_cannot_be_counted_are_asked_for():
    with pytest.raises(ValueError, match="inputs="):
        count_inputs({"rates": lambda x, u, p: x * np.sum(u)}, 3, {})


def test_counting_reports_the_mistake_beyond_the_use_of_u():
    with pytest.raises(ValueError, match=r"(?s)rates.*u of length 2.*no parameter 'drag'"):
        count_inputs({"rates": lambda x, u, p: B @ u * p.drag}, 3, {})


def test_substitution_replaces_all_leaves_at_once_and_folds():
    program = recorded(lambda x, u, p: [x[0] * p.length + np.sqrt(p.mass) * x[1]])
    replaced = substitute(
        program,
        {
            ("parameter", 0): Program((("state", 1), ("exp", 0)), (1,)),
            ("parameter", 7): Program((("constant", 4.0),), (0,)),
            ("state", 1): Program((("state", 2),), (0,)),
        },
    )
    assert run(replaced, [2, 3, 5]) == [pytest.approx(2 * math.exp(3) + 2 * 5)]
    assert "sqrt" not in [node[0] for node in replaced.nodes]


@pytest.mark.parametrize(
    "program",
    [
        None,
        Program([("state", 0)], (0,)),
        Program((("state", 0),), ()),
        Program((("state", 0),), (1,)),
        Program((("state", 2),), (0,)),
        Program((("state", -1),), (0,)),
        Program((("input", 0),), (0,)),
        Program((("state", 0.0),), (0,)),
        Program((("constant", "1"),), (0,)),
        Program((("sin", 0),), (0,)),
        Program((("state", 0), ("add", 0)), (1,)),
        Program((("state", 0), ("gamma", 0)), (1,)),
        Program(((),), (0,)),
    ],
)
def test_a_damaged_program_is_refused(program):
    with pytest.raises(ValueError, match="program"):
        validate(program, states=2, inputs=0, parameters=1)


def test_every_operation_can_be_recorded():
    def everything(x, u, p):
        for name, arity in OPERATIONS.items():
            if arity:
                yield (SPELLINGS.get(name) or getattr(np, name, None) or getattr(np, "arc" + name[1:]))(
                    *x[:arity]
                )
        yield from (u[0], p.mass, 1.0)

    assert {node[0] for node in recorded(everything).nodes} == set(OPERATIONS)


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        (lambda x, u, p: [[0.1 + x[0] ** 2]], (1, 1)),
        (lambda x, u, p: x[0], (1, 1)),
        (lambda x, u, p: x[:1], (-1, -1)),
        (lambda x, u, p: np.diag([x[0], 2, u[1]]), (3, 3)),
        (lambda x, u, p: (B * x[0]) @ (B * u).T, (-1, -1)),
        (lambda x, u, p: [x, 2 * x], (2, 3)),
    ],
)
def test_a_matrix_is_recorded_row_by_row(function, shape):
    program = record(function, name="R", states=3, inputs=2, params={}, shape=shape)
    x, u = np.array([0.3, -1, 2]), np.array([4.0, 5])
    np.testing.assert_allclose(run(program, x, u), np.ravel(function(x, u, None)))


@pytest.mark.parametrize(
    ("function", "shape", "message"),
    [
        (lambda x, u, p: x, (3, 3), r"R returns shape \(3,\).*shape \(3, 3\); np.diag"),
        (lambda x, u, p: x[0], (2, 2), r"shape \(\), but"),
        (lambda x, u, p: B * x[0], (-1, -1), "a square matrix"),
        (lambda x, u, p: B * x[0], (2, 3), r"shape \(3, 2\), but"),
        (lambda x, u, p: [[x[0], 0], [1]], (2, 2), "rows of different lengths"),
    ],
)
def test_a_matrix_of_another_shape_is_refused(function, shape, message):
    with pytest.raises(ValueError, match=message):
        record(function, name="R", states=3, inputs=2, params={}, shape=shape)


def test_inputs_are_counted_in_functions_that_return_matrices():
    assert count_inputs({"Q": lambda x, u, p: np.diag([u[1] ** 2, x[0]])}, 3, {}, matrices=["Q"]) == 2
    assert count_inputs({"Q": lambda x, u, p: np.diag(x + u)}, 3, {}, matrices=["Q"]) == 3
