"""The nonlinear state-space model, written as plain numpy functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.program import Program, validate
from .._compiler.recording import count_inputs, record
from .._support import clock, shapes
from .._support.checks import Array, count, positive, real_array
from .._support.errors import EstimationError
from .._support.public import public
from .._support.shapes import MAX_SIZE, ONE_SAMPLE, counted, size
from . import arguments
from . import callback as callbacks
from .base import ModelBase, Self
from .description import Description, Function, Measurement, StateSpace, checked_params, params_by_name
from .linear import LinearModel
from .sensor import Sensor
from .simulation import simulator
from .sizes import probe_side, probe_states
from .stiffness import warn_if_stiff

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

UserFunction = Callable[[Any, Any, Any], Any]

_MAX_SUBSTEPS = 100_000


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
            raise TypeError("give either Q=, the noise of a step, or with rates= its spectral density Qc=")
        motion, noise = "transition" if rates is None else "rates", "Q" if Qc is None else "Qc"
        functions: dict[str, Any] = {
            motion: transition if rates is None else rates,
            noise: Q if Qc is None else Qc,
        }
        if not callable(functions[motion]):
            raise TypeError(f"{motion} is {functions[motion]!r}, but it must be a function of (x, u, p)")
        named = _named_sensors(sensors, measure, R, measurement_angles, measurement_names)
        for name, sensor in named.items():
            functions |= {_title("measure", name): sensor._measure, _title("R", name): sensor._R}
        constants = {
            title: functions.pop(title) for title in list(functions) if not callable(functions[title])
        }
        values, rotations = checked_params({} if params is None else params), shapes.listed(state_quaternions)

        if inputs is None and input_noise is not None:
            inputs = shapes.side(real_array(input_noise, "input_noise"), "input_noise")
        inputs = 0 if inputs is None and callback else inputs
        inputs = None if inputs is None else count(inputs, "inputs", least=0, most=MAX_SIZE)
        if states is not None:
            n = count(states, "states", least=1 + len(rotations), most=MAX_SIZE)
        elif noise in constants:
            n = _side(constants[noise], noise, "states") + len(rotations)
        elif state_names is not None:
            n = len(state_names := shapes.listed(state_names))
        else:
            n = probe_states(functions[motion], functions[noise], noise, len(rotations), inputs, values)
        squares = [title for title in functions if title[0] in "QR"]
        p = count_inputs(functions, n, values, squares) if inputs is None else inputs
        if not callback:
            for title, function in functions.items():
                shape = (-1, -1) if title in squares else None
                functions[title] = record(
                    function, name=title, states=n, inputs=p, params=values, shape=shape
                )

        blocks, parts = [], []
        for name, sensor in named.items():
            title = _title("R", name)
            if title in constants:
                m = _side(constants[title], title, "channels")
                blocks.append(
                    constants[title]
                    if name is None
                    else shapes.matrix(constants[title], "R", (m, m), f"{title} must be square")
                )
            else:
                m = (
                    probe_side(functions[title], n, p, values)
                    if callback
                    else math.isqrt(len(functions[title].outputs))
                )
                blocks.append(np.zeros((m, m)))
            parts.append(
                (
                    name,
                    m,
                    sensor._angles,
                    sensor._names,
                    functions[_title("measure", name)],
                    functions.get(title),
                )
            )
        saved = {
            noise: constants.get(noise, np.zeros((n - len(rotations),) * 2)),
            "R": blocks[0] if sensors is None else _block_diagonal(blocks),
            "input_noise": input_noise,
            "dt": dt,
            "substeps": substeps,
            "params": values,
            "state_angles": state_angles,
            "state_quaternions": rotations,
            "state_names": state_names,
            "_states": n,
            "_inputs": p,
            "_continuous": rates is not None,
            "_dynamics": functions[motion],
            "_process_noise": functions.get(noise),
            "_sensors": parts,
        }
        self._load(saved, self._format)

    def replace(self: Self, **changes: Any) -> Self:
        """A copy with other noise, `params`, `dt`, `substeps`, angles or names; only a new function is
        recorded.

        `params` needs only the ones that change, and so does `R` as a dictionary by sensor.
        """
        model = self._description
        if "params" in changes:
            changes["params"] = params_by_name(model.params, model.flat_params(changes["params"])[0, 0])
        if {"Q", "Qc"} <= changes.keys():
            raise TypeError("give either Q=, the noise of a step, or with rates= its spectral density Qc=")

        def recorded(function: Any, name: str) -> Any:
            if model.calls_back:
                return function
            return record(
                function,
                name=name,
                states=self.states,
                inputs=self.inputs,
                params=model.params,
                shape=(-1, -1),
            )

        for name in changes.keys() & {"Q", "Qc"}:
            varies = callable(value := changes[name])
            changes |= {
                "Q": None,
                "Qc": None,
                name: np.zeros((model.space.dimension,) * 2) if varies else value,
            }
            changes["_process_noise"] = recorded(value, name) if varies else None
        if "R" in changes and not model.has_sensors:
            varies = callable(value := changes["R"])
            changes["_sensors"] = [
                (*self._parts()["_sensors"][0][:-1], recorded(value, "R") if varies else None)
            ]
            changes["R"] = np.zeros((self.channels,) * 2) if varies else value
        elif isinstance(changes.get("R"), Mapping):
            changes["R"] = arguments.noise_of_sensors(model, changes["R"], 1)
        return ModelBase.replace(self, **changes)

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
        saved = _from_first_format(saved) if version == 1 else saved
        continuous, dt = bool(saved["_continuous"]), saved["dt"]
        substeps = count(saved["substeps"], "substeps", most=_MAX_SUBSTEPS)
        noise = "Q" if saved.get("Qc") is None else "Qc"
        if continuous and dt is None:
            raise TypeError("a model with rates= needs dt, its time step in seconds")
        if not continuous and (dt is not None or substeps != 1):
            raise TypeError(
                "dt and substeps go with rates=; a transition= takes its time step from params or u"
            )
        if not continuous and noise == "Qc":
            raise TypeError("Qc is a spectral density, which goes with rates=; a transition= takes Q")
        params = MappingProxyType(checked_params(saved["params"]))
        n, p = (
            count(saved["_states"], "states", most=MAX_SIZE),
            count(saved["_inputs"], "inputs", least=0, most=MAX_SIZE),
        )

        def function(item: Any, name: str, shape: tuple[int, ...], reason: str) -> Function | None:
            if item is None:
                return None
            item = callbacks.load(item) if isinstance(item, bytes) else item
            if callable(item):
                return callbacks.Checked(item, name, shape, params)
            program = Program(*item)
            if (found := len(program.outputs)) != math.prod(shape):
                wanted = shape if len(shape) > 1 else shape[0]
                raise ValueError(
                    f"{name} returns {counted(found, 'value')}, but {reason}, so it must return {wanted}"
                )
            validate(program, states=n, inputs=p, parameters=sum(map(np.size, params.values())))
            return program

        rotations = shapes.listed(saved["state_quaternions"])
        reason = (
            f"{noise} has shape {np.shape(saved[noise])}"
            + " and a quaternion takes three rows of it" * bool(rotations)
        )
        dynamics = function(saved["_dynamics"], "rates" if continuous else "transition", (n,), reason)
        space = _state_space(n, saved["state_angles"], rotations)
        sensors = []
        for name, m, angles, names, measure, R in saved["_sensors"]:
            m, suffix = count(m, "channels", most=MAX_SIZE), f" of {name!r}" * (name is not None)
            kind = "" if suffix else "measurement_"
            reason = f"{_title('R', name)} has shape {(m, m) if suffix else np.shape(saved['R'])}"
            sensors.append(
                Measurement(
                    name,
                    m,
                    declared_angles=shapes.angles(
                        saved.get("measurement_angles", angles), f"{kind}angles{suffix}", m
                    ),
                    names=shapes.names(saved.get("measurement_names", names), f"{kind}names{suffix}", m),
                    function=function(measure, _title("measure", name), (m,), reason),
                    noise=function(R, _title("R", name), (m, m), f"there are {m} channels"),
                )
            )
        size(sum(sensor.channels for sensor in sensors), "sensors", "channels")
        model = Description(
            space,
            p,
            tuple(sensors),
            {},
            shapes.names(saved["state_names"], "state_names", n),
            dynamics,
            function(
                saved["_process_noise"], noise, (space.dimension,) * 2, f"the model has {counted(n, 'state')}"
            ),
            params,
            positive(clock.durations(dt, "dt"), "dt") if continuous else None,
            substeps,
        )
        matrices = {
            name: saved[name]
            for name in (noise, "R", "input_noise")
            if name != "input_noise" or saved[name] is not None
        }
        if "input_noise" in matrices and not p:
            raise ValueError("input_noise was given, but the model has no inputs")
        self._set_up(model, matrices)
        arguments.require_no_function(model, "R", self._description.matrices["R"])
        channels = {
            sensor.name: tuple(range(part.start, part.stop))
            for sensor, part in zip(sensors, model.slices, strict=True)
            if sensor.name is not None
        }
        vars(self).update(
            substeps=substeps,
            params=params,
            state_quaternions=space.quaternions,
            sensor_channels=MappingProxyType(channels),
        )


def _from_first_format(saved: dict[str, Any]) -> dict[str, Any]:
    dynamics, measure = saved["_functions"]
    sensor = (None, _side(saved["R"], "R", "channels"), (), None, measure, None)
    added = {"_states": _side(saved["Q"], "Q", "states"), "_dynamics": dynamics, "_sensors": [sensor]}
    return saved | added | {"_process_noise": None, "input_noise": None, "state_quaternions": ()}


def _named_sensors(sensors: Any, measure: Any, R: Any, angles: Any, names: Any) -> dict[str | None, Sensor]:
    if sensors is None:
        if measure is None or R is None:
            raise TypeError("give measure= and R=, or sensors=")
        return {None: Sensor(measure, R, angles=angles, names=names)}
    if measure is not None or R is not None or names is not None or shapes.listed(angles):
        raise TypeError("with sensors=, each Sensor has its own measure, R, angles and names")
    if (
        not isinstance(sensors, Mapping)
        or not sensors
        or not all(isinstance(k, str) and isinstance(v, Sensor) for k, v in sensors.items())
    ):
        raise TypeError('sensors must be a dictionary such as {"gps": Sensor(position, R=R)}')
    return dict(sensors)


def _title(what: str, sensor: str | None) -> str:
    return what if sensor is None else f"{what} of {sensor!r}"


def _state_space(n: int, angles: Iterable[int], quaternions: list[Any]) -> StateSpace:
    space = StateSpace(
        n, shapes.angles(angles, "state_angles", n), shapes.angles(quaternions, "state_quaternions", n)
    )
    taken = [*space.angles, *(w + c for w in space.quaternions for c in range(4))]
    if (
        len(set(taken)) < len(taken)
        or len(space.quaternions) < len(quaternions)
        or max(taken, default=0) >= n
    ):
        raise ValueError(
            f"state_quaternions is {quaternions}, but each entry must be the index of a w that three more "
            "of the "
            f"{n} states follow, none of them an angle or part of another quaternion"
        )
    return space


def _side(covariance: object, name: str, what: str) -> int:
    return size(shapes.side(real_array(covariance, name), name), name, what)


def _block_diagonal(blocks: list[Array]) -> Array:
    whole, first = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        whole[first : first + len(block), first : first + len(block)] = block
        first += len(block)
    return whole
