"""What every state estimator offers besides the batch calls: stepping, forecasting, copying and saving."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from .. import _native
from .._models.base import ModelBase
from .._models.engine import IMPRECISION, Engine, failure, raise_failure
from .._support import shapes
from .._support.checks import Array, Sealed, count, frozen, number, real_array, require_finite
from .._support.errors import PrecisionWarning
from .._support.saved import Saved
from .._support.shapes import MAX_STEPS, ONE_SAMPLE, BatchShape, counted
from .batch import Batch
from .results import Estimate, Forecast

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._models.prior import Augmentation

Self = TypeVar("Self", bound="Estimator")

_NO_UPDATE: Any = ...
_FIELDS = {"spread": "cov"}  # the saved format's own word
_PREDICTION_MATRICES, _UPDATE_MATRICES = ("F", "B", "Q"), ("H", "D", "R", "G")


class Estimator(Batch, Saved, Sealed):
    # The engine's fields that a step changes.
    _RUNNING: ClassVar[tuple[str, ...]] = ("mean", "innovation", "u")

    _arguments: dict[str, Any]  # the constructor's, checked

    def _set_up(
        self,
        model: ModelBase,
        own: dict[str, Array],
        settings: dict[str, Any],
        augmentation: Augmentation | None = None,
    ) -> None:
        self._model, self._own, self._settings, self._augmentation = model, own, settings, augmentation
        self._varying = [name for name, value in model._matrices.items() if value.ndim == 3]
        self._usual = self._fields({}, ONE_SAMPLE, 0)
        scales = np.sqrt(self._usual["Q"][0, 0].diagonal())
        if "P0" in own:
            scales = np.maximum(scales, 0.01 * np.sqrt(self._usual["P0"][0, 0].diagonal()))
        self._engine = Engine(model, settings, augmentation, scales)
        self._stream = _native.engine.Stream(self._engine.recipe())
        slow = self._varying or getattr(model, "_calls_back", False)
        self._quick: Callable[..., Array | None] = _decline if slow else self._stream.quick_step()
        self._start(self._usual)

    @property
    def model(self) -> ModelBase:
        """The model."""
        return self._model

    @property
    def x0(self) -> Array:
        """`(n,)`, the starting state."""
        return self._own["x0"]

    @property
    def x(self) -> Array:
        """`(n,)`, the present state. Assign a whole new one to change it."""
        return self._read("mean")[: self._model.states, 0]

    @x.setter
    def x(self, value: ArrayLike) -> None:
        mean = self._stream.get("mean")
        mean[: self._model.states, 0] = shapes.vector(value, "x", self._model.states, "state")
        self._stream.set("mean", mean)

    @property
    def innovation(self) -> Array:
        """`(m,)`, measured less predicted in the last update; NaN for an absent channel."""
        return self._read("innovation")[:, 0]

    def step(
        self, y: ArrayLike | None, u: ArrayLike | None = None, *, dt: float | None = None, **overrides: Any
    ) -> Array:
        """Predict, update with one sample, and return the new state. After an error, nothing has changed.

        Args:
            y: `(m,)`, with NaN for an absent channel; None if all are absent.
            u: `(p,)`.
            dt: Seconds since the last step; for continuous models.
            overrides: Matrices of the model, or `params`, for this step alone.
        """
        if not overrides and (x := self._quick(True, y, u, dt)) is not None:
            return x
        return self._advance(True, y, u, dt, overrides)

    def predict(self, u: ArrayLike | None = None, *, dt: float | None = None, **overrides: Any) -> Array:
        """The first half of `step`: move on by one step, and return the predicted state."""
        if not overrides and (x := self._quick(True, _NO_UPDATE, u, dt)) is not None:
            return x
        return self._advance(True, _NO_UPDATE, u, dt, overrides)

    def update(self, y: ArrayLike | None, u: ArrayLike | None = None, **overrides: Any) -> Array:
        """The second half of `step`: correct with y. Without u, the measurement sees the last input given."""
        if not overrides and (x := self._quick(False, y, u, None)) is not None:
            return x
        return self._advance(False, y, u, None, overrides)

    def forecast(
        self,
        steps: int,
        u: ArrayLike | None = None,
        *,
        after: Estimate | None = None,
        dt: ArrayLike | None = None,
        **overrides: Any,
    ) -> Forecast:
        """Predict the coming steps from the present state, without changing it.

        Args:
            steps: How many.
            u: `(steps, p)`.
            after: Start from the end of this result of `filter` or `smooth` instead.
            dt: Seconds into each step, one number or `(steps,)`.
            overrides: Matrices or `params`; a time-varying model needs them for the steps past its end.
        """
        batch, n = BatchShape(None, count(steps, "steps", least=0, most=MAX_STEPS)), self._model.states
        self._require_changeable(overrides)
        gaussian = "P0" in self._own
        names = ("x0", "P0")[: 1 + gaussian]
        if after is None:
            done = self._stream.steps
            start = [self._stream.get(name) for name in ("mean", "covariance")[: len(names)]]
        elif (
            not isinstance(after, Estimate)
            or len(after._last) < len(names)
            or len(after._last[0]) != self._engine.states
        ):
            raise ValueError(
                "after must be this filter's estimate of one series, not empty, and with cov=True"
            )
        else:
            done, start = len(after.mean), list(after._last)
        fields = self._fields(overrides, batch, done)
        fields |= {
            name: np.ascontiguousarray(value)[None, None] for name, value in zip(names, start, strict=False)
        }
        data = self._model._drive(u, dt, batch) | {"y": np.full((1, 1, self._model.channels), np.nan)}
        wanted = ["mean", "measurement"] + ["cov", "measurement_cov"] * gaussian
        results = self._engine.run(
            batch, data, fields, wanted, update_first=self._settings["update_first"] and not done
        )
        raise_failure(results)
        cov, measurement_cov = (
            (results["cov"][0, :, :n, :n], results["measurement_cov"][0]) if gaussian else (None, None)
        )
        return Forecast(results["mean"][0, :, :n], cov, results["measurement"][0], measurement_cov)

    def copy(self: Self) -> Self:
        """An independent estimator in the same state."""
        return copy.copy(self)

    def replace(self: Self, **changes: Any) -> Self:
        """A new estimator, at its start, with some constructor arguments changed."""
        for name in changes.keys() & {*self._model._matrices, "params", "dt"}:
            raise TypeError(f"{name} belongs to the model, so {_through_model(name)}")
        return type(self)(**(self._arguments | changes))

    def _instead_of_assigning(self, name: str) -> str:
        if name in self._arguments:
            return f"replace({name}=...) gives a new filter"
        if name in self._model._matrices:
            return f"pass it to a call, as in step(y, {name}=...), or {_through_model(name)}"
        return "only the present state can be"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._model!r}, after {counted(self._stream.steps, 'step')})"

    def _read(self, name: str) -> Array:
        """Read-only, since writing to this copy would change nothing."""
        values = self._stream.get(name)
        values.flags.writeable = False
        return values

    def _start(self, fields: Mapping[str, Array]) -> None:
        for name, value in fields.items():
            self._stream.set(name, value)
        self._stream.start()
        self._stream.set("u", np.zeros(self._model.inputs))
        self._stream.steps = 0

    def _require_changeable(self, overrides: Mapping[str, Any]) -> None:
        self._require_known(overrides, {"G"} & set(self._own))
        params = overrides.get("params")
        for name in self._augmentation.shapes if self._augmentation and isinstance(params, Mapping) else ():
            if name in (params or {}):
                raise ValueError(f"params names {name!r}, but that parameter is being estimated")

    def _advance(
        self, predict: bool, y: object, u: object, dt: object, overrides: Mapping[str, Any]
    ) -> Array:
        model, stream = self._model, self._stream
        if y is None:
            y = np.full(model.channels, np.nan)
        elif y is not _NO_UPDATE:
            shapes.require_order(y, model.measurement_names)
            y = shapes.vector(y, "y", model.channels, "channel", allow_absent=True)
        if predict or u is not None or not stream.steps:
            shapes.require_inputs(u, model.inputs)
        inputs = None if u is None else shapes.vector(u, "u", model.inputs, "input")
        seconds = number(model._time_steps(dt), "dt")
        index = stream.steps if predict else max(stream.steps - 1, 0)
        changed = self._changed_fields(overrides, index, predict, y is not _NO_UPDATE)
        try:
            for name, value in changed.items():
                stream.set(name, value)
            status, imprecise = stream.advance(predict, y, inputs, seconds)
        finally:
            for name in changed:
                stream.set(name, self._usual[name])
        if status:
            raise failure(status, index)
        if imprecise:
            warnings.warn(IMPRECISION, PrecisionWarning, stacklevel=3)
        return stream.get("mean")[: model.states, 0]

    def _changed_fields(
        self, overrides: Mapping[str, Any], index: int, predict: bool, update: bool
    ) -> dict[str, Array]:
        """The engine's fields that differ from the usual ones in this call."""
        if not overrides and not self._varying:
            return {}
        self._require_changeable(overrides)
        model = self._model
        used = (*_PREDICTION_MATRICES * predict, *_UPDATE_MATRICES * update, "params")
        changed = {}
        for name in {*self._varying, *overrides}:
            given = overrides.get(name)
            if given is not None and name not in used:
                raise TypeError(f"{name} plays no part in {'predict' if predict else 'update'}")
            if given is not None:
                changed[name] = (
                    model._fields({name: given}, ONE_SAMPLE, 0)[name]
                    if name == "params"
                    else model._matrix(name, given)
                )
            elif name in self._varying and name in used:
                if index >= (length := len(model._matrices[name])):
                    raise ValueError(
                        f"{name} varies over {counted(length, 'step')}, but this is step {index}"
                    )
                changed[name] = model._matrices[name][index]
        return self._augmentation.extend(changed) if self._augmentation else changed

    def _running(self) -> dict[str, Any]:
        return {name: self._stream.get(_FIELDS.get(name, name)) for name in self._RUNNING} | {
            "steps": self._stream.steps
        }

    def _resume(self, running: Mapping[str, Any]) -> None:
        for name in self._RUNNING:
            values = real_array(running[name], name)
            self._stream.set(
                _FIELDS.get(name, name),
                require_finite(values, name) if name in ("mean", "spread", "u") else values,
            )
        self._stream.steps = count(running["steps"], "steps", least=0, most=MAX_STEPS)

    def _save(self) -> dict[str, Any]:
        return {"arguments": self._arguments, "running": self._running()}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        self.__init__(**saved["arguments"])  # type: ignore[misc]
        self._resume(saved["running"])


def checked_start(model: object, x0: object) -> Array:
    if not isinstance(model, ModelBase):
        raise TypeError(f"model is a {type(model).__name__}, but it must be a LinearModel or a Model")
    return frozen(shapes.vector(x0, "x0", model.states, "state"))


def _through_model(name: str) -> str:
    return f"make a new filter with kf.replace(model=kf.model.replace({name}=...))"


def _decline(*_: object) -> None:
    return None
