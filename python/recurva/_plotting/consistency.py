"""The figure of a consistency report."""

from __future__ import annotations

import textwrap
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .figures import COLOURS, GREY, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOWS = 50  # over which NIS is averaged


class Report(NamedTuple):
    """As in `Consistency`. `course` holds the first sample, and the NIS and the channels used at each."""

    verdict: str
    level: float
    names: tuple[str, ...]
    course: tuple[int, Array, Array]
    autocorrelation: Array
    whiteness: Array
    measurements: Array


def plot_consistency(report: Report) -> Figure:
    with panels(1, 2, size=(12, 5.2), width_ratios=(3, 2)) as (figure, grid):
        _draw_nis(grid[0, 0], report)
        _draw_autocorrelation(grid[0, 1], report)
        headline, *details = report.verdict.splitlines()
        figure.suptitle(headline.partition(":")[0].rstrip("."))
        figure.supxlabel("\n".join(textwrap.fill(line, 140) for line in details), x=0.01, ha="left", size=11)
    return figure


def _draw_nis(axes: Any, report: Report) -> None:
    from scipy.special import chdtri

    first, nis, channels = report.course
    samples = np.flatnonzero(channels)
    starts = np.arange(0, len(samples), max(len(samples) // _WINDOWS, 5))
    degrees = np.add.reduceat(channels[samples], starts)
    edges = first + np.append(samples[starts], samples[-1] + 1)
    low, high = (chdtri(degrees, (1 + side * report.level) / 2) / degrees for side in (1, -1))
    label = f"{100 * report.level:g}% bounds"
    axes.stairs(high, edges, baseline=low, fill=True, color=GREY, alpha=0.2, label=label)
    axes.axhline(1, color=GREY, linewidth=1)
    means = np.add.reduceat(nis[samples], starts) / degrees
    axes.plot((edges[:-1] + edges[1:]) / 2, means, marker="o", markersize=4, label="Mean over a window")
    if means.min() > 0 and (means.max() > 10 or means.max() < 0.1):
        axes.set_yscale("log")
    axes.set(title="Size of the innovations", xlabel="Sample", ylabel="NIS per measurement")
    axes.margins(x=0, y=0.2)
    axes.use_sticky_edges = False
    if axes.get_ylim()[0] < 0:
        axes.set_ylim(bottom=0)
    axes.legend(loc="upper right", ncols=2)


def _draw_autocorrelation(axes: Any, report: Report) -> None:
    judged = np.flatnonzero(~np.isnan(report.whiteness))
    shown = sorted(judged[np.argsort(report.whiteness[judged])][: len(COLOURS) - 1])  # the least white
    lags = np.arange(1, len(report.autocorrelation) + 1)
    reach = NormalDist().inv_cdf((1 + report.level) / 2)
    for j, colour in zip(shown, COLOURS, strict=False):
        axes.plot(lags, report.autocorrelation[:, j], "o-", color=colour, markersize=4, label=report.names[j])
        bound = reach / np.sqrt(report.measurements[j])
        for side in (-bound, bound):
            axes.axhline(side, color=colour, linewidth=1, linestyle=":")
    axes.plot([], [], color=GREY, linewidth=1, linestyle=":", label=f"{100 * report.level:g}% bounds")
    axes.axhline(0, color=GREY, linewidth=1)
    axes.set(title="Pattern in the innovations", xlabel="Lag (measurements)", ylabel="Autocorrelation")
    axes.locator_params(axis="x", integer=True)
    axes.margins(y=0.35)
    axes.legend(loc="upper right", ncols=2, fontsize=10)
