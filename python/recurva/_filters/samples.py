"""Lays out the data of a batch call as the engine's rows: one for each reading of each sensor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._models import arguments
from .._models.description import Description
from .._models.engine import Rows
from .._support import clock, labels, shapes, table_time
from .._support.checks import Array, require_finite
from .._support.shapes import BatchShape, counted


@dataclass
class Samples:
    """A call's data. A result has one entry for each sample, which may take several rows.

    Attributes:
        batch: Counts samples.
        rows: For the engine.
        sensor_rows: The rows of each sensor's readings.
        sample_of_row: None where each sample is one row.
        times: Of the samples, if they have any.
        index: The labels of the samples, if they have any.
        padding: `(N, T)`, true past the end of a series whose inputs or times end early.
        own_clocks: Whether each sensor came with its own times.
    """

    batch: BatchShape
    rows: Rows
    sensor_rows: list[Any]
    sample_of_row: Any = None
    times: Any = None
    index: Any = None
    padding: Any = None
    own_clocks: bool = False

    @property
    def y(self) -> Array:
        assert self.rows.y is not None
        return self.rows.y

    @property
    def row_batch(self) -> BatchShape:
        return BatchShape(self.batch.series, self.y.shape[1])

    def sample_at(self, row: int) -> int:
        return row if self.sample_of_row is None else int(self.sample_of_row[row])

    def by_channel(self, model: Description, values: Any, blank: Any, *, square: bool = False) -> Any:
        """From `(series, rows, widest, ...)` to `(series, samples, channels, ...)`; with `square`, on two
        axes."""
        if self.sample_of_row is None:
            return values
        trailing = (model.channels,) if square else values.shape[3:]
        whole = np.full((len(values), self.batch.samples, model.channels, *trailing), blank, values.dtype)
        for rows, part in zip(self.sensor_rows, model.slices, strict=True):
            own = slice(part.stop - part.start)
            whole[(slice(None), self.sample_of_row[rows], *[part] * (1 + square))] = values[
                (slice(None), rows, *[own] * (1 + square))
            ]
        return whole

    def for_rows(
        self, model: Description, fields: dict[str, Array], noise_of_readings: Mapping[int, Array]
    ) -> dict[str, Array]:
        """The engine's fields from those of the samples. Some sensors may have an R for each reading."""
        for name in fields.keys() & arguments.MEASURING:
            if np.isnan(fields[name]).any():
                fields[name] = arguments.without_absent(
                    name, fields[name], self.by_channel(model, self.y, np.nan)
                )
        if self.sample_of_row is None:
            return fields
        fields["R"] = arguments.side_by_side(model, fields["R"])
        fields = {
            name: a if a.shape[1] == 1 else a.take(self.sample_of_row, axis=1) for name, a in fields.items()
        }
        if noise_of_readings:
            R = fields["R"] = np.broadcast_to(
                fields["R"], (1, self.y.shape[1], *fields["R"].shape[2:])
            ).copy()
            for k, blocks in noise_of_readings.items():
                rows, m, first = self.sensor_rows[k], model.sensors[k].channels, k * model.widest
                if len(blocks) != len(rows):
                    raise ValueError(
                        f"R of {model.sensors[k].name!r} has shape {blocks.shape}, but there are "
                        f"{counted(len(rows), 'reading')}"
                    )
                R[0, rows, :m, first : first + m] = arguments.without_absent("R", blocks, self.y[0, rows, :m])
        return fields


def prepare(model: Description, y: Any, u: Any, dt: Any, t: Any, *, many: bool) -> Samples:
    by_sensor = model.has_sensors and isinstance(y, Mapping)
    if by_sensor:
        y = {arguments.sensor_index(model, name): part for name, part in y.items() if part is not None}
        if many:
            raise TypeError(
                "many series share one clock: give ys as (N, T, channels), with NaN where a sensor has no "
                "reading, and t="
            )
        if t is not None and y and not any(isinstance(part, tuple) for part in y.values()):
            y, by_sensor = _side_by_side(model, y, len(t)), False
    if not by_sensor and (many or t is None or not is_pair(u) or np.shape(t) == (2,)):
        return _aligned(model, y, u, dt, t, many)
    if dt is not None or (by_sensor and t is not None):
        raise TypeError("the sensors or the input have their own clocks, so dt and t have no place here")
    return _merged(model, y if by_sensor else (t, y), u)


def is_pair(u: Any) -> bool:
    """Whether it has the form `(t, inputs)`."""
    return isinstance(u, tuple) and len(u) == 2 and np.ndim(u[0]) == 1 and np.ndim(u[1]) > 0


def _side_by_side(model: Description, readings: Mapping[int, Any], samples: int) -> Array:
    """All channels, from sensors that share one clock."""
    whole = np.full((samples, model.channels), np.nan)
    for k, part in readings.items():
        sensor = model.sensors[k]
        pair = np.arange(samples), part
        whole[:, model.slices[k]] = _series(pair, sensor.names, sensor.channels, f"y[{sensor.name!r}]")[1]
    return whole


def _aligned(model: Description, y: Any, u: Any, dt: Any, t: Any, many: bool) -> Samples:
    """Every channel and the input have an entry at each sample."""
    names, index, carried = arguments.channel_names(model), None, None
    if type(y) is not np.ndarray or not (u is None or type(u) is np.ndarray):
        if many and labels.is_table(y):
            names, carried = None, table_time.times_of_columns(y)
        elif not many:
            index, carried = y.index if hasattr(y, "iloc") else None, table_time.carried_times(y, u, names)
        elif isinstance(y, list | tuple) and t is None:
            dt = _steps_of_tables(model, y, u, dt)
        elif t is None:
            carried = table_time.times_of(u)
        if t is None:
            dt = table_time.settled_dt(carried, dt, model.dt)
        y, u = labels.by_name(y, names, "y"), labels.by_name(u, None, "u")
    elif y.dtype.names:
        y = labels.by_name(y, names, "y")
    measured, batch = shapes.measurements(y, model.channels, many=many)
    padding = _padding(measured, u, dt, t) if many else None
    inputs, steps, stamps = arguments.drive(model, u, dt, t, batch, False if padding is None else padding)
    if index is None and hasattr(t, "is_monotonic_increasing"):  # from pandas
        index = t
    times = carried if stamps is None else stamps
    samples = Samples(batch, Rows(measured, inputs, steps), [slice(None)], None, times, index, padding)
    if len(model.sensors) > 1:
        _split_by_sensor(model, samples)
    return samples


def _steps_of_tables(model: Description, tables: Any, u: Any, dt: Any) -> Any:
    """The dt of many series, each of which may carry its times."""
    names = arguments.channel_names(model)
    inputs = u if isinstance(u, list | tuple) and len(u) == len(tables) else [u] * len(tables)
    found = [
        table_time.settled_dt(table_time.carried_times(*pair, names), dt, model.dt)
        for pair in zip(tables, inputs, strict=True)
    ]
    if all(steps is dt for steps in found):
        return dt
    return [
        np.full(len(table), model.dt) if steps is None else steps
        for steps, table in zip(found, tables, strict=True)
    ]


def _padding(measured: Array, *others: Any) -> Any:
    """Where a series' u, dt or t turns NaN after its last reading."""
    blank: Any = None
    for value in others:
        if (
            value is not None
            and np.ndim(value) >= 2
            and np.shape(value)[:2] == measured.shape[:2]
            and measured.size
        ):
            missing = np.isnan(clock.times(value, "u, dt or t")).reshape(*measured.shape[:2], -1).any(axis=2)
            blank = missing if blank is None else blank | missing
    if blank is None or not blank.any():
        return None
    ended: Any = np.logical_and.accumulate(np.isnan(measured[:, ::-1]).all(axis=2), axis=1)[:, ::-1]
    return np.logical_or.accumulate(blank & ended, axis=1)


def _split_by_sensor(model: Description, samples: Samples) -> None:
    """A row for each sensor that has a reading in any series; the first row of a sample makes its
    prediction."""
    y, u, dt = require_finite(samples.y, "y", allow_absent=True), samples.rows.u, samples.rows.dt
    present = np.stack([~np.isnan(y[..., part]).all(axis=(0, 2)) for part in model.slices], axis=1)
    present[:, 0] |= ~present.any(axis=1)
    sample, sensor = np.nonzero(present)
    readings = np.full((len(y), len(sample), model.widest), np.nan)
    samples.sensor_rows = [np.flatnonzero(sensor == k) for k in range(len(model.sensors))]
    for rows, part in zip(samples.sensor_rows, model.slices, strict=True):
        readings[:, rows, : part.stop - part.start] = y[:, sample[rows], part]
    dt = np.broadcast_to(dt, (len(dt), y.shape[1])).take(sample, axis=1) * (np.diff(sample, prepend=-1) > 0)
    samples.rows = Rows(
        readings, u.take(sample, axis=1) if model.inputs else u, dt, sensor[None].astype(float)
    )
    samples.sample_of_row = sample


def _merged(model: Description, y: Any, u: Any) -> Samples:
    """Readings and inputs in the order of their times. At one instant the input comes first, and then the
    sensors in the model's order. `y` holds readings by the index of their sensor, or is one pair for all
    channels."""
    shapes.require_inputs(u, model.inputs)
    series: list[tuple[Any, Array] | None]
    if not isinstance(y, Mapping):
        stamps, values = _series(y, arguments.channel_names(model), model.channels, "y")
        read = [~np.isnan(values[:, part]).all(axis=1) | (k == 0) for k, part in enumerate(model.slices)]
        series = [(stamps[rows], values[rows, part]) for rows, part in zip(read, model.slices, strict=True)]
    else:
        series = [
            _series(y[k], s.names, s.channels, f"y[{s.name!r}]") if k in y else None
            for k, s in enumerate(model.sensors)
        ]
    drive = _series(u, None, model.inputs, "u") if model.inputs else None
    clocks = [pair[0] if pair and len(pair[0]) else None for pair in (drive, *series)]
    given = [stamps for stamps in clocks if stamps is not None] or [np.empty(0)]
    if len({clock.are_dates(stamps) for stamps in given}) > 1:
        raise TypeError("some times are dates and some are seconds; give them all in one way")
    stamps, (input_rows, *sensor_rows) = _in_order(given, [0 if c is None else len(c) for c in clocks])
    total = len(stamps)

    readings, sensor = np.full((1, total, model.widest), np.nan), np.zeros((1, total))
    moves = np.ones(total, bool)
    np.not_equal(stamps[1:], stamps[:-1], out=moves[1:])
    starts = moves.copy()  # of a sample: a new time, or a second reading of one sensor at the same time
    for k, (rows, pair) in enumerate(zip(sensor_rows, series, strict=True)):
        if pair and len(rows):
            readings[0, rows, : pair[1].shape[1]], sensor[0, rows] = pair[1], k
            starts[rows[1:][rows[1:] == rows[:-1] + 1]] = True
    if model.dt is None:
        arguments.steps_between(model, stamps[moves])
        steps = moves.astype(float)
    else:
        steps = arguments.steps_between(model, stamps)

    inputs = np.empty((1, 1, 0))
    if drive:
        require_finite(drive[1], "u")
        if total and (not len(input_rows) or input_rows[0]):
            raise ValueError(
                f"u must hold an input from the first time, {stamps[0]}, on; leave out the earlier "
                "readings, or start u earlier"
            )
        # A row predicts with the input that held before it.
        held = np.zeros(total + 1, np.int32)
        held[input_rows[1:] + 1] = 1
        inputs = drive[1].take(np.cumsum(held[:-1], dtype=np.intp), axis=0)[None]
    times = stamps[starts]
    zones = (
        getattr(part[0] if isinstance(part, tuple) else getattr(part, "index", None), "tz", None)
        for part in (y.values() if isinstance(y, Mapping) else [y])
    )
    index = (
        None
        if (zone := next(filter(None, zones), None)) is None
        else {**(labels.plain_index(times) or {}), "zone": str(zone)}
    )
    merged = Rows(readings, inputs, steps[None], sensor if len(model.sensors) > 1 else None)
    return Samples(
        BatchShape(None, len(times)),
        merged,
        sensor_rows,
        np.cumsum(starts, dtype=np.int32) - 1,
        times,
        index,
        own_clocks=True,
    )


def _in_order(clocks: list[Any], counts: list[int]) -> tuple[Any, list[Any]]:
    """All the times, sorted, and where those of each source now stand."""
    stamps = np.concatenate(clocks)
    order = np.argsort(stamps, kind="stable")
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    return stamps.take(order), np.split(places, np.cumsum(counts)[:-1])


def _series(value: Any, names: Any, width: int, argument: str) -> tuple[Any, Array]:
    stamps, values = table_time.timed(value, names, argument)
    array = require_finite(shapes.samples(values, argument), argument, allow_absent=True)
    if array.shape not in ((len(stamps), width), (len(stamps),) if width == 1 or not len(stamps) else None):
        raise ValueError(
            f"{argument} has {counted(len(stamps), 'time')} and values of shape {array.shape}, but they "
            f"must be {(len(stamps), width)}"
        )
    if not (stamps[1:] >= stamps[:-1]).all() or not np.isfinite([stamps[:1], stamps[-1:]]).all():
        clock.steps_of(stamps, f"the times of {argument}: t")
    return stamps, array.reshape(len(stamps), width)
