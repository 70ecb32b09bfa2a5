"""Copies of the user's functions in which `np` makes arrays that can hold placeholders.

numpy offers no hook for `np.zeros(3)`, nor for `np.linalg.solve` on an `np.array([...])`. So a function that
fails as it stands is tried again as a copy whose names for numpy lead to a stand-in. numpy itself and the
user's module are never changed, so other threads see nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .arrays import Symbols, as_floats, call_function, call_ufunc, find_symbol, symbols, widen
from .refusal import is_library

_DISPATCHING = type(np.concatenate)
_CONVERTERS = ("array", "asarray", "asanyarray", "ascontiguousarray")
_MAKERS = ("zeros", "ones", "empty", "eye", "identity", "full", "arange")
_CREATORS = {id(getattr(np, name)): name for name in _CONVERTERS + _MAKERS}
_STOOD_IN_FOR = ("numpy", "numpy.linalg")  # and all of SciPy


def rebound(function: Callable[..., Any]) -> Any:
    """A copy of `function`, and of the functions that it names, that sees the stand-in for numpy."""
    return _Rebinder().convert(function)


def names_in(code: CodeType) -> Iterator[str]:
    """The global and attribute names that a function uses, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def is_users_function(value: object) -> bool:
    return isinstance(value, FunctionType) and not is_library(
        str(value.__globals__.get("__name__")), value.__code__.co_filename
    )


class _Rebinder:
    def __init__(self) -> None:
        self._copies: dict[FunctionType, FunctionType] = {}

    def convert(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            is_users = not is_library(value.__name__, getattr(value, "__file__", None) or "<frozen")
            stands_in = is_users or value.__name__ in _STOOD_IN_FOR or _is_scipy(value.__name__)
            return _Module(value, self.convert) if stands_in else value
        if isinstance(value, np.ufunc):
            return _Ufunc(value, "__call__")
        if id(value) in _CREATORS:
            return partial(_create, _CREATORS[id(value)])
        if isinstance(value, _DISPATCHING):
            return partial(_call, value)
        if isinstance(value, partial):
            return partial(self.convert(value.func), *value.args, **value.keywords)
        if isinstance(value, MethodType) and is_users_function(value.__func__):
            return MethodType(self.convert(value.__func__), value.__self__)
        if isinstance(value, FunctionType) and _is_scipy(value.__module__):
            return partial(_call_scipy, value)
        if is_users_function(value):
            return self._copies.get(value) or self._copy(value)
        return value

    def _copy(self, function: FunctionType) -> FunctionType:
        namespace = dict(function.__globals__)
        originals = function.__closure__ or ()
        cells = tuple(CellType() for _ in originals)
        copy = FunctionType(function.__code__, namespace, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        copy.__dict__ = function.__dict__
        self._copies[function] = copy
        for name in namespace.keys() & names_in(function.__code__):
            namespace[name] = self.convert(namespace[name])
        for cell, original in zip(cells, originals, strict=True):
            with suppress(ValueError):  # a variable that is not yet assigned
                cell.cell_contents = self.convert(original.cell_contents)
        return copy


class _Module:
    def __init__(self, module: ModuleType, convert: Callable[[Any], Any]) -> None:
        self.__find: Callable[[str], Any] = lambda name: convert(getattr(module, name))

    def __getattr__(self, name: str) -> Any:
        return self.__find(name)


class _Ufunc:
    def __init__(self, ufunc: np.ufunc, method: str) -> None:
        self._ufunc = ufunc
        self._method = method

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if arguments and find_symbol(arguments) is not None:
            arguments = (symbols(arguments[0]), *arguments[1:])  # so that numpy hands the call over
            if self._method == "__call__" and len(arguments) == self._ufunc.nin:
                return call_ufunc(self._ufunc, "__call__", arguments, options)
        return widen(getattr(self._ufunc, self._method)(*arguments, **options))

    def __getattr__(self, method: str) -> _Ufunc:
        return _Ufunc(self._ufunc, method)


def _call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    if find_symbol([arguments, list(options.values())]) is None:
        return widen(function(*arguments, **options))
    if function in (np.sum, np.prod, np.mean, np.max, np.min, np.amax, np.amin, np.any, np.all) and arguments:
        arguments = (symbols(arguments[0]), *arguments[1:])
    return call_function(function, arguments, options)


def _is_scipy(module: str | None) -> bool:
    return str(module).partition(".")[0] == "scipy"


def _call_scipy(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """SciPy refuses the stand-in's arrays of objects, so constants go to it as floats."""
    if find_symbol([arguments, list(options.values())]) is not None:
        return function(*arguments, **options)
    return widen(
        function(*as_floats(arguments), **{name: as_floats(value) for name, value in options.items()})
    )


def _create(name: str, *arguments: Any, **options: Any) -> Any:
    make = getattr(np, name)
    if name in _CONVERTERS and arguments:
        value, *rest = arguments
        dtype = rest[0] if rest else options.get("dtype")
        holds_objects = isinstance(value, Symbols) or find_symbol(value) is not None
        if holds_objects and (dtype is None or np.dtype(dtype).kind == "f"):
            return symbols(make(value, **{**options, "dtype": object}))
    if name == "full" and find_symbol([arguments, list(options.values())]) is not None:
        return symbols(make(*arguments[:2], **{**options, "dtype": object}))
    array = widen(make(*arguments, **options))
    if name == "empty" and isinstance(array, Symbols):
        array.fill(None)
    return array
