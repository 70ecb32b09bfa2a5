"""The options that commands share, so that each has one name and one meaning."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

Out = Annotated[
    Path,
    typer.Option(
        "--out",
        "-o",
        metavar="PATH",
        help="Folder for the output files, or the name of one of them; a figure may be .png, .svg or .pdf.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON instead of a table.")]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="Sample rate, if the input does not give it.")]
Draws = Annotated[int, typer.Option(metavar="N", help="How many times to simulate the experiment.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Of the random numbers.")]


def choice(*words: str, help: str) -> Any:
    """An option that takes one of `words` in any case, and refuses others before any work is done."""

    def check(value: str | None) -> str | None:
        if value is not None and value.lower() not in words:
            raise typer.BadParameter(f"{value!r} is not {', '.join(words[:-1])} or {words[-1]}")
        return value and value.lower()

    return typer.Option(metavar="|".join(words), help=help, callback=check)


def items(values: Sequence[str] | None) -> list[str]:
    """The entries of a list option, which may hold commas and may be repeated."""
    return [item.strip() for value in values or () for item in value.split(",") if item.strip()]
