"""BIDS-style events, and the steps of integration that follow them exactly."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Array, real_array, require_finite
from ..io._table import read_table

if TYPE_CHECKING:
    from numpy.typing import NDArray

UNNAMED = "stimulus"  # the condition of events that have no trial_type

_LONGEST_STEP = 1.0  # s
_IMPULSE = 1e-3  # s; an event of no duration lasts this long, with the area of one that lasts a second
_MEMORY = 60.0  # s; what happened earlier than this before the first scan has died away


class Events(NamedTuple):
    onset: Array
    duration: Array
    trial_type: list[str]
    modulation: Array

    def pooled(self) -> Events:
        return self._replace(trial_type=[UNNAMED] * len(self.onset))


def as_events(table: Any, name: str = "events") -> Events:
    """From a DataFrame, a dictionary of columns or a file."""
    if isinstance(table, Events):
        return table
    if isinstance(table, str | os.PathLike):
        return _read(table)
    if not hasattr(table, "keys"):
        raise TypeError(
            f"{name} is a {type(table).__name__}, but it must be a table with the columns onset and "
            "duration: "
            "a DataFrame, a dictionary or the path of an events.tsv"
        )
    for column in ("onset", "duration"):
        if column not in table:
            raise ValueError(f"{name} has no column {column!r}; its columns are {list(table.keys())}")
    rows = np.size(table["onset"])

    def column_of(key: str, values: NDArray[Any]) -> NDArray[Any]:
        if values.shape not in ((), (rows,)):
            raise ValueError(f"{name}[{key!r}] has shape {values.shape}, but there are {rows} onsets")
        return np.broadcast_to(values, rows).copy()

    onset, duration, modulation = (
        column_of(key, real_array(table.get(key, 1.0), f"{name}[{key!r}]"))
        for key in ("onset", "duration", "modulation")
    )
    require_finite(onset, f"{name}['onset']")
    require_finite(modulation, f"{name}['modulation']")
    require_finite(duration, f"{name}['duration']", allow_absent=True)
    kinds = column_of("trial_type", np.asarray(table.get("trial_type", UNNAMED), object))
    return _checked(onset, duration, kinds.tolist(), modulation, [f"{name}, row {k}" for k in range(rows)])


def _read(path: str | os.PathLike[str]) -> Events:
    table = read_table(path)
    kinds, heights = table.find("trial_type"), table.find("modulation")
    return _checked(
        table.numbers("onset", unit="s", required=True),
        table.numbers("duration", unit="s"),
        [UNNAMED] * len(table) if kinds is None else table.text(kinds),
        np.ones(len(table)) if heights is None else table.numbers(heights, required=True),
        [f"{table.source}, line {line}" for line in table.lines],
    )


def _checked(onset: Array, duration: Array, kinds: list[Any], modulation: Array, places: list[str]) -> Events:
    for row in np.flatnonzero(~(duration >= 0))[:1]:
        found = "absent" if np.isnan(duration[row]) else f"{duration[row]:g}"
        raise ValueError(
            f"{places[row]}: duration is {found}, but it must be in seconds, or 0 for an impulse"
        )
    return Events(onset, duration, [_label(kind) for kind in kinds], modulation)


def _label(kind: object) -> str:
    if isinstance(kind, float) and kind.is_integer():  # pandas makes floats of codes with a gap among them
        kind = int(kind)
    return "n/a" if str(kind) in ("", "nan", "None", "<NA>") else str(kind)


class Timeline:
    """Steps through one run: an even grid that holds every scan, cut again wherever an event starts or ends.

    Attributes:
        step: The grid's spacing in seconds.
        dt: `(steps,)`.
        u: `(steps, conditions)`, the stimulus during each step.
        grid: For each point of the grid, the step that ends there.
        scans: For each scan, its point of the grid.
    """

    def __init__(
        self,
        events: Events,
        conditions: Sequence[str],
        scans: int,
        tr: float,
        delay: float,
        margin: float = 0,
    ) -> None:
        """The events happen `delay` seconds late; the grid reaches `margin` seconds beyond the scans."""
        per_scan = math.ceil(tr / _LONGEST_STEP - 1e-9)
        self.step = tr / per_scan
        onset = events.onset + delay
        lead = max(margin, min(-onset.min(initial=0), _MEMORY))
        before, after = (math.ceil(span / self.step) + 4 for span in (lead, margin))
        self.scans = before + per_scan * np.arange(scans)
        times = np.round((np.arange(self.scans[-1] + after + 1) - before) * self.step, 9)

        impulse = events.duration == 0
        height = events.modulation / np.where(impulse, _IMPULSE, 1)
        edges = np.stack([onset, onset + np.where(impulse, _IMPULSE, events.duration)])
        edges = np.clip(edges, times[0], times[-1]).round(9)
        nodes = np.union1d(times, edges)
        self.dt = np.diff(nodes, prepend=nodes[0])
        self.grid = np.searchsorted(nodes, times)

        columns = {name: column for column, name in enumerate(conditions)}
        column = np.array([columns[kind] for kind in events.trial_type], int)
        changes = np.zeros((len(nodes) + 1, len(conditions)))
        np.add.at(changes, (np.searchsorted(nodes, edges) + 1, column), np.stack([height, -height]))
        self.u: Array = np.cumsum(changes[:-1], axis=0)
