"""What every state estimator offers: batch calls, stepping, forecasting, copying and saving."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._models import arguments
from .._models.base import ModelBase
from .._models.description import Description
from .._models.engine import Rows
from .._models.stiffness import warn_if_stiff
from .._support import clock
from .._support.checks import Array, Sealed, count, thread_count
from .._support.saved import Saved
from .._support.shapes import MAX_STEPS, BatchShape, counted
from . import batch
from .results import Estimate, Forecast
from .samples import prepare
from .setup import Setup
from .stepping import NO_UPDATE, Stepper

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="Estimator")


class Estimator(Saved, Sealed):
    _format = 2

    def _set_up(self, given: dict[str, Any], setup: Setup) -> None:
        """`given` holds the constructor's arguments, checked."""
        self._arguments, self._setup = given, setup
        self._stepper = Stepper(setup, given["history"])
        self._stream, self._quick = self._stepper.stream, self._stepper.quick

    @property
    def model(self) -> ModelBase:
        """The model."""
        model: ModelBase = self._arguments["model"]
        return model

    @property
    def x0(self) -> Array:
        """`(n,)`, the starting state."""
        return self._setup.start.x0

    @property
    def x(self) -> Array:
        """`(n,)`, the present state. Assign a whole new one to change it."""
        return read_only(self._stream.get("mean")[: self.model.states, 0])

    @x.setter
    def x(self, value: ArrayLike) -> None:
        model, mean = self._setup.model, self._stream.get("mean")
        x = arguments.state(model, value, "x")
        mean[: len(x), 0] = model.space.normalize(x) if model.space.quaternions else x
        self._stream.set("mean", mean)
        self._stepper.forget()

    @property
    def t(self) -> Any:
        """The time of the present state, in seconds or as a date; None until a call has given one."""
        return self._stepper.time

    @property
    def innovation(self) -> Array:
        """`(m,)`, measured less predicted in the last update; NaN for an absent channel."""
        return read_only(self._stepper.report("innovation"))

    def filter(
        self,
        y: ArrayLike | Mapping[str, Any],
        u: Any = None,
        *,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        cov: bool = True,
        details: bool = False,
        **overrides: Any,
    ) -> Estimate:
        """Estimate the state at each sample from the measurements up to it, leaving the filter as it is.

        Args:
            y: `(T, m)`, or `(T,)` for one channel. NaN or a masked entry marks a channel as absent. With
                sensors, also a dictionary of pairs `(t, readings)` or of tables indexed by time.
            u: `(T, p)`; `u[t]` drives the prediction into step t. On its own clock, a pair `(t, inputs)`,
                each of which holds until the next.
            dt: Seconds into each step, one number or `(T,)`; for continuous models.
            t: `(T,)`, seconds or dates, in place of `dt`; `x0` and `P0` then hold at the first.
            cov: False skips storing covariances.
            details: Also keep each prediction, gain and full innovation covariance.
            overrides: For this call alone: `x0`, `P0`, `params`, or a matrix of the model such as `R`, which
                may have a leading time axis. With sensors, `R` may be a dictionary.

        Raises:
            EstimationError: If the recursion breaks down; it names the step and the quantity.
        """
        samples = prepare(self._setup.model, y, u, dt, t, many=False)
        return batch.estimate(self._setup, samples, overrides, cov=cov, details=details)

    def filter_many(
        self,
        ys: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        cov: bool = True,
        details: bool = False,
        threads: int | None = None,
        **overrides: Any,
    ) -> Estimate:
        """`filter` for N independent series, side by side in vector lanes and across threads.

        A series that breaks down is flagged in `failed` and spoils no other.

        Args:
            ys: `(N, T, m)`, or `(N, T)` for one channel. Pad shorter series with NaN, in `u`, `dt` and `t`
                too.
            u: `(T, p)` for all, or `(N, T, p)`.
            dt: One number, `(T,)` or `(N, T)`.
            t: `(T,)` or `(N, T)`, in place of `dt`.
            cov: False skips storing covariances.
            details: As in `filter`.
            threads: By default, one for each core. Results do not depend on it.
            overrides: As in `filter`. A leading axis of N gives each series its own `x0`, `P0`, matrix or
                entry of `params`; a matrix may have a time axis after that.
        """
        samples = prepare(self._setup.model, ys, u, dt, t, many=True)
        return batch.estimate(
            self._setup, samples, overrides, cov=cov, details=details, threads=thread_count(threads)
        )

    # No argument of these three is keyword-only, since Python looks each such default up at every call.
    def step(
        self,
        y: ArrayLike | Mapping[str, Any] | None,
        u: ArrayLike | None = None,
        dt: Any = None,
        t: Any = None,
        sensor: str | None = None,
        **overrides: Any,
    ) -> Array:
        """Predict, update with one sample, and return the new state. After an error, nothing has changed.

        Args:
            y: `(m,)`, with NaN for an absent channel; None if all are absent. With sensors, also a dictionary
                of readings.
            u: `(p,)`, which drives this prediction.
            dt: Seconds since the last step; for continuous models.
            t: The sample's time, in place of `dt`. `x0` and `P0` hold at the first one given.
            sensor: The one that y is from.
            overrides: Matrices of the model, or `params`, for this step alone.
        """
        if t is None and sensor is None and not overrides and (x := self._quick(True, y, u, dt)) is not None:
            return x
        return self._stepper.advance(True, y, u, dt, t, sensor, overrides)

    def predict(self, u: ArrayLike | None = None, dt: Any = None, t: Any = None, **overrides: Any) -> Array:
        """The first half of `step`: move on by one step, or up to `t`, and return the predicted state."""
        if t is None and not overrides and (x := self._quick(True, NO_UPDATE, u, dt)) is not None:
            return x
        return self._stepper.advance(True, NO_UPDATE, u, dt, t, None, overrides)

    def update(
        self,
        y: ArrayLike | Mapping[str, Any] | None,
        u: ArrayLike | None = None,
        t: Any = None,
        sensor: str | None = None,
        **overrides: Any,
    ) -> Array:
        """The second half of `step`: correct with y. Without u, the measurement sees the last input given.

        With `t`, it first predicts up to that time with the last input, and u holds from then on. A filter
        with a `history` takes a `t` that is up to so many seconds late.
        """
        if (
            t is None
            and sensor is None
            and not overrides
            and (x := self._quick(False, y, u, None)) is not None
        ):
            return x
        return self._stepper.advance(False, y, u, None, t, sensor, overrides)

    def forecast(
        self,
        steps: int,
        u: ArrayLike | None = None,
        *,
        after: Estimate | None = None,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        **overrides: Any,
    ) -> Forecast:
        """Predict the coming steps from the present state, without changing it.

        Args:
            steps: How many.
            u: `(steps, p)`.
            after: Start from the end of this result of `filter` or `smooth` instead.
            dt: Seconds into each step, one number or `(steps,)`.
            t: `(steps,)`, their times, in place of `dt`; the start must have a time too.
            overrides: Matrices or `params`; a time-varying model needs them for the steps past its end.
        """
        setup, model = self._setup, self._setup.model
        shape = BatchShape(None, count(steps, "steps", least=0, most=MAX_STEPS))
        setup.require_changeable(overrides)
        names = ("x0", "P0")[: 1 + setup.is_gaussian]
        if after is None:
            done, now = self._stream.steps, self.t
            start = [self._stream.get(name) for name in ("mean", "covariance")[: len(names)]]
        elif (
            not isinstance(after, Estimate)
            or len(after._last) < len(names)
            or len(after._last[0]) != setup.engine.description.space.size
        ):
            raise ValueError(
                "after must be this filter's estimate of one series, not empty, and with cov=True"
            )
        else:
            done, start, now = len(after.mean), list(after._last), None if after.t is None else after.t[-1]
        if t is not None:
            dt = _steps_from(model, now, t, dt)
        fields = setup.fields(overrides, shape, done)
        fields |= {
            name: np.ascontiguousarray(value)[None, None] for name, value in zip(names, start, strict=False)
        }
        rows = Rows(
            np.full((1, 1, model.channels), np.nan), *arguments.drive_alone(model, u, dt, None, shape)
        )
        if shape.samples and (kind := ("forecast", "params" in overrides)) not in setup.cleared:
            start_point = fields["x0"][0, 0].ravel(), rows.u[0, 0]
            if not warn_if_stiff(setup.stacked, fields, [start_point], rows.dt.max()):
                setup.cleared.add(kind)
        wanted = ["mean", "measurement"] + ["cov", "measurement_cov"] * setup.is_gaussian
        skips = setup.settings.update_first and not done
        results = setup.stacked.run(shape, rows, fields, wanted, update_first=skips)
        setup.engine.raise_failure(results)
        n, d = model.space.size, model.space.dimension
        cov, measurement_cov = (
            (results["cov"][0, :, :d, :d], results["measurement_cov"][0])
            if setup.is_gaussian
            else (None, None)
        )
        return Forecast(results["mean"][0, :, :n], cov, results["measurement"][0], measurement_cov)

    def copy(self: Self) -> Self:
        """An independent estimator in the same state."""
        return copy.copy(self)

    def replace(self: Self, **changes: Any) -> Self:
        """A new estimator, at its start, with some constructor arguments changed."""
        for name in changes.keys() & {*self._setup.model.matrices, "params", "dt"}:
            raise TypeError(f"{name} belongs to the model, so {_through_model(name)}")
        return type(self)(**(self._arguments | changes))

    def _instead_of_assigning(self, name: str) -> str:
        if name in self._arguments:
            return f"replace({name}=...) gives a new filter"
        if name in self._setup.model.matrices:
            return f"pass it to a call, as in step(y, {name}=...), or {_through_model(name)}"
        return "only the present state can be"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}, after {counted(self._stream.steps, 'step')})"

    def _save(self) -> dict[str, Any]:
        return {"arguments": self._arguments, "running": self._stepper.save()}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        self.__init__(**saved["arguments"])  # type: ignore[misc]
        self._stepper.resume(saved["running"])


def description_of(model: object) -> Description:
    if not isinstance(model, ModelBase):
        raise TypeError(f"model is a {type(model).__name__}, but it must be a LinearModel or a Model")
    return model._description


def read_only(values: Array) -> Array:
    """Since writing to this copy of the state would change nothing."""
    values.flags.writeable = False
    return values


def _steps_from(model: Description, now: Any, t: object, dt: object) -> Array:
    arguments.require_continuous(model, "t was given")
    stamps = np.atleast_1d(clock.times(t, "t"))
    if dt is not None or now is None or clock.are_dates(stamps) != clock.are_dates(np.asarray(now)):
        raise TypeError("t takes the place of dt, and needs a start whose time was given in the same way")
    return arguments.steps_between(model, np.append(now, stamps))[1:]


def _through_model(name: str) -> str:
    return f"make a new filter with kf.replace(model=kf.model.replace({name}=...))"
