"""An EEG recording, in memory or still in its file, whatever format it came from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array, positive, real_array, require_finite, require_memory

BLOCK = 2**21  # values; a long recording is read and analysed in blocks of about this size


@dataclass(frozen=True, eq=False)
class EEGRecording:
    """A continuous recording and its events. `read_eeg` makes one from a file; make your own from arrays.

    Attributes:
        signal: `(T, channels)`, in volts if the file states its unit, else as stored. NaN is absent.
        rate: Samples per second.
        channels: One name for each column.
        events: For each label, its onsets in seconds from the first sample.
        bad: `(spans, 2)` start and end, in seconds, of stretches marked as bad. A span of no length is a
            break in the recording, just before the sample at that time.
        bad_channels: Names of the channels marked as bad.
        positions: `(channels, 3)` of the electrodes, with x to the right, y to the nose and z up; NaN or
            None where they are not known.
    """

    signal: Array
    rate: float
    channels: Sequence[str]
    events: Mapping[str, Array] = field(default_factory=dict)
    bad: Array = field(default_factory=lambda: np.empty((0, 2)))
    bad_channels: Sequence[str] = ()
    positions: Array | None = None

    def __post_init__(self) -> None:
        signal = require_finite(real_array(self.signal, "signal"), "signal", allow_absent=True)
        channels, bad_channels = _names(self.channels), _names(self.bad_channels)
        signal = signal[:, None] if signal.ndim == 1 else signal
        if signal.ndim != 2 or signal.shape[1] != len(channels) or not signal.size:
            raise ValueError(
                f"signal has shape {signal.shape}, but there are {len(channels)} channel names, so it must "
                f"be (T, {len(channels)}) and not empty"
            )
        if unknown := [name for name in bad_channels if name not in channels]:
            raise ValueError(f"bad_channels names {unknown[0]!r}, which is not among the channels")
        bad = _times(() if self.bad is None else self.bad, "bad")
        if bad.size and (bad.ndim != 2 or bad.shape[1] != 2):
            raise ValueError(f"bad has shape {bad.shape}, but it must be (spans, 2)")
        positions = None if self.positions is None else real_array(self.positions, "positions")
        if positions is not None and positions.shape != (len(channels), 3):
            raise ValueError(f"positions has shape {positions.shape}, but it must be ({len(channels)}, 3)")
        events = {} if self.events is None else self.events
        if not hasattr(events, "items"):
            raise TypeError(
                f"events is of type {type(events).__name__}, but it must map each label to its onsets in "
                'seconds, as in {"left": [4.0, 12.5]}'
            )
        vars(self).update(
            signal=signal,
            rate=positive(self.rate, "rate"),
            channels=channels,
            events={str(k): np.sort(_times(v, f"events[{k!r}]"), axis=None) for k, v in events.items()},
            bad=bad.reshape(-1, 2),
            bad_channels=bad_channels,
            positions=positions,
        )


def _names(names: Sequence[str] | None) -> tuple[str, ...]:
    return () if names is None else (names,) if isinstance(names, str) else tuple(map(str, names))


def _times(value: object, name: str) -> Array:
    return require_finite(real_array(value, name), name)


class Channel(NamedTuple):
    name: str
    is_eeg: bool = True  # other channels are used only when asked for by name
    is_bad: bool = False
    position: Array | None = None


class Epoching(NamedTuple):
    """Of a recording that consists of epochs laid end to end."""

    span: tuple[float, float]  # s from the cue
    times: Array  # s; of each epoch's cue in the continuous recording


@dataclass(frozen=True, eq=False)
class Source:
    """An opened recording. Its samples are fetched on demand, since it may be larger than the memory."""

    name: str
    rate: float
    length: int
    channels: Sequence[Channel]
    samples: Callable[[slice, list[int]], Array]  # a new array of these rows and columns
    events: Mapping[str, Array]
    bad: Array
    files: tuple[Path, ...] = ()
    aliases: Mapping[str, Array] = field(default_factory=dict)  # further labels; found, but never listed
    epoching: Epoching | None = None
    sidecars: tuple[Path, ...] = ()  # files that other runs may share

    @classmethod
    def of(cls, recording: EEGRecording, name: str) -> Source:
        r = recording
        positions = np.full((len(r.channels), 3), np.nan) if r.positions is None else r.positions
        channels = [
            Channel(label, True, label in r.bad_channels, known_position(position))
            for label, position in zip(r.channels, positions, strict=True)
        ]
        return cls(
            name, r.rate, len(r.signal), channels, lambda rows, k: r.signal[rows].take(k, 1), r.events, r.bad
        )

    @property
    def eeg_names(self) -> list[str]:
        return [channel.name for channel in self.channels if channel.is_eeg]

    def read(self) -> EEGRecording:
        kept = {k: channel for k, channel in enumerate(self.channels) if channel.is_eeg}
        require_memory(
            (self.length, len(kept)), cure="give its path to the analysis, which reads it in blocks"
        )
        signal = np.empty((self.length, len(kept)))
        for rows in blocks(0, self.length, len(kept)):
            signal[rows] = self.samples(rows, list(kept))
        bad_channels = [channel.name for channel in kept.values() if channel.is_bad]
        positions = np.array(
            [np.full(3, np.nan) if c.position is None else c.position for c in kept.values()]
        )
        known = None if np.isnan(positions).all() else positions
        return EEGRecording(signal, self.rate, self.eeg_names, self.events, self.bad, bad_channels, known)


def blocks(start: int, stop: int, columns: int) -> Iterator[slice]:
    """These rows, a block at a time."""
    step = max(BLOCK // columns, 1)
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def known_position(position: Array) -> Array | None:
    """Files give zeros or NaN for an electrode that was not located."""
    return position if np.isfinite(position).all() and position.any() else None
