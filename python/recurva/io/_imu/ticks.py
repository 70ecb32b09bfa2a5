"""Finds and reads the columns that advance with the samples: time stamps and packet counters."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..._support.checks import Array
from .._tables.cells import shown
from .._tables.lines import warn
from .._tables.table import Table
from .columns import Triad, clock_columns, counter_columns

if TYPE_CHECKING:
    from numpy.typing import NDArray

Indices: TypeAlias = "NDArray[np.intp]"

REGISTERS = (2.0**8, 2.0**16, 2.0**24, 2.0**32)  # the sizes at which counters usually wrap
LATE = 50  # samples; a packet this much out of order is late, and one further back is a restart

_DAY = 86400.0
_LONGEST_STRAY = 5  # rows in a run of wrong stamps
_STAMP = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T _] ?|\d\d?[-/.]\w{1,3}[-/.]\d{2,4},? )?"
    r"(?:(\d\d?):)?(\d\d?):(\d\d?)(?:([.,:_])(\d+))? ?(?:([AP])M)? ?(?:Z|UTC|([+-]\d\d):?(\d\d))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Ticks:
    """A column that advances with the samples."""

    name: str
    values: Array  # unwrapped
    unit: str  # empty if the header gives none
    modulus: float  # at which it wraps; 0 if it is not known to
    wraps: int
    strays: tuple[int, ...]  # the lines whose stamps were wrong, and were replaced

    @property
    def step(self) -> float:
        """The usual advance."""
        return _usual_step(self.values)


def find_ticks(
    table: Table, rows: Indices, triad: Triad, others: Sequence[Triad]
) -> tuple[Ticks | None, Ticks | None]:
    """The best time column and the best packet counter of a triad."""
    clock = counter = None
    faults = []
    candidates = [(index, unit, True) for index, unit in clock_columns(triad, others)]
    candidates += [(index, "", False) for index in counter_columns(triad, others)]
    for index, unit, timed in candidates:
        if clock if timed else counter:
            continue
        try:
            ticks = _read(table, index, unit, rows)
        except ValueError as error:
            faults.append(error)
            continue
        if ticks is None:
            continue
        advancing = np.mean(np.diff(ticks.values) > 0) > 0.4
        # A "time" that goes up by one and names no unit counts samples, unless it is Unix time.
        if timed and (ticks.unit or ticks.step != 1 or ticks.values[0] > 1e9):
            clock = ticks
        elif advancing and not counter:
            counter = ticks
    if faults and not (clock or counter):
        raise faults[0]
    if not clock and all(0 not in other.columns for other in others):
        with suppress(ValueError):  # the first column, whatever its name, if it rises like seconds
            first = _read(table, 0, "s", rows)
            if (
                first
                and 0 < first.step <= 0.2
                and np.mean(abs(np.diff(first.values) / first.step - 1) < 0.3) > 0.9
            ):
                clock = first
    if faults and not clock:
        warn(f"{faults[0]}; that column was not used")
    return clock, counter


def _read(table: Table, index: int, unit: str, rows: Indices) -> Ticks | None:
    """A column's values, unwrapped; None if it is empty or constant."""
    modulus = 0.0
    try:
        values = table.numbers(index)[rows]
    except ValueError:
        values, unit = np.array([_seconds(cell) for cell in table.text(index)])[rows], "s"
        if np.isfinite(values).mean() < 0.5:
            raise
        modulus = next((size for size in (3600.0, _DAY) if np.nanmax(values) < size), 0.0)
    present = np.flatnonzero(np.isfinite(values))
    values = values[present]
    if len(present) < max(len(rows) / 2, 2) or values.min() == values.max():
        return None

    def fault(at: int, cause: str) -> ValueError:
        line = table.lines[rows[present[at]]]
        return ValueError(f"{table.source}, line {line}, column {shown(table.names[index])}: {cause}")

    stray = _strays(values)
    strays = tuple(table.lines[row] for row in rows[present[stray]])
    present, values = present[~stray], values[~stray]
    if np.abs(values).max() > 1e20:
        raise fault(int(np.abs(values).argmax()), "too large for a time")
    steps, usual = np.diff(values), _usual_step(values)
    if not modulus and (values % 1 == 0).all():
        modulus = next((size for size in REGISTERS if values.max() < size), 0.0)
    back = steps < -LATE * usual
    if back.any():
        # A register of an unusual size is believed only if no packet is missing at the wrap.
        top = max(values.max(), 1) + usual / 2
        odd = (base ** math.ceil(math.log(top, base)) for base in (2.0, 10.0))
        modulus = next((size for size in odd if (steps[back] + size == usual).all()), modulus)
        day = _DAY * 10.0 ** max(math.ceil(math.log10(top / _DAY)), 0)  # in any decimal unit
        if ((steps[back] + day > 0) & (steps[back] + day < LATE * usual)).all():
            modulus = day
        restarts = back & ~((steps + modulus > 0) & (steps + modulus < min(modulus / 4, 1000 * usual)))
        if restarts.any():
            at = int(restarts.argmax())
            cause = f"goes back from {values[at]:.15g} to {values[at + 1]:.15g}"
            raise fault(at + 1, f"{cause}; give each recording a file of its own")
    turns = back.astype(int)
    if back.any():  # a late packet from before the wrap
        turns -= (steps > modulus - LATE * usual) & (steps > modulus / 2)
    values = values + modulus * np.concatenate([[0], np.cumsum(turns)])
    if len(present) < len(rows):  # a row without a stamp follows on from its neighbours
        every = np.arange(len(rows))
        values = np.interp(every, present, values) + usual * (every - every.clip(present[0], present[-1]))
    return Ticks(table.names[index], values, unit, modulus, int(turns.sum()), strays)


def _strays(values: Array) -> NDArray[np.bool_]:
    """The stamps that are far from their neighbours, while those leave just enough time for their rows.

    A late packet differs: its neighbours leave no time for it.
    """
    stray = np.zeros(len(values), bool)
    with np.errstate(over="ignore", invalid="ignore"):
        usual = _usual_step(values)
        if len(values) < 20 or not 0 < usual < 1e20:
            return stray
        places = values / usual
        steps = np.diff(places)
    slack = 0.5 if np.mean(abs(steps - 1) < 0.35) > 0.8 else LATE  # times of arrival are less exact
    for at in np.flatnonzero(steps < -max(2, slack))[: len(values) // 20]:
        runs = ((first, first + n) for n in range(1, _LONGEST_STRAY + 1) for first in (at + 1 - n, at + 1))
        for first, end in runs:
            if first > 0 and end < len(values):
                room = places[end] - places[first - 1]
                if room >= 0 and abs(room - (end - first + 1)) < slack:
                    stray[first:end] = True
                    break
    for end, inner in ((0, 1), (-1, -2)):
        stray[end] = abs(steps[end]) > LATE > abs(steps[inner])
    return stray


def _usual_step(values: Array) -> float:
    steps = np.diff(values)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _seconds(cell: str) -> float:
    """A written time as seconds since 1970, or since midnight unless the date starts with the year."""
    found = _STAMP.fullmatch(cell)
    if not found:
        return math.nan
    year, month, day, hour, minute, second, mark, fraction, half, zone_hour, zone_minute = found.groups()
    hours = int(hour or 0) % 12 + 12 * (half == "P") if half else int(hour or 0)
    if mark == ":":  # a count of milliseconds, which WitMotion does not pad
        fraction = fraction.zfill(3)
    seconds = 3600 * hours + 60 * int(minute) + float(f"{second}.{fraction or 0}")
    if zone_hour:
        seconds -= 3600 * int(zone_hour) + 60 * int(zone_hour[0] + zone_minute)
    if year:
        months = np.datetime64(year, "M") + np.timedelta64(int(month) - 1, "M")
        seconds += _DAY * (int(months.astype("datetime64[D]").astype(int)) + int(day) - 1)
    return seconds
