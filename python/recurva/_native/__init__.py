"""Loads the extension module for this processor. Each `.pyi` file here describes one of its parts."""

from __future__ import annotations

import os
from _thread import allocate_lock
from importlib import import_module
from importlib.machinery import PathFinder
from typing import TYPE_CHECKING

from . import _cpu

if TYPE_CHECKING:
    from . import engine as engine
    from . import fmri as fmri
    from . import imm as imm
    from . import motor as motor


def available_levels() -> list[str]:
    """The instruction sets that are both installed and supported by this processor, best first."""
    supported = {"avx512": _cpu.avx512, "avx2": _cpu.avx2, "baseline": True}
    return [
        level for level, runs in supported.items() if runs and PathFinder.find_spec(f"_{level}", __path__)
    ]


def _choose_level() -> str:
    levels = available_levels()
    if not levels:
        raise ImportError(
            "this build of recurva has no instruction set that this processor runs; reinstall it"
        )
    level = os.environ.get("RECURVA_ISA", "").strip().lower() or levels[0]
    if level == "neon" and os.uname().machine == "aarch64":
        level = "baseline"
    if level not in levels:
        raise ImportError(f"RECURVA_ISA is {level!r}, but this processor and build offer {', '.join(levels)}")
    return level


_level = _choose_level()
_extension = import_module(f"{__name__}._{_level}")
_loading = allocate_lock()


def instruction_set() -> str:
    """The vector instructions in use: "avx512", "avx2", "neon" or "baseline".

    The best that the processor runs is chosen at import; the environment variable `RECURVA_ISA` forces one.
    """
    return "neon" if os.uname().machine == "aarch64" else _level


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        with _loading:
            part = globals().get(name) or _extension.load(name)
            if part is None:
                raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
            return globals().setdefault(name, part)
