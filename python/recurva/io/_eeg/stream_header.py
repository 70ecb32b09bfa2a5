"""What the header of a Lab Streaming Layer stream, live or in an XDF file, says of its channels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from .._tables.units import unit_factor
from .events import is_trigger

BREAK = 0.5  # s; a longer pause between time stamps is a break, and a shorter one is jitter
RATE_TOLERANCE = 0.02  # a real clock is far closer than this to its nominal rate


class Described(NamedTuple):
    """One channel; the fields are the header's tags."""

    label: str
    type: str
    unit: str


class EEGChannels(NamedTuple):
    names: tuple[str, ...]
    columns: list[int]
    volts: Array  # for each name, volts per unit, or 1 if that is unknown
    triggers: list[int]  # other columns, which hold event codes


def trigger_columns(described: Sequence[Described]) -> list[int]:
    return [k for k, channel in enumerate(described) if is_trigger(channel.label) or is_trigger(channel.type)]


def eeg_channels(described: Sequence[Described], count: int, source: str) -> EEGChannels:
    """Those of type EEG, or else all but the triggers. Channels with no label are numbered from 1."""
    if len(described) != count:
        described = [Described("", "", "")] * count
    triggers = trigger_columns(described)
    signals = [k for k in range(count) if k not in triggers]
    columns = [k for k in signals if described[k].type.lower() == "eeg"] or signals
    if not columns:
        raise ValueError(f"{source} holds only triggers")
    names = tuple(described[k].label or str(k + 1) for k in columns)
    volts = np.array([unit_factor(described[k].unit, "V") or 1.0 for k in columns])
    return EEGChannels(names, columns, volts, triggers)
