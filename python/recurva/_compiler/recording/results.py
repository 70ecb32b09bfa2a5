"""Reads what a model function returns, and checks a recording against the function on plain numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..program import Program, evaluate
from .parameters import parameter_view
from .refusal import BadResultError

#: None for a vector.
Shape: TypeAlias = tuple[int, int] | None

ANY_MATRIX = (0, 0)
_ANY_SQUARE = (-1, -1)
_MOST_TURNS = 1e5


def entries(result: Any, shape: Shape) -> list[Any]:
    """A vector's entries, or a matrix's row by row."""
    if result is None:
        raise BadResultError("returns None, but it must return its values; is `return` missing?")
    result = list(result) if isinstance(result, Iterator) else result
    return _vector_entries(result) if shape is None else _matrix_entries(result, shape)


def trial_points(states: int, inputs: int) -> list[tuple[Any, Any]]:
    """A few x and u without pattern: the first two positive and below one, then of both signs and larger."""
    count = states + inputs
    spread = np.sin(np.arange(1.0, 8 * count + 1) ** 2).reshape(8, count)
    points = spread * np.array([[0.2], [0.2], [0.1], [1], [1], [3], [10], [30]])
    points[:2] += 0.5
    return [(point[:states], point[states:]) for point in points]


def agrees(
    program: Program,
    function: Callable[..., Any],
    states: int,
    inputs: int,
    params: Mapping[str, Any],
    shape: Shape,
) -> bool:
    """The last defence, against a function that treats placeholders otherwise than numbers."""
    points = trial_points(states, inputs)
    x, u = (np.transpose(part) for part in zip(*points, strict=True))
    flat = [entry for value in params.values() for entry in np.ravel(value)]
    values = np.array([np.broadcast_to(v, len(points)) for v in evaluate(program, x, u, flat)], dtype=float)
    found = values[list(program.outputs)]
    rounding = 1e-11 * np.where(np.isfinite(values), abs(values), 0).max(axis=0)
    may_raise = any(node[0] == "constant" and math.isnan(node[1]) for node in program.nodes)
    # A count of turns this large comes from a loop that might never end, or is lost in rounding.
    counts = values[[index for index, node in enumerate(program.nodes) if node[0] == "floor"]]
    for k, (x, u) in enumerate(points):
        if (abs(counts[:, k]) > _MOST_TURNS).any():
            continue
        with np.errstate(all="ignore"):
            try:
                result = function(x.copy(), u.copy(), parameter_view(params))
                expected = np.array(
                    [np.asarray(entry, dtype=float).item() for entry in entries(result, shape)]
                )
            except Exception:  # outside its domain
                continue
            if len(expected) != len(found):
                return False
            compared = np.isfinite(expected) & (
                np.isfinite(found[:, k]) | (may_raise & np.isnan(found[:, k]))
            )
            if not (abs(found[:, k] - expected) <= 1e-4 * abs(expected) + rounding[k])[compared].all():
                return False
    return True


def _vector_entries(result: Any) -> list[Any]:
    if isinstance(result, list | tuple) and len(result) > 1:
        parts = [np.asarray(part, dtype=object) for part in result]
        for index, part in enumerate(parts):
            if part.size != 1:
                raise BadResultError(
                    f"returns a sequence whose entry {index} has shape {part.shape}, but each must be one "
                    "number; join vectors with np.concatenate"
                )
        return [part.item() for part in parts]
    array = np.asarray(result, dtype=object)
    if not array.size or array.size != max(array.shape, default=1):
        raise BadResultError(f"returns shape {array.shape}, but it must return a vector")
    return list(array.flat)


def _matrix_entries(result: Any, shape: tuple[int, int]) -> list[Any]:
    array = np.asarray(result, dtype=object)
    if any(np.size(entry) != 1 for entry in array.flat):
        raise BadResultError("returns rows of different lengths, but it must return a matrix")
    found = (1, 1) if array.size == 1 else array.shape
    is_square = len(found) == 2 and found[0] == found[1] > 0
    if shape != ANY_MATRIX and not (is_square if shape == _ANY_SQUARE else found == shape):
        wanted = "a square matrix" if shape == _ANY_SQUARE else f"a matrix of shape {shape}"
        hint = "; np.diag makes one from variances" if len(found) == 1 else ""
        raise BadResultError(f"returns shape {array.shape}, but it must return {wanted}{hint}")
    return list(array.flat)
