"""`recurva identify`."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from ..io._output import check_outputs, write_together
from ..motor import IdentifiedMotor, identify
from ..motor._log import read_constants, read_log
from ._common import Json, Out, Rate, items
from ._console import print_json, print_written, progress
from ._motor import Current, Encoder, PolePairs, Voltage, require_file
from ._outputs import output_paths


def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table of voltages, currents and an encoder's angle.")
    ],
    pole_pairs: PolePairs = None,
    rate: Rate = None,
    voltage: Voltage = None,
    current: Current = None,
    encoder: Encoder = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """Fit a motor's constants, dead time and encoder offset to a log with an encoder.

    Speed and load must both vary in the log. Prints how well each value is determined, and writes the JSON
    file that `recurva motor --motor` reads. Without --pole-pairs, they come from LOG's name with .json.

    \b
    Example:
      recurva identify bench.csv --pole-pairs 7
    """
    require_file(log)
    inputs = [log]
    if pole_pairs is None and log.with_suffix(".json").is_file():
        inputs.append(log.with_suffix(".json"))
        pole_pairs = read_constants(inputs[-1]).get("pole_pairs")
    if pole_pairs is None:
        raise typer.BadParameter("give --pole-pairs, which is half the number of magnet poles")
    (path,) = paths = output_paths(out, f"{log.stem}-motor", ".json")
    check_outputs(paths, inputs)
    with progress("Identifying"):
        data = read_log(log, rate, *(None if text is None else items([text]) for text in (voltage, current)))
        angle = data.encoder_angle(encoder, pole_pairs)
        if angle is None:
            raise ValueError(
                f"{log} has no encoder angle in a column theta_e or theta_m; name it with --encoder"
            )
        motor = identify(*data.signals(), data.rate, data.on_grid(angle), pole_pairs=pole_pairs)
        constants = _constants(motor)
        write_together({path: json.dumps(constants, indent=2) + "\n"}, inputs)
    if as_json:
        return print_json(constants | {"files": paths})
    print(motor)
    print_written(paths)


def _constants(motor: IdentifiedMotor) -> dict[str, Any]:
    names = {"encoder_offset": "encoder_offset_rad", "encoder_delay": "encoder_delay_s"}
    sd = {names.get(name, name): value if math.isfinite(value) else None for name, value in motor.sd.items()}
    return {names.get(name, name): value for name, value in vars(motor).items()} | {"sd": sd}
