"""The figure of an estimate: each angle's time course beside its mean gait cycle."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._plotting.figures import COLOURS, GREY, panels
from .._support.checks import Array
from ._estimate import Estimate
from ._rotations import inverse, multiply
from ._summary import Summary, inclination, known_angles, over_strides, summarize

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKS = 60  # heel strikes; more would hide the curve


def draw(estimate: Estimate, title: str, truth: Mapping[str, Array]) -> Figure:
    """`Estimate.plot`, with the true angle of each joint in `truth` dotted over the estimate."""
    summary = summarize(estimate)
    curves = {f"{joint} flexion": angle for joint, angle in known_angles(estimate).items()}
    curves = curves or {f"{name} tilt": _tilt(estimate, name) for name in estimate.orientation}
    time, count = np.arange(len(estimate.phase)) / estimate.rate, len(summary.strides)
    widths = [2.6, 1] if count else [1]
    size = (12, 1.3 + 2.7 * len(curves))
    with panels(len(curves), len(widths), size=size, sharex="col", sharey="row", width_ratios=widths) as (
        figure,
        axes,
    ):
        for row, (label, angle), colour in zip(axes, curves.items(), COLOURS, strict=False):
            _time_course(row[0], time, np.degrees(angle), estimate, summary, colour)
            row[0].set_ylabel(f"{label.capitalize()} (degrees)")
            if (true := truth.get(label.split()[0])) is not None:
                row[0].plot(time, np.degrees(true), ":", color="black", linewidth=1.2, label="truth")
            if count:
                _mean_cycle(row[1], over_strides(np.degrees(angle), summary.strides * estimate.rate), colour)
        axes[0, 0].set_title("Time course" if count else "Time course (no strides found)", loc="left")
        axes[-1, 0].set_xlabel("Time (s)")
        if count:
            axes[0, 1].set_title(f"Mean ± SD of {count} strides", loc="left")
            axes[-1, 1].set_xlabel("Gait cycle (%)")
        if axes[0, 0].get_legend_handles_labels()[0]:
            axes[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, borderaxespad=0)
        figure.suptitle(title + (f": {summary.cadence:.0f} steps per minute" if count else ""))
    return figure


def _tilt(estimate: Estimate, segment: str) -> Array:
    if estimate.calibration.sensors[segment].faces_forward:
        return inclination(estimate, segment)
    w, x, y, z = multiply(
        estimate.orientation[segment], inverse(estimate.calibration.sensors[segment].mounting)
    ).T
    return np.asarray(2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)))


def _time_course(
    axes: Any, time: Array, angle: Array, estimate: Estimate, summary: Summary, colour: str
) -> None:
    axes.plot(time, angle, color=colour, linewidth=1.5 if time[-1] < 45 else 0.8)
    axes.margins(x=0)
    if 0 < len(strikes := np.unique(summary.strides)) <= _MOST_MARKS:
        label = "heel strike" if summary.marked_by == "foot" else f"{summary.marked_by} foremost"
        axes.plot(strikes, np.interp(strikes, time, angle), "o", color="black", markersize=3.5, label=label)
    if estimate.gap.any():
        span = axes.get_xaxis_transform()
        axes.fill_between(
            time, 0, 1, where=estimate.gap, transform=span, color=GREY, alpha=0.3, label="no data"
        )


def _mean_cycle(axes: Any, cycles: Array, colour: str) -> None:
    percent, mean, spread = np.arange(101), cycles.mean(axis=0), cycles.std(axis=0, ddof=1)
    axes.fill_between(percent, mean - spread, mean + spread, color=colour, alpha=0.25, linewidth=0)
    axes.plot(percent, mean, color=colour)
    axes.set_xlim(0, 100)
