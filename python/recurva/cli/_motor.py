"""`recurva motor`."""

from __future__ import annotations

import errno
import os
import stat
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..io._output import check_outputs, csv_text, write_together
from ..io._tables.table import read_rows
from ..motor import Motor, Observation, Observer
from ..motor._log import CONSTANTS, Columns, Log, observe_rows, read_constants, read_log, stream_rate
from ..motor._observer import METHODS
from ..motor._report import Agreement, compare, plot
from ._common import Json, Out, Rate, choice, items
from ._console import print_json, print_written, printable, progress, say
from ._outputs import drawn, output_paths

_HEADER = ("time_s", "speed_rad_s", "angle_rad", "load_Nm", "resistance_ohm", "flux_Wb", "locked", "rejected")
_MOST_LISTED = 8


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table of voltages and currents, or - for standard input.")
    ],
    constants: Annotated[
        Path | None,
        _option("FILE", "The motor's constants as JSON.  [default: LOG's name with .json]", "--motor"),
    ] = None,
    resistance: Annotated[float | None, _option("OHM", "Per phase.")] = None,
    inductance: Annotated[str | None, _option("H", "Per phase; D,Q for a salient motor.")] = None,
    flux: Annotated[float | None, _option("WB", "The magnets' peak flux linkage.")] = None,
    pole_pairs: Annotated[int | None, _option("N", "Half the number of magnet poles.")] = None,
    inertia: Annotated[float | None, _option("KG_M2", "Of all that turns.")] = None,
    rate: Rate = None,
    method: Annotated[str, choice(*METHODS, help="The filter.")] = "ekf",
    fixed_resistance: Annotated[
        bool, typer.Option("--fixed-resistance", help="Do not estimate the resistance.")
    ] = False,
    voltage: Annotated[
        str | None, _option("COLUMNS", "ALPHA,BETA or A,B,C.  [default: u_alpha,u_beta or u_a,u_b,u_c]")
    ] = None,
    current: Annotated[
        str | None, _option("COLUMNS", "Likewise.  [default: i_alpha,i_beta or i_a,i_b,i_c]")
    ] = None,
    encoder: Annotated[
        str | None, _option("COLUMN", "An electrical angle to compare with.  [default: theta_e]")
    ] = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """Speed and rotor angle of a permanent-magnet motor, without an encoder.

    Each row's voltage must act until the next row. Writes the estimates as CSV and as a figure; from standard
    input, it prints each estimate as soon as its row has come. Speeds and angles are electrical.

    \b
    Examples:
      recurva motor bench.csv --motor motor.json
      recurva motor bench.csv --resistance 0.09 --inductance 40e-6 \\
          --flux 0.003 --pole-pairs 7 --inertia 6e-5
      driver | recurva motor - --motor motor.json --rate 10000
    """
    piped = str(log) == "-"
    if piped and (out != Path() or encoder):
        raise typer.BadParameter("standard input takes neither --out nor --encoder")
    if not piped:
        _require_file(log)
    given = dict(
        zip(CONSTANTS, (resistance, _inductance(inductance), flux, pole_pairs, inertia), strict=True)
    )
    if constants is None and not piped and None in given.values() and log.with_suffix(".json").is_file():
        constants = log.with_suffix(".json")
    motor = _motor(constants, given)
    names = [None if text is None else items([text]) for text in (voltage, current)]
    options: dict[str, Any] = {"method": method, "estimate_resistance": not fixed_resistance}
    if piped:
        rows = read_rows()
        observer = Observer(stream_rate(rows, rate), motor, **options)
        return _print_rows(observe_rows(rows, Columns(rows, *names), observer), as_json)

    inputs = [log, constants] if constants else [log]
    table, figure = paths = output_paths(out, f"{log.stem}-motor", ".csv", ".png")
    check_outputs(paths, inputs)
    with progress("Observing"):
        data = read_log(log, rate, *names)
        angle = data.encoder_angle(encoder, motor.pole_pairs)
        result = data.observe(Observer(data.rate, motor, **options))
        agreement = None if angle is None else compare(result, angle)
        drawing = plot(
            f"{log.name}, {method}", data.time, result, data.encoder_speed(motor.pole_pairs), agreement
        )
        values = [data.time, *(column * 1 for column in vars(result).values())]
        text = csv_text(dict(zip(_HEADER, values, strict=True)))
        write_together({table: text, figure: drawn(drawing, figure)}, inputs)
    summary = _summary(data, result, agreement) | {"method": method, "constants": constants}
    if as_json:
        return print_json(summary | {"files": paths})
    _print_summary(summary, motor)
    print_written(paths)


def _require_file(log: Path) -> None:
    """Before the constants are missed. The log is not opened, since it may be a named pipe."""
    if stat.S_ISDIR(log.stat().st_mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), log)


def _inductance(text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(
            f"--inductance is {text!r}, but it must be one number or D,Q, in H"
        ) from None
    if len(values) > 1 and 0 in values:
        raise typer.BadParameter(f"--inductance is {text!r}; write decimals with a point")
    return values[0] if len(values) == 1 else values


def _motor(path: Path | None, given: dict[str, Any]) -> Motor:
    """Options go before the file."""
    values = read_constants(path) if path else {}
    values |= {name: value for name, value in given.items() if value is not None}
    if missing := [f"--{name.replace('_', '-')}" for name in CONSTANTS if name not in values]:
        cure = f"or add to {path}" if path else "or --motor FILE"
        raise typer.BadParameter(f"the motor's constants are incomplete: give {', '.join(missing)}, {cure}")
    return Motor(**values)


def _print_rows(readings: Any, as_json: bool) -> None:
    if not as_json:
        print(",".join(_HEADER), flush=True)
    rejected = 0
    for time, reading in readings:
        rejected += reading.rejected
        if as_json:
            print_json(dict(zip(_HEADER, (time, *reading), strict=True)))
        else:
            print(",".join(f"{value:.10g}" for value in (time, *reading)), flush=True)
    if rejected:
        say(f"absurd samples rejected: {rejected}")


def _summary(log: Log, result: Observation, agreement: Agreement | None) -> dict[str, Any]:
    columns = [log.table.names[index] for index in log.columns.indices]
    found = np.flatnonzero(result.locked)
    speed = result.speed[found] if len(found) else result.speed
    return {
        "samples": len(log.time),
        "lost_samples": log.lost,
        "rate_hz": log.rate,
        "columns": columns,
        "locked_at_s": log.time[found[0]] if len(found) else None,
        "speed_range_rad_s": [speed.min(), speed.max()],
        "resistance_ohm": result.resistance[-1],
        "flux_Wb": result.flux[-1],
        "rejected_lines": np.array(log.table.lines)[result.rejected],
        "encoder": agreement
        and {"offset_deg": agreement.offset, "rms_deg": agreement.rms, "median_deg": agreement.median},
    }


def _print_summary(summary: dict[str, Any], motor: Motor) -> None:
    lines, locked, lost = summary["rejected_lines"], summary["locked_at_s"], summary["lost_samples"]
    listed = ", ".join(map(str, lines[:_MOST_LISTED])) + ", ..." * (len(lines) > _MOST_LISTED)
    low, high = summary["speed_range_rad_s"]
    rpm = 30 / np.pi / motor.pole_pairs
    rows = {
        "Samples": f"{summary['samples']} at {summary['rate_hz']:.6g} Hz" + f", {lost} lost" * (lost > 0),
        "Columns": ", ".join(summary["columns"]),
        "Constants": f"from {summary['constants'] or 'the options'}",
        "Angle found": "never: the rotor turned too little" if locked is None else f"at {locked:.3f} s",
        "Speed": f"{low:.0f} to {high:.0f} electrical rad/s ({low * rpm:.0f} to {high * rpm:.0f} rpm)",
        "Resistance": f"{summary['resistance_ohm']:.3g} ohm at the end, {motor.resistance:.3g} given",
        "Flux": f"{summary['flux_Wb']:.3g} Wb at the end, {motor.flux:.3g} given",
        "Rejected": f"{len(lines)}, on line{'s' * (len(lines) > 1)} {listed}" if len(lines) else "none",
    }
    if encoder := summary["encoder"]:
        rows["Angle error"] = (
            "{rms_deg:.2f} electrical degrees RMS, median {median_deg:.2f}, "
            "without the encoder's offset of {offset_deg:+.1f}".format(**encoder)
        )
    for name, text in rows.items():
        print(printable(f"{name:<13}{text}"))
