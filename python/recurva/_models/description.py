"""The one value that a model reduces to. The engine, the exports, the simulator and pickling read it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .. import quaternion
from .._compiler.program import Builder, Program
from .._support.checks import Array, frozen, real_array, require_finite
from .._support.geometry import wrap_angle

#: In callback mode, a function of x, u and the flat parameters that gives a flat array.
Callback: TypeAlias = Callable[[Array, Array, Array], Array]
Function: TypeAlias = "Program | Callback"


@dataclass(frozen=True)
class StateSpace:
    """States are moved by `plus` and compared by `minus` (docs/theory.md, "States"). Both can be recorded.

    Attributes:
        size: The entries of a state.
        angles: Their indices.
        quaternions: The index of each one's w, in rising order.
    """

    size: int
    angles: tuple[int, ...] = ()
    quaternions: tuple[int, ...] = ()

    @property
    def dimension(self) -> int:
        """The entries of a difference, and so the size of the covariance."""
        return self.size - len(self.quaternions)

    def tangent_index(self, index: int) -> int:
        """Where an entry of the state, or the first of a quaternion, stands in a difference."""
        return index - sum(w < index for w in self.quaternions)

    def parts(self) -> list[tuple[int, int, bool]]:
        """For each number or quaternion: its index in a state and in a difference, and if it is a
        quaternion."""
        inner = {w + c for w in self.quaternions for c in (1, 2, 3)}
        return [(i, self.tangent_index(i), i in self.quaternions) for i in range(self.size) if i not in inner]

    def plus(self, x: Any, delta: Any) -> list[Any]:
        moved: list[Any] = []
        for i, k, rotates in self.parts():
            if rotates:
                moved.extend(quaternion.multiply(x[i : i + 4], quaternion.from_rotvec(delta[k : k + 3])))
            else:
                moved.append(x[i] + delta[k])
        return self.normalize(moved)

    def minus(self, a: Any, b: Any) -> list[Any]:
        delta: list[Any] = []
        for i, _, rotates in self.parts():
            if rotates:
                turn = quaternion.multiply(quaternion.conjugate(b[i : i + 4]), a[i : i + 4])
                delta.extend(quaternion.to_rotvec(turn))
            else:
                delta.append(wrap_angle(a[i] - b[i]) if i in self.angles else a[i] - b[i])
        return delta

    def normalize(self, x: Iterable[Any]) -> list[Any]:
        """With angles in [-pi, pi) and quaternions of unit length."""
        x = [wrap_angle(value) if i in self.angles else value for i, value in enumerate(x)]
        for w in self.quaternions:
            factor = 1 / np.sqrt(sum(value * value for value in x[w : w + 4]))
            x[w : w + 4] = [value * factor for value in x[w : w + 4]]
        return x


@dataclass(frozen=True)
class Measurement:
    """One sensor, or all that a model without sensors measures.

    Attributes:
        name: None without sensors.
        channels: How many.
        angles: The channels that wrap, whether declared or plainly an angle of the state.
        declared_angles: Those that were declared.
        names: Of the channels.
        function: Gives the expected reading; None in a linear model.
        noise: Gives, row by row, what is added to its block of R.
    """

    name: str | None
    channels: int
    angles: tuple[int, ...] = ()
    declared_angles: tuple[int, ...] = ()
    names: tuple[str, ...] | None = None
    function: Function | None = None
    noise: Function | None = None


@dataclass(frozen=True, eq=False)
class Description:
    """A model, as all that runs or stores it sees it.

    Attributes:
        space: Of the state.
        inputs: The length of u.
        sensors: Their channels follow one another in y.
        matrices: By name; each may have a leading axis of time. Q, or the spectral density Qc; R, with a
            block for each sensor; F, or A in continuous time, with H, B and D if the model is linear; and
            input_noise if it has that. A noise that is a function has zeros here.
        state_names: Without estimated parameters.
        dynamics: Gives the next state, or its rates if there is a `dt`; None in a linear model.
        process_noise: Gives, row by row, what is added to Q or Qc.
        params: Functions see their entries flat, in order.
        dt: The usual step in seconds; None in discrete time.
        substeps: RK4 steps in `dt`.
        held: How many of the last states are estimated parameters, which `dynamics` leaves out.
    """

    space: StateSpace
    inputs: int
    sensors: tuple[Measurement, ...]
    matrices: Mapping[str, Array]
    state_names: tuple[str, ...] | None = None
    dynamics: Function | None = None
    process_noise: Function | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    dt: float | None = None
    substeps: int = 1
    held: int = 0

    @property
    def is_linear(self) -> bool:
        return self.dynamics is None

    @property
    def calls_back(self) -> bool:
        return callable(self.dynamics)

    @property
    def density(self) -> bool:
        return "Qc" in self.matrices

    @property
    def noise_name(self) -> str:
        """What `matrices` calls the process noise."""
        return "Qc" if self.density else "Q"

    @property
    def has_input_noise(self) -> bool:
        return "input_noise" in self.matrices

    @property
    def has_sensors(self) -> bool:
        return self.sensors[0].name is not None

    @property
    def channels(self) -> int:
        return sum(sensor.channels for sensor in self.sensors)

    @cached_property
    def widest(self) -> int:
        """The channels of the engine's rows."""
        return max(sensor.channels for sensor in self.sensors)

    @cached_property
    def slices(self) -> list[slice]:
        """Each sensor's channels."""
        ends = itertools.accumulate((sensor.channels for sensor in self.sensors), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @property
    def longest_step(self) -> float:
        """Of one prediction. A longer step is split into `predictions` equal ones."""
        if self.dt is None or self.is_linear:
            return math.inf
        return self.dt / self.substeps if self.density else self.dt

    def predictions(self, steps: Array) -> Any:
        """As in FunctionModel::predictions_in."""
        return np.maximum(np.ceil(steps / self.longest_step * (1 - 8 * np.finfo(float).eps) - 1e-4), 1)

    def stacked(self) -> Description:
        """The same model with one measurement of all channels."""
        if len(self.sensors) == 1:
            return self
        firsts = [part.start for part in self.slices]
        places = [(k, j) for k, sensor in enumerate(self.sensors) for j in range(sensor.channels)]
        square = [
            (k, i * self.sensors[k].channels + j) if k == other else None
            for k, i in places
            for other, j in places
        ]
        whole = Measurement(
            None,
            self.channels,
            tuple(
                first + j for first, sensor in zip(firsts, self.sensors, strict=True) for j in sensor.angles
            ),
            function=gather([sensor.function for sensor in self.sensors], places),
            noise=gather([sensor.noise for sensor in self.sensors], square),
        )
        return replace(self, sensors=(whole,))

    @property
    def parameters(self) -> int:
        return sum(map(np.size, self.params.values()))

    def flat_params(self, changes: Mapping[str, Any] | None = None, series: int | None = None) -> Array:
        """All parameters in the engine's order, as (series or 1, 1, count)."""
        changed = checked_params({} if changes is None else changes)
        self.require_params(changed, "params")
        columns = [np.empty((1, 0))]
        for name, own in self.params.items():
            value, shape = np.asarray(changed.get(name, own)), np.shape(own)
            if value.shape not in (shape, (series, *shape)):
                each = "" if series is None else f", or {(series, *shape)} for one in each series"
                raise ValueError(f"params[{name!r}] has shape {value.shape}, but it must be {shape}{each}")
            columns.append(value.reshape(1 if value.shape == shape else len(value), np.size(own)))
        rows = next((len(column) for column in columns if len(column) != 1), 1)
        flat = np.hstack([np.broadcast_to(column, (rows, column.shape[1])) for column in columns])
        return flat[:, None].copy()

    def require_params(self, names: Iterable[str], argument: str) -> None:
        for name in names:
            if name not in self.params:
                known = ", ".join(map(repr, self.params)) or "none"
                raise ValueError(f"{argument} names {name!r}, but the model's parameters are: {known}")


def params_by_name(params: Mapping[str, Any], flat: Array) -> dict[str, Array]:
    ends = np.cumsum([np.size(value) for value in params.values()], dtype=int)
    parts = zip(params.items(), np.split(flat, ends), strict=False)
    return {name: part.reshape(np.shape(own)) for (name, own), part in parts}


def checked_params(params: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise TypeError("params must be a dictionary from names to numbers or arrays")
    checked = {}
    for name, value in params.items():
        array = require_finite(real_array(value, f"params[{name!r}]"), f"params[{name!r}]")
        checked[name] = frozen(array) if array.ndim else float(array)
    return checked


def gather(functions: Sequence[Function | None], picks: Sequence[tuple[int, int] | None]) -> Function | None:
    """One function whose outputs are the picked (function, output) of these; zero for None, in either
    list."""
    if not any(functions):
        return None

    def picked(outputs: list[Any], zero: Any) -> list[Any]:
        return [
            zero if pick is None or outputs[pick[0]] is None else outputs[pick[0]][pick[1]] for pick in picks
        ]

    if any(map(callable, functions)):
        return lambda x, u, p: np.array(picked([f(x, u, p) if callable(f) else None for f in functions], 0.0))
    builder = Builder()
    outputs = [builder.replay(f, {}) if isinstance(f, Program) else None for f in functions]
    return builder.finish(picked(outputs, builder.constant(0.0)))
