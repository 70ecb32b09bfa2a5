"""Arrays of placeholders, which take over numpy's ufuncs and functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from . import refusal
from .elementwise import RULES
from .placeholder import Placeholder, apply

#: Replacements for the numpy functions whose own code cannot take placeholders. They are written in terms of
#: this module's arrays, so `functions` enters them here.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}

_PRODUCTS = ("matmul", "matvec", "vecmat", "vecdot")
_EMPTY_REDUCTIONS = {"add": 0.0, "multiply": 1.0, "logical_and": 1.0, "logical_or": 0.0}
# Of those functions, these give an np.matrix if this argument is one.
_KEEP_MATRIX = dict.fromkeys(("clip", "round", "around", "fix", "nan_to_num", "sinc", "inv", "cholesky"), 0)
_KEEP_MATRIX["solve"] = 1


class _NoEntryError(refusal.MistakeError, IndexError):
    pass


def _as_function(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *arguments, **options: call_function(function, (self, *arguments), options)


class Symbols(np.ndarray[Any, Any]):
    """An array of objects, each a placeholder or a plain number."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return call_function(function, arguments, options)

    def __getitem__(self, key: Any) -> Any:
        try:
            entry = super().__getitem__(_fixed(key))
        except IndexError as error:
            if find_symbol(key) is None and self._is_x_or_u():
                raise _NoEntryError(*error.args) from None
            raise
        return np.float64(entry) if type(entry) is float else entry

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_mask(key) and np.ndim(value) == 0 and np.shape(key) == self.shape:
            key, value = ..., np.where(symbols(key), value, self)
        key = _fixed(key)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()  # or the array itself would become the entry
        super().__setitem__(key, value)

    def __mul__(self, other: Any) -> Any:
        # For ordinary arrays, Python lets their subclass np.matrix take over.
        return np.dot(self, other) if isinstance(other, np.matrix) else super().__mul__(other)

    def _is_x_or_u(self) -> bool:
        """Or a part of them, rather than a table that a branch has run off."""
        return all(
            isinstance(entry, Placeholder) and entry.tape[entry.node][0] in ("state", "input")
            for entry in self.flat
        )

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind in "fO":
            return self * 1.0
        if kind == "b" and find_symbol(self) is not None:
            return self != 0
        if kind == "i" and find_symbol(self) is not None:
            return np.trunc(self)
        return plain(self).astype(dtype, *arguments, **options)

    dot = _as_function(np.dot)
    argmin = _as_function(np.argmin)
    argmax = _as_function(np.argmax)
    round = _as_function(np.round)
    # What these give for objects depends on the release of numpy.
    real = property(lambda self: self)
    imag = property(lambda self: symbols(np.zeros(self.shape)))


class Matrix(Symbols, np.matrix):
    """The same for np.matrix, where * is the matrix product."""

    __array_priority__ = 11.0  # above np.matrix
    __mul__ = np.matrix.__mul__
    A = property(lambda self: symbols(self))
    A1 = property(lambda self: symbols(self).ravel())


def symbols(value: Any) -> Any:
    """`value` as an array that can hold placeholders; a view if it is an array of objects already."""
    return np.asarray(value, dtype=object).view(Symbols)


def plain(value: Any) -> Any:
    """`value` as an ordinary array of objects, of which numpy calls only the entries' methods."""
    return np.asarray(value, dtype=object)


def entrywise(rule: Callable[..., Any], *arguments: Any) -> Any:
    return _adopt(np.frompyfunc(rule, len(arguments), 1)(*map(plain, arguments)))


def find_symbol(value: Any) -> Placeholder | None:
    """The first placeholder in nested lists, tuples and arrays."""
    if isinstance(value, Placeholder):
        return value
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else ()
    if isinstance(value, list | tuple):
        for item in value:
            if (found := find_symbol(item)) is not None:
                return found
    return None


def widen(value: Any) -> Any:
    """Make an array of floats able to take placeholders later."""
    if type(value) in (list, tuple):
        return type(value)(map(widen, value))
    is_floats = type(value) in (np.ndarray, np.matrix) and value.dtype.kind == "f" and value.ndim
    return _adopt(value.astype(object) if is_floats else value)


def call_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: Mapping[str, Any]) -> Any:
    options = {name: value for name, value in options.items() if name not in ("dtype", "casting")}
    out = options.pop("out", None)
    out = out[0] if isinstance(out, tuple) else out
    where = options.pop("where", True) if method == "__call__" else True
    name = ufunc.__name__
    symbol = find_symbol(inputs)
    if method == "at" or (symbol is not None and name not in RULES and name not in _PRODUCTS):
        if symbol is None:
            return ufunc.at(plain(inputs[0]), *as_floats(inputs[1:]))
        symbol.tape.refuse(refusal.foreign(name if method == "__call__" else f"{name}.{method}"))
    if symbol is None:
        result = widen(getattr(ufunc, method)(*as_floats(inputs), **options))
    elif name in _PRODUCTS:
        result = _adopt(ufunc(*map(plain, inputs), **options))
    else:
        rule = partial(apply, "add") if name == "add" and method in ("reduce", "accumulate") else RULES[name]
        if method == "reduce" and name in _EMPTY_REDUCTIONS:
            options.setdefault("initial", _EMPTY_REDUCTIONS[name])
        on_objects = np.frompyfunc(rule, ufunc.nin, 1, identity=None)
        result = _adopt(getattr(on_objects, method)(*map(plain, inputs), **options))
    if any(isinstance(value, np.matrix) for value in inputs):
        result = _as_matrix(result)
    if out is None:
        if where is not True:
            raise TypeError(f"np.{name} with where= needs out=, or some entries are never set")
        return result
    out[...] = result if where is True else np.where(where, result, out)
    return out


def call_function(function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    symbol = find_symbol([arguments, list(options.values())])
    if symbol is not None and function in FUNCTIONS:
        result = _adopt(FUNCTIONS[function](*arguments, **options))
        place = _KEEP_MATRIX.get(function.__name__, len(arguments))
        return (
            _as_matrix(result)
            if place < len(arguments) and isinstance(arguments[place], np.matrix)
            else result
        )
    if options.get("dtype") is not None and np.dtype(options["dtype"]).kind == "f":
        options = {**options, "dtype": object}
    try:
        if function not in FUNCTIONS:  # most of numpy only moves entries about, or does arithmetic on them
            return _adopt(_numpys_own(function, arguments, options))
    except (TypeError, AttributeError):
        if symbol is not None:
            symbol.tape.refuse(refusal.foreign(f"{function.__module__}.{function.__name__}"))
    lowered = {name: as_floats(value) for name, value in options.items() if value is not object}
    return widen(function(*as_floats(arguments), **lowered))


def _numpys_own(function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    return np.empty(0).__array_function__(function, (np.ndarray,), tuple(arguments), dict(options))


def _adopt(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_adopt, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Matrix if isinstance(value, np.matrix) else Symbols) if value.ndim else value.item()
    return value


def _as_matrix(value: Any) -> Any:
    return value.view(Matrix) if isinstance(value, Symbols) else value


def as_floats(value: Any) -> Any:
    """Arrays that hold no placeholder, as the arrays of floats that they stand for."""
    if type(value) in (list, tuple):
        return type(value)(map(as_floats, value))
    if not isinstance(value, Symbols):
        return value
    if any(entry is None for entry in value.flat):
        raise TypeError("found an entry that was never set where a number was expected")
    floats = plain(value).astype(float)
    return floats.view(np.matrix) if isinstance(value, Matrix) else floats


def _is_mask(key: Any) -> bool:
    return isinstance(key, np.ndarray) and (symbol := find_symbol(key)) is not None and symbol.is_condition


def _fixed(key: Any) -> Any:
    """An index without placeholders."""
    if type(key) is int or (symbol := find_symbol(key)) is None:
        return key
    if isinstance(key, tuple):
        return tuple(map(_fixed, key))
    if symbol.is_condition:
        return plain(key).astype(bool)  # one decision for each entry
    if isinstance(key, Placeholder):
        return key.tape.index(key)
    return np.reshape([int(_fixed(entry)) for entry in plain(key).flat], np.shape(key))
