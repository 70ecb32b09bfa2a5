"""The figure of an observation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._plotting.figures import COLOURS, GREY, panels
from .._support.checks import Array
from .._support.geometry import wrap_angle
from ._encoder import Agreement
from ._results import Observation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ZOOM_TURNS = 4


def plot(
    title: str,
    time: Array,
    result: Observation,
    speed: Array | None,
    agreement: Agreement | None,
    reference: str = "encoder",
) -> Figure:
    """Speed, angle, and the angle's error if there is a reference; else load torque in its place."""
    with panels(3, size=(11, 8.5)) as (figure, axes):
        top, middle, bottom = axes[:, 0]
        figure.suptitle(title)
        if speed is not None:
            top.plot(time, speed, color=GREY, linewidth=3, alpha=0.5, label=reference)
        top.plot(time, result.speed, linewidth=1, label="estimate")
        if result.rejected.any():
            where = result.rejected
            top.plot(time[where], result.speed[where], "x", color=COLOURS[1], label=f"{where.sum()} rejected")
        if not result.locked.all():
            shade = {"where": ~result.locked, "color": COLOURS[4], "alpha": 0.2, "linewidth": 0}
            for panel in top, middle:
                panel.fill_between(
                    time, 0, 1, transform=panel.get_xaxis_transform(), label="not locked", **shade
                )
        top.set(xlabel="Time (s)", ylabel="Speed\n(electrical rad/s)")
        top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)

        middle.sharex(top)
        if agreement is None:
            middle.plot(time, result.load, linewidth=1)
            middle.set(xlabel="Time (s)", ylabel="Load torque (N m)")
        else:
            sd = np.degrees(result.angle_sd)
            middle.plot(time, agreement.error, linewidth=0.8)
            middle.plot(time, sd, time, -sd, color=COLOURS[1], linewidth=0.6)
            limit = 1.3 * np.nanmax(np.abs(agreement.error[np.maximum.accumulate(result.locked)]))
            limit = max(limit, 1.3 * np.median(sd[result.locked]))
            middle.set(xlabel="Time (s)", ylabel="Angle error\n(electrical °)")
            middle.set_ylim(-min(limit + 0.01, 180), min(limit + 0.01, 180))
            middle.set_title(
                f"Estimate less {reference}, and ± angle_sd: {agreement.total_rms:.2g}° RMS from the "
                f"first lock, {agreement.locked_rms:.2g}° while locked",
                loc="left",
            )

        zoom, shown = _zoom(result)
        degrees = np.degrees(result.angle[zoom])
        if agreement is not None:
            truth = np.degrees(wrap_angle(np.radians(degrees - agreement.error[zoom])))
            bottom.plot(time[zoom], _broken(truth), color=GREY, linewidth=4, alpha=0.5)
        bottom.plot(time[zoom], _broken(degrees), linewidth=1.2)
        bottom.set(xlabel="Time (s)", ylabel="Angle\n(electrical °)", yticks=range(-180, 181, 90))
        bottom.set_title(f"Close-up of {shown}", loc="left")
        bottom.ticklabel_format(axis="x", useOffset=False)
    return figure


def _zoom(result: Observation) -> tuple[slice, str]:
    """A few turns, around the last reversal if there is one."""
    travel = np.cumsum(np.abs(wrap_angle(np.diff(result.angle, prepend=result.angle[0])))) / math.tau
    fast = np.flatnonzero(result.locked & (np.abs(result.speed) > 0.1 * np.abs(result.speed).max()))
    reversals = np.flatnonzero(np.diff(np.sign(result.speed[fast])))
    centre = travel[-1] - _ZOOM_TURNS / 2
    if len(reversals):
        before, after = fast[reversals[-1] :][:2]
        centre = travel[before + np.argmin(np.abs(result.speed[before:after]))]
    start, stop = np.searchsorted(travel, [centre - _ZOOM_TURNS / 2, centre + _ZOOM_TURNS / 2])
    return slice(start, stop + 1), "the last reversal" if len(reversals) else "the last turns"


def _broken(degrees: Array) -> Array:
    """With no line drawn across a wrap."""
    return np.where(np.abs(np.diff(degrees, prepend=degrees[0])) > 180, np.nan, degrees)
