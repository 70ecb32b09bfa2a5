"""Reads the sensors of one leg or both from rows that are still arriving."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._support.checks import Array, positive
from ..._support.shapes import counted
from .._tables.header import stated_rate
from .._tables.lines import warn
from .._tables.table import Rows
from .._tables.units import unit_factor
from .columns import SI, Triad, clock_columns, counter_columns
from .leg import assign
from .ticks import LATE, REGISTERS
from .units import Evidence, from_increments, gravity_evidence, settle, turning_evidence

_CHECK_EVERY = 5.0  # s of signal against which units and rate are checked
_LONGEST_LOSS = 10.0  # s; a longer jump is taken for a restart of the sender
_NO_SIGNAL_YET = Evidence(None, False, "a stream cannot wait for the signal to tell")


class LegRows:
    """Iterates over `(segments, 6)` samples in SI units, acceleration first; a lost sample is all NaN.

    Attributes:
        rate: Sample rate in Hz.
        notes: For each segment, its columns and units.
    """

    def __init__(
        self,
        rows: Rows,
        segments: Sequence[str],
        named: Mapping[str, str],
        side: str | None,
        rate: float | None,
        units: Mapping[str, str | None],
    ) -> None:
        rate = stated_rate(rows) if rate is None else positive(rate, "rate")
        if rate is None:
            raise ValueError(f"{rows.source} states no sample rate; give it with --rate")
        self._rows, self.rate = rows, rate
        chosen = assign([rows], named, side, segments)
        if missing := [segment for segment in segments if segment not in chosen]:
            raise ValueError(
                f"{rows.source} has no sensor for the {missing[0]}, which the calibration has; name it with "
                f"--{missing[0].replace('_', '-')} NAME"
            )
        self._triads: list[Triad] = []
        self.notes: dict[str, list[str]] = {segment: [] for segment in segments}
        factors = []
        for segment in segments:
            sensors, name = chosen[segment]
            for quantity in SI:
                triad = sensors.triads(name)[quantity][0]
                factor, note = settle(triad, units[quantity], _NO_SIGNAL_YET)
                self._triads.append(triad)
                self.notes[segment].append(triad.note(note))
                factors.append(factor)
        self._factors = np.array(factors)[:, None]
        first, others = self._triads[0], sensors.beside(self._triads[0])
        clocks = [(index, unit) for index, unit in clock_columns(first, others) if unit]
        self._counter = counter_columns(first, others)[:1]
        self._clock = [index for index, _ in clocks[:1]]
        self._tick = (unit_factor(clocks[0][1], "s") or 1.0) if clocks else 1.0
        self._pace = _Pace(rate, rows.source)
        self._doubted: set[Triad] = set()

    @property
    def place(self) -> str:
        """Where the latest row stands, for a message."""
        return f"{self._rows.source}, line {self._rows.line}"

    def __iter__(self) -> Iterator[Array]:
        columns = [column for triad in self._triads for column in triad.columns]
        recent: list[Array] = []
        for row in self._rows.numbers(columns + (self._counter or self._clock)):
            sample = row[: len(columns)].reshape(-1, 3) * self._factors
            for k, triad in enumerate(self._triads):
                if triad.increments:
                    sample[k] = from_increments(triad.quantity, sample[k], self.rate)
            sample = sample.reshape(-1, 6)
            sample[~sample.any(axis=1)] = np.nan
            steps = 1
            if self._counter:
                steps = self._pace.by_count(row[-1], sample, self._rows.line)
            elif self._clock:
                steps = self._pace.by_time(row[-1] * self._tick, sample, self._rows.line)
            for _ in range(steps - 1):
                yield np.full_like(sample, np.nan)
            if steps:
                yield sample
                recent.append(sample)
            if len(recent) >= _CHECK_EVERY * self.rate:
                self._check_units(np.array(recent))
                recent.clear()
        self._pace.report()

    def _check_units(self, samples: Array) -> None:
        for k, (acc, gyr) in enumerate(zip(self._triads[::2], self._triads[1::2], strict=True)):
            force, turn = samples[:, k, :3], samples[:, k, 3:]
            gravity = gravity_evidence(force, self.rate, SI["acc"])
            turning = turning_evidence(turn, force, self.rate)
            if turning.unit is None:
                scaled = turning_evidence(np.degrees(turn), force, self.rate)
                if scaled.conclusive and scaled.unit == SI["gyr"]:
                    turning = Evidence(None, True, "it would tilt far less than the accelerometer shows")
            for triad, evidence in ((acc, gravity), (gyr, turning)):
                if evidence.conclusive and evidence.unit != SI[triad.quantity] and triad not in self._doubted:
                    self._doubted.add(triad)
                    warn(
                        f"{triad}: its unit looks wrong: in {SI[triad.quantity]}, {evidence.reason}; check "
                        f"--{triad.quantity}-unit"
                    )
                    break


class _Pace:
    """Tells by how many sample periods each row advances: none if it is repeated, several after a loss."""

    def __init__(self, rate: float, source: str) -> None:
        self._rate, self._source = rate, source
        self._last = self._origin = math.nan
        self._last_sample = b""
        self._rows = self._steps = self._lost = self._dropped = 0
        self._stride = math.inf  # the counter's smallest advance

    def by_count(self, count: float, sample: Array, line: int) -> int:
        advance, last = count - self._last, self._last
        fresh, self._last_sample = sample.tobytes() != self._last_sample, sample.tobytes()
        if math.isnan(advance) or (advance == 0 and fresh):  # a packet may hold several samples
            self._last = count
            return 1
        size = next((size for size in REGISTERS if max(last, count) < size), math.inf)
        if advance < -size / 2:
            advance += size
        if -LATE <= advance <= 0 and not count < 2 < last:
            return self._record(0, line)
        self._last = count
        self._stride = min(self._stride, advance) if advance > 0 else self._stride
        return self._record(round(advance / self._stride) if advance > 0 else -1, line)

    def by_time(self, time: float, sample: Array, line: int) -> int:
        """Stamps may be times of arrival, so only falling behind the clock for good counts as a loss."""
        if time == self._last and sample.tobytes() == self._last_sample:
            return self._record(0, line)
        jump = (time - self._last) * self._rate
        self._last, self._last_sample = time, sample.tobytes()
        if not -LATE < jump < _LONGEST_LOSS * self._rate:
            self._origin, self._rows, self._steps = time, 0, 0
            return 1 if math.isnan(jump) else self._record(-1, line)
        elapsed = (time - self._origin) * self._rate
        steps = max(math.floor(elapsed - self._steps + 0.25), 1) if jump > 1.5 else 1
        self._rows, self._steps = self._rows + 1, self._steps + steps
        if self._rows == round(_CHECK_EVERY * self._rate) and not 0.9 < elapsed / self._rows < 1.25:
            raise ValueError(
                f"{self._source}, line {line}: {self._rows} rows took {elapsed / self._rate:.3g} s by their "
                f"time stamps, so the rate is not {self._rate:g} Hz; give the true one with --rate"
            )
        return self._record(steps, line)

    def report(self) -> None:
        if self._lost or self._dropped:
            warn(
                f"{self._source}: {counted(self._lost, 'packet')} lost and "
                f"{self._dropped} repeated or late in all"
            )

    def _record(self, steps: int, line: int) -> int:
        if not 0 <= steps <= _LONGEST_LOSS * self._rate:
            warn(f"{self._source}, line {line}: the count or time jumps; read on as if nothing were lost")
            return 1
        if steps > 1 and not self._lost:
            warn(f"{self._source}, line {line}: {counted(steps - 1, 'packet')} lost; a total will follow")
        self._lost += max(steps - 1, 0)
        self._dropped += steps == 0
        return steps
