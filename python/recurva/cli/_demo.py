"""`recurva demo`."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ..io._output import check_outputs, write_together
from ._common import Json, Out
from ._console import print_json, print_written, progress
from ._outputs import drawn, output_paths

# Each module's `demo()` needs no extras and returns a one-line result and a figure, both marked as simulated.
_DEMOS = {
    "eeg": "recurva.eeg._demo",
    "gait": "recurva.gait._demo",
    "fmri": "recurva.fmri._demo",
    "motor": "recurva.motor._demo",
}


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="APPLICATION", help=f"Any of {', '.join(_DEMOS)}.  [default: all]"),
    ] = None,
    out: Out = Path("recurva-demo"),
    as_json: Json = False,
) -> None:
    """Run every application on built-in simulated signals.

    \b
    Example:
      recurva demo --out plots
    """
    names = list(dict.fromkeys(names or _DEMOS))
    for name in names:
        if name not in _DEMOS:
            raise typer.BadParameter(f"there is no demo {name!r}; choose from {', '.join(_DEMOS)}")
    paths = [output_paths(out, name, ".png")[0] for name in names]
    if len(set(paths)) < len(paths):
        raise typer.BadParameter(f"--out is one file, but there are {len(names)} figures; give a folder")
    check_outputs(paths)

    results, plots = {}, {}
    with progress("Simulating", len(names)) as advance:
        for name, path in zip(names, paths, strict=True):
            results[name], figure = import_module(_DEMOS[name]).demo()
            plots[path] = drawn(figure, path)
            advance()
    write_together(plots)

    if as_json:
        print_json({"simulated": True, "results": results, "files": list(plots)})
        return
    for name, result in results.items():
        print(f"{name:<6}{result}")
    print_written(plots)
