"""Carries a covariance through a function: by its Jacobian, or by sigma points.

The formulas are those of linearized.hpp and unscented.hpp in cpp/include/recurva/detail/.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import combinations
from operator import add, and_, or_
from typing import NamedTuple

from .equations import Equations, Space, Table, Vector, is_continuous, wrapped
from .graph import Value, operations, paired
from .matrices import LinearMap, Matrix, Packing
from .statements import DOUBT, Fail


class Limits(NamedTuple):
    """What depends on the type of number.

    Attributes:
        resolution: A pivot this small against its diagonal entry is rounding error.
        third: Cancelling down to this share costs a third of the digits.
        least: The smallest normal number.
    """

    resolution: Value
    third: Value
    least: Value

    def resolved(self, pivot: Value, variance: Value) -> Value:
        return pivot > self.resolution * abs(variance) + self.least


class Joint(NamedTuple):
    """A state x and its image z.

    Attributes:
        mean: That of z.
        cross: cov(x, z).
        cov: The lower triangle of cov(z).
    """

    mean: Vector
    cross: Matrix
    cov: Matrix
    checks: Sequence[Fail] = ()


def submatrix(packing: Packing, table: Table, indices: Sequence[int]) -> Matrix:
    return [packing.column([table[i][j] for i in indices]) for j in indices]


def added(packing: Packing, a: Matrix, b: Matrix, weight: float = 1.0) -> Matrix:
    return [packing.combine([q], [packing.graph.value(weight)], p) for p, q in zip(a, b, strict=True)]


def semidefinite_factor(
    packing: Packing, limits: Limits, lower: Matrix
) -> tuple[Matrix, list[Value], Matrix]:
    """`Packing.eliminate`, without the directions whose variance is rounding error."""
    graph, variances = packing.graph, packing.diagonal(lower)
    return packing.eliminate(
        lower, lambda j, pivot: graph.select(limits.resolved(pivot, variances[j]), 1 / pivot, 0.0)
    )


def covariance_check(table: Table, limits: Limits, status: str) -> Fail:
    """That what a noise function gives is a covariance, up to rounding."""
    graph, side = limits.least.graph, range(len(table))
    slack = graph.apply("sqrt", limits.resolution / 16)
    lower = [[table[i][j] * (1 + slack) if i == j else table[i][j] for i in side] for j in side]
    tests = []

    def invert(j: int, pivot: Value) -> Value:
        tests.append(graph.apply("less_equal", 0.0, pivot))
        return graph.select(pivot > limits.least, 1 / pivot, 0.0)

    Packing(graph, 1).eliminate(lower, invert)
    for i, j in combinations(side, 2):
        if table[i][j] is not graph.zero or table[j][i] is not graph.zero:
            bound = graph.apply("sqrt", table[i][i] * table[j][j])
            tests.append(graph.apply("less_equal", abs(table[i][j] - table[j][i]), slack * bound))
            tests.append(graph.apply("less_equal", abs(table[i][j]), 2 * bound))
    return Fail(~reduce(and_, tests), status)


def linearized(packing: Packing, mean: Vector, P: Matrix, J: LinearMap) -> Joint:
    """P must be whole."""
    cross = packing.times_transposed(P, J)
    return Joint(mean, cross, packing.times_transposed(packing.transposed(cross, len(P)), J))


def cheapest(joints: Iterable[Joint]) -> Joint:
    """Of several derivations of one, the quickest."""

    def cycles(joint: Joint) -> float:
        parts = [part for column in joint.cov for part in column]
        return operations(parts) / 2 + max(part.ready for part in parts)

    candidates = list(joints)
    return min(candidates, key=cycles) if candidates[1:] else candidates[0]


def diffused(packing: Packing, P: Matrix, F: LinearMap, D: Matrix) -> Matrix:
    """F P F' + M D M' + (F - I) D (F - I)' / 12 with M = (I + F) / 2, at little more than the first's cost.

    The sum equals F (P + D / 3) F' + (F D + D F') / 6 + D / 3.
    """
    inner = added(packing, packing.times_transposed(added(packing, P, D, 1 / 3), F), D, 1 / 6)
    outer = packing.times_transposed(packing.transposed(inner, len(P)), F)
    rest = packing.transposed(packing.times_transposed(D, F), len(P))
    return added(packing, added(packing, outer, rest, 1 / 6), D, 1 / 3)


def unscented(
    equations: Equations,
    packing: Packing,
    limits: Limits,
    lower: Matrix,
    function: Callable[[Vector], list[Value]],
    into: Space,
) -> Joint:
    """The points of a part share one register, a lane each."""
    assert equations.sigma_points is not None
    graph, x, space = equations.graph, equations.x, equations.space
    (alpha, beta, kappa), n, m = equations.sigma_points, space.dimension, into.dimension
    reach = alpha * math.sqrt(n + kappa)
    slack = 1 + n * (beta - alpha**2) / reach**2
    root, indefinite = _cholesky(packing, limits, lower)

    offsets = [[reach * entry for entry in part] for part in zip(*packing.transposed(root, n), strict=True)]
    ahead = [function(space.plus(x, offset)) for offset in offsets]
    behind = [function(space.plus(x, [-entry for entry in offset])) for offset in offsets]
    spare = n % packing.width  # the lane after the last point holds the centre
    centre = [graph.lane(entry, spare) for entry in ahead[-1]] if spare else function(x)

    # An angle that a function may wrap is taken the short way round; the step says where that is in doubt.
    image, doubts = function(x), [graph.zero]
    jumping = [into.row(i) for i in into.angles if not is_continuous(image[i])]
    if jumping:
        doubts += [abs(offset[space.row(i)]) > math.pi / 2 for offset in offsets for i in space.angles]

    def deviation(point: Vector, offset: Vector, sign: float) -> list[Value]:
        change = into.minus(point, centre)
        # A state's own offset counts, so that a spread wider than a half turn survives.
        expected = [sign * entry for entry in offset] if into is space else [graph.zero] * m
        for row in jumping:
            doubts.append(abs(change[row] - expected[row]) > math.pi)
            change[row] = expected[row] + wrapped(change[row] - expected[row])
        for row in map(into.row, into.quaternions):
            change[row : row + 3] = _nearest_turn(change[row : row + 3], expected[row : row + 3])
        return change

    def curvature(row: int, total: Value) -> Value:
        """Close points would magnify the rounding of a large image into a curvature."""
        if reach >= 0.1 or into.quaternions:
            return total
        return graph.select(abs(total) > 0.5 * limits.resolution * abs(centre[row]), total, 0.0)

    odd: Matrix = [[] for _ in range(m)]
    even: Matrix = [[] for _ in range(m)]
    straight = _affine_rows(equations, image, into)
    for offset, first, second in zip(offsets, ahead, behind, strict=True):
        pairs = zip(deviation(first, offset, 1), deviation(second, offset, -1), strict=True)
        for row, (a, b) in enumerate(pairs):
            odd[row].append(a / reach if row in straight else (a - b) * (0.5 / reach))
            even[row].append(graph.zero if row in straight else curvature(row, a + b) * (0.5 / reach))
    odd, even = packing.transposed(odd, n), packing.transposed(even, n)
    shift = [paired(add, parts) / reach for parts in zip(*even, strict=True)]
    share = graph.value(-(1 - math.sqrt(max(slack, 0))) * reach / n)
    deviations = odd + [packing.combine([shift], [share], column) for column in even]

    nothing = [packing.column([graph.zero] * m)] * m
    if beta >= alpha**2:  # then the textbook's sum is one of squares already
        weighted = [(beta - alpha**2) * part for part in shift]
        cov = packing.add_product(nothing, [*odd, *even, weighted], [*odd, *even, shift])
    else:
        cov = packing.add_product(nothing, deviations, deviations)
    checks = [Fail(reduce(or_, doubts), DOUBT)]
    if slack < -1e-9:
        cov = packing.add_product(cov, [[slack * reach**2 / n * part for part in shift]], [shift])
        checks.append(Fail(indefinite, "indefinite_covariance"))
    start = packing.column([graph.zero] * n)
    cross = [packing.combine(root, [packing.entry(column, i) for column in odd], start) for i in range(m)]
    return Joint(into.plus(centre, packing.entries(shift, m)), cross, cov, checks)


def _cholesky(packing: Packing, limits: Limits, lower: Matrix) -> tuple[Matrix, Value]:
    """The factor, without directions of no variance, and the test for a negative one."""
    graph = packing.graph
    variances = packing.diagonal(lower)
    U, scales, _ = semidefinite_factor(packing, limits, lower)
    root, indefinite = [], graph.zero
    for j, (column, scale) in enumerate(zip(U, scales, strict=True)):
        pivot = packing.entry(column, j)
        indefinite = indefinite | (pivot < -1e-4 * abs(variances[j]))
        factor = graph.apply("sqrt", abs(pivot)) * scale  # the root and the division run side by side
        root.append([entry * factor for entry in packing.from_row(column, j)])
    return root, indefinite


def _nearest_turn(rotation: Vector, expected: Vector) -> list[Value]:
    """Adds whole turns to a rotation vector, to bring it nearest the expected one."""
    graph = rotation[0].graph
    angle = graph.apply("sqrt", graph.dot(rotation, rotation))
    inverse = graph.select(angle > 0, 1 / angle, 0.0)
    turns = graph.apply("floor", (graph.dot(rotation, expected) * inverse - angle) * (0.5 / math.pi) + 0.5)
    return [entry * (1 + 2 * math.pi * turns * inverse) for entry in rotation]


def _affine_rows(equations: Equations, image: Vector, into: Space) -> set[int]:
    """Those in which opposite points move the image equally far, so that one of them tells all."""
    curved = {i + k for i in into.quaternions for k in range(4)}
    return {into.row(i) for i, entry in enumerate(image) if i not in curved and equations.is_affine([entry])}
