"""Figures of ERD/ERS, from plain arrays that are shaped as in the results."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._plotting.figures import COLOURS, GREY, panels
from .._support.checks import Array
from .._support.shapes import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

_MOST_PANELS = 64
_MOST_POINTS = 5000  # along one strip
_REFERENCES = {"recorded": "reference as recorded", "laplacian": "Laplacian", "average": "average reference"}
_LINES = ("-", "--", ":", "-.")  # for when the colours run out
_MOST_DUAL = 4  # classes, and channels
_DUAL_ROWS = (
    {"arma": "ARMA free run", "kalman": "Kalman filter", "dual": "dual estimator"},
    {"last_value": "last value", "kalman_forecast": "Kalman forecast", "dual_forecast": "dual forecast"},
)


class Curves(NamedTuple):
    """What `plot_erd` draws."""

    labels: Sequence[str]  # of the classes
    channels: Sequence[str]
    times: Array
    curve: Array
    curve_interval: Array
    percent: Array
    baseline: tuple[float, float]
    window: tuple[float, float]


class Estimates(NamedTuple):
    """What `plot_dual` draws of one class."""

    channels: Sequence[str]
    times: Array
    measured: Array
    estimates: Mapping[str, Array]


def heading(title: str | None, band: Sequence[float], reference: str) -> str:
    return f"{title or 'ERD/ERS'}: {band[0]:g}\N{EN DASH}{band[1]:g} Hz, {_REFERENCES[reference]}"


def class_labels(classes: Sequence[str], trials: Iterable[int]) -> list[str]:
    return [f"{name} ({counted(count, 'trial')})" for name, count in zip(classes, trials, strict=True)]


def plot_erd(result: Curves, title: str) -> Figure:
    count = _panel_count(result.channels)
    columns = count if count <= 4 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = (max(3.9 * columns + 0.8, 9), 3.6 * rows + 1.6)
    with panels(rows, columns, size=size, sharey=True) as (figure, grid):
        for channel, axes in enumerate(grid.flat[:count]):
            _draw_channel(axes, result, channel)
            if channel + columns >= count:
                axes.set_xlabel("Time from cue (s)")
        for axes in grid.flat[count:]:
            axes.remove()
        for axes in grid[:, 0]:
            axes.set_ylabel("Power change (%)\n← ERD      ERS →")
        # The wide limits of a few trials must not flatten the curves.
        highest = _top(result.curve, 100)
        limits = min(_top(result.curve_interval, 99), 100 + highest)
        numbers = min(0.1 + 0.065 * len(result.labels), 0.6)  # their share of a panel's height
        grid[0, 0].set_ylim(-100, max((highest + 100) / (1 - numbers) - 100, limits))
        lines, names = grid[0, 0].lines[: len(result.labels)], result.labels
        legend = "Bands: 95% confidence at each time. Numbers: change over the window."
        figure.legend(lines, names, loc="outside lower center", ncols=min(len(names), 3), title=legend)
        figure.legends[0].get_title().set(color=GREY, fontsize=10)
        figure.suptitle(title, wrap=True)
    return figure


def _draw_channel(axes: Any, result: Curves, channel: int) -> None:
    for k in range(len(result.labels)):
        colour, line = COLOURS[k % len(COLOURS)], _LINES[k // len(COLOURS) % len(_LINES)]
        axes.plot(result.times, result.curve[:, k, channel], color=colour, linestyle=line, linewidth=2.2)
        low, high = result.curve_interval[:, k, channel].T
        axes.fill_between(result.times, low, high, color=colour, alpha=0.18, linewidth=0)
        if np.isfinite(percent := result.percent[k, channel]):
            axes.annotate(
                f"{round(percent):+d}%".replace("-", "\N{MINUS SIGN}"),
                (np.mean(result.window), 1),
                xycoords=("data", "axes fraction"),
                xytext=(0, -22 - 16 * k),
                textcoords="offset points",
                color=colour,
                fontweight="bold",
                ha="center",
                va="top",
                bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
            )
    for name, span in (("baseline", result.baseline), ("window", result.window)):
        _shade(axes, name, span)
    axes.axhline(0, color=GREY, linewidth=1)
    axes.axvline(0, color="black", linewidth=1, linestyle="--")
    axes.set(title=result.channels[channel], xlim=(result.times[0], result.times[-1]))
    axes.grid(axis="x", visible=False)


def plot_map(
    labels: Sequence[str],
    channels: Sequence[str],
    axes_values: tuple[Array, Array],
    percent: Array,
    significant: NDArray[np.bool_],
    baseline: tuple[float, float],
    level: float,
    title: str,
) -> Figure:
    """A row for each class and a column for each channel; many channels wrap into further rows."""
    count, (times, frequencies) = _panel_count(channels), axes_values
    columns = count if count <= 5 else min(math.ceil(math.sqrt(count * len(labels))), count)
    lines, is_dense = math.ceil(count / columns), count > 5
    width, height = (2.0, 1.6) if is_dense else (3.9, 2.9)
    size = (max(width * columns + 1.6, 8), height * lines * len(labels) + 1.5)
    with panels(lines * len(labels), columns, size=size) as (figure, grid):
        for k, (label, block) in enumerate(zip(labels, grid.reshape(len(labels), -1), strict=True)):
            for channel, axes in enumerate(block[:count]):
                image = _draw_map(
                    axes, times, frequencies, percent[..., k, channel], significant[..., k, channel]
                )
                axes.plot(
                    baseline,
                    [0, 0],
                    color="black",
                    linewidth=6,
                    solid_capstyle="butt",
                    transform=axes.get_xaxis_transform(),
                )
                if channel % columns:
                    axes.set_yticks([])
                else:
                    axes.set_ylabel("Frequency (Hz)")
                if k == len(labels) - 1 and channel + columns >= count:
                    axes.set_xlabel("Time from cue (s)")
                else:
                    axes.set_xticks([])
                named = channel == 0 or not is_dense
                axes.set_title(channels[channel] + f", {label}" * named, fontsize=9 if is_dense else 12)
            for axes in block[count:]:
                axes.remove()
        bar = figure.colorbar(
            image, ax=figure.axes, extend="max", shrink=min(4.5 / size[1], 1), pad=0.015, aspect=25
        )
        bar.set_label("Power change (%)\n← ERD      ERS →")
        note = f"Outlined: p ≤ {level:g} in a cluster permutation test of each map. Black bar: baseline."
        figure.supxlabel(note, color=GREY, fontsize=10)
        figure.suptitle(title, wrap=True)
    return figure


def _draw_map(
    axes: Any, times: Array, frequencies: Array, percent: Array, significant: NDArray[np.bool_]
) -> Any:
    """ERD is red and ERS blue, as in the field's published maps."""
    half = (times[1] - times[0]) / 2
    extent = (times[0] - half, times[-1] + half, frequencies[0] - 0.5, frequencies[-1] + 0.5)
    place = {"extent": extent, "origin": "lower", "aspect": "auto", "interpolation": "bilinear"}
    image = axes.imshow(percent.T, cmap="RdBu", vmin=-100, vmax=100, **place)
    # Padded, so that the veil reaches the frame.
    x, y = np.r_[extent[0], times, extent[1]], np.r_[extent[2], frequencies, extent[3]]
    mask = np.pad(significant.T, 1, "edge").astype(np.float64)
    axes.contourf(x, y, mask, [-1, 0.5], colors="white", alpha=0.6)
    if 0 < mask.mean() < 1:
        axes.contour(x, y, mask, [0.5], colors="black", linewidths=0.9)
    axes.axvline(0, color="black", linewidth=1, linestyle="--")
    axes.set(xlim=extent[:2], ylim=extent[2:], facecolor=GREY)  # shows where there is no trial
    axes.grid(False)
    axes.spines[:].set_visible(True)
    return image


def plot_ongoing(
    channels: Sequence[str],
    times: Array,
    percent: Array,
    baseline: tuple[float, float] | None,
    against: str,
    title: str,
) -> Figure:
    count = _panel_count(channels)
    stride = len(times) // _MOST_POINTS + 1
    with panels(count, size=(12, 1.1 * count + 2.6), sharex=True, sharey=True) as (figure, grid):
        for axes, name, shown in zip(grid[:, 0], channels, percent[::stride].T, strict=True):
            axes.fill_between(
                times[::stride], np.minimum(shown, 0), color=COLOURS[1], linewidth=0, label="ERD"
            )
            axes.fill_between(
                times[::stride], np.maximum(shown, 0), color=COLOURS[0], linewidth=0, label="ERS"
            )
            axes.axhline(0, color=GREY, linewidth=1)
            axes.set_title(name, loc="left", fontsize=11, pad=2)
            axes.locator_params(axis="y", nbins=5, steps=[1, 5, 10])
            if baseline:
                _shade(axes, "baseline", baseline)
        top = min(_top(percent[::stride], 99) + 20, 300)  # artefacts run off the top
        axes.set(xlabel="Time (s)", xlim=(times[0], times[-1]), ylim=(-100, top))
        figure.supylabel("Power change (%)", fontsize=12)
        figure.legend(
            axes.collections,
            [f"ERD: below {against}", "ERS: above it"],
            loc="outside lower center",
            ncols=2,
        )
        figure.suptitle(title, wrap=True)
    return figure


def plot_dual(results: Mapping[str, Estimates], title: str | None) -> Figure:
    """Two rows for each class, and a column for each channel."""
    shown, channels = list(results.items())[:_MOST_DUAL], next(iter(results.values())).channels
    columns = min(len(channels), _MOST_DUAL)
    size = (max(2.5 + 3.8 * columns, 9), 1.2 + 5.4 * len(shown))
    with panels(2 * len(shown), columns, size=size, sharex=True) as (figure, grid):
        for (name, result), rows in zip(shown, grid.reshape(-1, 2, columns), strict=True):
            for labels, row in zip(_DUAL_ROWS, rows, strict=True):
                for k, axes in enumerate(row):
                    _draw_estimates(axes, result, k, labels)
                row[0].set_ylabel("Power change (%)")
                row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
            for axes, channel in zip(rows[0], channels, strict=False):
                axes.set_title(f"{channel}, {name}" if name else channel)
        for axes in grid[-1]:
            axes.set_xlabel("Time from cue (s)")
        cut = f" (at most {_MOST_DUAL} classes and channels)" * (
            max(len(results), len(channels)) > _MOST_DUAL
        )
        figure.suptitle((title or "Estimates of the second half of the trials") + cut, wrap=True)
    return figure


def _draw_estimates(axes: Any, result: Estimates, channel: int, labels: Mapping[str, str]) -> None:
    measured = result.measured[:, channel]
    axes.plot(result.times, measured, color=GREY, linewidth=5, alpha=0.4, label="measured")
    for (name, label), style in zip(labels.items(), ("-", "-", "--"), strict=True):
        axes.plot(result.times, result.estimates[name][:, channel], style, linewidth=1.2, label=label)
    margin = 0.2 * np.ptp(measured)
    axes.set_ylim(measured.min() - margin, measured.max() + margin)


def _shade(axes: Any, name: str, span: tuple[float, float]) -> None:
    axes.axvspan(*span, color="black", alpha=0.045, linewidth=0, zorder=0)
    place = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
    axes.text(np.mean(span), 0.98, name, color=GREY, fontsize=10, **place)


def _top(values: Array, percentile: float) -> float:
    finite = values[np.isfinite(values)]
    return max(float(np.percentile(finite, percentile)) if finite.size else 0.0, 40.0)


def _panel_count(channels: Sequence[str]) -> int:
    if len(channels) > _MOST_PANELS:
        raise ValueError(f"a figure holds at most {_MOST_PANELS} channels, not {len(channels)}; choose fewer")
    return len(channels)
