"""np.linalg for small matrices of placeholders."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from .arrays import entrywise, find_symbol, symbols
from .elementwise import select
from .placeholder import apply
from .refusal import foreign


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = symbols(x)
    of_matrix = x.ndim == 2 if axis is None else np.size(axis) == 2
    if ord is None or ord == ("fro" if of_matrix else 2):
        return np.sqrt((x * x).sum(axis, keepdims=keepdims))
    if (of_matrix or ord == 0) and (symbol := find_symbol(x)) is not None:
        symbol.tape.refuse(foreign(f"np.linalg.norm with ord={ord!r}"))
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def solve(a: Any, b: Any) -> Any:
    """Gaussian elimination. Rows are exchanged by `select`, so the pivots are chosen when the filter runs."""
    a, b = _square(a), symbols(b)
    size = len(a)
    if b.ndim not in (1, 2) or len(b) != size:
        raise ValueError(
            f"np.linalg.solve has a matrix of shape {a.shape} and a right side of shape {b.shape}"
        )
    rows = np.column_stack([a, b])
    for k in range(size):
        for i in range(k + 1, size):
            if find_symbol(rows[i, k]) is not None or rows[i, k] != 0:
                larger = abs(rows[k, k]) < abs(rows[i, k])
                rows[[k, i], k:] = entrywise(select, larger, rows[[i, k], k:], rows[[k, i], k:])
        if find_symbol(rows[k, k]) is None and rows[k, k] == 0:
            raise np.linalg.LinAlgError("Singular matrix")
        for i in range(k + 1, size):
            rows[i, k + 1 :] -= apply("divide", rows[i, k], rows[k, k]) * rows[k, k + 1 :]
    x = rows[:, size:]
    for k in reversed(range(size)):
        for i in range(k + 1, size):
            x[k] -= rows[k, i] * x[i]
        x[k] /= rows[k, k]
    return x.reshape(b.shape)


def inv(a: Any) -> Any:
    return solve(a, np.eye(len(_square(a))))


def det(a: Any) -> Any:
    """By minors, which needs no division and so holds for singular matrices too."""
    a = _square(a)

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        row = a[len(a) - len(columns)]
        if len(columns) == 1:
            return row[columns[0]]
        return sum((-1) ** i * row[j] * minor(columns[:i] + columns[i + 1 :]) for i, j in enumerate(columns))

    return minor(tuple(range(len(a))))


def cholesky(a: Any, *, upper: bool = False) -> Any:
    a = _square(a).T if upper else _square(a)
    lower = np.zeros_like(a)
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = a[i, j] - sum(lower[i, :j] * lower[j, :j])
        lower[i, j] = apply("sqrt", rest) if i == j else apply("divide", rest, lower[j, j])
    return lower.T if upper else lower


def _square(a: Any) -> Any:
    a = symbols(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise ValueError(f"the matrix has shape {a.shape}, but it must be square")
    return a
