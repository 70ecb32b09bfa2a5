"""The placeholder for one number, and the tape on which its arithmetic is written."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..program import Builder
from . import refusal

_CONDITIONS = ("less", "less_equal", "equal")
_ARRAY_ATTRIBUTES = frozenset(
    {"T", "all", "any", "astype", "clip", "copy", "flatten", "imag", "item", "max", "mean", "min", "ndim"}
    | {"prod", "ravel", "real", "reshape", "round", "shape", "size", "squeeze", "sum", "tolist"}
)


class Tape(Builder):
    """One call's operations. It remembers the first refusal, which the function might catch and hide."""

    refusal: refusal.Refusal | None = None

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or refusal.Refusal(reason)
        raise self.refusal

    def node(self, value: Any) -> int:
        """The node of a placeholder or a plain number."""
        if type(value) is Symbol:
            if value.tape is not self:
                self.refuse(refusal.MEMORY)
            return value.node
        if isinstance(value, float | int | np.bool_ | numbers.Real):
            return self.constant(float(value))
        if isinstance(value, np.ndarray) and value.size == 1:
            return self.node(value.item())
        if isinstance(value, numbers.Complex):
            self.refuse(refusal.COMPLEX)
        found = "an entry that was never set" if value is None else repr(value)
        raise TypeError(f"found {found} where a number was expected")


def apply(name: str, *arguments: Any) -> Any:
    """One of OPERATIONS on placeholders and plain numbers. A result that is constant is a plain number."""
    tape = next((argument.tape for argument in arguments if type(argument) is Symbol), None) or Tape()
    node = tape.apply(name, *map(tape.node, arguments))
    value = tape.value(node)
    return Symbol(tape, node, name in _CONDITIONS) if value is None else np.float64(value)


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Symbol, *others: Any) -> Any:
        arguments = (*others, self) if reflected else (self, *others)
        if not others or isinstance(others[0], Symbol | float | int | np.generic):
            return elementwise.RULES[ufunc.__name__](*arguments)
        if others[0] is None or isinstance(others[0], str):
            return NotImplemented
        return arrays.call_ufunc(ufunc, "__call__", arguments, {})

    return method


def _operators(ufunc: np.ufunc) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(ufunc), _operator(ufunc, reflected=True)


def _refusing(reason: str) -> Callable[..., Any]:
    return lambda self: self.tape.refuse(reason)


class Symbol:
    """Stands for a number that is known only when the filter runs. Whatever needs its value is refused."""

    __slots__ = ("is_condition", "node", "tape")

    def __init__(self, tape: Tape, node: int, is_condition: bool = False) -> None:
        self.tape = tape
        self.node = node
        self.is_condition = is_condition

    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __floordiv__, __rfloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__ = _operators(np.remainder)
    __pow__, __rpow__ = _operators(np.power)
    __and__, __rand__ = _operators(np.bitwise_and)
    __or__, __ror__ = _operators(np.bitwise_or)
    __xor__, __rxor__ = _operators(np.bitwise_xor)
    __lt__, __gt__ = _operators(np.less)
    __le__, __ge__ = _operators(np.less_equal)
    __eq__ = _operator(np.equal)
    __ne__ = _operator(np.not_equal)
    __neg__ = _operator(np.negative)
    __pos__ = _operator(np.positive)
    __abs__ = _operator(np.absolute)
    __invert__ = _operator(np.invert)
    __floor__ = _operator(np.floor)
    __ceil__ = _operator(np.ceil)
    __trunc__ = _operator(np.trunc)

    __bool__ = _refusing(refusal.BRANCH)
    __float__ = __complex__ = _refusing(refusal.NUMBER)
    __int__ = __index__ = __hash__ = _refusing(refusal.INDEX)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Any:
        return elementwise.round_to(self, digits or 0)

    def __repr__(self) -> str:
        return "<recorded value>"

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __deepcopy__(self, memo: object) -> Symbol:
        return self

    def __getattr__(self, name: str) -> Any:
        # On an ordinary array of objects, np.sin calls each entry's method `sin`.
        if name in elementwise.RULES:
            return lambda *others: elementwise.RULES[name](self, *others)
        if name in _ARRAY_ATTRIBUTES:
            return getattr(arrays.symbols(self), name)
        raise AttributeError(f"a number has no attribute {name!r}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return arrays.call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return arrays.call_function(function, arguments, options)


numbers.Real.register(Symbol)

# Last, because numbers, arrays of them and their functions are defined in terms of one another.
from . import arrays, elementwise  # noqa: E402
