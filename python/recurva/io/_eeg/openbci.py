"""What is particular to the text export of the OpenBCI GUI: its columns, and how its boards count."""

from __future__ import annotations

import re

import numpy as np

from ..._support.checks import Array
from .._tables.table import Table

_BOARD_SIZES = (4, 8, 16)  # Ganglion, Cyton, and Cyton with Daisy
_AUXILIARY = range(3, 6)  # columns after the EEG where there is no header: three axes and up to two times
_GANGLION_PACKETS = 100  # in a turn of its index


def exg_columns(table: Table) -> list[int]:
    """Those named EXG; in older or relabelled files, those after the sample index. None in other tables."""
    width, preamble = len(table.names), "\n".join(table.preamble).lower()
    stated = re.search(r"number of channels\W+([1-9]\d{0,3})\b", preamble)
    named = [k for k, name in enumerate(table.names) if re.match(r"exg[\W_]*channel", name.lower())]
    if stated and len(named) < int(stated[1]) < width and (1 in named or table.find("Sample Index") == 0):
        return list(range(1, int(stated[1]) + 1))
    if not named and "openbci" in preamble and not any(table.names):
        sizes = [int(stated[1])] if stated else [n for n in _BOARD_SIZES if width - 1 - n in _AUXILIARY]
        if not sizes or sizes[0] >= width:
            raise ValueError(f"{table.source} has {width} columns, which fits no OpenBCI board")
        return list(range(1, sizes[0] + 1))
    return named


def lost_by_index(index: Array) -> tuple[Array, Array]:
    """For each row, how many samples the index skips before it, and whether it is a repeat.

    The index wraps, so whole turns go unseen. A Ganglion's may count packets of two samples, from 1 or 101,
    with a 0 for the single uncompressed sample that starts a turn.
    """
    lost, steps = np.zeros(len(index)), np.diff(index, prepend=np.nan)
    if not np.isfinite(index).all() or not (steps > 0).any():
        return lost, np.zeros(len(index))
    if np.mean(steps == 0) < 0.2:
        usual = np.median(steps[steps > 0])
        lost[1:] = steps[1:] % (np.ptp(index) + usual) / usual - 1
        return np.where(lost >= 1, np.round(lost), 0), steps == 0
    rows = np.flatnonzero(steps != 0)
    per_packet = np.median(np.diff(rows))
    if per_packet == 2 and index.max() <= 2 * _GANGLION_PACKETS:
        rows = rows[index[rows] != 0]
        skipped = (np.diff(index[rows]) - 1) % _GANGLION_PACKETS
        skipped[(index[rows[1:] - 1] == 0) & (skipped == 1)] = 0  # where 0 is an ordinary packet
        lost[rows[1:]] = 2 * skipped
    else:
        lost[rows] = per_packet * lost_by_index(index[rows])[0]
    return lost, np.zeros(len(index))
