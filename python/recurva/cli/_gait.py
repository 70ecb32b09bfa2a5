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
from ..gait._calibration import load_either
from ..gait._checks import warn_of_poor_fit
from ..gait._signals import SIDED_SEGMENTS, SIDES
from ..gait._tables import columns
from ..io import Leg, read_rows
from ..io._imu.leg import read_sensors
from ..io._imu.leg_rows import LegRows
from ..io._output import Content, check_outputs, csv_text, write_together
from ._common import Json, Out, Rate, choice
from ._console import print_json, print_written, progress
from ._gait_options import (
    AccUnit,
    FirstSensor,
    GyrUnit,
    LeftAxis,
    Pose,
    SameStart,
    Sensor,
    Sides,
    Standing,
    calibrate,
    in_option_terms,
    note_lines,
    repeat_notes,
)
from ._gait_report import print_report, report
from ._outputs import drawn, output_paths

_DIGITS = 9


def command(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RECORDING", help="Tables whose column or file names tell the segments; - for a pipe."
        ),
    ] = None,
    trunk: FirstSensor = None,
    thigh: Sensor = None,
    shank: Sensor = None,
    foot: Sensor = None,
    left_thigh: Sensor = None,
    left_shank: Sensor = None,
    left_foot: Sensor = None,
    right_thigh: Sensor = None,
    right_shank: Sensor = None,
    right_foot: Sensor = None,
    side: Sides = None,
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
    pose: Pose = None,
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
    """Joint angles and strides from inertial sensors on one leg or both.

    The person stands still for a second and then walks; the sensors may sit any way round. Writes the angles
    and the strides as CSV, the orientations for OpenSim, a summary and a figure. From a pipe, each row's
    estimate goes to standard output at once.

    \b
    Examples:
      recurva gait walk.csv --out results --save-calibration leg.json
      recurva gait --thigh MT_00B44910.txt --shank MT_00B4490A.txt --side left
      recurva gait --left-foot a.csv --right-foot b.csv
      driver | recurva gait - --calibration leg.json --rate 50
    """
    sided = left_thigh, left_shank, left_foot, right_thigh, right_shank, right_foot
    keys = (*gait.SEGMENTS, *SIDED_SEGMENTS[1:])
    where, side = _places(dict(zip(keys, (trunk, thigh, shank, foot, *sided), strict=True)), side)
    how: dict[str, Any] = {"method": method, "jump_rule": jump_rule}
    if calibration and (standing or left_axis or pose):
        raise typer.BadParameter(
            "--standing, --pose and --left-axis are for finding a calibration, not for a saved one"
        )
    if not (recordings or where):
        raise typer.BadParameter(
            "give a RECORDING, or files with --thigh, --shank and so on, or - for a pipe"
        )
    known: Any = None
    if calibration:
        known = load_either(calibration)
        repeat_notes(known.notes, calibration)
        if isinstance(known, gait.BilateralCalibration):
            where, side = _places(where, side or "both")
            known = known if side == "both" else getattr(known, str(side))
        elif side == "both":
            raise ValueError(f"{calibration} is a calibration of one leg, not of both")
    if Path("-") in (recordings or ()):
        if recordings != [Path("-")] or out != Path() or save_calibration or same_start:
            raise typer.BadParameter("- takes no other RECORDING, --out, --save-calibration or --same-start")
        if known is None:
            raise typer.BadParameter(
                "- needs --calibration; make one from a recording with --save-calibration"
            )
        named = {segment: names[-1] for segment, names in where.items()}
        rows = LegRows(read_rows(), known.segments, named, side, rate, {"acc": acc_unit, "gyr": gyr_unit})
        tracker = gait.BilateralTracker if side == "both" else gait.Tracker
        return _stream(rows, tracker(rows.rate, known, **how), as_json)

    with progress("Reading"):
        wanted = side or (None if known else "any")
        leg = read_sensors(recordings or (), where, wanted, rate, (acc_unit, gyr_unit), same_start)
    name = _common_name(leg)
    paths = output_paths(out, f"{name}-gait" if name else "gait", ".csv", ".sto", ".json", ".png")
    paths.append(paths[0].with_name(f"{paths[0].stem}-strides.csv"))
    paths += [save_calibration] if save_calibration else []
    inputs = [*leg.files, *([calibration] if calibration else [])]
    check_outputs(paths, inputs)
    result = _estimate(leg, known or calibrate(leg, standing, left_axis, pose), how, saved=bool(known))
    summary = report(leg, result) | how

    with progress("Writing"):
        contents: list[Content] = [
            csv_text(result.to_frame(), _DIGITS),
            result.to_sto(leg.side or "right") if isinstance(result, gait.Estimate) else result.to_sto(),
            json.dumps(summary, indent=2, allow_nan=False) + "\n",
            drawn(result.plot(name), paths[3]),
            csv_text(result.stride_table(), 7),
            result.calibration.to_json(),
        ]
        write_together(dict(zip(paths, contents, strict=False)), inputs)
    if as_json:
        return print_json({**summary, "files": paths})
    print_report(summary)
    return print_written(paths)


def _places(options: dict[str, Any], side: str | None) -> tuple[dict[str, list[str]], str | None]:
    """The sensors that options give, keyed for one leg or for both; and the side, if they settle it."""
    where = {key: value for key, value in options.items() if value}
    named = [own for own in SIDES if any(key.startswith(own) for key in where)]
    plain = [segment for segment in gait.SEGMENTS[1:] if segment in where]
    if named and plain:
        raise typer.BadParameter(
            f"--{plain[0]} does not say which leg; use --left-{plain[0]} or --right-{plain[0]}"
        )
    side = side or ("both" if len(named) == 2 else next(iter(named), None))
    if side == "both":  # a file for one segment may hold the sensors of both sides
        for segment in plain:
            where |= dict.fromkeys((f"{own}_{segment}" for own in SIDES), where.pop(segment))
        return where, side
    if named and side not in named:
        raise typer.BadParameter(f"--side is {side}, but the sensors are given for the {named[0]} leg")
    return {
        key.removeprefix(f"{side}_"): v
        for key, v in where.items()
        if key.startswith((f"{side}_", *gait.SEGMENTS))
    }, side


def _estimate(
    leg: Leg, calibration: Any, how: dict[str, Any], saved: bool
) -> gait.Estimate | gait.BilateralEstimate:
    run = gait.estimate_bilateral if leg.side == "both" else gait.estimate
    with in_option_terms(), progress("Filtering"):
        result = run(leg.acc, leg.gyr, leg.rate, calibration, **how)
        warn_of_poor_fit(result, leg.acc, leg.gyr, check_rate=saved)
    return result


def _common_name(leg: Leg) -> str:
    """The file's name, or the whole words with which the names of several begin."""
    parts = zip(*(re.split(r"([-_. ])", file.stem) for file in leg.files), strict=False)
    return "".join(same[0] for same in takewhile(lambda part: len(set(part)) == 1, parts)).rstrip("-_. ")


def _stream(rows: LegRows, tracker: gait.Tracker | gait.BilateralTracker, as_json: bool) -> None:
    print(*note_lines(rows.notes), sep="\n", file=sys.stderr, flush=True)
    for count, sample in enumerate(rows):
        try:
            step = tracker.step(sample[:, :3], sample[:, 3:])
        except ValueError as error:
            raise ValueError(f"{rows.place}: {error}") from None
        legs = step._asdict() if isinstance(step, gait.BilateralStep) else {"": step}
        row = columns(legs, count / rows.rate)
        if as_json:
            print_json(
                row | {f"{side}_orientation".lstrip("_"): leg.orientation for side, leg in legs.items()}
            )
            continue
        if count == 0:
            print(",".join(row))
        print(",".join(map(_cell, row.values())), flush=True)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.{_DIGITS}g}"
