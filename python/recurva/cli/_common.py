"""The options that commands share, so that each has one name and one meaning."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[
    Path,
    typer.Option(
        "--out", "-o", metavar="PATH", help="Folder for the output files, or the name of one of them."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON instead of a table.")]


def output_paths(out: Path, stem: str, *suffixes: str) -> list[Path]:
    """`out/stem` with each suffix; if `out` already ends in one of them, it names the files itself."""
    for suffix in suffixes:
        if out.name.lower().endswith(suffix) and not out.is_dir():
            name = out.name[: -len(suffix)]
            return [out if other == suffix else out.with_name(name + other) for other in suffixes]
    return [out / (stem + suffix) for suffix in suffixes]
