"""What is said when a function cannot be recorded: the user's line, the reason and the cure."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from types import FrameType, TracebackType

from ..._support.public import public

BRANCH = (
    "it takes a decision on a state, input or parameter (if, while, and, or, max, min, sorting), and only "
    "one side would be recorded. Write np.where(condition, a, b), np.maximum, np.minimum or np.clip, and "
    "join conditions with & and |"
)
NUMBER = (
    "it needs a plain number where it has a state, input or parameter. Write np.sin for math.sin and so on, "
    "leave out float(), and fill an np.zeros_like(x) or a list in place of an array of floats"
)
INDEX = (
    "it uses a state, input or parameter as a whole number, an index or a key. Write np.floor for int(), and "
    "np.interp or np.where for a look-up, and do not store it in an array of integers"
)
MASK = "it picks entries by a condition, so the result has no fixed size. Write np.where(condition, a, b)"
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


def foreign(name: str) -> str:
    return f"{name} is not recordable. Write it with arithmetic and numpy's elementary functions"


@public
class RecordingError(TypeError):
    """A model function does something that cannot be recorded. The message gives the line and the cure."""


class Refusal(Exception):
    """Raised by a placeholder, inside the user's function; `record` turns it into a RecordingError."""

    def __init__(self, reason: str, place: str | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.place = _users_line(_callers()) if place is None else place

    def explain(self, name: str) -> RecordingError:
        return RecordingError(
            f"{name} cannot be recorded: {self.reason}; or pass callback=True to run the function as it is, "
            f"more slowly.{self.place}"
        )


def is_library(module: str, file: str) -> bool:
    """Whether code belongs to numpy, SciPy, the standard library or the recorder, and not to the user."""
    package = module.partition(".")[0]
    return (
        package in ("numpy", "scipy")
        or module.startswith("recurva._compiler")
        or (package in sys.stdlib_module_names and file.startswith((os.path.dirname(os.__file__), "<frozen")))
    )


def place_of(error: BaseException) -> str:
    """The user's line from which an exception came."""
    frames = []
    step: TracebackType | None = error.__traceback__
    while step:
        frames.append((step.tb_frame, step.tb_lineno))
        step = step.tb_next
    return _users_line(reversed(frames))


def show_line(file: str, line: int) -> str:
    import linecache

    return f'\n  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'.rstrip()


def _callers() -> Iterator[tuple[FrameType, int]]:
    frame: FrameType | None = sys._getframe()
    while frame:
        yield frame, frame.f_lineno
        frame = frame.f_back


def _users_line(innermost_first: Iterable[tuple[FrameType, int]]) -> str:
    for frame, line in innermost_first:
        if not is_library(str(frame.f_globals.get("__name__")), frame.f_code.co_filename):
            return show_line(frame.f_code.co_filename, line)
    return ""
