"""`recurva reproduce gait`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import gait
from .._support.checks import Array, number
from ..gait._kinematics import inclination
from ..gait._reproduce import PUBLISHED, Outcome, Score, compare, plot
from ..gait._truth import ANGLES, read_truth
from ..io import Leg, read_leg
from ..io._output import check_outputs, write_together
from ._common import Json, Out, Rate
from ._console import print_json, print_table, print_written, printable, progress
from ._gait_options import (
    AccUnit,
    FirstSensor,
    GyrUnit,
    LeftAxis,
    SameStart,
    Sensor,
    Side,
    Standing,
    calibrate,
    parse_pairs,
)
from ._outputs import drawn, output_paths

_NOTE = """\
Errors are in degrees, after removing each angle's mean difference from its reference. The published figures
are for markov with the phase rule, on the authors' own recording, which is not public. A mode names the
accelerometers in use: B body (trunk), T thigh, S shank."""


def command(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="RECORDING", help="As for recurva gait.  [default: a simulated walk]"),
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Reference angles: OpenSim's inverse kinematics, or any table."),
    ] = None,
    truth_columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ANGLE=COLUMN,...", help="Where --truth has each angle; knee=-X also reverses it."
        ),
    ] = None,
    lag: Annotated[
        float, typer.Option(metavar="SECONDS", help="By how much --truth starts before the recording.")
    ] = 0,
    span: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="START END", help="The seconds to score.  [default: all]"),
    ] = None,
    trunk: FirstSensor = None,
    thigh: Sensor = None,
    shank: Sensor = None,
    foot: Sensor = None,
    side: Side = None,
    rate: Rate = None,
    acc_unit: AccUnit = None,
    gyr_unit: GyrUnit = None,
    same_start: SameStart = False,
    standing: Standing = None,
    left_axis: LeftAxis = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """Segment and joint angles by the Markov-jump filter and the default one.

    Prints the paper's table beside ours, and draws each angle over its reference.

    \b
    Example:
      recurva reproduce gait epic_imu.csv --truth epic_ik.csv --span 4 15.8
    """
    where: dict[str, Any] = dict(zip(gait.SEGMENTS, (trunk, thigh, shank, foot), strict=True))
    simulated = not (recordings or any(where.values()))
    if simulated == bool(truth):
        raise typer.BadParameter("give both a RECORDING and its --truth, or neither for a simulated walk")
    (figure,) = paths = output_paths(out, "reproduce-gait", ".png")
    check_outputs(paths)
    if truth:
        columns = parse_pairs(truth_columns, "--truth-columns", ANGLES, "knee=-X")
        options: dict[str, Any] = {"acc_unit": acc_unit, "gyr_unit": gyr_unit, **where}
        with progress("Reading"):
            leg = read_leg(*recordings or (), side=side, rate=rate, same_start=same_start, **options)
    else:
        leg, angles = _simulated(50 if rate is None else rate)
    calibration = calibrate(leg, standing, left_axis)
    time = np.arange(len(next(iter(leg.acc.values())))) / leg.rate
    start, end = span or (0, time[-1] + 1 / leg.rate)
    scored = slice(*np.searchsorted(time, [start, end]))
    if not (0 <= start < end <= time[-1] + 0.1 and len(time[scored]) > 1):
        raise ValueError(f"--span is {start:g} to {end:g}, but the recording runs from 0 to {time[-1]:.2f} s")
    if truth:
        angles = read_truth(truth, time + number(lag, "--lag"), leg.side or "right", columns)
    with progress("Filtering"):
        outcomes = compare(leg.acc, leg.gyr, leg.rate, calibration, angles, scored)
        drawing = plot(f"Against {truth.name}" if truth else "Simulated walk", time[scored], outcomes)
        write_together({figure: drawn(drawing, figure)}, [*leg.files, truth] if truth else [])

    if as_json:
        results = {
            label: {"angles": _plain(outcome.scores), "mode_percent": outcome.modes}
            for label, outcome in outcomes.items()
        }
        head = {"simulated": simulated, "rate_hz": leg.rate, "span_s": [start, end]}
        return print_json({**head, "results": results, "published": _plain(PUBLISHED), "files": paths})
    source = f"Against {truth}" if truth else "Simulated walk"
    print(printable(f"{source}, at {leg.rate:g} Hz, from {start:g} to {end:.4g} s"), end="\n\n")
    _print(outcomes)
    return print_written(paths)


def _simulated(rate: float) -> tuple[Leg, dict[str, Array]]:
    walk = gait.simulate(rate=rate)
    angles = {name: inclination(walk.orientation, walk.calibration, name) for name in ANGLES[:3]} | {
        "hip": walk.hip,
        "knee": walk.knee,
    }
    return Leg(walk.acc, walk.gyr, walk.rate, None, {}, ()), angles


def _plain(scores: Mapping[str, Score | str]) -> dict[str, Any]:
    return {name: score if isinstance(score, str) else score._asdict() for name, score in scores.items()}


def _print(outcomes: Mapping[str, Outcome]) -> None:
    rows = []
    for name, published in PUBLISHED.items():
        scores = {"published": published} | {
            label: outcome.scores[name] for label, outcome in outcomes.items()
        }
        for label, score in scores.items():
            cells = (
                [score, "", ""]
                if isinstance(score, str)
                else [f"{score.mean_error:.2f}", f"{score.rmse:.2f}", f"{score.correlation:.4f}"]
            )
            rows.append([name * (label == "published"), label, *cells])
    print_table(["angle", "filter", "mean error", "RMSE", "correlation"], rows)
    print()
    shares = (
        [label, *(f"{share:.1f}" for share in o.modes.values())] for label, o in outcomes.items() if o.modes
    )
    print_table(["filter", *gait.MODES], shares, "Share of each mode in percent")
    print()
    print(_NOTE)
