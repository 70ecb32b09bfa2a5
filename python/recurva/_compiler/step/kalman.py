"""The Kalman filter's and the smoother's steps as routines. They follow update.hpp and backward.hpp in
cpp/include/recurva/detail/, and are tested against them.

The arrays that they name:

    x, P                  the belief, with P in blocks
    later_x, later_P      the smoothed belief
    log_terms, factor     the log-likelihood is log_terms + log(factor) / 2
    conditioning          1 or 2 once that many thirds of the digits have cancelled
    y, u                  one sample
    mean, cov, variance, innovation, innovation_variance, nis, rejected      its results
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from operator import add, or_

from .blocks import Block
from .derivatives import Linearization
from .equations import Equations, Vector, wrapped
from .graph import Place, Value, ancestors, paired
from .matrices import LinearMap, Packing, explicit
from .statements import Routine, When, Write
from .transforms import (
    Joint,
    Limits,
    added,
    cheapest,
    diffused,
    linearized,
    semidefinite_factor,
    submatrix,
    unscented,
)
from .update import Update


class Generator:
    """Derives routines from equations.

    Args:
        width_of: How many entries of a block with this many rows share a register.
        likelihood: Whether updates add to it.
    """

    def __init__(
        self, equations: Equations, limits: Limits, width_of: Callable[[int], int], *, likelihood: bool
    ) -> None:
        self.equations, self.limits = equations, limits
        self._graph, self._space = equations.graph, equations.space
        self._likelihood = likelihood
        self._updates: dict[int, Update] = {}
        self.blocks: list[Block] = []
        # The widest come first, so that every part is aligned.
        for rows, channels in sorted(equations.blocks(), key=lambda block: -width_of(len(block[0]))):
            start = self.blocks[-1].end if self.blocks else 0
            self.blocks.append(Block(rows, channels, Packing(self._graph, width_of(len(rows))), start))

    def predict(self) -> Routine:
        mean, joints = self._prediction
        writes: dict[Place, Value] = {}
        for block, joint in zip(self.blocks, joints, strict=True):
            writes |= block.writes("P", joint.cov)
        return [*self.equations.checks, *joints[0].checks, Write(writes), *self._space.write("x", mean)]

    def forgotten(self) -> Value:
        """Finite if those states and variances are whose NaN or infinity a prediction could lose."""
        rows, terms = set(), []
        for i, (before, after) in enumerate(zip(self.equations.x, self._moved, strict=True)):
            spoilt = {before}
            for value in ancestors([after]):
                if value.operation in _SPREADING and not spoilt.isdisjoint(value.arguments):
                    spoilt.add(value)
            if after not in spoilt:
                rows.add(self._space.row(i))
                terms.append(before)
        for block in self.blocks:
            pairs = zip(block.rows, block.packing.diagonal(block.read("P")), strict=True)
            terms += [variance for row, variance in pairs if row in rows]
        return self._graph.total(terms)

    def checksum(self, belief: str = "") -> Value:
        """Finite if the belief, or the "later_" one, and the likelihood are."""
        variances = [
            value for block in self.blocks for value in block.packing.diagonal(block.read(belief + "P"))
        ]
        totals = [self._graph.read(Place(name)) for name in ("log_terms", "factor")]
        return paired(add, [*self._state(belief + "x"), *variances, *totals])

    def update(self, sensor: int, shortcut: Routine | None = None) -> Routine:
        """If a `shortcut` is given, an ordinary sample takes `ordinary_update` and then that."""
        update = self._update(sensor)
        routine = update.careful()
        if shortcut is not None:
            test, ordinary = update.ordinary()
            routine = [When(~test, routine, [*ordinary, *shortcut])]
        absent = [update.report([], [], [], self._graph.value(math.nan))]
        return [When(reduce(or_, update.present), [*update.checks, *routine], absent, rare=False)]

    def ordinary_update(self, sensor: int) -> tuple[Value, Routine]:
        return self._update(sensor).ordinary()

    def store(self, result: str, belief: str = "") -> Routine:
        """Writes the "mean", "cov" or "variance" of the belief, or of the "later_" one."""
        if result == "mean":
            return [Write({Place(result, i): value for i, value in enumerate(self._state(belief + "x"))})]
        writes: dict[Place, Value] = {}
        for block in self.blocks:
            lower = block.read(belief + "P")
            if result == "cov":
                writes |= block.dense_writes(result, self._space.dimension, lower)
            else:
                places = (Place(result, row) for row in block.rows)
                writes |= dict(zip(places, block.packing.diagonal(lower), strict=True))
        return [Write(dict(sorted(writes.items())))]

    def recall(self) -> Routine:
        """The reverse of storing the mean and the covariance."""
        writes = {Place("x", i): value for i, value in enumerate(self._state("mean"))}
        for block in self.blocks:
            writes |= block.writes("P", block.read_dense("cov", self._space.dimension))
        return [Write(writes)]

    def smooth(self, with_cov: Value) -> Routine:
        """Takes the later belief one step back, to the time of the filtered one."""
        graph, space, limits = self._graph, self._space, self.limits
        predicted, joints = self._prediction
        change = space.minus(self._state("later_x"), predicted)
        for row in map(space.row, space.angles):
            change[row] = wrapped(change[row])

        shift: dict[int, Value] = {}
        writes: dict[Place, Value] = {}
        delicate = graph.zero
        for block, joint in zip(self.blocks, joints, strict=True):
            packing, n, variances = block.packing, len(block.rows), block.packing.diagonal(joint.cov)
            U, scales, multiples = semidefinite_factor(packing, limits, joint.cov)
            for row, pivot, variance in zip(block.rows, block.packing.diagonal(U), variances, strict=True):
                blur = graph.zero if space.quaternions else limits.third * limits.third * predicted[row]
                delicate = delicate | ~(pivot > limits.third * abs(variance) + blur * blur)

            weights = [
                weight for (weight,) in packing.solve([[change[k]] for k in block.rows], scales, multiples)
            ]
            moved = packing.combine(joint.cross, weights, packing.column([graph.zero] * n))
            shift |= dict(zip(block.rows, packing.entries(moved, n), strict=True))

            G = packing.solve(joint.cross, scales, multiples)
            difference = added(packing, block.read("later_P"), joint.cov, -1.0)
            start = packing.column([graph.zero] * n)
            GD = [packing.combine(G, column, start) for column in packing.symmetric_entries(difference)]
            writes |= block.writes("later_P", packing.add_product(block.read("P"), GD, G))
        level = graph.read(Place("conditioning"))
        return [
            *joints[0].checks,
            *self._space.write("later_x", space.plus(self.equations.x, [shift[k] for k in sorted(shift)])),
            When(delicate, [Write({Place("conditioning"): graph.select(delicate, 1.0, level)})]),
            When(with_cov, [Write(writes)], rare=False),
        ]

    @cached_property
    def _moved(self) -> Vector:
        return self.equations.advance(self.equations.x)

    @cached_property
    def _prediction(self) -> tuple[Vector, list[Joint]]:
        equations, space = self.equations, self._space
        implicit = equations.jacobian(self._moved, space)
        ways = [explicit(implicit, space.dimension, self._graph), implicit]
        joints = [
            cheapest(self._predicted(block, F) for F in ways[: 1 + (block.packing.width > 1)])
            for block in self.blocks
        ]
        return space.normalized(joints[0].mean), joints

    def _predicted(self, block: Block, jacobian: LinearMap) -> Joint:
        equations, space, packing = self.equations, self._space, block.packing
        F, lower = block.restricted(jacobian, space.dimension, block.rows), block.read("P")
        density = submatrix(packing, equations.density, block.rows) if equations.density else None
        if equations.sigma_points:
            joint = unscented(equations, packing, self.limits, lower, equations.advance, space)
            nothing = [packing.column([self._graph.zero] * len(lower))] * len(lower)
            cov = added(packing, joint.cov, diffused(packing, nothing, F, density)) if density else joint.cov
        else:
            joint = linearized(packing, self._moved, packing.mirrored(lower), F)
            cov = diffused(packing, packing.mirrored(lower), F, density) if density else joint.cov
        if equations.input_noise:
            slope, inputs = Linearization(self._moved, equations.u), len(equations.u)
            G = explicit(lambda change: space.slope_of_minus(self._moved, slope(change)), inputs, self._graph)
            own = submatrix(packing, equations.input_noise, range(inputs))
            spread = linearized(packing, (), own, lambda change: [G(change)[row] for row in block.rows])
            cov = added(packing, cov, spread.cov)
        return joint._replace(cov=added(packing, cov, submatrix(packing, equations.noise, block.rows)))

    def _update(self, sensor: int) -> Update:
        if sensor not in self._updates:
            self._updates[sensor] = Update(self.equations, self.blocks, self.limits, sensor, self._likelihood)
        return self._updates[sensor]

    def _state(self, array: str) -> list[Value]:
        return [self._graph.read(Place(array, i)) for i in range(self._space.size)]


_SPREADING = ("add", "multiply", "fma", "negate")  # their result is not finite unless their arguments are
