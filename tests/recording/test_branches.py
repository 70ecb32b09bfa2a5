"""What could make a branch come out wrong: side effects, memory, exceptions, limits and ties."""

import argparse
import functools
import math
import random
import threading

import numpy as np
import pytest

import recurva as rv
from recurva._compiler import program as programs
from recurva._compiler.recording import paths, record

LATCH = {"open": False}
OPTIONS = argparse.Namespace(gear=1)
TURNS = 0


def recorded(function, states=3):
    return record(function, name="rates", states=states, inputs=0, params={"k": 2.0})


def run(program, x):
    values = programs.evaluate(program, x, (), [2.0])
    return [float(values[output]) for output in program.outputs]


class Thermostat:
    mode = "off"

    def hysteresis(self, x, u, p):
        if x[0] > 900:
            self.mode = "off"
        elif x[0] < -900:
            self.mode = "on"
        return x + (self.mode == "on")


class Clock:
    def __init__(self):
        self.steps, self.previous, self.rng = 0, (0.0,), random.Random(0)

    def warms_up(self, x, u, p):
        self.steps += 1
        return x if self.steps < 1000 else 2 * x

    def differences(self, x, u, p):
        change = x[0] - self.previous[0]
        self.previous = (x[0],)
        return change

    def glitch(self):
        return self.rng.random() < 1e-9

    def glitches(self, x, u, p):
        return x + self.glitch() if x[0] > 900 else x


def trips(x, u, p):
    if x[0] > 900:
        LATCH["open"] = True
    return 0 * x if LATCH["open"] else x


def shifts(x, u, p):
    if x[0] > 900:
        OPTIONS.gear = 2
    return OPTIONS.gear * x


def counts_turns(x, u, p):
    global TURNS
    if x[0] > 900:
        TURNS += 1
    return x + (TURNS > 5)


def iterates(x, u, p):
    root = 1.0
    while abs(root * root - x[0]) > 1e-9:
        root = (root + x[0] / root) / 2
    return root


def unwinds(x, u, p):
    angle, turns = x[0], 0
    while angle > math.pi:
        angle -= 2 * math.pi
        turns += 1
    return angle, turns


def recurses(x, u, p):
    return recurses(x - 1, u, p) if x[0] > 1 else x


def catches_division(x, u, p):
    try:
        return math.sin(x[0]) / float(x[0])
    except ZeroDivisionError:
        return 1.0


def catches_everything(x, u, p):
    try:
        return 1 / math.sin(x[0])
    except:  # noqa: E722
        return 1.0


def asks_for_identity(x, u, p):
    return x if (math.sin(x[0]) > 0) is True else -x


def fills_integers(x, u, p):
    out = np.array([0, 0, 0])
    out[0] = x[0]
    return out


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (Thermostat().hysteresis, "earlier call.*def hysteresis"),
        (Clock().warms_up, "earlier call.*self.steps"),
        (Clock().differences, "earlier call.*self.previous"),
        (Clock().glitches, "random"),
        (trips, "earlier call.*LATCH"),
        (shifts, "earlier call.*OPTIONS.gear"),
        (counts_turns, "earlier call.*TURNS"),
        (iterates, r"256 decisions in a row.*range\(20\).*while abs"),
        (unwinds, "256 decisions in a row.*while angle"),
        (recurses, "256 decisions in a row.*return recurses"),
        (catches_division, r"with `if`.*math.sin\(x\[0\]\) / float"),
        (catches_everything, "with `if`.*1 / math.sin"),
        (lambda x, u, p: x[:2] if x[0] > 900 else x, "size of its result depends"),
        (asks_for_identity, "other results on plain numbers"),
        (fills_integers, r"array of integers.*out\[0\] ="),
    ],
)
def test_what_would_come_out_wrong_is_refused(function, message):
    with pytest.raises(rv.RecordingError, match=f"(?s){message}"):
        recorded(function)
    assert (LATCH, OPTIONS.gear, TURNS) == ({"open": False}, 1, 0)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (
            lambda x, u, p: x * p.kk if x[0] > 900 else x,
            ValueError,
            "AttributeError: there is no parameter 'kk'",
        ),
        (lambda x, u, p: x[7] if x[0] > 900 else x[0], ValueError, "x of length 3.*IndexError"),
        (lambda x, u, p: x * gain if x[0] > 900 else x, NameError, "gain"),  # noqa: F821
    ],
)
def test_a_mistake_on_a_rare_branch_is_reported_at_once(function, error, message):
    with pytest.raises(error, match=message):
        recorded(function)


def clamp_in_place(v, k):
    if v[k] < 0:
        v[k] = 0


def itself_or_a_copy(v):
    return v if v[0] > 0 else v.copy()


def twice_or_apart(v):
    first = v * 2
    return (first, first) if v[1] > 0 else (first, v * 2)


def take(source, v):
    return next(source) if v > 0 else 0.0


def call_if(action, v):
    if v > 0:
        action()


def root(v):
    if v < 0:
        raise ValueError("negative")
    return math.sqrt(v)


def shares_through_helpers(x, u, p):
    itself_or_a_copy(x)[2] += 1
    a, b = twice_or_apart(x)
    a[0] = 5
    clamp_in_place(x, 1)
    source, total = iter([1.0, 2.0]), 0

    def add():
        nonlocal total
        total += 3

    call_if(add, x[2])
    try:
        height = root(x[0] + 0.5)
    except ValueError:
        height = -1
    return [*x, *b, take(source, x[0] - 0.3), next(source), total, height]


def steps_a_fixed_number_of_times(x, u, p):
    angle = 30 * x[0]
    for turn in [2 * math.pi] * 4:
        if angle > math.pi:
            angle -= turn
    return [angle]


@pytest.mark.parametrize("function", [shares_through_helpers, steps_a_fixed_number_of_times])
def test_side_effects_stay_on_their_own_path(function):
    program = recorded(function)
    for x in np.random.default_rng(0).normal(size=(100, 3)):
        np.testing.assert_allclose(run(program, x), function(x.copy(), None, None))


def test_the_users_objects_and_other_threads_see_nothing():
    class Plant:
        def __init__(self):
            self.buffer, self.log = np.zeros(3), []

        def __del__(self):
            closed.append(self)

        def rates(self, x, u, p):
            self.buffer[:] = [math.sin(x[0]) if x[0] > 0 else 0, max(x[1], 0), cached(x[2])]
            self.log.append(x)
            watcher = threading.Thread(target=look)
            watcher.start()
            watcher.join()
            return self.buffer

    def state():
        return (
            math.sin,
            np.zeros,
            max,
            globals()["math"],
            dict(vars(Plant)),
            plant.buffer.tolist(),
            plant.log[:],
        )

    closed, plant, cached = [], Plant(), functools.cache(lambda v: v * v)
    before, unchanged = state(), []
    look = (lambda: unchanged.append(state() == before)).__call__  # a compiled wrapper, which is not copied
    assert run(recorded(plant.rates), [1, -1, 3]) == [math.sin(1), 0, 9]
    assert state() == before
    assert unchanged
    assert all(unchanged)
    assert not closed


def test_a_wrapping_loop_takes_any_number_of_turns_and_is_never_run_that_often():
    def wraps(x, u, p):
        angle = math.exp(40 * abs(x[0]))
        while angle > 360:
            angle -= 360
        return angle

    assert run(recorded(wraps, 1), [0.5]) == [pytest.approx(math.exp(20) % 360)]


def rectifies(x, u, p):
    total = 0.0
    for value in x:
        if value > 0:
            total = total + math.sin(value)
    return total


def test_independent_decisions_cost_paths_but_few_operations():
    assert len(recorded(rectifies, 8).nodes) < 12 * 8


def test_the_limit_on_paths_is_stated_and_helpers_lift_it(monkeypatch):
    monkeypatch.setattr(paths, "MAX_PATHS", 16)
    recorded(rectifies, 4)
    with pytest.raises(rv.RecordingError, match=r"(?s)limit of 16 paths.*into a function.*if value > 0"):
        recorded(rectifies, 5)
    program = recorded(lambda x, u, p: sum(rectifies([value], u, p) for value in x), 40)
    x = np.linspace(-2, 3, 40)
    assert run(program, x) == [pytest.approx(np.sin(x[x > 0]).sum())]


# Through the engine


def one_state(measure, **options):
    return rv.Model(transition=lambda x, u, p: x, measure=measure, Q=1e-8, R=1e-4, **options)


@pytest.mark.parametrize(
    ("function", "point", "slope"),
    [
        (lambda v: np.interp(v, [0, 0.5, 1], [3, 3.5, 4.5]), 1, 2),
        (lambda v: np.interp(v, [0, 0.5, 1], [3, 3.5, 4.5], left=0, right=9), 0, 1),
        (lambda v: np.interp(v, [0, 0.5, 1], [3, 3.5, 4.5]), 1.001, 0),
        (lambda v: np.interp(v, [0, 0.5, 1], [3, 3.5, 3.5]), 0.5, 1),
        (lambda v: np.interp(v, [0, 1, 1], [3, 4, 5]), 1, 0),
        (lambda v: np.clip(v, 0, 1), 0, 1),
        (lambda v: np.clip(v, 0, 1), 1, 1),
        *[
            (lambda v, f=f: f(v, 1.0) + 2 * f(1.0, v), 1, 3)
            for f in (max, min, np.maximum, np.minimum, np.fmax, np.fmin)
        ],
        (lambda v: math.sqrt(v) if v > 0 else 2 * v, -1, 2),
        (lambda v: 1 - v if v == 0 else math.sin(v) / v, 0, -1),
        (lambda v: math.log(v) if v > 0 else math.log(2 - v), -2, -0.25),
    ],
)
def test_slopes_on_limits_and_beside_untaken_branches(function, point, slope):
    assert one_state(lambda x, u, p: function(x[0])).linearize([point]).H.item() == pytest.approx(slope)


def test_a_branch_that_raises_stops_the_filter_and_keeps_its_state():
    ekf = rv.ExtendedKalmanFilter(one_state(lambda x, u, p: root(x[0] + u[0])), 4, 1)
    before = ekf.step(2, 0)
    with pytest.raises(rv.EstimationError):
        ekf.step(2, -9)
    assert ekf.x == before


def test_a_branch_on_a_parameter_follows_its_new_value():
    model = one_state(lambda x, u, p: 2 * x if p.k > 0 else 3 * x, params={"k": 1})
    assert [model.replace(params={"k": k}).linearize([1]).H.item() for k in (1, -1)] == [2, 3]


def test_filterpys_arguments_are_named_as_the_cause():
    with pytest.raises(
        TypeError, match=r"measure takes the arguments \(x, dt\), but it is called with \(x, u, p\)"
    ):
        one_state(lambda x, dt: x * dt)


@pytest.mark.parametrize("callback", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b: a * x + b,
        lambda x, a, b: x[0] * a,
        lambda x, a, b: x[0] + b,
        lambda x, a, b: x * math.exp(a),
        lambda x, a, b: x * np.exp(-a / 2),
    ],
)
def test_unpacked_parameters_are_named_as_the_cause(function, callback):
    with pytest.raises(TypeError, match=r"by name, as p\.[ab]") as caught:
        model = one_state(lambda x, u, p: function(x, *p), params={"a": 1, "b": 2}, callback=callback)
        rv.ExtendedKalmanFilter(model, 1, 1).step(1)
    assert "callback=True" not in str(caught.value)
