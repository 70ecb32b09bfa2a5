"""Finds a model's sizes where its noise is a function, and so has no shape to read them from."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._compiler.recording import parameter_view

_MOST_STATES, _MOST_INPUTS = 64, 24


def probe_states(
    dynamics: Callable[..., Any],
    noise: Callable[..., Any],
    name: str,
    quaternions: int,
    inputs: int | None,
    params: Mapping[str, Any],
) -> int:
    """The one length of x at which both functions give results of the right size."""
    fitting = (
        n
        for n in range(4 * quaternions or 1, _MOST_STATES + 1)
        if any(
            _size(noise, n, p, params) == (n - quaternions) ** 2 and _size(dynamics, n, p, params) == n
            for p in (range(_MOST_INPUTS + 1) if inputs is None else [inputs])
        )
    )
    n = next(fitting, None)
    if n is None or next(fitting, None) is not None:
        raise ValueError(f"{name} is a function, and does not show how many states there are; give states=")
    return n


def probe_side(noise: Callable[..., Any], states: int, inputs: int, params: Mapping[str, Any]) -> int:
    """The rows of the matrix that a function gives."""
    return math.isqrt(np.size(_call(noise, states, inputs, params))) or 1


def _size(function: Callable[..., Any], states: int, inputs: int, params: Mapping[str, Any]) -> int | None:
    try:
        return int(np.size(_call(function, states, inputs, params)))
    except (ValueError, LookupError, TypeError, ArithmeticError):
        return None


def _call(function: Callable[..., Any], states: int, inputs: int, params: Mapping[str, Any]) -> Any:
    with np.errstate(all="ignore"):
        return function(np.linspace(0.3, 0.7, states), np.linspace(0.3, 0.7, inputs), parameter_view(params))
