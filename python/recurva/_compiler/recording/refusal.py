"""What is said when a function cannot be recorded: the user's line, the reason and the cure."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from functools import lru_cache
from types import FrameType, TracebackType

from ..._support.public import public

_TRACER = f"{__package__}.tracing"

BRANCH = "it takes a decision where none can be followed. Write np.where(condition, a, b)"
NUMBER = (
    "it hands a state, input or parameter to code that needs a plain number, such as a compiled "
    "function. Write that step with arithmetic, math and numpy, and fill only arrays that come from np.zeros "
    "or the like"
)
INDEX = (
    "it uses a state, input or parameter as a key or an index, or stores it in an array of integers. Write "
    "table[int(v)] or np.interp for a look-up, and make arrays of floats"
)
CAUGHT = (
    "it relies on catching an arithmetic error, which recorded arithmetic never raises. Test the divisor or "
    "the argument with `if` in place of try and except"
)
TYPE = "it asks for the type of a state, input or parameter. Write isinstance(v, float) or np.ndim(v)"
DISAGREES = (
    "it gives other results on plain numbers than while it is recorded. Leave out tests of types and of "
    "identity (`is`), and handlers that catch every exception"
)
SIZE = "the size of its result depends on a condition. Write np.where(condition, a, b)"
COMPLEX = "it uses complex numbers. Write the real and imaginary parts separately"
ADDED_CONDITIONS = (
    "it adds two conditions, which numpy takes as `or` and Python as a count. Write a | b, or 1.0 * a + b"
)
BITWISE = (
    "it applies ^, &, | or ~ to a number. Write x**2 for a power, and put each comparison in brackets, as in "
    "(a > 0) & (b > 0)"
)
MEMORY = "it uses a value kept from an earlier call. Make that value a state"
RANDOM = (
    "it draws random numbers, or otherwise changes from call to call, and one draw would be kept for good. "
    "Leave noise to Q and R, and pass time and other changing values through u"
)


def too_many_paths(limit: int) -> str:
    return (
        f"its decisions make more than the limit of {limit:,} paths. Move each `if` into a function, "
        "defined outside this one, that returns its result and changes nothing else; or write np.where, max "
        "or min"
    )


def endless(limit: int) -> str:
    return (
        f"it takes more than the limit of {limit} decisions in a row, as a loop does that a state, input or "
        "parameter ends. Write `for _ in range(20)` with a `break`, % to wrap an angle, np.interp for a long "
        "table, or np.where"
    )


def foreign(name: str) -> str:
    return f"{name} is not recordable. Write it with arithmetic and numpy's elementary functions"


@public
class RecordingError(TypeError):
    """A model function does something that cannot be recorded. The message gives the line and the cure."""


class BadResultError(ValueError):
    """The function ran, but did not return numbers of the right shape."""


class MistakeError(Exception):
    """Marks an error that is the function's own on whichever branch it lies, such as a misspelt parameter."""


class DomainError(ValueError):
    """What `math` raises outside a function's domain."""


class Refusal(Exception):
    """Raised by a placeholder, inside the user's function; `record` turns it into a RecordingError."""

    def __init__(self, reason: str, place: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.place = current_place() if place is None else place

    def explain(self, name: str) -> RecordingError:
        return RecordingError(
            f"{name} cannot be recorded: {self.reason}; or pass callback=True to run the function as it is, "
            f"more slowly.{self.place}"
        )


class LimitRefusal(Refusal):
    """There are too many paths, so no other kind of sandbox is worth trying."""


@lru_cache(maxsize=1024)
def is_library(module: str, file: str) -> bool:
    """Whether code belongs to numpy, SciPy, the standard library or the recorder, and not to the user."""
    package = module.partition(".")[0]
    return (
        package in ("numpy", "scipy")
        or module.startswith("recurva._compiler")
        or (package in sys.stdlib_module_names and file.startswith((os.path.dirname(os.__file__), "<frozen")))
    )


def is_users_frame(frame: FrameType) -> bool:
    return not is_library(str(frame.f_globals.get("__name__")), frame.f_code.co_filename)


def users_steps(error: BaseException) -> list[TracebackType]:
    """The user's part of a traceback, innermost last."""
    steps = []
    step: TracebackType | None = error.__traceback__
    while step:
        steps.append(step)
        step = step.tb_next
    return [step for step in steps if is_users_frame(step.tb_frame)]


def place_of(error: BaseException) -> str:
    """The user's line from which an exception came."""
    steps = users_steps(error)
    return show_line(steps[-1].tb_frame.f_code.co_filename, steps[-1].tb_lineno) if steps else ""


def users_frames() -> Iterator[FrameType]:
    """The user's frames of the call that is being recorded, innermost first."""
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__name__") != _TRACER:
        if is_users_frame(frame):
            yield frame
        frame = frame.f_back


def current_place() -> str:
    frame = next(users_frames(), None)
    return show_line(frame.f_code.co_filename, frame.f_lineno) if frame else ""


def show_line(file: str, line: int) -> str:
    import linecache

    return f'\n  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'.rstrip()
