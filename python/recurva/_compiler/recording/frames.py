"""Where in its code the user's function stands. All that depends on Python's bytecode is here."""

from __future__ import annotations

import dis
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FrameType
from typing import NamedTuple

from .refusal import users_frames, users_steps

_CATCH_DIVISION = {"ZeroDivisionError", "ArithmeticError", "Exception", "BaseException"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}


class _Outline(NamedTuple):
    guarded: list[range]  # the offsets inside `try` or `with`, if the code has a handler
    catches_division: bool
    loops: list[tuple[range, bool]]  # innermost first, and whether each is free of `for`
    raises: set[int]


def may_catch(*, division: bool = False) -> bool:
    """Whether the user's code might catch an exception raised now, or ZeroDivisionError in particular."""
    for frame in users_frames():
        outline = _outline(frame.f_code)
        if (outline.catches_division or not division) and any(frame.f_lasti in s for s in outline.guarded):
            return True
    return False


def is_in_while(frame: FrameType) -> bool:
    return next((is_while for span, is_while in _outline(frame.f_code).loops if frame.f_lasti in span), False)


def is_deliberate(error: BaseException) -> bool:
    """Whether it comes from a `raise` or an `assert` of the user's."""
    steps = users_steps(error)
    return bool(steps) and steps[-1].tb_lasti in _outline(steps[-1].tb_frame.f_code).raises


def names_in(code: CodeType) -> Iterator[str]:
    """The global and attribute names that a function may use, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)
        elif isinstance(constant, str) and constant.isidentifier():  # for getattr
            yield constant


@lru_cache(maxsize=256)
def attributes_assigned_in(code: CodeType) -> frozenset[str]:
    inner = [attributes_assigned_in(item) for item in code.co_consts if isinstance(item, CodeType)]
    return frozenset(s.argval for s in dis.get_instructions(code) if s.opname == "STORE_ATTR").union(*inner)


@lru_cache(maxsize=256)
def _outline(code: CodeType) -> _Outline:
    bytecode = dis.Bytecode(code)
    steps = list(bytecode)
    guarded = [range(entry.start, entry.end) for entry in getattr(bytecode, "exception_entries", ())]
    guarded += [range(s.offset, s.argval) for s in steps if s.opname in ("SETUP_FINALLY", "SETUP_WITH")]
    # A handler that tests no type starts by dropping the exception.
    starts = {step.argval for step in steps if step.opname == "SETUP_FINALLY"}
    starts |= {step.offset + 2 for step in steps if step.opname == "PUSH_EXC_INFO"}
    is_bare = any(step.offset in starts and step.opname == "POP_TOP" for step in steps)
    backward = [s for s in steps if s.opcode in _JUMPS and s.argval <= s.offset]
    spans = sorted((range(step.argval, step.offset + 1) for step in backward), key=len)
    iterations = [step.offset for step in steps if step.opname == "FOR_ITER"]
    tests_type = any(step.opname.endswith(("EXC_MATCH", "EG_MATCH")) for step in steps)
    return _Outline(
        guarded=guarded if is_bare or tests_type or "suppress" in code.co_names else [],
        catches_division=is_bare or not _CATCH_DIVISION.isdisjoint(code.co_names),
        loops=[(span, not any(offset in span for offset in iterations)) for span in spans],
        raises={step.offset for step in steps if step.opname == "RAISE_VARARGS"},
    )
