"""What all series of one fit have in common, and the work on one chunk of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array
from ._events import Events
from ._iteration import estimate
from ._noise import Noise
from ._response import LONGEST_DELAY, SHARED, Responses
from ._screening import FAILED, OK, SPARE_SCANS, UNSETTLED, usable_groups
from ._timeline import Timeline

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Experiment:
    events: list[Events]  # for each run
    confounds: list[Array]  # for each run, (scans, k)
    times: list[Array]  # for each run, of its scans on the clock of its events
    conditions: list[str]
    tr: float
    drift: float | None
    delay: str | float  # a word if it is estimated
    V0: str | float  # likewise
    method: str

    @property
    def known_delay(self) -> float:
        return 0.0 if isinstance(self.delay, str) else self.delay

    @property
    def scans(self) -> list[int]:
        return [len(run) for run in self.times]

    @property
    def least_freedom(self) -> int:
        return len(self.conditions) + SPARE_SCANS

    def timeline(self, events: Events, times: Array) -> Timeline:
        return Timeline(events, self.conditions, times, self.tr, self.known_delay, LONGEST_DELAY)

    def responses(self) -> Responses:
        return Responses(list(map(self.timeline, self.events, self.times)))

    def noise(self, absent: NDArray[np.bool_] | None = None) -> Noise:
        return Noise(self.confounds, self.tr, self.drift, absent)


def blank(series: int, conditions: int) -> dict[str, NDArray[Any]]:
    """Room for the results of `fit_chunk`."""
    size = conditions + len(SHARED)
    shapes = {"mean": (size,), "cov": (size, size), "contraction": (size,), "noise": (), "r2": ()}
    results = {name: np.full((series, *shape), np.nan) for name, shape in shapes.items()}
    return results | {"status": np.full(series, OK, np.uint8)}


def fit_chunk(experiment: Experiment, bold: Array) -> dict[str, NDArray[Any]]:
    """Fit the columns of `bold`. A bad one gets a status and NaN, and no series affects another."""
    results = blank(bold.shape[1], len(experiment.conditions))
    status, responses = results["status"], experiment.responses()
    held_V0 = None if isinstance(experiment.V0, str) else experiment.V0
    free_delay = isinstance(experiment.delay, str)
    for members, series, noise in usable_groups(bold, experiment.noise, experiment.least_freedom, status):
        found = estimate(series, responses, noise, experiment.method, held_V0, free_delay)._asdict()
        sound = np.isfinite(found["cov"]).all(axis=(1, 2)) & np.isfinite(found["r2"])
        status[members] = np.where(sound, np.where(found.pop("converged"), OK, UNSETTLED), FAILED)
        for name, values in found.items():
            results[name][members[sound]] = values[sound]
    return results
