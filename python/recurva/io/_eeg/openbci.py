"""The text export of the OpenBCI GUI."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._support.checks import Array
from ..._support.shapes import counted
from .._tables.cells import is_absent
from .._tables.header import stated_rate
from .._tables.lines import warn
from .._tables.table import Table, read_table
from .recording import Source, breaks_at, group_events, trigger_events

_VOLTS = 1e-6  # the GUI writes microvolts
_BREAK = 0.1  # s; a longer run of lost samples is a break
_BOARD_SIZES = (4, 8, 16)  # Ganglion, Cyton, and Cyton with Daisy
_AUXILIARY = range(3, 6)  # columns after the EEG where there is no header: three axes and up to two times


def open_openbci(path: Path) -> Source:
    """The EXG columns, with the marker column as events."""
    table = read_table(path)
    columns = _eeg_columns(table)
    if (rate := stated_rate(table)) is None:
        raise ValueError(
            f"{path} does not state one sample rate; it needs a first line like %Sample Rate = 250 Hz"
        )
    names = [table.names[k] or f"EXG Channel {number}" for number, k in enumerate(columns)]
    marker = table.find("Marker Channel", "Marker")
    events = [] if marker is None else trigger_events(table.numbers(marker), rate, from_first=True)
    counter = table.find("Sample Index") if any(table.names) else 0
    breaks = [] if counter is None else _dropouts(table, table.numbers(counter), rate)

    def read(chosen: list[int]) -> Array:
        wanted = [columns[k] for k in chosen]
        return table.numbers(wanted, unit="V") * [_VOLTS if is_absent(table.units[k]) else 1 for k in wanted]

    return Source(str(path), rate, names, group_events(events), breaks_at(breaks, rate), read, (path,))


def _eeg_columns(table: Table) -> list[int]:
    """Those named EXG; in older or relabelled files, those that follow the sample index."""
    width, preamble = len(table.names), "\n".join(table.preamble).lower()
    stated = re.search(r"number of channels\W+([1-9]\d{0,3})\b", preamble)
    named = [k for k, name in enumerate(table.names) if re.match(r"exg[\W_]*channel", name.lower())]
    if stated and len(named) < int(stated[1]) < width and (1 in named or table.find("Sample Index") == 0):
        return list(range(1, int(stated[1]) + 1))
    if named:
        return named
    if "openbci" in preamble and not any(table.names):
        sizes = [int(stated[1])] if stated else [n for n in _BOARD_SIZES if width - 1 - n in _AUXILIARY]
        if sizes and sizes[0] < width:
            return list(range(1, sizes[0] + 1))
    raise ValueError(
        f"{table.source} is not a text export of the OpenBCI GUI: it has no columns called EXG Channel 0, "
        "EXG Channel 1 and so on"
    )


def _dropouts(table: Table, counter: Array, rate: float) -> list[int]:
    """Warn of samples that the radio lost or repeated, and return the rows that follow a long loss."""
    steps = np.diff(counter)
    if not np.isfinite(counter).all() or not (steps > 0).any():
        return []
    usual = np.median(steps[steps > 0])
    lost = steps % (np.ptp(counter) + usual) / usual - 1  # the counter wraps
    gaps = np.flatnonzero(lost >= 1)
    if gaps.size:
        warn(
            f"{table.source}: the sample index skips {counted(round(lost[gaps].sum()), 'sample')}, first at "
            f"line {table.lines[gaps[0] + 1]}; times count only the samples that are there"
        )
    if 0 < (repeats := np.flatnonzero(steps == 0)).size < len(steps) / 5:  # some boards count by packets
        warn(
            f"{table.source}: the sample index repeats {counted(repeats.size, 'time')}, first at line "
            f"{table.lines[repeats[0] + 1]}; every row counts as a sample"
        )
    return [int(k) + 1 for k in gaps if lost[k] > _BREAK * rate]
