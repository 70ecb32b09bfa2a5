"""The summary of `recurva gait`, as JSON holds it and as it is printed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import gait
from ..gait._kinematics import known_angles
from ..gait._signals import SIDES
from ..io import Leg
from ._console import print_table
from ._gait_options import note_lines

# For each measure of a leg: its label and its format.
_MEASURES = {
    "speed_m_s": ("speed, m/s", ".2f"),
    "stride_length_m": ("stride length, m", ".2f"),
    "stance_percent": ("stance, % of the stride", ".1f"),
    "stride_time_cv_percent": ("stride time variability, CV in %", ".1f"),
    "stride_length_cv_percent": ("stride length variability, CV in %", ".1f"),
}


def report(leg: Leg, result: gait.Estimate | gait.BilateralEstimate) -> dict[str, Any]:
    if isinstance(result, gait.Estimate):
        body = _of_leg(result, gait.summarize(result))
    else:
        both = gait.summarize(result)
        body = {side: _of_leg(getattr(result, side), getattr(both, side)) for side in SIDES}
        body["asymmetry_percent"] = {name: 100 * value for name, value in both.asymmetry.items()}
    return {
        "duration_s": len(next(iter(leg.acc.values()))) / leg.rate,
        "rate_hz": leg.rate,
        "side": leg.side,
        **body,
        "sensors": leg.notes,
        "calibration_notes": result.calibration.notes,
    }


def print_report(summary: dict[str, Any]) -> None:
    print(*note_lines(summary["sensors"]), sep="\n", end="\n\n")
    legs = {side: summary[side] for side in SIDES} if summary["side"] == "both" else {"": summary}
    print("{duration_s:.1f} s at {rate_hz:g} Hz".format(**summary))
    for side, leg in legs.items():
        print(f"{side.capitalize()}: " * bool(side) + _strides_line(leg))

    measures = [
        [label, *("" if leg[key] is None else format(leg[key], spec) for leg in legs.values())]
        for key, (label, spec) in _MEASURES.items()
        if any(leg[key] is not None for leg in legs.values())
    ]
    _section(["measure", *(side or "value" for side in legs)], measures, "Over the steady strides")
    angles = [
        [f"{side} {joint}".strip(), *(f"{value:.1f}" for value in leg["flexion"][joint].values())]
        for joint in ("hip", "knee", "ankle")
        for side, leg in legs.items()
        if joint in leg["flexion"]
    ]
    what = "Flexion" + " (ankle: dorsiflexion)" * any("ankle" in leg["flexion"] for leg in legs.values())
    walking = [bool(leg["strides"]) for leg in legs.values()]
    span = "mean over the strides" if any(walking) else "over the whole recording"
    span += ", or without any over the whole recording" * (any(walking) != all(walking))
    _section(["joint", "least", "most", "range of motion"], angles, f"{what} in degrees, {span}")
    uneven = [[key.replace("_", " "), f"{v:+.1f}"] for key, v in summary.get("asymmetry_percent", {}).items()]
    _section(["measure", "%"], uneven, "Asymmetry: left less right, over their mean")
    print()
    if summary["side"] is None and list(summary["sensors"]) != ["trunk"]:
        print("The OpenSim file names the right leg; --side left changes that.")


def _of_leg(result: gait.Estimate, summary: gait.Summary) -> dict[str, Any]:
    seconds = np.diff(summary.strides)[:, 0]
    joints = {}
    for joint, angle in known_angles(result).items():
        curves = summary.cycles[joint] if len(seconds) else angle[None]
        values = curves.min(axis=1).mean(), curves.max(axis=1).mean(), summary.range_of_motion[joint]
        joints[joint] = dict(
            zip(("least_deg", "most_deg", "range_deg"), np.degrees(values).tolist(), strict=True)
        )
    return {
        "strides": len(seconds),
        "strides_left_out": summary.left_out,
        "strides_marked_by": summary.marked_by,
        "stride_time_s": float(seconds.mean()) if len(seconds) else None,
        "stride_time_sd_s": float(seconds.std(ddof=1)) if len(seconds) else None,
        "cadence_steps_per_min": summary.cadence,
        "speed_m_s": summary.speed,
        "stride_length_m": summary.stride_length,
        "stance_percent": _percent(summary.stance_share),
        "stride_time_cv_percent": _percent(summary.stride_time_cv),
        "stride_length_cv_percent": _percent(summary.stride_length_cv),
        "flexion": joints,
    }


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _strides_line(leg: dict[str, Any]) -> str:
    line, others = "no strides found", leg["strides_left_out"]
    if leg["strides"]:
        line = "{strides} strides of {stride_time_s:.2f} s, cadence {cadence_steps_per_min:.1f} steps/min"
    elif others:
        line = "no steady strides found"
    reasons = ", ".join(f"{count} {reason}" for reason, count in others.items())
    return line.format(**leg) + f"; {sum(others.values())} left out as not steady ({reasons})" * bool(others)


def _section(header: list[str], rows: list[list[str]], title: str) -> None:
    if rows:
        print()
        print_table(header, rows, title)
