"""How many sample periods lie between the rows of a log, by its time column."""

from __future__ import annotations

import math
from statistics import median
from typing import Any

import numpy as np

from .._support.checks import Array
from ..io._imu.clock import even_places
from ..io._tables.lines import warn
from ..io._tables.table import Rows, Table
from ._motor import LEAST_RATE

_LONGEST_GAP = 0.1  # s; by then the rotor's angle is lost anyway
_FIRST_STEPS = 20  # of a stream, by which its rate is checked
_UNIT_CURE = "if it is not in seconds, end its name in (ms) or (us)"


def sample_places(table: Table, time: Array, rate: float | None) -> tuple[float, Any]:
    """The rate in Hz, checked if it is given, and each row's place on an even grid of samples."""
    gaps = np.diff(time)
    if (gaps < 0).any() or time[-1] == time[0]:
        line = table.lines[int(np.argmax(gaps < 0)) + 1]
        raise ValueError(
            f"{table.source}, line {line}: the time does not advance; correct or split the file there"
        )
    places = even_places(time - time[0])
    if places is None:
        warn(f"{table.source}: the time stamps are uneven; the rows are taken as evenly spaced")
        places = np.arange(len(time), dtype=float)
    else:
        for row in np.flatnonzero(gaps == 0)[:1]:
            warn(
                f"{table.source}, line {table.lines[row + 1]}: the time repeats; every row counts as a sample"
            )
    regular = np.diff(places) == 1
    measured = regular.sum() / gaps[regular].sum() if gaps[regular].any() else 0.0
    if measured < LEAST_RATE or (rate is not None and abs(measured / rate - 1) > 0.02):
        wanted = "too low a rate" if rate is None else f"not the {rate:g} Hz that was given"
        raise ValueError(f"{table.source}: its time column gives {measured:.6g} Hz, {wanted}; {_UNIT_CURE}")
    rate = rate or float(measured)
    steps = _periods(np.diff(places), rate)
    if steps.sum(dtype=float) > 10 * len(table) + 10_000:
        raise ValueError(f"{table.source}: by its time column, over nine samples in ten are missing")
    for row in np.flatnonzero(np.diff(places) > steps)[:1]:
        _warn_of_jump(table.source, table.lines[row + 1], gaps[row])
    return rate, np.concatenate([[0], np.cumsum(steps)])


class Pace:
    """The same for rows that are still arriving. Rows may share a stamp, as under a coarse clock."""

    def __init__(self, rows: Rows, rate: float) -> None:
        self._rows, self._rate = rows, rate
        self._stamp = math.nan  # the last that advanced
        self._since = 0  # rows after it
        self._ratios: list[float] = []  # of the first steps to the period
        self._jumped = False

    def periods(self, time: float) -> int:
        """From the row before to the one with this stamp."""
        seconds = float(time) - self._stamp
        elapsed = seconds * self._rate
        self._since += 1
        if math.isnan(time) or 0 <= elapsed < 0.5:
            return 1
        rows, self._stamp, self._since = self._since, float(time), 0
        if math.isnan(elapsed):
            return 1
        if not (self._jumped or 0 < seconds <= _LONGEST_GAP):
            self._jumped = True
            _warn_of_jump(self._rows.source, self._rows.line, seconds)
        if len(self._ratios) < _FIRST_STEPS:
            self._ratios.append(elapsed / rows)
            if len(self._ratios) == _FIRST_STEPS:
                self._check_rate(median(self._ratios))
        steps = elapsed - rows + 1
        return 1 if steps < 1.5 else int(_periods(steps, self._rate))

    def _check_rate(self, ratio: float) -> None:
        if not 0.6 < ratio < 1.5:  # wide, since stamps may be rounded to about a period
            raise ValueError(
                f"{self._rows.source}, line {self._rows.line}: its time column gives "
                f"{self._rate / ratio if ratio else 0:.6g} Hz, not {self._rate:g} Hz; {_UNIT_CURE}"
            )


def _periods(elapsed: Any, rate: float) -> Any:
    return np.clip(np.rint(elapsed), 1, math.ceil(_LONGEST_GAP * rate)).astype(int)


def _warn_of_jump(source: str, line: int, seconds: float) -> None:
    warn(
        f"{source}, line {line}: the time jumps by {seconds:.6g} s, so the estimates after it may be wrong "
        "for a while"
    )
