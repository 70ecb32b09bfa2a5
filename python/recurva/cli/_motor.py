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
from ..motor._encoder import Agreement, compare
from ..motor._log import (
    ENCODER_CONSTANTS,
    OTHER_FORMS,
    Columns,
    Log,
    observe_rows,
    read_constants,
    read_log,
    stream_rate,
)
from ..motor._observer import METHODS
from ..motor._report import plot
from ._common import Json, Out, Rate, choice, items
from ._console import print_json, print_written, printable, progress, say
from ._outputs import drawn, output_paths

_HEADER: tuple[str, ...] = (
    "time_s",
    "speed_rad_s",
    "angle_rad",
    "load_Nm",
    "resistance_ohm",
    "flux_Wb",
    "locked",
    "rejected",
)
_HEADER += ("angle_sd_rad", "voltage_drop_V")
_MOST_LISTED = 8


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


Voltage = Annotated[
    str | None, _option("COLUMNS", "ALPHA,BETA or A,B,C.  [default: u_alpha,u_beta or u_a,u_b,u_c]")
]
Current = Annotated[
    str | None, _option("COLUMNS", "Likewise, or two phases.  [default: i_alpha,i_beta or i_a,i_b,i_c]")
]
Encoder = Annotated[str | None, _option("COLUMN", "An encoder's electrical angle.  [default: theta_e]")]
PolePairs = Annotated[int | None, _option("N", "Half the number of magnet poles.")]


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
    line_resistance: Annotated[
        float | None, _option("OHM", "Between two terminals, for --resistance.")
    ] = None,
    line_inductance: Annotated[str | None, _option("H", "Between two terminals, for --inductance.")] = None,
    kv: Annotated[float | None, _option("RPM_PER_V", "The speed constant, for --flux.")] = None,
    pole_pairs: PolePairs = None,
    inertia: Annotated[float | None, _option("KG_M2", "Of all that turns.  [default: estimated]")] = None,
    voltage_drop: Annotated[
        float | None, _option("V", "Each phase's loss to dead time.  [default: estimated]")
    ] = None,
    rate: Rate = None,
    method: Annotated[str, choice(*METHODS, help="The filter.")] = "ekf",
    fixed_resistance: Annotated[
        bool, typer.Option("--fixed-resistance", help="Do not estimate the resistance.")
    ] = False,
    voltage: Voltage = None,
    current: Current = None,
    encoder: Encoder = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """Speed and rotor angle of a permanent-magnet motor, without an encoder.

    Each row's voltage must act until the next row. Writes the estimates as CSV and as a figure; from standard
    input, it prints each estimate as soon as its row has come. Speeds and angles are electrical.

    \b
    Examples:
      recurva motor bench.csv --motor motor.json
      recurva motor bench.csv --line-resistance 0.18 --line-inductance 80e-6 \\
          --kv 260 --pole-pairs 7
      driver | recurva motor - --motor motor.json --rate 10000
    """
    piped = str(log) == "-"
    if piped and (out != Path() or encoder):
        raise typer.BadParameter("standard input takes neither --out nor --encoder")
    if not piped:
        require_file(log)
    given = {
        "resistance": resistance,
        "inductance": _inductance(inductance, "--inductance"),
        "flux": flux,
        "line_resistance": line_resistance,
        "line_inductance": _inductance(line_inductance, "--line-inductance"),
        "kv": kv,
        "pole_pairs": pole_pairs,
        "inertia": inertia,
        "voltage_drop": voltage_drop,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if constants is None and not piped and (_missing(given) or inertia is None):
        constants = log.with_suffix(".json") if log.with_suffix(".json").is_file() else None
    stored = read_constants(constants) if constants else {}
    encoder_offset, encoder_delay = (stored.pop(name, 0.0) for name in ENCODER_CONSTANTS)
    motor = _motor(constants, stored, given)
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
        agreement = (
            None if angle is None else compare(result, angle, motor.pole_pairs, encoder_offset, encoder_delay)
        )
        drawing = plot(
            f"{log.name}, {method}", data.time, result, data.encoder_speed(motor.pole_pairs), agreement
        )
        values = [data.time, *(column * 1 for column in vars(result).values())]
        text = csv_text(dict(zip(_HEADER, values, strict=True)))
        write_together({table: text, figure: drawn(drawing, figure)}, inputs)
    summary = _summary(data, result, agreement) | {"method": method, "constants": constants}
    if as_json:
        return print_json(summary | {"files": paths})
    _print_summary(summary, motor, agreement)
    print_written(paths)


def require_file(log: Path) -> None:
    """Before the constants are missed. The log is not opened, since it may be a named pipe."""
    if stat.S_ISDIR(log.stat().st_mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), log)


def _inductance(text: str | None, option: str) -> float | list[float] | None:
    if text is None:
        return None
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(f"{option} is {text!r}, but it must be one number or D,Q, in H") from None
    if len(values) > 1 and 0 in values:
        raise typer.BadParameter(f"{option} is {text!r}; write decimals with a point")
    return values[0] if len(values) == 1 else values


def _motor(path: Path | None, stored: dict[str, Any], given: dict[str, Any]) -> Motor:
    """Options go before the file, in whichever form either gives a constant."""
    for forms in OTHER_FORMS.items():
        if given.keys() >= set(forms):
            raise typer.BadParameter(f"give {_flag(forms[0])} or {_flag(forms[1])}, not both")
        if given.keys() & forms:
            stored = {name: value for name, value in stored.items() if name not in forms}
    if missing := _missing(stored | given):
        cure = f"or add to {path}" if path else "or --motor FILE"
        raise typer.BadParameter(f"the motor's constants are incomplete: give {', '.join(missing)}, {cure}")
    return Motor(**stored | given)


def _missing(values: dict[str, Any]) -> list[str]:
    needed = [*OTHER_FORMS.items(), ("pole_pairs",)]
    return [" or ".join(map(_flag, forms)) for forms in needed if not values.keys() & forms]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _print_rows(readings: Any, as_json: bool) -> None:
    if not as_json:
        print(",".join(_HEADER), flush=True)
    rejected = 0
    for time, reading in readings:
        rejected += reading.rejected
        values = time, *reading, reading.angle_sd, reading.voltage_drop
        if as_json:
            print_json(dict(zip(_HEADER, values, strict=True)))
        else:
            print(",".join(f"{value:.10g}" for value in values), flush=True)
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
        "locked_share": result.locked.mean(),
        "speed_range_rad_s": [speed.min(), speed.max()],
        "resistance_ohm": result.resistance[-1],
        "flux_Wb": result.flux[-1],
        "voltage_drop_V": result.voltage_drop[-1],
        "rejected_lines": np.array(log.table.lines)[result.rejected],
        "encoder": agreement
        and {
            "offset_deg": agreement.offset,
            "rms_deg": agreement.rms,
            "median_deg": agreement.median,
            "total_rms_deg": agreement.total_rms,
        },
    }


def _print_summary(summary: dict[str, Any], motor: Motor, agreement: Agreement | None) -> None:
    lines, locked, lost = summary["rejected_lines"], summary["locked_at_s"], summary["lost_samples"]
    listed = ", ".join(map(str, lines[:_MOST_LISTED])) + ", ..." * (len(lines) > _MOST_LISTED)
    low, high = summary["speed_range_rad_s"]
    rpm = 30 / np.pi / motor.pole_pairs
    rows = {
        "Samples": f"{summary['samples']} at {summary['rate_hz']:.6g} Hz" + f", {lost} lost" * (lost > 0),
        "Columns": ", ".join(summary["columns"]),
        "Constants": f"from {summary['constants'] or 'the options'}",
        "Angle found": "never"
        if locked is None
        else f"at {locked:.3f} s; locked in {summary['locked_share']:.0%} of the samples",
        "Speed": f"{low:.0f} to {high:.0f} electrical rad/s ({low * rpm:.0f} to {high * rpm:.0f} rpm)",
        "Resistance": f"{summary['resistance_ohm']:.3g} ohm at the end, {motor.resistance:.3g} given",
        "Flux": f"{summary['flux_Wb']:.3g} Wb at the end, {motor.flux:.3g} given",
        "Dead time": f"{summary['voltage_drop_V']:.2g} V a phase at the end",
        "Rejected": f"{len(lines)}, on line{'s' * (len(lines) > 1)} {listed}" if len(lines) else "none",
    }
    if agreement:
        rows["Angle error"] = (
            f"{agreement.total_rms:.2f} electrical degrees RMS against the encoder from the first lock, "
            f"{agreement.locked_rms:.2f} while locked"
        )
        rows["Its scatter"] = (
            f"{agreement.rms:.2f} RMS, median {agreement.median:.2f}, about an offset of "
            f"{agreement.offset:+.1f} (the encoder's zero plus any bias of the estimate)"
        )
    for name, text in rows.items():
        print(printable(f"{name:<13}{text}"))
