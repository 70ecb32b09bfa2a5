"""The steady gain of a linear filter, as in KalmanRecursion::settle.

A covariance that an ordinary step has changed by rounding alone is put back as it was. That makes it an exact
fixed point, so what the update derived from it can be kept and reused without changing a digit.
"""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import NamedTuple

from .blocks import Block
from .equations import Equations, wrapped
from .graph import TESTS, Place, Value, ancestors
from .kalman import Generator
from .statements import Afresh, Routine, Statement, When, Write

#: The time step at which the gain has settled, or zero.
SETTLED = Place("settled")


class Steady(NamedTuple):
    """What to add to the routines of a linear filter with one sensor.

    Attributes:
        attempt: Takes a whole step by the kept gain, or leaves SETTLED different from dt.
        remember: Comes before the prediction of any other step.
        settle: Follows an ordinary update.
        size: The numbers in the array "gain".
    """

    attempt: Routine
    remember: Routine
    settle: Routine
    size: int


def steady(generator: Generator) -> Steady:
    graph, resolution = generator.equations.graph, generator.limits.resolution
    ordinary, update = generator.ordinary_update(0)
    dt, unsettle = graph.read(Place("dt")), Write({SETTLED: graph.zero})
    on_gain = _OnKeptGain(generator.equations)
    step = When(~on_gain.value(ordinary), [unsettle], list(map(on_gain.statement, update)))
    attempt = When(graph.apply("equal", graph.read(SETTLED), dt) & (dt > 0), [step], [unsettle], rare=False)

    copies: dict[Place, Value] = {}
    restored = {SETTLED: dt}
    changed = ~graph.apply("equal", graph.read(Place("h"), fixed=True), dt)  # a split step keeps no gain
    for block in generator.blocks:
        copies |= block.writes("last_P", block.read("P"))
        restored |= block.writes("P", block.read("last_P"))
        changed |= _has_changed(block, resolution)
    # One variance stands for all until it repeats.
    written = (statement.values for statement in update if isinstance(statement, Write))
    first = next(values for values in written if any(place.array == "P" for place in values))
    place, part = next(iter(first.items()))
    before = graph.read(Place("last_P", place.start, place.size), width=place.size)
    repeats = ~(abs(graph.lane(part, 0) - graph.lane(before, 0)) > resolution * graph.lane(before, 0))
    settle = When(repeats, [Write(on_gain.kept), Afresh([When(~changed, [Write(restored)])])])
    return Steady([attempt], [Write(copies)], [settle], on_gain.size)


class _OnKeptGain:
    """Rebuilds an update's values on the predicted mean, and on kept copies of all that P alone decides.

    Attributes:
        kept: Where each of those goes.
    """

    def __init__(self, equations: Equations) -> None:
        self._graph, moved = equations.graph, equations.advance(equations.x)
        mean = [wrapped(entry) if i in equations.space.angles else entry for i, entry in enumerate(moved)]
        self._rebuilt = dict(zip(equations.x, mean, strict=True))
        self._copies: dict[Value, Value] = {}
        self.kept: dict[Place, Value] = {}
        self.size = 0

    def statement(self, statement: Statement) -> Statement:
        if isinstance(statement, When):
            return statement._replace(
                test=self.value(statement.test), then=list(map(self.statement, statement.then))
            )
        assert isinstance(statement, Write)
        return Write(
            {place: self.value(value) for place, value in statement.values.items() if place.array != "P"}
        )

    def value(self, wanted: Value) -> Value:
        for value in ancestors([wanted], self._rebuilt):
            if value.operation == "read" and value.detail.array != "P" and not value.fixed:
                self._rebuilt[value] = value
            elif not self._rebuilt.keys().isdisjoint(value.arguments):
                arguments = map(self._argument, value.arguments)
                self._rebuilt[value] = self._graph.node(
                    value.operation, *arguments, detail=value.detail, width=value.width
                )
        return self._argument(wanted)

    def _argument(self, value: Value) -> Value:
        if value.fixed or value in self._rebuilt:
            return self._rebuilt.get(value, value)
        if value.operation in TESTS or value.operation == "negate":
            return self._graph.node(value.operation, *map(self._argument, value.arguments))
        if value not in self._copies:
            place = Place("gain", self.size + -self.size % value.width, value.width)
            self.kept[place], self.size = value, place.start + place.size
            self._copies[value] = self._graph.read(place, width=value.width)
        return self._copies[value]


def _has_changed(block: Block, resolution: Value) -> Value:
    """The test for a difference beyond rounding between "P" and "last_P"."""
    packing, graph, last = block.packing, block.packing.graph, block.read("last_P")
    roots = [graph.apply("sqrt", abs(variance)) for variance in packing.diagonal(last)]
    bounds, tests = packing.column([resolution * root for root in roots]), []
    for j, (new, old) in enumerate(zip(block.read("P"), last, strict=True)):
        differences = packing.from_row([a - b for a, b in zip(new, old, strict=True)], j)
        tests += [abs(differences[k]) > bounds[k] * roots[j] for k in range(j // packing.width, len(bounds))]
    return graph.node("any", reduce(or_, tests), width=1)
