"""Voltages and currents as phases, and as space vectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.checks import Array, real_array

PHASE_AXES = np.exp(2j * np.pi / 3 * np.arange(3))
_HUGE = 1e300  # in place of infinity, which the Clarke transform could turn into NaN
_ABSURD = 1e12  # V or A


def stator_frame(value: object, name: str, ndim: int) -> Array:
    """Alpha and beta, from themselves or from three phases."""
    array = real_array(value, name)
    if array.ndim != ndim or array.shape[-1] not in (2, 3):
        two, three = ("(2,)", "(3,)") if ndim == 1 else ("(T, 2)", "(T, 3)")
        raise ValueError(
            f"{name} has shape {array.shape}, but it must be {two} for alpha and beta, or {three} for phases"
        )
    if array.shape[-1] == 2:
        return array
    a, b, c = np.clip(array, -_HUGE, _HUGE).T
    return np.stack([(2 * a - b - c) / 3, (b - c) / 3**0.5], axis=-1)


def stator_log(voltage: object, current: object) -> tuple[Array, Array]:
    """Both as `(T, 2)`."""
    u, i = stator_frame(voltage, "voltage", 2), stator_frame(current, "current", 2)
    if len(u) != len(i):
        raise ValueError(f"voltage has {len(u)} rows, but current has {len(i)}; they must be equally long")
    return u, i


def space_vector(values: Array) -> Any:
    """`(T, 2)` as complex numbers; NaN where one is absent, or ten times beyond nearly all the others."""
    vector = np.where(np.abs(values) < _ABSURD, values, np.nan) @ np.array([1, 1j])
    size = np.abs(vector)
    if (size > 0).any():
        vector[size > 10 * np.percentile(size[size > 0], 99, method="lower")] = np.nan
    return vector
