"""Writes routines as LLVM's assembly language. No instruction has a fast-math flag, so no digit moves."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..step.graph import TESTS, Place, Value, ancestors
from ..step.statements import Afresh, Fail, Routine, Write, values_of
from .elementary import INLINED, LARGEST_ANGLE
from .machine import Machine

_ARITHMETIC = {"add": "fadd", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt", "copysign": "copysign", "fma": "fma"}
_SIGN_BIT = -(1 << 63)
_ROOT_OF_A_HALF = 0x3FE6A09E667F3BCD


def kind(width: int, scalar: str = "double") -> str:
    return scalar if width == 1 else f"<{width} x {scalar}>"


def literal(number: float, width: int = 1) -> str:
    text = "0x" + struct.pack(">d", number).hex()
    return text if width == 1 else f"splat (double {text})"


def _whole(number: int, width: int) -> str:
    return str(number) if width == 1 else f"splat (i64 {number})"


class Function:
    """The text of one function.

    Args:
        lanes: How many series each value holds. With several, the values themselves must be scalars.
        address: Emits the pointer to a place.
        in_register: Whether a place is a variable that LLVM may keep in a register.

    Attributes:
        ahead: Gives the pointer where a fixed value waits; if None, such values are computed like the rest.
        is_wide: Whether the number of instructions limits the step, and not their longest chain. Then they
            come in the order that spares registers, and a lane reaches the others by a load. Otherwise each
            comes when its arguments will be ready, so that a waiting chain holds up no other.
        copies: The declarations of the room for those loads.
        faults: For each width, the variable that is true in the lanes where a step has failed.
    """

    def __init__(
        self,
        machine: Machine,
        lanes: int,
        address: Callable[[Place], str],
        in_register: Callable[[Place], bool],
    ) -> None:
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.ahead: Callable[[Value], str] | None = None
        self.is_wide = False
        self.copies: list[str] = []
        self.faults: dict[int, str] = {}
        self._machine, self._lanes, self._address = machine, lanes, address
        self._names: dict[Any, str] = {}
        self._in_register = in_register
        self._reads: dict[Place, Value] = {}
        self._count = 0

    def emit(self, text: str) -> str:
        """Adds an instruction, and returns the name of its result."""
        self._count += 1
        self.lines.append(f"%v{self._count} = {text}")
        return f"%v{self._count}"

    def label(self) -> str:
        self._count += 1
        return f"b{self._count}"

    def load(self, pointer: str, width: int = 1) -> str:
        return self.emit(f"load {kind(width)}, ptr {pointer}, align 8")

    def store(self, name: str, pointer: str, width: int = 1) -> None:
        self.lines.append(f"store {kind(width)} {name}, ptr {pointer}, align 8")

    def splat(self, name: str, width: int, scalar: str = "double") -> str:
        if width == 1:
            return name
        vector = kind(width, scalar)
        first = self.emit(f"insertelement {vector} poison, {scalar} {name}, i32 0")
        return self.emit(f"shufflevector {vector} {first}, {vector} poison, <{width} x i32> zeroinitializer")

    def branch(
        self,
        test: str,
        then: Callable[[], object],
        otherwise: Callable[[], object] | None = None,
        *,
        rare: bool,
    ) -> None:
        yes, no, after = self.label(), self.label(), self.label()
        self.lines.append(f"br i1 {test}, label %{yes}, label %{no}, !prof !{int(rare)}")
        for label, body in ((no, otherwise), (yes, then)):
            self.lines.append(f"{label}:")
            with self._scope():
                if body is not None:
                    body()
            self.lines.append(f"br label %{after}")
        self.lines.append(f"{after}:")

    def run(self, routine: Routine) -> None:
        with self._scope():
            reads = [value for value in ancestors(values_of(routine)) if value.operation == "read"]
            self._reads = {value.detail: value for value in reads}
            self.compute([value for value in reads if self._in_register(value.detail)])
            self._statements(routine)

    def compute(self, values: Sequence[Value]) -> list[str]:
        known = self._names if self.ahead is None else _Known(self._names)
        needed = ancestors(values, known)
        for value in needed if self.is_wide else sorted(needed, key=lambda value: value.ready):
            if value not in self._names:
                self._names[value] = self._instruction(value)
        return [self._operand(value, value.width) for value in values]

    def fail(self, test: str, width: int) -> None:
        variable, tests = self.faults.setdefault(width, f"%fault{width}"), kind(width, "i1")
        before = self.emit(f"load {tests}, ptr {variable}")
        self.lines.append(f"store {tests} {self.emit(f'or {tests} {before}, {test}')}, ptr {variable}")

    def any(self, test: str, width: int) -> str:
        if width == 1:
            return test
        return self.emit(f"icmp ne i{width} {self.emit(f'bitcast <{width} x i1> {test} to i{width}')}, 0")

    @contextmanager
    def _scope(self) -> Iterator[None]:
        outer, self._names = self._names, dict(self._names)
        yield
        self._names = outer

    def _statements(self, routine: Routine) -> None:
        for statement in routine:
            if isinstance(statement, Write):
                self._write(statement)
            elif isinstance(statement, Afresh):
                reads = self._reads
                with self._scope():
                    self._names.clear()
                    self.run(statement.routine)
                self._reads = reads
            elif statement.test.operation == "constant":
                if not isinstance(statement, Fail):
                    self._statements(statement.then if statement.test.detail else statement.otherwise)
                elif statement.test.detail:
                    self.fail("true", 1)
            elif isinstance(statement, Fail):
                self.fail(self.compute([statement.test])[0], statement.test.width * self._lanes)
            else:
                self.branch(
                    self.any(self.compute([statement.test])[0], self._lanes),
                    lambda then=statement.then: self._statements(then),  # type: ignore[misc]
                    lambda otherwise=statement.otherwise: self._statements(otherwise),  # type: ignore[misc]
                    rare=statement.rare,
                )

    def _write(self, statement: Write) -> None:
        """What goes to memory is stored as soon as it is known, which frees its register."""
        self.compute([value for place, value in statement.values.items() if self._in_register(place)])
        for place, value in statement.values.items():
            if value.operation == "read" and value.detail == place and not self._in_register(place):
                continue
            self.compute([value, self._reads.get(place, value)])
            name = self._operand(value, max(value.width, place.size))
            if value.width > place.size:
                name = self._resized(name, value.width, place.size)
            self.store(name, self._address(place), place.size * self._lanes)

    def _operand(self, value: Value, width: int) -> str:
        """The value's name, spread over this many lanes if it is a scalar."""
        if value.operation == "constant":
            return literal(value.detail, width * self._lanes)
        if value not in self._names:
            # Loaded for each use, as part of that instruction. Shared, it would be spilled and loaded anyway.
            assert self.ahead is not None
            pointer = self._address(value.detail) if value.operation == "read" else self.ahead(value)
            loaded = self.emit(f"load volatile {kind(value.width * self._lanes)}, ptr {pointer}, align 8")
            return loaded if value.width == width else self.splat(loaded, width)
        if value.width == width:
            return self._names[value]
        if value.operation == "lane" and self.is_wide:
            return self.splat(
                self.emit(f"load volatile double, ptr {self._on_stack(value.arguments[0], value.detail)}"),
                width,
            )
        if (value, width) not in self._names:
            scalar = "i1" if value.operation in TESTS else "double"
            self._names[value, width] = self.splat(self._names[value], width, scalar)
        return self._names[value, width]

    def _on_stack(self, source: Value, lane: int) -> str:
        """A pointer to the lane in a copy of the vector."""
        if (source, "stack") not in self._names:
            slot = self._names[source, "stack"] = f"%copy{len(self.copies)}"
            self.copies.append(f"{slot} = alloca {kind(source.width)}")
            self.lines.append(
                f"store volatile {kind(source.width)} {self._operand(source, source.width)}, ptr {slot}"
            )
        return self.emit(f"getelementptr double, ptr {self._names[source, 'stack']}, i64 {lane}")

    def _resized(self, name: str, width: int, wanted: int) -> str:
        """Cut short, or filled up with zeros."""
        if width == 1:
            return self.emit(f"insertelement {kind(wanted)} zeroinitializer, double {name}, i32 0")
        if wanted == 1:
            return self.emit(f"extractelement {kind(width)} {name}, i32 0")
        return self._shuffle(name, "zeroinitializer", width, [min(k, width) for k in range(wanted)])

    def _shuffle(self, a: str, b: str, width: int, indices: Sequence[int]) -> str:
        mask = ", ".join(f"i32 {index}" for index in indices)
        return self.emit(
            f"shufflevector {kind(width)} {a}, {kind(width)} {b}, <{len(indices)} x i32> <{mask}>"
        )

    def _instruction(self, value: Value) -> str:
        name, width = value.operation, value.width * self._lanes
        if name == "constant":
            return ""
        if name == "read":
            size = value.detail.size
            loaded = self.load(self._address(value.detail), size * self._lanes)
            return loaded if size == value.width else self._resized(loaded, size, value.width)
        if name == "lane":
            (vector,) = value.arguments
            source = self._operand(vector, vector.width)
            return self.emit(f"extractelement {kind(vector.width)} {source}, i32 {value.detail}")
        if name == "any":
            (test,) = value.arguments
            return self.any(self._operand(test, test.width), test.width)
        if name == "pack":
            return self._pack(value.arguments)
        if name in INLINED and self._machine.fused:
            if name in ("sin", "cos"):
                self.fail(self.compute([abs(value.arguments[0]) > LARGEST_ANGLE])[0], width)
            return self.compute([INLINED[name](*value.arguments)])[0]
        operands = [self._operand(argument, value.width) for argument in value.arguments]
        if name == "shuffle":
            return self._shuffle(operands[0], operands[1], width, value.detail)
        return self._lane_by_lane(name, operands, width, value.detail)

    def _pack(self, lanes: Sequence[Value]) -> str:
        known = (literal(lane.detail) if lane.operation == "constant" else "poison" for lane in lanes)
        vector = f"<{', '.join(f'double {entry}' for entry in known)}>"
        for k, lane in enumerate(lanes):
            if lane.operation != "constant":
                entry = self._operand(lane, 1)
                vector = self.emit(f"insertelement {kind(len(lanes))} {vector}, double {entry}, i32 {k}")
        return vector

    def _lane_by_lane(self, name: str, operands: list[str], width: int, detail: Any) -> str:
        numbers, tests, emit = kind(width), kind(width, "i1"), self.emit
        a, b = operands[0], operands[-1]

        def choose(test: str, yes: str, no: str) -> str:
            return emit(f"select {tests} {test}, {numbers} {yes}, {numbers} {no}")

        if name in _ARITHMETIC:
            return emit(f"{_ARITHMETIC[name]} {numbers} {a}, {b}")
        if name in _COMPARISONS:
            return emit(f"fcmp {_COMPARISONS[name]} {numbers} {a}, {b}")
        if name == "fma" and not self._machine.fused:
            return emit(f"fadd {numbers} {emit(f'fmul {numbers} {a}, {operands[1]}')}, {b}")
        if name in _INTRINSICS:
            suffix = "f64" if width == 1 else f"v{width}f64"
            return self._call(f"llvm.{_INTRINSICS[name]}.{suffix}", operands, width)
        match name:
            case "negate":
                return emit(f"fneg {numbers} {a}")
            case "select":
                return choose(*operands)
            case "and" | "or":
                return emit(f"{name} {tests} {a}, {b}")
            case "not":
                return emit(f"xor {tests} {a}, {'true' if width == 1 else 'splat (i1 true)'}")
            case "finite":
                difference = emit(f"fsub {numbers} {a}, {a}")
                return emit(f"fcmp ord {numbers} {difference}, {difference}")
            case "min" | "max":  # as in numpy, NaN on either side gives NaN
                chosen = choose(emit(f"fcmp {'olt' if name == 'min' else 'ogt'} {numbers} {a}, {b}"), a, b)
                return choose(emit(f"fcmp uno {numbers} {a}, {a}"), a, chosen)
            case "sign":
                one = self._lane_by_lane("copysign", [literal(1.0, width), a], width, None)
                return choose(emit(f"fcmp one {numbers} {a}, {literal(0.0, width)}"), one, a)
            case "shift" | "flip" | "signed" | "exponent" | "significand":
                return self._on_bits(name, operands, width, detail)
        return self._library(name, operands, width)

    def _on_bits(self, name: str, operands: list[str], width: int, shift: int) -> str:
        """A positive normal number is 2^exponent times a significand between sqrt(1/2) and sqrt(2)."""
        numbers, integers = kind(width), kind(width, "i64")
        a, *rest = (self.emit(f"bitcast {numbers} {operand} to {integers}") for operand in operands)

        def step(operation: str, left: str, right: str | int) -> str:
            right = _whole(right, width) if isinstance(right, int) else right
            return self.emit(f"{operation} {integers} {left}, {right}")

        match name:
            case "signed":
                return step("icmp slt", a, 0)
            case "exponent":
                return self.emit(
                    f"sitofp {integers} {step('ashr', step('sub', a, _ROOT_OF_A_HALF), 52)} to {numbers}"
                )
            case "significand":
                bits = step("sub", a, step("and", step("sub", a, _ROOT_OF_A_HALF), -(1 << 52)))
            case "shift":
                bits = step("shl", a, shift)
            case _:  # flips the sign where the second operand's is set
                bits = step("xor", a, step("and", rest[0], _SIGN_BIT))
        return self.emit(f"bitcast {integers} {bits} to {numbers}")

    def _library(self, name: str, operands: list[str], width: int) -> str:
        """Calls the C library: its vector form if there is one of this width, else for each half."""
        if symbol := self._machine.library_function(name, len(operands), width):
            return self._call(symbol, operands, width)
        half = width // 2
        results = []
        for first in (0, half):
            if half == 1:
                parts = [self.emit(f"extractelement <2 x double> {a}, i32 {first}") for a in operands]
            else:
                parts = [self._shuffle(a, "poison", width, range(first, first + half)) for a in operands]
            results.append(self.splat(self._library(name, parts, half), 2 if half == 1 else 1))
        return self._shuffle(results[0], results[1], max(half, 2), (0, 2) if half == 1 else range(width))

    def _call(self, symbol: str, operands: Sequence[str], width: int) -> str:
        numbers = kind(width)
        arguments = ", ".join([numbers] * len(operands))
        self.declarations.add(f"declare {numbers} @{symbol}({arguments}) nounwind memory(none)")
        return self.emit(f"call {numbers} @{symbol}({', '.join(f'{numbers} {a}' for a in operands)})")


class _Known:
    """The values that have a name, and those that are computed ahead."""

    def __init__(self, names: dict[Any, str]) -> None:
        self._names = names

    def __contains__(self, value: Value) -> bool:
        return value in self._names or (value.fixed and value.operation not in _ON_THE_SPOT)


_ON_THE_SPOT = TESTS | {"constant"}
