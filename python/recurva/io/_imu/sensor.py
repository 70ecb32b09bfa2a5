"""Reads one inertial sensor from the tables that vendors export."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._support.checks import Array, positive
from .._tables.cells import shown, words
from .._tables.header import Header
from .._tables.lines import warn
from .._tables.table import Table, read_tables
from .clock import to_series
from .columns import INSTRUMENT, SI, Triad, clock_columns, find_triads, label_column, matching, pair_sensors
from .motion import Motion, better_rate
from .series import Series, align, concatenate
from .ticks import Indices
from .units import (
    Evidence,
    contradicts,
    from_increments,
    gravity_evidence,
    likely_factors,
    settle,
    turning_evidence,
)
from .unnamed import with_names

_PADDING = 10  # rows; more empty ones at either end are no lost samples, but another channel's longer run


@dataclass(frozen=True, eq=False)
class Imu:
    """One sensor's samples, evenly spaced in time. NaN marks a gap too long to interpolate.

    Attributes:
        acc: `(T, 3)` specific force in m/s^2, gravity included, in the sensor's axes.
        gyr: `(T, 3)` angular velocity in rad/s.
        rate: Sample rate in Hz.
        notes: The columns, units and clock that were found, and every repair; one line each.
    """

    acc: Array
    gyr: Array
    rate: float
    notes: tuple[str, ...]


def read_imu(
    *paths: str | os.PathLike[str],
    sensor: str | None = None,
    rate: float | None = None,
    acc_unit: str | None = None,
    gyr_unit: str | None = None,
) -> Imu:
    """Read an accelerometer and gyroscope from any vendor's text table, workbook or MATLAB file.

    Units and rate come from the header and are checked against the signal. Repeated packets are dropped, lost
    ones interpolated, and instruments on separate clocks resampled to the faster one; `Imu.notes` reports it.

    Args:
        paths: One file, or several if the sensor is split over them by instrument or in time.
        sensor: Which sensor, if the files hold several: its name in the columns, or a part of it.
        rate: Sample rate in Hz, for a file that neither states it nor has a time column.
        acc_unit: "m/s^2", "g" or "mg", to overrule the file or where it cannot be told. For raw counts, the
            worth of one, such as "0.061 mg".
        gyr_unit: "rad/s" or "deg/s", likewise.

    Raises:
        ValueError: There is no gyroscope or accelerometer, or the sensor, rate or a unit is ambiguous.
    """
    if not paths:
        raise TypeError("read_imu needs at least one path")
    sensors = Sensors(sensor_tables(paths))
    series, notes = sensors.read(sensors.choose(sensor), rate, acc_unit, gyr_unit)
    return Imu(series.values[:, :3].copy(), series.values[:, 3:].copy(), series.rate, tuple(notes))


def sensor_tables(paths: Sequence[str | os.PathLike[str]]) -> list[Table]:
    """The files' tables. Of a file with several, those that hold an instrument."""
    tables = []
    for path in paths:
        own = read_tables(path)
        tables += [table for table in own if len(own) > 1 and any(_all_triads(table))] or own[:1]
    return tables


class Sensors:
    """The sensors that some tables hold, side by side or in alternating rows."""

    def __init__(self, tables: Sequence[Header]) -> None:
        self.tables = tables
        self.source = " and ".join(dict.fromkeys(table.source for table in tables))
        self._triads = _apart_by_sheet([triad for table in tables for triad in _all_triads(table)])
        self._motions: dict[Header, list[Motion]] = {}
        self._groups = pair_sensors(self._triads)
        self.names = list(self._groups)
        if not self.names:
            raise ValueError(
                f"{self.source} has no gyroscope and no accelerometer: no columns are named like gyr_x, "
                f"gyr_y, gyr_z or acc_x, acc_y, acc_z, nor do unnamed ones hold their signals; "
                + tables[0]._listing()
            )

    def choose(self, sensor: str | None, option: str = "sensor=") -> str:
        """The one of `names` that the user means."""
        if sensor is None:
            whole = [name for name, group in self._groups.items() if len({t.quantity for t in group}) == 2]
            found = whole if len(whole) == 1 else self.names
        else:
            found = matching(str(sensor), self.names)
        if len(found) == 1:
            return found[0]
        listed = ", ".join(map(shown, found or self.names))
        if sensor is None:
            if all(triad.quantity == "acc" for triad in self._triads):
                return found[0]  # to be refused for its true fault
            raise ValueError(f"{self.source} holds {len(found)} sensors; choose with {option} from {listed}")
        if self.names == [""]:
            raise ValueError(f"{self.source} holds one unnamed sensor, so none called {sensor!r}")
        problem = "several sensors like" if found else "no sensor"
        raise ValueError(f"{self.source} has {problem} {sensor!r}; it has {listed}")

    def triads(self, name: str) -> dict[str, list[Triad]]:
        """For "gyr" and "acc", the sensor's best triad in each table that has one."""
        best = {}
        for quantity in ("gyr", "acc"):
            own = [triad for triad in self._groups[name] if triad.quantity == quantity]
            if not own:
                which = f" for sensor {name!r}" * (len(self.names) > 1)
                caveat = " (acceleration with gravity removed will not do)" * (quantity == "acc")
                raise ValueError(
                    f"{self.source} has no {INSTRUMENT[quantity]}{which}: no three columns are named like "
                    f"{quantity}_x, {quantity}_y, {quantity}_z{caveat}; export it, or add the file with it"
                )
            rank = min(triad.rank for triad in own)
            best[quantity] = list({triad.header: triad for triad in own[::-1] if triad.rank == rank}.values())
        return best

    def beside(self, triad: Triad) -> list[Triad]:
        """All the triads of the table that holds this one."""
        return [other for other in self._triads if other.header is triad.header]

    def read(
        self, name: str, rate: float | None, acc_unit: str | None, gyr_unit: str | None
    ) -> tuple[Series, list[str]]:
        """One sensor as six channels in SI units, acceleration first; and the notes on it."""
        rate = None if rate is None else positive(rate, "rate")
        triads = self.triads(name)
        first = {quantity: triads[quantity][0] for quantity in SI}
        stated = {"acc": acc_unit, "gyr": gyr_unit}
        both, timing = self._unscaled(triads, rate, stated)
        gyr, acc = both.values[:, :3], both.values[:, 3:]
        acc_factor, acc_note = settle(
            first["acc"], acc_unit, gravity_evidence(acc, both.rate, first["acc"].unit)
        )
        acc = acc * acc_factor
        evidence = turning_evidence(gyr, acc, both.rate)
        if not (evidence.unit or evidence.conclusive or first["gyr"].unit or gyr_unit):
            evidence = self._neighbours_evidence(name, rate, acc_factor) or evidence
        gyr_factor, gyr_note = settle(first["gyr"], gyr_unit, evidence)
        if not np.nan_to_num(gyr).any():
            warn(f"{first['gyr']}: it reads zero throughout; was the gyroscope switched off?")
        gyr = gyr * gyr_factor
        if not contradicts(evidence, gyr_factor, "gyr"):  # or else `settle` has warned of the unit
            _check_rate(first["gyr"], Motion(acc, gyr), both.rate)
        notes = [first["acc"].note(acc_note), first["gyr"].note(gyr_note)]
        if not any(first["acc"].header.names == table.names for table in self.tables):
            acc_at, gyr_at = (first[quantity].columns[0] + 1 for quantity in SI)
            notes.append(
                f"by their values, columns {acc_at} to {acc_at + 2} are acc and {gyr_at} to {gyr_at + 2} gyr"
            )
        return replace(both, values=np.hstack([acc, gyr])), notes + timing

    def _motions_beside(self, triad: Triad, units: Mapping[str, str | None]) -> list[Motion]:
        """The sensors whose two instruments are both in this triad's table, row by row."""
        if triad.header not in self._motions:
            found = self._motions[triad.header] = []
            for name in self.names:
                with suppress(ValueError):
                    acc, gyr = (self.triads(name)[quantity][0] for quantity in SI)
                    if acc.header is gyr.header is triad.header and not (acc.increments or gyr.increments):
                        found += _motion(acc, gyr, units)
        return self._motions[triad.header]

    def _neighbours_evidence(self, name: str, rate: float | None, acc_factor: float) -> Evidence | None:
        """A sensor that hardly turns has the unit on which the others in its file agree."""
        units = set()
        for other in set(self.names) - {name}:
            with suppress(ValueError):
                triads = self.triads(other)
                if not triads["gyr"][0].unit:
                    both = self._unscaled(triads, rate, dict.fromkeys(SI))[0]
                    units.add(
                        turning_evidence(both.values[:, :3], both.values[:, 3:] * acc_factor, both.rate).unit
                    )
        units.discard(None)
        return Evidence(units.pop(), False, "that of the file's other sensors") if len(units) == 1 else None

    def _unscaled(
        self, triads: dict[str, list[Triad]], rate: float | None, units: Mapping[str, str | None]
    ) -> tuple[Series, list[str]]:
        """Gyroscope and accelerometer side by side on the former's clock, in the file's units."""
        values = _values([*triads["gyr"], *triads["acc"]])
        series, notes = {}, {}
        for quantity, own in triads.items():
            instrument = INSTRUMENT[quantity]
            series[instrument], notes[instrument] = self._instrument(own, values, rate, units)
        common = [note for note in notes["gyroscope"] if note in notes["accelerometer"]]
        separate = [f"{name}: {note}" for name, own in notes.items() for note in own if note not in common]
        one_file = triads["acc"][0].header is triads["gyr"][0].header
        same_rows = len({len(one.values) for one in series.values()}) == 1
        both, alignment = align(
            series, by_start=one_file and (same_rows or series["gyroscope"].clock == "none")
        )
        return both, common + separate + alignment

    def _instrument(
        self,
        triads: list[Triad],
        values: dict[Triad, Array],
        rate: float | None,
        units: Mapping[str, str | None],
    ) -> tuple[Series, list[str]]:
        parts: list[Series] = []
        notes: list[str] = []
        for triad in triads:
            others = self.beside(triad)
            rows = _sample_rows(triad, values[triad], timed=bool(clock_columns(triad, others)))
            packets = np.hstack([values[t] for t in (triad, *others) if t in values])
            motions = partial(self._motions_beside, triad, units)
            part, own = to_series(triad, others, rows, packets[rows], rate, motions)
            if triad.increments:
                part = replace(part, values=from_increments(triad.quantity, part.values, part.rate))
            parts.append(part)
            notes += [note for note in own if note not in notes]
        whole = concatenate(parts) if len({triad.unit for triad in triads}) == 1 else None
        if whole is None:
            last, *_, first = triads
            raise ValueError(
                f"{first.header.source} and {last.header.source} both hold {INSTRUMENT[first.quantity]} data "
                "and one does not continue the other; read one sensor at a time"
            )
        return whole, notes


def _all_triads(table: Header) -> Iterator[Triad]:
    """A table's triads. Where a column says which sensor or instrument a row is from, those of each."""
    plain = find_triads(table)
    if not plain and isinstance(table, Table) and label_column(table) is None:
        plain = find_triads(with_names(table))
    column = label_column(table) if len(pair_sensors(plain)) <= 1 else None
    if column is not None and isinstance(table, Table):
        rows = defaultdict(list)
        for row, label in enumerate(table.text(column)):
            rows[label].append(row)
        if 1 < len(rows) <= min(len(table) / 2, 100):
            for label, own in rows.items():
                part = table._only(own)
                if plain:
                    yield from (replace(t, header=part, sensor=(label,)) for t in plain)
                else:
                    yield from find_triads(part, prefix=label)
            return
    yield from plain


def _apart_by_sheet(triads: list[Triad]) -> list[Triad]:
    """Where several sheets each hold a whole sensor, the sheet's name is part of the sensor's."""
    kinds = defaultdict(set)
    for triad in triads:
        kinds[triad.header._layout.sheet].add(triad.quantity)
    whole = {sheet for sheet, own in kinds.items() if sheet and len(own) == 2}
    return [
        replace(triad, sensor=(*words(sheet), *triad.sensor))
        if len(whole) > 1 and (sheet := triad.header._layout.sheet) in whole
        else triad
        for triad in triads
    ]


def _motion(acc: Triad, gyr: Triad, units: Mapping[str, str | None]) -> list[Motion]:
    """From the rows that have both instruments and repeat no packet; none if there are too few."""
    both = np.hstack(list(_values([acc, gyr]).values()))
    sampled = np.isfinite(both[:, 3:]).all(axis=1)
    if not sampled.any() or np.isfinite(both[sampled]).all(axis=1).mean() < 0.9:
        return []
    both = both[np.isfinite(both).all(axis=1)]
    both = both[np.r_[True, np.diff(both, axis=0).any(axis=1)]]
    force, turn = both[:, :3], both[:, 3:]
    (factor,) = likely_factors(acc, units["acc"], force)
    return [Motion(force * factor, turn, likely_factors(gyr, units["gyr"], turn))]


def _check_rate(gyr: Triad, motion: Motion, rate: float) -> None:
    if found := better_rate(motion, rate):
        warn(
            f"{gyr}: at {rate:g} Hz it turns far {'more' if found > rate else 'less'} than the accelerometer "
            f"shows, so the sample rate is much {'higher' if found > rate else 'lower'} or the gyroscope's "
            "scale is wrong; check the unit of time, --rate and --gyr-unit"
        )


def _values(triads: Sequence[Triad]) -> dict[Triad, Array]:
    """Each triad's `(rows, 3)` numbers, in one pass over each table."""
    found: dict[Triad, Array] = {}
    for table in dict.fromkeys(triad.header for triad in triads):
        assert isinstance(table, Table)
        own = [triad for triad in triads if triad.header is table]
        values = table.numbers([column for triad in own for column in triad.columns])
        if (huge := np.abs(values) > 1e12).any():
            line = table.lines[huge.any(axis=1).argmax()]
            raise ValueError(f"{table.source}, line {line}: too large a value for any inertial sensor")
        if len(own) == 2:  # six zeros are what a driver writes when it has nothing
            values[~values.any(axis=1)] = np.nan
        found |= dict(zip(own, np.hsplit(values, len(own)), strict=True))
    return found


def _sample_rows(triad: Triad, values: Array, timed: bool) -> Indices:
    """The rows that stand for a sample of this instrument, be it present or lost."""
    if (empty := np.isnan(values).all(axis=0)).any():
        name = shown(triad.header.names[triad.columns[empty.argmax()]])
        raise ValueError(
            f"{triad.header.source} has no {INSTRUMENT[triad.quantity]}: column {name} has no values"
        )
    filled = np.flatnonzero(np.isfinite(values).any(axis=1))
    first = filled[0] if timed and filled[0] > _PADDING else 0
    last = filled[-1] if len(values) - 1 - filled[-1] > _PADDING else len(values) - 1
    # Where instruments take turns in the rows and a clock tells when, an empty row is no lost sample.
    return filled if timed and len(filled) < 0.75 * (last + 1 - first) else np.arange(first, last + 1)
