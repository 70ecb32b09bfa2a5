"""An estimate as a table of angles, and as OpenSim's table of orientations."""

from __future__ import annotations

from collections.abc import Mapping
from io import StringIO
from typing import Any

import numpy as np

from .._support.checks import Array
from ._kinematics import MODES, MOVEMENTS, PHASES, Kinematics, Step

_OPENSIM_BODIES = {"trunk": "pelvis", "thigh": "femur_{}", "shank": "tibia_{}", "foot": "calcn_{}"}


def columns(legs: Mapping[str, Kinematics | Step], time: Any) -> dict[str, Any]:
    """The columns of `Estimate.to_frame`, or for steps one row of them. A lone leg's side is ""."""
    table = {"time_s": time}
    for side, leg in legs.items():
        hip, knee, ankle = (
            {} if (angle := getattr(leg, joint)) is None else {f"{joint}_{movement}_deg": np.degrees(angle)}
            for joint, movement in MOVEMENTS.items()
        )
        states = {"phase": np.take(PHASES, leg.phase), "mode": np.take(MODES, leg.mode), "gap": leg.gap * 1}
        # The ankle is last, for programs that read the other columns by position.
        table |= {f"{side}_{name}".lstrip("_"): v for name, v in (hip | knee | states | ankle).items()}
    return table


def sto_text(orientations: Mapping[str, Mapping[str, Array]], rate: float) -> str:
    """From the quaternions by side and segment. Of two trunks the later is kept."""
    bodies: dict[str, Array] = {}
    for side, leg in orientations.items():
        if side not in ("left", "right"):
            raise ValueError(f"side is {side!r}, but it must be 'left' or 'right'")
        bodies |= {_OPENSIM_BODIES[segment].format(side[0]) + "_imu": q for segment, q in leg.items()}
    header = [f"DataRate={rate:f}", "DataType=Quaternion", "version=3", "OpenSimVersion=4.1"]
    quaternions = np.hstack(list(bodies.values()))
    text = StringIO()
    np.savetxt(
        text,
        np.column_stack([np.arange(len(quaternions)) / rate, quaternions]),
        fmt="%.6f" + "\t%.9f,%.9f,%.9f,%.9f" * len(bodies),
        header="\n".join([*header, "endheader", "\t".join(["time", *bodies])]),
        comments="",
    )
    return text.getvalue()
