"""The BOLD response to an experiment, for many sets of parameters at once.

A set is a row: the efficacies, then the columns of `SHARED`. Each is on the scale on which it is unbounded.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._models.engine import Engine
from .._models.nonlinear import Model
from .._support.checks import Array
from .._support.shapes import BatchShape
from ._balloon import REST, TYPICAL, balloon
from ._timeline import Timeline

if TYPE_CHECKING:
    from numpy.typing import NDArray

SHARED = ("tau_s", "tau_f", "tau_0", "E0", "V0", "delay")
TAU_S, TAU_F, TAU_0, E0, V0, DELAY = range(-len(SHARED), 0)
LONGEST_DELAY = 10.0  # s, either way

_STIFFNESS = 2.2  # the fastest rate times the substep; Runge-Kutta turns unstable at 2.78
_MOST_SUBSTEPS = 32
_FAINT = 1e-4  # an efficacy at which the model is linear
_NUDGE = 1e-4


def natural(rows: Array) -> Array:
    """From the unbounded scale to the parameters' own units."""
    values = rows.copy()
    values[..., TAU_S:DELAY] = np.exp(rows[..., TAU_S:DELAY])
    values[..., E0] /= 1 + values[..., E0]
    return values


def typical(conditions: int) -> Array:
    """The row of no response, no delay and textbook physiology."""
    odds = TYPICAL | {"E0": TYPICAL["E0"] / (1 - TYPICAL["E0"])}
    return np.concatenate([np.zeros(conditions), np.log([odds[name] for name in SHARED[:-1]]), [0.0]])


def model_params(rows: Array) -> dict[str, Array]:
    """The `params` of the balloon model for each row."""
    values = natural(rows)
    efficacy = values[:, :TAU_S]
    shared = dict(zip(SHARED[:-1], values.T[TAU_S:DELAY], strict=True))
    return {"epsilon": efficacy[:, 0] if efficacy.shape[1] == 1 else efficacy, **shared}


@lru_cache(maxsize=32)
def model_with(conditions: int, substeps: int) -> Model:
    return balloon(1.0, conditions=conditions).replace(substeps=substeps)


@lru_cache(maxsize=32)
def _simulator(conditions: int, substeps: int) -> Engine:
    return Engine(
        model_with(conditions, substeps), {"method": "lms"}
    )  # with no measurements it only predicts


class Responses:
    """Simulates the runs of an experiment, each from rest.

    Attributes:
        unit_flows: `(conditions, points)`, the change of flow that an efficacy of one would give.
    """

    def __init__(self, timelines: Sequence[Timeline]) -> None:
        self._timelines = timelines
        self.conditions = timelines[0].u.shape[1]
        self._faint = typical(self.conditions) + _FAINT * np.eye(
            self.conditions, self.conditions + len(SHARED)
        )
        flows = [self._run(line, self._faint, 2, "mean")[:, line.grid, 1] for line in timelines]
        self.unit_flows = (np.hstack(flows) - 1) / _FAINT

    def substeps(self, rows: Array) -> NDArray[np.int_]:
        """Enough for the volume equation, which stiffens as flow rises and as tau_0 falls."""
        tau_s, tau_f, tau_0 = natural(rows).T[TAU_S:E0]
        slowness = np.maximum(tau_f / TYPICAL["tau_f"], 1) * np.maximum(tau_s / TYPICAL["tau_s"], 1) ** 0.5
        peak = 1 + slowness * np.maximum(self.flows(rows).max(axis=1), 0)
        fastest = peak ** (1 - TYPICAL["alpha"]) / (TYPICAL["alpha"] * tau_0)
        needed = np.ceil(fastest * self._timelines[0].step / _STIFFNESS)
        return np.asarray(np.clip(needed, 1, _MOST_SUBSTEPS), int)

    def flows(self, rows: Array) -> Array:
        """The change of flow along the grid, were the time constants typical."""
        return np.asarray((rows[:, None, :TAU_S] @ self.unit_flows)[:, 0])

    def at_scans(
        self, rows: Array, substeps: NDArray[np.int_] | None = None, *, slope: bool = False
    ) -> Array:
        """`(rows, scans)`, NaN where a simulation broke down. With `slope`, `(2, rows, scans)`: the response
        and its derivative by the delay."""
        substeps = self.substeps(rows) if substeps is None else substeps
        parts = []
        for line in self._timelines:
            part = np.empty((1 + slope, len(rows), len(line.scans)))
            for number in np.unique(substeps):
                alike = substeps == number
                bold = self._run(line, rows[alike], int(number), "measurement")[..., 0]
                part[:, alike] = _delayed(bold, line, rows[alike, DELAY], slope)
            parts.append(part)
        joined = np.concatenate(parts, axis=-1)
        return joined if slope else joined[0]

    def linear(self, delays: Array) -> Array:
        """`(delays, 5, conditions, scans)`: the response per unit of a faint efficacy, then its derivatives
        by the three time constants and E0."""
        nudges = _NUDGE * np.eye(self._faint.shape[1])[TAU_S:V0, None]
        rows = np.vstack([self._faint, *(self._faint + nudges)])
        parts = []
        for line in self._timelines:
            bold = self._run(line, rows, 2, "measurement")[..., 0] / _FAINT
            parts.append([_delayed(bold, line, np.full(len(rows), delay), False)[0] for delay in delays])
        table = np.concatenate(parts, axis=-1).reshape(len(delays), 1 + len(nudges), self.conditions, -1)
        table[:, 1:] = (table[:, 1:] - table[:, :1]) / _NUDGE
        return table

    def _run(self, line: Timeline, rows: Array, substeps: int, wanted: str) -> Array:
        fields = {
            "params": model_with(self.conditions, substeps)._flat_params(model_params(rows), len(rows)),
            "x0": np.array([[REST]]),
        }
        data = {"y": np.full((1, 1, 1), np.nan), "u": line.u[None], "dt": line.dt[None]}
        batch = BatchShape(len(rows), len(line.dt))
        results: dict[str, Any] = _simulator(self.conditions, substeps).run(batch, data, fields, [wanted])
        results[wanted][results["status"] != 0] = np.nan
        return np.asarray(results[wanted])


# The polynomial through six points: for each power of the fraction of a step, the weights of the points.
_NEIGHBOURS = np.arange(-2, 4)
_POLYNOMIAL = np.linalg.inv(np.vander(_NEIGHBOURS, increasing=True))


def _delayed(bold: Array, line: Timeline, delays: Array, slope: bool) -> Array:
    """A late response is the punctual one read earlier, so one timeline serves every delay."""
    result = np.empty((len(bold), 1 + slope, len(line.scans)))
    result[:, 0] = bold.take(line.grid[line.scans], axis=1)
    between = (delays != 0) | slope
    whole, fraction = np.divmod(-np.clip(delays, -LONGEST_DELAY, LONGEST_DELAY) / line.step, 1)
    for shift in np.unique(whole[between]):
        alike = between & (whole == shift)
        t, powers = fraction[alike, None, None], np.arange(len(_NEIGHBOURS))
        basis = [t**powers, -powers * t ** np.maximum(powers - 1, 0) / line.step][: 1 + slope]
        points = bold[alike].take(line.grid[line.scans + int(shift) + _NEIGHBOURS[:, None]], axis=1)
        result[alike] = np.concatenate(basis, axis=1) @ _POLYNOMIAL @ points
    return result.swapaxes(0, 1)
