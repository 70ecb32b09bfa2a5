"""Reads a description as the generator's equations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from .._compiler.program import Program
from .._compiler.recording import record
from .._compiler.step.equations import Equations, Reading, SigmaPoints, Space, Table, Vector, runge_kutta
from .._compiler.step.graph import Graph, Place, Value
from .._compiler.step.statements import Fail
from .._compiler.step.transforms import Limits, covariance_check
from .._models.description import Description, Measurement, StateSpace
from .._models.engine import Method, Settings
from .._support.checks import Array
from . import series

#: Gives the value that stands for entry (row, column) of a named matrix, or of "params", which is one column.
Variable: TypeAlias = Callable[[str, int, int], Value]

_COVARIANCES = ("Q", "Qc", "R", "input_noise")


def obstacle(model: Description, settings: Settings) -> str | None:
    """What the generated step lacks for this filter, if anything."""
    if settings.method not in (Method.linearized, Method.unscented):
        return "state-space LMS"
    if model.calls_back:
        return "a model with callback=True"
    if settings.square_root:
        return "square_root=True"
    if settings.iterations > 1 and not model.is_linear:
        return "iterations above 1"
    return "an A that varies over time" if np.ndim(model.matrices.get("A", 0)) > 2 else None


def built_in(model: Description) -> dict[str, Array]:
    """The entries of each matrix that the step takes for granted, with NaN for the others.

    They are the zeros, and outside covariances the ones. If A's power series is endless, they are all that
    enters it, so that it is summed once, on numbers.
    """
    endless = "A" in model.matrices and not series.is_nilpotent(model.matrices["A"])
    known = {}
    for name, matrix in model.matrices.items():
        stack = matrix if matrix.ndim == 3 else matrix[None]
        special = (stack[0] == 0) | (np.abs(stack[0]) == 1) & (name not in _COVARIANCES)
        special |= endless and name in ("A", "B", "Qc")
        known[name] = np.where(special & (stack == stack[0]).all(axis=0), stack[0], np.nan)
    return known


class Translation:
    """A filter's equations. The entries of its matrices that are not `built_in` are `variable`.

    In continuous time, one prediction is over the seconds in the place "h".

    Args:
        P0: The covariance at the start, whose zeros may last.
        longest: At most so long a step is taken at once, in a continuous linear model.

    Attributes:
        longest: A longer step must be split into equal predictions.
    """

    def __init__(
        self,
        model: Description,
        settings: Settings,
        P0: Array,
        graph: Graph,
        limits: Limits,
        variable: Variable,
        longest: float = math.inf,
    ) -> None:
        self._model, self._graph, self._limits, self._variable = model, graph, limits, variable
        self._known = built_in(model)
        self.longest = model.longest_step
        self._x = [graph.read(Place("x", i)) for i in range(model.space.size)]
        self._u = [graph.read(Place("u", j)) for j in range(model.inputs)]
        self._h = graph.read(Place("h"), fixed=True)
        self._params = [variable("params", k, 0) for k in range(model.parameters)]
        self._checks: list[Fail] = []

        advance, noise, density = self._linear_dynamics(longest) if model.is_linear else self._dynamics()
        input_noise = self._matrix("input_noise") if model.has_input_noise else None
        if input_noise and model.dt:
            input_noise = _scaled(input_noise, model.dt / self._h)
        unscented = settings.method == Method.unscented and not model.is_linear
        space = model.space
        self.equations = Equations(
            graph,
            Space(space.size, space.angles, space.quaternions, *(_rotations() if space.quaternions else ())),
            self._x,
            self._u,
            advance,
            noise,
            density,
            input_noise,
            [self._reading(sensor, part) for sensor, part in zip(model.sensors, model.slices, strict=True)],
            [(int(i), int(j)) for i, j in np.argwhere(np.tril(P0, -1))],
            SigmaPoints(settings.alpha, settings.beta, settings.kappa) if unscented else None,
            settings.gate if math.isfinite(settings.gate) else None,
            self._checks,
        )

    def _matrix(self, name: str, part: slice = slice(None)) -> Table:
        """A covariance is read from its lower triangle."""
        known = self._known[name]

        def entry(i: int, j: int) -> Value:
            if name in _COVARIANCES and i < j:
                i, j = j, i
            return self._variable(name, i, j) if np.isnan(known[i, j]) else self._graph.value(known[i, j])

        return [[entry(i, j) for j in range(known.shape[1])[part]] for i in range(known.shape[0])[part]]

    def _call(self, program: Any, x: Vector) -> list[Value]:
        return self._graph.replay(program, {"state": x, "input": self._u, "parameter": self._params})

    def _with_function(self, constant: Table, program: Any, checks: list[Fail], status: str) -> Table:
        """A covariance plus what its function gives."""
        if program is None:
            return constant
        entries, side = self._call(program, self._x), range(len(constant))
        given = [[entries[i * len(side) + j] for j in side] for i in side]
        checks.append(covariance_check(given, self._limits, status))
        return [[constant[i][j] + given[max(i, j)][min(i, j)] for j in side] for i in side]

    def _affine(self, A: Table, B: Table) -> Callable[[Vector], list[Value]]:
        rows = [[*left, *right] for left, right in zip(A, B, strict=True)]
        return lambda x: [self._graph.dot(row, [*x, *self._u]) for row in rows]

    def _linear_dynamics(self, longest: float) -> tuple[Callable[[Vector], list[Value]], Table, None]:
        if self._model.dt is None:
            return self._affine(self._matrix("F"), self._matrix("B")), self._matrix("Q"), None
        A = self._model.matrices["A"]
        if not series.is_nilpotent(A):
            self.longest = min(longest, series.longest_step(A))
        terms = series.terms_needed(A, self.longest)
        F, B, Q = series.discretized(self._matrix("A"), self._matrix("B"), self._matrix("Qc"), self._h, terms)
        return self._affine(F, B), Q, None

    def _dynamics(self) -> tuple[Callable[[Vector], list[Value]], Table, Table | None]:
        model, zero = self._model, self._graph.zero
        moving, substeps = model.space.size - model.held, 1 if model.density else model.substeps

        def advance(x: Vector) -> list[Value]:
            if model.dt is None:
                return [*self._call(model.dynamics, x), *x[moving:]]
            for _ in range(substeps):
                x = runge_kutta(
                    lambda x: self._call(model.dynamics, x) + [zero] * model.held, x, self._h / substeps
                )
            return list(x)

        Q = self._with_function(
            self._matrix(model.noise_name), model.process_noise, self._checks, "prediction_not_finite"
        )
        if model.density:
            return advance, _scaled(Q, zero), _scaled(Q, self._h)
        return advance, _scaled(Q, self._h / model.dt) if model.dt else Q, None

    def _reading(self, sensor: Measurement, part: slice) -> Reading:
        checks: list[Fail] = []
        R = self._with_function(self._matrix("R", part), sensor.noise, checks, "innovation_not_finite")
        if self._model.is_linear:
            return Reading(self._affine(self._matrix("H"), self._matrix("D")), R, sensor.angles, checks)
        return Reading(lambda x: self._call(sensor.function, x), R, sensor.angles, checks)


def _scaled(table: Iterable[Iterable[Value]], factor: Value) -> Table:
    return [[entry * factor for entry in row] for row in table]


@cache
def _rotations() -> tuple[Program, Program]:
    """`plus` and `minus` of one quaternion."""
    space = StateSpace(4, quaternions=(0,))
    return (
        record(lambda x, u, p: space.plus(x[:4], x[4:]), name="plus", states=7, inputs=0, params={}),
        record(lambda x, u, p: space.minus(x[:4], x[4:]), name="minus", states=8, inputs=0, params={}),
    )
