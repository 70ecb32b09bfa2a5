"""The numpy functions whose own code would branch on a value or insist on floats."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from . import linalg
from .arrays import FUNCTIONS, entrywise, find_symbol, plain, symbols
from .elementwise import round_to, select
from .refusal import foreign


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return plain(condition).astype(bool).nonzero()
    return entrywise(select, condition, *choices)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **bounds: Any) -> Any:
    low, high = bounds.pop("min", a_min), bounds.pop("max", a_max)
    raised = np.maximum(symbols(a), -math.inf if low is None else low)
    return np.minimum(symbols(raised), math.inf if high is None else high, out=out, **bounds)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if period is not None:
        if (symbol := find_symbol([xp, period])) is not None:
            symbol.tape.refuse(foreign("np.interp with a period and a table that is not constant"))
        xp = np.asarray(xp, dtype=float) % abs(period)
        order = np.argsort(xp)
        xp = np.concatenate([xp[order[-1:]] - abs(period), xp[order], xp[order[:1]] + abs(period)])
        return _interp(symbols(x) % abs(period), xp, symbols(fp)[[order[-1], *order, order[0]]])
    xp, fp = symbols(xp), symbols(fp)
    if xp.ndim != 1 or xp.shape != fp.shape or not xp.size:
        raise ValueError(f"np.interp has tables of shapes {xp.shape} and {fp.shape}, but needs equal lengths")
    slopes = np.diff(fp) / np.diff(xp)

    is_flat = [find_symbol(slope) is None and slope == 0 for slope in slopes]
    is_step = [find_symbol(slope) is None and not np.isfinite(slope) for slope in slopes]  # a repeated knot
    last_slope = 0.0 if not len(slopes) or is_step[-1] else select(xp[-2] < xp[-1], slopes[-1], 0.0)

    def look_up(point: Any) -> Any:
        """On a knot the slope is that of a side which has one, so that a filter can start there."""
        value = fp[0] if left is None else left
        for k, slope in enumerate(slopes):
            is_before = point <= xp[k] if k and is_flat[k] and not is_step[k - 1] else point < xp[k]
            value = select(is_before, value, fp[k] + slope * (point - xp[k]))
        value = select(point < xp[-1], value, fp[-1] + last_slope * (point - xp[-1]))
        return select(point > xp[-1], fp[-1] if right is None else right, value)

    return entrywise(look_up, x)


def _sinc(x: Any) -> Any:
    angle = math.pi * symbols(x)
    square = angle * angle
    near_zero = square < 1e-3  # where the quotient's derivative cancels, and four terms are exact to rounding
    safe = _where(near_zero, 1.0, angle)
    return _where(near_zero, 1 - square / 6 * (1 - square / 20 * (1 - square / 42)), np.sin(safe) / safe)


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    is_near = abs(symbols(a) - b) <= atol + rtol * abs(symbols(b))
    return is_near | (np.isnan(symbols(a)) & np.isnan(symbols(b))) if equal_nan else is_near


def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = symbols(x), np.finfo(float).max
    values = [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf]
    result = _select([np.isnan(x), x == math.inf, x == -math.inf], values, x)
    if not copy:
        x[...] = result
    return result


def _place_of_least(sign: int, a: Any, axis: Any = None) -> Any:
    """np.argmin of `sign * a`, whose comparisons would each double the paths."""
    values = sign * symbols(a)
    if axis is not None and values.ndim > 1:
        return entrywise(lambda *row: _place_of_least(1, row), *np.moveaxis(values, axis, 0))
    place, (least, *others) = 0.0, values.ravel()
    for k, value in enumerate(others, 1):
        is_less = (value < least) | (np.isnan(value) & ~np.isnan(least))  # the first NaN wins, as in numpy
        place, least = select(is_less, k, place), select(is_less, value, least)
    if find_symbol(place) is None:
        return int(place)
    return np.floor(np.clip(place, 0, len(others)))  # so that its range shows at a glance


def _round(a: Any, decimals: int = 0) -> Any:
    return entrywise(lambda x: round_to(x, decimals), a)


FUNCTIONS.update(
    {
        np.where: _where,
        np.select: _select,
        np.clip: _clip,
        np.interp: _interp,
        np.sinc: _sinc,
        np.isclose: _isclose,
        np.nan_to_num: _nan_to_num,
        np.argmin: partial(_place_of_least, 1),
        np.argmax: partial(_place_of_least, -1),
        np.round: _round,
        np.around: _round,
        np.fix: lambda x: np.trunc(symbols(x)),
        np.linalg.norm: linalg.norm,
        np.linalg.solve: linalg.solve,
        np.linalg.inv: linalg.inv,
        np.linalg.det: linalg.det,
        np.linalg.cholesky: linalg.cholesky,
    }
)
