"""Names the mistakes that would otherwise give a confident wrong result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _native
from .._models import arguments
from .._models.engine import Method
from .._models.stiffness import warn_if_stiff
from .._support.checks import Array
from .._support.errors import warn
from .samples import Samples
from .setup import Setup

_TURN = 2 * np.pi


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

        for j in sensor.angles:
            if largest := _degrees(of(samples.y, j), of(results["innovation"], j)):
                warn(
                    f"{channel_title(setup, first + j)} is an angle in radians, but it reaches "
                    f"{largest:.3g} and the filter cannot follow it; if it is in degrees, convert it with "
                    "np.radians"
                )
        for j in setup.suspected_angles[k]:
            if _jumps_by_a_turn(of(samples.y, j), of(results["innovation"], j)):
                cure = "the Sensor's angles" if sensor.name else "measurement_angles"
                warn(
                    f"{channel_title(setup, first + j)} differs from its prediction by a whole turn; if it "
                    f"is an angle, list it in {cure}"
                )
        for j in range(sensor.channels * gated):
            pairs = zip(of(results["rejected"], j, sound), of(samples.y, j, sound), strict=True)
            if any(_longest_run(refused[~np.isnan(y)]) >= _native.engine.LOCK_OUT for refused, y in pairs):
                warn_of_lock_out(setup, first + j)


def channel_title(setup: Setup, channel: int) -> str:
    names = arguments.channel_names(setup.model)
    return f"channel {channel}" + (f" ({names[channel]})" if names else "")


def warn_of_lock_out(setup: Setup, channel: int) -> None:
    warn(
        f"the gate has rejected {_native.engine.LOCK_OUT} readings of {channel_title(setup, channel)} in a "
        "row. If the "
        "sensor is sound, the filter has lost track of it, as after a real jump: raise Q or the gate, or "
        "start afresh"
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
) -> None:
    """Looks at the dynamics along a path of states and inputs, and at the `used` channels at its end."""
    if setup.model.is_linear or setup.model.calls_back or not path:
        return
    first = {name: np.nan_to_num(a[:1, :1]) for name, a in fields.items() if name not in ("P0", "G")}
    warn_if_stiff(setup.stacked, first, path, longest)
    if setup.settings.method == Method.unscented or not np.any(used):
        return
    x, u = path[-1]
    nudge = np.where(setup.scales > 0, setup.scales, 1e-6) * np.linspace(0.05, 0.1, len(x))
    here, nearby = (
        setup.stacked.linearize(first | {"x0": point[None, None]}, u, 0.0).H[used]
        for point in (x.copy(), x + nudge)
    )
    if not here.any() and nearby.any():
        warn(
            "the Jacobian of the measurement is zero at the estimate, though not beside it, so no reading "
            "can move "
            "the estimate; start from another x0"
        )
