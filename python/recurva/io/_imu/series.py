"""Evenly sampled signals, each on its own clock, and how several are brought onto one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._support.checks import Array
from .._tables.lines import warn

LONGEST_BRIDGE = 0.25  # s; a longer gap can hide most of a swing, so it is left absent


@dataclass(frozen=True)
class Series:
    values: Array  # (T, channels)
    start: float  # s, on its own clock
    period: float  # s, on its own clock
    rate: float  # Hz; the nominal rate if the clock bears that out
    clock: str  # "time", "counter" or "none": only clocks of one kind can be compared
    wrap: float  # s after which the clock starts again; 0 if never

    @property
    def end(self) -> float:
        return self.start + (len(self.values) - 1) * self.period


def bridged(places: Array, values: Array, wanted: Array, period: float) -> Array:
    """`values` at rising `places`, interpolated at `wanted`; NaN in long gaps. Places count periods."""
    longest = max(LONGEST_BRIDGE / period, 2) + 1.5
    result = np.full((len(wanted), values.shape[1]), np.nan)
    for channel, column in enumerate(values.T):
        known = places[np.isfinite(column)]
        if len(known):
            line = np.interp(wanted, known, column[np.isfinite(column)])
            before = known[(np.searchsorted(known, wanted, "right") - 1).clip(0)]
            after = known[np.searchsorted(known, wanted).clip(max=len(known) - 1)]
            # Before the first value and after the last, the nearest is held across a gap as short.
            first, last = known[0] - places[0] + 1, places[-1] - known[-1] + 1
            gap = np.select([wanted < known[0], wanted > known[-1]], [first, last], after - before)
            result[:, channel] = np.where(gap < longest, line, np.nan)
    return result


def concatenate(parts: Sequence[Series]) -> Series | None:
    """One series from parts that follow each other in time, in any order; None if they do not."""
    first, *rest = sorted((_near(part, parts[0]) for part in parts), key=lambda part: part.start)
    for part in rest:
        gap = round((part.start - first.end) / first.period)
        if part.clock == "none" or abs(part.rate / first.rate - 1) > 0.02 or not 1 <= gap <= first.rate + 1:
            return None
        values = np.vstack([first.values, np.full((gap - 1, first.values.shape[1]), np.nan), part.values])
        places = np.arange(len(values), dtype=float)
        period = (part.end - first.start) / (len(values) - 1)
        first = replace(first, values=bridged(places, values, places, period), period=period)
    return first


def align(named: dict[str, Series], by_start: bool = False) -> tuple[Series, list[str]]:
    """The series side by side, at the highest of their rates, over the time that they share; and notes.

    Clocks are compared if they are of one kind and overlap for most of the shortest series. Otherwise, or if
    `by_start` says so, the first samples are taken to be simultaneous.
    """
    series = [_near(one, next(iter(named.values()))) for one in named.values()]
    shortest = min(one.end - one.start for one in series)
    shared = min(one.end for one in series) - max(one.start for one in series)
    kinds = {one.clock for one in series}
    if by_start or "none" in kinds or len(kinds) > 1 or shared < shortest / 2:
        same_rows = kinds == {"none"} and len({one.values.shape[0] for one in series}) == 1
        if len(series) > 1 and not (by_start or same_rows):
            warn(
                f"{' and '.join(named)} have no clock in common, so they are taken to start at the same "
                "instant; the results are wrong if they did not"
            )
        series = [replace(one, start=series[0].start) for one in series]
    fastest = max(one.rate for one in series)
    base = next(one for one in series if one.rate > 0.98 * fastest)
    first = math.ceil((max(one.start for one in series) - base.start) / base.period - 0.05)
    last = math.floor((min(one.end for one in series) - base.start) / base.period + 0.05)
    if last < first:
        raise ValueError(f"{' and '.join(named)} have no sample time in common")
    columns, notes = [], []
    for name, one in zip(named, series, strict=True):
        wanted = (base.start - one.start + np.arange(first, last + 1) * base.period) / one.period
        wanted = wanted.clip(0, len(one.values) - 1)
        if np.abs(wanted - np.rint(wanted)).max() <= 0.05:
            columns.append(one.values[np.rint(wanted).astype(int)])
        else:
            columns.append(bridged(np.arange(len(one.values), dtype=float), one.values, wanted, one.period))
            notes.append(f"{name}: interpolated from its own {one.rate:g} Hz clock to {base.rate:g} Hz")
        before, after = wanted[0], len(one.values) - 1 - wanted[-1]
        cut = [f"{end} {n * one.period:.3f} s" for end, n in (("first", before), ("last", after)) if n > 0.95]
        if cut:
            notes.append(f"{name}: {' and '.join(cut)} left out, being outside the common time")
    return replace(base, values=np.hstack(columns), start=base.start + first * base.period), notes


def _near(one: Series, other: Series) -> Series:
    """`one` moved by whole wraps of its clock to start nearest to `other`."""
    wrap = max(one.wrap, other.wrap)
    return replace(one, start=one.start + wrap * round((other.start - one.start) / wrap)) if wrap else one
