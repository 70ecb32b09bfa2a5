"""A recorded program as C++ statements that work on any of the library's number types."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._compiler.recording import OPERATIONS, Program
from .syntax import scalar

_TEST, _SUM, _PRODUCT, _SIGN, _ATOM = range(5)  # how tightly an expression binds
_INFIX = {
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
    "less": ("<", _TEST),
    "less_equal": ("<=", _TEST),
    "equal": ("==", _TEST),
}
_CALLED = {"min": "minimum", "max": "maximum"}
_LONGEST_INLINE = 60

#: The names that the statements may call.
FUNCTIONS = frozenset({*OPERATIONS, *_CALLED.values(), "where"} - {*_INFIX, "input", "constant", "parameter"})


class _Expression(NamedTuple):
    text: str
    binding: int = _ATOM
    is_test: bool = False  # a bool or a mask of lanes, and not yet the 1 or 0 that the program means

    def number(self) -> _Expression:
        return _Expression(f"where({self.text}, Scalar(1), Scalar(0))") if self.is_test else self

    def test(self) -> str:
        return self.text if self.is_test else f"{self.text} != Scalar(0)"

    def binding_at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def statements(program: Program, leaves: Mapping[str, Sequence[str]]) -> tuple[list[str], list[str]]:
    """Declarations of the values that are shared or long, and an expression for each output.

    The order of every operation is kept, so rounding differs from Python's only where either side fuses two.

    Args:
        program: What to print.
        leaves: For "state", "input" and "parameter", the C++ that reads each entry.
    """
    uses = Counter(
        [*program.outputs, *(i for node in program.nodes if OPERATIONS[node[0]] for i in node[1:])]
    )
    declarations: list[str] = []
    expressions: list[_Expression] = []
    for index, (name, *arguments) in enumerate(program.nodes):
        if not OPERATIONS[name]:
            expression = _Expression(
                scalar(arguments[0]) if name == "constant" else leaves[name][arguments[0]]
            )
        else:
            expression = _combine(name, [expressions[argument] for argument in arguments])
            if uses[index] > 1 or len(expression.text) > _LONGEST_INLINE:
                variable = f"v{len(declarations) + 1}"
                declarations.append(f"const auto {variable} = {expression.text};")
                expression = _Expression(variable, is_test=expression.is_test)
        expressions.append(expression)
    return declarations, [expressions[output].number().text for output in program.outputs]


def _combine(name: str, operands: list[_Expression]) -> _Expression:
    numbers = [operand.number() for operand in operands]
    if name == "select":
        return _Expression(f"where({operands[0].test()}, {numbers[1].text}, {numbers[2].text})")
    if name == "negate":
        return _Expression(f"-{numbers[0].binding_at_least(_ATOM)}", _SIGN)
    if name not in _INFIX:
        return _Expression(f"{_CALLED.get(name, name)}({', '.join(number.text for number in numbers)})")
    (sign, binding), (a, b) = _INFIX[name], numbers
    if name in ("add", "multiply") and b.binding == binding < a.binding:
        a, b = b, a  # saves a pair of brackets
    text = f"{a.binding_at_least(binding)} {sign} {b.binding_at_least(binding + 1)}"
    return _Expression(text, binding, binding == _TEST)
