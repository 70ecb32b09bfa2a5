"""The motor entry of `recurva demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._encoder import compare
from ._motor import Motor
from ._observer import observe
from ._report import plot
from ._simulate import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATE = 10_000


def demo() -> tuple[str, Figure]:
    """Follow a simulated drive from an unknown angle, through a reversal and three bad samples."""
    motor = Motor(resistance=1.9, inductance=(0.003, 0.0045), flux=0.1, pole_pairs=4, inertia=0.0018)
    time = np.arange(round(1.5 * _RATE)) / _RATE
    command = np.select([time < 0.02, time < 0.5, time < 0.9], [0, 400, 800], -400)
    drive = simulate(motor, _RATE, command, np.where(time > 0.3, 1.5, 0), max_current=10, noise=0.05, angle=2)
    drive.current[[4000, 7500, 13_000], 0] = 300
    result = observe(drive.voltage, drive.current, _RATE, motor)
    agreement = compare(result, drive.angle, motor.pole_pairs)
    assert agreement is not None
    line = (
        f"simulated drive with a reversal, no encoder: rotor angle within {agreement.total_rms:.2f} "
        f"electrical degrees RMS, {result.rejected.sum()} absurd samples rejected"
    )
    return line, plot("Simulated sensorless drive", time, result, drive.speed, agreement, "truth")
