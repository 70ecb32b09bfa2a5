"""Checks the arguments of `step`, `predict`, `update` and `distance`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._models import arguments
from .._models.description import Description
from .._support import labels, shapes
from .._support.checks import Array, real_array, require_finite
from .._support.shapes import ONE_SAMPLE, counted
from .setup import Setup

_PREDICTING = ("F", "A", "B", "Q", "Qc", "input_noise")


def reading(model: Description, y: Any, sensor: int | None) -> Array:
    """The channels of one sensor, or of all."""
    if sensor is None and model.has_sensors and isinstance(y, Mapping):
        whole = np.full(model.channels, np.nan)
        for name, value in y.items():
            k = arguments.sensor_index(model, name)
            whole[model.slices[k]] = reading(model, value, k)
        return whole
    own = None if sensor is None else model.sensors[sensor]
    width = own.channels if own else model.channels
    if y is None:
        return np.full(width, np.nan)
    y = labels.by_name(y, own.names if own else arguments.channel_names(model), "y", one_sample=True)
    if model.has_sensors and (found := real_array(y, "y")).size != width:
        if own:
            raise ValueError(f"y has shape {found.shape}, but {own.name!r} has {counted(width, 'channel')}")
        raise ValueError(
            f"y has shape {found.shape}, but the sensors have {width} channels; name one with sensor="
        )
    return shapes.vector(y, "y", width, "channel", allow_absent=True).copy()


def candidates(model: Description, given: Any, sensor: int) -> Array:
    names, m = model.sensors[sensor].names, model.sensors[sensor].channels
    rows = shapes.samples(labels.by_name(given, names, "candidates"), "candidates")
    if rows.ndim < 2 and (m == 1 or rows.size in (0, m)):
        rows = rows.reshape(-1, m)
    if rows.shape[1:] != (m,):
        raise ValueError(f"candidates has shape {rows.shape}, but it must be (k, {m}), a row for each")
    return require_finite(rows, "candidates", allow_absent=True)


def inputs(model: Description, u: Any, *, needed: bool) -> Array | None:
    if needed or u is not None:
        shapes.require_inputs(u, model.inputs)
    return None if u is None else shapes.vector(u, "u", model.inputs, "input").copy()


def of_sensor(overrides: Mapping[str, Any], sensor: str | None) -> Mapping[str, Any]:
    """An R that comes with one sensor's reading is that sensor's."""
    R = overrides.get("R")
    return (
        overrides
        if sensor is None or R is None or isinstance(R, Mapping)
        else {**overrides, "R": {sensor: R}}
    )


def changed_fields(
    setup: Setup, overrides: Mapping[str, Any], step: int, predict: bool, y: Array | None, sensor: int | None
) -> dict[str, Array]:
    """The engine's fields that differ from the usual ones in this call, with a whole R."""
    model = setup.model
    setup.require_changeable(overrides)
    used = {"params", *(_PREDICTING if predict else ()), *(() if y is None else (*arguments.MEASURING, "G"))}
    changed = {}
    for name, given in overrides.items():
        if given is None:
            continue
        if name not in used:
            raise TypeError(f"{name} plays no part in {'predict' if predict else 'update'}")
        if name == "params":
            changed[name] = model.flat_params(given)
            continue
        if name == "R" and isinstance(given, Mapping):
            changed[name] = arguments.override(model, name, given, ONE_SAMPLE)[0, 0].copy()
        else:
            changed[name] = arguments.matrix(model, name, given, absent=True).copy()
            arguments.require_no_function(model, name, changed[name])
    for name in used.intersection(setup.varying) - changed.keys():
        if step >= (length := len(model.matrices[name])):
            raise ValueError(f"{name} varies over {counted(length, 'step')}, but this is step {step}")
        changed[name] = model.matrices[name][step]
    for name in changed.keys() & arguments.MEASURING:
        if not np.isnan(changed[name]).any():
            continue
        whole = np.full(model.channels, np.nan)
        whole[slice(None) if sensor is None else model.slices[sensor]] = y
        changed[name] = arguments.without_absent(name, changed[name], whole)
    return setup.augmentation.extend(changed) if setup.augmentation else changed
