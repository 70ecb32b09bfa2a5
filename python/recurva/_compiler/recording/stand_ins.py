"""What the sandbox puts in place of `math`, `float`, `max`, `np.zeros` and others that offer no hook.

Each does what the original does unless it meets a placeholder, but its arrays of floats can hold one.
"""

from __future__ import annotations

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from . import frames, refusal
from .arrays import Matrix, Symbols, as_floats, call_function, call_ufunc, find_symbol, symbols, widen
from .elementwise import RULES, select
from .placeholder import Placeholder, apply

_DISPATCHING = type(np.concatenate)
_CONVERTERS = ("array", "asarray", "asanyarray", "ascontiguousarray")
_MAKERS = ("zeros", "ones", "empty", "eye", "identity", "full", "arange")
_MODULES = ("builtins", "math", "numpy", "numpy.linalg", "numpy.matlib")  # and all of SciPy
_REDUCTIONS = (np.sum, np.prod, np.mean, np.max, np.min, np.amax, np.amin, np.any, np.all)
_LINALG = {"norm": 1, "inv": 1, "det": 1, "solve": 2}  # with this many arguments, SciPy's are numpy's
_LARGEST_EXPONENT = 709.782712893384


def stand_in(value: Any) -> Any:
    """What replaces a module, function or type of a library; for most, the thing itself."""
    if id(value) in _BY_IDENTITY:
        return _BY_IDENTITY[id(value)]
    if isinstance(value, ModuleType) and (value.__name__ in _MODULES or _is_scipy(value.__name__)):
        return LazyModule(value, stand_in)
    if isinstance(value, np.ufunc):
        return _Ufunc(value, "__call__")
    if isinstance(value, _DISPATCHING):
        return _Function(value, _call)
    if isinstance(value, FunctionType) and _is_scipy(value.__module__):
        return _Function(value, _call_scipy)
    return value


class LazyModule:
    """A module whose attributes are converted as they are read."""

    def __init__(self, module: ModuleType, convert: Callable[[Any], Any]) -> None:
        self.__find: Callable[[str], Any] = lambda name: convert(getattr(module, name))

    def __getattr__(self, name: str) -> Any:
        return vars(self).setdefault(name, self.__find(name))


class NumberedTable(dict[Any, Any]):
    """A dictionary with whole numbers for keys. A placeholder has no hash, so it is compared with each."""

    def _key(self, key: Any) -> Any:
        return next((own for own in self if key == own), math.nan) if isinstance(key, Placeholder) else key

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._key(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._key(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._key(key), default)


class _Function:
    """Calls `rule(original, ...)`. Like a built-in function, it does not bind as a method."""

    def __init__(self, original: Any, rule: Callable[..., Any]) -> None:
        self._original, self._rule = original, rule

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._rule(self._original, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_original"), name)


class _Type(type):
    """The same for a type, which must also serve in `isinstance` and as a dtype."""

    _original: Any
    _rule: Any

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        return cls._rule(cls._original, *arguments, **options)

    def __instancecheck__(cls, value: Any) -> bool:
        if isinstance(value, Placeholder):
            return issubclass(np.bool_ if value.is_condition else np.float64, cls._original)
        return isinstance(value, cls._original)

    def __subclasscheck__(cls, other: Any) -> bool:
        return other is cls or issubclass(other, cls._original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls._original

    def __hash__(cls) -> int:
        return hash(cls._original)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls._original, name)


def _type(original: type, rule: Callable[..., Any]) -> _Type:
    members = {"_original": original, "_rule": staticmethod(rule), "dtype": np.dtype(original)}
    return _Type(original.__name__, (), members)


# numpy and SciPy


class _Ufunc:
    def __init__(self, ufunc: np.ufunc, method: str) -> None:
        self._ufunc = ufunc
        self._method = method

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if arguments and find_symbol(arguments) is not None:
            if self._method == "__call__" and len(arguments) == self._ufunc.nin:
                return call_ufunc(self._ufunc, "__call__", arguments, options)
            arguments = (_held(arguments[0]), *arguments[1:])  # so that numpy hands the call over
        return widen(getattr(self._ufunc, self._method)(*arguments, **options))

    def __getattr__(self, method: str) -> _Ufunc:
        return _Ufunc(self._ufunc, method)


def _held(value: Any) -> Any:
    return symbols(value).view(Matrix) if isinstance(value, np.matrix) else symbols(value)


def _call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    if find_symbol([arguments, list(options.values())]) is None:
        return widen(function(*arguments, **options))
    if function in _REDUCTIONS and arguments:
        arguments = (_held(arguments[0]), *arguments[1:])
    return call_function(function, arguments, options)


def _is_scipy(module: str | None) -> bool:
    return str(module).partition(".")[0] == "scipy"


def _call_scipy(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """SciPy refuses arrays of objects, so constants go to it as floats."""
    if (symbol := find_symbol([arguments, list(options.values())])) is None:
        return widen(function(*as_floats(arguments), **{k: as_floats(v) for k, v in options.items()}))
    if (
        function.__module__.startswith("scipy.linalg")
        and len(arguments) == _LINALG.get(function.__name__)
        and not options
    ):
        return call_function(getattr(np.linalg, function.__name__), [symbols(a) for a in arguments], {})
    try:
        return widen(function(*arguments, **options))
    except Exception:
        if frames.may_catch():  # or the handler would be recorded in its place
            symbol.tape.refuse(refusal.foreign(f"scipy's {function.__name__}"))
        raise


def _convert(make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    if arguments:
        value, *rest = arguments
        dtype = rest[0] if rest else options.get("dtype")
        holds_objects = isinstance(value, Symbols) or find_symbol(value) is not None
        if holds_objects and (dtype is None or np.dtype(dtype).kind == "f"):
            return _held(make(value, **{**options, "dtype": object}))
    return widen(make(*arguments, **options))


def _make(make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    if make is np.full and find_symbol([arguments, list(options.values())]) is not None:
        return symbols(make(*arguments[:2], **{**options, "dtype": object}))
    array = widen(make(*arguments, **options))
    if make is np.empty and isinstance(array, Symbols):
        array.fill(None)
    return array


# Built-in functions


def _scalar(value: Any) -> Any:
    return (
        value.item() if isinstance(value, np.ndarray) and value.dtype == object and value.size == 1 else value
    )


def _float(kind: Any, *arguments: Any, **options: Any) -> Any:
    if len(arguments) != 1 or find_symbol(arguments) is None:
        return widen(kind(*as_floats(arguments), **options))
    value = arguments[0] if issubclass(kind, np.generic) else _scalar(arguments[0])
    if isinstance(value, Placeholder):
        return apply("multiply", value, 1.0)
    return symbols(value) if issubclass(kind, np.generic) else kind(value)


def _int(kind: Any, *arguments: Any, **options: Any) -> Any:
    if len(arguments) == 1 and isinstance(value := _scalar(arguments[0]), Placeholder):
        return RULES["trunc"](value)
    return kind(*arguments, **options)


def _type_of(kind: Any, *arguments: Any, **options: Any) -> Any:
    if len(arguments) == 1 and isinstance(arguments[0], Placeholder):
        arguments[0].tape.refuse(refusal.TYPE)
    found = kind(*arguments, **options)
    return {Symbols: np.ndarray, Matrix: stand_in(np.matrix)}.get(found) or stand_in(found)


def _extreme(function: Any, *arguments: Any, **options: Any) -> Any:
    """`max` and `min` by `select`, which costs no paths. As in Python, NaN counts only if it comes first."""
    values = list(arguments[0]) if len(arguments) == 1 else arguments
    are_numbers = all(isinstance(value, Placeholder | int | float | np.number) for value in values)
    if options.keys() - {"default"} or not are_numbers or find_symbol(values) is None:
        return function(values, **options)

    def better(best: Any, other: Any) -> Any:
        if find_symbol([best, other]) is None:
            return function(best, other)
        test = "less_equal" if _varies(other) and not _varies(best) else "less"  # a tie keeps its slope
        return select(apply(test, *((best, other) if function is max else (other, best))), other, best)

    return reduce(better, values)


def _varies(value: Any) -> bool:
    return isinstance(value, Placeholder) and value.tape.varies(value.node)


# math


def _hypot(*values: Any) -> Any:
    return reduce(RULES["hypot"], values) if len(values) > 1 else abs(values[0])


def _isclose(a: Any, b: Any, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    tolerance = apply("max", rel_tol * apply("max", abs(a), abs(b)), abs_tol)
    is_near = RULES["logical_and"](abs(a - b) <= tolerance, RULES["isfinite"](a - b))
    return RULES["logical_or"](a == b, is_near)


_AS_IN_NUMPY = (
    "sin cos tan sinh cosh tanh sqrt cbrt exp exp2 expm1 log2 log10 log1p erf erfc fabs floor ceil trunc "
    "degrees radians copysign fmod isnan isinf isfinite"
)
_COMPOSED: dict[str, Callable[..., Any]] = {
    "pow": RULES["power"],
    "hypot": _hypot,
    "isclose": _isclose,
    "log": lambda x, base=None: apply("log", x) / (1.0 if base is None else apply("log", base)),
    "dist": lambda a, b: _hypot(*(p - q for p, q in zip(a, b, strict=True))),
    "fsum": lambda values: reduce(partial(apply, "add"), values),
    "fma": lambda a, b, c: a * b + c,
    "ldexp": lambda x, exponent: x * 2.0**exponent,
    "modf": lambda x: (x - RULES["trunc"](x), RULES["trunc"](x)),
    "remainder": lambda a, b: a - b * RULES["rint"](apply("divide", a, b)),
}
_MATH: dict[str, Callable[..., Any]] = {
    **{name: RULES[name] for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": RULES[f"arc{name}"] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **_COMPOSED,
}

# Where math raises ValueError, and where OverflowError. They are asked only inside a `try`.
_OUTSIDE_DOMAIN: dict[str, Callable[..., Any]] = {
    "sqrt": lambda x: x < 0,
    **dict.fromkeys(("log", "log2", "log10"), lambda x, base=2: x <= 0 or base <= 0),
    "log1p": lambda x: x <= -1,
    **dict.fromkeys(("asin", "acos"), lambda x: abs(x) > 1),
    "acosh": lambda x: x < 1,
    "atanh": lambda x: abs(x) >= 1,
    "pow": lambda x, y: (y != math.floor(y) and x < 0) or (y < 0 and x == 0),
    **dict.fromkeys(("fmod", "remainder"), lambda x, y: y == 0),
}
_OVERFLOWS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("exp", "expm1"), lambda x: x > _LARGEST_EXPONENT),
    **dict.fromkeys(("sinh", "cosh"), lambda x: abs(x) > _LARGEST_EXPONENT + math.log(2)),
    "exp2": lambda x: x >= 1024,
    "pow": lambda x, y: RULES["isinf"](apply("pow", x, y)),
}


def _math(function: Any, *arguments: Any, **options: Any) -> Any:
    name = function.__name__
    values = [list(value) if name in ("fsum", "dist") else _scalar(value) for value in arguments]
    if find_symbol([values, list(options.values())]) is None:
        try:
            return function(*values, **options)
        except ValueError as error:
            raise refusal.DomainError(*error.args) from None
    if name not in ("fsum", "dist") and any(isinstance(value, np.ndarray | list | tuple) for value in values):
        raise TypeError(f"math.{name} takes single numbers")
    if (name in _OUTSIDE_DOMAIN or name in _OVERFLOWS) and frames.may_catch():
        if name in _OUTSIDE_DOMAIN and _OUTSIDE_DOMAIN[name](*values):
            raise refusal.DomainError("math domain error")
        if name in _OVERFLOWS and _OVERFLOWS[name](*values):
            raise OverflowError("math range error")
    return _MATH[name](*values, **options)


def _functions(module: ModuleType, names: Any, rule: Callable[..., Any]) -> dict[int, Any]:
    found = [vars(module)[name] for name in names if name in vars(module)]
    return {id(function): _Function(function, rule) for function in found}


_BY_IDENTITY: dict[int, Any] = {
    **_functions(np, (*_CONVERTERS, "asmatrix"), _convert),
    **_functions(np, (*_MAKERS, "bmat"), _make),
    **_functions(math, _MATH, _math),
    **_functions(builtins, ("max", "min"), _extreme),
    **{id(kind): _type(kind, _float) for kind in (float, np.float64, np.float32)},
    **{id(kind): _type(kind, _int) for kind in (int, np.int64, np.int32)},
    id(type): _type(type, _type_of),
    id(np.matrix): _type(np.matrix, _convert),
}

#: The built-in names that are replaced.
BUILTINS = {name: stand_in(vars(builtins)[name]) for name in ("float", "int", "max", "min", "type")}
