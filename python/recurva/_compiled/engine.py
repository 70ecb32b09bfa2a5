"""The engine of a compiled filter."""

from __future__ import annotations

import sys
import threading
from functools import cached_property, lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from .. import _native
from .._compiler.llvm.kernel import Kernel
from .._compiler.llvm.machine import Code, Machine
from .._compiler.step.graph import Graph, Place, TooLargeError, Value, operations
from .._compiler.step.kalman import Generator
from .._compiler.step.statements import Routine, values_of
from .._compiler.step.steady import steady
from .._compiler.step.transforms import Limits
from .._models.description import Description
from .._models.engine import Engine, Settings
from .._models.engine import Kernel as NativeKernel
from .._support.checks import Array
from .._support.optional import require
from .costs import is_plainly_too_large, longest_worthwhile
from .equations import Translation, built_in, obstacle

_MOST_VALUES = 100_000  # that the generator may make, needed or not; this bounds the time that it takes
_SHORTEST_SETTLING = 130  # operations; a shorter step outruns even the plain filter's steady one
_COMPILING = threading.Lock()


class CompiledEngine(Engine):
    """Runs generated kernels, or the plain ones where those do not apply.

    The kernel for one series is compiled at once; those for many series and for smoothing when first needed.
    """

    def __init__(self, plain: Engine, P0: Array) -> None:
        vars(self).update(vars(plain))
        require("llvmlite.binding", "compile()", "'recurva[compile]'")
        self._steps = _steps_of(_Structure(plain.description, plain.settings, P0))
        self.kernel = self._steps[0].kernel(smooth=False)

    def stream(self) -> _native.engine.Stream:
        return _native.engine.Stream(self.recipe(), self.kernel)

    def _kernels(
        self, series: int, smooth: bool, side_by_side: bool
    ) -> tuple[NativeKernel | None, NativeKernel | None]:
        alone = self._steps[0].kernel(smooth=smooth) if smooth and self.kernel else self.kernel
        if not alone or series <= 2:
            return alone, None
        together = self._steps[1].kernel(smooth=smooth)
        # The plain engine's lanes can beat a long step that takes one series after another.
        return (alone, together) if together or not side_by_side else (None, None)


class _Structure:
    """A filter, equal to any other that runs on the same code."""

    def __init__(self, model: Description, settings: Settings, P0: Array) -> None:
        self.model, self.settings, self.P0 = model, settings, P0
        matrices = tuple((name, known.shape, known.tobytes()) for name, known in built_in(model).items())
        self._key: tuple[Any, ...] = (
            model.space,
            model.inputs,
            model.sensors,
            model.dynamics,
            model.process_noise,
        )
        self._key += (
            model.parameters,
            model.dt,
            model.substeps,
            model.held,
            matrices,
            settings,
            (P0 != 0).tobytes(),
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self._key == other._key


@lru_cache(maxsize=32)
def _steps_of(structure: _Structure) -> tuple[_Step, _Step]:
    """Remembered, so that a copy of a filter, or one with other noise, costs no second compilation."""
    machine = Machine(import_module("llvmlite.binding"), _native.instruction_set())
    return _Step(structure, machine, 1), _Step(structure, machine, machine.width)


class _Step:
    """The generated step for one series, or for one in each of several lanes."""

    def __init__(self, structure: _Structure, machine: Machine, lanes: int) -> None:
        self._model, self._settings, self._P0 = structure.model, structure.settings, structure.P0
        self._machine, self._lanes = machine, lanes
        self._variables: dict[tuple[str, int, int], int] = {}
        self._kernels: dict[bool, NativeKernel | None] = {}

    def kernel(self, *, smooth: bool) -> NativeKernel | None:
        with _COMPILING:
            if smooth not in self._kernels:
                try:
                    self._kernels[smooth] = self._build(smooth)
                except TooLargeError:
                    self._kernels[smooth] = None
        return self._kernels[smooth]

    def _build(self, smooth: bool) -> NativeKernel | None:
        model = self._model
        if obstacle(model, self._settings) or is_plainly_too_large(model):
            return None
        translation, generator = self._derivation
        if model.is_linear and translation.longest < (model.dt or 0):
            return None  # too stiff for the series to cover one step
        length = self._length + (_length(generator.smooth(generator.equations.graph.one)) if smooth else 0)
        if length > longest_worthwhile(
            model, self._settings, self._machine.width, lanes=self._lanes, smooth=smooth
        ):
            return None
        forward, backward = self._forward, None
        if smooth:
            backward = (kernel := self._kernel()), kernel.backward()
        kernel, d = forward[0], model.space.dimension
        positions = np.full((d, d), -1)
        for block in generator.blocks:
            for i, j, position in block.positions():
                positions[i, j] = kernel.positions["P"] + position
        return NativeKernel(
            forward=forward[1].address,
            backward=backward[1].address if backward else 0,
            lanes=self._lanes,
            state_size=kernel.state_size,
            work_size=max(kernel.work_size, backward[0].work_size if backward else 0),
            longest=translation.longest,
            mean=(kernel.positions["x"] + np.arange(model.space.size), np.zeros(model.space.size)),
            cov=(positions, np.where(np.tri(d), 0, np.nan)),
            fields=self._patterns(kernel.positions["fields"]),
            owner=(forward[1], backward and backward[1]),
        )

    @cached_property
    def _derivation(self) -> tuple[Translation, Generator]:
        graph = Graph(_MOST_VALUES)

        def variable(*entry: Any) -> Value:
            return graph.read(
                Place("fields", self._variables.setdefault(entry, len(self._variables))), fixed=True
            )

        limits = Limits(*map(graph.value, (16 * sys.float_info.epsilon, 1e-5, sys.float_info.min)))
        translation = Translation(self._model, self._settings, self._P0, graph, limits, variable)
        unscented = translation.equations.sigma_points is not None

        def width_of(rows: int) -> int:
            """Below four rows, vectors cost more than they save, unless they hold sigma points."""
            if self._lanes > 1 or rows < (2 if unscented else 4):
                return 1
            return min(self._machine.width, 1 << (rows - 1).bit_length())

        return translation, Generator(translation.equations, limits, width_of, likelihood=True)

    @cached_property
    def _length(self) -> int:
        """The operations of a row, with the longest of the sensors' updates."""
        generator = self._derivation[1]
        updates = (generator.ordinary_update(k)[1] for k in range(len(self._model.sensors)))
        return _length(generator.predict()) + max(map(_length, updates))

    @cached_property
    def _forward(self) -> tuple[Kernel, Code]:
        kernel, generator = self._kernel(), self._derivation[1]
        settles = self._model.is_linear and self._lanes == 1 and self._length > _SHORTEST_SETTLING
        return kernel, kernel.forward(steady(generator) if settles else None)

    def _kernel(self) -> Kernel:
        translation, generator = self._derivation
        # The plain filter crosses a linear model's gap in one leap, and heeds Ctrl-C between any model's.
        most = 16 if self._model.is_linear else 10_000
        return Kernel(
            generator,
            self._machine,
            lanes=self._lanes,
            fields=len(self._variables),
            longest=translation.longest,
            most_predictions=most,
        )

    def _patterns(self, first: int) -> dict[str, tuple[Any, Array]]:
        """For each of the engine's fields: where its entries go, and what the others must be."""
        model = self._model
        values = built_in(model) | (
            {} if model.is_linear else {"params": np.full((model.parameters, 1), np.nan)}
        )
        positions = {name: np.full(known.shape, -1) for name, known in values.items()}
        for (name, i, j), index in self._variables.items():
            positions[name][i, j] = first + index

        def side_by_side(R: Any, padding: float) -> Any:
            blocks = (R[part, part] for part in model.slices)
            return np.hstack([np.pad(b, (0, model.widest - len(b)), constant_values=padding) for b in blocks])

        positions["R"], values["R"] = side_by_side(positions["R"], -1), side_by_side(values["R"], np.nan)
        return {name: (positions[name], values[name]) for name in values}


def _length(routine: Routine) -> int:
    return operations(values_of(routine, usual=True))
