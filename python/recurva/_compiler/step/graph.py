"""The values of a generated step: a program's operations, plus fused multiply-adds, tests and vectors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..lowering import written_exactly
from ..program import OPERATIONS, Builder, Program

TESTS = frozenset({"less", "less_equal", "equal", "finite", "signed", "any", "not", "and", "or"})

# Typical cycles until the result is ready. They order the terms of a sum, and choose between derivations.
_LATENCY = {"read": 0, "constant": 0, "negate": 0, "multiply": 3, "fma": 4, "divide": 13, "sqrt": 20}
_LATENCY |= dict.fromkeys(["add", "select", "abs", "min", "max", *TESTS], 2)
_LATENCY |= dict.fromkeys(["lane", "shuffle", "pack", "floor", "sign"], 4)
_FUNCTION_LATENCY = 40


class TooLargeError(ValueError):
    """A step has too many operations to be worth writing out."""


class Place(NamedTuple):
    """`count` consecutive numbers of a named array."""

    array: str
    start: int = 0
    size: int = 1


class Value:
    """The result of one operation. Equal operations on equal arguments are one object.

    Attributes:
        detail: A constant's number, a read's place, a lane's index or a shuffle's indices.
        width: Its number of lanes. Beside a wider argument, one of width 1 stands in every lane.
        fixed: Whether it stays the same from sample to sample, so can be computed ahead.
        ready: Estimated cycles from the start of the step.
        order: Arguments come before their results.
    """

    __slots__ = ("arguments", "detail", "fixed", "graph", "operation", "order", "ready", "width")

    graph: Graph
    operation: str
    arguments: tuple[Value, ...]
    detail: Any
    width: int
    fixed: bool
    ready: int
    order: int

    def __add__(self, other: Value | float) -> Value:
        return self.graph.add(self, self.graph.value(other))

    def __sub__(self, other: Value | float) -> Value:
        return self.graph.add(self, -self.graph.value(other))

    def __rsub__(self, other: float) -> Value:
        return -self + other

    def __mul__(self, other: Value | float) -> Value:
        return self.graph.multiply(self, self.graph.value(other))

    def __truediv__(self, other: Value | float) -> Value:
        """Through the reciprocal, which every quotient with this divisor shares."""
        return self * self.graph.apply("divide", 1.0, other)

    def __rtruediv__(self, other: float) -> Value:
        return self.graph.value(other) / self

    def __neg__(self) -> Value:
        if self.operation == "constant":
            return self.graph.value(-self.detail)
        return self.arguments[0] if self.operation == "negate" else self.graph.node("negate", self)

    def __lt__(self, other: Value | float) -> Value:
        return self.graph.apply("less", self, other)

    def __gt__(self, other: Value | float) -> Value:
        return self.graph.apply("less", other, self)

    def __and__(self, other: Value) -> Value:
        if self.operation == "constant" or self is other:
            return self if self is self.graph.zero else other
        return other & self if other.operation == "constant" else self.graph.node("and", self, other)

    def __or__(self, other: Value) -> Value:
        if self.operation == "constant" or self is other:
            return other if self is self.graph.zero else self
        return other | self if other.operation == "constant" else self.graph.node("or", self, other)

    def __invert__(self) -> Value:
        if self.operation == "constant":
            return self.graph.value(float(not self.detail))
        return self.arguments[0] if self.operation == "not" else self.graph.node("not", self)

    def __abs__(self) -> Value:
        return self.graph.apply("abs", self)

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """Makes values, dropping zeros and ones and sharing repeats.

    Every rounding is settled here, fused ones included, so whatever runs the values gets the same digits.
    """

    def __init__(self, most: float = math.inf) -> None:
        self._known: dict[tuple[Any, ...], Value] = {}
        self._most, self._folder = most, Builder()
        self.zero, self.one = self.value(0.0), self.value(1.0)

    def node(self, operation: str, *arguments: Value, detail: Any = None, width: int = 0) -> Value:
        """The operation exactly as given."""
        key = (operation, detail, width, *arguments)
        if (value := self._known.get(key)) is not None:
            return value
        if len(self._known) > self._most:
            raise TooLargeError(f"deriving its step takes over {self._most:,} operations")
        value = self._known[key] = Value()
        value.graph, value.operation, value.arguments, value.detail = self, operation, arguments, detail
        fixed, ready, widest = True, 0, 1
        for argument in arguments:
            fixed = fixed and argument.fixed
            ready = argument.ready if argument.ready > ready else ready
            widest = argument.width if argument.width > widest else widest
        value.fixed, value.width, value.order = fixed, width or widest, len(self._known)
        value.ready = 0 if fixed else ready + _LATENCY.get(operation, _FUNCTION_LATENCY)
        return value

    def value(self, number: Value | float) -> Value:
        if isinstance(number, Value):
            return number
        return self.node("constant", detail=math.nan if math.isnan(number) else float(number) + 0.0)

    def read(self, place: Place, *, width: int = 1, fixed: bool = False) -> Value:
        """What the place holds when the routine starts; lanes beyond its size are zero."""
        value = self.node("read", detail=place, width=width)
        value.fixed = fixed
        return value

    def apply(self, operation: str, *given: Value | float) -> Value:
        """One of a program's operations, as written. A comparison gives a test, not a number."""
        arguments = [self.value(argument) for argument in given]
        if any(argument.operation != "constant" for argument in arguments):
            return self.node(operation, *arguments)
        folder = self._folder
        folded = folder.apply(operation, *(folder.constant(argument.detail) for argument in arguments))
        return self.value(folder.value(folded) or 0.0)

    def finite(self, value: Value) -> Value:
        constant = value.operation == "constant"
        return self.value(math.isfinite(value.detail)) if constant else self.node("finite", value)

    def select(self, test: Value, yes: Value | float, no: Value | float) -> Value:
        yes, no = self.value(yes), self.value(no)
        if test.operation == "not":
            test, yes, no = test.arguments[0], no, yes
        if test.operation == "constant" or yes is no:
            return yes if test.detail else no
        return self.node("select", test, yes, no)

    def multiply(self, a: Value, b: Value) -> Value:
        """0 * x is 0 even for infinite x, as in a recorded program."""
        if a is self.zero or b is self.zero:
            return self.zero
        if a is self.one or b is self.one:
            return b if a is self.one else a
        if a.operation == b.operation == "constant":
            return self.value(a.detail * b.detail)
        if _is_negative(a):
            return -self.multiply(-a, b)
        if _is_negative(b):
            return -self.multiply(a, -b)
        if (a.fixed, a.order) > (b.fixed, b.order):
            a, b = b, a
        if b.fixed and not a.fixed and a.operation == "multiply" and a.arguments[1].fixed:
            return self.multiply(a.arguments[0], self.multiply(a.arguments[1], b))
        return self.node("multiply", a, b)

    def add(self, a: Value, b: Value) -> Value:
        """Fuses a product among the terms; of two, the later one."""
        if a is self.zero or b is self.zero:
            return b if a is self.zero else a
        if a.operation == b.operation == "constant":
            return self.value(a.detail + b.detail)
        if a.order > b.order:
            a, b = b, a
        if b.operation == "negate" and b.arguments[0] is a:
            return self.zero
        first, second = _factors(a), _factors(b)
        if first and (not second or a.ready > b.ready):
            return self.node("fma", *first, b)
        return self.node("fma", *second, a) if second else self.node("add", a, b)

    def total(self, terms: Iterable[Value]) -> Value:
        """The sum, with the terms that are ready last added last."""
        terms = sorted((term for term in terms if term is not self.zero), key=_turn)
        total = self.zero
        for term in terms:
            total = self.add(total, term)
        return total

    def dot(self, a: Iterable[Value], b: Iterable[Value], start: Value | None = None) -> Value:
        return self.total([start or self.zero, *map(self.multiply, a, b)])

    def lane(self, vector: Value, index: int) -> Value:
        while vector.operation == "shuffle":
            side, index = divmod(vector.detail[index], vector.width)
            vector = vector.arguments[side]
        if vector.operation == "pack":
            return vector.arguments[index]
        return vector if vector.width == 1 else self.node("lane", vector, detail=index, width=1)

    def pack(self, lanes: Sequence[Value]) -> Value:
        if all(lane is lanes[0] for lane in lanes):
            return lanes[0]
        return self.node("pack", *lanes, width=len(lanes))

    def shuffle(self, a: Value, b: Value, indices: tuple[int, ...]) -> Value:
        """Lane k is lane `indices[k]` of a followed by b."""
        if a is b and a.width == 1:
            return a
        return self.node("shuffle", a, b, detail=indices, width=len(indices))

    def replay(self, program: Program, leaves: Mapping[str, Sequence[Value]]) -> list[Value]:
        """A program's outputs, given the values of its "state", "input" and "parameter" entries."""
        exact = written_exactly(program)
        values: list[Value] = []
        for index, (name, *rest) in enumerate(program.nodes):
            if not OPERATIONS[name]:
                values.append(self.value(rest[0]) if name == "constant" else leaves[name][rest[0]])
            else:
                values.append(self._operate(name, [values[k] for k in rest], index in exact))
        return [values[output] for output in program.outputs]

    def _operate(self, name: str, arguments: list[Value], exact: bool) -> Value:
        a, b = arguments[0], arguments[-1]
        if name == "select":
            known = a.operation == "select" and a.arguments[1:] == (self.one, self.zero)
            return self.select(a.arguments[0] if known else ~self.apply("equal", a, 0.0), arguments[1], b)
        if name in TESTS:
            return self.select(self.apply(name, a, b), 1.0, 0.0)
        if name == "negate":
            return -a
        if name == "subtract":
            name, b = "add", -b
        if name not in ("add", "multiply", "divide"):
            return self.apply(name, *arguments)
        if exact and (name == "divide" or self.zero not in (a, b)):
            return self.apply(name, a, b)
        return a + b if name == "add" else a * b if name == "multiply" else a / b


def ancestors(values: Iterable[Value], known: Any = ()) -> list[Value]:
    """The values and all that they are made from, in order, without what lies behind the `known` ones."""
    found: set[Value] = set()
    waiting = list(values)
    while waiting:
        value = waiting.pop()
        if value not in found and value not in known:
            found.add(value)
            waiting.extend(value.arguments)
    return sorted(found, key=lambda value: value.order)


def paired(join: Callable[[Value, Value], Value], values: Sequence[Value]) -> Value:
    """Like `reduce`, but as a tree, whose chain of dependent operations is short."""
    half = len(values) // 2
    return join(paired(join, values[:half]), paired(join, values[half:])) if half else values[0]


def operations(values: Iterable[Value]) -> int:
    """About how many instructions these take at each sample."""
    weights = {"read": 0, "negate": 0, "divide": 4, "sqrt": 6}
    return sum(
        weights.get(value.operation, value.width if value.operation == "pack" else 1)
        if value.operation in _LATENCY
        else 20
        for value in ancestors(values)
        if not value.fixed
    )


def _is_negative(value: Value) -> bool:
    return value.operation == "negate" or (value.operation == "constant" and value.detail < 0)


def _factors(value: Value) -> tuple[Value, ...]:
    """Those of a product that is worth fusing."""
    if value.fixed:
        return ()
    if value.operation == "negate" and value.arguments[0].operation == "multiply":
        a, b = value.arguments[0].arguments
        return -a, b
    return value.arguments if value.operation == "multiply" else ()


def _turn(term: Value) -> int:
    # A term that is no product should start the sum, where it spares a multiplication.
    product = (term.arguments[0] if term.operation == "negate" else term).operation == "multiply"
    return -100 if term.fixed else term.ready if product else term.ready - 8
