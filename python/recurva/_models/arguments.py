"""Checks the arguments of a call against a description, and lays them out as the engine's fields."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import _native
from .._support import clock, labels, shapes, table_time
from .._support.checks import Array, real_array, require_finite
from .._support.shapes import BatchShape, counted
from .description import Description

FROM_TIMES = "for samples at times t, pass t=t"
MEASURING = ("H", "D", "R")  # may hold NaN where their channel is absent

_AXES = {
    "H": ("channel", "state"),
    "R": ("channel", "channel"),
    "D": ("channel", "input"),
    "B": ("state", "input"),
    "input_noise": ("input", "input"),
}


def channel_names(model: Description) -> tuple[str, ...] | None:
    """With sensors, a channel's name starts with its sensor's."""
    if not model.has_sensors:
        return model.sensors[0].names
    return tuple(
        f"{sensor.name}.{sensor.names[j]}"
        if sensor.names
        else f"{sensor.name}" + f"[{j}]" * (sensor.channels > 1)
        for sensor in model.sensors
        for j in range(sensor.channels)
    )


def state(model: Description, value: object, name: str, series: int | None = None) -> Array:
    """`(n,)`, or with `series`, perhaps one for each."""
    n = model.space.size
    value = labels.by_name(value, model.state_names, name, one_sample=not isinstance(value, list))
    if series is not None and (x := real_array(value, name)).ndim == 2:
        if x.shape != (series, n):
            raise ValueError(f"{name} has shape {x.shape}, but it must be {(n,)} or {(series, n)}")
        require_finite(x, name)
    else:
        x = shapes.vector(value, name, n, "state")
    for w in model.space.quaternions:
        if not (np.square(x[..., w : w + 4]).sum(axis=-1) > 0).all():
            raise ValueError(
                f"the quaternion {name}[{w}:{w + 4}] is zero; no rotation at all is (1, 0, 0, 0)"
            )
    return x


def matrix(model: Description, name: str, value: object, *, leading: int = 0, absent: bool = False) -> Array:
    """With `absent`, a measuring matrix may hold NaN, and `without_absent` must follow."""
    sizes = {"state": model.space.dimension, "channel": model.channels, "input": model.inputs}
    names = {"state": None if model.space.quaternions else model.state_names, "channel": channel_names(model)}
    rows, columns = _AXES.get(name, ("state", "state"))
    reason = "the model has " + " and ".join(
        counted(sizes[noun], noun) for noun in dict.fromkeys((rows, columns))
    )
    if rows == "state" and model.space.quaternions:
        reason = f"the model has {counted(model.space.size, 'state')} and a quaternion takes three rows"
    value = labels.matrix_by_name(value, names.get(rows), names.get(columns), name)
    shape = sizes[rows], sizes[columns]
    array = shapes.matrix(
        value, name, shape, reason, leading=leading, allow_absent=absent and name in MEASURING
    )
    if name == "R" and len(model.sensors) > 1:
        outside = array.copy()
        for part in model.slices:
            outside[..., part, part] = 0
        if outside.any():
            raise ValueError("R joins the channels of two sensors; make them one Sensor")
    return array


def without_absent(name: str, values: Array, y: Array) -> Array:
    """A measuring matrix with zeros for its NaN, which only the rows of absent channels may hold."""
    unknown = np.isnan(values)
    if not unknown.any():
        return values
    needed = (unknown.diagonal(axis1=-2, axis2=-1) if name == "R" else unknown.any(axis=-1)) & ~np.isnan(y)
    if needed.any():
        step, channel = np.append(0, np.argwhere(needed)[0])[-2:]
        where = f" at step {step}" * (needed.ndim > 1)
        raise ValueError(
            f"{name} is not finite for channel {channel}{where}, which has a reading; to leave that out, "
            "mark it absent with NaN in y"
        )
    return np.where(unknown, 0, values)


def require_known(model: Description, names: Iterable[str], also: Iterable[str] = ()) -> None:
    known = [*model.matrices, *["params"] * (not model.is_linear), *also]
    if unknown := [name for name in names if name not in known]:
        raise TypeError(f"unexpected argument {unknown[0]!r}; this call can override {', '.join(known)}")


def fields(
    model: Description, overrides: Mapping[str, Any], batch: BatchShape, first: int | None = None
) -> dict[str, Array]:
    """The model's matrices and parameters, each (series or 1, samples or 1, ...). With `first`, a
    time-varying matrix is read from that step on; otherwise its length must be the data's."""
    found = {}
    for name, own in model.matrices.items():
        if overrides.get(name) is not None:
            found[name] = override(model, name, overrides[name], batch)
            continue
        if own.ndim == 3 and (
            len(own) != batch.samples if first is None else len(own) < first + batch.samples
        ):
            needed = batch.samples + (first or 0)
            raise ValueError(f"{name} varies over {counted(len(own), 'step')}, but this call needs {needed}")
        found[name] = own[None, None] if own.ndim == 2 else own[None, first:][:, : batch.samples]
    if not model.is_linear:
        found["params"] = model.flat_params(overrides.get("params"), batch.series)
    return found


def override(model: Description, name: str, value: object, batch: BatchShape) -> Array:
    """A matrix whose leading axes are the first ones of the data."""
    if name == "R" and isinstance(value, Mapping):
        value = noise_of_sensors(model, value, len(batch.axes))
    array = matrix(model, name, value, leading=len(batch.axes), absent=True)
    require_no_function(model, name, array)
    leading = array.shape[:-2]
    if leading != batch.axes[: len(leading)]:
        raise ValueError(f"{name} has shape {array.shape}, but the data's leading axes are {batch.axes}")
    if batch.series is None:
        leading = (1, *leading)
    return array.reshape(*(*leading, 1, 1)[:2], *array.shape[-2:])


def require_no_function(model: Description, name: str, array: Array) -> None:
    varying = name == model.noise_name and model.process_noise is not None
    if name == "R":
        parts = zip(model.sensors, model.slices, strict=True)
        varying = any(sensor.noise and array[..., part, part].any() for sensor, part in parts)
    if varying:
        raise ValueError(
            f"{name} is a function in this model, so no matrix can override it; change its params"
        )


def sensor_index(model: Description, name: object) -> int:
    known = [sensor.name for sensor in model.sensors]
    if name is None or name not in known:
        have = (
            f"the model's sensors are {', '.join(map(repr, known))}"
            if model.has_sensors
            else "the model has no sensors="
        )
        raise ValueError(f"there is no sensor {name!r}; {have}")
    return known.index(name)


def sensor_noise(model: Description, index: int, value: object, leading: int = 0) -> Array:
    sensor = model.sensors[index]
    if sensor.noise:
        raise ValueError(
            f"R of {sensor.name!r} is a function, so no matrix can override it; change its params"
        )
    value = labels.matrix_by_name(value, sensor.names, sensor.names, "R")
    reason = f"{sensor.name!r} has {counted(sensor.channels, 'channel')}"
    return shapes.matrix(value, "R", (sensor.channels,) * 2, reason, leading=leading, allow_absent=True)


def noise_of_sensors(model: Description, given: Mapping[str, Any], leading: int) -> Array:
    """The whole R, with the blocks of some sensors replaced."""
    blocks = {
        (k := sensor_index(model, name)): sensor_noise(model, k, value, leading)
        for name, value in given.items()
    }
    whole = model.matrices["R"]
    axes = {block.shape[:-2] for block in (whole, *blocks.values())} - {()}
    if len(axes) > 1:
        raise ValueError(f"the entries of R differ in their leading axes: {sorted(axes)}")
    whole = np.broadcast_to(whole, (*next(iter(axes), ()), *whole.shape[-2:])).copy()
    for k, block in blocks.items():
        whole[..., model.slices[k], model.slices[k]] = block
    return whole


def side_by_side(model: Description, R: Array) -> Array:
    """The engine's layout of a whole R."""
    if len(model.sensors) == 1:
        return R
    width = model.widest
    packed = np.zeros((*R.shape[:-2], width, width * len(model.sensors)))
    for k, part in enumerate(model.slices):
        size = part.stop - part.start
        packed[..., :size, k * width : k * width + size] = R[..., part, part]
    return packed


def time_steps(model: Description, dt: object, padding: Any = False) -> Array:
    """Seconds, checked; the usual step for None."""
    if dt is None:
        return np.array(model.dt or 1.0)
    require_continuous(model, "dt was given")
    steps = clock.durations(dt, "dt")
    if np.shape(padding) == steps.shape:
        steps = np.where(padding, 0, steps)
    if steps.ndim == 1 and np.isnan(steps[:1]).any():
        raise ValueError(f"dt[0] is nan, as a difference of times starts; {FROM_TIMES}")
    if require_finite(steps, "dt").size and steps.min() < 0:
        raise ValueError(f"dt holds {steps.min():g}, but time cannot run backwards")
    return require_bridgeable(model, steps)


def steps_between(model: Description, stamps: Any, padding: Any = False) -> Array:
    """Into each of these times. A model in discrete time takes even ones, and steps by one."""
    steps = clock.steps_of(stamps, "t", padding)
    if model.dt is None:
        if not clock.is_even(steps[..., 1:][~np.broadcast_to(padding, steps.shape)[..., 1:]]):
            require_continuous(model, "the times are uneven")
        return np.ones(stamps.shape)
    return require_bridgeable(model, snapped(model, steps, stamps))


def snapped(model: Description, steps: Array, stamps: Any) -> Array:
    """A step that differs from the usual one by the rounding of its time stamps is the usual one, so that a
    linear model need not be discretised again."""
    if not model.is_linear or model.dt is None or clock.are_dates(stamps):
        return steps
    return np.where(
        np.abs(steps - model.dt) <= np.minimum(2 * np.spacing(np.abs(stamps)), 1e-3 * model.dt),
        model.dt,
        steps,
    )


def require_continuous(model: Description, cause: str) -> None:
    if model.dt is None:
        raise ValueError(
            f"{cause}, but the model is in discrete time; that needs Model(rates=...) or "
            "LinearModel.continuous"
        )


def require_bridgeable(model: Description, steps: Array) -> Array:
    most = _native.engine.MOST_PREDICTIONS
    if steps.size and (longest := steps.max()) > most * model.longest_step:
        raise ValueError(
            f"a gap of {longest:.3g} s would take over {most:,} of the model's steps of "
            f"{model.longest_step:g} s; "
            "check that times are in seconds, or start afresh after the gap"
        )
    return steps


def drive_alone(
    model: Description, u: object, dt: object, t: object, batch: BatchShape
) -> tuple[Array, Array]:
    """As `drive`, for a call without readings, where u may carry the times."""
    if t is None:
        dt = table_time.settled_dt(table_time.times_of(u), dt, model.dt)
    return drive(model, labels.by_name(u, None, "u"), dt, t, batch)[:2]


def drive(
    model: Description, u: object, dt: object, t: object, batch: BatchShape, padding: Any = False
) -> tuple[Array, Array, Any]:
    """u and dt as the engine's rows, and the times if they were given."""
    stamps = None
    if t is not None:
        if dt is not None:
            raise TypeError("give either t= or dt=, not both")
        stamps = clock.times(t, "t")
        if stamps.shape not in ((batch.samples,), batch.axes):
            raise ValueError(
                f"t has shape {stamps.shape}, but it must be {batch.axes}, a time for each sample"
            )
        steps = steps_between(model, stamps, padding if stamps.ndim == 2 else False)
    elif (steps := time_steps(model, dt, padding)).shape not in ((), (batch.samples,), batch.axes):
        raise ValueError(
            f"dt has shape {steps.shape}, but it must be one number or {batch.axes}; {FROM_TIMES}"
        )
    return shapes.inputs(u, model.inputs, batch, padding), steps[(None,) * (2 - steps.ndim)], stamps
