"""The figures of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._plotting.figures import COLOURS, GREY, panels
from .._support.optional import require
from ._balloon import STATES
from ._experiment import OK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._images import Volume
    from ._result import Fit

_LONGEST_VIEW = 420.0  # s; more would blur the responses together
_SHOWN_FIT = 0.25  # of the highest r2, below which a voxel's parameters are not drawn


def series_figure(fit: Fit, title: str | None) -> Figure:
    with panels(3, size=(11, 8), sharex=True, height_ratios=[3, 1.5, 3]) as (figure, axes):
        figure.suptitle(title or "Balloon model")
        _draw_courses(axes[:, 0], fit, "")
    return figure


def brain_figure(fit: Fit, volume: Volume, title: str) -> Figure:
    """Maps of the slice that holds the best voxel, and below them that voxel's courses."""
    orientations = require("nibabel.orientations", "drawing maps")
    turn = orientations.io_orientation(volume.image.affine)
    sizes = np.array(volume.image.header.get_zooms()[:3])[np.argsort(turn[:, 0])]
    best, params = fit._best(), fit.params
    voxel = volume.voxel(best)

    # The axial plane, unless the slab is thinner another way.
    marked = np.zeros(volume.status.shape, bool)
    marked[voxel] = True
    marked = orientations.apply_orientation(marked, turn)
    across = 2 if min(marked.shape[:2]) > 1 else int(np.argmin(marked.shape))
    place = np.argwhere(marked)[0]
    plane = [axis for axis in range(3) if axis != across]

    def cut(full: Any) -> Any:
        return orientations.apply_orientation(full, turn).take(place[across], axis=across).T

    efficacy = np.mean([params[name] for name in list(params)[: len(fit.conditions)]], axis=0)
    responds = fit.r2 >= min(_SHOWN_FIT * fit.r2[best], fit.r2[best])
    maps = [
        ("Fit", "R²", np.maximum(fit.r2, 0), "inferno", False),
        ("Mean efficacy" if fit.conditions[1:] else "Efficacy", "ε (1/s²)", efficacy, "RdBu_r", True),
        ("Autoregulation", "τf (s)", params["tau_f"], "viridis", False),
        ("Onset delay", "Delay (s)", params["delay"], "PuOr_r", True),
    ]
    width, height = (marked.shape[axis] * sizes[axis] for axis in plane)
    frame = {"origin": "lower", "extent": (0, width, 0, height), "interpolation": "nearest"}
    with panels(size=(13, 11)) as (figure, unused):
        unused[0, 0].remove()
        figure.suptitle(title)
        top, bottom = np.ravel(np.asarray(figure.subfigures(2, height_ratios=[1, 2.2])))
        for number, (axes, (name, label, values, colours, signed)) in enumerate(
            zip(top.subplots(1, 4), maps, strict=True)
        ):
            shown = np.where(responds | (number == 0), values, np.nan)
            reach = float(np.nanpercentile(np.abs(shown), 98)) or 1.0
            limits = {"vmin": -reach, "vmax": reach} if signed else {}
            axes.imshow(cut(volume.mean), cmap="gray", **frame)
            overlay = cut(np.where(volume.status == OK, volume.spread(shown), np.nan))
            top.colorbar(
                axes.imshow(overlay, cmap=colours, **limits, **frame), location="bottom", label=label
            )
            axes.plot(*(place[plane] + 0.5) * sizes[plane], "o", ms=13, mfc="none", mec=COLOURS[2], mew=2)
            ways = [("Left to right", "Back to front", "Foot to head")[axis] + " (mm)" for axis in plane]
            axes.set(title=name, xlabel=ways[0], ylabel=ways[1] * (number == 0))
            axes.grid(False)
        _draw_courses(
            bottom.subplots(3, sharex=True, height_ratios=[3, 1.7, 3]), fit[best], f"Voxel {voxel}: "
        )
    return figure


def _draw_courses(axes: Any, fit: Fit, prefix: str) -> None:
    shown = min(fit._experiment.scans[0], int(_LONGEST_VIEW / fit.tr))
    time, events, params = np.arange(shown) * fit.tr, fit._experiment.events[0], fit.params
    bold, signal, ratios = axes

    spans = np.stack([events.onset, np.maximum(events.duration, time[-1] / 500)], axis=1)
    bold.broken_barh(
        spans, (0, 0.85), transform=bold.get_xaxis_transform(), color="#F3E5BE", label="stimulus"
    )
    bold.plot(time, fit.adjusted[:shown], ".", color=GREY, ms=5, label="data less drift")
    bold.plot(time, fit.fitted[:shown], color=COLOURS[6], label="response to the stimulus")
    named = zip(("τs", "τf", "τ0", "delay"), ("tau_s", "tau_f", "tau_0", "delay"), strict=True)
    values = ", ".join(f"{symbol} {params[name]:.2g} s" for symbol, name in named)
    bold.set(ylabel="BOLD (% change)", title=f"{prefix}R² {fit.r2:.2f}, {values}")

    for k, name in enumerate(STATES):
        mean, reach, on = fit.states[:shown, k], 1.96 * fit.states_sd[:shown, k], ratios if k else signal
        on.plot(time, mean, color=COLOURS[k], label=name)
        on.fill_between(time, mean - reach, mean + reach, color=COLOURS[k], alpha=0.25, lw=0)
    signal.set(ylabel="Signal (1/s)", title="Smoothed hidden states, with 95% bands")
    part = f", first {time[-1]:.0f} s" * (shown < len(fit.fitted))
    ratios.set(ylabel="Ratio to rest", xlabel=f"Time (s){part}", xlim=(0, time[-1]))
    for panel in bold, ratios:
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + 0.2 * (high - low))
        panel.legend(loc="upper right", ncols=3, borderaxespad=0)
