"""Running ERD/ERS of a continuous signal: no cues, no averaging, and no later sample."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array, require_memory
from ..io._eeg.files import Recording
from ..io._eeg.recording import blocks
from ._montage import Channels, Reference
from ._plots import heading, plot_ongoing
from ._power import Band, band_edges, interval
from ._run import flat_length
from ._session import Session, load
from ._tracker import Tracker

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

SMOOTHING = 1.0  # s
RECENT = 30.0  # s; with no fixed baseline, 0% is the median power over this long
_REFRESH = 0.5  # s between the values that enter that median
_LEARNING = 3.0  # s that the tracker needs at first, beyond its smoothing; before that, hum passes for power
_SETTLING = 1.0  # s that it needs after a gap


@dataclass(frozen=True, eq=False)
class OngoingERD:
    """Change of causal band power from a baseline at each sample, in percent: negative is ERD.

    Attributes:
        channels: Names along the channel axis.
        times: `(T,)` seconds from the first sample.
        percent: `(T, channels)`; NaN where `power` is, and until there is a baseline.
        power: `(T, channels)` in the signal's unit squared; NaN where the signal is absent or flat, and while
            the tracker settles afterwards.
        rate: Samples per second.
        band: Hz.
        baseline: Seconds from the first sample, or None for the median of the last 30 s.
        reference: The spatial reference.
    """

    channels: tuple[str, ...]
    times: Array
    percent: Array
    power: Array
    rate: float
    band: tuple[float, float]
    baseline: tuple[float, float] | None
    reference: Reference

    def to_frame(self) -> pd.DataFrame:
        """One row for each sample, with the percent and the power of each channel."""
        import pandas as pd

        names = [f"{channel} {what}" for what in ("erd_percent", "power") for channel in self.channels]
        values = np.column_stack([self.times, self.percent, self.power])
        return pd.DataFrame(values, columns=["time_s", *names])

    def plot(self, title: str | None = None) -> Figure:
        """One strip for each channel."""
        against = "the baseline" if self.baseline else f"the median of the last {RECENT:g} s"
        title = heading(title, self.band, self.reference)
        return plot_ongoing(self.channels, self.times, self.percent, self.baseline, against, title)


def ongoing_erd(
    recording: Recording,
    *,
    channels: Channels = None,
    band: Band = "alpha",
    reference: Reference = "recorded",
    baseline: Sequence[float] | None = None,
    smoothing: float = SMOOTHING,
) -> OngoingERD:
    """ERD/ERS along a whole recording, from the power that `track` gives: the numbers of `live_erd`.

    Args:
        recording: One recording, as for `erd`. Its events are not used.
        channels: As for `erd`.
        band: As for `erd`.
        reference: As for `erd`.
        baseline: Start and end, in seconds from the first sample, of a rest whose mean power counts as 0%.
            By default 0% is the median power of the last 30 s.
        smoothing: Seconds of averaging, as for `track`.
    """
    return follow_run(load([recording], channels, reference), band, baseline, smoothing)


def follow_run(
    session: Session, band: Band, baseline: Sequence[float] | None, smoothing: float
) -> OngoingERD:
    """`ongoing_erd`, once the recording is loaded."""
    (run,) = session.runs
    running = RunningERD(session.rate, len(session.channels), band, baseline, smoothing)
    duration = run.source.length / session.rate
    if running.baseline and round(running.baseline[1] * session.rate) > run.source.length:
        raise ValueError(
            f"baseline ends at {running.baseline[1]:g} s, but the recording lasts {duration:g} s"
        )
    shape = (run.source.length, len(session.channels))
    require_memory(shape, shape, cure="choose fewer channels")
    power, percent = np.empty(shape), np.empty(shape)
    for start, stop in pairwise(run.edges):
        if start:
            running.interrupt()
        for rows in blocks(start, stop, 4 * len(run.montage.columns)):
            power[rows], percent[rows] = running.feed(*run.referenced(rows))
    if running.baseline:  # unlike a live stream, a recording can look back from a late baseline
        np.divide(power, running.level / 100, out=percent)
        percent -= 100
    if np.isnan(percent).all():
        raise session.mismatch(
            f"lasts {duration:g} s and gives no ERD, which needs a baseline after "
            f"{_LEARNING + smoothing:g} s of signal"
        )
    times = np.arange(len(power)) / session.rate
    return OngoingERD(
        session.channels,
        times,
        percent,
        power,
        session.rate,
        running.band,
        running.baseline,
        session.reference,
    )


class RunningERD:
    """Turns chunks of signal into power and percent. The numbers do not depend on how the chunks are cut."""

    def __init__(
        self, rate: float, channels: int, band: Band, baseline: Sequence[float] | None, smoothing: float
    ) -> None:
        self.band = band_edges(band, rate)
        self.baseline = rest_interval(baseline)
        self.level = np.full(channels, np.nan)  # the power that counts as 0%
        self.samples = 0
        self._tracker = Tracker(rate, self.band, smoothing, channels=channels)
        self._rate, self._smoothing = rate, smoothing
        self._recent: deque[Array] = deque(maxlen=round(RECENT / _REFRESH))
        self._rest = np.zeros((2, channels))  # the sum and the count of the power in a fixed baseline
        self._previous = np.full(channels, np.nan)
        self._last_move = np.full(channels, -flat_length(rate))  # sample numbers
        self._last_idle = np.full(channels, -1)
        self._age = np.zeros(channels, np.intp)  # samples that were not idle

    def feed(self, signal: Array, electrodes: Array) -> tuple[Array, Array]:
        """Power and percent for `(T, channels)` of referenced `signal`, and of `electrodes` as recorded."""
        power = self._tracker.feed(signal)
        index = self.samples + np.arange(len(signal))
        valid = self._valid(np.where(np.isnan(signal), np.nan, electrodes), index)
        power[~(valid & (power > 0))] = np.nan
        levels = self._fixed_levels(power, index, self.baseline) if self.baseline else self._medians(power)
        self.samples += len(signal)
        return power, 100 * (power / levels - 1)

    def interrupt(self) -> None:
        """Say that samples were lost. What was learnt, and the baseline, are kept."""
        # This long an absence makes the tracker take the next sample's level as a new offset.
        absence = round(self._rate * max(_SETTLING, 2 / self.band[0]))
        self._tracker.feed(np.full((absence, len(self.level)), np.nan))
        self._last_idle[:] = self.samples - 1

    def _valid(self, electrodes: Array, index: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Where the signal is present and has been moving for a while. A dead electrode would read as ERD."""
        present, now = np.isfinite(electrodes), index[:, None]
        moved = present & (electrodes != np.vstack([self._previous, electrodes[:-1]]))
        last_move = np.maximum.accumulate(np.where(moved, now, self._last_move))
        idle = now - last_move >= flat_length(self._rate)
        last_idle = np.maximum.accumulate(np.where(idle, now, self._last_idle))
        self._previous, self._last_move, self._last_idle = electrodes[-1], last_move[-1], last_idle[-1]
        age = self._age + np.cumsum(~idle, axis=0)
        self._age = age[-1]
        settled = now - last_idle > (_SETTLING + self._smoothing) * self._rate
        return np.asarray(present & settled & (age > (_LEARNING + self._smoothing) * self._rate))

    def _fixed_levels(self, power: Array, index: NDArray[np.intp], baseline: tuple[float, float]) -> Array:
        start, end = (round(time * self._rate) for time in baseline)
        rest = power[(index >= start) & (index < end)]
        self._rest += np.nansum(rest, 0), np.isfinite(rest).sum(0)
        np.divide(self._rest[0], self._rest[1], out=self.level, where=self._rest[1] > 0)
        return np.where(index[:, None] >= end, self.level, np.nan)

    def _medians(self, power: Array) -> Array:
        """The median, unlike the mean, is not thrown for half a minute by one blink or knock."""
        period, levels = max(round(_REFRESH * self._rate), 1), [self.level]
        rows = range(-self.samples % period, len(power), period)
        for row in rows:
            self._recent.append(power[row].copy())
            ordered = np.sort(self._recent, axis=0)  # NaN goes last
            known = np.isfinite(ordered).sum(0)
            self.level = np.take_along_axis(ordered, np.array([(known - 1) // 2, known // 2]), 0).mean(0)
            levels.append(self.level)
        return np.repeat(levels, np.diff([0, *rows, len(power)]), axis=0)


def rest_interval(baseline: Sequence[float] | None) -> tuple[float, float] | None:
    """A baseline counted from the first sample."""
    rest = None if baseline is None else interval(baseline, "baseline")
    if rest and rest[0] < 0:
        raise ValueError(
            f"baseline starts at {rest[0]:g} s, but without cues it counts from the first sample, at 0 s"
        )
    return rest
