"""What `recurva gait` and `recurva reproduce gait` share: naming the sensors, and calibrating them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from .. import gait
from ..io import Leg
from ._common import choice, items
from ._console import printable, progress

Sensor = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE|NAME", help="This sensor's file (repeat it for several), or its name in a RECORDING."
    ),
]
Side = Annotated[
    str | None, choice("left", "right", help="Which leg.  [default: as the names say, else right]")
]
AccUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="m/s^2, g, or one raw count, as '0.061 mg'.")
]
GyrUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="rad/s, deg/s, or one raw count, as '0.07 deg/s'.")
]
SameStart = Annotated[
    bool, typer.Option("--same-start", help="The sensors started together, whatever their clocks say.")
]
Standing = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="START END", help="The seconds of standing.  [default: the first upright stillness]"
    ),
]
LeftAxis = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SEGMENT=AXIS,...", help="A sensor's axis that points to the person's left, as thigh=-z."
    ),
]

_AXES = {
    sign + name: axis * (-1 if sign == "-" else 1)
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for sign in ("", "+", "-")
}
_AS_OPTIONS = {"calibrate(left=...)": "--left-axis", "calibrate(standing=...)": "--standing"}


def parse_pairs(
    values: Sequence[str] | None, option: str, keys: Iterable[str], example: str
) -> dict[str, str]:
    """A list option of KEY=VALUE entries."""
    pairs = {}
    for item in items(values):
        key, _, value = (part.strip() for part in item.partition("="))
        if key.lower() not in keys or not value:
            raise typer.BadParameter(f"{option} is {item!r}; write it as {example}, for {', '.join(keys)}")
        pairs[key.lower()] = value
    return pairs


def calibrate(
    leg: Leg, standing: tuple[float, float] | None, left_axis: Sequence[str] | None
) -> gait.Calibration:
    """`gait.calibrate`, with warnings that name the command's options."""
    left = parse_pairs(left_axis, "--left-axis", leg.acc, "thigh=-z")
    if unknown := [axis for axis in left.values() if axis.lower() not in _AXES]:
        raise typer.BadParameter(f"--left-axis has {unknown[0]!r}; give x, y, z, -x, -y or -z")
    axes = {segment: _AXES[axis.lower()] for segment, axis in left.items()}
    with progress("Calibrating"), warnings.catch_warnings():
        warnings.simplefilter("ignore", gait.CalibrationWarning)
        calibration = gait.calibrate(leg.acc, leg.gyr, leg.rate, standing=standing, left=axes)
    repeat_doubts(calibration)
    return calibration


def repeat_doubts(calibration: gait.Calibration, source: Path | None = None) -> None:
    for note in calibration.notes:
        for call, option in _AS_OPTIONS.items():
            note = note.replace(call, option)
        warnings.warn(f"{source}: {note}" if source else note, gait.CalibrationWarning, stacklevel=2)


def note_lines(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """How each sensor was read, under its segment."""
    return [
        f"{segment * (k == 0):<7}{printable(note)}"
        for segment, own in notes.items()
        for k, note in enumerate(own)
    ]
