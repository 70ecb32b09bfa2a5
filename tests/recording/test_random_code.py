"""Random functions with nested decisions, tables, loops and helpers, against themselves on numbers."""

import math
import random

import numpy as np
import pytest

from recurva._compiler.program import evaluate
from recurva._compiler.recording import record

LIMITS = ("-1", "0", "0.5", "1")  # the points lie on a grid that holds these, so ties are frequent
VALUES = ("{} + {}", "{} - {}", "-{}", "abs({})", "max({}, {})", "min({}, {})", "np.sqrt({})")
STEPS = (
    "{v} = {value}",
    "{v} += {value}",
    "if {test}: {v} *= 1.5",
    "{v} = {value} if {test} else {limit}",
    "if {test}: {v} -= {value}",
    "if {test}: return {value}",
    "if {test} and {v} > 1: raise ValueError",
    "{v} = TABLE[int(max(-1, min(1, {v} + {limit}))) + 1]",
    "while {v} {above} {limit}: {v} -= 0.75",
    "{v} = {helper}",
)


def source(seed):
    pick = random.Random(seed).choice

    def value():
        return pick(VALUES).format(pick("abc"), pick(["a", "b", "c", *LIMITS]))

    def test():
        pair = f"{pick('abc')} {pick(['<', '<=', '>', '>=', '==', '!='])} {pick(['a', 'b', *LIMITS])}"
        return pick(
            [pair, pair, f"not {pair}", f"({pair} or c < {pick(LIMITS)})", f"{pick(LIMITS)} < {pair}"]
        )

    def body(count, helper):
        for _ in range(count):
            parts = {"v": pick("abc"), "value": value(), "test": test(), "limit": pick(LIMITS)}
            yield "    " + pick(STEPS).format(**parts, above=pick([">", ">="]), helper=helper)
        yield "    return a + 2 * b + 4 * c"

    lines = ["def helper(a, b, c):", *body(3, "0.25"), "def f(x, u, p):", "    a, b, c = x"]
    return "\n".join([*lines, *body(6, "helper(b, c, a)")])


@pytest.mark.parametrize("seed", range(20))
def test_a_random_function_is_recorded_rightly(seed):
    scope = {"np": np, "TABLE": [0.5, -2, 1.25]}
    exec(source(seed), scope)
    program = record(scope["f"], name="f", states=3, inputs=0, params={})
    points = np.random.default_rng(seed).integers(-8, 9, size=(200, 3)) / 4
    found = np.broadcast_to(evaluate(program, points.T, (), ())[program.outputs[0]], len(points))
    for point, value in zip(points, found, strict=True):
        try:
            with np.errstate(all="ignore"):
                expected = scope["f"](point, None, None)
        except ValueError:
            expected = math.nan
        assert value == pytest.approx(expected, nan_ok=True), point
