"""The gait entry of `recurva demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._estimate import summarize
from ._kinematics import known_angles
from ._plot import draw
from ._simulate import simulate
from ._tracker import estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def demo() -> tuple[str, Figure]:
    """Calibrate on a simulated walk with the sensors any way round, and compare with its true angles."""
    walk = simulate(duration=16)
    result = estimate(walk.acc, walk.gyr, walk.rate)
    truth: dict[str, Any] = {"hip": walk.hip, "knee": walk.knee, "ankle": walk.ankle}
    errors = ", ".join(
        f"{joint} {np.degrees(np.sqrt(np.mean((angle - truth[joint]) ** 2))):.2f}"
        for joint, angle in known_angles(result).items()
    )
    line = f"simulated walk of {len(summarize(result).strides)} strides: RMS error of {errors} degrees"
    return line, draw({"": (result, result._strides)}, "Simulated walk, four sensors at 50 Hz", truth)
