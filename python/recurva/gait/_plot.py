"""The figure of one leg or both: each angle's time course beside its mean gait cycle, and the strides."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._plotting.figures import COLOURS, GREY, panels
from .._support.checks import Array
from ._kinematics import MOVEMENTS, Kinematics, inclination, known_angles
from ._rotations import inverse, multiply
from ._signals import SEGMENTS
from ._strides import Strides, over_strides
from ._summary import Summary, leg_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKS = 60  # heel strikes; more would hide the curve
_TOE_OFF, _LEFT_OUT = "toe-off", "stride left out"
_ANGLES = [f"{joint} {movement}" for joint, movement in MOVEMENTS.items()] + [f"{s} tilt" for s in SEGMENTS]
_MEASURES = {"length_m": "Stride length\n(m)", "duration_s": "Stride time\n(s)"}


class _Leg(NamedTuple):
    side: str
    colour: str
    kinematics: Kinematics
    strides: Strides
    summary: Summary
    angles: dict[str, Array]  # by label, in degrees


def draw(given: Mapping[str, tuple[Kinematics, Strides]], title: str, truth: Mapping[str, Array]) -> Figure:
    """A lone leg's side is "". The true angle of each joint in `truth` is dotted over the estimate."""
    legs = [
        _Leg(side, colour, leg, strides, leg_summary(leg, strides), _angles(leg))
        for (side, (leg, strides)), colour in zip(given.items(), COLOURS, strict=False)
    ]
    labels = [label for label in _ANGLES if any(label in leg.angles for leg in legs)]
    measures = [name for name in _MEASURES if any(np.isfinite(o.strides.columns()[name]).any() for o in legs)]
    walking = any(len(leg.summary.strides) for leg in legs)
    heights, widths = [2.4] * len(labels) + [1.6] * len(measures), [2.4, 1] if walking else [1]
    layout = {"width_ratios": widths, "height_ratios": heights, "sharey": "row"}
    with panels(len(heights), len(widths), size=(12, 1.7 + sum(heights)), **layout) as (figure, axes):
        for row, label in zip(axes, labels, strict=False):
            _angle_row(row, label, legs, truth.get(label.split()[0]))
        for row, name in zip(axes[len(labels) :], measures, strict=True):
            _stride_row(row, name, legs)
        for panel in axes[:-1, 0]:
            panel.sharex(axes[-1, 0])
            panel.tick_params(labelbottom=False)
        lone = legs[0].kinematics
        axes[-1, 0].set(xlabel="Time (s)", xlim=(0, max(len(lone.phase) - 1, 1) / lone.rate))
        axes[0, 0].set_title(
            "Time course" + ("" if walking else " (no strides of steady walking)"), loc="left"
        )
        if walking:
            counts = " + ".join(str(len(leg.summary.strides)) for leg in legs)
            axes[0, 1].set_title(f"Mean ± SD, {counts} strides", loc="left")
            axes[len(labels) - 1, 1].set_xlabel("Gait cycle (%)")
        entries = {k: v for one in axes.flat for v, k in zip(*one.get_legend_handles_labels(), strict=True)}
        if entries:
            legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
            for handle, name in zip(legend.legend_handles, entries, strict=True):
                if name in (_TOE_OFF, _LEFT_OUT) and len(legs) > 1:  # they come in both legs' colours
                    handle.set(color=GREY, markeredgecolor=GREY)  # type: ignore[union-attr]
        figure.align_ylabels(axes[:, 0])
        figure.suptitle(title + _headline([leg.summary for leg in legs]))
    return figure


def _headline(summaries: list[Summary]) -> str:
    measures = {
        "{:.0f} steps per minute": [summary.cadence for summary in summaries if summary.cadence],
        "{:.2f} m/s": [summary.speed for summary in summaries if summary.speed],
    }
    parts = [text.format(np.mean(values)) for text, values in measures.items() if values]
    return ": " + ", ".join(parts) if parts else ""


def _angles(leg: Kinematics) -> dict[str, Array]:
    angles = {f"{joint} {MOVEMENTS[joint]}": angle for joint, angle in known_angles(leg).items()}
    segments = [name for name in leg.orientation if name != "trunk"] or ["trunk"]
    angles = angles or {f"{name} tilt": _tilt(leg, name) for name in segments}
    return {label: np.degrees(angle) for label, angle in angles.items()}


def _tilt(leg: Kinematics, segment: str) -> Array:
    sensor = leg.calibration.sensors[segment]
    if sensor.faces_forward:
        return inclination(leg.orientation, leg.calibration, segment)
    w, x, y, z = multiply(leg.orientation[segment], inverse(sensor.mounting)).T
    return np.asarray(2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)))


def _angle_row(row: Any, label: str, legs: list[_Leg], truth: Array | None) -> None:
    row[0].set_ylabel(f"{label.capitalize()}\n(degrees)")
    for leg in (leg for leg in legs if label in leg.angles):
        angle, rate, summary = leg.angles[label], leg.kinematics.rate, leg.summary
        time = np.arange(len(angle)) / rate
        width = 1.5 if len(time) < 45 * rate else 0.8
        row[0].plot(time, angle, color=leg.colour, linewidth=width, label=leg.side)
        if truth is not None:
            row[0].plot(time, np.degrees(truth), ":", color="black", linewidth=1.2, label="truth")
        if 0 < len(marks := np.union1d(leg.strides.start, leg.strides.end)) <= _MOST_MARKS / len(legs):
            name = "heel strike" if summary.marked_by == "foot" else f"{summary.marked_by} foremost"
            row[0].plot(marks, np.interp(marks, time, angle), "o", color="black", markersize=3.5, label=name)
        if (gap := leg.kinematics.gap).any():
            span = row[0].get_xaxis_transform()
            row[0].fill_between(time, 0, 1, where=gap, transform=span, color=GREY, alpha=0.3, label="no data")
        if len(summary.strides):
            _mean_cycle(row[1], over_strides(angle, summary.strides * rate), summary, leg.colour)


def _mean_cycle(axes: Any, cycles: Array, summary: Summary, colour: str) -> None:
    percent, mean, sd = np.arange(101), cycles.mean(axis=0), cycles.std(axis=0, ddof=1)
    axes.fill_between(percent, mean - sd, mean + sd, color=colour, alpha=0.25, linewidth=0)
    axes.plot(percent, mean, color=colour)
    if summary.stance_share:
        axes.axvline(100 * summary.stance_share, color=colour, linestyle="--", linewidth=1, label=_TOE_OFF)
    axes.set_xlim(0, 100)


def _stride_row(row: Any, name: str, legs: list[_Leg]) -> None:
    """Each stride at its end, and beside them the mean and SD of the steady ones."""
    row[0].set_ylabel(_MEASURES[name])
    steady_values = []
    for place, leg in enumerate(legs):
        strides, steady = leg.strides, leg.strides.steady
        time, values = strides.end, strides.columns()[name]
        style = {"color": leg.colour, "markersize": 5 if len(time) < 200 else 2}
        row[0].plot(time[steady], values[steady], "o", **style)
        if not steady.all():
            row[0].plot(time[~steady], values[~steady], "x", **style, label=_LEFT_OUT)
        if len(kept := values[steady & np.isfinite(values)]) > 1:
            mean, sd = kept.mean(), kept.std(ddof=1)
            row[1].errorbar(place, mean, sd, fmt="o", color=leg.colour, capsize=4)
            above = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
            row[1].annotate(f"{mean:.2f} ± {sd:.2f}", (place, mean + sd), **above)
            steady_values += kept.tolist()
    # A long pause would flatten the rest, so it is left above the panel.
    row[0].set_ylim(0, 1.5 * max(steady_values) if steady_values else None)
    if len(row) > 1:
        row[1].set_xticks(range(len(legs)), [leg.side for leg in legs])
        row[1].set_xlim(-0.6, len(legs) - 0.4)
        row[1].grid(visible=False, axis="x")
