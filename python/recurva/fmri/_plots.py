"""The figures of a fit and of a deconvolution, from plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._plotting.figures import COLOURS, GREY, panels
from .._support.checks import Array
from .._support.optional import require
from ._balloon import STATES
from ._events import Events

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

_LONGEST_VIEW = 420.0  # s; more would blur the responses together


class Courses(NamedTuple):
    """One series. It is drawn as far as `times` goes, with either its events or its activity."""

    caption: str
    times: Array
    adjusted: Array
    fitted: Array
    states: Array
    states_sd: Array
    events: Events | None = None
    activity: tuple[Array, Array] | None = None  # with its standard deviation


class Map(NamedTuple):
    name: str
    label: str
    values: NDArray[Any]  # the whole volume, NaN where there is nothing to show
    colours: str
    signed: bool


def series_figure(courses: Courses, title: str) -> Figure:
    heights = [3, 1.5, 3] if courses.activity is None else [3, 3, 1.5, 3]
    with panels(len(heights), size=(11, 2.7 * len(heights)), sharex=True, height_ratios=heights) as drawing:
        figure, axes = drawing
        figure.suptitle(title)
        _draw_courses(axes[:, 0], courses, "")
    return figure


def brain_figure(
    maps: Sequence[Map], anatomy: Array, affine: Array, voxel: tuple[int, ...], courses: Courses, title: str
) -> Figure:
    """Four maps of the slice that holds a voxel, and below them that voxel's courses."""
    orientations = require("nibabel.orientations", "drawing maps")
    turn = orientations.io_orientation(affine)
    sizes = np.linalg.norm(affine[:3, :3], axis=0)[np.argsort(turn[:, 0])]

    # The axial plane, unless the slab is thinner another way.
    marked = np.zeros(anatomy.shape, bool)
    marked[voxel] = True
    marked = orientations.apply_orientation(marked, turn)
    across = 2 if min(marked.shape[:2]) > 1 else int(np.argmin(marked.shape))
    place = np.argwhere(marked)[0]
    plane = [axis for axis in range(3) if axis != across]

    def cut(full: Any) -> Any:
        return orientations.apply_orientation(full, turn).take(place[across], axis=across).T

    width, height = (marked.shape[axis] * sizes[axis] for axis in plane)
    frame = {"origin": "lower", "extent": (0, width, 0, height), "interpolation": "nearest"}
    with panels(size=(13, 11)) as (figure, unused):
        unused[0, 0].remove()
        figure.suptitle(title)
        top, bottom = np.ravel(np.asarray(figure.subfigures(2, height_ratios=[1, 2.2])))
        for number, (axes, shown) in enumerate(zip(top.subplots(1, 4), maps, strict=True)):
            limit = float(np.nanpercentile(np.abs(shown.values), 98)) or 1.0
            limits = {"vmin": -limit, "vmax": limit} if shown.signed else {}
            axes.imshow(cut(anatomy), cmap="gray", **frame)
            overlay = axes.imshow(cut(shown.values), cmap=shown.colours, **limits, **frame)
            top.colorbar(overlay, location="bottom", label=shown.label)
            axes.plot(*(place[plane] + 0.5) * sizes[plane], "o", ms=13, mfc="none", mec=COLOURS[2], mew=2)
            ways = [("Left to right", "Back to front", "Foot to head")[axis] + " (mm)" for axis in plane]
            axes.set(title=shown.name, xlabel=ways[0], ylabel=ways[1] * (number == 0))
            axes.grid(False)
        _draw_courses(bottom.subplots(3, sharex=True, height_ratios=[3, 1.7, 3]), courses, f"Voxel {voxel}: ")
    return figure


def _draw_courses(axes: Any, courses: Courses, prefix: str) -> None:
    time = courses.times[courses.times < courses.times[0] + _LONGEST_VIEW]
    shown, bold, (signal, ratios) = len(time), axes[0], axes[-2:]

    def band(on: Any, mean: Array, sd: Array, colour: str, label: str | None = None) -> None:
        on.plot(time, mean[:shown], color=colour, label=label)
        low, high = (mean[:shown] + z * sd[:shown] for z in (-1.96, 1.96))
        on.fill_between(time, low, high, color=colour, alpha=0.25, lw=0)

    if events := courses.events:
        spans = np.stack([events.onset, np.maximum(events.duration, np.ptp(time) / 500)], axis=1)
        where = bold.get_xaxis_transform()
        bold.broken_barh(spans, (0, 0.85), transform=where, color="#F3E5BE", label="stimulus")
    if courses.activity:
        band(axes[1], *courses.activity, COLOURS[4])
        axes[1].set(ylabel="Activity (1/s²)", title="Neural input, with its 95% band")
    bold.plot(time, courses.adjusted[:shown], ".", color=GREY, ms=5, label="data less drift")
    cause = "stimulus" if events else "activity"
    bold.plot(time, courses.fitted[:shown], color=COLOURS[6], label=f"response to the {cause}")
    bold.set(ylabel="BOLD (% change)", title=prefix + courses.caption)

    for k, name in enumerate(STATES):
        band(ratios if k else signal, courses.states[:, k], courses.states_sd[:, k], COLOURS[k], name)
    signal.set(ylabel="Signal (1/s)", title="Smoothed hidden states, with 95% bands")
    part = f", first {time[-1]:.0f} s" * (shown < len(courses.fitted))
    ratios.set(
        ylabel=f"Ratio to {'rest' if events else 'usual'}", xlabel=f"Time (s){part}", xlim=time[[0, -1]]
    )
    for panel in bold, ratios:
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + 0.2 * (high - low))
        panel.legend(loc="upper right", ncols=3, borderaxespad=0)
