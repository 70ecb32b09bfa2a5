"""What `recurva gait` and `recurva reproduce gait` share: naming the sensors, and calibrating them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import gait
from ..gait._signals import CONVERT_DEGREES, SIDES
from ..io import Leg
from ._common import choice, items
from ._console import printable, progress

FirstSensor = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE|NAME", help="This sensor's file (repeat it for several), or its name in a RECORDING."
    ),
]
Sensor = Annotated[list[str] | None, typer.Option(metavar="FILE|NAME", help="As for --trunk.")]
Side = Annotated[
    str | None, choice("left", "right", help="Which leg.  [default: as the names say, else right]")
]
Sides = Annotated[
    str | None, choice("left", "right", "both", help="Which leg.  [default: as the names say, else right]")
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
Pose = Annotated[
    list[str] | None,
    typer.Option(
        metavar="JOINT=DEGREES,...",
        help="The angles in that time, if it is not straight standing, as hip=90,knee=90.",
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
_JOINTS = ("hip", "knee", "ankle")
_AS_OPTIONS = {
    "calibrate(left=...)": "--left-axis",
    "calibrate(standing=...)": "--standing",
    "calibrate(pose=...)": "--pose",
    f"{CONVERT_DEGREES}, and otherwise check its scale": "check --gyr-unit and the sensor's scale",
}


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
    leg: Leg,
    standing: tuple[float, float] | None,
    left_axis: Sequence[str] | None,
    pose: Sequence[str] | None = None,
) -> Any:
    """`gait.calibrate` or `calibrate_bilateral`, with warnings that name the command's options."""
    both = leg.side == "both"
    left = parse_pairs(left_axis, "--left-axis", leg.acc, "left_" * both + "thigh=-z")
    if unknown := [axis for axis in left.values() if axis.lower() not in _AXES]:
        raise typer.BadParameter(f"--left-axis has {unknown[0]!r}; give x, y, z, -x, -y or -z")
    axes = {segment: _AXES[axis.lower()] for segment, axis in left.items()}
    joints = [*_JOINTS, *(f"{side}_{joint}" for side in SIDES for joint in _JOINTS if both)]
    degrees = parse_pairs(pose, "--pose", joints, "knee=90")
    try:
        angles = {joint: np.radians(float(text)) for joint, text in degrees.items()}
    except ValueError:
        raise typer.BadParameter(
            f"--pose has {', '.join(degrees.values())}; give numbers of degrees"
        ) from None
    find = gait.calibrate_bilateral if both else gait.calibrate
    with in_option_terms(), progress("Calibrating"):
        return find(leg.acc, leg.gyr, leg.rate, standing=standing, pose=angles, left=axes)


@contextmanager
def in_option_terms() -> Iterator[None]:
    """Reword the library's warnings and errors, which name Python's arguments."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            error.args = (_reworded(error),)
            raise
    for warning in caught:
        warnings.warn(_reworded(warning.message), warning.category, stacklevel=3)


def repeat_notes(notes: Iterable[str], source: Path) -> None:
    """Those of a saved calibration."""
    for note in notes:
        warnings.warn(f"{source}: {_reworded(note)}", gait.CalibrationWarning, stacklevel=2)


def _reworded(message: object) -> str:
    text = str(message)
    for call, option in _AS_OPTIONS.items():
        text = text.replace(call, option)
    return text


def note_lines(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """How each sensor was read, under its segment."""
    width = max(5, *map(len, notes)) + 2
    return [
        f"{segment * (k == 0):<{width}}{printable(note)}"
        for segment, own in notes.items()
        for k, note in enumerate(own)
    ]
