"""Turns recorded programs into the evaluator's instructions (see cpp/bindings/engine/program.hpp).

Each value is computed in the outermost stage that can know it, chains of sums and scalings collapse into
single instructions, and the registers of the innermost stage are reused, so that dual numbers stay in the
cache.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .recording import OPERATIONS, Program

_FIXED, _PLAIN, _SETUP, _BODY = range(4)
_MOST_TERMS = 3

# Whatever feeds an operation with a jump or a limited domain is computed as written, since there a last digit
# can change the outcome: sqrt(k * (a - b)) must not see k a - k b, which may round to less than zero.
_SMOOTH = {"add", "subtract", "multiply", "divide", "negate", "select", "min", "max", "hypot", "erf"}
_SMOOTH |= {"exp", "expm1", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "asinh"}


def written_exactly(program: Program) -> set[int]:
    """The nodes that must not be rearranged."""
    exact: set[int] = set()
    for index, (name, *operands) in reversed(list(enumerate(program.nodes))):
        if OPERATIONS[name] and (index in exact or name not in _SMOOTH):
            exact.update(operands)
    return exact


class _Value:
    """The result of an instruction, or with no operation, something that already has its register."""

    __slots__ = ("operands", "operation", "register", "stage")

    def __init__(self, stage: int, operation: str = "", *operands: _Value, register: int = -1) -> None:
        self.stage, self.operation, self.operands, self.register = stage, operation, operands, register


class Source(NamedTuple):
    """A program, how many states it is given, and how many of those move during a step."""

    program: Program
    arguments: int
    moving: int


class Code(NamedTuple):
    """One function as the evaluator's `Function`: rows of (operation, result, operands...), or a callback."""

    arguments: int
    outputs: int
    plain: Sequence[tuple[Any, ...]] = ()
    setup: Sequence[tuple[Any, ...]] = ()
    body: Sequence[tuple[Any, ...]] = ()
    callback: Callable[..., Any] | None = None


class Lowered(NamedTuple):
    """A model's functions as the evaluator's `Equations`."""

    functions: tuple[Code | None, ...]
    fixed: Sequence[tuple[Any, ...]]
    plain: Any
    registers: int
    parameters: int


def lower(sources: Sequence[Source | None], parameters: int, inputs: int) -> Lowered:
    plain = [0.0] * (parameters + inputs)
    functions: list[Code | None] = [None] * len(sources)
    fixed, most = [], 0
    for index, source in enumerate(sources):
        if source:
            selection = _Selection(source.program, source.moving, parameters, plain)
            stages, registers = _allocate(selection.code, selection.outputs, source.arguments, plain)
            functions[index] = Code(source.arguments, len(selection.outputs), *stages[1:])
            fixed += stages[0]
            most = max(most, registers)
    return Lowered(tuple(functions), fixed, np.array(plain), most, parameters)


class _Sum(NamedTuple):
    """`offset + sum(value * coefficient)`, not yet emitted. Offset and coefficients are plain."""

    offset: _Value
    terms: dict[_Value, _Value]


class _Selection:
    """Chooses instructions for a program. States from `moving` on are held during a step."""

    def __init__(self, program: Program, moving: int, parameters: int, plain: list[float]) -> None:
        self.code: list[_Value] = []
        self._plain = plain
        self._known: dict[tuple[Any, ...], _Value] = {}
        self._zero, self._one, self._minus_one = map(self._constant, (0.0, 1.0, -1.0))

        nodes = program.nodes
        operands = [node[1:] if OPERATIONS[node[0]] else () for node in nodes]
        uses = Counter([*program.outputs, *(index for row in operands for index in row)])
        exact = written_exactly(program)
        sines, cosines = ({node[1] for node in nodes if node[0] == name} for name in ("sin", "cos"))

        sums: list[_Sum] = []
        for index, (name, first, *_) in enumerate(nodes):
            arguments = [sums[operand] for operand in operands[index]]
            if name == "constant":
                result = self._sum(self._constant(first))
            elif name == "state":
                result = self._sum(_Value(_BODY if first < moving else _SETUP, register=first))
            elif name == "input":
                result = self._sum(_Value(_PLAIN, register=parameters + first))
            elif name == "parameter":
                result = self._sum(_Value(_FIXED, register=first))
            elif name in ("sin", "cos") and first in sines and first in cosines:
                result = self._sum(self._sine_and_cosine(self._value(*arguments))[name == "cos"])
            else:
                collapsed = None if index in exact else self._collapse(name, *arguments)
                result = collapsed or self._sum(self._as_written(name, *map(self._value, arguments)))
            shared = uses[index] > 1 and (len(result.terms) > 1 or result.offset is not self._zero)
            sums.append(self._sum(self._value(result)) if shared else result)
        self.outputs = [self._lifted(self._value(sums[index])) for index in program.outputs]

    def _constant(self, number: float) -> _Value:
        key = ("constant", number.hex())
        if key not in self._known:
            self._known[key] = _Value(_FIXED, register=len(self._plain))
            self._plain.append(number)
        return self._known[key]

    def _emit(self, operation: str, *operands: _Value) -> _Value:
        key = (operation, *operands)
        if key not in self._known:
            stage = _SETUP if operation == "sum0" else max(operand.stage for operand in operands)
            self._known[key] = _Value(stage, operation, *operands)
            self.code.append(self._known[key])
        return self._known[key]

    def _lifted(self, value: _Value) -> _Value:
        return self._emit("sum0", value) if value.stage <= _PLAIN else value

    def _sine_and_cosine(self, angle: _Value) -> tuple[_Value, _Value]:
        cosine = self._emit("reserve", angle)  # no instruction: the register that sin_cos also writes
        last = [_Value(_FIXED, register=len(self._plain) + k) for k in range(3)]  # its angle, sine and cosine
        if ("known", angle) not in self._known:
            self._plain += [math.nan] * 3
            self._known["known", angle] = self._emit("sin_cos", angle, cosine, *last)
        sine = self._known["known", angle]
        return sine, self._emit("alias", cosine, sine)

    def _as_written(self, name: str, *operands: _Value) -> _Value:
        if max(operand.stage for operand in operands) <= _PLAIN:
            return self._emit(name, *operands)
        if name == "pow" and operands[1].stage <= _PLAIN:
            return self._emit("pow_plain", *operands)
        return self._emit(name, *map(self._lifted, operands))

    def _sum(self, value: _Value) -> _Sum:
        return _Sum(value, {}) if value.stage <= _PLAIN else _Sum(self._zero, {value: self._one})

    def _value(self, total: _Sum) -> _Value:
        terms = sorted(total.terms.items(), key=lambda term: term[0].stage)
        if not terms:
            return total.offset
        offset = total.offset
        while len(terms) > 1 or offset is not self._zero or terms[0][1] is not self._one:
            head, terms = terms[:_MOST_TERMS], terms[_MOST_TERMS:]
            partial = self._emit(f"sum{len(head)}", offset, *(item for term in head for item in term))
            offset, terms = self._zero, [(partial, self._one), *terms]
        return terms[0][0]

    def _collapse(self, name: str, a: _Sum, b: _Sum | None = None, *_: _Sum) -> _Sum | None:
        """The result as a sum, for the operations that keep it one."""
        if not a.terms and not (b and b.terms):
            return None
        if b is None:
            return self._scaled(a, self._minus_one) if name == "negate" else None
        if name in ("add", "subtract"):
            b = b if name == "add" else self._scaled(b, self._minus_one)
            terms = dict(a.terms)
            for value, coefficient in b.terms.items():
                terms[value] = self._plus(terms.get(value, self._zero), coefficient)
            total = _Sum(self._plus(a.offset, b.offset), terms)
            return self._sum(self._value(total)) if len(terms) > 2 * _MOST_TERMS else total
        if name == "divide" and _stage(b) < _stage(a):
            name, b = "multiply", self._sum(self._as_written("divide", self._one, self._value(b)))
        if name != "multiply":
            return None
        if not (a.terms and b.terms):
            return self._scaled(a, b.offset) if a.terms else self._scaled(b, a.offset)
        (left, left_scale), (right, right_scale) = self._factored(a), self._factored(b)
        return _Sum(self._zero, {self._emit("multiply", left, right): self._times(left_scale, right_scale)})

    def _factored(self, total: _Sum) -> tuple[_Value, _Value]:
        if len(total.terms) == 1 and total.offset is self._zero:
            return next(iter(total.terms.items()))
        return self._value(total), self._one

    def _scaled(self, total: _Sum, factor: _Value) -> _Sum:
        terms = {value: self._times(coefficient, factor) for value, coefficient in total.terms.items()}
        return _Sum(total.offset if total.offset is self._zero else self._times(total.offset, factor), terms)

    def _plus(self, a: _Value, b: _Value) -> _Value:
        return b if a is self._zero else a if b is self._zero else self._emit("add", a, b)

    def _times(self, a: _Value, b: _Value) -> _Value:
        return b if a is self._one else a if b is self._one else self._emit("multiply", a, b)


def _stage(total: _Sum) -> int:
    return max((value.stage for value in total.terms), default=_PLAIN)


def _allocate(code: list[_Value], outputs: list[_Value], states: int, plain: list[float]) -> tuple[Any, int]:
    """The four stages' rows of (operation, result, operands...), and the number of registers."""
    for slot, value in enumerate(outputs, states):
        if value.register < 0 and value.operation != "alias":
            value.register = slot
        else:
            code.append(_Value(value.stage, "copy", value, register=slot))

    needed = {value for value in code if value.register >= 0}
    last_use: dict[_Value, _Value] = {}
    for value in reversed(code):
        if value in needed:
            needed.update(value.operands)
            for operand in value.operands:
                last_use.setdefault(operand, value)

    stages: tuple[list[tuple[Any, ...]], ...] = ([], [], [], [])
    free: list[int] = []
    first_temporary = registers = states + len(outputs)
    for value in filter(needed.__contains__, code):
        operands = list(value.operands)
        if value.operation == "alias":
            value.register = operands.pop(0).register
        elif value.stage <= _PLAIN:
            value.register = len(plain)
            plain.append(0.0)
        elif value.register < 0 and value.stage == _BODY and free:
            value.register = free.pop()
        elif value.register < 0:
            value.register, registers = registers, registers + 1
        if value.operation not in ("alias", "reserve"):
            stages[value.stage].append(
                (value.operation, value.register, *(item.register for item in operands))
            )
        for operand in dict.fromkeys(operands):
            if operand.stage == _BODY and last_use[operand] is value and operand.register >= first_temporary:
                free.append(operand.register)
    return stages, registers
