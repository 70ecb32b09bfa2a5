"""`recurva gait`."""

from __future__ import annotations

import json
import re
import sys
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import gait
from ..gait._summary import known_angles, warn_of_backward_knee
from ..gait._tables import columns
from ..io import Leg, read_leg, read_rows
from ..io._imu.leg_rows import LegRows
from ..io._output import Content, check_outputs, csv_text, write_together
from ._common import Json, Out, Rate, choice
from ._console import print_json, print_table, print_written, progress
from ._gait_options import (
    AccUnit,
    GyrUnit,
    LeftAxis,
    SameStart,
    Sensor,
    Side,
    Standing,
    calibrate,
    note_lines,
    repeat_doubts,
)
from ._outputs import drawn, output_paths

_DIGITS = 9


def command(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RECORDING", help="Tables whose column or file names tell the segments; - for a pipe."
        ),
    ] = None,
    trunk: Sensor = None,
    thigh: Sensor = None,
    shank: Sensor = None,
    foot: Sensor = None,
    side: Side = None,
    rate: Rate = None,
    acc_unit: AccUnit = None,
    gyr_unit: GyrUnit = None,
    same_start: SameStart = False,
    method: Annotated[
        str, choice("chain", "markov", help="The most accurate filter, or the published one.")
    ] = "chain",
    jump_rule: Annotated[
        str, choice("phase", "norm", help="How markov chooses its accelerometers.")
    ] = "phase",
    standing: Standing = None,
    left_axis: LeftAxis = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this saved calibration instead of finding one.")
    ] = None,
    save_calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the calibration.")
    ] = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """Hip and knee angles from inertial sensors on one leg.

    The person stands still for a second and then walks; the sensors may sit any way round. Writes the angles
    as CSV, the orientations for OpenSim, a summary and a figure. From a pipe, each row's estimate goes to
    standard output at once.

    \b
    Examples:
      recurva gait walk.csv --out results --save-calibration leg.json
      recurva gait --thigh MT_00B44910.txt --shank MT_00B4490A.txt --side left
      driver | recurva gait - --calibration leg.json --rate 50
    """
    where = dict(zip(gait.SEGMENTS, (trunk, thigh, shank, foot), strict=True))
    how: dict[str, Any] = {"method": method, "jump_rule": jump_rule}
    if calibration and (standing or left_axis):
        raise typer.BadParameter(
            "--standing and --left-axis are for finding a calibration, not for a saved one"
        )
    if not (recordings or any(where.values())):
        raise typer.BadParameter(
            "give a RECORDING, or files with --thigh, --shank and so on, or - for a pipe"
        )
    known = gait.Calibration.load(calibration) if calibration else None
    if known:
        repeat_doubts(known, calibration)
    if Path("-") in (recordings or ()):
        if recordings != [Path("-")] or out != Path() or save_calibration or same_start:
            raise typer.BadParameter("- takes no other RECORDING, --out, --save-calibration or --same-start")
        if known is None:
            raise typer.BadParameter(
                "- needs --calibration; make one from a recording with --save-calibration"
            )
        named = {segment: names[-1] for segment, names in where.items() if names}
        rows = LegRows(read_rows(), known.segments, named, side, rate, {"acc": acc_unit, "gyr": gyr_unit})
        return _stream(rows, gait.Tracker(rows.rate, known, **how), as_json)

    with progress("Reading"):
        options: dict[str, Any] = {"acc_unit": acc_unit, "gyr_unit": gyr_unit, **where}
        leg = read_leg(*recordings or (), side=side, rate=rate, same_start=same_start, **options)
    name = _common_name(leg)
    paths = output_paths(out, f"{name}-gait" if name else "gait", ".csv", ".sto", ".json", ".png")
    paths += [save_calibration] if save_calibration else []
    inputs = [*leg.files, *([calibration] if calibration else [])]
    check_outputs(paths, inputs)
    known = known or calibrate(leg, standing, left_axis)
    with progress("Filtering"):
        result = gait.estimate(leg.acc, leg.gyr, leg.rate, known, **how)
    warn_of_backward_knee(result)
    summary = _summary(leg, result) | how

    with progress("Writing"):
        contents: list[Content] = [
            csv_text(result.to_frame(), _DIGITS),
            result.to_sto(leg.side or "right"),
            json.dumps(summary, indent=2, allow_nan=False) + "\n",
            drawn(result.plot(name), paths[3]),
            result.calibration.to_json(),
        ]
        write_together(dict(zip(paths, contents, strict=False)), inputs)
    if as_json:
        return print_json({**summary, "files": paths})
    _print_summary(summary)
    return print_written(paths)


def _common_name(leg: Leg) -> str:
    """The file's name, or the whole words with which the names of several begin."""
    parts = zip(*(re.split(r"([-_. ])", file.stem) for file in leg.files), strict=False)
    return "".join(same[0] for same in takewhile(lambda part: len(set(part)) == 1, parts)).rstrip("-_. ")


def _summary(leg: Leg, result: gait.Estimate) -> dict[str, Any]:
    summary = gait.summarize(result)
    seconds = np.diff(summary.strides)[:, 0]
    joints = {}
    for joint, angle in known_angles(result).items():
        curves = summary.cycles[joint] if len(seconds) else angle[None]
        values = curves.min(axis=1).mean(), curves.max(axis=1).mean(), summary.range_of_motion[joint]
        joints[joint] = dict(
            zip(("least_deg", "most_deg", "range_deg"), np.degrees(values).tolist(), strict=True)
        )
    return {
        "duration_s": len(result.phase) / leg.rate,
        "rate_hz": leg.rate,
        "side": leg.side,
        "strides": len(seconds),
        "strides_marked_by": summary.marked_by,
        "stride_time_s": float(seconds.mean()) if len(seconds) else None,
        "stride_time_sd_s": float(seconds.std(ddof=1)) if len(seconds) else None,
        "cadence_steps_per_min": summary.cadence,
        "flexion": joints,
        "sensors": leg.notes,
        "calibration_notes": result.calibration.notes,
    }


def _print_summary(summary: dict[str, Any]) -> None:
    print(*note_lines(summary["sensors"]), sep="\n", end="\n\n")
    found = "no strides found"
    if count := summary["strides"]:
        found = "{strides} strides of {stride_time_s:.2f} s, cadence {cadence_steps_per_min:.1f} steps/min"
        found = found.format(**summary)
    print("{duration_s:.1f} s at {rate_hz:g} Hz: {}".format(found, **summary))
    if summary["flexion"]:
        rows = (
            [joint, *(f"{value:.1f}" for value in own.values())] for joint, own in summary["flexion"].items()
        )
        title = "Flexion in degrees, " + ("mean over the strides" if count else "over the whole recording")
        print_table(["joint", "least", "most", "range of motion"], rows, title)
    if summary["side"] is None and list(summary["sensors"]) != ["trunk"]:
        print("The OpenSim file names the right leg; --side left changes that.")


def _stream(rows: LegRows, tracker: gait.Tracker, as_json: bool) -> None:
    print(*note_lines(rows.notes), sep="\n", file=sys.stderr, flush=True)
    for count, sample in enumerate(rows):
        try:
            step = tracker.step(sample[:, :3], sample[:, 3:])
        except ValueError as error:
            raise ValueError(f"{rows.place}: {error}") from None
        row = columns(step, count / rows.rate)
        if as_json:
            print_json({**row, "orientation": step.orientation})
            continue
        if count == 0:
            print(",".join(row))
        print(",".join(map(_cell, row.values())), flush=True)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.{_DIGITS}g}"
