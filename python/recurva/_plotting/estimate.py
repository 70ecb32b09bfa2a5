"""The figures of an estimate and of its consistency report."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array, count, probability, real_array, require_finite
from .figures import COLOURS, GREY, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._filters.results import Estimate
    from .._tuning.consistency import Consistency

_MOST_PANELS = 12
_BAND_POINTS = 4000
_WINDOWS = 50  # over which NIS is averaged


class _Curve(NamedTuple):
    mean: Array
    sd: Array | None
    truth: Array | None = None
    angle: bool = False


def plot_estimate(
    estimate: Estimate, time: object, states: Any, truth: object, series: int | None, level: float
) -> Figure:
    curves = _chosen(_curves(estimate, truth, series), states, estimate.mean.shape[-1])
    samples = estimate.mean.shape[-2]
    t = np.arange(samples, dtype=float) if time is None else require_finite(real_array(time, "time"), "time")
    if t.shape != (samples,):
        raise ValueError(f"time has shape {t.shape}, but the estimate has {samples} samples")
    reach = NormalDist().inv_cdf((1 + probability(level, "level")) / 2)
    with panels(len(curves), size=(10, 1.2 + 1.9 * len(curves)), sharex=True) as (figure, grid):
        for axes, (name, curve) in zip(grid[:, 0], curves.items(), strict=True):
            _draw(axes, t, curve, reach, f"{100 * level:g}% band")
            axes.set_ylabel(name + " (rad)" * (curve.angle and "(" not in name))
        grid[-1, 0].set_xlabel("Sample" if time is None else "Time (s)")
        entries = {h.get_label(): h for axes in grid.flat for h in axes.get_legend_handles_labels()[0]}
        figure.legend(entries.values(), entries.keys(), loc="outside upper right", ncols=3)
        figure.align_ylabels()
    return figure


def _curves(estimate: Estimate, truth: object, series: int | None) -> dict[str, _Curve]:
    """The states, then each entry of the estimated parameters."""
    which: Any = ...
    if estimate.mean.ndim == 3:
        if series is None:
            raise ValueError(f"this estimate holds {len(estimate.mean)} series; choose one with series=")
        which = count(series, "series", least=0, most=len(estimate.mean) - 1)
    elif series is not None:
        raise ValueError("series was given, but this estimate holds only one")
    mean, sd = estimate.mean[which], None if estimate.cov is None else estimate.sd[which]
    true = None if truth is None else real_array(truth, "truth")
    if true is not None and (true := true[:, None] if true.ndim == 1 else true).shape != mean.shape:
        raise ValueError(f"truth has shape {true.shape}, but it must be {mean.shape}, with NaN where unknown")
    curves = {
        name: _Curve(
            mean[:, i],
            None if sd is None else sd[:, i],
            None if true is None else true[:, i],
            i in estimate.state_angles,
        )
        for i, name in enumerate(estimate.state_names or [f"x[{i}]" for i in range(mean.shape[1])])
    }
    for name, course in estimate.params.items():
        values, deviations = course[which], estimate.params_sd[name][which]
        for entry in np.ndindex(values.shape[1:]):
            label = "p." * (name in curves) + name + (str(list(entry)) if entry else "")
            column: Any = (slice(None), *entry)
            curves[label] = _Curve(values[column], deviations[column])
    return curves


def _chosen(curves: dict[str, _Curve], states: Any, n: int) -> dict[str, _Curve]:
    names = known = list(curves)
    if states is not None:
        names = []
        for item in states if isinstance(states, Iterable) and not isinstance(states, str) else [states]:
            if not isinstance(item, str):
                names.append(known[count(item, "an entry of states", least=-n, most=n - 1) % n])
            elif found := [name for name in known if item in (name, name.partition("[")[0])]:
                names += found
            else:
                raise ValueError(
                    f"states names {item!r}, but this estimate has {', '.join(map(repr, known))}"
                )
    if not 1 <= len(names) <= _MOST_PANELS:
        raise ValueError(f"a figure holds 1 to {_MOST_PANELS} panels, not {len(names)}; choose with states=")
    return {name: curves[name] for name in names}


def _draw(axes: Any, t: Array, curve: _Curve, reach: float, band_label: str) -> None:
    def broken(values: Array, *others: Array) -> list[Array]:
        """With a gap wherever an angle wraps."""
        wraps = np.flatnonzero(curve.angle & (np.abs(np.diff(values)) > np.pi)) + 1
        return [np.insert(t, wraps, t[wraps]), *(np.insert(a, wraps, np.nan) for a in (values, *others))]

    axes.plot(*broken(curve.mean), color=COLOURS[0], label="Estimate")
    if curve.truth is not None and not np.isnan(curve.truth).all():
        axes.plot(*broken(curve.truth), color=COLOURS[1], linewidth=1.2, linestyle="--", label="Truth")
    axes.margins(x=0)
    if curve.sd is None or np.isnan(curve.sd).all():
        return
    times, mean, half = broken(curve.mean, reach * curve.sd)
    starts = np.arange(0, len(times), 1 + len(times) // _BAND_POINTS)
    low, high = np.minimum.reduceat(mean - half, starts), np.maximum.reduceat(mean + half, starts)
    bottom, top = axes.get_ylim()
    axes.fill_between(times[starts], low, high, color=COLOURS[0], alpha=0.22, linewidth=0, label=band_label)
    # The band of a vague start would flatten everything else.
    room = max(top - bottom, 2 * np.nanquantile(half, 0.9))
    wide_bottom, wide_top = axes.get_ylim()
    axes.set_ylim(max(wide_bottom, bottom - room), min(wide_top, top + room))


def plot_consistency(report: Consistency) -> Figure:
    with panels(1, 2, size=(12, 5.2), width_ratios=(3, 2)) as (figure, grid):
        _draw_nis(grid[0, 0], report)
        _draw_autocorrelation(grid[0, 1], report)
        headline, *details = report.verdict.splitlines()
        figure.suptitle(headline.partition(":")[0].rstrip("."))
        figure.supxlabel("\n".join(textwrap.fill(line, 140) for line in details), x=0.01, ha="left", size=11)
    return figure


def _draw_nis(axes: Any, report: Consistency) -> None:
    from scipy.special import chdtri

    first, nis, channels = report._course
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


def _draw_autocorrelation(axes: Any, report: Consistency) -> None:
    judged = np.flatnonzero(~np.isnan(report.whiteness))
    shown = sorted(judged[np.argsort(report.whiteness[judged])][: len(COLOURS) - 1])  # the least white
    lags = np.arange(1, len(report.autocorrelation) + 1)
    reach = NormalDist().inv_cdf((1 + report.level) / 2)
    for j, colour in zip(shown, COLOURS, strict=False):
        axes.plot(
            lags, report.autocorrelation[:, j], "o-", color=colour, markersize=4, label=report._names[j]
        )
        bound = reach / np.sqrt(report.measurements[j])
        for side in (-bound, bound):
            axes.axhline(side, color=colour, linewidth=1, linestyle=":")
    axes.plot([], [], color=GREY, linewidth=1, linestyle=":", label=f"{100 * report.level:g}% bounds")
    axes.axhline(0, color=GREY, linewidth=1)
    axes.set(title="Pattern in the innovations", xlabel="Lag (measurements)", ylabel="Autocorrelation")
    axes.locator_params(axis="x", integer=True)
    axes.margins(y=0.35)
    axes.legend(loc="upper right", ncols=2, fontsize=10)
