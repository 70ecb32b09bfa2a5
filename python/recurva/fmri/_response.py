"""The BOLD response to an experiment, for many sets of parameters at once.

A set is a row: the efficacies, then the columns of `SHARED`. Each is on the scale on which it is unbounded.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .. import _native
from .._models.nonlinear import Model
from .._support.checks import Array
from ._balloon import LEAST_INFLOW, TYPICAL, balloon
from ._timeline import Timeline

if TYPE_CHECKING:
    from numpy.typing import NDArray

SHARED = ("tau_s", "tau_f", "tau_0", "E0", "V0", "delay")
TAU_S, TAU_F, TAU_0, E0, V0, DELAY = range(-len(SHARED), 0)
LONGEST_DELAY = 10.0  # s, either way

_STIFFNESS = 2.2  # the fastest rate times the substep; Runge-Kutta turns unstable at 2.78
_MOST_SUBSTEPS = 32
_FAINT = 1e-4  # an efficacy at which the model is linear
_DIFFERENCE = 1e-4  # the step of the finite differences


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
        self.unit_flows = np.hstack([self._unit_flow(line) for line in timelines])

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

    def at_scans(self, rows: Array, substeps: NDArray[np.int_] | None = None) -> Array:
        """`(2, rows, scans)`: the response and its derivative by the delay; NaN where it broke down."""
        substeps = self.substeps(rows) if substeps is None else substeps
        parts = [_simulate(line, rows, substeps, line.places) for line in self._timelines]
        return np.concatenate(parts, axis=-1) if parts[1:] else parts[0]

    def linear(self, delays: Array) -> Array:
        """`(delays, 5, conditions, scans)`: the response per unit of a faint efficacy, then its derivatives
        by the three time constants and E0."""
        offsets = _DIFFERENCE * np.eye(self._faint.shape[1])[TAU_S:V0, None]
        rows = np.vstack([self._faint, *(self._faint + offsets)])
        parts = []
        for line in self._timelines:
            places = (line.places - delays[:, None] / line.step).ravel()
            bold = _simulate(line, rows, np.full(len(rows), 2), places)[0] / _FAINT
            parts.append(bold.reshape(len(rows), len(delays), -1).swapaxes(0, 1))
        table = np.concatenate(parts, axis=-1).reshape(len(delays), 1 + len(offsets), self.conditions, -1)
        table[:, 1:] = (table[:, 1:] - table[:, :1]) / _DIFFERENCE
        return table

    def _unit_flow(self, line: Timeline) -> Array:
        inner = np.arange(2.0, len(line.grid) - 3)  # the interpolation needs neighbours
        flow: Array = _simulate(line, self._faint, np.full(self.conditions, 2), inner, flow=True)[0]
        return (flow - 1) / _FAINT


def _simulate(
    line: Timeline, rows: Array, substeps: NDArray[np.int_], places: Array, *, flow: bool = False
) -> Array:
    sets = natural(rows)
    sets[:, DELAY] = np.clip(sets[:, DELAY], -LONGEST_DELAY, LONGEST_DELAY) / line.step
    both = _native.fmri.respond(
        sets, substeps, line.dt, line.u, line.grid, places, TYPICAL["alpha"], LEAST_INFLOW, flow
    )
    both[1] /= line.step
    return both
