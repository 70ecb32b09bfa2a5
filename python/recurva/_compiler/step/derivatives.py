"""Forward differentiation. The rules at corners are those of cpp/include/recurva/detail/dual.hpp."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence

from .graph import TESTS, Value, ancestors


class Linearization:
    """The derivative of `outputs` by `inputs`, which are reads, as a linear map.

    It is applied several times, so chains of partial derivatives are multiplied out first wherever that pays.
    """

    def __init__(self, outputs: Sequence[Value], inputs: Sequence[Value]) -> None:
        self._outputs, self._inputs, self._graph = outputs, inputs, outputs[0].graph
        #: Each moving value's partial derivatives, by the moving values that it is made from.
        self._edges: dict[Value, dict[Value, Value]] = {}
        users: dict[Value, dict[Value, None]] = {value: {} for value in inputs}
        kept = set(outputs)
        for value in ancestors(outputs):
            if value.operation in _FLAT or users.keys().isdisjoint(value.arguments):
                continue
            users[value], self._edges[value] = {}, {}
            if value.operation in _CHOICES:
                kept.update([value, *value.arguments])
                continue
            for argument, partial in zip(value.arguments, _partials(value), strict=True):
                if argument in users:
                    self._link(value, argument, partial)
                    users[argument][value] = None
        for value in [*self._edges, *reversed(self._edges)]:
            if value in self._edges and value not in kept and self._pays_to_bypass(value, users[value]):
                self._bypass(value, users)

    def __call__(self, changes: Sequence[Value]) -> list[Value]:
        """How the outputs change with these changes of the inputs."""
        graph, zero = self._graph, self._graph.zero
        slopes = dict(zip(self._inputs, changes, strict=True))
        for value, edges in self._edges.items():
            if value.operation in _CHOICES:  # never a product, which would let in the unused side's NaN
                yes, no = (slopes.get(argument, zero) for argument in value.arguments[-2:])
                slopes[value] = graph.select(_choice(value), yes, no)
            else:
                slopes[value] = graph.dot(map(slopes.__getitem__, edges), edges.values())
        return [slopes.get(output, zero) for output in self._outputs]

    def _link(self, value: Value, source: Value, partial: Value) -> None:
        self._edges[value][source] = self._edges[value].get(source, self._graph.zero) + partial

    def _pays_to_bypass(self, value: Value, users: Collection[Value]) -> bool:
        edges, units = self._edges[value], (self._graph.one, -self._graph.one)
        saved, spent = len(edges) + len(users), 0
        for user in users:
            outer = self._edges[user][value]
            for source, inner in edges.items():
                saved -= source not in self._edges[user]
                spent += not (outer in units or inner in units or (outer.fixed and inner.fixed))
        return _APPLICATIONS * saved > spent

    def _bypass(self, value: Value, users: dict[Value, dict[Value, None]]) -> None:
        edges = self._edges.pop(value)
        for source in edges:
            del users[source][value]
            users[source] |= users[value]
        for user in users[value]:
            outer = self._edges[user].pop(value)
            for source, inner in edges.items():
                self._link(user, source, outer * inner)


_APPLICATIONS = 5  # about how often a derivative is applied in one step
_FLAT = TESTS | {"sign", "floor"}
_CHOICES = ("select", "min", "max")


def _call(name: str, *arguments: Value) -> Value:
    return arguments[0].graph.apply(name, *arguments)


def _inverse_or_zero(x: Value) -> Value:
    return x.graph.select(x.graph.apply("equal", x, 0.0), 0.0, 1 / x)


# In terms of the argument x and the function's value y.
_UNARY: dict[str, Callable[[Value, Value], Value]] = {
    "negate": lambda x, y: -x.graph.one,
    "abs": lambda x, y: _call("sign", x),
    "sqrt": lambda x, y: 0.5 * _inverse_or_zero(y),
    "cbrt": lambda x, y: y * _inverse_or_zero(3 * x),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: _call("exp", x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: _call("cos", x),
    "cos": lambda x, y: -_call("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: _inverse_or_zero(_call("sqrt", (1 - x) * (1 + x))),
    "acos": lambda x, y: -_inverse_or_zero(_call("sqrt", (1 - x) * (1 + x))),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: _call("cosh", x),
    "cosh": lambda x, y: _call("sinh", x),
    "tanh": lambda x, y: (1 - y) * (1 + y),
    "asinh": lambda x, y: 1 / _call("hypot", x, x.graph.one),
    "acosh": lambda x, y: _inverse_or_zero(_call("sqrt", (x - 1) * (x + 1))),
    "atanh": lambda x, y: 1 / ((1 - x) * (1 + x)),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * _call("exp", -x * x),
}


def _choice(value: Value) -> Value:
    """The test that picks the first of its two sides."""
    a, b = value.arguments[:2]
    return a if value.operation == "select" else a < b if value.operation == "min" else a > b


def _partials(y: Value) -> Sequence[Value]:
    """The slope by each argument."""
    graph, name = y.graph, y.operation
    if name in _UNARY:
        return [_UNARY[name](y.arguments[0], y)]
    a, b = y.arguments[:2]
    match name:
        case "add":
            return [graph.one, graph.one]
        case "multiply":
            return [b, a]
        case "fma":
            return [b, a, graph.one]
        case "divide":
            return [1 / b, -y / b]
        case "pow":
            by_base = graph.select(graph.apply("equal", b, 1.0), 1.0, b * y * _inverse_or_zero(a))
            return [by_base, y * _call("log", graph.select(a > 0, a, 1.0))]
        case "atan2":
            inverse = _inverse_or_zero(a * a + b * b)
            return [b * inverse, -a * inverse]
        case "hypot":
            return [a * _inverse_or_zero(y), b * _inverse_or_zero(y)]
    raise NotImplementedError(f"{name} has no derivative")
