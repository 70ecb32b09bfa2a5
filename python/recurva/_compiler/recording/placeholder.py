"""What stands for one number while a function is recorded, and the tape on which operations are written."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..program import COMPARISONS, MAX_OPERATIONS, Builder, Program
from . import refusal


class Placeholder:
    """A number that is known only when the filter runs. Its subclass `Symbol` adds Python's operators."""

    __slots__ = ("call", "is_condition", "node", "tape")

    def __init__(self, tape: Tape, node: int, is_condition: bool = False) -> None:
        self.tape = tape
        self.call = tape.call
        self.node = node
        self.is_condition = is_condition


class Tape(Builder):
    """The operations of a function that takes no decision; `paths.BranchingTape` takes those that do.

    Attributes:
        call: Counts the calls of the function, so that a placeholder left from an earlier one is noticed.
        refusal: The first one, which the function might catch and hide.
    """

    def __init__(self, limit: int = MAX_OPERATIONS) -> None:
        super().__init__(limit)
        self.call = 0
        self.refusal: refusal.Refusal | None = None
        self._leftovers: list[str] = []

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or refusal.Refusal(reason)
        raise self.refusal

    def node(self, value: Any) -> int:
        """The node of a placeholder or a plain number."""
        if isinstance(value, Placeholder):
            if value.tape is not self:
                self.refuse(refusal.MEMORY)
            return value.node if value.call == self.call else self._leftover()
        if isinstance(value, float | int | np.bool_ | numbers.Real):
            return self.constant(float(value))
        if isinstance(value, np.ndarray) and value.size == 1:
            return self.node(value.item())
        if isinstance(value, numbers.Complex):
            self.refuse(refusal.COMPLEX)
        found = "None, or an entry that was never set," if value is None else repr(value)
        raise TypeError(f"found {found} where a number was expected")

    def program(self, outputs: list[int]) -> Program:
        """The program for these outputs, unless a value from an earlier call reaches them."""
        program = self.finish(outputs)
        for name, first, *_ in program.nodes:
            if name == "state" and first < 0:
                raise refusal.Refusal(refusal.MEMORY, self._leftovers[~first])
        return program

    def outputs(self, call: Callable[[], list[int]]) -> list[int]:
        """The nodes that one call of the function returns."""
        return self.run(call)  # type: ignore[no-any-return]

    def run(self, call: Callable[[], Any]) -> Any:
        try:
            result = call()
        except Exception:
            if self.refusal is None:
                raise
        if self.refusal is not None:
            raise self.refusal
        return result

    def decide(self, condition: Placeholder) -> bool:
        self.refuse(refusal.BRANCH)

    def index(self, value: Placeholder, *, as_key: bool = False) -> int:
        self.refuse(refusal.INDEX)

    def before_division(self) -> None:
        """Called where Python's own floats could raise ZeroDivisionError."""

    def _leftover(self) -> int:
        """A state of negative index, one for each line that reads a leftover. Only using it does harm."""
        place = refusal.current_place()
        if place not in self._leftovers:
            self._leftovers.append(place)
        return self.leaf("state", ~self._leftovers.index(place))


def apply(name: str, *arguments: Any) -> Any:
    """One of OPERATIONS on placeholders and plain numbers. A result that is constant is a plain number."""
    first = next((argument for argument in arguments if isinstance(argument, Placeholder)), None)
    tape = Tape() if first is None else first.tape
    node = tape.apply(name, *map(tape.node, arguments))
    value = tape.value(node)
    if first is None or value is not None:
        return np.float64(value)
    return type(first)(tape, node, name in COMPARISONS)
