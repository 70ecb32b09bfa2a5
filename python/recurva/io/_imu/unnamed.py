"""Finds the instruments among columns that have no names, or only numbers: gravity shows which is which."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from ..._support.checks import Array
from .._tables.table import Table
from .units import gravity_evidence

_ANY_RATE = 100.0  # Hz; only sets the length of the stretches in which gravity is looked for


def with_names(table: Table) -> Table:
    """The table with names for the sensors and clocks that its values show; or as it is, if they show none.

    A sensor is six neighbouring columns, or nine with a magnetometer. Several are numbered from 1.
    """
    runs = defaultdict(list)
    for column, name in enumerate(table.names):
        if not name or name[-1].isdigit():  # as in "data 1" or "Var1"
            runs[re.sub(r"\d+$", "", name)].append(column)
    names, sensors = list(table.names), []
    for columns in (run for run in runs.values() if len(run) >= 6):
        signals = {}
        for column in columns:
            if table._layout.numeric[column] and not _rises(values := table.numbers(column)):
                signals[column] = values
            elif table._layout.numeric[column] or ":" in table.text(column)[0]:
                names[column] = f"time {column + 1}"
        sensors += _sensors(signals)
    for number, triads in enumerate(sensors, 1):
        for quantity, triad in zip(("acc", "gyr"), triads, strict=True):
            for axis, column in zip("xyz", triad, strict=True):
                names[column] = f"{number} " * (len(sensors) > 1) + f"{quantity} {axis}"
    return table._renamed(names) if sensors else table


def _rises(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) and np.mean(steps < 0) < 0.02 < np.mean(steps > 0))


def _sensors(signals: dict[int, Array]) -> list[tuple[list[int], list[int]]]:
    """The columns of each accelerometer and gyroscope. None are given unless all the columns make sense."""
    columns = list(signals)
    # An address, a flag or a temperature may stand among them, most likely at one end.
    spare = [column for column in columns if _is_level(signals[column])]
    for column in sorted(spare, key=lambda column: min(column - columns[0], columns[-1] - column)):
        if len(columns) % 3:
            columns.remove(column)
    triads = [columns[k : k + 3] for k in range(0, len(columns), 3)]
    if not triads or any(triad != [triad[0], triad[0] + 1, triad[0] + 2] for triad in triads):
        return []
    values = [np.column_stack([signals[column] for column in triad]) for triad in triads]
    for size in (2, 3):
        starts = range(0, len(triads), size) if len(triads) % size == 0 else ()
        roles = {_roles(values[k : k + size]) for k in starts}
        if len(roles) == 1 and (role := roles.pop()):
            return [(triads[k + role[0]], triads[k + role[1]]) for k in starts]
    return []


def _is_level(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return not len(known) or np.ptp(known) == 0 or (known.min() > 12 and known.std() < 0.05 * known.mean())


def _roles(triads: list[Array]) -> tuple[int, int] | None:
    """Which triad is the accelerometer and which the gyroscope; None if that is not clear."""
    triads = [values[np.isfinite(values).all(axis=1)] for values in triads]
    if min(map(len, triads)) < 10 or max(np.abs(values).max() for values in triads) > 1e12:
        return None
    sizes = [np.linalg.norm(values, axis=1) for values in triads]
    spinning = [k for k, values in enumerate(triads) if _may_be_gyroscope(values)]
    if len(spinning) > 1:  # a foot's acceleration comes near zero too, but does not average out
        steady = {k: np.linalg.norm(triads[k].mean(axis=0)) / max(sizes[k].mean(), 1e-30) for k in spinning}
        spinning = [k for k in spinning if steady[k] <= 2 * min(steady.values())]
    others = [k for k in range(len(triads)) if k not in spinning]
    heavy = [k for k in others if gravity_evidence(triads[k], _ANY_RATE, "").unit]
    if len(heavy) > 1:  # a magnetometer may be scaled to 1, but motion does not change its length
        unrest = [sizes[k].std() / sizes[k].mean() for k in heavy]
        heavy = [k for k, own in zip(heavy, unrest, strict=True) if 3 * own > max(unrest)]
    if not heavy and len(triads) == 2:  # raw counts, whose worth the user must give
        heavy = others
    return (heavy[0], spinning[0]) if len(heavy) == len(spinning) == 1 else None


def _may_be_gyroscope(values: Array) -> bool:
    """Gravity and the earth's field never vanish or average out, but turning does."""
    size = np.linalg.norm(values, axis=1)
    low, high = np.quantile(size, [0.05, 0.95])
    return bool(high < 0.2 or (low < 0.4 * high and np.linalg.norm(values.mean(axis=0)) < 0.4 * high))
