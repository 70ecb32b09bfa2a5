"""Finds the channels that read an angle of the state, and so jump as it wraps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._compiler.program import OPERATIONS, Program
from .._support.checks import Array
from .description import Description, Measurement


def with_evident_angles(model: Description) -> Description:
    """A channel counts if it is a sum or a difference of such angles, plus what does not depend on the
    state."""
    sensors = []
    for sensor in model.sensors:
        angles = set(sensor.declared_angles)
        if model.space.angles and not callable(sensor.function):
            H = model.matrices["H"] if sensor.function is None else _slopes(sensor.function, model.space.size)
            is_angle = np.isin(np.arange(model.space.size), model.space.angles)
            whole = ((H == 0) | (is_angle & (np.abs(H) == 1))).all(axis=-1) & H.any(axis=-1)
            angles.update(
                np.flatnonzero(whole.reshape(-1, sensor.channels).all(axis=0) & bool(whole.size)).tolist()
            )
        sensors.append(replace(sensor, angles=tuple(sorted(angles))))
    return replace(model, sensors=tuple(sensors))


def _slopes(program: Program, states: int) -> Array:
    """Of each output by each state, where the program only adds and subtracts states; otherwise NaN."""
    slopes: list[Array] = []
    for name, *arguments in program.nodes:
        operands = [slopes[index] for index in arguments] if OPERATIONS[name] else []
        if name in ("add", "subtract", "negate"):
            slopes.append(getattr(np, name.replace("negate", "negative"))(*operands))
        elif name == "state":
            slopes.append(np.eye(1, states, arguments[0])[0])
        else:
            slopes.append(np.full(states, np.nan if any(slope.any() for slope in operands) else 0.0))
    return np.array([slopes[output] for output in program.outputs])


def suspected_angles(model: Description, sensor: Measurement) -> list[int]:
    """Undeclared channels that may jump by a turn, since an angle of the state or an arctangent adds to
    them."""
    if isinstance(program := sensor.function, Program):
        jumps: list[bool] = []
        for name, *arguments in program.nodes:
            passes = name in ("add", "subtract", "negate", "select") and any(jumps[k] for k in arguments)
            jumps.append(
                passes or name == "atan2" or (name == "state" and arguments[0] in model.space.angles)
            )
        suspects = [jumps[output] for output in program.outputs]
    elif program is None:
        H = model.matrices["H"][..., list(model.space.angles)]
        suspects = [bool(H[..., j, :].any()) for j in range(sensor.channels)]
    else:
        suspects = [bool(model.space.angles)] * sensor.channels
    return [j for j, suspect in enumerate(suspects) if suspect and j not in sensor.angles]
