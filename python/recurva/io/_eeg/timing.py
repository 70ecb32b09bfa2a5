"""The rate and the lost samples that time stamps show, however they jitter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.shapes import counted
from .stream_header import BREAK, RATE_TOLERANCE

_LONGEST_LOSS = 0.1  # s; a longer run of lost samples is a break
_BACKLOG = 2.0  # s within which samples that were only held up have arrived


class Timing(NamedTuple):
    period: float  # s between samples, on the clock of the stamps
    lost: Array  # for each row, how many samples are missing before it; -1 where the clock was set back

    def times(self, stamps: Array) -> Array:
        """The stamps without their jitter."""
        stretch, even = np.cumsum(self.lost != 0), self.period * np.arange(len(stamps))
        return np.asarray(even + (np.bincount(stretch, stamps - even) / np.bincount(stretch))[stretch])


def fit_timing(stamps: Array, rate: float | None) -> Timing | None:
    """None if the stamps hardly advance. `rate` is the nominal one, if there is one.

    A stamp is a time of arrival: it may be late, or shared by a packet, but samples that were only held up
    catch up again. So the lower envelope of the delay is level, and steps up where samples were lost.
    """
    from scipy.ndimage import minimum_filter1d

    steps = np.diff(stamps, prepend=stamps[:1])
    set_back = steps < -BREAK
    stamps = np.cumsum(np.where(set_back, 0, steps))
    period = _usual_period(stamps)
    if not 1e-7 < period < np.inf:
        return None
    if rate and abs(period * rate - 1) < RATE_TOLERANCE:
        period = 1 / rate
    rows = np.arange(len(stamps))
    for _ in range(2):
        delay, width = stamps - period * rows, int(np.clip(_BACKLOG / period, 2, len(rows)))
        envelope = minimum_filter1d(delay, width, origin=-(width // 2), mode="nearest")
        jitter = np.percentile(delay - envelope, 90)
        # The last samples have had no time to catch up.
        least = np.where(rows < len(rows) - width // 4, 1, 3) * max(jitter, 0.75 * period)
        rise = np.diff(envelope, prepend=envelope[0])
        lost = np.where(set_back, -1, np.where(rise > least, np.round(rise / period), 0))
        stretch = np.cumsum(lost != 0)
        centred = rows - (np.bincount(stretch, rows) / np.bincount(stretch))[stretch]
        if not centred @ stamps > 0:
            return None
        period = float(centred @ stamps / (centred @ centred))
    return Timing(period, lost)


def _usual_period(stamps: Array) -> float:
    """A first estimate, which losses do not sway unless they come every second or so."""
    steps = np.diff(stamps)
    fresh = np.flatnonzero(steps > 0) + 1
    if len(fresh) < 2:
        return np.nan
    regular = abs(steps - np.median(steps)) < 0.3 * np.median(steps)
    if regular.mean() > 0.98:
        return float(steps[regular].mean())
    apart = int(np.clip(len(fresh) / (np.ptp(stamps) or 1), 1, len(fresh) // 2))
    apart = max(apart, min(len(fresh) // 8, 50))
    return float(
        np.median((stamps[fresh[apart:]] - stamps[fresh[:-apart]]) / (fresh[apart:] - fresh[:-apart]))
    )


def breaks(lost: Array, rate: float) -> list[int]:
    """The rows that follow a long loss."""
    return [int(row) for row in np.flatnonzero((lost > _LONGEST_LOSS * rate) | (lost < 0))]


def skipped(lost: Array) -> str:
    return counted(round(lost[lost > 0].sum()), "sample")
