"""Models in the idioms of tutorials and robot code. The raw functions give the expected values."""

import bisect
import functools
import math
import threading
from collections import namedtuple
from dataclasses import dataclass, field
from math import atan2, cos, exp, pi, sin, sqrt
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import scipy.linalg

from recurva._compiler.program import evaluate
from recurva._compiler.recording import count_inputs, parameter_view, record, validate

PARAMS = {"dt": 0.1, "gain": 1.5, "table": np.array([0.0, 1.0, 4.0, 9.0])}
OCV = [3.0 + 1.2 * (k / 100) ** 0.7 for k in range(101)]
KNOTS, VOLTS = [-1.0, 0.0, 0.2, 0.5, 1.0], (2.5, 3.0, 3.5, 3.7, 4.2)
MAP = np.arange(20.0).reshape(4, 5) ** 1.5
F = np.array([[1.0, 0.1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.1], [0, 0, 0, 1]])
M = F.view(np.matrix)
BEACONS = np.array([[k * cos(k), k * sin(k)] for k in range(1, 13)])
LANDMARKS = {-1: (0.0, 4.0), 0: (3.0, 1.0), 7: (5.0, 5.0)}
MODELS = []


def model(function):
    MODELS.append(function)
    return function


def wrap(angle):
    while angle >= math.pi:
        angle -= 2.0 * math.pi
    while angle < -math.pi:
        angle += 2.0 * math.pi
    return angle


def saturate(value, low, high):
    if value < low:
        return low
    if value > high:
        return high
    return value


def sign(value):
    if value > 0:
        return 1
    elif value < 0:
        return -1
    return 0


# Angles


@model
def twelve_beacons(x, u, p):
    z = np.zeros(2 * len(BEACONS))
    for i, (bx, by) in enumerate(BEACONS):
        z[2 * i] = math.dist((bx, by), x[:2])
        z[2 * i + 1] = wrap(atan2(by - x[1], bx - x[0]) - 9 * x[2])
    return z


@model
def wraps_in_place(x, u, p):
    x[2] = 20 * x[2] + u[0]
    while x[2] > np.pi:
        x[2] -= 2 * np.pi
    while x[2] <= -np.pi:
        x[2] = x[2] + 2 * np.pi
    return x


@model
def wraps_near_another(x, u, p):
    heading = 500 * x[0]
    while heading - x[1] > 180:
        heading -= 360
    while True:
        if not heading - x[1] < -180:
            break
        heading += 360
    return heading


@model
def wraps_two_bearings_inline(x, u, p):
    z = []
    for bx, by in BEACONS[:2]:
        bearing = atan2(by - x[1], bx - x[0]) - 5 * x[2]
        while bearing > pi:
            bearing -= 2 * pi
        while bearing < -pi:
            bearing += 2 * pi
        z.append(bearing)
    return z


@model
def wraps_by_remainder(x, u, p):
    angle = (7 * x[0]) % (2 * np.pi)
    if angle > np.pi:
        angle -= 2 * np.pi
    return angle, math.fmod(7 * x[1] + pi, 2 * pi), math.remainder(7 * x[2], math.tau)


@model
def euler_angles(x, u, p):
    w, a, b, c = x / np.linalg.norm(x) * 1.1
    sine = 2 * (w * b - c * a)
    pitch = math.copysign(pi / 2, sine) if abs(sine) >= 1 else math.asin(sine)
    return [atan2(2 * (w * a + b * c), 1 - 2 * (a * a + b * b)), math.degrees(pitch)]


@model
def quaternion_from_matrix(x, u, p):
    R = np.outer(x[:3], x[1:]) + np.diag(x[:3])
    q, trace = np.empty(4), np.trace(R)
    if trace > 0:
        s = 2 * sqrt(trace + 1)
        q[:] = s / 4, (R[2, 1] - R[1, 2]) / s, (R[0, 2] - R[2, 0]) / s, (R[1, 0] - R[0, 1]) / s
    else:
        i = np.argmax(np.diag(R))
        j, k = (i + 1) % 3, (i + 2) % 3
        s = 2 * sqrt(abs(1 + R[i, i] - R[j, j] - R[k, k]))
        q[0], q[1 + i] = (R[k, j] - R[j, k]) / s, s / 4
        q[1 + j], q[1 + k] = (R[j, i] + R[i, j]) / s, (R[k, i] + R[i, k]) / s
    return -q if q[0] < 0 else q


# Tables


def open_circuit(soc):
    if soc <= 0:
        return OCV[0]
    if soc >= 1:
        return OCV[-1]
    i = int(soc * 100)
    return OCV[i + 1] * (soc * 100 - i) + OCV[i] * (i + 1 - soc * 100)


@model
def four_cells(x, u, p):
    return sum(open_circuit(soc) for soc in x) - p.gain * u[0]


@model
def table_without_limits(x, u, p):
    i = math.floor(x[0] * 2)
    return VOLTS[i] + (VOLTS[i + 1] - VOLTS[i]) * (x[0] * 2 - i)


@model
def table_with_one_limit(x, u, p):
    i = int(abs(x[0]) // 0.25)
    if i >= len(VOLTS) - 1:
        i = len(VOLTS) - 2
    return np.array(VOLTS)[i : i + 2] * x[1]


@model
def engine_map(x, u, p):
    i, j = int(np.clip(x[0] + 2, 0, 2.99)), np.clip(np.floor(x[1:2] + 2).astype(int), 0, 3)[0]
    return MAP[i, j] + (MAP[i + 1][j] - MAP[i, j]) * (x[0] + 2 - i) + p.table[i]


@model
def searched_table(x, u, p):
    for k in range(len(KNOTS) - 1):
        if KNOTS[k] <= x[0] < KNOTS[k + 1]:
            return VOLTS[k] + (VOLTS[k + 1] - VOLTS[k]) * (x[0] - KNOTS[k]) / (KNOTS[k + 1] - KNOTS[k])
    return VOLTS[0] if x[0] < 0 else VOLTS[-1]


@model
def bisected_table(x, u, p):
    i = min(bisect.bisect_right(KNOTS, x[0]), 4)
    j = np.clip(np.searchsorted(KNOTS, x[1]) - 1, 0, 3)
    return VOLTS[i] * x[0], VOLTS[j] * x[1]


@model
def scanned_table(x, u, p):
    k = 0
    while x[2] > KNOTS[k]:
        k += 1
    return VOLTS[k]


@model
def nearest_knot(x, u, p):
    knots = np.linspace(-2, 2, 20)
    return OCV[np.abs(knots - x[0]).argmin()], np.argmax(np.outer(u, x), axis=1)[0]


@model
def last_knot_below(x, u, p):
    knots = np.linspace(-2, 2, 6)
    return OCV[np.where(knots <= x[0])[0][-1]], OCV[np.sum(knots < x[1])]


@model
def masks(x, u, p):
    flow, wet = np.zeros(4), x > 0
    flow[wet] = np.sqrt(x[wet])
    flow[~wet] -= np.finfo(float).eps + u[0]
    return flow


@model
def table_by_mask_on_a_rare_branch(x, u, p):
    return MAP[0, :4][x > 0].sum() if 1.6 < u[0] < 2.2 else 0


@model
def gears(x, u, p):
    ratios = {0: 0.0, 1: 3.6, 2: 2.1}
    return x * ratios[max(0, min(2, round(u[0])))] + [1.0, -1.0][int(u[1] > 0)]


@model
def landmark_by_number(x, u, p):
    if int(u[0]) not in LANDMARKS:
        return LANDMARKS.get(round(7 * u[1]), (0, 0))
    lx, ly = LANDMARKS[np.int64(u[0])]
    return scipy.linalg.solve([[9, x[0]], [0, 1]], [lx, ly]) * scipy.linalg.norm(x)


# Limits, friction and contact


@model
def thirty_limits(x, u, p):
    return [
        saturate(x[k % 4] * k + u[0], -1, 2) + sign(x[k % 4] - k / 30) + max(0, x[0] - k) for k in range(30)
    ]


@model
def eight_independent_ifs(x, u, p):
    total = 0.0
    for k in range(8):
        depth = math.sin(k + x[k % 4] * (k + 1))
        if depth < 0:
            total += -100 * depth
    return total, math.tanh(total / 100)


@model
def stribeck(x, u, p):
    speed, force = x[1], u[0] - x[0]
    if abs(speed) < 0.2 and abs(force) <= 0.6:
        friction = force
    elif abs(speed) < 0.2 or not speed:
        friction = 0.6 * sign(force)
    else:
        friction = (0.4 + 0.2 * exp(-((speed / 0.5) ** 2))) * np.sign(speed)
    return np.array([speed, force - friction], dtype=float)


@model
def tyres(x, u, p):
    def force(slip, load):
        limit = math.atan(3 * load / 8)
        if math.fabs(slip) < limit:
            return -8 * math.tan(slip) + 64 / (3 * load) * abs(math.tan(slip)) * math.tan(slip)
        return -load * np.sign(slip)

    vx = max(x[0], 0.5)
    return [force(math.atan((x[1] + 1.2 * x[2]) / vx) - u[0], 2), force(math.atan2(x[1] - x[2], vx), 3)]


@model
def separate_ifs_cover_all(x, u, p):
    level = x[0] * x[1]
    if level > 0:
        flow = sqrt(level)
    if level <= 0:
        flow = -math.log1p(-level)
    return flow


@model
def kepler(x, u, p):
    anomaly = mean = x[0]
    for _ in range(30):
        step = (anomaly - 0.3 * sin(anomaly) - mean) / (1 - 0.3 * cos(anomaly))
        anomaly -= step
        if abs(step) < 1e-9:
            break
    return anomaly


@model
def substeps(x, u, p):
    level, t = float(x[0]), 0.0
    while t < 1:
        level += 0.25 * (u[0] - (sqrt(level) if level > 0 else 0))
        t += 0.25
    return level


@model
def nearest_beacon(x, u, p):
    ranges = [math.hypot(x[0] - bx, x[1] - by) for bx, by in BEACONS[:4]]
    nearest = ranges.index(min(ranges))
    return [min(ranges), *BEACONS[nearest], sorted(x[:3], key=abs)[1], any(v > 1 for v in u), max(x)]


@model
def walls(x, u, p):
    for i in (0, 2):
        x[i] += p.dt * x[i + 1]
        if not (-1 <= x[i] <= 1):
            x[i], x[i + 1] = math.copysign(2, x[i]) - x[i], -0.8 * x[i + 1]
    return x


@model
def unit_vector(x, u, p):
    def normalized(v):
        norm = np.linalg.norm(v)
        return v if np.isclose(norm, 0, atol=1) else v / norm

    return normalized(x) * (1 if np.allclose(u, 0, atol=1) else 2) + ((x > 0).all() or (x < -1).any())


@model
def all_of_math(x, u, p):
    a, b = x[0], 0.5 + abs(x[1])
    values = [getattr(math, name)(a) for name in ("sinh", "asinh", "expm1", "erf", "erfc", "ceil", "trunc")]
    values += [math.log(b), math.log(b, 3), math.log2(b), math.log10(b), math.acosh(1 + b), math.pow(b, a)]
    values += [math.acos(1 / (1 + b)), math.radians(a), math.fsum(x), math.prod(x), math.hypot(*x)]
    return [*values, *math.modf(a), math.isclose(a, b, rel_tol=0.5), math.isnan(a), math.ldexp(a, 3)]


@model
def imports_inside(x, u, p):
    import math as m
    from math import tanh

    import numpy

    out = numpy.zeros(2, dtype=float)
    out[0], out[1] = m.sin(x[0]), tanh(np.float64(x[1]))
    return out


# Exceptions


@model
def catches_what_math_raises(x, u, p):
    try:
        root = math.sqrt(x[0]) + math.acos(x[1])
    except ValueError:
        root = -1.0
    try:
        share = exp(-400 * x[2])
    except OverflowError:
        share = 7.0
    try:
        entry = VOLTS[max(0, min(9, int(3 * x[3])))]
    except IndexError:
        entry = 0.0
    return root, share, entry


@model
def checks_its_arguments(x, u, p):
    assert len(x) == 4 and isinstance(x, np.ndarray)
    if x[0] < -1:
        raise ValueError("the level is too low")
    assert x[1] < 1.5
    return x * 2 if isinstance(x[0], (int, float)) and type(KNOTS[0]) is float else x


# Classes


@dataclass(frozen=True)
class Tyre:
    stiffness: float = 8.0
    shape: tuple = (1.3, 0.9)

    def force(self, slip):
        return self.shape[1] * sin(self.shape[0] * math.atan(self.stiffness * slip))


@dataclass
class Vehicle:
    tyres: list = field(default_factory=lambda: [Tyre(), Tyre(6.0)])
    GRAVITY = 9.81

    @functools.cached_property
    def lever(self):
        return np.eye(2)

    @property
    def weight(self):
        return 2 * self.GRAVITY

    @staticmethod
    def rotation(yaw):
        R = np.identity(2)
        R[0, :], R[1, :] = (cos(yaw), -sin(yaw)), (sin(yaw), cos(yaw))
        return R

    @classmethod
    def drag(cls, speed):
        return cls.GRAVITY * 0.01 * speed if speed > 0 else 0

    def rates(self, x, u, p):
        dx = np.zeros(4)
        lever = self.lever.copy()
        lever[1, 0] = x[0]
        dx[:2] = lever @ self.rotation(x[2]) @ [x[3], 0]
        dx[2] = sum(tyre.force(u[0] - x[2]) for tyre in self.tyres)
        dx[3] = u[1] / self.weight - self.drag(x[3])
        return dx


class Truck(Vehicle):
    def rates(self, x, u, p):
        dx = super().rates(x, u, p)
        dx[3] = min(dx[3], 0.02)
        return dx


class KeepsItsMatrices:
    """Overwrites its own buffers in each call, counts the calls, and builds a matrix on first use."""

    __slots__ = ("F", "H", "calls", "corner", "last", "log")

    def __init__(self):
        self.F, self.H, self.calls, self.log = np.eye(4), None, 0, []
        self.corner = self.F[:2, :2]

    def __call__(self, x, u, p):
        self.calls += 1
        self.log.append(x[0])
        if self.H is None:
            self.H = np.ones((2, 4))
        self.F[2, 3] = p.dt if u[0] > 0 else 0.0
        self.corner[0, 1] = math.cos(x[2])
        self.last = self.F @ x
        return self.H @ self.last


class Node(threading.Thread):
    """Derives from a library's class, as a robot's nodes do."""

    def heading(self, x):
        return atan2(x[1], x[0])

    def measure(self, x, u, p):
        with np.errstate(invalid="ignore"):
            return [self.heading(x) / sqrt(1 + x[2] ** 2), self.daemon]


class Quaternion:
    def __init__(self, w, v):
        self.w, self.v = float(w), np.array(v, dtype=float)

    def __mul__(self, other):
        return Quaternion(self.w * other.w - self.v @ other.v, self.w * other.v + other.w * self.v)

    def upright(self):
        return Quaternion(-self.w, -self.v) if self.w < 0 else self


class Pose(namedtuple("Pose", "x y yaw")):
    def ahead(self, distance):
        return self._replace(x=self.x + distance * cos(self.yaw), y=self.y + distance * sin(self.yaw))


@functools.cache
def decay(rate):
    return exp(-rate) if rate > 0 else 1.0


@functools.singledispatch
def grip(part, slip):
    return 0 * slip


grip.register(Tyre, lambda tyre, slip: tyre.stiffness * slip)
FRONT = Tyre()


def logged(function):
    @functools.wraps(function)
    def inner(*arguments, **options):
        return function(*arguments, **options)

    return inner


def made_by_exec():
    """As in a notebook or at the prompt, where there is no source file."""
    helpers = ModuleType("helpers")
    helpers.__file__ = "helpers.py"
    exec("import math\ndef soft(v): return math.log1p(math.exp(v)) if v < 1 else v", vars(helpers))
    scope = {"helpers": helpers}
    method = "def f(self, x, u, p): y = np.zeros(1); y[0] = helpers.soft(x[0]); return y"
    exec(f"import numpy as np\nclass A:\n {method}", scope)
    return scope["A"]().f


SETTINGS = SimpleNamespace(limit=saturate, laws={"sine": math.sin}, F=F)
TRUCK = Truck()
MODELS += [
    Vehicle().rates,
    KeepsItsMatrices(),
    Node().measure,
    made_by_exec(),
    logged(stribeck),
    lambda x, u, p: grip(FRONT, x),
    functools.partial(lambda law, x, u, p, top=max: top(law(x[0]), 0.1), math.cos),
    lambda x, u, p: TRUCK.rates(x, u, p) + Truck([Tyre(2.0)]).rates(x, u, p),
    lambda x, u, p: (Quaternion(x[0], x[1:]) * Quaternion(u[0], x[:3])).upright().v,
    lambda x, u, p: Pose(*x[:3]).ahead(u[0]),
    lambda x, u, p: x * decay(0.5) * decay(x[0]),
    lambda x, u, p: SETTINGS.F @ x * SETTINGS.limit(SETTINGS.laws["sine"](x[0]), 0, 0.5),
    lambda x, u, p: list(map(float, x if p.gain > 1 else -x)),
    lambda x, u, p: [max(0.0, np.sqrt(x[0])), min(1.0, np.log(x[1])), x[2] or 3, not x[3] > 0],
    lambda x, u, p: [1 if (r := np.sqrt(x[0])) > 1 else 2 if r <= 1 else 3],
    # np.matrix
    lambda x, u, p: M * np.matrix(x).T + np.matrix([[u[0]], [0], [math.sin(x[0])], [1]]),
    lambda x, u, p: x * M,
    lambda x, u, p: (np.outer(x, x) * M)[0],
    lambda x, u, p: ((M @ x) * M.T)[0, 1:],
    lambda x, u, p: ((2 * M + x[0]) * (x[1] * M - 1) ** 2).sum(axis=1),
    lambda x, u, p: np.linalg.inv(np.matrix([[9 + x[0], 1], [x[1], 9]])) * np.asmatrix(u).T,
    lambda x, u, p: np.multiply(np.sin(np.matrix(x)), x) * M * np.clip(np.matrix(x), 0, 1).T,
    lambda x, u, p: np.matrix(x).A1 * x + np.asarray(M * x.reshape(4, 1)).ravel() * x,
    lambda x, u, p: np.hstack([np.matrix(x[:2]), np.zeros((1, 2))]) * M,
    lambda x, u, p: math.cos((np.matrix(x) * np.matrix(x).T).item(0)) + (M * x[:, None])[1, 0],
]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("function", MODELS, ids=lambda f: getattr(f, "__name__", type(f).__name__))
def test_a_recording_gives_what_the_function_gives_and_nan_where_that_raises(function):
    program = record(function, name="rates", states=4, inputs=2, params=PARAMS)
    validate(program, states=4, inputs=2, parameters=6)
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(4, 300)), rng.normal(size=(2, 300))
    x[:, :20] = rng.integers(-1, 2, size=(4, 20)) * [[1], [1], [1], [0]] + [[0], [0], [0], [1]]  # ties
    values = evaluate(program, x, u, np.hstack(list(PARAMS.values())))
    found = np.transpose([np.broadcast_to(values[output], 300) for output in program.outputs])
    compared = 0
    for k in range(300):
        try:
            with np.errstate(all="ignore"):
                expected = function(x[:, k].copy(), u[:, k], parameter_view(PARAMS))
        except (ValueError, AssertionError, IndexError):
            assert np.isnan(found[k]).all()
        else:
            np.testing.assert_allclose(found[k], np.ravel(np.array(expected, float)), rtol=1e-9, atol=1e-9)
            compared += 1
    assert compared > 150


def test_inputs_are_counted_on_every_branch():
    assert count_inputs({"rates": lambda x, u, p: u[2] if x[0] > 99 else x[0]}, 1, {}) == 3
    assert count_inputs({"rates": lambda x, u, p: x if u[1] > 0 else -x}, 1, {}) == 2
    assert count_inputs({"rates": lambda x, u, p: x + [v if v > 0 else 0 for v in u]}, 2, {}) == 2
