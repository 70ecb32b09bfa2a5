"""numpy's and SciPy's elementwise functions, by ufunc name, composed from the recordable operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from . import refusal
from .placeholder import Placeholder, apply


def select(condition: Any, yes: Any, no: Any) -> Any:
    return apply("select", condition, yes, no)


def round_to(x: Any, decimals: int) -> Any:
    scale = 10.0 ** abs(decimals)
    return _rint(x * scale) / scale if decimals >= 0 else _rint(x / scale) * scale


def _is_condition(x: Any) -> bool:
    return isinstance(x, Placeholder) and x.is_condition


def _add(a: Any, b: Any) -> Any:
    if _is_condition(a) and _is_condition(b):
        a.tape.refuse(refusal.ADDED_CONDITIONS)
    return apply("add", a, b)


def _not(x: Any) -> Any:
    return apply("equal", x, 0.0)


def _truth(x: Any) -> Any:
    return x if _is_condition(x) else _not(_not(x))


def _logical(operation: str, a: Any, b: Any) -> Any:
    result = apply(operation, _truth(a), _truth(b))
    return type(result)(result.tape, result.node, True) if isinstance(result, Placeholder) else result


def _bitwise(logical: str, *operands: Any) -> Any:
    for x in operands:
        if isinstance(x, Placeholder) and not x.is_condition:
            x.tape.refuse(refusal.BITWISE)
    return RULES[logical](*operands)


def _floor(x: Any) -> Any:
    return apply("floor", x)


def _trunc(x: Any) -> Any:
    return apply("sign", x) * _floor(abs(x))


def _rint(x: Any) -> Any:
    """To the nearest whole number, and from halfway to the even one."""
    below = _floor(x)
    return select(x - below == 0.5, 2 * _floor((below + 1) / 2), below + (x - below > 0.5))


def _is_nan(x: Any) -> Any:
    return _not(apply("equal", x, x))


def _expit(x: Any) -> Any:
    small = apply("exp", select(x < 0, x, -x))  # never overflows, nor does its derivative
    return select(x < 0, small, 1.0) / (1 + small)


def _logaddexp(a: Any, b: Any) -> Any:
    larger, smaller = select(a < b, b, a), select(a < b, a, b)
    return larger + apply("log1p", apply("exp", smaller - larger))


_DIRECT = {
    **{name: name for name in ("sign", "floor", "sqrt", "cbrt", "exp", "expm1", "log", "log1p", "erf")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{name: name for name in ("subtract", "multiply", "divide", "hypot", "less", "less_equal", "equal")},
    "negative": "negate",
    "absolute": "abs",
    "fabs": "abs",
    "power": "pow",
    "float_power": "pow",
    "minimum": "min",
    "maximum": "max",
}

RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(apply, operation) for name, operation in _DIRECT.items()},
    "add": _add,
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    "square": lambda x: x * x,
    "reciprocal": lambda x: apply("divide", 1.0, x),
    "exp2": lambda x: apply("pow", 2.0, x),
    "log2": lambda x: apply("log", x) / math.log(2),
    "log10": lambda x: apply("log", x) / math.log(10),
    "logaddexp": _logaddexp,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "ceil": lambda x: -_floor(-x),
    "trunc": _trunc,
    "rint": _rint,
    "floor_divide": lambda a, b: _floor(apply("divide", a, b)),
    "remainder": lambda a, b: a - b * _floor(apply("divide", a, b)),
    "fmod": lambda a, b: a - b * _trunc(apply("divide", a, b)),
    "copysign": lambda a, b: select(b < 0, -abs(a), abs(a)),
    "heaviside": lambda x, at_zero: select(x == 0, at_zero, x > 0),
    "clip": lambda x, low, high: apply("min", apply("max", x, low), high),
    "fmin": lambda a, b: select(_is_nan(a), b, select(_is_nan(b), a, apply("min", a, b))),
    "fmax": lambda a, b: select(_is_nan(a), b, select(_is_nan(b), a, apply("max", a, b))),
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "not_equal": lambda a, b: _not(apply("equal", a, b)),
    "isnan": _is_nan,
    "isinf": lambda x: apply("equal", abs(x), math.inf),
    "isfinite": lambda x: apply("less", abs(x), math.inf),
    "logical_not": _not,
    "logical_and": partial(_logical, "multiply"),
    "logical_or": partial(_logical, "max"),
    "logical_xor": lambda a, b: _not(apply("equal", _truth(a), _truth(b))),
    "invert": partial(_bitwise, "logical_not"),
    **{f"bitwise_{name}": partial(_bitwise, f"logical_{name}") for name in ("and", "or", "xor")},
    # scipy.special
    "expit": _expit,
    "log_expit": lambda x: -_logaddexp(0.0, -x),
    "logit": lambda x: apply("log", apply("divide", x, 1 - x)),
    "erfc": lambda x: 1 - apply("erf", x),
    "ndtr": lambda x: 0.5 + 0.5 * apply("erf", x * math.sqrt(0.5)),
}
