"""The chosen channels of one or more runs, ready to be cut into trials."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from .._support.checks import require_memory
from ..io._eeg.files import Recording, is_recording, open_eeg
from ..io._eeg.recording import Source
from ._events import Events, Onsets, choose_classes, count_events, guess_classes
from ._montage import Channels, NoMatch, Reference, choose_montage, reusable
from ._run import Run
from ._sites import tidy

if TYPE_CHECKING:
    from numpy.typing import NDArray

_MOST_EVENTS_LISTED = 40


@dataclass(frozen=True, eq=False)
class Session:
    """Runs with the same analysed channels."""

    runs: Sequence[Run]
    reference: Reference

    @property
    def channels(self) -> tuple[str, ...]:
        return self.runs[0].montage.names

    @cached_property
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
    def labels(self) -> list[Onsets]:
        """The events, and the other names that they go by."""
        return [{**run.source.aliases, **run.source.events} for run in self.runs]

    @property
    def files(self) -> list[Path]:
        return [file for run in self.runs for file in (*run.source.files, *run.source.sidecars)]

    def classes(self, events: Events, trial_length: float) -> dict[str, list[str]]:
        """For each class, the labels of its cues; empty if `events` is None and none stand out."""
        if events is None and all(run.source.epoching for run in self.runs):
            return {label: [label] for label in count_events(self.events)}
        if events is None:
            return guess_classes(self.events, trial_length)
        try:
            return choose_classes(self.labels, events)
        except NoMatch as problem:
            raise self.mismatch(str(problem)) from None

    def mismatch(self, problem: str) -> ValueError:
        """An error that lists the events and channels that there are."""
        return _mismatch([run.source for run in self.runs], problem)

    def offsets(self, span: tuple[float, float]) -> NDArray[np.intp]:
        """The samples, counted from a cue, of a span in seconds that includes its start but not its end."""
        require_memory((round((span[1] - span[0]) * self.rate),), cure="times are in seconds from the cue")
        return np.arange(round(span[0] * self.rate), round(span[1] * self.rate))


def load(
    recordings: Recording | Iterable[Recording],
    channels: Channels = None,
    reference: Reference = "recorded",
    stream: str | None = None,
    rate: float | None = None,
    advance: Callable[[], object] = lambda: None,
) -> Session:
    """Open each recording and choose its channels, calling `advance` after each."""
    is_one = (
        is_recording(recordings) or isinstance(recordings, np.ndarray) or not isinstance(recordings, Iterable)
    )
    channels = reusable(channels)
    runs: list[Run] = []
    for recording in cast("Iterable[Recording]", [recordings] if is_one else recordings):
        source = open_eeg(recording, stream, rate, f"recording {len(runs) + 1}")
        try:
            run = Run(source, choose_montage(source.channels, channels, reference))
        except NoMatch as problem:
            raise _mismatch([source], str(problem)) from None
        run.check()
        for earlier in runs:
            if any(file.samefile(other) for file in source.files for other in earlier.source.files):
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


def list_events(runs: Iterable[Onsets], most: int | None = _MOST_EVENTS_LISTED) -> str:
    """The labels with their counts, on one line."""
    counts = count_events(runs)
    shown = sorted(counts.most_common(most))
    more = f" and {len(counts) - len(shown)} rarer" if len(counts) > len(shown) else ""
    return (", ".join(f"{label!r} ({count})" for label, count in shown) or "none") + more


def _mismatch(sources: Sequence[Source], problem: str) -> ValueError:
    name = sources[0].name if len(sources) == 1 else f"the set of {len(sources)} recordings"
    channels = ", ".join(map(tidy, sources[0].eeg_names))
    events = list_events(source.events for source in sources)
    return ValueError(f"{name} {problem}. Events: {events}. Channels: {channels}")
