"""Advances an estimator a call at a time: the checks, the clock and the sensors, around a stream."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._models import arguments
from .._models.engine import IMPRECISION
from .._support import clock, labels, shapes
from .._support.checks import Array, count, number, real_array, require_finite
from .._support.errors import PrecisionWarning, warn
from .._support.shapes import MAX_STEPS, ONE_SAMPLE, counted
from . import diagnostics
from .history import Event, History
from .setup import Setup

NO_UPDATE: Any = ...

_PREDICTING = ("F", "A", "B", "Q", "Qc", "input_noise")
_BLANK_REPORT = {"innovation": np.nan, "variance": np.nan, "rejected": 0.0}
SETTLED_AFTER = 16  # steps; the model is inspected at the first, and again then
# The engine's fields that a step changes, by the saved format's words for them.
_RUNNING = {name: name for name in ("mean", "innovation", "u")}
_GAUSSIAN = {"spread": "cov"} | {
    name: name for name in ("variance", "rejected", "nis", "log_terms", "factor", "conditioning")
}


class Stepper:
    """The running state of one estimator.

    Attributes:
        quick: Takes `(predict, y, u, dt)` and returns the new state. For anything unusual it returns None and
            changes nothing, and `advance` does the work.
    """

    def __init__(self, setup: Setup, history: float) -> None:
        self._setup, model = setup, setup.model
        if history:
            arguments.require_continuous(model, "history was given")
            if setup.varying:
                raise ValueError(
                    f"{setup.varying[0]} varies by step, so readings cannot change their order; leave out "
                    "history"
                )
        self.stream = setup.engine.stream()
        self._history = History(history) if history else None
        self._usual = self._for_stream(setup.usual)
        plain = not (setup.varying or model.calls_back or history)
        self._quick: Callable[..., Array | None] = self.stream.quick_step() if plain else _decline
        self.quick = self._quick if len(model.sensors) == 1 else _decline
        self._sensors = {sensor.name: k for k, sensor in enumerate(model.sensors) if sensor.name}
        self.start(setup.usual)

    def start(self, fields: Mapping[str, Array]) -> None:
        stream = self.stream
        for name, value in self._for_stream(fields).items():
            stream.set(name, value)
        stream.start()
        stream.set("u", np.zeros(self._setup.model.inputs))
        stream.steps, stream.sensor, stream.time = 0, 0, math.nan
        stream.pause_at = -1 if self._setup.model.is_linear else 0
        self._origin: Any = None  # the date of the stream's zero, if its times are dates
        self._report: dict[str, Array] | None = None  # of an update by several sensors
        self.forget()

    def forget(self) -> None:
        """The state has been set, so earlier events no longer lead to it."""
        if self._history:
            self._history.clear(self.stream.time)

    @property
    def time(self) -> Any:
        if math.isnan(seconds := self.stream.time):
            return None
        return seconds if self._origin is None else self._origin + np.timedelta64(round(seconds * 1e9), "ns")

    def report(self, name: str) -> Array:
        """`(m,)` from the last update."""
        if self._report:
            return self._report[name].copy()
        model = self._setup.model
        part, whole = model.slices[self.stream.sensor], np.full(model.channels, _BLANK_REPORT[name])
        whole[part] = self.stream.get(name)[: part.stop - part.start, 0]
        return whole

    def advance(
        self, predict: bool, y: Any, u: Any, dt: Any, t: Any, sensor: Any, overrides: Mapping[str, Any]
    ) -> Array:
        """`step`, `predict` or `update`, with every check."""
        model, stream = self._setup.model, self.stream
        index = None if sensor is None else self._sensor_index(sensor)
        if (
            not overrides
            and (index is not None or not self._sensors)
            and (x := self._try_quickly(predict, y, u, dt, t, index)) is not None
        ):
            return x
        if t is not None and dt is not None:
            raise TypeError("give either t= or dt=, not both")
        reading = None if y is NO_UPDATE else self.reading(y, index)
        if predict or u is not None or not stream.steps:
            shapes.require_inputs(u, model.inputs)
        inputs = None if u is None else shapes.vector(u, "u", model.inputs, "input").copy()
        seconds = number(arguments.time_steps(model, dt), "dt") if predict else None
        origin, time = (self._origin, math.nan) if t is None else self._seconds(t)
        if t is None and self._history:
            time = stream.time + (seconds or 0)
        moves = predict or t is not None
        if index is not None and overrides.get("R") is not None and not isinstance(overrides["R"], Mapping):
            overrides = {**overrides, "R": {sensor: overrides["R"]}}
        step = stream.steps if moves else max(stream.steps - 1, 0)
        event = Event(
            time,
            predict,
            reading,
            inputs,
            index,
            self._changed_fields(overrides, step, moves, reading, index),
        )
        if self._history and not math.isnan(time):
            self._history.insert(event, stream, self._apply)
        else:
            self._apply(event, seconds)
        self._origin = origin
        return stream.get("mean")[: model.space.size, 0]

    def reading(self, y: Any, sensor: int | None) -> Array:
        model = self._setup.model
        if sensor is None and model.has_sensors and isinstance(y, Mapping):
            whole = np.full(model.channels, np.nan)
            for name, value in y.items():
                k = self._sensor_index(name)
                whole[model.slices[k]] = self.reading(value, k)
            return whole
        names, width = (
            (arguments.channel_names(model), model.channels)
            if sensor is None
            else (model.sensors[sensor].names, model.sensors[sensor].channels)
        )
        if y is None:
            return np.full(width, np.nan)
        y = labels.by_name(y, names, "y", one_sample=True)
        if model.has_sensors and (found := real_array(y, "y")).size != width:
            owner = (
                f"the sensors have {width} channels; name one with sensor="
                if sensor is None
                else f"{model.sensors[sensor].name!r} has {counted(width, 'channel')}"
            )
            raise ValueError(f"y has shape {found.shape}, but {owner}")
        return shapes.vector(y, "y", width, "channel", allow_absent=True).copy()

    def distance(self, candidates: Any, u: Any, sensor: Any, overrides: Mapping[str, Any]) -> Array:
        model, stream = self._setup.model, self.stream
        if sensor is None and len(model.sensors) > 1:
            raise TypeError(
                "the model has several sensors, so name one with sensor=: "
                f"{', '.join(map(repr, self._sensors))}"
            )
        index = 0 if sensor is None else self._sensor_index(sensor)
        names, m = model.sensors[index].names, model.sensors[index].channels
        rows = shapes.samples(labels.by_name(candidates, names, "candidates"), "candidates")
        if rows.ndim < 2 and (m == 1 or rows.size in (0, m)):
            rows = rows.reshape(-1, m)
        if rows.shape[1:] != (m,):
            raise ValueError(f"candidates has shape {rows.shape}, but it must be (k, {m}), a row for each")
        if u is not None or not stream.steps:
            shapes.require_inputs(u, model.inputs)
        inputs = stream.get("u") if u is None else shapes.vector(u, "u", model.inputs, "input")
        if sensor is not None and overrides.get("R") is not None and not isinstance(overrides["R"], Mapping):
            overrides = {**overrides, "R": {sensor: overrides["R"]}}
        step = max(stream.steps - 1, 0)
        changed = self._changed_fields(overrides, step, False, np.zeros(m), index)
        status, distances = self._with(
            changed, stream.distance, require_finite(rows, "candidates", allow_absent=True), inputs, index
        )
        if status:
            raise self._setup.engine.failure(status, step)
        return np.asarray(distances)

    def _sensor_index(self, name: Any) -> int:
        return (
            self._sensors[name]
            if isinstance(name, str) and name in self._sensors
            else arguments.sensor_index(self._setup.model, name)
        )

    def _try_quickly(
        self, predict: bool, y: Any, u: Any, dt: Any, t: Any, sensor: int | None
    ) -> Array | None:
        stream = self.stream
        if t is not None:
            if (
                not isinstance(t, float)
                or dt is not None
                or self._origin is not None
                or (u is not None and not predict)
                or self._setup.model.is_linear
            ):
                return None
            if not predict and self._setup.model.inputs:
                u = stream.get("u")
            predict, dt = True, t - stream.time
        x = self._quick(predict, y, u, dt, sensor or 0)
        if x is not None:
            self._report = None if y is not NO_UPDATE else self._report
            stream.time = stream.time if t is None else t
        return x

    def _seconds(self, t: Any) -> tuple[Any, float]:
        """The stream's origin, and the time in its seconds."""
        arguments.require_continuous(self._setup.model, "t was given")
        stamp, started = clock.times(t, "t"), not math.isnan(self.stream.time)
        if stamp.ndim or not np.isfinite(stamp):
            raise ValueError(f"t is {t}, but it must be one time, in seconds or as a date")
        if started and clock.are_dates(stamp) != (self._origin is not None):
            raise TypeError(
                f"t is {t}, but the earlier times were {'seconds' if self._origin is None else 'dates'}"
            )
        origin = self._origin if started else stamp[()] if clock.are_dates(stamp) else None
        return origin, float(stamp if origin is None else clock.seconds_between(origin, stamp))

    def _apply(self, event: Event, seconds: float | None = None) -> None:
        """A prediction over `seconds` or up to the event's time, then each sensor's update."""
        model, stream = self._setup.model, self.stream
        if not math.isnan(event.time):
            seconds = 0.0 if math.isnan(stream.time) else event.time - stream.time
            if seconds < 0:
                raise ValueError(
                    f"t lies {-seconds:.6g} s before the filter's time; to take late readings, give the "
                    "filter history="
                )
            if not stream.steps:
                shapes.require_inputs(event.u, model.inputs)
            seconds = float(
                arguments.require_bridgeable(
                    model, arguments.snapped(model, np.array(seconds), np.array(event.time))
                )
            )
        updates: list[tuple[Any, int]] = [(NO_UPDATE if event.y is None else event.y, event.sensor or 0)]
        if event.y is not None and event.sensor is None and len(model.sensors) > 1:
            parts = [(event.y[part], k) for k, part in enumerate(model.slices)]
            updates = [part for part in parts if not np.isnan(part[0]).all()] or parts[:1]
        rows = [(False, y, event.u, 0.0, k) for y, k in updates]
        if seconds is not None and not event.drives and event.u is not None and stream.steps:
            rows.insert(0, (True, NO_UPDATE, None, seconds, 0))
        elif seconds is not None:
            rows[0] = (True, updates[0][0], event.u, seconds, updates[0][1])
        steps = stream.steps
        self._with(event.changed, self._run, rows, steps if seconds is not None else max(steps - 1, 0))
        if not math.isnan(event.time):
            stream.time = event.time
        if 0 <= stream.pause_at <= steps:
            self._inspect(event, seconds, last=steps > 0 or seconds is None)

    def _run(self, rows: list[tuple[Any, ...]], step: int) -> None:
        stream, setup = self.stream, self._setup
        before, reports, notices = stream.snapshot() if len(rows) > 1 else None, [], []
        earlier = self._report
        try:
            for row in rows:
                status, imprecise, locked_out = stream.advance(*row)
                if status:
                    raise setup.engine.failure(status, step)
                notices.append((imprecise, locked_out, row[-1]))
                if row[1] is not NO_UPDATE:
                    self._report = None
                    reports += [self._whole_report()] * (len(rows) > 1 and len(setup.model.sensors) > 1)
        except BaseException:
            if before is not None:
                stream.restore(before)
            self._report = earlier
            raise
        if len(reports) > 1:
            self._report = {name: np.fmax.reduce([report[name] for report in reports]) for name in reports[0]}
            if setup.is_gaussian and not np.isnan(terms := [report["nis"] for report in reports]).all():
                stream.set("nis", np.array(np.nansum(terms)))
        for imprecise, locked_out, sensor in notices:
            if imprecise:
                warn(IMPRECISION, PrecisionWarning)
            if locked_out >= 0:
                diagnostics.warn_of_lock_out(setup, setup.model.slices[sensor].start + locked_out)

    def _whole_report(self) -> dict[str, Array]:
        if not self._setup.is_gaussian:
            return {"innovation": self.report("innovation")}
        return {name: self.report(name) for name in _BLANK_REPORT} | {"nis": self.stream.get("nis")}

    def _inspect(self, event: Event, seconds: float | None, *, last: bool) -> None:
        stream = self.stream
        stream.pause_at = -1 if last else SETTLED_AFTER
        changed = {
            name: value.reshape(self._setup.usual[name].shape)
            for name, value in event.changed.items()
            if name == "params"
        }
        used = ~np.isnan(self.report("innovation")) & last
        longest = seconds or self._setup.model.dt
        diagnostics.inspect_model(
            self._setup,
            self._setup.usual | changed,
            [(stream.get("mean")[:, 0], stream.get("u"))],
            longest or 0,
            used,
        )

    def _with(self, changed: Mapping[str, Array], work: Callable[..., Any], *given: Any) -> Any:
        try:
            for name, value in changed.items():
                self.stream.set(name, value)
            return work(*given)
        finally:
            for name in changed:
                self.stream.set(name, self._usual[name])

    def _for_stream(self, fields: Mapping[str, Array]) -> dict[str, Array]:
        return {
            name: arguments.side_by_side(self._setup.model, value) if name == "R" else value
            for name, value in fields.items()
        }

    def _changed_fields(
        self, overrides: Mapping[str, Any], step: int, predict: bool, y: Array | None, sensor: int | None
    ) -> dict[str, Array]:
        """The engine's fields that differ from the usual ones in this call."""
        setup, model = self._setup, self._setup.model
        if not overrides and not setup.varying:
            return {}
        setup.require_changeable(overrides)
        used = (*_PREDICTING * predict, *(*arguments.MEASURING, "G") * (y is not None), "params")
        changed = {}
        for name in {*setup.varying, *overrides}:
            given = overrides.get(name)
            if given is not None and name not in used:
                raise TypeError(f"{name} plays no part in {'predict' if predict else 'update'}")
            if given is not None and name == "params":
                changed[name] = model.flat_params(given)
            elif given is not None:
                if not isinstance(given, Mapping):
                    arguments.matrix(model, name, given, absent=True)
                changed[name] = arguments.override(model, name, given, ONE_SAMPLE)[0, 0].copy()
            elif name in setup.varying and name in used:
                if step >= (length := len(model.matrices[name])):
                    raise ValueError(f"{name} varies over {counted(length, 'step')}, but this is step {step}")
                changed[name] = model.matrices[name][step]
        for name in changed.keys() & arguments.MEASURING:
            whole = np.full(model.channels, np.nan)
            whole[slice(None) if sensor is None else model.slices[sensor]] = y
            changed[name] = arguments.without_absent(name, changed[name], whole)
        return self._for_stream(setup.augmentation.extend(changed) if setup.augmentation else changed)

    def _running_fields(self) -> dict[str, str]:
        return _RUNNING | (_GAUSSIAN if self._setup.is_gaussian else {})

    def save(self) -> dict[str, Any]:
        stream, history = self.stream, self._history
        return {name: stream.get(field) for name, field in self._running_fields().items()} | {
            "steps": stream.steps,
            "sensor": stream.sensor,
            "time": stream.time,
            "origin": None if self._origin is None else labels.plain_index(np.array([self._origin])),
            "report": self._report,
            "history": history
            and (history.floor, [(tuple(event), before) for event, before in history.entries]),
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        """From `save`; the first format has no clock."""
        stream = self.stream
        for name, field in self._running_fields().items():
            values = real_array(saved[name], name)
            stream.set(field, require_finite(values, name) if field in ("mean", "cov", "u") else values)
        stream.steps = count(saved["steps"], "steps", least=0, most=MAX_STEPS)
        stream.sensor = count(
            saved.get("sensor", 0), "sensor", least=0, most=len(self._setup.model.sensors) - 1
        )
        stream.time = saved.get("time", math.nan)
        self._origin = labels.values_of(saved["origin"])[0] if saved.get("origin") else None
        self._report = saved.get("report")
        if self._history:
            self._history.floor, entries = saved["history"]
            self._history.entries = [(Event(*event), before) for event, before in entries]


def _decline(*_: object) -> None:
    return None
