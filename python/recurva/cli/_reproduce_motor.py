"""`recurva reproduce motor`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..io._output import check_outputs, write_together
from ..motor._reproduce import DURATION, PUBLISHED, STATES, reproduce
from ._common import Draws, Json, Out, Seed
from ._console import print_json, print_table, print_written, progress
from ._outputs import drawn, output_paths

_TITLES = {
    "squared_error": "Table 1: mean squared error",
    "rmse": "Table 2: root mean squared error",
    "global_error": "Table 3: global error, the mean of table 1 over the states",
}


def command(
    draws: Draws = 100,
    seed: Seed = 0,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """State-space LMS on a simulated two-phase motor (Rodrigues et al.).

    Prints the paper's three tables beside ours, and plots the convergence. "Equal step" is plain SSLMS at the
    step size of SSZA-LMS, which shows what the zero attractor itself adds.

    \b
    Example:
      recurva reproduce motor --draws 200 --out results
    """
    (figure,) = paths = output_paths(out, "reproduce-motor", ".png")
    check_outputs(paths)
    with progress("Simulating"):
        result = reproduce(draws, seed)
        write_together({figure: drawn(result.plot(), figure)})
    if as_json:
        about = {"simulated": True, "draws": draws, "seed": seed, "states": list(STATES)}
        return print_json(about | {"results": result.tables, "published": PUBLISHED, "files": paths})

    print(f"Simulated: {draws} runs of {DURATION:g} s, each scored over its second half.\n")
    states = [f"{name} ({unit})" for name, unit in STATES.items()]
    headers = {
        "squared_error": [f"{state}^2" for state in states],
        "rmse": states,
        "global_error": ["all states"],
    }
    for name, ours in result.tables.items():
        print_table(["method", "source", *headers[name]], _rows(ours, PUBLISHED[name]), _TITLES[name])
        print()
    print_written(paths)


def _rows(ours: Mapping[str, Any], published: Mapping[str, Any]) -> Iterator[list[str]]:
    for method in ours:
        for source, table in (("ours", ours), ("published", published)):
            if method in table:
                yield [
                    method * (table is ours),
                    source,
                    *(f"{value:.1e}" for value in np.ravel(table[method])),
                ]
