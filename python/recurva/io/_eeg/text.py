"""EEG in a text table: from OpenBCI, Muse or OpenViBE, or from a script."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

import numpy as np

from ..._support.checks import Array
from ..._support.shapes import counted
from .._tables.cells import is_absent, is_text, name_key, shown, to_number
from .._tables.columns import data_columns
from .._tables.header import stated_rate
from .._tables.lines import warn
from .._tables.table import Table, read_table
from .._tables.units import split_unit, unit_factor
from .events import Events, group, is_trigger
from .openbci import exg_columns, lost_by_index
from .recording import Channel, Source
from .stream_header import RATE_TOLERANCE
from .timing import breaks, fit_timing, skipped

# Of names without case, spaces, punctuation or a unit in brackets.
_CLOCK = re.compile(
    r"(lsl|unix|elapsed)?(t|times?|timestamps?|seconds?|secs?|millis|datetime)(?P<unit>s|sec|ms|us|ns)?(\d+hz)?"
)
_INDEX = re.compile(r"(sample|packet|package)s?(index|num|number|counter|id)?|counter|index")
_MARKER = re.compile(
    r"labels?|class|annotations?|condition|cues?|trialtype|eventid|(event|trigger)(label|name|type|value)"
)
_OTHER = re.compile(r"epoch|trial|run|eventdate|eventduration|samplingrate")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_RATES = (20, 20_000)  # Hz; a time column with no unit is in the one that gives such a rate
_DAY = 86400.0


def open_text(path: Path, rate: float | None) -> Source:
    """Columns that are not times, counters or markers are channels."""
    table = read_table(path)
    keys = [name_key(split_unit(name)[0]) for name in table.names]
    clocks, indices, markers, others = (
        [k for k, key in enumerate(keys) if fits(key)]
        for fits in (
            _CLOCK.fullmatch,
            _INDEX.fullmatch,
            lambda key: is_trigger(key) or _MARKER.fullmatch(key),
            _OTHER.fullmatch,
        )
    )
    exg = exg_columns(table)
    if not any(keys):
        rises = len(table) > 9 and bool((np.diff(table.numbers(0)) > 0).all())
        clocks, indices = ([len(keys) - 1], [0]) if exg else ([0] * rises, [])
    columns = exg or data_columns(table, {*clocks, *indices, *markers, *others})
    if not columns or len(table) < min(len(columns), 64):
        raise ValueError(
            f"{path} has {counted(len(table), 'row')} of {counted(len(columns), 'channel')}, but EEG needs a "
            "column for each channel and a row for each sample"
        )
    rate = rate or _stated_rate(table)
    stamps = next((found for k in clocks if (found := _stamps(table, k, keys[k], rate)) is not None), None)
    if "eventdate" in keys and stamps is not None and (np.diff(stamps) < 0).any():
        raise ValueError(f"{path} goes back in time, as epochs that overlap do; save the continuous signal")
    rate, lost = _timing(table, rate, stamps, indices)

    events, times = Events(), np.arange(len(table)) / rate
    events.add_breaks(breaks(lost, rate), rate)
    for k in markers:
        if keys[k] == "eventid" and "eventdate" in keys:
            _add_stimulations(table, k, keys.index("eventdate"), times, stamps, events)
        else:
            _add_markers(table, k, times, events)

    default = 1e-6 if exg else 1.0  # the GUI writes microvolts
    volts = [default if is_absent(table.units[k]) else unit_factor(table.units[k], "V") for k in columns]
    if exg or not any(volts):
        table.numbers(
            [k for k, own in zip(columns, volts, strict=True) if not own], unit="V"
        )  # names the unit
    channels = [
        Channel(_channel_name(table, k, number, bool(exg)), is_eeg=own is not None)
        for number, (k, own) in enumerate(zip(columns, volts, strict=True))
    ]

    @cache
    def parsed(chosen: tuple[int, ...]) -> Array:
        return table.numbers([columns[k] for k in chosen]) * [volts[k] or 1.0 for k in chosen]

    def samples(rows: slice, chosen: list[int]) -> Array:
        return parsed(tuple(chosen))[rows].copy()

    labelled, aliases = group(events.labelled), group(events.aliases)
    return Source(str(path), rate, len(table), channels, samples, labelled, events.bad, (path,), aliases)


def _channel_name(table: Table, column: int, number: int, is_openbci: bool) -> str:
    name = table.names[column]
    if is_openbci:
        return name or f"EXG Channel {number}"
    return (split_unit(name)[0] if unit_factor(table.units[column], "V") else name) or str(number + 1)


def _stated_rate(table: Table) -> float | None:
    """OpenViBE 2 writes it into the name of the time column, and OpenViBE 1 into a column's first cell."""
    if found := re.search(r"(?im)^time\W*([1-9]\d{0,5}(?:\.\d+)?) ?hz$", "\n".join(table.names)):
        return float(found[1])
    if (column := table.find("Sampling Rate")) is not None and (rate := table.numbers(column)[0]) > 0:
        return float(rate)
    return stated_rate(table)


def _stamps(table: Table, column: int, key: str, rate: float | None) -> Array | None:
    """A column of times in seconds; None if it is mostly empty, stands still or only counts the rows."""
    cells = table.text(column)
    is_written = ":" in cells[len(cells) // 2]
    try:
        values = np.array([_time_of_day(cell) for cell in cells]) if is_written else table.numbers(column)
    except ValueError:
        if rate is None:
            raise
        return None
    rows = np.flatnonzero(abs(values) < 1e30)
    if len(rows) < 0.9 * len(values):
        return None
    values = np.interp(
        np.arange(len(values)), rows, np.unwrap(values[rows], period=_DAY) if is_written else values[rows]
    )
    if is_written:
        return values
    named = _CLOCK.fullmatch(key)
    if factor := unit_factor(table.units[column] or (named and (named["unit"] or named[2])) or "", "s"):
        return values * factor
    steps = np.diff(values)
    step = np.median(steps[steps > 0]) * np.mean(steps > 0) if (steps > 0).any() else np.nan
    if step == 1 and values[0] < 1e11:
        return None
    low, high = (rate / 30, rate * 30) if rate else _RATES
    return next(
        (values * unit for unit in (1, 1e-3, 1e-6, 1e-9) if low * step * unit <= 1 < high * step * unit), None
    )


def _time_of_day(cell: str) -> float:
    found = _TIME_OF_DAY.search(cell)
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", ".")) if found else np.nan


def _timing(
    table: Table, rate: float | None, stamps: Array | None, indices: list[int]
) -> tuple[float, Array]:
    """The rate, and for each row the samples lost before it. Warns of what was lost or repeated."""
    lost, repeats = lost_by_index(table.numbers(indices[0]) if indices else np.zeros(len(table)))
    witness, timing = "the sample index", None
    if stamps is not None:
        timing = fit_timing(stamps, rate)
    if rate is None:
        if timing is None:
            raise ValueError(
                f"{table.source} has no times that give its sample rate; give --rate or "
                "read_eeg(path, rate=), or else it needs a first line like %Sample Rate = 250 Hz"
            )
        rate = 1 / timing.period
        rate = float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate
    if timing and stamps is not None:
        if abs(timing.period * rate - 1) > RATE_TOLERANCE and np.ptp(stamps) > 20 * np.diff(stamps).max():
            warn(f"{table.source} is read at {rate:g} Hz, but its times show {1 / timing.period:.4g} Hz")
        # The index is exact, so the clock only adds what the index cannot have seen.
        beyond = fit_timing(stamps - np.cumsum(lost) * timing.period, rate) if lost.any() else timing
        if beyond and (
            rows := breaks(beyond.lost, rate) if indices else np.flatnonzero(beyond.lost).tolist()
        ):
            lost[rows] += np.maximum(beyond.lost[rows], 0) - (beyond.lost[rows] < 0) * (lost[rows] + 1)
            witness = "the clock"
    if (gaps := np.flatnonzero(lost > 0)).size:
        warn(
            f"{table.source}: {witness} skips {skipped(lost)}, first at line {table.lines[gaps[0]]}; times "
            "count only the samples that are there"
        )
    if (resets := np.flatnonzero(lost < 0)).size:
        warn(f"{table.source}: time goes back at line {table.lines[resets[0]]}, which is taken for a break")
    if (again := np.flatnonzero(repeats)).size:
        warn(
            f"{table.source}: the sample index repeats {counted(again.size, 'time')}, first at line "
            f"{table.lines[again[0]]}; every row counts as a sample"
        )
    return rate, lost


def _add_markers(table: Table, column: int, times: Array, events: Events) -> None:
    """A code or a word begins an event where it first appears; a bad span lasts while it is repeated."""
    cells = table.text(column)
    if not any(map(is_text, set(cells))):
        return events.add_triggers(table.numbers(column), times, from_first=True)
    starts = [row for row, cell in enumerate(cells) if not row or cell != cells[row - 1]]
    for start, end in zip(starts, [*starts[1:], len(cells) - 1], strict=True):
        if not is_absent(cells[start]) and cells[start] not in ("0", "0.0"):
            events.annotate(cells[start], times[start], times[end] - times[start])


def _add_stimulations(
    table: Table, codes: int, dates: int, times: Array, stamps: Array | None, events: Events
) -> None:
    """OpenViBE joins the events of one row by colons, and dates each on the clock of the time column."""
    for row, (labels, onsets) in enumerate(zip(table.text(codes), table.text(dates), strict=True)):
        if not labels:
            continue
        try:
            dated = zip(labels.split(":"), [to_number(t, {".", ","}) for t in onsets.split(":")], strict=True)
            shift = 0 if stamps is None else times[row] - stamps[row]
            events.labelled += [(label, onset + shift) for label, onset in dated]
        except ValueError:
            raise ValueError(
                f"{table.source}, line {table.lines[row]}: the events {shown(labels)} need one date each, "
                f"not {shown(onsets)}"
            ) from None
