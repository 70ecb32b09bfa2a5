"""An EEG recording in memory, whatever format it came from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array, positive, real_array, require_finite

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class EEGRecording:
    """A continuous recording and its events. `read_eeg` makes one from a file; make your own from arrays.

    Attributes:
        signal: `(T, channels)`, in volts if the file states its unit, else as stored. NaN is absent.
        rate: Samples per second.
        channels: One name for each column.
        events: For each label, its onsets in seconds from the first sample.
        bad: `(spans, 2)` start and end, in seconds, of stretches marked as bad. A break in the recording is
            a span of no length.
    """

    signal: Array
    rate: float
    channels: Sequence[str]
    events: Mapping[str, Array] = field(default_factory=dict)
    bad: Array = field(default_factory=lambda: np.empty((0, 2)))

    def __post_init__(self) -> None:
        signal = require_finite(real_array(self.signal, "signal"), "signal", allow_absent=True)
        channels = (self.channels,) if isinstance(self.channels, str) else tuple(map(str, self.channels))
        signal = signal[:, None] if signal.ndim == 1 else signal
        if signal.ndim != 2 or signal.shape[1] != len(channels) or not signal.size:
            raise ValueError(
                f"signal has shape {signal.shape}, but there are {len(channels)} channel names, so it must "
                f"be (T, {len(channels)}) and not empty"
            )
        bad = _times(self.bad, "bad")
        if bad.size and (bad.ndim != 2 or bad.shape[1] != 2):
            raise ValueError(f"bad has shape {bad.shape}, but it must be (spans, 2)")
        events = {str(k): np.sort(_times(v, f"events[{k!r}]"), axis=None) for k, v in self.events.items()}
        vars(self).update(
            signal=signal,
            rate=positive(self.rate, "rate"),
            channels=channels,
            events=events,
            bad=bad.reshape(-1, 2),
        )


def _times(value: object, name: str) -> Array:
    return require_finite(real_array(value, name), name)


@dataclass(frozen=True, eq=False)
class Source:
    """An opened recording. Its samples are fetched by column, since most analyses need few of them."""

    name: str
    rate: float
    channels: Sequence[str]
    events: Mapping[str, Array]
    bad: Array
    columns: Callable[[list[int]], Array]
    files: tuple[Path, ...] = ()

    def read(self) -> EEGRecording:
        signal = self.columns(list(range(len(self.channels))))
        return EEGRecording(signal, self.rate, self.channels, self.events, self.bad)

    def marked_bad(self, length: int) -> NDArray[np.bool_]:
        """Which of the recording's `length` samples lie in a bad span or at a break."""
        marked = np.zeros(length, bool)
        for start, end in np.clip(np.round(self.bad * self.rate), -1, length).astype(np.intp):
            if end > 0:
                marked[max(start, 0) : max(end, start + 1)] = True
        return marked


def group_events(events: Iterable[tuple[str, float]]) -> dict[str, Array]:
    """(label, onset) pairs as sorted onsets by label."""
    onsets = defaultdict(list)
    for label, onset in events:
        if label.strip() and np.isfinite(onset):
            onsets[label.strip()].append(onset)
    return {label: np.unique(onsets[label]) for label in sorted(onsets)}


def trigger_events(codes: Array, rate: float, from_first: bool = False) -> list[tuple[str, float]]:
    """A (label, onset) pair wherever a trigger channel changes to a code other than zero.

    A code in the first sample began at some unknown earlier time, so it counts only `from_first`.
    """
    codes = np.nan_to_num(codes)
    changes = np.flatnonzero((np.diff(codes, prepend=0 if from_first else codes[:1]) != 0) & (codes != 0))
    return [(f"{codes[k]:.10g}", k / rate) for k in changes]


def breaks_at(samples: Iterable[int], rate: float) -> Array:
    """Bad spans of no length, `(spans, 2)` in seconds."""
    return np.array([(k / rate, k / rate) for k in samples]).reshape(-1, 2)
