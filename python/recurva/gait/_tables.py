"""An estimate as a table of angles, and as OpenSim's table of orientations."""

from __future__ import annotations

from io import StringIO
from typing import TYPE_CHECKING, Any

import numpy as np

from ._estimate import MODES, PHASES, Estimate, Step

if TYPE_CHECKING:
    from pandas import DataFrame

_OPENSIM_BODIES = {"trunk": "pelvis", "thigh": "femur_{}", "shank": "tibia_{}", "foot": "calcn_{}"}


def to_frame(estimate: Estimate) -> DataFrame:
    """One row per sample: `time_s`, `hip_flexion_deg`, `knee_flexion_deg`, `phase`, `mode` and `gap`.

    A joint that lacks a sensor has no column. Phases and modes are given by name.
    """
    import pandas as pd

    return pd.DataFrame(columns(estimate, np.arange(len(estimate.phase)) / estimate.rate))


def columns(result: Estimate | Step, time: Any) -> dict[str, Any]:
    """The columns of `to_frame`, or for a `Step` one row of them."""
    angles = {"hip_flexion_deg": result.hip, "knee_flexion_deg": result.knee}
    return {
        "time_s": time,
        **{name: np.degrees(angle) for name, angle in angles.items() if angle is not None},
        "phase": np.take(PHASES, result.phase),
        "mode": np.take(MODES, result.mode),
        "gap": result.gap * 1,
    }


def to_sto(estimate: Estimate, side: str = "right") -> str:
    """The text of an OpenSim `.sto` file of the sensors' orientations, as OpenSense reads it.

    The columns are `pelvis_imu` for the trunk, and `femur_r_imu`, `tibia_r_imu` and `calcn_r_imu`, or `_l_`
    if `side` is "left". The world's z points up, so set `sensor_to_opensim_rotations` to (-pi/2, 0, 0).
    """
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
