"""The chosen channels of one or more runs, ready to be cut into trials."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._support.checks import Array, require_memory
from ..io._eeg.files import open_eeg
from ..io._eeg.recording import EEGRecording, Source
from ._events import Events, Onsets, choose_classes, count_events, onsets_of
from ._montage import Channels, Montage, NoMatch, Reference, choose_montage, reusable, tidy

if TYPE_CHECKING:
    from numpy.typing import NDArray

Recording: TypeAlias = str | os.PathLike[str] | EEGRecording

_FLAT = 0.25  # s; a channel that holds one value this long is disconnected, saturated or padded
_MOST_EVENTS_LISTED = 40


@dataclass(frozen=True, eq=False)
class Run:
    """One recording after the montage."""

    source: Source
    montage: Montage
    signal: Array  # (T, channels)
    electrodes: Array  # (T, channels); the same sites before the reference
    usable: NDArray[np.bool_]  # (T, channels); false where absent, flat or marked as bad


@dataclass(frozen=True, eq=False)
class Session:
    """Runs with the same analysed channels."""

    runs: Sequence[Run]
    reference: Reference

    @property
    def channels(self) -> tuple[str, ...]:
        return self.runs[0].montage.names

    @property
    def rate(self) -> float:
        """The sample rate, which runs must share if their trials are to be pooled."""
        first = self.runs[0].source
        for other in (run.source for run in self.runs):
            if not np.isclose(other.rate, first.rate, rtol=1e-3):
                raise ValueError(
                    f"{first.name} is sampled at {first.rate:g} Hz but {other.name} at {other.rate:g} Hz, so "
                    "their trials cannot be pooled"
                )
        return first.rate

    @property
    def events(self) -> list[Onsets]:
        return [run.source.events for run in self.runs]

    @property
    def files(self) -> list[Path]:
        return [file for run in self.runs for file in run.source.files]

    def classes(self, events: Events, trial_length: float) -> dict[str, list[str]]:
        """For each class, the labels of its cues; empty if `events` is None and none stand out."""
        try:
            return choose_classes(self.events, events, trial_length)
        except NoMatch as problem:
            raise self.mismatch(str(problem)) from None

    def mismatch(self, problem: str) -> ValueError:
        """An error that lists the events and channels that there are."""
        return _mismatch([run.source for run in self.runs], problem)

    def offsets(self, span: tuple[float, float]) -> NDArray[np.intp]:
        """The samples, counted from a cue, of a span in seconds that includes its start but not its end."""
        require_memory((round((span[1] - span[0]) * self.rate),), cure="times are in seconds from the cue")
        return np.arange(round(span[0] * self.rate), round(span[1] * self.rate))

    def cut(self, series: Sequence[Array], labels: Sequence[str], span: tuple[float, float]) -> Array:
        """Cut a `(T, channels)` series of each run around the cues, into `(trials, samples, channels)`.

        Samples that are unusable or beyond the ends of a run are NaN.
        """
        offsets, trials = self.offsets(span), []
        for run, values in zip(self.runs, series, strict=True):
            cues = np.round(onsets_of(run.source.events, labels) * run.source.rate).astype(np.intp)
            require_memory((len(cues), len(offsets), 4 * values.shape[1]), cure="choose fewer channels")
            wanted = cues[:, None] + offsets
            rows = np.clip(wanted, 0, len(values) - 1)
            trials.append(np.where(run.usable[rows] & (rows == wanted)[..., None], values[rows], np.nan))
        return np.concatenate(trials)


def load(
    recordings: Recording | Iterable[Recording],
    channels: Channels = None,
    reference: Reference = "recorded",
    stream: str | None = None,
    advance: Callable[[], object] = lambda: None,
) -> Session:
    """Read what the chosen channels need of each recording, calling `advance` after each."""
    if isinstance(recordings, str | os.PathLike | EEGRecording):
        recordings = [recordings]
    channels = reusable(channels)
    runs: list[Run] = []
    for recording in recordings:
        run = _read_run(_open(recording, stream, len(runs) + 1), channels, reference)
        for earlier in runs:
            if any(file.samefile(other) for file in run.source.files for other in earlier.source.files):
                raise ValueError(f"{run.source.name} is given twice, so its trials would count double")
            if earlier.montage.names != run.montage.names:
                raise ValueError(
                    f"{earlier.source.name} gives {', '.join(earlier.montage.names)}, but {run.source.name} "
                    f"gives {', '.join(run.montage.names)}; choose channels that all the recordings have"
                )
        runs.append(run)
        advance()
    if not runs:
        raise ValueError("there are no recordings to analyse")
    return Session(runs, reference)


def _open(recording: Recording, stream: str | None, number: int) -> Source:
    if isinstance(recording, str | os.PathLike):
        return open_eeg(recording, stream)
    if not isinstance(recording, EEGRecording):
        raise TypeError(
            f"a recording must be a path or a recurva.io.EEGRecording, not {type(recording).__name__}"
        )
    r = recording
    return Source(f"recording {number}", r.rate, r.channels, r.events, r.bad, lambda k: r.signal[:, k])


def _read_run(source: Source, channels: Channels, reference: Reference) -> Run:
    try:
        montage = choose_montage(source.channels, channels, reference)
    except NoMatch as problem:
        raise _mismatch([source], str(problem)) from None
    samples = source.columns(montage.columns)
    if np.isinf(samples).any():
        row, column = np.argwhere(np.isinf(samples))[0]
        name = tidy(source.channels[montage.columns[column]])
        raise ValueError(f"{source.name}: channel {name} is infinite at {row / source.rate:.3f} s")

    signal, electrodes = montage.apply(samples), montage.electrodes(samples)
    usable = np.isfinite(signal) & ~_flat(electrodes, flat_length(source.rate))
    usable[source.marked_bad(len(signal))] = False
    if not usable.any():
        raise ValueError(f"{source.name} has only flat, absent or bad samples in {', '.join(montage.names)}")
    if dead := [montage.names[k] for k in np.flatnonzero(~usable.any(0))]:
        warnings.warn(f"{source.name}: flat or absent throughout: {', '.join(dead)}", stacklevel=2)
    in_reference = {k for derivation in montage.derivations for k in derivation.minus}
    still = [k for k, span in zip(montage.columns, np.ptp(samples, axis=0), strict=True) if span == 0]
    if dead := [tidy(source.channels[k]) for k in still if k in in_reference]:
        warnings.warn(f"{source.name}: flat, yet part of the reference: {', '.join(dead)}", stacklevel=2)
    return Run(source, montage, signal, electrodes, usable)


def flat_length(rate: float) -> int:
    """How many equal samples in a row mean that a channel is not recording."""
    return max(round(_FLAT * rate), 2)


def _flat(signal: Array, length: int) -> NDArray[np.bool_]:
    """True in every stretch of at least `length` equal samples."""
    flat = np.empty(signal.shape, bool)
    for k, channel in enumerate(signal.T):
        stretch = np.cumsum(np.diff(channel, prepend=np.nan) != 0)
        flat[:, k] = np.bincount(stretch)[stretch] >= length
    return flat


def list_events(runs: Iterable[Onsets], most: int | None = _MOST_EVENTS_LISTED) -> str:
    """The labels with their counts, on one line."""
    counts = count_events(runs)
    shown = sorted(counts.most_common(most))
    more = f" and {len(counts) - len(shown)} rarer" if len(counts) > len(shown) else ""
    return (", ".join(f"{label!r} ({count})" for label, count in shown) or "none") + more


def _mismatch(sources: Sequence[Source], problem: str) -> ValueError:
    name = sources[0].name if len(sources) == 1 else f"the set of {len(sources)} recordings"
    channels = ", ".join(map(tidy, sources[0].channels))
    events = list_events(source.events for source in sources)
    return ValueError(f"{name} {problem}. Events: {events}. Channels: {channels}")
