"""The steps of integration through a run, which follow its events exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from ._events import Events

_LONGEST_STEP = 1.0  # s
_IMPULSE = 1e-3  # s; an event of no duration lasts this long, with the area of one that lasts a second
_MEMORY = 60.0  # s; what happened earlier than this before the first scan has died away


class Timeline:
    """Steps through one run: an even grid from the first scan, cut again at every scan and wherever an event
    starts or ends.

    Attributes:
        step: The grid's spacing in seconds.
        dt: `(steps,)`.
        u: `(steps, conditions)`, the stimulus during each step.
        grid: For each point of the grid, the step that ends there.
        scans: For each scan, the step that ends there.
        places: For each scan, where it lies along the grid; whole numbers if the scans are evenly spaced.
    """

    def __init__(
        self,
        events: Events,
        conditions: Sequence[str],
        times: Array,
        tr: float,
        delay: float,
        margin: float = 0,
    ) -> None:
        """The events happen `delay` seconds late; the grid reaches `margin` seconds beyond the scans."""
        self.step = tr / math.ceil(tr / _LONGEST_STEP - 1e-9)
        onset = events.onset + delay - times[0]
        lead = max(margin, min(-onset.min(initial=0), _MEMORY))
        before, after = (math.ceil(span / self.step) + 4 for span in (lead, margin))
        self.places: Array = before + np.round((times - times[0]) / self.step, 6)
        points = np.arange(math.ceil(self.places[-1]) + after + 1)
        grid, scans = (np.round((places - before) * self.step, 9) for places in (points, self.places))

        impulse = events.duration == 0
        height = events.modulation / np.where(impulse, _IMPULSE, 1)
        edges = np.stack([onset, onset + np.where(impulse, _IMPULSE, events.duration)])
        edges = np.clip(edges, grid[0], grid[-1]).round(9)
        nodes = np.unique(np.r_[grid, scans, edges.ravel()])
        self.dt = np.diff(nodes, prepend=nodes[0])
        self.grid, self.scans = np.searchsorted(nodes, grid), np.searchsorted(nodes, scans)

        columns = {name: column for column, name in enumerate(conditions)}
        column = np.array([columns[kind] for kind in events.trial_type], int)
        changes = np.zeros((len(nodes) + 1, len(conditions)))
        np.add.at(changes, (np.searchsorted(nodes, edges) + 1, column), np.stack([height, -height]))
        self.u: Array = np.cumsum(changes[:-1], axis=0)
