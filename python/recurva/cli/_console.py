"""How every command talks: results on standard output, all else on standard error.

It imports nothing slow, because Ctrl-C is not handled until it has loaded.
"""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_EXPECTED = (ValueError, TypeError, ArithmeticError, ImportError, MemoryError, OSError)


def printable(text: object) -> str:
    """One line with no control characters, since names from a file must not drive the terminal."""
    line = " ".join(part.strip() for part in str(text).splitlines())
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Stands in for `warnings.showwarning`, so that a command has only to call `warnings.warn`."""
    say(f"warning: {message}")


def describe(error: Exception) -> str:
    """What went wrong, in the user's terms."""
    if hasattr(error, "format_message"):  # a usage error; Typer's versions share no base class for them
        path = getattr(getattr(error, "ctx", None), "command_path", "recurva")
        return f"{error.format_message().removeprefix('Invalid value: ').rstrip('.')} (see {path} --help)"
    if isinstance(error, ModuleNotFoundError) and error.name and not error.name.startswith("recurva"):
        package = error.name.partition(".")[0]
        return f"this command needs the package {package}: pip install {package}"
    if isinstance(error, IsADirectoryError) and error.filename:
        return f"{error.filename} is a folder; name the files in it instead"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, _EXPECTED):
        return str(error) or type(error).__name__
    return f"{type(error).__name__}: {error} (RECURVA_TRACEBACK=1 shows where)"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Aligned columns that are never cut or wrapped: numbers to the right, words to the left."""
    body = [[printable(cell) for cell in row] for row in rows]
    lines = [[printable(name) for name in header], *body]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(row[k].lstrip("+-")[:1].isdigit() for row in body) for k in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    if title:
        print(printable(title))
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(c.rjust(width) if right else c.ljust(width) for c, width, right in cells).rstrip())


def json_line(result: Mapping[str, Any]) -> str:
    """One line of strict JSON: arrays become lists, paths strings, and NaN null."""
    return json.dumps(_plain(result), allow_nan=False)


def print_json(result: Mapping[str, Any]) -> None:
    """`json_line` on standard output, at once."""
    print(json_line(result), flush=True)


def print_written(paths: Iterable[os.PathLike[str]]) -> None:
    """Name the files that a command made."""
    print(printable("Wrote " + ", ".join(map(os.fspath, paths))))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar on a terminal while the block runs; it gets `advance(steps=1)`. Silent in a pipe or log."""
    if not sys.stderr.isatty():
        yield lambda steps=1: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=total)
        yield lambda steps=1: bar.advance(task, steps)
