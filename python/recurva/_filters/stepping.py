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
from .._support.shapes import MAX_STEPS
from . import diagnostics, one_sample
from .history import Event, History
from .setup import Setup

NO_UPDATE: Any = ...

_BLANK_REPORT = {"innovation": np.nan, "variance": np.nan, "rejected": 0.0}
_SETTLED_AFTER = 16  # steps; the model is inspected at the first, and again then
_SAME_TIME = 1e-6  # of the usual step: the rounding that a sum of steps gathers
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
        self._inspected_start: bytes | None = None
        self.start(setup.usual)

    def start(self, fields: Mapping[str, Array]) -> None:
        stream = self.stream
        for name, value in self._for_stream(fields).items():
            stream.set(name, value)
        stream.start()
        stream.set("u", np.zeros(self._setup.model.inputs))
        stream.steps, stream.sensor, stream.time = 0, 0, math.nan
        self._angles = diagnostics.AngleWatch(self._setup)
        self._start = stream.get("mean").tobytes()
        known = self._setup.model.is_linear or self._start == self._inspected_start
        self._inspect_at = math.inf if known else 0  # steps
        self._set_pause()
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
        return seconds if self._origin is None else clock.after(self._origin, seconds)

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
        plain = not overrides and (index is not None or not self._sensors)
        if plain and (x := self._try_quickly(predict, y, u, dt, t, index)) is not None:
            return x
        if t is not None and dt is not None:
            raise TypeError("give either t= or dt=, not both")
        reading = None if y is NO_UPDATE else one_sample.reading(model, y, index)
        inputs = one_sample.inputs(model, u, needed=predict or not stream.steps)
        seconds = number(arguments.time_steps(model, dt), "dt") if predict else None
        origin, time = (self._origin, math.nan) if t is None else self._seconds(t)
        if t is None and self._history:
            time = stream.time + (seconds or 0)
        steps, moves = stream.steps, predict or t is not None
        step = steps if moves else max(steps - 1, 0)
        changed = self._changed_fields(one_sample.of_sensor(overrides, sensor), step, moves, reading, index)
        event = Event(time, predict, reading, inputs, index, changed)
        if self._history and not math.isnan(time):
            self._insert(self._history, event)
        else:
            self._apply(event, seconds)
        self._origin = origin

        if steps >= self._inspect_at:
            last = steps > 0 or not moves
            self._inspect_at = math.inf if last else _SETTLED_AFTER
            self._inspected_start = self._start if last else None
            self._inspect(event, seconds, last=last)
        if reading is not None and self._angles.channels:
            self._angles.see(reading, index, self.report("innovation"))
        self._set_pause(watched=reading is not None)
        return stream.get("mean")[: model.space.size, 0]

    def distance(self, candidates: Any, u: Any, sensor: Any, overrides: Mapping[str, Any]) -> Array:
        model, stream = self._setup.model, self.stream
        if sensor is None and len(model.sensors) > 1:
            names = ", ".join(map(repr, self._sensors))
            raise TypeError(f"the model has several sensors, so name one with sensor=: {names}")
        index = 0 if sensor is None else self._sensor_index(sensor)
        rows = one_sample.candidates(model, candidates, index)
        inputs = one_sample.inputs(model, u, needed=not stream.steps)
        step, present = max(stream.steps - 1, 0), np.zeros(rows.shape[1])
        changed = self._changed_fields(one_sample.of_sensor(overrides, sensor), step, False, present, index)
        inputs = stream.get("u") if inputs is None else inputs
        status, distances = self._with(changed, stream.distance, rows, inputs, index)
        if status:
            raise self._setup.engine.failure(status, step)
        return np.asarray(distances)

    def _set_pause(self, *, watched: bool = False) -> None:
        """The step at which the quick way next declines, so that `advance` can look at the estimate."""
        steps = self.stream.steps
        pause = min(max(self._inspect_at, steps), self._angles.next_look(steps, watched))
        self.stream.pause_at = -1 if pause == math.inf else int(pause)

    def _sensor_index(self, name: Any) -> int:
        if isinstance(name, str) and name in self._sensors:
            return self._sensors[name]
        return arguments.sensor_index(self._setup.model, name)

    def _try_quickly(
        self, predict: bool, y: Any, u: Any, dt: Any, t: Any, sensor: int | None
    ) -> Array | None:
        stream, model = self.stream, self._setup.model
        if t is not None:
            in_seconds = isinstance(t, float) and dt is None and self._origin is None
            if not in_seconds or model.is_linear or (u is not None and not predict):
                return None
            if not predict and model.inputs:
                u = stream.get("u")
            predict, dt = True, t - stream.time
        x = self._quick(predict, y, u, dt, sensor or 0)
        if x is not None and y is not NO_UPDATE:
            self._report = None
        if x is not None and t is not None:
            stream.time = t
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

    def _insert(self, history: History, event: Event) -> None:
        """The report is then of this event's reading, though later ones have been taken again."""
        earlier, applied, own = self._report, 0, None

        def apply(each: Event) -> None:
            nonlocal applied, own
            if applied == 1 and event.y is not None:
                own = self._whole_report()
            self._apply(each)
            applied += 1

        try:
            history.insert(event, self.stream, apply)
        except BaseException:
            self._report = earlier
            raise
        if own:
            self._set_report(own)

    def _seconds_until(self, time: float) -> float:
        model, now = self._setup.model, self.stream.time
        seconds = 0.0 if math.isnan(now) else time - now
        if seconds < -_SAME_TIME * (model.dt or 0):
            raise ValueError(
                f"t lies {-seconds:.6g} s before the filter's time; to take late readings, give the filter "
                "history="
            )
        snapped = arguments.snapped(model, np.array(max(seconds, 0.0)), np.array(time))
        return float(arguments.require_bridgeable(model, snapped))

    def _apply(self, event: Event, seconds: float | None = None) -> None:
        """A prediction over `seconds` or up to the event's time, then each sensor's update."""
        model, stream = self._setup.model, self.stream
        if not math.isnan(event.time):
            seconds = self._seconds_until(event.time)
            if not stream.steps:
                shapes.require_inputs(event.u, model.inputs)
        updates: list[tuple[Any, int]] = [(NO_UPDATE if event.y is None else event.y, event.sensor or 0)]
        if event.y is not None and event.sensor is None and len(model.sensors) > 1:
            parts = [(event.y[part], k) for k, part in enumerate(model.slices)]
            updates = [part for part in parts if not np.isnan(part[0]).all()] or parts[:1]
        rows = [(False, y, event.u, 0.0, k) for y, k in updates]
        if seconds is not None and not event.drives and event.u is not None and stream.steps:
            rows.insert(0, (True, NO_UPDATE, None, seconds, 0))
        elif seconds is not None:
            rows[0] = (True, updates[0][0], event.u, seconds, updates[0][1])
        self._with(event.changed, self._run, rows, max(stream.steps - (seconds is None), 0))
        if not math.isnan(event.time):
            stream.time = event.time

    def _run(self, rows: list[tuple[Any, ...]], step: int) -> None:
        """Each row holds the arguments of the stream's `advance`. They are taken all or none."""
        stream, setup = self.stream, self._setup
        updates = sum(row[1] is not NO_UPDATE for row in rows)
        before, earlier = stream.snapshot() if len(rows) > 1 else None, self._report
        reports, notices = [], []
        try:
            for row in rows:
                status, imprecise, locked_out = stream.advance(*row)
                if status:
                    raise setup.engine.failure(status, step)
                notices.append((imprecise, locked_out, row[-1]))
                if row[1] is not NO_UPDATE:
                    self._report = None
                    if updates > 1:
                        reports.append(self._whole_report())
        except BaseException:
            if before is not None:
                stream.restore(before)
            self._report = earlier
            raise
        if reports:
            self._set_report(_joined(reports))
        for imprecise, locked_out, sensor in notices:
            if imprecise:
                warn(IMPRECISION, PrecisionWarning)
            if locked_out >= 0:
                diagnostics.warn_of_lock_out(setup, setup.model.slices[sensor].start + locked_out)

    def _set_report(self, report: dict[str, Array]) -> None:
        if "nis" in report:
            self.stream.set("nis", report["nis"])
        self._report = report

    def _whole_report(self) -> dict[str, Array]:
        if not self._setup.is_gaussian:
            return {"innovation": self.report("innovation")}
        return {name: self.report(name) for name in _BLANK_REPORT} | {"nis": self.stream.get("nis")}

    def _inspect(self, event: Event, seconds: float | None, *, last: bool) -> None:
        stream, setup = self.stream, self._setup
        fields = setup.usual | {name: a for name, a in event.changed.items() if name == "params"}
        used = ~np.isnan(self.report("innovation")) & last
        path = [(stream.get("mean")[:, 0], stream.get("u"))]
        diagnostics.inspect_model(setup, fields, path, seconds or setup.model.dt or 0, used)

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

    def _changed_fields(self, overrides: Mapping[str, Any], *call: Any) -> dict[str, Array]:
        if not overrides and not self._setup.varying:
            return {}
        return self._for_stream(one_sample.changed_fields(self._setup, overrides, *call))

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
        if stream.steps > _SETTLED_AFTER:
            self._inspect_at = math.inf
        self._set_pause()
        if self._history:
            self._history.floor, entries = saved["history"]
            self._history.entries = [(Event(*event), before) for event, before in entries]


def _joined(reports: list[dict[str, Array]]) -> dict[str, Array]:
    """The report of an update by several sensors."""
    whole = {name: np.fmax.reduce([report[name] for report in reports]) for name in reports[0]}
    if "nis" in whole and not np.isnan(whole["nis"]).all():
        whole["nis"] = np.nansum([report["nis"] for report in reports], axis=0)
    return whole


def _decline(*_: object) -> None:
    return None
