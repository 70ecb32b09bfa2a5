"""A filter's model as values: what the generator starts from."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeAlias

from ..program import Program
from .derivatives import Linearization
from .graph import Graph, Place, Value, ancestors
from .matrices import LinearMap
from .statements import Fail, Routine, When, Write

Vector: TypeAlias = Sequence[Value]
Table: TypeAlias = Sequence[Sequence[Value]]


def wrapped(angle: Value) -> Value:
    """The same angle in [-pi, pi)."""
    return angle - 2 * math.pi * angle.graph.apply("floor", angle * (0.5 / math.pi) + 0.5)


class Space(NamedTuple):
    """Which entries of a vector are angles or start a quaternion. A change of it has one row for each entry,
    but three for a quaternion.

    Attributes:
        turn: A quaternion, from states 0 to 3, turned by the rotation vector in states 4 to 6.
        between: The rotation vector that leads to the quaternion in states 0 to 3 from that in 4 to 7.
    """

    size: int
    angles: Sequence[int] = ()
    quaternions: Sequence[int] = ()
    turn: Program | None = None
    between: Program | None = None

    @property
    def dimension(self) -> int:
        return self.size - len(self.quaternions)

    def row(self, entry: int) -> int:
        """The entry's row in a change; for a quaternion's w, the first of its three."""
        return entry - sum(first < entry for first in self.quaternions)

    def plus(self, x: Vector, change: Vector) -> list[Value]:
        """Angles are left unwrapped."""
        result = [entry + change[self.row(i)] for i, entry in enumerate(x)]
        for i in self.quaternions:
            row = self.row(i)
            result[i : i + 4] = _run(self.turn, [*x[i : i + 4], *change[row : row + 3]])
        return result

    def minus(self, a: Vector, b: Vector) -> list[Value]:
        """Angles are left unwrapped. Equal vectors give exactly zero."""
        graph = a[0].graph
        result = [graph.zero if p is q else graph.apply("add", p, -q) for p, q in zip(a, b, strict=True)]
        for i in sorted(self.quaternions, reverse=True):
            result[i : i + 4] = _run(self.between, [*a[i : i + 4], *b[i : i + 4]])
        return result

    def write(self, array: str, x: Vector) -> Routine:
        """Angles are wrapped in a branch, so that the next step need not wait for it."""
        outside = reduce(or_, (~(abs(x[i]) < 3.14) for i in self.angles), x[0].graph.zero)
        return [
            Write({Place(array, i): value for i, value in enumerate(x)}),
            When(outside, [Write({Place(array, i): wrapped(x[i]) for i in self.angles})]),
        ]

    def normalized(self, x: Vector) -> list[Value]:
        result = list(x)
        for i in self.quaternions:
            graph, q = x[i].graph, x[i : i + 4]
            result[i : i + 4] = [entry / graph.apply("sqrt", graph.dot(q, q)) for entry in q]
        return result

    def slope_of_plus(self, x: Vector, change: Vector) -> list[Value]:
        result = [change[self.row(i)] for i in range(self.size)]
        for i in self.quaternions:
            rotation = change[self.row(i) : self.row(i) + 3]
            halves = [0.5 * entry for entry in x[i : i + 4]]
            result[i : i + 4] = [x[i].graph.dot(row, rotation) for row in _rotation_rates(halves)]
        return result

    def slope_of_minus(self, x: Vector, change: Vector) -> list[Value]:
        """At an x whose quaternions may have any length."""
        result = list(change)
        for i in sorted(self.quaternions, reverse=True):
            graph, q = x[i].graph, x[i : i + 4]
            scale = 2 / graph.dot(q, q)
            columns = zip(*_rotation_rates([entry * scale for entry in q]), strict=True)
            result[i : i + 4] = [graph.dot(column, change[i : i + 4]) for column in columns]
        return result


class Reading(NamedTuple):
    """One sensor. Its `noise` may depend on the state's and the input's reads."""

    function: Callable[[Vector], list[Value]]
    noise: Table
    angles: Sequence[int]
    checks: Sequence[Fail]


class SigmaPoints(NamedTuple):
    alpha: float
    beta: float
    kappa: float


class Equations(NamedTuple):
    """One prediction and each sensor.

    Attributes:
        x: The reads of the state.
        u: Those of the input.
        advance: The state after one prediction from the given one.
        noise: What the prediction adds to the covariance.
        density: If not None, a spectral density times the step, which is carried through the dynamics.
        input_noise: If not None, the covariance of u.
        linked: Pairs of rows whose covariance is not zero at the start.
        sigma_points: None to linearise.
        gate: In standard deviations.
        checks: Of the noise.
    """

    graph: Graph
    space: Space
    x: Vector
    u: Vector
    advance: Callable[[Vector], list[Value]]
    noise: Table
    density: Table | None
    input_noise: Table | None
    sensors: Sequence[Reading]
    linked: Sequence[tuple[int, int]]
    sigma_points: SigmaPoints | None
    gate: float | None
    checks: Sequence[Fail]

    @property
    def channels(self) -> int:
        """Of the widest sensor."""
        return max(len(sensor.noise) for sensor in self.sensors)

    def jacobian(self, image: Vector, into: Space) -> LinearMap:
        """That of an image of `x`, from changes of the state to changes of the image."""
        slope = Linearization(image, self.x)
        return lambda change: into.slope_of_minus(image, slope(self.space.slope_of_plus(self.x, change)))

    def is_affine(self, image: Vector) -> bool:
        """Whether an image of `x` is affine in a change of the state."""
        turning = {self.x[i + k] for i in self.space.quaternions for k in range(4)}
        moving = set(self.x)
        for value in ancestors(image):
            if value in turning:
                return False
            if not moving.isdisjoint(value.arguments):
                moving.add(value)
                scaled = value.operation in ("multiply", "fma") and not moving.issuperset(value.arguments[:2])
                if not scaled and value.operation not in ("add", "negate"):
                    return False
        return True

    def blocks(self) -> list[tuple[list[int], list[list[int]]]]:
        """Groups of rows between which the covariance stays zero, each with its channels of each sensor."""
        space, zero = self.space, self.graph.zero
        groups = {("row", i): {("row", i)} for i in range(space.dimension)}

        def link(*members: tuple[str, int]) -> None:
            merged = set(members).union(*(groups.get(member, ()) for member in members))
            groups.update(dict.fromkeys(merged, merged))

        def link_table(kind: str, table: Table | None) -> None:
            for i, row in enumerate(table or ()):
                link((kind, i), *((kind, j) for j, entry in enumerate(row) if entry is not zero))

        sources = {read: ("row", space.row(i)) for i, read in enumerate(self.x)}
        noisy = {
            self.u[i]: ("input", i) for i, row in enumerate(self.input_noise or ()) if row[i] is not zero
        }
        moved = self.advance(self.x)
        for i, reads in enumerate(_reads_behind(moved, {*sources, *noisy})):
            link(("row", space.row(i)), *map((sources | noisy).__getitem__, reads))
        for i in space.quaternions:
            link(*(("row", space.row(i) + k) for k in range(3)))
        for i, j in self.linked:
            link(("row", i), ("row", j))
        link_table("row", self.noise)
        link_table("row", self.density)
        link_table("input", self.input_noise)
        for k, sensor in enumerate(self.sensors):
            link_table(f"sensor {k}", sensor.noise)
            for j, reads in enumerate(_reads_behind(sensor.function(self.x), set(sources))):
                link((f"sensor {k}", j), *map(sources.__getitem__, reads))
        # The sigma points' shared centre ties all together; a channel that sees no state needs a home.
        homeless = [member for member, group in groups.items() if all(kind != "row" for kind, _ in group)]
        link(("row", 0), *(groups if self.sigma_points else homeless))

        def indices(group: set[tuple[str, int]], wanted: str) -> list[int]:
            return sorted(index for kind, index in group if kind == wanted)

        distinct = {id(group): group for group in groups.values()}.values()
        return sorted(
            (indices(group, "row"), [indices(group, f"sensor {k}") for k in range(len(self.sensors))])
            for group in distinct
        )


def is_defined_everywhere(value: Value) -> bool:
    return all(part.fixed or part.operation in _TOTAL for part in ancestors([value]))


def is_continuous(value: Value) -> bool:
    return all(part.fixed or part.operation not in _JUMPS for part in ancestors([value]))


_TOTAL = {"read", "add", "negate", "multiply", "fma", "sin", "cos", "tanh", "atan", "atan2", "hypot", "abs"}
_JUMPS = {"floor", "sign", "select", "atan2", "atan"}


def runge_kutta(rates: Callable[[Vector], Vector], x: Vector, h: Value) -> list[Value]:
    """One classical step of fourth order."""
    slopes = [rates(x)]
    for reach in (0.5 * h, 0.5 * h, h):
        slopes.append(rates([entry + slope * reach for entry, slope in zip(x, slopes[-1], strict=True)]))
    # The last slope, which is ready last, has only one operation left to pass.
    sixth = h / 6
    return [
        entry + (a + 2 * (b + c)) * sixth + d * sixth
        if a is not d or b is not c or a is not b
        else entry + a * h
        for entry, a, b, c, d in zip(x, *slopes, strict=True)
    ]


def _run(program: Program | None, states: Vector) -> list[Value]:
    assert program is not None
    return states[0].graph.replay(program, {"state": states})


def _rotation_rates(q: Vector) -> Table:
    """The matrix that takes v to the product of q and (0, v)."""
    w, x, y, z = q
    return [[-x, -y, -z], [w, -z, y], [z, w, -x], [-y, x, w]]


def _reads_behind(outputs: Vector, reads: set[Value]) -> list[frozenset[Value]]:
    behind: dict[Value, frozenset[Value]] = {}
    for value in ancestors(outputs):
        own = frozenset([value] if value in reads else ())
        behind[value] = own.union(*(behind[argument] for argument in value.arguments))
    return [behind[output] for output in outputs]
