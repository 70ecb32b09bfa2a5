"""The placeholder for one number as a function sees it, with Python's operators and numpy's hooks."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from . import arrays, elementwise, refusal
from .placeholder import Placeholder

_DIVISIONS = (np.divide, np.floor_divide, np.remainder)
_ARRAY_ATTRIBUTES = frozenset(
    {"T", "all", "any", "astype", "clip", "copy", "flatten", "imag", "item", "max", "mean", "min", "ndim"}
    | {"prod", "ravel", "real", "reshape", "round", "shape", "size", "squeeze", "sum", "tolist"}
)


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Symbol, *others: Any) -> Any:
        arguments = (*others, self) if reflected else (self, *others)
        if not others or isinstance(others[0], Symbol | float | int | np.generic):
            if _may_divide_by_zero(ufunc, *arguments):
                self.tape.before_division()
            return elementwise.RULES[ufunc.__name__](*arguments)
        if others[0] is None or isinstance(others[0], str):
            return NotImplemented
        return arrays.call_ufunc(ufunc, "__call__", arguments, {})

    return method


def _may_divide_by_zero(ufunc: np.ufunc, a: Any, b: Any = None) -> bool:
    if ufunc is np.power:
        return isinstance(a, Symbol) and (isinstance(b, Symbol) or b < 0)
    return ufunc in _DIVISIONS and isinstance(b, Symbol)


def _operators(ufunc: np.ufunc) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(ufunc), _operator(ufunc, reflected=True)


def _refusing(reason: str) -> Callable[..., Any]:
    return lambda self: self.tape.refuse(reason)


class Symbol(Placeholder):
    """Acts as a number. Where Python needs its truth or an index, the tape answers or refuses."""

    __slots__ = ()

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

    __float__ = __complex__ = _refusing(refusal.NUMBER)
    __int__ = _refusing(refusal.INDEX)

    def __bool__(self) -> bool:
        return self.tape.decide(self)

    def __index__(self) -> int:
        return self.tape.index(self)

    def __hash__(self) -> int:
        return hash(self.tape.index(self, as_key=True))

    __iter__ = None  # or __getitem__ would make it iterable

    def __getitem__(self, key: Any) -> Any:
        """numpy's numbers take `[()]` and `[..., None]`."""
        return arrays.symbols(self)[key]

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
