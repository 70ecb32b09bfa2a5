"""Turns the arguments of a `Model` into its parts, which are what is saved, and those into a description.

A sensor's part is its name, channels, angles, names, function, and R if that is a function.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from .._compiler.program import Program, validate
from .._compiler.recording import count_inputs, record
from .._support import clock, shapes
from .._support.checks import Array, count, positive, real_array
from .._support.shapes import MAX_SIZE, counted, size
from . import callback as callbacks
from .description import Description, Function, Measurement, StateSpace, checked_params
from .sensor import Sensor
from .sizes import probe_side, probe_states

EITHER_NOISE = "give either Q=, the noise of a step, or with rates= its spectral density Qc="

_MAX_SUBSTEPS = 100_000


def named_sensors(sensors: Any, measure: Any, R: Any, angles: Any, names: Any) -> dict[str | None, Sensor]:
    if sensors is None:
        if measure is None or R is None:
            raise TypeError("give measure= and R=, or sensors=")
        return {None: Sensor(measure, R, angles=angles, names=names)}
    if measure is not None or R is not None or names is not None or shapes.listed(angles):
        raise TypeError("with sensors=, each Sensor has its own measure, R, angles and names")
    entries = sensors.items() if isinstance(sensors, Mapping) else ()
    if not entries or not all(isinstance(k, str) and isinstance(v, Sensor) for k, v in entries):
        raise TypeError('sensors must be a dictionary such as {"gps": Sensor(position, R=R)}')
    return dict(sensors)


def state_count(motion: Any, noise: Any, name: str, quaternions: int, inputs: int | None, params: Any) -> int:
    """What the process noise shows it to be."""
    if callable(noise):
        return probe_states(motion, noise, name, quaternions, inputs, params)
    return _side(noise, name, "states") + quaternions


def recorded_parts(
    motion: tuple[str, Any],
    noise: tuple[str, Any],
    sensors: Mapping[str | None, Sensor],
    space: StateSpace,
    inputs: int | None,
    params: Mapping[str, Any],
    callback: bool,
) -> dict[str, Any]:
    """The parts that come of the functions and noises; `motion` and `noise` start with their names."""
    given, n = dict([motion, noise]), space.size
    for name, sensor in sensors.items():
        given |= {title("measure", name): sensor._measure, title("R", name): sensor._R}
    functions = {key: value for key, value in given.items() if callable(value)}
    squares = [key for key in functions if key[0] in "QR"]
    p = count_inputs(functions, n, params, squares) if inputs is None else inputs
    for key, function in functions.items() if not callback else ():
        shape = (-1, -1) if key in squares else None
        functions[key] = record(function, name=key, states=n, inputs=p, params=params, shape=shape)

    blocks, parts = [], []
    for name, sensor in sensors.items():
        key, block = title("R", name), sensor._R
        if (R := functions.get(key)) is not None:
            m = probe_side(R, n, p, params) if callback else math.isqrt(len(R.outputs))
            block = np.zeros((m, m))
        else:
            m = _side(block, key, "channels")
        blocks.append(block if name is None else shapes.matrix(block, "R", (m, m), f"{key} must be square"))
        parts.append((name, m, sensor._angles, sensor._names, functions[title("measure", name)], R))
    return {
        noise[0]: np.zeros((space.dimension,) * 2) if callable(noise[1]) else noise[1],
        "R": blocks[0] if None in sensors else _block_diagonal(blocks),
        "_states": n,
        "_inputs": p,
        "_continuous": motion[0] == "rates",
        "_dynamics": functions[motion[0]],
        "_process_noise": functions.get(noise[0]),
        "_sensors": parts,
    }


def from_first_format(saved: dict[str, Any]) -> dict[str, Any]:
    dynamics, measure = saved["_functions"]
    sensor = (None, _side(saved["R"], "R", "channels"), (), None, measure, None)
    added = {"_states": _side(saved["Q"], "Q", "states"), "_dynamics": dynamics, "_sensors": [sensor]}
    return saved | added | {"_process_noise": None, "input_noise": None, "state_quaternions": ()}


def described(parts: Mapping[str, Any]) -> tuple[Description, dict[str, Any]]:
    """The checked description, and the matrices that it has yet to be given."""
    noise = "Q" if parts.get("Qc") is None else "Qc"
    dt, substeps = _timing(parts, noise)
    params = MappingProxyType(checked_params(parts["params"]))
    n = count(parts["_states"], "states", most=MAX_SIZE)
    p = count(parts["_inputs"], "inputs", least=0, most=MAX_SIZE)

    def function(item: Any, name: str, shape: tuple[int, ...], reason: str) -> Function | None:
        if item is None:
            return None
        item = callbacks.load(item) if isinstance(item, bytes) else item
        if callable(item):
            return callbacks.Checked(item, name, shape, params)
        program = Program(*item)
        if (found := len(program.outputs)) != math.prod(shape):
            wanted = shape if len(shape) > 1 else shape[0]
            raise ValueError(
                f"{name} returns {counted(found, 'value')}, but {reason}, so it must return {wanted}"
            )
        validate(program, states=n, inputs=p, parameters=sum(map(np.size, params.values())))
        return program

    def measurement(name: str | None, m: int, angles: Any, names: Any, measure: Any, R: Any) -> Measurement:
        m = count(m, "channels", most=MAX_SIZE)
        argument = "measurement_{}".format if name is None else lambda what: title(what, name)
        reason = f"{title('R', name)} has shape {np.shape(parts['R']) if name is None else (m, m)}"
        return Measurement(
            name,
            m,
            declared_angles=shapes.angles(parts.get("measurement_angles", angles), argument("angles"), m),
            names=shapes.names(parts.get("measurement_names", names), argument("names"), m),
            function=function(measure, title("measure", name), (m,), reason),
            noise=function(R, title("R", name), (m, m), f"there are {m} channels"),
        )

    quaternions = shapes.listed(parts["state_quaternions"])
    reason = f"{noise} has shape {np.shape(parts[noise])}"
    reason += " and a quaternion takes three rows of it" if quaternions else ""
    dynamics = function(parts["_dynamics"], "rates" if dt else "transition", (n,), reason)
    space = _state_space(n, parts["state_angles"], quaternions)
    sensors = tuple(measurement(*part) for part in parts["_sensors"])
    size(sum(sensor.channels for sensor in sensors), "sensors", "channels")
    names = shapes.names(parts["state_names"], "state_names", n)
    reason = f"the model has {counted(n, 'state')}"
    process_noise = function(parts["_process_noise"], noise, (space.dimension,) * 2, reason)
    matrices = {noise: parts[noise], "R": parts["R"]}
    if parts["input_noise"] is not None:
        if not p:
            raise ValueError("input_noise was given, but the model has no inputs")
        matrices["input_noise"] = parts["input_noise"]
    return Description(space, p, sensors, {}, names, dynamics, process_noise, params, dt, substeps), matrices


def title(what: str, sensor: str | None) -> str:
    return what if sensor is None else f"{what} of {sensor!r}"


def _timing(parts: Mapping[str, Any], noise: str) -> tuple[float | None, int]:
    dt, substeps = parts["dt"], count(parts["substeps"], "substeps", most=_MAX_SUBSTEPS)
    if parts["_continuous"]:
        if dt is None:
            raise TypeError("a model with rates= needs dt, its time step in seconds")
        return positive(clock.durations(dt, "dt"), "dt"), substeps
    if dt is not None or substeps != 1:
        raise TypeError("dt and substeps go with rates=; a transition= takes its time step from params or u")
    if noise == "Qc":
        raise TypeError("Qc is a spectral density, which goes with rates=; a transition= takes Q")
    return None, 1


def _state_space(n: int, angles: Iterable[int], quaternions: list[Any]) -> StateSpace:
    firsts = shapes.angles(quaternions, "state_quaternions", n)
    space = StateSpace(n, shapes.angles(angles, "state_angles", n), firsts)
    taken = [*space.angles, *(w + c for w in firsts for c in range(4))]
    if len(set(taken)) < len(taken) or len(firsts) < len(quaternions) or max(taken, default=0) >= n:
        raise ValueError(
            f"state_quaternions is {quaternions}, but each entry must be the index of a w that three more "
            f"of the {n} states follow, none of them an angle or part of another quaternion"
        )
    return space


def _side(covariance: object, name: str, what: str) -> int:
    return size(shapes.side(real_array(covariance, name), name), name, what)


def _block_diagonal(blocks: list[Any]) -> Array:
    whole, first = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        whole[first : first + len(block), first : first + len(block)] = block
        first += len(block)
    return whole
