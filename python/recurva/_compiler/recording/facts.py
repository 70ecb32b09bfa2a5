"""What the decisions on a path imply, so that paths which no number takes are mostly not followed."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from ..program import COMPARISONS, Builder

_TRUE_IF = {"less": {"<"}, "less_equal": {"<", "="}, "equal": {"="}}  # "?" stands for NaN on either side
_MIRRORED = {"<": ">", ">": "<", "=": "=", "?": "?"}
_DEPTH = 10

# These take their extremes where their arguments do.
_MONOTONIC: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": lambda a, b: a * b if a and b else 0.0,
    "divide": operator.truediv,
    "negate": operator.neg,
    "min": min,
    "max": max,
    "floor": lambda a: a // 1 if math.isfinite(a) else a,
    "sign": lambda a: float((a > 0) - (a < 0)),
}


class Range(NamedTuple):
    """A value lies between these ends, inclusive, or else is NaN."""

    low: float = -math.inf
    high: float = math.inf
    is_whole: bool = False


class Facts:
    """The comparisons decided so far. Knowing too little only costs paths; what is known must be true."""

    def __init__(self, tape: Builder, earlier: Facts | None = None) -> None:
        self._tape = tape
        self._orders: dict[tuple[int, int], set[str]] = dict(earlier._orders) if earlier else {}
        self._bounds: dict[int, tuple[float, float]] = dict(earlier._bounds) if earlier else {}
        self._not_nan: set[int] = set(earlier._not_nan) if earlier else set()

    def answer(self, comparison: int) -> bool | None:
        """None if it can go either way."""
        name, a, b = self._tape[comparison]
        orders = set(self._orders.get((a, b), "=?" if a == b else "<=>?"))
        left, right = self.range(a), self.range(b)
        if left.low >= right.high:
            orders.discard("<")
        if left.high <= right.low:
            orders.discard(">")
        if left.low > right.high or left.high < right.low:
            orders.discard("=")
        if all(node in self._not_nan or self._number(node) is not None for node in (a, b)):
            orders.discard("?")
        return False if not orders & _TRUE_IF[name] else True if orders <= _TRUE_IF[name] else None

    def learn(self, comparison: int, answer: bool) -> None:
        name, a, b = self._tape[comparison]
        orders = set(self._orders.get((a, b), "<=>?"))
        orders = orders & _TRUE_IF[name] if answer else orders - _TRUE_IF[name]
        if answer:
            self._not_nan |= {a, b}
        for node, other, order in ((a, b, orders), (b, a, {_MIRRORED[sign] for sign in orders})):
            self._orders[node, other] = order
            if (end := self._number(other)) is not None:
                low = end if "=" in order else math.nextafter(end, math.inf)
                high = end if "=" in order else math.nextafter(end, -math.inf)
                self.bound(node, -math.inf if "<" in order else low, math.inf if ">" in order else high)

    def bound(self, node: int, low: float, high: float) -> None:
        known = self._bounds.get(node, (low, high))
        self._bounds[node] = max(low, known[0]), min(high, known[1])

    def range(self, node: int, depth: int = _DEPTH, known: dict[int, Range] | None = None) -> Range:
        if (value := self._number(node)) is not None:
            return Range(value, value, value.is_integer())
        known = {} if known is None else known
        if node not in known:
            low, high, is_whole = self._derived(node, depth, known) if depth else Range()
            if node in self._bounds:
                low, high = max(low, self._bounds[node][0]), min(high, self._bounds[node][1])
            if is_whole:
                low, high = -_MONOTONIC["floor"](-low), _MONOTONIC["floor"](high)
            known[node] = Range(low, high, is_whole)
        return known[node]

    def _number(self, node: int) -> float | None:
        value = self._tape.value(node)
        return None if value is None or math.isnan(value) else value

    def _derived(self, node: int, depth: int, known: dict[int, Range]) -> Range:
        name, *arguments = self._tape[node]
        if name in COMPARISONS:
            return Range(0.0, 1.0, True)
        if name not in _MONOTONIC and name not in ("abs", "select"):
            return Range()
        parts = [self.range(argument, depth - 1, known) for argument in arguments]
        if name == "select":
            yes = self._narrowed(parts[1], arguments[1], arguments[0], True)
            no = self._narrowed(parts[2], arguments[2], arguments[0], False)
            return Range(min(yes.low, no.low), max(yes.high, no.high), yes.is_whole and no.is_whole)
        if name == "abs":
            low, high, is_whole = parts[0]
            return Range(max(low, -high, 0.0), max(-low, high), is_whole)
        if name == "divide" and min(parts[1][:2]) <= 0 <= max(parts[1][:2]):
            return Range()
        is_whole = name in ("floor", "sign") or (name != "divide" and all(part.is_whole for part in parts))
        ends = [_MONOTONIC[name](*corner) for corner in itertools.product(*(part[:2] for part in parts))]
        return (
            Range(is_whole=is_whole) if any(map(math.isnan, ends)) else Range(min(ends), max(ends), is_whole)
        )

    def _narrowed(self, span: Range, side: int, condition: int, answer: bool) -> Range:
        """The range of one side of a select, given that it is taken: `i if i < 9 else 9` is at most 9."""
        name, *pair = self._tape[condition]
        if name in ("less", "less_equal"):
            smaller, larger = pair if answer else pair[::-1]
            if side == smaller and (end := self._number(larger)) is not None:
                return span._replace(high=min(span.high, end))
            if side == larger and (end := self._number(smaller)) is not None:
                return span._replace(low=max(span.low, end))
        return span
