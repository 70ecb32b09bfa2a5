"""Turns recorded programs into the evaluator's instructions (see cpp/bindings/engine/program.hpp).

Each value is computed in the outermost stage that can know it, products are fused with the sums that they
feed, and the registers of the innermost stage are reused, so that dual numbers stay in the first-level cache.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from ._recording import OPERATIONS, Program

_PLAIN, _SETUP, _BODY = range(3)
_JUMPS = ("floor", "sign", "less", "less_equal", "equal")  # where a last digit can change the outcome


class _Value:
    """The result of an instruction, or with no operation, something that already has its register."""

    __slots__ = ("operands", "operation", "register", "stage")

    def __init__(self, stage: int, operation: str = "", *operands: _Value, register: int = -1) -> None:
        self.stage, self.operation, self.operands, self.register = stage, operation, operands, register


def lower(transition: Program, measure: Program, states: int, parameters: int, inputs: int) -> dict[str, Any]:
    """Both functions' code, the initial plain registers, and the number of other registers."""
    plain = [0.0] * (parameters + inputs)
    lowered: dict[str, Any] = {"registers": 0}
    for name, program in (("transition", transition), ("measure", measure)):
        selection = _Selection(program, len(transition.outputs), parameters, plain)
        lowered[name], registers = _allocate(selection.code, selection.outputs, states, plain)
        lowered["registers"] = max(lowered["registers"], registers)
    return lowered | {"plain": np.array(plain)}


class _Selection:
    """Chooses instructions for a program. States from `moving` on are held during a step."""

    def __init__(self, program: Program, moving: int, parameters: int, plain: list[float]) -> None:
        self.code: list[_Value] = []
        self._plain = plain
        self._known: dict[tuple[Any, ...], _Value] = {}
        self._used_once: set[_Value] = set()

        nodes = program.nodes
        operands = [node[1:] if OPERATIONS[node[0]] else () for node in nodes]
        uses = Counter([*program.outputs, *(index for row in operands for index in row)])
        exact: set[int] = set()
        for index in reversed(range(len(nodes))):
            if index in exact or nodes[index][0] in _JUMPS:
                exact.update(operands[index])
        paired = {node[1] for node in nodes if node[0] == "sin"} & {
            node[1] for node in nodes if node[0] == "cos"
        }

        values: list[_Value] = []
        for index, (name, first, *_) in enumerate(nodes):
            arguments = [values[operand] for operand in operands[index]]
            if name == "constant":
                value = self._constant(first)
            elif name == "state":
                value = _Value(_BODY if first < moving else _SETUP, register=first)
            elif not arguments:
                value = _Value(_PLAIN, register=first + (parameters if name == "input" else 0))
            elif name in ("sin", "cos") and first in paired:
                value = self._sine_and_cosine(*arguments)[name == "cos"]
            elif name == "divide" and index not in exact and arguments[1].stage < arguments[0].stage:
                value = self._select(
                    "multiply", arguments[0], self._select("divide", self._constant(1.0), arguments[1])
                )
            else:
                value = self._select(name, *arguments)
            if uses[index] == 1 and index not in exact:
                self._used_once.add(value)
            values.append(value)
        self.outputs = [self._lifted(values[index]) for index in program.outputs]

    def _constant(self, number: float) -> _Value:
        key = ("constant", number.hex())
        if key not in self._known:
            self._known[key] = _Value(_PLAIN, register=len(self._plain))
            self._plain.append(number)
        return self._known[key]

    def _emit(self, operation: str, *operands: _Value) -> _Value:
        key = (operation, *operands)
        if key not in self._known:
            stage = _SETUP if operation == "lift" else max(operand.stage for operand in operands)
            self._known[key] = _Value(stage, operation, *operands)
            self.code.append(self._known[key])
        return self._known[key]

    def _lifted(self, value: _Value) -> _Value:
        return self._emit("lift", value) if value.stage == _PLAIN else value

    def _sine_and_cosine(self, angle: _Value) -> tuple[_Value, _Value]:
        cosine = self._emit("reserve", angle)  # no instruction: the register that sin_cos also writes
        sine = self._emit("sin_cos", angle, cosine)
        return sine, self._emit("alias", cosine, sine)

    def _select(self, name: str, *operands: _Value) -> _Value:
        stage = max(operand.stage for operand in operands)
        if stage == _PLAIN:
            return self._emit(name, *operands)
        if len(operands) == 2:
            a, b = operands
            if name in ("add", "multiply") and a.stage == _PLAIN:
                a, b = b, a
            if name in ("add", "subtract") and (fused := self._fuse(name, a, b, stage)):
                return fused
            if b.stage == _PLAIN and name == "subtract":
                return self._emit("add_plain", a, self._emit("negate", b))
            if b.stage == _PLAIN and name in ("add", "multiply", "pow"):
                return self._emit(f"{name}_plain", a, b)
            if a.stage == _PLAIN and name in ("subtract", "divide"):
                return self._emit("subtract_from_plain" if name == "subtract" else "divide_into_plain", b, a)
        return self._emit(name, *map(self._lifted, operands))

    def _fuse(self, name: str, a: _Value, b: _Value, stage: int) -> _Value | None:
        """a + b or a - b in one instruction, where one of them is a product that nothing else needs."""
        for product, rest in ((b, a), (a, b)):
            if (
                product not in self._used_once
                or product.stage != stage
                or product.operation not in ("multiply", "multiply_plain")
            ):
                continue
            factors = sorted(product.operands, key=lambda operand: -operand.stage)
            if name == "subtract":  # negating is free only in an outer stage
                if (factors[1] if product is b else rest).stage == stage:
                    continue
                if product is b:
                    factors[1] = self._emit("negate", factors[1])
                else:
                    rest = self._emit("negate", rest)
            return self._emit(f"{product.operation}_add", *factors, self._lifted(rest))
        return None


def _allocate(code: list[_Value], outputs: list[_Value], states: int, plain: list[float]) -> tuple[Any, int]:
    """The three stages' rows of (operation, result, operands...), and the number of registers."""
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

    stages: tuple[list[tuple[Any, ...]], ...] = ([], [], [])
    free: list[int] = []
    first_temporary = registers = states + len(outputs)
    for value in filter(needed.__contains__, code):
        operands = list(value.operands)
        if value.operation == "alias":
            value.register = operands.pop(0).register
        elif value.stage == _PLAIN:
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
