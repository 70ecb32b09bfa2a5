"""The nonlinear state-space model, written as plain numpy functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._compiler.recording import record
from .._support import shapes
from .._support.checks import count, positive, real_array
from .._support.errors import EstimationError
from .._support.public import public
from .._support.shapes import MAX_SIZE, ONE_SAMPLE
from . import arguments, assembly
from . import callback as callbacks
from .base import ModelBase
from .description import StateSpace, checked_params, params_by_name
from .linear import LinearModel
from .sensor import Sensor
from .simulation import simulator
from .stiffness import warn_if_stiff

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

UserFunction = Callable[[Any, Any, Any], Any]
Self = TypeVar("Self", bound="Model")


@public
class Model(ModelBase):
    """`x[t] = f(x[t-1], u[t]) + w` with `cov(w) = Q`, and `y[t] = measure(x[t], u[t]) + v` with `cov(v) = R`.

    Each function takes `(x, u, p)`: the state, the input and the parameters (`p.name`). It is recorded here,
    once, and from then on runs in C++ with exact derivatives. A model never changes; `replace` gives a new
    one.

    Args:
        rates: Gives dx/dt, which RK4 integrates over `dt` with the input held. Give this or `transition`.
        transition: Gives the next state, in discrete time.
        measure: Gives the expected measurement. Give this and `R`, or `sensors`.
        Q: `(n, n)`, `(T, n, n)`, or a function of the state before the step. With `rates`, the covariance
            added over one `dt`.
        R: `(m, m)`, `(T, m, m)`, or a function of the predicted state.
        Qc: With `rates`, in place of `Q`: the spectral density of white noise on dx/dt.
        sensors: A `Sensor` by each name.
        input_noise: `(p, p)`, the covariance of u, if that is itself a reading taken every step.
        dt: The usual time step in seconds, with `rates`. A longer step is taken in parts.
        substeps: RK4 steps in each time step; raise it for fast dynamics.
        params: Numbers or arrays by name. They can be changed or estimated without recording again.
        inputs: The length of u; by default, what the functions use (0 with `callback`).
        states: The length of x; needed only if Q is a function that does not show it.
        state_angles: Indices of the states that are angles; they are kept in [-pi, pi).
        state_quaternions: The index of each quaternion's w. It takes four entries of x, and three rows of P
            and Q: a rotation vector in the body's frame.
        measurement_angles: Indices of the channels that are angles; their innovations go the short way round.
        state_names: Labelled data are read by them; plots and exported code show them.
        measurement_names: Likewise.
        callback: Call the functions from C++ at every step instead of recording them. Any Python works, but
            it is far slower, Jacobians come from central differences, and the model cannot be exported.

    Attributes:
        states: The number of states, n.
        channels: The number of measured channels, m; with sensors, of all together.
        inputs: The number of inputs, p.
        params: The parameters, read-only.
        sensor_channels: The indices of each sensor's channels, by its name.
    """

    substeps: int
    params: Mapping[str, Any]
    state_quaternions: tuple[int, ...]
    sensor_channels: Mapping[str, tuple[int, ...]]

    def __init__(
        self,
        *,
        rates: UserFunction | None = None,
        transition: UserFunction | None = None,
        measure: UserFunction | None = None,
        Q: ArrayLike | UserFunction | None = None,
        R: ArrayLike | UserFunction | None = None,
        Qc: ArrayLike | UserFunction | None = None,
        sensors: Mapping[str, Sensor] | None = None,
        input_noise: ArrayLike | None = None,
        dt: float | None = None,
        substeps: int = 1,
        params: Mapping[str, ArrayLike] | None = None,
        inputs: int | None = None,
        states: int | None = None,
        state_angles: Iterable[int] = (),
        state_quaternions: Iterable[int] = (),
        measurement_angles: Iterable[int] = (),
        state_names: Iterable[str] | None = None,
        measurement_names: Iterable[str] | None = None,
        callback: bool = False,
    ) -> None:
        if (rates is None) == (transition is None):
            raise TypeError("give either rates= (continuous time) or transition= (discrete time)")
        if (Q is None) == (Qc is None):
            raise TypeError(assembly.EITHER_NOISE)
        motion = ("transition", transition) if rates is None else ("rates", rates)
        noise = ("Q", Q) if Qc is None else ("Qc", Qc)
        if not callable(motion[1]):
            raise TypeError(f"{motion[0]} is {motion[1]!r}, but it must be a function of (x, u, p)")
        named = assembly.named_sensors(sensors, measure, R, measurement_angles, measurement_names)
        values, quaternions = (
            checked_params({} if params is None else params),
            shapes.listed(state_quaternions),
        )

        if inputs is None and input_noise is not None:
            inputs = shapes.side(real_array(input_noise, "input_noise"), "input_noise")
        if inputs is not None or callback:
            inputs = count(0 if inputs is None else inputs, "inputs", least=0, most=MAX_SIZE)
        if states is not None:
            n = count(states, "states", least=1 + len(quaternions), most=MAX_SIZE)
        elif callable(noise[1]) and state_names is not None:
            n = len(state_names := shapes.listed(state_names))
        else:
            n = assembly.state_count(motion[1], noise[1], noise[0], len(quaternions), inputs, values)

        space = StateSpace(n, quaternions=tuple(quaternions))
        parts = assembly.recorded_parts(motion, noise, named, space, inputs, values, callback)
        parts |= {"input_noise": input_noise, "dt": dt, "substeps": substeps, "params": values}
        parts |= {"state_angles": state_angles, "state_quaternions": quaternions, "state_names": state_names}
        self._load(parts, self._format)

    def replace(self: Self, **changes: Any) -> Self:
        """A copy with other noise, `params`, `dt`, `substeps`, angles or names; only a new function is
        recorded.

        `params` needs only the ones that change, and so does `R` as a dictionary by sensor.
        """
        model = self._description
        if "params" in changes:
            changes["params"] = params_by_name(model.params, model.flat_params(changes["params"])[0, 0])
        if {"Q", "Qc"} <= changes.keys():
            raise TypeError(assembly.EITHER_NOISE)
        for name in changes.keys() & {"Q", "Qc"}:
            matrix, function = self._noise(changes[name], name, model.space.dimension)
            changes |= {"Q": None, "Qc": None, name: matrix, "_process_noise": function}
        if "R" in changes and (isinstance(changes["R"], Mapping) or not model.has_sensors):
            changes |= self._measurement_noise(changes["R"])
        return ModelBase.replace(self, **changes)

    def _noise(self, value: Any, name: str, side: int) -> tuple[Any, Any]:
        """The matrix and the function that add up to it."""
        if not callable(value):
            return value, None
        if not self._description.calls_back:
            sizes = {"states": self.states, "inputs": self.inputs}
            value = record(value, name=name, params=self.params, shape=(-1, -1), **sizes)
        return np.zeros((side, side)), value

    def _measurement_noise(self, given: Any) -> dict[str, Any]:
        """The parts that change with R."""
        model, parts, blocks = self._description, self._parts()["_sensors"], dict[Any, Any]()
        for name, value in given.items() if model.has_sensors else [(None, given)]:
            k = arguments.sensor_index(model, name) if model.has_sensors else 0
            blocks[name], function = self._noise(value, assembly.title("R", name), model.sensors[k].channels)
            parts[k] = (*parts[k][:-1], function)
        constant = replace(model, sensors=tuple(replace(sensor, noise=None) for sensor in model.sensors))
        R = arguments.noise_of_sensors(constant, blocks, 1) if model.has_sensors else blocks[None]
        return {"R": R, "_sensors": parts}

    def linearize(self, x: ArrayLike, u: ArrayLike | None = None, *, dt: float | None = None) -> LinearModel:
        """The model of small deviations from `x`: F and H are the Jacobians of a step and of `measure`."""
        model = self._description
        shapes.require_inputs(u, self.inputs)
        inputs = shapes.vector(() if u is None else u, "u", self.inputs, "input")
        step = np.array(positive(arguments.time_steps(model, dt), "dt", allow_zero=True))
        engine, parts = simulator(model), int(model.predictions(step))
        fields = arguments.fields(model, {}, ONE_SAMPLE, 0) | {
            "x0": arguments.state(model, x, "x")[None, None]
        }
        warn_if_stiff(engine, fields, [(fields["x0"][0, 0], inputs)], float(step))
        first = last = engine.linearize(fields, inputs, step / parts)
        F, Q = first.F, first.Q
        for _ in range(parts - 1):
            last = engine.linearize(fields | {"x0": last.x[None, None]}, inputs, step / parts)
            F, Q = last.F @ F, last.F @ Q @ last.F.T + last.Q
        if not all(np.isfinite(values).all() for values in (last.x, F, Q, first.y, first.H, first.R)):
            raise EstimationError("the model or its Jacobian is not finite at this x, u and dt")
        matrices = {"F": F, "H": first.H, "Q": Q, "R": first.R}
        if model.matrices["R"].ndim == 3:
            matrices["R"] = model.matrices["R"]
        if (varying := model.matrices[model.noise_name]).ndim == 3:
            if model.density or model.has_input_noise or parts > 1:
                raise ValueError(f"{model.noise_name} varies over time; linearize a copy with a constant one")
            matrices["Q"] = varying * (step / (self.dt or 1))
        return LinearModel(
            **matrices,
            state_angles=map(model.space.tangent_index, self.state_angles),
            measurement_angles=self.measurement_angles,
            state_names=None if self.state_quaternions else self.state_names,
            measurement_names=self.measurement_names,
        )

    def __repr__(self) -> str:
        sizes = f"states={self.states}, channels={self.channels}, inputs={self.inputs}"
        sensors = f", sensors={list(self.sensor_channels)}" if self.sensor_channels else ""
        return f"Model({sizes}, dt={self.dt}, params={dict(self.params)}{sensors})"

    def _save(self) -> dict[str, Any]:
        def plain(function: Any) -> Any:
            return callbacks.dump(function) if callable(function) else function and tuple(function)

        parts = self._parts()
        parts["_sensors"] = [(*rest, plain(measure), plain(R)) for *rest, measure, R in parts["_sensors"]]
        return parts | {name: plain(parts[name]) for name in ("_dynamics", "_process_noise")}

    def _parts(self) -> dict[str, Any]:
        model = self._description

        def given(function: Any) -> Any:
            return function.function if callable(function) else function

        parts = dict.fromkeys(("Q", "Qc", "input_noise")) | super()._parts()
        if model.has_sensors:
            del parts["measurement_angles"], parts["measurement_names"]
        return parts | {
            "dt": self.dt,
            "substeps": self.substeps,
            "params": dict(self.params),
            "state_quaternions": self.state_quaternions,
            "_states": self.states,
            "_inputs": self.inputs,
            "_continuous": self.dt is not None,
            "_dynamics": given(model.dynamics),
            "_process_noise": given(model.process_noise),
            "_sensors": [
                (s.name, s.channels, s.declared_angles, s.names, given(s.function), given(s.noise))
                for s in model.sensors
            ],
        }

    def _load(self, saved: dict[str, Any], version: int) -> None:
        model, matrices = assembly.described(assembly.from_first_format(saved) if version == 1 else saved)
        self._set_up(model, matrices)
        arguments.require_no_function(model, "R", self._description.matrices["R"])
        channels = {
            sensor.name: tuple(range(part.start, part.stop))
            for sensor, part in zip(model.sensors, model.slices, strict=True)
            if sensor.name is not None
        }
        vars(self).update(
            substeps=model.substeps,
            params=model.params,
            state_quaternions=model.space.quaternions,
            sensor_channels=MappingProxyType(channels),
        )
