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
from ._timeline import Timeline

if TYPE_CHECKING:
    from numpy.typing import NDArray

# A series' status is an index into these. Up to UNSETTLED it has results.
STATUSES = ("ok", "unsettled", "flat", "empty", "non-finite", "failed")
OK, UNSETTLED, FLAT, EMPTY, NON_FINITE, FAILED = range(len(STATUSES))

_SPARE_SCANS = 8  # degrees of freedom that must remain beyond one for each condition
_HUGE = 1e100  # beyond this, squares overflow


@dataclass(frozen=True)
class Experiment:
    events: list[Events]  # for each run
    confounds: list[Array]  # for each run, (scans, k)
    conditions: list[str]
    tr: float
    drift: float | None
    delay: str | float
    method: str

    @property
    def known_delay(self) -> float:
        return 0.0 if isinstance(self.delay, str) else self.delay

    @property
    def scans(self) -> list[int]:
        return [len(run) for run in self.confounds]

    @property
    def least_freedom(self) -> int:
        return len(self.conditions) + _SPARE_SCANS

    def timelines(self, events: list[Events], scans: list[int]) -> list[Timeline]:
        return [
            Timeline(run, self.conditions, length, self.tr, self.known_delay, LONGEST_DELAY)
            for run, length in zip(events, scans, strict=True)
        ]

    def responses(self) -> Responses:
        return Responses(self.timelines(self.events, self.scans))

    def noise(self, absent: NDArray[np.bool_]) -> Noise:
        return Noise(self.confounds, absent, self.tr, self.drift)


def blank(series: int, conditions: int) -> dict[str, NDArray[Any]]:
    """Room for the results of `fit_chunk`."""
    size = conditions + len(SHARED)
    shapes = {"mean": (size,), "cov": (size, size), "learnt": (size,), "noise": (), "r2": ()}
    results = {name: np.full((series, *shape), np.nan) for name, shape in shapes.items()}
    return results | {"status": np.full(series, OK, np.uint8)}


def fit_chunk(experiment: Experiment, bold: Array) -> dict[str, NDArray[Any]]:
    """Fit the columns of `bold`. A bad one gets a status and NaN, and no series affects another."""
    series = np.array(bold.T, order="C")
    results = blank(len(series), len(experiment.conditions))
    status, absent = results["status"], np.isnan(series)
    status[(np.abs(series) > _HUGE).any(axis=1)] = NON_FINITE
    status[absent.all(axis=1)] = EMPTY
    series[absent] = 0

    alike: dict[bytes, list[int]] = {}
    for index in np.flatnonzero(status == OK).tolist():
        alike.setdefault(absent[index].tobytes(), []).append(index)
    responses = experiment.responses()
    for members in map(np.array, alike.values()):
        noise = experiment.noise(absent[members[0]])
        if noise.freedom < experiment.least_freedom:
            status[members] = EMPTY
            continue
        varying = np.abs(noise.clean(noise.transform(series[members, None]))).max(axis=(1, 2))
        flat = varying <= np.maximum(1e-10 * np.abs(series[members]).max(axis=1), 1 / _HUGE)
        status[members[flat]], members = FLAT, members[~flat]
        if len(members):
            found = estimate(series[members], responses, noise, experiment.method, experiment.delay)._asdict()
            sound = np.isfinite(found["cov"]).all(axis=(1, 2)) & np.isfinite(found["r2"])
            status[members] = np.where(sound, np.where(found.pop("converged"), OK, UNSETTLED), FAILED)
            for name, values in found.items():
                results[name][members[sound]] = values[sound]
    return results
