"""The nonlinear state-space model, written as plain numpy functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.lowering import lower
from .._compiler.recording import Program, count_inputs, record, validate
from .._support import shapes
from .._support.checks import Array, count, frozen, positive, real_array, require_finite
from .._support.errors import EstimationError
from .._support.public import public
from .._support.shapes import MAX_SIZE, BatchShape, counted, size
from . import callback
from .base import ModelBase, Self
from .engine import Engine
from .linear import LinearModel

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .prior import Augmentation

Function = Callable[[Any, Any, Any], Any]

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
        measure: Gives the expected measurement.
        Q: `(n, n)`, or `(T, n, n)`. With `rates`, the covariance added over one `dt`; it scales with the
            step.
        R: `(m, m)`, or `(T, m, m)`.
        dt: The usual time step in seconds, with `rates`.
        substeps: RK4 steps in each time step; raise it for fast dynamics.
        params: Numbers or arrays by name. They can be changed or estimated without recording again.
        inputs: The length of u; by default, what the functions use (0 with `callback`).
        state_angles: Indices of the states that are angles; they are kept in [-pi, pi).
        measurement_angles: Indices of the channels that are angles; their innovations go the short way round.
        state_names: For plots and exported code.
        measurement_names: Likewise.
        callback: Call the functions from C++ at every step instead of recording them. Any Python works, but
            it is far slower, Jacobians come from central differences, and the model cannot be exported.

    Attributes:
        states: The number of states, n.
        channels: The number of measured channels, m.
        inputs: The number of inputs, p.
        params: The parameters, read-only.
    """

    substeps: int
    params: Mapping[str, Any]
    _functions: tuple[Program, Program] | tuple[Function, Function]
    _continuous: bool

    def __init__(
        self,
        *,
        rates: Function | None = None,
        transition: Function | None = None,
        measure: Function,
        Q: ArrayLike,
        R: ArrayLike,
        dt: float | None = None,
        substeps: int = 1,
        params: Mapping[str, ArrayLike] | None = None,
        inputs: int | None = None,
        state_angles: Iterable[int] = (),
        measurement_angles: Iterable[int] = (),
        state_names: Iterable[str] | None = None,
        measurement_names: Iterable[str] | None = None,
        callback: bool = False,
    ) -> None:
        if (rates is None) == (transition is None):
            raise TypeError("give either rates= (continuous time) or transition= (discrete time)")
        functions: dict[str, Any] = {"transition": transition} if rates is None else {"rates": rates}
        functions["measure"] = measure
        for name, function in functions.items():
            if not callable(function):
                raise TypeError(f"{name} is {function!r}, but it must be a function of (x, u, p)")
        values, n = _checked_params({} if params is None else params), _side(Q, "Q", "states")
        if inputs is None:
            inputs = 0 if callback else count_inputs(functions, n, values)
        inputs = count(inputs, "inputs", least=0, most=MAX_SIZE)
        if not callback:
            for name, function in functions.items():
                functions[name] = record(function, name=name, states=n, inputs=inputs, params=values)
        settings = {
            "Q": Q,
            "R": R,
            "dt": dt,
            "substeps": substeps,
            "params": values,
            "state_angles": state_angles,
            "measurement_angles": measurement_angles,
            "state_names": state_names,
            "measurement_names": measurement_names,
        }
        self._assemble(settings, tuple(functions.values()), inputs, continuous=rates is not None)

    def replace(self: Self, **changes: Any) -> Self:
        """A copy with other noise, `params`, `dt`, `substeps`, angles or names; nothing is recorded again.

        `params` needs only the ones that change.
        """
        assert isinstance(self, Model)
        if "params" in changes:
            flat = self._flat_params(changes["params"], None)[0, 0]
            changes["params"] = self._by_name(flat)
        return ModelBase.replace(self, **changes)

    def linearize(self, x: ArrayLike, u: ArrayLike | None = None, *, dt: float | None = None) -> LinearModel:
        """The model of small deviations from `x`: F and H are the Jacobians of a step and of `measure`."""
        n, m = self.states, self.channels
        shapes.require_inputs(u, self.inputs)
        step = positive(self._time_steps(dt), "dt", allow_zero=True)
        values = (
            Engine(self, {"method": "linearized"})
            .recipe()
            .linearize(
                self._flat_params(None, None)[0, 0],
                shapes.vector(x, "x", n, "state"),
                shapes.vector(() if u is None else u, "u", self.inputs, "input"),
                step,
            )
        )
        if not np.isfinite(values).all():
            raise EstimationError("the model or its Jacobian is not finite at this x, u and dt")
        _, F, _, H = np.split(values, np.cumsum([n, n * n, m]))
        shared = ModelBase._parts(self) | {"Q": self.Q * (step / (self.dt or 1))}
        return LinearModel(F=F.reshape(n, n), H=H.reshape(m, n), **shared)

    def __repr__(self) -> str:
        sizes = f"states={self.states}, channels={self.channels}, inputs={self.inputs}"
        return f"Model({sizes}, dt={self.dt}, params={dict(self.params)})"

    def _assemble(
        self, settings: Mapping[str, Any], functions: Any, inputs: int, *, continuous: bool
    ) -> None:
        dt, substeps = settings["dt"], count(settings["substeps"], "substeps", most=_MAX_SUBSTEPS)
        if continuous and dt is None:
            raise TypeError("a model with rates= needs dt, its time step in seconds")
        if not continuous and (dt is not None or substeps != 1):
            raise TypeError(
                "dt and substeps go with rates=; a transition= takes its time step from params or u"
            )
        params = _checked_params(settings["params"])
        n, m = _side(settings["Q"], "Q", "states"), _side(settings["R"], "R", "channels")
        sides = (("rates" if continuous else "transition", "Q", n), ("measure", "R", m))
        for program, (name, noise, side) in zip(functions, sides, strict=True):
            if callable(program):
                continue
            if (given := len(program.outputs)) != side:
                raise ValueError(
                    f"{name} returns {counted(given, 'value')}, but {noise} has shape "
                    f"{np.shape(settings[noise])}, so it must return {side}"
                )
            validate(program, states=n, inputs=inputs, parameters=sum(map(np.size, params.values())))
        self._set_up(
            {"Q": settings["Q"], "R": settings["R"]},
            settings,
            states=n,
            channels=m,
            inputs=inputs,
            dt=positive(dt, "dt") if continuous else None,
            substeps=substeps,
            params=MappingProxyType(params),
            _functions=functions,
            _continuous=continuous,
        )

    @property
    def _calls_back(self) -> bool:
        return callable(self._functions[0])

    def _save(self) -> dict[str, Any]:
        functions = [callback.dump(item) if callable(item) else tuple(item) for item in self._functions]
        return self._parts() | {"_functions": functions}

    def _parts(self) -> dict[str, Any]:
        own = {"dt": self.dt, "substeps": self.substeps, "params": dict(self.params)}
        hidden = {"_functions": self._functions, "_inputs": self.inputs, "_continuous": self._continuous}
        return super()._parts() | own | hidden

    def _load(self, saved: dict[str, Any], version: int) -> None:
        functions = tuple(
            callback.load(item) if isinstance(item, bytes) else item if callable(item) else Program(*item)
            for item in saved["_functions"]
        )
        inputs = count(saved["_inputs"], "inputs", least=0, most=MAX_SIZE)
        self._assemble(saved, functions, inputs, continuous=bool(saved["_continuous"]))

    def _fields(
        self, overrides: Mapping[str, Any], batch: BatchShape, first: int | None = None
    ) -> dict[str, Array]:
        self._require_known(overrides, ["params"])
        matrices = {name: value for name, value in overrides.items() if name != "params"}
        return super()._fields(matrices, batch, first) | {
            "params": self._flat_params(overrides.get("params"), batch.series)
        }

    def _flat_params(self, changes: Mapping[str, Any] | None, series: int | None) -> Array:
        """All parameters in the engine's order, as (series or 1, 1, count)."""
        changed = _checked_params({} if changes is None else changes)
        self._require_params(changed, "params")
        columns = [np.empty((1, 0))]
        for name, own in self.params.items():
            value, shape = np.asarray(changed.get(name, own)), np.shape(own)
            if value.shape not in (shape, (series, *shape)):
                each = "" if series is None else f", or {(series, *shape)} for one in each series"
                raise ValueError(f"params[{name!r}] has shape {value.shape}, but it must be {shape}{each}")
            columns.append(value.reshape(1 if value.shape == shape else len(value), np.size(own)))
        rows = next((len(column) for column in columns if len(column) != 1), 1)
        return np.hstack([np.broadcast_to(column, (rows, column.shape[1])) for column in columns])[
            :, None
        ].copy()

    def _require_params(self, names: Iterable[str], argument: str) -> None:
        for name in names:
            if name not in self.params:
                known = ", ".join(map(repr, self.params)) or "none"
                raise ValueError(f"{argument} names {name!r}, but the model's parameters are: {known}")

    def _by_name(self, flat: Array) -> dict[str, Array]:
        ends = np.cumsum([np.size(value) for value in self.params.values()], dtype=int)
        parts = zip(self.params.items(), np.split(flat, ends), strict=False)
        return {name: part.reshape(np.shape(own)) for (name, own), part in parts}

    def _equations(self, augmentation: Augmentation | None, scales: Array | None) -> dict[str, Any]:
        states = self.states + (len(augmentation) if augmentation else 0)
        parameters = sum(map(np.size, self.params.values()))
        if self._calls_back:
            code = callback.wrap(self, augmentation, scales)
            code |= {
                "plain": np.zeros(parameters + self.inputs),
                "registers": states + max(states, self.channels),
            }
        else:
            transition, measure = self._programs(augmentation)
            code = lower(transition, measure, states, parameters, self.inputs)
        timing = {"continuous": self._continuous, "dt": self.dt or 1.0, "substeps": self.substeps}
        return code | timing | {"moving": self.states, "parameters": parameters}

    def _programs(self, augmentation: Augmentation | None) -> list[Program]:
        """The transition or rates, and the measurement, with estimated parameters read from the state."""
        programs = [item for item in self._functions if isinstance(item, Program)]
        return augmentation.rewrite(programs) if augmentation else programs


def _side(covariance: object, name: str, what: str) -> int:
    shape = real_array(covariance, name).shape
    return size(shape[-1] if shape else 1, name, what)


def _checked_params(params: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise TypeError("params must be a dictionary from names to numbers or arrays")
    checked = {}
    for name, value in params.items():
        array = require_finite(real_array(value, f"params[{name!r}]"), f"params[{name!r}]")
        checked[name] = frozen(array) if array.ndim else float(array)
    return checked
