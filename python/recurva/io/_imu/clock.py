"""Puts rows on an even time grid, from whatever time stamps or packet counter came with them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ..._support.checks import Array
from ..._support.shapes import counted
from .._tables.cells import shown
from .._tables.header import stated_rate
from .._tables.lines import warn
from .._tables.rates import mentioned_rates
from .._tables.table import Table
from .columns import Triad
from .motion import Motion
from .series import Series, bridged
from .ticks import Indices, Ticks, find_ticks
from .time_unit import seconds_per_tick

_RATES = (0.5, 1e5)  # Hz; beyond these, the time column or the rate is wrong


def to_series(
    triad: Triad,
    others: Sequence[Triad],
    rows: Indices,
    packets: Array,
    rate: float | None,
    motions: Callable[[], Sequence[Motion]],
) -> tuple[Series, list[str]]:
    """Some `rows` of a triad on an even grid, and notes on how the time was found.

    `packets` holds its three channels, then any others of its sensor: a repeated packet repeats them all.
    `motions` gives the signals that can show the unit of time.
    """
    table = triad.header
    assert isinstance(table, Table)
    source, lines = table.source, np.asarray(table.lines)[rows]
    clock, counter = find_ticks(table, rows, triad, others)
    stated = stated_rate(table, triad.columns[0])
    nominal = rate or stated or (None if clock else _mentioned_rate(table))
    if clock:
        index, manner = _places(clock, counter, packets)
        slope, offset = np.polyfit(index, clock.values - clock.values[0], 1) if np.ptp(index) else (0, 0)
        if not slope > 1e-30:
            raise ValueError(f"{source}: the time in column {shown(clock.name)} does not advance")
        tick, unit = seconds_per_tick(clock, slope, nominal, table, motions)
        period, start, kind = slope * tick, (clock.values[0] + offset) * tick, "time"
        origin = f"column {shown(clock.name)} in {unit}"
        found = _reconcile(1 / period, nominal, rate is not None, f"{source}: {origin}")
        origin += manner
        _check_beat((clock.values * tick - start) - index * period, period, source)
    elif nominal is None:
        raise ValueError(
            f"{source} has no time column and states no sample rate; give it with --rate (rate= in Python)"
        )
    else:
        found, period, origin = nominal, 1 / nominal, "the argument" if rate else "the header"
        if rate and stated and abs(rate / stated - 1) > 0.02:
            warn(f"{source} states {stated:g} Hz, but is read at the given {rate:g} Hz")
        index, start, tick, kind = np.arange(len(rows), dtype=float), 0.0, period, "none"
        if counter:
            index, tick = _counted_places(counter, packets), period / counter.step
            start, kind = counter.values[0] * tick, "counter"
    if not _RATES[0] <= found <= _RATES[1]:
        raise ValueError(f"{source}: {origin} gives {found:.6g} Hz, which is no inertial sensor's rate")
    notes = [f"{found:g} Hz, from {origin}"]
    for ticks in (clock, counter):
        if ticks and ticks.wraps:
            notes.append(f"column {shown(ticks.name)} wraps round {counted(ticks.wraps, 'time')}")
        if ticks and ticks.strays:
            wrong = counted(len(ticks.strays), "stray value")
            notes.append(f"{wrong} in column {shown(ticks.name)} replaced (first at line {ticks.strays[0]})")
    grid, repairs = _fill(index, packets[:, :3], lines, period, source)
    if any("unsynced" in line.lower().replace("-", "") for line in table.preamble):  # Movella DOT
        kind = "none"
    used = clock or counter
    wrap = used.modulus * tick if used else 0.0
    return Series(
        grid, float(start + index.min() * period), float(period), found, kind, wrap
    ), notes + repairs


def _mentioned_rate(table: Table) -> float | None:
    """The one frequency above the table that could be its sample rate, though nothing says so."""
    rates = [rate for rate in mentioned_rates(table.preamble) if rate >= 10]
    if len(rates) != 1:
        return None
    warn(
        f"{table.source} has no time column; the {rates[0]:g} Hz in its header is taken for the sample rate; "
        "if that is wrong, give --rate (rate= in Python)"
    )
    return rates[0]


def _places(clock: Ticks, counter: Ticks | None, values: Array) -> tuple[Array, str]:
    """Each row's time in sample periods, and a remark if the stamps were uneven."""
    times = clock.values - clock.values[0]
    fresh = _fresh(times, values)
    back_to_rows = np.cumsum(fresh) - 1
    if (even := even_places(times[fresh])) is not None:
        return even[back_to_rows], ""
    if counter:
        return _counted_places(counter, values), f" and column {shown(counter.name)}"
    gaps = np.diff(times[fresh])
    pauses = gaps > 3 * np.quantile(gaps[gaps > 0], 0.9) if (gaps > 0).any() else gaps > 0
    usual = gaps[~pauses]
    if not usual.mean() > 0:
        return np.zeros(len(times)), ""
    # Stamps that scatter about an even beat come in bursts, or a long gap makes the next one short.
    scatter = usual - usual.mean()
    if np.mean(usual < usual.mean() / 4) > 0.2 or scatter[1:] @ scatter[:-1] < -0.25 * scatter @ scatter:
        places = _arrival_places(times[fresh], pauses)
        return places[back_to_rows], ", whose uneven stamps were taken for times of arrival"
    return times / usual.mean(), ", resampled from uneven steps"


def _fresh(ticks: Array, values: Array) -> Indices:
    """Whether each row differs from the one before it."""
    return np.concatenate([[True], (np.diff(ticks) != 0) | (np.abs(np.diff(values, axis=0)) > 0).any(axis=1)])


def _counted_places(counter: Ticks, values: Array) -> Array:
    """By a packet counter. Rows that share a count but not their values came in one packet."""
    places = (counter.values - counter.values[0]) / counter.step
    fresh = _fresh(places, values)
    if np.mean(np.diff(places[fresh]) == 0) > 0.2:
        return np.cumsum(fresh, dtype=np.float64) - 1
    return np.concatenate([[0], np.cumsum(np.rint(np.diff(places)))])


def even_places(times: Array) -> Array | None:
    """By stamps that are whole periods apart; None if they are not."""
    gaps = np.diff(times)
    period = float(np.median(gaps))
    for _ in range(2):  # rounded stamps alternate between two steps, whose mean is the period
        near = np.abs(gaps - period) <= 0.55 * period
        period = float(gaps[near].mean()) if near.any() else period
    if not period > 1e-30:
        return None
    steps = np.rint(gaps / period)
    if np.mean(np.abs(gaps / period - steps) < 0.35) < 0.98 or np.mean(steps == 0) > 0.2:
        return None
    places = np.concatenate([[0], np.cumsum(steps)])
    if (steps >= 0).all():  # of two samples with one stamp, the first was stamped late
        rows = np.arange(len(places))
        places = rows + np.minimum.accumulate((places - rows)[::-1])[::-1]
    return places


def _arrival_places(times: Array, pauses: Indices) -> Array:
    """By times of arrival. A pause lost samples only if the stamps do not catch up afterwards."""
    rows = np.arange(len(times))
    lag = min(max(len(times) // 10, 1), 500)
    period = np.median(times[lag:] - times[:-lag]) / lag
    edges = [0, *(np.flatnonzero(pauses) + 1), len(times)]
    places = rows.astype(float)
    for _ in range(2 if period > 0 else 0):  # the second pass has a better period
        delay, steps = times / period - rows, np.ones(len(times) - 1)
        for (before, at), (_, after) in pairwise(pairwise(edges)):
            reach = 50 + 2 * int(min(delay[at] - delay[at - 1], len(times)))
            lost = delay[at : min(after, at + reach)].min() - delay[max(before, at - 50) : at].min()
            steps[at - 1] += np.rint(lost) if lost > 2 else 0
        places = np.concatenate([[0], np.cumsum(steps)])
        period = max(np.polyfit(places, times, 1)[0], period / 2)
    return places


def _check_beat(delays: Array, period: float, source: str) -> None:
    """Warn if the stamps, at their most punctual, wander from the even grid. `delays` are in seconds."""
    parts = np.array_split(delays, max(min(int(len(delays) * period / 3), len(delays) // 10), 1))
    if (wander := np.ptp([part.min() for part in parts])) > max(0.1, 3 * period):
        warn(
            f"{source}: the time stamps stray by {wander:.2f} s from an even rate, so samples were lost "
            "unnoticed or the rate changed; timing against other sensors may be off by as much"
        )


def _reconcile(measured: float, nominal: float | None, given: bool, origin: str) -> float:
    """The rate to report: the nominal one where the clock bears it out."""
    if nominal is not None:
        error = abs(measured / nominal - 1)
        if error < (0.02 if given else 0.001):
            return nominal
        if given:
            raise ValueError(f"{origin} gives {measured:.6g} Hz, not the {nominal:g} Hz that was given")
        if error > 0.02:
            warn(f"{origin} gives {measured:.6g} Hz, which is used, but the header states {nominal:g} Hz")
    round_rate = round(measured, 1)
    return float(round_rate if abs(round_rate / measured - 1) < 2e-5 else f"{measured:.6g}")


def _fill(index: Array, values: Array, lines: Indices, period: float, source: str) -> tuple[Array, list[str]]:
    """Rows at their places `index`, in periods: repeats go, late ones move, and short gaps are bridged."""
    if np.ptp(index) > 10 * len(index) + 10_000:
        at = int(np.abs(np.diff(index)).argmax())
        cause = f"the time jumps by {(index[at + 1] - index[at]) * period:.6g} s"
        raise ValueError(f"{source}, line {lines[at + 1]}: {cause}; mend or split the file there")
    places, first = np.unique(index - index.min(), return_index=True)
    kept = np.bincount(first, minlength=len(index)) > 0
    repeats, late = np.flatnonzero(~kept), np.flatnonzero(kept & (index < np.maximum.accumulate(index)))
    lost = np.diff(places) - 1 if (places % 1 == 0).all() else np.zeros(0)
    absent = np.flatnonzero(np.isnan(values).any(axis=1))
    grid = bridged(places, values[first], np.arange(int(places[-1]) + 1, dtype=float), period)
    left = int(np.isnan(grid).any(axis=1).sum())
    filled = "interpolated" + " where the gap is short" * bool(left)
    events = (
        (len(repeats), "repeated packet", "dropped", repeats),
        (len(late), "late packet", "put back in order", late),
        (int(lost.sum()), "lost packet", filled, first[1:][np.flatnonzero(lost)]),
        (len(absent), "row", f"with absent values {filled}", absent),
    )
    if left:
        begins = np.isnan(grid).any(axis=1).argmax() * period
        warn(f"{source}: {counted(left, 'sample')} in long gaps left absent (the first at {begins:.2f} s)")
    return grid, [
        f"{counted(n, what)} {done} (first at line {lines[at[0]]})" for n, what, done, at in events if n
    ]
