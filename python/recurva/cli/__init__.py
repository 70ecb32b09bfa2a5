"""The `recurva` command. Its modules parse and print; what they do is callable from Python."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from typing import TYPE_CHECKING

from .. import __version__
from .._support.optional import require
from ._console import describe, say, show_warning

if TYPE_CHECKING:
    import typer

__all__ = ["main"]

# Each module's `command` is a Typer function whose docstring is the help and ends with an example.
_COMMANDS = {
    "demo": "._demo",
    "eeg": "._eeg",
    "gait": "._gait",
    "fmri": "._fmri",
    "motor": "._motor",
    "identify": "._identify",
    "export": "._export",
    "reproduce eeg": "._reproduce_eeg",
    "reproduce gait": "._reproduce_gait",
    "reproduce fmri": "._reproduce_fmri",
    "reproduce motor": "._reproduce_motor",
}

# These run with numpy alone: each module's `command(args)` parses its own arguments and returns the status.
_PLAIN_COMMANDS = {"bench": "._bench"}

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # 128 + the signal's number, as shells report them


def main(args: Sequence[str] | None = None) -> int:
    """Run the command line on `args` (by default the process's own) and return the exit status.

    Every failure is one line on standard error; set `RECURVA_TRACEBACK=1` to see where it arose.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack the letters of a file's name
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            status = _run(list(sys.argv[1:] if args is None else args))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except Exception as error:
        if os.environ.get("RECURVA_TRACEBACK"):
            raise
        say(f"error: {describe(error)}")
        return int(getattr(error, "exit_code", 1))
    finally:
        try:
            sys.stdout.flush()
        except OSError:  # a closed pipe or a full disk; Python's own flush at exit must not meet it again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(args: list[str]) -> int:
    if "--version" in takewhile("--".__ne__, args):
        print(f"recurva {__version__}")
        return 0
    if args and args[0] in _PLAIN_COMMANDS:
        return int(import_module(_PLAIN_COMMANDS[args[0]], __name__).command(args[1:]))

    typer = require("typer", "the recurva command")
    require("rich", "the recurva command")
    if args in ([], ["reproduce"]):
        args = [*args, "--help"]
    root = typer.main.get_command(_app(only=args[0]))
    try:
        with root.make_context("recurva", args) as context:
            root.invoke(context)
    except typer.Exit as stop:
        return int(stop.exit_code)
    return 0


def _app(only: str | None = None) -> typer.Typer:
    """The Typer app. If `only` names a command or group, the others are not even imported."""
    import typer

    app = typer.Typer(
        add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]}
    )
    reproduce = typer.Typer(
        help="Repeat a published experiment and print both results.\n\n\b\nExample:\n"
        "  recurva reproduce motor --out results"
    )

    @app.callback()
    def root(version: bool = typer.Option(False, "--version", help="Print the version and exit.")) -> None:
        """Recursive estimation for EEG, gait, fMRI and motor drives. Research software, not a medical device.

        \b
        Example:
          recurva demo --out plots
        """

    wanted = {name: module for name, module in _COMMANDS.items() if name.split()[0] == only}
    for name, module in (wanted or _COMMANDS).items():
        group, _, leaf = name.rpartition(" ")
        command = import_module(module, __name__).command
        (reproduce if group else app).command(leaf, short_help=command.__doc__.splitlines()[0])(command)
    for name, module in ({} if wanted else _PLAIN_COMMANDS).items():
        summary = import_module(module, __name__).command.__doc__.splitlines()[0]
        app.command(name, short_help=summary)(lambda: None)  # listed in the help; `_run` dispatches it
    if reproduce.registered_commands:
        app.add_typer(reproduce, name="reproduce")
    return app
