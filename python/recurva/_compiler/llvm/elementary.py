"""Elementary functions as plain arithmetic, good to about two units in the last place.

Inlined, they share work between a sine and its cosine, overlap with the rest of the step, and run in vector
lanes. They rely on fused multiply-adds. The polynomials are Chebyshev fits, from `mpmath.chebyfit`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..step.graph import Value

#: Radians. Beyond this the argument of a sine is no longer reduced accurately.
LARGEST_ANGLE = 1e14

# Adding this rounds a number to a whole one, which then stands in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_HALF_PI = (math.pi / 2, 6.123233995736766e-17)  # the nearest double, and the rest
_LOG_2 = (math.log(2), 2.3190468138462996e-17)

# fmt: off
# (sin r - r) / r^3 and (cos r - 1) / r^2 in powers of r^2, for |r| <= pi / 4
_SIN = (-0.16666666666666666, 0.008333333333330925, -0.00019841269836722437, 2.755731608382574e-06,
        -2.5051127945965636e-08, 1.5917848665121712e-10)
_COS = (-0.5, 0.041666666666666664, -0.0013888888888887382, 2.480158729874308e-05, -2.755731726001471e-07,
        2.0876143829213935e-09, -1.138245686584034e-11)
# (exp r - 1 - r) / r^2 in powers of r, for |r| <= log(2) / 2
_EXP = (0.5000000000000001, 0.16666666666666669, 0.041666666666623824, 0.008333333333330039,
        0.0013888888917367081, 0.00019841269863171557, 2.4801521057868204e-05, 2.7557268276905696e-06,
        2.7620201591031547e-07, 2.5100472505694996e-08)
# 2 (atanh s - s) / s^3 in powers of s^2, for |s| <= 3 - 2 sqrt(2)
_LOG = (0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379493, 0.18182892432537032,
        0.15331611722050653, 0.14617807153462828)
# (atan t - t) / t^3 in powers of t^2, for |t| <= tan(pi / 8)
_ATAN = (-0.3333333333333333, 0.1999999999999548, -0.14285714284657894, 0.11111111014561013,
         -0.09090904549884611, 0.0769218253511664, -0.06664502215671353, 0.05858068756860806,
         -0.05085030492807691, 0.03921955253246738, -0.019162068915809672)
# fmt: on


def _fma(a: Value, b: Value | float, c: Value | float) -> Value:
    return a.graph.node("fma", a, a.graph.value(b), a.graph.value(c))


def _op(operation: str, a: Value, *others: Value | float) -> Value:
    return a.graph.node(operation, a, *map(a.graph.value, others))


def _select(test: Value, yes: Value | float, no: Value | float) -> Value:
    return test.graph.select(test, yes, no)


def _shifted(x: Value, bits: int) -> Value:
    """The bits of x, moved to the left."""
    return x.graph.node("shift", x, detail=bits)


def _with_sign_of(x: Value, sign: Value) -> Value:
    return _op("copysign", x, sign)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """By Estrin's scheme, whose chain of dependent operations is short."""
    terms = [x.graph.value(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [_fma(x, high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], _op("multiply", x, x)
    return terms[0]


def _reduced(x: Value, period: tuple[float, float]) -> tuple[Value, Value]:
    """x less the nearest multiple of the period, and `_ROUNDER` plus the number of periods."""
    periods = _fma(x, 1 / period[0], _ROUNDER)
    whole = _op("add", periods, -_ROUNDER)
    return _fma(whole, -period[1], _fma(whole, -period[0], x)), periods


def _sine(x: Value, quarter_turns: int) -> Value:
    r, quadrant = _reduced(x, _HALF_PI)
    square = _op("multiply", r, r)
    sine = _fma(_op("multiply", r, square), _polynomial(square, _SIN), r)
    cosine = _fma(square, _polynomial(square, _COS), 1.0)
    odd = _op("signed", _shifted(quadrant, 63))
    if quarter_turns:
        quadrant, sine, cosine = _op("add", quadrant, 1.0), cosine, sine
    return _op("flip", _select(odd, cosine, sine), _shifted(quadrant, 62))


def _power_of_two(rounded: Value) -> Value:
    return _shifted(_op("add", rounded, 1023.0), 52)


def _clipped(x: Value, least: float, most: float) -> Value:
    x = _select(x > most, most, x)
    return _select(x < least, least, x)


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """exp(r) - 1 and `_ROUNDER` + k, where x = r + k log(2)."""
    r, doublings = _reduced(x, _LOG_2)
    return _fma(_op("multiply", r, r), _polynomial(r, _EXP), r), doublings


def _exp(x: Value) -> Value:
    rest, doublings = _exp_parts(_clipped(x, -750, 710))
    # In two factors, each of which is a normal number even where the result is not.
    whole = _op("add", doublings, -_ROUNDER)
    half = _fma(whole, 0.5, _ROUNDER)
    first, second = _power_of_two(half), _power_of_two(_op("add", doublings, -_op("add", half, -_ROUNDER)))
    return _op("multiply", _fma(rest, first, first), second)


def _tanh(x: Value) -> Value:
    size = abs(x)
    rest, doublings = _exp_parts(_op("multiply", _select(size > 20, 20.0, size), 2.0))
    scale = _power_of_two(doublings)
    below, above = (_fma(rest, scale, _op("add", scale, one)) for one in (-1.0, 1.0))
    return _with_sign_of(_op("divide", below, above), x)


def _log(x: Value) -> Value:
    small = x < 2.0**-1000
    normal = _select(small, _op("multiply", x, 2.0**64), x)
    exponent = _op("exponent", normal)
    f = _op("add", _op("significand", normal), -1.0)
    s = _op("divide", f, _op("add", f, 2.0))
    square = _op("multiply", s, s)
    # log(1 + f) = 2 atanh(s) = f - s (f - s^2 polynomial)
    rest = _fma(s, _fma(square, _polynomial(square, _LOG), -f), f)
    result = _fma(_select(small, _op("add", exponent, -64.0), exponent), _LOG_2[0], rest)
    limit = _select(_op("equal", x, 0.0), -math.inf, _select(x > 0, x, math.nan))
    return _select((x > 0) & (x < math.inf), result, limit)


def _atan2(y: Value, x: Value) -> Value:
    steep = abs(y) > abs(x)
    low, high = _select(steep, abs(x), abs(y)), _select(steep, abs(y), abs(x))
    # Halved, so that the sum below cannot overflow; two infinities make an eighth of a turn.
    shrink = _select(high > 1e300, 0.5, 1.0)
    low, high = (_select(_op("equal", low, math.inf), 1.0, _op("multiply", v, shrink)) for v in (low, high))
    far = low > _op("multiply", high, math.tan(math.pi / 8))
    below = _select(far, _op("add", low, high), _select(_op("equal", high, 0.0), 1.0, high))
    t = _op("divide", _select(far, _op("add", low, -high), low), below)
    square = _op("multiply", t, t)
    backwards = _op("signed", x)
    base = _select(far, math.pi / 4, 0.0)
    base = _select(steep, _op("add", -base, math.pi / 2), base)
    base = _select(backwards, _op("add", -base, math.pi), base)
    t = _select(backwards, _select(steep, t, -t), _select(steep, -t, t))
    angle = _op("add", base, _fma(_op("multiply", t, square), _polynomial(square, _ATAN), t))
    return _with_sign_of(angle, y)


def _arcsine(x: Value, *, cosine: bool) -> Value:
    other = _op("sqrt", _fma(x, -x, 1.0))
    return _atan2(other, x) if cosine else _atan2(x, other)


def _hypot(a: Value, b: Value) -> Value:
    size = _op("add", abs(a), abs(b))
    scale, back = (
        _select(size > 1e150, 2.0**-power, _select(size < 1e-150, 2.0**power, 1.0)) for power in (600, -600)
    )
    a, b = _op("multiply", a, scale), _op("multiply", b, scale)
    return _op("multiply", _op("sqrt", _fma(a, a, _op("multiply", b, b))), back)


INLINED: dict[str, Callable[..., Value]] = {
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "tan": lambda x: _op("divide", _op("sin", x), _op("cos", x)),
    "exp": _exp,
    "tanh": _tanh,
    "log": _log,
    "atan2": _atan2,
    "atan": lambda x: _atan2(x, x.graph.one),
    "asin": lambda x: _arcsine(x, cosine=False),
    "acos": lambda x: _arcsine(x, cosine=True),
    "hypot": _hypot,
}
