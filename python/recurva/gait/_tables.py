"""An estimate as a table of angles, and as OpenSim's table of orientations."""

from __future__ import annotations

from io import StringIO
from typing import Any

import numpy as np

from ._estimate import MODES, PHASES, Estimate, Step

_OPENSIM_BODIES = {"trunk": "pelvis", "thigh": "femur_{}", "shank": "tibia_{}", "foot": "calcn_{}"}


def columns(result: Estimate | Step, time: Any) -> dict[str, Any]:
    """The columns of `Estimate.to_frame`, or for a `Step` one row of them."""
    angles = {"hip_flexion_deg": result.hip, "knee_flexion_deg": result.knee}
    return {
        "time_s": time,
        **{name: np.degrees(angle) for name, angle in angles.items() if angle is not None},
        "phase": np.take(PHASES, result.phase),
        "mode": np.take(MODES, result.mode),
        "gap": result.gap * 1,
    }


def sto_text(estimate: Estimate, side: str) -> str:
    if side not in ("left", "right"):
        raise ValueError(f"side is {side!r}, but it must be 'left' or 'right'")
    names = [_OPENSIM_BODIES[segment].format(side[0]) + "_imu" for segment in estimate.orientation]
    header = [f"DataRate={estimate.rate:f}", "DataType=Quaternion", "version=3", "OpenSimVersion=4.1"]
    time = np.arange(len(estimate.phase)) / estimate.rate
    text = StringIO()
    np.savetxt(
        text,
        np.column_stack([time, *estimate.orientation.values()]),
        fmt="%.6f" + "\t%.9f,%.9f,%.9f,%.9f" * len(names),
        header="\n".join([*header, "endheader", "\t".join(["time", *names])]),
        comments="",
    )
    return text.getvalue()
