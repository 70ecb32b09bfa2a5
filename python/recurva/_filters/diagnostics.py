"""Names the mistakes that would otherwise give a confident wrong result."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _native
from .._models import arguments
from .._models.engine import Method
from .._models.stiffness import probe, warn_if_stiff
from .._support.checks import Array
from .._support.errors import warn
from .samples import Samples
from .setup import Setup

_TURN = 2 * np.pi
_WINDOW = 16  # readings that a stream is judged by
_MOST_WATCHED = 500  # calls of a stream that may be kept from the quick way


def warn_of_times(steps: Array, usual: float) -> None:
    if len(steps) < 10:
        return
    rises = np.diff(steps[:1000])
    if rises.min() >= 0 and np.mean((rises > usual / 2) & (rises < 2 * usual)) > 0.5:
        warn(
            "dt grows at every sample, as times do, but it must hold the steps between them; "
            f"{arguments.FROM_TIMES}"
        )


def inspect_readings(setup: Setup, samples: Samples, results: Mapping[str, Any]) -> None:
    """Looks at each channel's readings and innovations, in the series that ran to their end."""
    gated = "rejected" in results and np.count_nonzero(results["rejected"]) >= _native.engine.LOCK_OUT
    for k, sensor in enumerate(setup.model.sensors):
        if not (gated or sensor.angles or setup.suspected_angles[k]):
            continue
        sound = np.flatnonzero(results["status"] == 0)
        rows, first = samples.sensor_rows[k], setup.model.slices[k].start

        def of(values: Any, j: int, series: Any = sound[:8], rows: Any = rows) -> Any:
            return values[:, rows, j][series]

        for j in (*sensor.angles, *setup.suspected_angles[k]):
            _inspect_angle(setup, k, j, of(samples.y, j), of(results["innovation"], j))
        for j in range(sensor.channels * gated):
            pairs = zip(of(results["rejected"], j, sound), of(samples.y, j, sound), strict=True)
            if any(_longest_run(refused[~np.isnan(y)]) >= _native.engine.LOCK_OUT for refused, y in pairs):
                warn_of_lock_out(setup, first + j)


def _inspect_angle(setup: Setup, k: int, j: int, readings: Array, innovations: Array) -> bool:
    """Whether channel j of sensor k drew a warning. Both arrays are (series, samples)."""
    sensor, channel = setup.model.sensors[k], setup.model.slices[k].start + j
    if j in sensor.angles and (largest := _degrees(readings, innovations)):
        warn(
            f"{channel_title(setup, channel)} is an angle in radians, but it reaches {largest:.3g} and the "
            "filter cannot follow it; if it is in degrees, convert it with np.radians"
        )
    elif j not in sensor.angles and _jumps_by_a_turn(readings, innovations):
        cure = "the Sensor's angles" if sensor.name else "measurement_angles"
        warn(
            f"{channel_title(setup, channel)} differs from its prediction by a whole turn; if it is an "
            f"angle, list it in {cure}"
        )
    else:
        return False
    return True


class AngleWatch:
    """Inspects a stream's angles as a batch call's are.

    It sees only the steps that miss the quick way. So it asks for ever rarer ones, and for each one while an
    undeclared channel is near half a turn or more, or once a declared one has gone far beyond a turn.

    Attributes:
        channels: The sensor, the place in it and the recent readings of each one that is still watched.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._left, self._alert = setup, _MOST_WATCHED, set[int]()
        self.channels: dict[int, tuple[int, int, deque[tuple[float, float]]]] = {
            part.start + j: (k, j, deque(maxlen=_WINDOW))
            for k, (sensor, part) in enumerate(zip(setup.model.sensors, setup.model.slices, strict=True))
            for j in (*sensor.angles, *setup.suspected_angles[k])
        }

    def next_look(self, steps: int, has_looked: bool) -> float:
        self._left -= 1
        if not self.channels or self._left <= 0:
            return math.inf
        if self._alert or not has_looked:
            return steps
        # A wrap must be caught as it comes, while degrees show at almost any step.
        return steps + max(_WINDOW, steps // 2 if any(self._setup.suspected_angles) else 8 * steps)

    def see(self, y: Array, sensor: int | None, innovation: Array) -> None:
        for channel, (k, j, recent) in list(self.channels.items()):
            if sensor not in (None, k) or math.isnan(reading := float(y[channel if sensor is None else j])):
                continue
            declared, error = j in self._setup.model.sensors[k].angles, float(innovation[channel])
            if abs(reading) > (3 * np.pi if declared else 2):
                self._alert.add(channel)
            elif not declared:
                self._alert.discard(channel)
            jumps = bool(recent) and (abs(reading - recent[-1][0]) > 330 if declared else abs(error) > 5)
            recent.append((reading, error))
            due = jumps or (declared and channel in self._alert and self._left % _WINDOW == 0)
            if due and _inspect_angle(self._setup, k, j, *np.transpose(recent)[:, None]):
                del self.channels[channel]
                self._alert.discard(channel)


def channel_title(setup: Setup, channel: int) -> str:
    names = arguments.channel_names(setup.model)
    return f"channel {channel}" + (f" ({names[channel]})" if names else "")


def warn_of_lock_out(setup: Setup, channel: int) -> None:
    warn(
        f"the gate has rejected {_native.engine.LOCK_OUT} readings of {channel_title(setup, channel)} in a "
        "row. If the sensor is sound, the filter has lost track of it, as after a real jump: raise Q or the "
        "gate, or start afresh"
    )


def _longest_run(flags: Any) -> int:
    return int(np.diff(np.flatnonzero(~flags), prepend=-1, append=len(flags)).max()) - 1


def _degrees(angles: Array, innovations: Array) -> float:
    """The largest reading, if they look like degrees. Unrolled radians also pass a full turn, but the filter
    can follow them, and they never jump by 360."""
    largest = float(np.fmax.reduce(np.abs(angles), axis=None, initial=0))
    if not 3 * np.pi < largest <= 360 or (present := ~np.isnan(angles)).sum() < 10:
        return 0
    wraps = any((np.abs(np.diff(series[~np.isnan(series)])) > 330).any() for series in angles)
    return largest if wraps or np.median(np.abs(innovations[present])) > 1 else 0  # pi / 2 by chance


def _jumps_by_a_turn(readings: Array, innovations: Array) -> bool:
    """Whether a filter that followed the channel is suddenly a turn away from it."""
    for y, errors in zip(readings, innovations, strict=True):
        sizes = np.abs(errors[~np.isnan(y)])
        if ((np.abs(sizes[1:] - _TURN) < 1) & (sizes[:-1] < 1)).any() and np.median(sizes) < 1:
            return True
    return False


def inspect_model(
    setup: Setup, fields: Mapping[str, Array], path: Sequence[tuple[Array, Array]], longest: float, used: Any
) -> bool:
    """Looks at the dynamics along a path of states and inputs, and at the `used` channels at its end.
    Returns whether it warned."""
    if setup.model.is_linear or not path:
        return False
    first = {name: np.nan_to_num(a[:1, :1]) for name, a in fields.items() if name not in ("P0", "G")}
    stiff = warn_if_stiff(setup.stacked, first, path, longest)
    if setup.settings.method == Method.unscented or not np.any(used):
        return stiff
    if stuck := _is_stuck(setup, first, *path[-1], used):
        warn(
            "the Jacobian of the measurement is zero at the estimate, though not beside it, so no reading "
            "can move the estimate; start from another x0"
        )
    return stiff or stuck


def _is_stuck(setup: Setup, fields: Mapping[str, Array], x: Array, u: Array, used: Any) -> bool:
    """Whether all channels are blind at x but not beside it, or one is, whose states have never moved."""
    if (at_x := probe(setup.stacked, fields, x, u, 0.0)) is None:
        return False
    if (here := at_x.H[used] != 0).any(axis=1).all():
        return False
    unmoved = np.delete(x == fields["x0"][0, 0], setup.model.space.quaternions)
    unseen = ~here.any(axis=0) & (unmoved | (not here.any()))
    nudges = [np.where(setup.scales > 0, setup.scales, 1e-6) * np.linspace(0.05, 0.1, len(x))]
    if setup.is_gaussian and unmoved.all() and len(unmoved) == len(x):  # as past the end of a table
        nudges.append(np.sqrt(setup.usual["P0"][0, 0].diagonal()))
    for point in (x + sign * nudge for nudge in nudges for sign in (1, -1)):
        if (beside := probe(setup.stacked, fields, point, u, 0.0)) is not None:
            nearby = np.nan_to_num(beside.H[used][~here.any(axis=1)]) != 0
            if (nearby.any(axis=1) & (unseen | ~nearby).all(axis=1)).any():
                return True
    return False
