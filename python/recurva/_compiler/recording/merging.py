"""Joins what two paths give into one value, which chooses between them when the filter runs."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from .arrays import Symbols, entrywise, widen
from .placeholder import Placeholder, Tape
from .snapshot import owner
from .symbol import Symbol

_NEUTRAL = {"add": 0.0, "subtract": 0.0, "multiply": 1.0}
_DEPTH = 100  # within Python's limit on recursion


class UnmergeableError(Exception):
    """Two paths give different kinds of things, or different sizes."""


class Merger:
    """Merges the two sides of one decision."""

    def __init__(self, tape: Tape, condition: int) -> None:
        self._tape = tape
        self._condition = condition
        self._known: dict[tuple[int, int], int] = {}

    def nodes(self, yes: int, no: int, depth: int = _DEPTH) -> int:
        """f(a) or f(b) becomes f(a or b), so that the code after an `if` stands in the program once."""
        if yes == no:
            return yes
        if (yes, no) not in self._known:
            factored = self._factored(yes, no, depth - 1) if depth else None
            self._known[yes, no] = (
                self._tape.apply("select", self._condition, yes, no) if factored is None else factored
            )
        return self._known[yes, no]

    def values(self, yes: Any, no: Any) -> Any:
        """Numbers, and arrays, lists, tuples and dictionaries of them."""
        if yes is no:
            return yes
        if _is_number(yes) and _is_number(no):
            node = self.nodes(self._tape.node(yes), self._tape.node(no))
            is_condition = all(isinstance(side, Placeholder) and side.is_condition for side in (yes, no))
            return yes if self._tape.value(node) is not None else Symbol(self._tape, node, is_condition)
        yes, no = widen(yes), widen(no)
        if type(yes) is type(no):
            if isinstance(yes, Symbols) and yes.shape == no.shape:
                return entrywise(self.values, yes, no).view(type(yes))
            if type(yes) in (list, tuple) and len(yes) == len(no):
                return type(yes)(map(self.values, yes, no))
            if type(yes) is dict and list(yes) == list(no):
                return {key: self.values(yes[key], no[key]) for key in yes}
        raise UnmergeableError

    def _factored(self, yes: int, no: int, depth: int) -> int | None:
        tape = self._tape
        for longer, shorter in ((yes, no), (no, yes)):  # `if c: total += v` adds v or 0
            name, arguments = tape[longer][0], tape.arguments(longer)
            if name in _NEUTRAL and shorter in (arguments[:1] if name == "subtract" else arguments):
                sides = arguments[arguments[0] == shorter], tape.constant(_NEUTRAL[name])
                return tape.apply(
                    name, shorter, self.nodes(*(sides if longer == yes else sides[::-1]), depth)
                )
        name, left, right = tape[yes][0], tape.arguments(yes), tape.arguments(no)
        if not left or name != tape[no][0]:
            return None
        if name in ("add", "multiply") and self._likeness(left, right[::-1]) > self._likeness(left, right):
            right = right[::-1]
        return tape.apply(name, *[self.nodes(a, b, depth) for a, b in zip(left, right, strict=True)])

    def _likeness(self, left: tuple[int, ...], right: tuple[int, ...]) -> int:
        return sum(
            3 * (a == b) + (self._tape[a][0] == self._tape[b][0]) for a, b in zip(left, right, strict=True)
        )


def is_fresh(result: Any, others: set[int]) -> bool:
    """Whether nothing else sees a change to `result`, so that a merged copy of it does as well."""
    owners = [id(owner(part)) for part in _mutable_parts(result)]
    return len(set(owners)) == len(owners) and others.isdisjoint(owners)


def _mutable_parts(value: Any) -> Iterator[Any]:
    if isinstance(value, list | dict | np.ndarray):
        yield value
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _mutable_parts(item)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)  # `is True` must keep working
