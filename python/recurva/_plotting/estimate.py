"""The figure of an estimate."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array, count, probability, real_array, require_finite
from .figures import COLOURS, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_BAND_POINTS = 4000


class Curve(NamedTuple):
    mean: Array
    sd: Array | None
    truth: Array | None = None
    angle: bool = False


class Probabilities(NamedTuple):
    """`(T, r)`, of an IMM's modes."""

    mean: Array


def plot_curves(
    curves: dict[str, Curve | Probabilities], n: int, time: object, states: Any, level: float
) -> Figure:
    """A panel for each curve that `states` chooses; the first n are the states."""
    curves = _chosen(curves, states, n)
    samples = len(next(iter(curves.values())).mean)
    t = np.arange(samples, dtype=float) if time is None else require_finite(real_array(time, "time"), "time")
    if t.shape != (samples,):
        raise ValueError(f"time has shape {t.shape}, but the estimate has {samples} samples")
    reach = NormalDist().inv_cdf((1 + probability(level, "level")) / 2)
    with panels(len(curves), size=(10, 1.2 + 1.9 * len(curves)), sharex=True) as (figure, grid):
        for axes, (name, curve) in zip(grid[:, 0], curves.items(), strict=True):
            if isinstance(curve, Probabilities):
                _draw_probabilities(axes, t, curve.mean)
                continue
            _draw(axes, t, curve, reach, f"{100 * level:g}% band")
            axes.set_ylabel(name + " (rad)" * (curve.angle and "(" not in name))
        grid[-1, 0].set_xlabel("Sample" if time is None else "Time (s)")
        entries = {h.get_label(): h for axes in grid.flat for h in axes.get_legend_handles_labels()[0]}
        figure.legend(entries.values(), entries.keys(), loc="outside upper right", ncols=6)
        figure.align_ylabels()
    return figure


def _chosen(
    curves: dict[str, Curve | Probabilities], states: Any, n: int
) -> dict[str, Curve | Probabilities]:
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


def _draw_probabilities(axes: Any, t: Array, probabilities: Array) -> None:
    labels = [f"Mode {k}" for k in range(probabilities.shape[1])]
    axes.stackplot(
        t, probabilities.T, labels=labels, colors=COLOURS[2:] + COLOURS[:2], alpha=0.75, linewidth=0
    )
    axes.set(ylabel="Mode probability", ylim=(0, 1))
    axes.margins(x=0)


def _draw(axes: Any, t: Array, curve: Curve, reach: float, band_label: str) -> None:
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
