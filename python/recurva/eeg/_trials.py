"""The cues of a session, and the stretches of signal around them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._support.checks import Array, require_memory
from ..io._eeg import recording
from ._events import Events, onsets_of, other_cues
from ._power import Series, interval
from ._run import Run
from ._session import Session

if TYPE_CHECKING:
    from numpy.typing import NDArray

Span: TypeAlias = tuple[float, float]  # s from the cue

BASELINE = (-2.0, 0.0)
WINDOW = (0.5, 3.5)
_TAIL = 1.5  # s that curves and maps run on after the window, to show the recovery
_OVERLAP = 0.05  # the share of a class's baselines that may lie in other trials' windows
_SAME_CUE = 0.1  # s; events this close together mark one trial


def trial_length(baseline: Sequence[float], window: Sequence[float]) -> float:
    """Seconds that the baseline and the window span together."""
    return float(np.ptp([interval(baseline, "baseline"), interval(window, "window")]))


@dataclass(frozen=True, eq=False)
class Trials:
    """Every cue of every class, in the order of the runs and of time."""

    session: Session
    classes: Mapping[str, Sequence[str]]  # the labels of each
    baseline: Span
    window: Span
    run: NDArray[np.intp]
    onset: Array  # s
    kind: NDArray[np.intp]  # the class

    @classmethod
    def of(
        cls,
        session: Session,
        classes: Mapping[str, Sequence[str]],
        baseline: Sequence[float],
        window: Sequence[float],
    ) -> Trials:
        cues = [
            (number, onset, kind)
            for number, events in enumerate(session.labels)
            for kind, labels in enumerate(classes.values())
            for onset in onsets_of(events, labels)
        ]
        run, onset, kind = np.reshape(sorted(cues), (-1, 3)).T
        before, during = _part(session, baseline, "baseline"), _part(session, window, "window")
        trials = cls(session, classes, before, during, run.astype(np.intp), onset, kind.astype(np.intp))
        trials._warn_of_overlap()
        return trials

    def __len__(self) -> int:
        return len(self.onset)

    @property
    def span(self) -> Span:
        """From the first to the last of the baseline and the window."""
        return min(*self.baseline, *self.window), max(*self.baseline, *self.window)

    @property
    def shown(self) -> Span:
        return self.span[0], self.span[1] + _TAIL

    def rows(self, part: Span, first: int) -> slice:
        """Where a part lies in a cut that begins at the offset `first`."""
        return slice(*(round(time * self.session.rate) - first for time in part))

    def cut(self, series: Callable[[Run], Series], first: int, stop: int) -> Iterator[tuple[int, Array]]:
        """Each trial's number, and `(stop - first, channels)` of a series at these offsets from its cue.

        Rows beyond the trial's own segment are NaN. Only a block of the recording is in memory at a time.
        """
        channels = len(self.session.channels)
        require_memory((stop - first, 8 * channels), cure="times are in seconds from the cue")
        for number, run in enumerate(self.session.runs):
            values, trials = series(run), np.flatnonzero(self.run == number)
            cues = run.row_at(self.onset[trials])
            segments = run.segment_of(cues + round(self.window[0] * self.session.rate))
            starts, stops = (
                np.clip(cues + k, run.edges[segments], run.edges[segments + 1]) for k in (first, stop)
            )
            block, held = np.empty((0, channels)), range(0)
            for k, trial in enumerate(trials):
                start, end = int(starts[k]), int(stops[k])
                if start < end and not (start in held and end - 1 in held):
                    near = (segments == segments[k]) & (stops <= start + 2 * recording.BLOCK // channels)
                    held = range(start, stops[near].max(initial=end))
                    block = values(held.start, held.stop)
                piece = block[start - held.start : end - held.start] if start < end else block[:0]
                if len(piece) < stop - first:
                    before = int(np.clip(start - cues[k] - first, 0, stop - first))
                    piece = np.pad(
                        piece, ((before, stop - first - before - len(piece)), (0, 0)), constant_values=np.nan
                    )
                yield int(trial), piece

    def part_means(self, series: Callable[[Run], Series]) -> Array:
        """`(trials, 2, channels)`: the means over baseline and window; NaN if either is incomplete."""
        first, stop = (round(time * self.session.rate) for time in self.span)
        means = np.empty((len(self), 2, len(self.session.channels)))
        for trial, values in self.cut(series, first, stop):
            means[trial] = [values[self.rows(part, first)].mean(0) for part in (self.baseline, self.window)]
        return np.where(np.isfinite(means).all(1, keepdims=True), means, np.nan)

    def count(self, used: NDArray[np.bool_]) -> NDArray[np.intp]:
        """`(classes, channels)` of a `(trials, channels)` mask."""
        return np.array([used[self.kind == kind].sum(0) for kind in range(len(self.classes))])

    def report_incomplete(self, complete: NDArray[np.bool_]) -> None:
        """`complete` is `(trials, channels)`. A channel that has no trial at all spoils none."""
        parts = "the baseline ({:g} to {:g} s) or window ({:g} to {:g} s)".format(
            *self.baseline, *self.window
        )
        cause = f"{parts} is beyond the recording, spans a break, or is flat, absent or marked as bad"
        if not complete.any():
            raise ValueError(f"there is no complete trial of {', '.join(self.classes)}: in each, {cause}")
        lost = (~complete & complete.any(0)).sum(1) > 0
        by_class = {name: lost[self.kind == kind] for kind, name in enumerate(self.classes)}
        if listed := [f"{own.sum()} of {own.size} of {name}" for name, own in by_class.items() if own.any()]:
            warnings.warn(f"trials left out ({', '.join(listed)}): {cause}", stacklevel=5)

    def _warn_of_overlap(self) -> None:
        """A baseline in another trial's response shows that response again, with its sign turned."""
        chosen = [label for labels in self.classes.values() for label in labels]
        labels, shares = [*chosen, *other_cues(self.session.events)], np.zeros(len(self))
        for number, (run, events) in enumerate(zip(self.session.runs, self.session.labels, strict=True)):
            own, cues = self.onset[self.run == number], onsets_of(events, labels)
            (own, own_segment), (cues, segment) = (self._on_clock(run, onsets) for onsets in (own, cues))
            for trial, time, place in zip(np.flatnonzero(self.run == number), own, own_segment, strict=True):
                lags = cues[(segment == place) & (abs(cues - time) > _SAME_CUE)] - time
                starts, ends = (
                    np.maximum(lags + self.window[0], self.baseline[0]),
                    np.minimum(lags + self.window[1], self.baseline[1]),
                )
                shares[trial] = min(np.maximum(ends - starts, 0).sum() / np.ptp(self.baseline), 1)
        for kind, name in enumerate(self.classes):
            if (own := shares[self.kind == kind]).sum() > _OVERLAP * len(own):
                warnings.warn(
                    f"{np.count_nonzero(own)} of {len(own)} baselines of {name} overlap other trials' "
                    "windows, so they may hold a response; choose a baseline between the trials",
                    stacklevel=5,
                )

    def _on_clock(self, run: Run, onsets: Array) -> tuple[Array, NDArray[np.intp]]:
        """When these cues truly came, and a number that is shared by those whose times can be compared."""
        segments = run.segment_of(run.row_at(onsets + self.window[0]))
        epoching = run.source.epoching
        # Epochs made from an array have made-up times, a sample or so apart.
        if (
            epoching
            and len(epoching.times) > 1
            and np.median(np.diff(epoching.times)) > np.ptp(self.window) / 2
        ):
            return epoching.times[segments], np.zeros_like(segments)
        return onsets, segments


def choose_trials(
    session: Session, events: Events, baseline: Sequence[float], window: Sequence[float]
) -> Trials:
    classes = session.classes(events, trial_length(baseline, window))
    if not classes:
        raise session.mismatch("has no events that stand out as cues; choose events, or use ongoing_erd")
    return Trials.of(session, classes, baseline, window)


def _part(session: Session, value: Sequence[float], name: str) -> Span:
    start, end = interval(value, name)
    longest = max(run.source.length for run in session.runs) / session.rate
    for source in (run.source for run in session.runs):
        low, high = source.epoching.span if source.epoching else (-np.inf, np.inf)
        if start < low - 0.5 / session.rate or end > high + 0.5 / session.rate:
            raise ValueError(
                f"{name} is {start:g} to {end:g} s from the cue, but the epochs of {source.name} run "
                f"only from {low:g} to {high - 1 / session.rate:.4g} s"
            )
    if max(-start, end) > longest:
        raise ValueError(
            f"{name} is {start:g} to {end:g} s from the cue, but the recording lasts only {longest:g} s"
        )
    if not session.offsets((start, end)).size:
        raise ValueError(f"{name} is {start:g} to {end:g} s, which is less than one sample")
    return start, end
