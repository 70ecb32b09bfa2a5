"""A drive's log, from a file or a pipe, and the file of a motor's constants."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._support.checks import Array, positive
from ..io._json import read_object
from ..io._tables.cells import name_key
from ..io._tables.header import Header, stated_rate
from ..io._tables.lines import warn
from ..io._tables.table import Rows, Table, read_table
from ..io._tables.units import unit_factor
from ._diagnosis import diagnose, misfit
from ._frames import stator_log
from ._observer import Observer
from ._results import Observation, Reading
from ._timing import Pace, sample_places

_PREFIXES = {"voltage": ("u", "v", "voltage"), "current": ("i", "current")}
_AXES = (("alpha", "beta"), ("\u03b1", "\u03b2"), ("a", "b", "c"), ("u", "v", "w"), ("1", "2", "3"))
_CLOCKS = {  # t comes last, since T may be a torque or a temperature
    f"{name} {unit}".strip(): unit or "s"
    for name in ("time", "timestamp", "t")
    for unit in ("", "s", "ms", "us", "ns")
}
_ANGLES, _SHAFT_ANGLES = ("theta_e", "theta", "angle", "encoder"), ("theta_m", "shaft_angle")
_SPEEDS, _SHAFT_SPEEDS = ("omega_e", "omega"), ("omega_m", "shaft_speed")
_PHASE_NAME = re.compile(
    r"(?:i|u|v|current|voltage)?(?:phase|ph)?(?:i|u|v|current|voltage)?([abcuvw123])(?:current|voltage)?"
)
_SYMBOLS = {"r": "resistance", "l": "inductance", "j": "inertia", "ld": "L_d", "lq": "L_q"}
_SYMBOLS |= {"inductanced": "L_d", "inductanceq": "L_q"}

#: The constants that have a second form, and its name.
OTHER_FORMS = {"resistance": "line_resistance", "inductance": "line_inductance", "flux": "kv"}
CONSTANTS = (*OTHER_FORMS, *OTHER_FORMS.values(), "pole_pairs", "inertia", "voltage_drop")
ENCODER_CONSTANTS = ("encoder_offset_rad", "encoder_delay_s")


class Columns:
    """Where a table keeps its voltages, currents and time."""

    def __init__(self, header: Header, voltage: Sequence[str] | None, current: Sequence[str] | None) -> None:
        self.voltage, _ = _find_vector(header, "voltage", voltage)
        self.current, self._missing_phase = _find_vector(header, "current", current)
        if voltage and _missing_phase(voltage) is not None:  # then a and b stand for alpha and beta
            self._missing_phase = None if current else self._missing_phase
        self.indices = self.voltage + self.current
        self.units: list[str | None] = [*"V" * len(self.voltage), *"A" * len(self.current)]
        self.clock, self.tick = None, 1.0
        for name, unit in _CLOCKS.items():
            if (index := header.find(name)) is not None:
                self.clock, self.tick = index, 1.0 if header.units[index] else unit_factor(unit, "s") or 1.0
                break

    def split(self, values: Array) -> tuple[Array, Array]:
        """Voltage and current, from the numbers at `indices`."""
        voltage, current = (
            values[..., : len(self.voltage)],
            values[..., len(self.voltage) : len(self.indices)],
        )
        if self._missing_phase is not None:  # in a star, it is minus the sum of the others
            current = np.insert(current, self._missing_phase, -current.sum(axis=-1), axis=-1)
        return voltage, current


@dataclass(frozen=True)
class Log:
    """A log's rows, and the place of each on an even grid of samples."""

    table: Table
    columns: Columns
    rate: float
    time: Array
    places: Any

    @property
    def lost(self) -> int:
        return int(self.places[-1]) + 1 - len(self.places)

    def on_grid(self, values: Array) -> Array:
        """With NaN for the lost samples."""
        grid = np.full((self.places[-1] + 1, *values.shape[1:]), np.nan)
        grid[self.places] = values
        return grid

    def signals(self) -> tuple[Array, Array]:
        """Voltage and current on the grid, as alpha and beta."""
        numbers = self.table.numbers(self.columns.indices, unit=self.columns.units)
        return stator_log(*self.columns.split(self.on_grid(numbers)))

    def observe(self, observer: Observer) -> Observation:
        """One estimate for each row; the observer coasts through lost samples."""
        voltage, current = self.signals()
        everywhere = observer.feed(voltage, current)
        diagnose(observer.motor, observer.rate, voltage, current, everywhere)
        return Observation(**{name: values[self.places] for name, values in vars(everywhere).items()})

    def encoder_angle(self, name: str | None, pole_pairs: int) -> Array | None:
        """In electrical radians."""
        index, factor = self._reference([name] if name else _ANGLES, _SHAFT_ANGLES, pole_pairs)
        if name:
            index = self.table.index(name)
        if index is None:
            return None
        angle = self.table.numbers(index, unit="rad")
        if np.isnan(angle).all():
            return None
        if not self.table.units[index] and (np.abs(np.diff(angle)) > 300).sum() > 1:
            warn(
                f"{self.table.source}: the column {self.table.names[index]!r} is not in radians, so it is "
                "not used; for degrees, end its name in (deg)"
            )
            return None
        return angle * factor

    def encoder_speed(self, pole_pairs: int) -> Array | None:
        """In electrical rad/s."""
        index, factor = self._reference(_SPEEDS, _SHAFT_SPEEDS, pole_pairs)
        return None if index is None else self.table.numbers(index, unit="rad/s") * factor

    def _reference(
        self, electrical: Sequence[str], shaft: Sequence[str], pole_pairs: int
    ) -> tuple[int | None, int]:
        index = self.table.find(*electrical, *shaft)
        return index, pole_pairs if index == self.table.find(*shaft) else 1


def read_log(
    path: Path, rate: float | None, voltage: Sequence[str] | None, current: Sequence[str] | None
) -> Log:
    table = read_table(path)
    columns, rows = Columns(table, voltage, current), np.arange(len(table))
    if columns.clock is None or len(table) < 2:
        rate = _known_rate(table, rate, "has no time column" if columns.clock is None else "has only one row")
        return Log(table, columns, rate, rows / rate, rows)

    time = table.numbers(columns.clock, unit="s", required=True) * columns.tick
    rate, places = sample_places(table, time, None if rate is None else positive(rate, "--rate"))
    return Log(table, columns, rate, time, places)


def observe_rows(rows: Rows, columns: Columns, observer: Observer) -> Iterator[tuple[float, Reading]]:
    """Each row's time and estimate, as soon as the row has come."""
    clock = [] if columns.clock is None else [columns.clock]
    absent, pace, rejected, count = (math.nan, math.nan), Pace(rows, observer.rate), 0, 0
    for count, values in enumerate(
        rows.numbers(columns.indices + clock, unit=columns.units + ["s"] * len(clock)), 1
    ):
        time = values[-1] * columns.tick if clock else (count - 1) / observer.rate
        for _ in range(pace.periods(time) - 1):
            observer.step(absent, absent)
        reading = observer.step(*columns.split(values))
        rejected += reading.rejected
        yield time, reading
    if cause := misfit(rejected, count):
        warnings.warn(cause, RuntimeWarning, stacklevel=2)


def stream_rate(rows: Rows, rate: float | None) -> float:
    return _known_rate(rows, rate, "states no sample rate")


def read_constants(path: Path) -> dict[str, Any]:
    """`Motor`'s arguments, also as R, L (or L_d and L_q) and J, and the encoder's constants, from JSON."""
    names = {name_key(name): name for name in CONSTANTS + ENCODER_CONSTANTS} | _SYMBOLS
    found: dict[str, Any] = {}
    content = read_object(path)
    present = {names.get(name_key(key)) for key in content}
    notes = {other for name, other in OTHER_FORMS.items() if name in present}  # beside the value itself
    for key, value in content.items():
        name = names.get(name_key(key))
        if name and name not in notes and not (value is None and name == "inertia"):
            _check_number(path, key, value, name)
            if name == "pole_pairs" and type(value) is float and value.is_integer():
                value = int(value)
            if found.setdefault(name, value) is not value and found[name] != value:
                raise ValueError(f"{path} gives two values of {name}")
    if "L_d" in found and "L_q" in found:
        found["inductance"] = found["L_d"], found["L_q"]
        found.pop("line_inductance", None)
    return {name: found[name] for name in CONSTANTS + ENCODER_CONSTANTS if name in found}


def _check_number(path: Path, key: str, value: Any, name: str) -> None:
    least, wanted = (-math.inf, "a number") if name in ENCODER_CONSTANTS else (0, "a number above 0")
    for part in value if type(value) is list and name.endswith("inductance") else [value]:
        if type(part) not in (int, float) or not (
            least < part < 1e300 or (part == 0 and name == "voltage_drop")
        ):
            raise ValueError(f"{path}: {key} is {value!r}, but it must be {wanted}, in SI units")


def _known_rate(header: Header, rate: float | None, lack: str) -> float:
    rate = stated_rate(header) if rate is None else positive(rate, "--rate")
    if rate is None:
        raise ValueError(f"{header.source} {lack}; give the rate with --rate")
    return rate


def _find_vector(header: Header, quantity: str, names: Sequence[str] | None) -> tuple[list[int], int | None]:
    """The columns, and if they are two phases of three, the place of the third."""
    if names is not None:
        if len(names) not in (2, 3):
            raise ValueError(
                f"--{quantity} takes two columns (alpha and beta) or three (phases), not {len(names)}"
            )
        indices, missing = [header.index(name) for name in names], _missing_phase(names)
        if quantity == "voltage" or missing is None:
            return indices, None
        return sorted(indices, key=lambda index: _phase(names[indices.index(index)]) or 0), missing
    for axes in _AXES:
        for prefix in _PREFIXES[quantity]:
            found = [header.find(f"{prefix}_{axis}") for axis in axes]
            indices = [index for index in found if index is not None]
            # Drives often measure two currents.
            if len(indices) == len(axes) or (quantity == "current" and None not in found[:2]):
                return indices, 2 if len(indices) < len(axes) else None
    p = _PREFIXES[quantity][0]
    cure = f"name them with --{quantity}"
    if any(None not in (header.find(f"{x}_d"), header.find(f"{x}_q")) for x in _PREFIXES[quantity]):
        cure = "d and q in the rotor's frame will not do, as they already depend on the angle"
    raise ValueError(
        f"{header.source} has no {quantity} columns {p}_alpha, {p}_beta or {p}_a, {p}_b, {p}_c; {cure}; "
        f"{header._listing()}"
    )


def _missing_phase(names: Sequence[str]) -> int | None:
    """If these name two phases of three, the place of the third."""
    phases = {_phase(name) for name in names}
    return None if len(names) != 2 or len(phases) != 2 or None in phases else min({0, 1, 2} - phases)


def _phase(name: str) -> int | None:
    match = _PHASE_NAME.fullmatch(name_key(re.sub(r"[(\[].*", "", name)))
    return "abcuvw123".index(match[1]) % 3 if match and len(match[0]) > 1 else None
