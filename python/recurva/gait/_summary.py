"""The measures of a walk over its steady strides, for one leg and for left against right."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from .._support.checks import Array
from ._kinematics import Kinematics, known_angles
from ._strides import Strides, over_strides

_MOST_WANDER = 0.35  # of a stride, over which most step times lie


@dataclass(frozen=True, eq=False)
class Summary:
    """What the steady strides of one leg show. A measure is None if they or the sensors cannot give it.

    Attributes:
        strides: (N, 2) start and end in s of each steady stride, from heel strike to heel strike.
        marked_by: The segment that told when the heel struck; None if none could.
        cadence: Steps of either foot per minute.
        cycles: For each joint whose angle is known, (N, 101) radians from 0 to 100% of each stride.
        range_of_motion: In radians: the mean over the strides, or without any, that of the whole recording.
        stride_length: The mean in m. It needs a foot sensor, as do `speed` and `stance_share`.
        speed: Distance over time, in m/s.
        stance_share: The mean part of a stride from heel strike to toe-off, from 0 to 1.
        stride_time_cv: Stride-to-stride variability: the standard deviation as a share of the mean.
        stride_length_cv: The same of the length.
        left_out: How many other strides there are, by the `reason` of `Estimate.stride_table`.
    """

    strides: Array
    marked_by: str | None
    cadence: float | None
    cycles: dict[str, Array]
    range_of_motion: dict[str, float]
    stride_length: float | None = None
    speed: float | None = None
    stance_share: float | None = None
    stride_time_cv: float | None = None
    stride_length_cv: float | None = None
    left_out: dict[str, int] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"left_out": {}} | state)  # the first release had none


@dataclass(frozen=True, eq=False)
class BilateralSummary:
    """What the steady strides of both legs show.

    Attributes:
        left: That leg's `Summary`; so is `right`.
        asymmetry: Left less right, over the mean of the two, so 0 is even and positive is more on the left.
            It has those that both legs give of "step_time" (from the other heel's strike to this one's),
            "stance_time", "swing_time", "stride_length", "hip_range", "knee_range" and "ankle_range".
    """

    left: Summary
    right: Summary
    asymmetry: dict[str, float]


def leg_summary(leg: Kinematics, strides: Strides) -> Summary:
    start, toe_off, end, length = _steady(strides)
    spans, duration, measured = np.column_stack([start, end]), end - start, np.isfinite(length)
    angles = known_angles(leg)
    cycles = {joint: over_strides(angle, spans * leg.rate) for joint, angle in angles.items()}
    return Summary(
        strides=spans,
        marked_by=strides.marked_by,
        cadence=float(120 / duration.mean()) if len(spans) else None,
        cycles=cycles,
        range_of_motion={
            joint: float(np.ptp(cycles[joint], axis=1).mean() if len(spans) else np.ptp(angle))
            for joint, angle in angles.items()
            if len(angle)
        },
        stride_length=_mean(length),
        speed=float(length[measured].sum() / duration[measured].sum()) if measured.any() else None,
        stance_share=_mean((toe_off - start) / duration),
        stride_time_cv=_variation(duration),
        stride_length_cv=_variation(length[measured]),
        left_out=dict(Counter(strides.reason[~strides.steady].tolist()).most_common()),
    )


def bilateral_summary(
    legs: tuple[Kinematics, Kinematics], strides: tuple[Strides, Strides]
) -> BilateralSummary:
    """Each pair is left, then right."""
    summaries = [leg_summary(*pair) for pair in zip(legs, strides, strict=True)]
    steps = _step_times(*strides), _step_times(*strides[::-1])
    if len(steps[0]) > 2 and not _alternate(steps[0], *strides):
        warnings.warn(
            "the legs do not take turns as in walking, so there is no step time; are both on one clock?",
            stacklevel=3,
        )
        steps = np.zeros(0), np.zeros(0)
    left, right = map(_sided_measures, summaries, strides, steps)
    if bool(summaries[0].cadence) != bool(summaries[1].cadence):
        left = {}  # a mean over strides does not compare with a range over the whole recording
    pairs = {name: (value, right.get(name)) for name, value in left.items()}
    asymmetry = {name: 2 * (a - b) / (a + b) for name, (a, b) in pairs.items() if a and b}
    return BilateralSummary(summaries[0], summaries[1], asymmetry)


def _sided_measures(summary: Summary, own: Strides, steps: Array) -> dict[str, float | None]:
    start, toe_off, end, _ = _steady(own)
    return {
        "step_time": _mean(steps),
        "stance_time": _mean(toe_off - start),
        "swing_time": _mean(end - toe_off),
        "stride_length": summary.stride_length,
        **{f"{joint}_range": value for joint, value in summary.range_of_motion.items()},
    }


def _step_times(own: Strides, other: Strides) -> Array:
    """From the other heel's strike to this one's, in each steady stride in which it strikes once."""
    start, _, end, _ = _steady(own)
    strikes = other.end[other.steady & (own.marked_by == other.marked_by)]
    first, after = np.searchsorted(strikes, [start, end])
    once = after - first == 1
    return np.asarray(end[once] - strikes[first[once]])


def _alternate(steps: Array, own: Strides, other: Strides) -> bool:
    """Whether the steps keep their place in the stride, and one foot stands while the other swings."""
    _, toe_off, end, _ = _steady(own)
    middles = (toe_off + end) / 2
    theirs = np.searchsorted(other.end, middles).clip(max=len(other.end) - 1)
    both_in_the_air = (other.toe_off[theirs] < middles) & (middles < other.end[theirs])
    wander = np.ptp(np.quantile(steps, [0.1, 0.9])) / np.median((own.end - own.start)[own.steady])
    return bool(wander < _MOST_WANDER and both_in_the_air.mean() < 0.25)


def _steady(strides: Strides) -> Array:
    return np.array([strides.start, strides.toe_off, strides.end, strides.length])[:, strides.steady]


def _mean(values: Array) -> float | None:
    return float(np.nanmean(values)) if np.isfinite(values).any() else None


def _variation(values: Array) -> float | None:
    return float(values.std(ddof=1) / values.mean()) if len(values) > 1 else None
