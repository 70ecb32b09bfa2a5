"""`recurva reproduce fmri`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ..fmri import _thesis
from ..fmri._thesis import CLAIMS, COURSES, PARAMETERS
from ..io._output import check_outputs, write_together
from ._common import Draws, Json, Out, Seed
from ._console import print_json, print_table, print_written, progress
from ._outputs import drawn, output_paths


def command(
    draws: Draws = 24,
    seed: Seed = 0,
    contrast: Annotated[
        float,
        typer.Option(metavar="RATIO", help="Standard deviation of the response over that of the noise."),
    ] = 10.0,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """The balloon model by EKF and UKF, with and without process noise, on simulated blocks.

    Each draw is a subject. Prints the errors beside the thesis's claims, and draws the first subject.

    \b
    Example:
      recurva reproduce fmri --draws 50 --out results
    """
    (figure,) = paths = output_paths(out, "reproduce-fmri", ".png")
    check_outputs(paths)
    with progress("Simulating"):
        result = _thesis.reproduce(draws, contrast, seed)
        write_together({figure: drawn(result.plot(), figure)})

    outcomes = result.outcomes.items()
    if as_json:
        methods = {
            name: {
                "state_errors": dict(zip(COURSES, one.state_errors, strict=True)),
                "param_errors": dict(zip(PARAMETERS, one.param_errors, strict=True)),
                "first_draw": dict(zip(PARAMETERS, one.first[-1], strict=True)),
                "coverage": one.coverage,
                "failures": one.failures,
                "published": dict(zip(("states", "params"), CLAIMS.get(name, ()), strict=False)),
            }
            for name, one in outcomes
        }
        truth = dict(zip(PARAMETERS, result.first_truth, strict=True))
        about = {"simulated": True, "draws": draws, "seed": seed, "contrast": contrast}
        return print_json(about | {"results": methods, "first_truth": truth, "files": paths})

    claims = {name: CLAIMS.get(name, ("", "")) for name in result.outcomes}
    print(
        f"Simulated: {draws} subjects within {_thesis.VARIATION:.0%} of the typical parameters, "
        f"{_thesis.BLOCK} s blocks every {_thesis.PERIOD} s for {_thesis.SECONDS} s,\n"
        f"a sample every {_thesis.STEP} s, contrast-to-noise {contrast:g}. "
        "The thesis states no step or noise level; 'iterated' is rv.fmri.fit."
    )
    rows = [[name, *(f"{e:.4f}" for e in one.state_errors), claims[name][0]] for name, one in outcomes]
    print()
    print_table(["method", *COURSES[:-1], "BOLD (%)", "published"], rows, "Median RMS error of the states")
    rows = [
        [
            name,
            *(f"{e:.1%}" for e in one.param_errors),
            f"{one.coverage:.0%}",
            str(one.failures),
            claims[name][1],
        ]
        for name, one in outcomes
    ]
    print()
    print_table(
        ["method", *PARAMETERS, "in 95% interval", "broke down", "published"],
        rows,
        "Median error of the parameters",
    )
    firsts = {"truth": result.first_truth} | {name: one.first[-1] for name, one in outcomes}
    rows = [[name, *(f"{value:.3f}" for value in values)] for name, values in firsts.items()]
    print()
    print_table(["method", *PARAMETERS], rows, "Parameters of the first subject")
    print_written(paths)
