"""Finds the peak of a log-likelihood from a start that may be orders of magnitude off.

A variance that is far too small has no slope, so a local method alone stalls there. Sweeps over many decades
therefore alternate with SciPy's BFGS. Every tolerance is a difference of log-likelihood, which has no unit.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._support.checks import Array

Objective = Callable[[Array], Array]  # from points (K, k) to values (K,)

_DOWN = -np.arange(1.0, 17)  # decades
_UP = np.concatenate([-_DOWN, np.arange(18.0, 65, 2)])  # BFGS may have carried a variance far down the flat
_WIDTHS = 10.0 ** np.arange(-7, 1)
_NEGLIGIBLE = 1e-3
_CHASM = 1e6  # beyond so deep a fall, a higher value is an artefact of rounding
_DIFFERENCE = 1e-3  # in widths of the peak
_ROUNDS = 12


class Space(Protocol):
    start: Array

    def lines(self, *, everything: bool) -> list[Callable[[Array, Array], Array]]:
        """Each takes a point and some numbers of decades, and gives the points that far along it."""

    def sizes(self, point: Array) -> Array:
        """A large step in each coordinate."""


def maximize(objective: Objective, space: Space, point: Array) -> tuple[Array, float, bool]:
    """The best point, its value, and whether the search settled."""
    value = float(objective(point[None])[0])
    for _ in range(_ROUNDS):
        before = value
        point, value = _sweep(objective, space, point, value, everything=not np.isfinite(value))
        if not value > before + 1:
            break
    for _ in range(_ROUNDS if np.isfinite(value) else 0):
        before = value
        point, value = _climb(objective, point, value, _widths(objective, point, value, space.sizes(point)))
        climbed = value
        point, value = _sweep(objective, space, point, value, everything=True)
        if value == climbed and value < before + _NEGLIGIBLE:
            return point, value, True
    return point, value, False


def _sweep(
    objective: Objective, space: Space, point: Array, value: float, *, everything: bool
) -> tuple[Array, float]:
    """Moves along each line in turn, to the nearest decade that is as good as any."""
    decades = np.concatenate([_DOWN, _UP])
    nearest_first = np.argsort(np.abs(decades), kind="stable")
    for line in space.lines(everything=everything):
        points = line(point, decades)
        values = objective(points)
        for side in np.split(values, [len(_DOWN)]):
            fallen = side < np.maximum(np.maximum.accumulate(side), value) - _CHASM
            side[np.logical_or.accumulate(fallen)] = -np.inf
        points, values = points[nearest_first], values[nearest_first]
        if values.max() > value + _NEGLIGIBLE:
            best = np.argmax(values >= values.max() - _NEGLIGIBLE / 2)
            point, value = points[best], float(values[best])
    return point, value


def _widths(objective: Objective, point: Array, value: float, sizes: Array) -> Array:
    """For each coordinate, about the step that changes the log-likelihood by one."""
    widths = np.empty_like(point)
    for i, axis in enumerate(np.diag(sizes)):
        steps = _WIDTHS[:, None] * axis
        sides = objective(np.concatenate([point + steps, point - steps])).reshape(2, -1)
        bend = np.abs(sides.sum(axis=0) - 2 * value)
        gentle = max(int(np.logical_and.accumulate(bend < 10).sum()) - 1, 0)
        widths[i] = sizes[i] * _WIDTHS[gentle] / np.sqrt(np.clip(bend[gentle], 0.1, 10))
    return widths


def _climb(objective: Objective, origin: Array, level: float, widths: Array) -> tuple[Array, float]:
    from scipy.optimize import minimize

    size = len(origin)
    probes = _DIFFERENCE * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    best = origin, level

    def descent(z: Array) -> tuple[float, Array]:
        nonlocal best
        points = origin + widths * (z + probes)
        values = objective(points)
        if not values[0] > level - _CHASM:
            return _CHASM, np.zeros(size)
        if values[0] > best[1]:
            best = points[0], float(values[0])
        up, down = np.where(np.isfinite(values), values, values[0])[1:].reshape(2, size)
        return float(level - values[0]), (down - up) / (2 * _DIFFERENCE)

    with np.errstate(all="ignore"):
        options = {"gtol": 1e-5, "xrtol": 1e-7, "maxiter": 100 + 10 * size}
        minimize(descent, np.zeros(size), jac=True, method="BFGS", options=options)  # type: ignore[call-overload]
    return best
