"""`recurva bench`. It must run with numpy alone, so it parses its arguments without Typer."""

from __future__ import annotations

import argparse
import math
import platform
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .. import __version__, instruction_set
from ..io._output import check_outputs, write_together
from ._console import json_line, print_json, print_table, print_written, say
from ._outputs import output_paths

_DESCRIPTION = """\
Steps 64-channel EEG at 250 Hz, four IMUs at 50 Hz and a motor observer at
10 kHz through simulated signals, one sample at a time. The status is 1 if the
99.9th percentile of a step's latency misses its deadline.

Example:
  recurva bench eeg gait --deadline 10 --out report.json"""
_MOST_SECONDS = 60  # every step's time is kept
_BUSY = 0.05  # the share of a run spent waiting, from which it is named as a cause of a miss


class _UsageError(ValueError):
    exit_code = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message} (see {self.prog} --help)")


def command(args: Sequence[str]) -> int:
    """Check that the streaming steps keep up on this device."""
    from ._realtime import WORKLOADS

    arguments = parser()
    options = arguments.parse_intermixed_args(args)
    if options.help:
        arguments.print_help()
        return 0
    names = list(dict.fromkeys(options.names or WORKLOADS))
    for name in names:
        if name not in WORKLOADS:
            arguments.error(f"there is no application {name!r} to time; choose from {', '.join(WORKLOADS)}")
    paths = output_paths(options.out, "bench", ".json") if options.out else []
    check_outputs(paths)

    results = [_time(name, options.duration, options.deadline) for name in names]
    report = {
        "version": __version__,
        "instruction_set": instruction_set(),
        "machine": platform.machine(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "simulated": True,
        "deadline_percent": options.deadline,
        "results": results,
        "passed": all(result["passed"] for result in results),
    }
    write_together(dict.fromkeys(paths, json_line(report) + "\n"))
    if options.json:
        print_json(report | {"files": paths})
    else:
        _print_report(report)
        if paths:
            print_written(paths)
    return 0 if report["passed"] else 1


def parser() -> argparse.ArgumentParser:
    arguments = _Parser(
        prog="recurva bench",
        description=f"{command.__doc__}\n\n{_DESCRIPTION}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,
    )
    add = arguments.add_argument
    add("names", nargs="*", metavar="APPLICATION", help="Which of eeg, gait and motor; all by default.")
    add(
        "--deadline",
        type=_up_to(100),
        default=100.0,
        metavar="PERCENT",
        help="The share of the sample period that a step may take. [default: 100]",
    )
    add(
        "--duration",
        type=_up_to(_MOST_SECONDS),
        default=3.0,
        metavar="SECONDS",
        help=f"How long to time each application, at most {_MOST_SECONDS}. [default: 3]",
    )
    add("--out", "-o", type=Path, metavar="PATH", help="Also write the JSON to this folder or .json file.")
    add("--json", action="store_true", help="Print the result as JSON instead of a table.")
    add("--help", "-h", action="store_true", help="Show this message and exit.")
    return arguments


def _up_to(most: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 < value <= most:
            raise argparse.ArgumentTypeError(f"{text!r} must be a number above 0 and at most {most:g}")
        return value

    return convert


def _time(name: str, seconds: float, deadline: float) -> dict[str, Any]:
    from ._realtime import WORKLOADS, measure

    # A line and not a bar, whose drawing thread would take turns with the steps.
    if sys.stderr.isatty():
        say(f"Timing {name} for {seconds:g} s")
    workload = WORKLOADS[name]()
    latency, rate = measure(workload, seconds), workload.estimator.rate
    share = 100 * latency.slow * rate
    if share > deadline and latency.waiting > _BUSY:
        warnings.warn(
            f"other programs had the processor for {latency.waiting:.0%} of the {name} run; stop them, or "
            "raise this one's priority",
            stacklevel=1,
        )
    return {
        "name": name,
        "description": workload.description,
        "rate_hz": rate,
        "steps": latency.steps,
        "median_us": round(1e6 * latency.median, 3),
        "p999_us": round(1e6 * latency.slow, 3),
        "worst_us": round(1e6 * latency.worst, 3),
        "period_percent": round(share, 6),
        "passed": share <= deadline,
    }


def _print_report(report: dict[str, Any]) -> None:
    rows = [
        [
            f"{result['name']}, {result['description']}",
            f"{result['rate_hz']:g}",
            result["steps"],
            *(f"{result[key]:.1f}" for key in ("median_us", "p999_us", "worst_us")),
            f"{result['period_percent']:.2f}%",
            "ok" if result["passed"] else "MISSED",
        ]
        for result in report["results"]
    ]
    print_table(
        ["step", "Hz", "steps", "median", "99.9%", "worst", "of period", "verdict"],
        rows,
        f"Microseconds per step on simulated signals; {report['machine']}, "
        f"instruction set {report['instruction_set']}",
    )
    limit = f"{report['deadline_percent']:g}% of the sample period"
    if missed := [result["name"] for result in report["results"] if not result["passed"]]:
        print(f"Too slow: the 99.9th percentile of {', '.join(missed)} is over {limit}.")
    else:
        print(f"Keeps up: every 99.9th percentile is within {limit}.")
