"""A model function as a flat list of operations, and the builder that keeps the list short."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

MAX_OPERATIONS = 50_000
COMPARISONS = ("less", "less_equal", "equal")

_LEAVES = ("constant", "state", "input", "parameter")
_UNARY: dict[str, Callable[..., Any]] = {
    "negate": np.negative,
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "sqrt", "cbrt")},
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "erf": np.vectorize(math.erf, otypes=[float]),
}
_BINARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide")},
    "pow": np.power,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in COMPARISONS},
}
_ON_CONSTANTS = _UNARY | _BINARY

#: Each operation's number of node arguments.
OPERATIONS: dict[str, int] = {
    **dict.fromkeys(_LEAVES, 0),
    **dict.fromkeys(_UNARY, 1),
    **dict.fromkeys(_BINARY, 2),
    "select": 3,
}

_LARGEST_UNROLLED_POWER = 16

Node: TypeAlias = tuple[Any, ...]


class Program(NamedTuple):
    """Operations in the order of evaluation.

    Attributes:
        nodes: Each is `(name, *arguments)`. A leaf's one argument is its value or index; the others' are
            indices of earlier nodes. Comparisons give 1 or 0; `select` tests its first argument against 0.
            At a tie, `min` and `max` have the derivative of their second argument.
        outputs: The node of each result.
    """

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]


class TooLongError(ValueError):
    """A program has outgrown MAX_OPERATIONS."""

    def __init__(self) -> None:
        super().__init__(f"it takes more than the limit of {MAX_OPERATIONS:,} operations")


class Builder:
    """Collects nodes, folding constants and sharing repeats. Its methods take and return node indices."""

    def __init__(self, limit: int = MAX_OPERATIONS) -> None:
        self._limit = limit
        self._nodes: list[Node] = []
        self._varies: list[bool] = []
        self._values: list[float | None] = []
        self._known: dict[Node, int] = {}

    def __getitem__(self, node: int) -> Node:
        return self._nodes[node]

    def constant(self, value: float) -> int:
        value = (
            math.nan if math.isnan(value) else value
        )  # one NaN object, so that equal programs compare equal
        return self._add(("constant", value), key=("constant", value.hex()), value=value)

    def leaf(self, kind: str, index: int) -> int:
        return self._add((kind, index))

    def value(self, node: int) -> float | None:
        """The node's value if it is a constant."""
        return self._values[node]

    def arguments(self, node: int) -> tuple[int, ...]:
        """The nodes that it is computed from; none for a leaf."""
        return self._nodes[node][1:] if OPERATIONS[self._nodes[node][0]] else ()

    def varies(self, node: int) -> bool:
        """Whether it depends on the state."""
        return self._varies[node]

    def split_offset(self, node: int) -> tuple[int, float]:
        """The node as another plus a constant, which may be zero."""
        name, *arguments = self._nodes[node]
        if name in ("add", "subtract"):
            a, b = arguments
            if (offset := self._values[b]) is not None:
                return a, offset if name == "add" else -offset
            if name == "add" and (offset := self._values[a]) is not None:
                return b, offset
        return node, 0.0

    def apply(self, name: str, *arguments: int) -> int:
        values = [self._values[argument] for argument in arguments]
        if name == "select":
            _, yes, no = arguments
            if values[0] is not None or yes == no:
                return yes if values[0] else no
        elif None not in values:
            with np.errstate(all="ignore"):
                return self.constant(float(_ON_CONSTANTS[name](*values)))
        elif len(arguments) == 2:
            if (simpler := self._simplify(name, *arguments)) is not None:
                return simpler
            if name in ("add", "multiply"):
                return self._add((name, *sorted(arguments)))
            if name in ("min", "max") and self._varies[arguments[0]] and not self._varies[arguments[1]]:
                return self._add((name, *arguments[::-1]))  # so that a state on its limit keeps its slope
        elif name == "negate" and self._nodes[arguments[0]][0] == "negate":
            return int(self._nodes[arguments[0]][1])
        return self._add((name, *arguments))

    def replay(self, program: Program, leaves: Mapping[Node, int]) -> list[int]:
        """Add a program's nodes, with some leaves replaced, and return its outputs."""
        placed: list[int] = []
        for name, *arguments in program.nodes:
            if name == "constant":
                placed.append(self.constant(arguments[0]))
            elif name in _LEAVES:
                leaf = (name, arguments[0])
                placed.append(leaves[leaf] if leaf in leaves else self.leaf(*leaf))
            else:
                placed.append(self.apply(name, *(placed[argument] for argument in arguments)))
        return [placed[output] for output in program.outputs]

    def finish(self, outputs: Iterable[int]) -> Program:
        """The program for these outputs, without the nodes that they do not need."""
        outputs = list(outputs)
        needed = set(outputs)
        for index in reversed(range(len(self._nodes))):
            if index in needed and OPERATIONS[self._nodes[index][0]]:
                needed.update(self._nodes[index][1:])
        if len(needed) > MAX_OPERATIONS:
            raise TooLongError
        place = {old: new for new, old in enumerate(sorted(needed))}
        nodes = tuple(
            (node[0], *(place[argument] for argument in node[1:])) if OPERATIONS[node[0]] else node
            for node in (self._nodes[old] for old in place)
        )
        return Program(nodes, tuple(place[output] for output in outputs))

    def _add(self, node: Node, key: Node | None = None, value: float | None = None) -> int:
        index = self._known.get(key or node)
        if index is None:
            index = len(self._nodes)
            if index >= self._limit:
                raise TooLongError
            self._known[key or node] = index
            self._nodes.append(node)
            self._values.append(value)
            self._varies.append(node[0] == "state" or any(self._varies[i] for i in self.arguments(index)))
        return index

    def _simplify(self, name: str, a: int, b: int) -> int | None:
        """Identities with one constant. 0 * x is 0 even for infinite x, so sparse matrices cost little."""
        if name in ("add", "multiply", "min", "max") and self._values[a] is not None:
            a, b = b, a
        if name == "subtract" and self._values[a] == 0:
            return self.apply("negate", b)
        if (constant := self._values[b]) is None:
            return None
        match name, constant:
            case ("add" | "subtract", 0) | ("multiply" | "divide" | "pow", 1):
                return a
            case "multiply" | "divide", -1:
                return self.apply("negate", a)
            case "multiply", 0:
                return self.constant(0.0)
            case "pow", 0.5:
                return self.apply("sqrt", a)
            case "pow", _ if constant.is_integer() and abs(constant) <= _LARGEST_UNROLLED_POWER:
                return self._whole_power(a, int(constant))
        return a if (name, constant) in (("min", math.inf), ("max", -math.inf)) else None

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self.apply("divide", self.constant(1.0), self._whole_power(base, -exponent))
        if exponent == 0:
            return self.constant(1.0)
        half = self._whole_power(base, exponent // 2)
        square = self.apply("multiply", half, half)
        return self.apply("multiply", square, base) if exponent % 2 else square


def substitute(program: Program, replacements: Mapping[tuple[str, int], Program]) -> Program:
    """Replace leaves such as `("parameter", 2)` by programs of one output, all at once, and fold again."""
    builder = Builder()
    leaves: dict[Node, int] = {}
    for leaf, replacement in replacements.items():
        (leaves[leaf],) = builder.replay(replacement, {})
    return builder.finish(builder.replay(program, leaves))


def evaluate(program: Program, x: Any, u: Any, parameters: Any) -> list[Any]:
    """Every node's value, by numpy. Each entry of the arguments is a number, or an array of trials."""
    leaves = {"state": x, "input": u, "parameter": parameters}
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for name, *arguments in program.nodes:
            if name in _LEAVES:
                value = arguments[0] if name == "constant" else leaves[name][arguments[0]]
            else:
                value = _ON_CONSTANTS.get(name, np.where)(*(values[argument] for argument in arguments))
            values.append(np.asarray(value, dtype=float))
    return values


def validate(program: Program, *, states: int, inputs: int, parameters: int) -> None:
    """Refuse with ValueError anything but a well-formed program for a model of these sizes."""
    if not isinstance(program, Program) or not all(isinstance(part, tuple) for part in program):
        raise ValueError("a program must hold a tuple of nodes and a tuple of outputs")
    if len(program.nodes) > MAX_OPERATIONS:
        raise ValueError(f"the program has {len(program.nodes):,} nodes; the limit is {MAX_OPERATIONS:,}")
    sizes = {"state": states, "input": inputs, "parameter": parameters}
    for index, node in enumerate(program.nodes):
        if not (isinstance(node, tuple) and node and isinstance(node[0], str) and node[0] in OPERATIONS):
            raise ValueError(f"node {index} of the program is {node!r}, which is no known operation")
        name, *arguments = node
        if len(arguments) != max(OPERATIONS[name], 1):
            raise ValueError(f"node {index} of the program is {node!r}, with a wrong number of arguments")
        if name == "constant":
            if type(arguments[0]) is not float:
                raise ValueError(f"node {index} of the program is {node!r}, but a constant must be a float")
        elif not _are_indices(arguments, limit := sizes.get(name, index)):
            raise ValueError(
                f"node {index} of the program is {node!r}, but its indices must be below {limit}"
            )
    if not program.outputs or not _are_indices(program.outputs, len(program.nodes)):
        raise ValueError(f"the program's outputs are {program.outputs!r}, but they must be among its nodes")


def _are_indices(values: Iterable[object], limit: int) -> bool:
    return all(type(value) is int and 0 <= value < limit for value in values)
