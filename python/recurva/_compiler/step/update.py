"""The measurement update as routines. It follows cpp/include/recurva/detail/update.hpp."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from operator import mul, or_
from typing import NamedTuple

from .blocks import Block
from .equations import Equations, Space, Vector, is_defined_everywhere, wrapped
from .graph import Place, Value, paired
from .matrices import Matrix, Packing, explicit
from .statements import Afresh, Fail, Routine, Statement, When, Write
from .transforms import Joint, Limits, added, cheapest, linearized, submatrix, unscented

_MOST_SCALAR_CHANNELS = 6  # beyond, vectors save more than moving between lanes costs


class _Channel(NamedTuple):
    """What an update found for one channel.

    Attributes:
        room: Negative beyond the gate.
        used: The test that it is present and within the gate.
        pivot: Its variance given the earlier channels.
        precision: One over the pivot, or zero if it was left out.
        residual: Its innovation given the earlier channels.
    """

    variance: Value
    noise: Value
    room: Value
    used: Value
    pivot: Value
    precision: Value
    residual: Value

    def margin(self, limits: Limits) -> Value:
        """Positive unless digits are lost, as the variance cancels down to the noise or the pivot."""
        return _least(self.pivot, self.noise) - limits.third * self.variance


class Update:
    """That of one sensor.

    Attributes:
        present: A test for each channel.
        checks: What must hold if any is present.
    """

    def __init__(
        self, equations: Equations, blocks: Sequence[Block], limits: Limits, sensor: int, likelihood: bool
    ) -> None:
        self._equations, self._limits, self._sensor, self._likelihood = equations, limits, sensor, likelihood
        self._graph, self._space, self._reading = equations.graph, equations.space, equations.sensors[sensor]
        self._blocks = [block for block in blocks if block.channels[sensor]]
        self._y = [self._graph.read(Place("y", j)) for j in range(len(self._reading.noise))]
        self.present = [self._graph.apply("equal", reading, reading) for reading in self._y]
        self._joints = self._observation()
        self.checks = [*self._reading.checks, *self._joints[0].checks]
        self._innovations = [y - expected for y, expected in zip(self._y, self._joints[0].mean, strict=True)]
        for j in self._reading.angles:
            self._innovations[j] = wrapped(self._innovations[j])

    def careful(self) -> Routine:
        """For any sample. Channels that are absent, beyond the gate or exact repeats are left out."""
        graph, limits = self._graph, self._limits
        routine, channels = self._correction(careful=True)
        readings = graph.total(
            graph.select(test, y, 0.0) for test, y in zip(self.present, self._y, strict=True)
        )
        image = graph.total([*self._joints[0].mean, *(channel.variance for channel in channels)])
        delicate = [channel.used & ~(channel.margin(limits) > limits.least) for channel in channels]
        return [
            Fail(~graph.finite(readings), "bad_measurement"),
            Fail(~graph.finite(image), "innovation_not_finite"),
            *routine,
            When(reduce(or_, delicate), self._grade(delicate, channels)),
        ]

    def ordinary(self) -> tuple[Value, Routine]:
        """The test that no channel needs care, and a shorter way to the same digits where it holds."""
        graph, limits = self._graph, self._limits
        routine, channels = self._correction(careful=False)
        test = graph.finite(graph.total(self._innovations))
        test &= paired(_least, [channel.margin(limits) for channel in channels]) > limits.least
        return test & (paired(_least, [channel.room for channel in channels]) > 0), routine

    def report(self, innovations: Vector, variances: Vector, rejected: Vector, nis: Value) -> Write:
        """Channels beyond the given ones are absent."""
        nothing = self._graph.value(math.nan)
        columns = [("innovation", innovations, nothing), ("innovation_variance", variances, nothing)]
        columns += [("rejected", rejected, self._graph.zero)] if self._equations.gate else []
        writes = {
            Place(array, j): values[j] if j < len(values) else absent
            for array, values, absent in columns
            for j in range(self._equations.channels)
        }
        return Write(writes | {Place("nis"): nis})

    def _observation(self) -> list[Joint]:
        """For each block, without the noise."""
        equations, reading, size = self._equations, self._reading, self._space.dimension
        into = Space(len(reading.noise), reading.angles)
        # An absent channel need not be defined, and must not spoil the others.
        risky = [len(self._y) > 1 and not is_defined_everywhere(h) for h in reading.function(equations.x)]

        def function(x: Vector) -> list[Value]:
            channels = zip(reading.function(x), self.present, risky, strict=True)
            return [self._graph.select(test, h, 0.0) if masked else h for h, test, masked in channels]

        expected = function(equations.x)
        if equations.sigma_points and (reading.angles or not equations.is_affine(expected)):
            (block,) = self._blocks
            return [unscented(equations, block.packing, self._limits, block.read("P"), function, into)]
        implicit = equations.jacobian(expected, into)
        ways, joints = [explicit(implicit, size, self._graph), implicit], []
        for block in self._blocks:
            P, channels = block.packing.mirrored(block.read("P")), block.channels[self._sensor]
            maps = (block.restricted(H, size, channels) for H in ways[: 1 + (block.packing.width > 1)])
            joints.append(cheapest(linearized(block.packing, expected, P, H) for H in maps))
        return joints

    def _correction(self, *, careful: bool) -> tuple[Routine, list[_Channel]]:
        graph = self._graph
        found: dict[int, _Channel] = {}
        shifted: dict[int, Value] = {}
        covariance: dict[Place, Value] = {}
        for block, joint in zip(self._blocks, self._joints, strict=True):
            own, gain, posterior = self._condition(block, joint, careful)
            found |= dict(zip(block.channels[self._sensor], own, strict=True))
            shifted |= self._shifted(block, gain, [channel.residual for channel in own])
            covariance |= block.writes("P", posterior)
        channels = [found[j] for j in sorted(found)]

        nis = graph.total(c.residual * c.precision * c.residual for c in channels)
        counted = [c.precision > 0 if careful else graph.one for c in channels]
        any_counted = reduce(or_, counted)
        present = self.present if careful else counted
        routine: list[Statement] = [
            Write(covariance),
            *self._space.write("x", self._corrected(shifted, any_counted)),
            self.report(
                self._innovations,
                [graph.select(test, c.variance, math.nan) for test, c in zip(present, channels, strict=True)],
                [graph.select(c.room < 0, 1.0, 0.0) if careful else graph.zero for c in channels],
                graph.select(any_counted, nis, math.nan),
            ),
        ]
        if self._likelihood:
            factors = [
                graph.select(test, c.precision, 2 * math.pi)
                for test, c in zip(counted, channels, strict=True)
            ]
            routine += self._score(nis, factors, any_counted)
        return routine, channels

    def _condition(self, block: Block, joint: Joint, careful: bool) -> tuple[list[_Channel], Matrix, Matrix]:
        """Takes in a block's channels one by one. Gives them, the gain on their residuals, and P."""
        graph, packing, indices = self._graph, block.packing, block.channels[self._sensor]
        R, m, gate = self._reading.noise, len(indices), self._equations.gate
        inner = packing if m > _MOST_SCALAR_CHANNELS else Packing(graph, 1)
        S = joint.cov if inner is packing else [packing.entries(column, m) for column in joint.cov]
        S = added(inner, S, submatrix(inner, R, indices))
        variances, innovations = inner.diagonal(S), [self._innovations[j] for j in indices]
        rooms = [
            gate**2 * v - e * e if gate else graph.one for v, e in zip(variances, innovations, strict=True)
        ]
        used = [
            self.present[j] & ~(room < 0) if careful else graph.one
            for j, room in zip(indices, rooms, strict=True)
        ]

        def invert(k: int, pivot: Value) -> Value:
            kept = used[k] & self._limits.resolved(pivot, variances[k]) if careful else graph.one
            return graph.select(kept, 1 / pivot, 0.0)

        U, precisions, multiples = inner.eliminate(S, invert)
        given = [[graph.select(test, e, 0.0)] for test, e in zip(used, innovations, strict=True)]
        residuals = [residual for (residual,) in inner.substitute(given, multiples)]
        noises = [R[j][j] for j in indices]
        channels = list(
            map(_Channel, variances, noises, rooms, used, inner.diagonal(U), precisions, residuals)
        )
        cross = packing.substitute(joint.cross, multiples)
        gain = [[part * scale for part in column] for column, scale in zip(cross, precisions, strict=True)]
        return (
            channels,
            gain,
            packing.add_product(block.read("P"), [[-part for part in c] for c in gain], cross),
        )

    def _shifted(self, block: Block, gain: Matrix, residuals: Vector) -> dict[int, Value]:
        """For each row, the new entry of the state; for a quaternion's rows, their change."""
        space, packing = self._space, block.packing
        starts = {space.row(i): value for i, value in enumerate(self._equations.x)}
        starts |= {space.row(i) + k: self._graph.zero for i in space.quaternions for k in range(3)}
        own = [starts[row] for row in block.rows]
        if packing.width == 1:
            return dict(zip(block.rows, packing.combine(gain, residuals, own), strict=True))
        shift = packing.combine(gain, residuals, packing.column([self._graph.zero] * len(own)))
        return {row: own[i] + packing.entry(shift, i) for i, row in enumerate(block.rows)}

    def _corrected(self, terms: dict[int, Value], any_counted: Value) -> Vector:
        space, x = self._space, self._equations.x
        result = [terms.get(space.row(i), value) for i, value in enumerate(x)]
        turned = space.plus(x, [terms.get(row, self._graph.zero) for row in range(space.dimension)])
        for i in space.quaternions:
            test = any_counted if space.row(i) in terms else self._graph.zero
            result[i : i + 4] = [self._graph.select(test, turned[k], x[k]) for k in range(i, i + 4)]
        return result

    def _score(self, nis: Value, precisions: Vector, any_counted: Value) -> Routine:
        """The factor collects the precisions, which spares a logarithm for each."""
        graph, scale = self._graph, (2 * math.pi) ** -len(precisions)
        log_terms, factor = graph.read(Place("log_terms")) - 0.5 * nis, graph.read(Place("factor"))
        product = graph.select(any_counted, factor * scale * paired(mul, precisions), factor)
        far = ~((product < 1e250) & (product > 1e-250))
        doublings = graph.total(graph.node("exponent", value) for value in (factor, *precisions))
        rest = scale * reduce(mul, (graph.node("significand", value) for value in (factor, *precisions)))
        rescaled = {
            Place("log_terms"): graph.select(far, log_terms + doublings * (math.log(2) / 2), log_terms),
            Place("factor"): graph.select(far, rest, product),
        }
        return [
            Write({Place("log_terms"): log_terms, Place("factor"): product}),
            When(far, [Write(rescaled)]),
        ]

    def _grade(self, delicate: Vector, channels: Sequence[_Channel]) -> Routine:
        """Notes the loss of digits, and clears the negative variances that an exact reading leaves."""
        graph, third = self._graph, self._limits.third
        imprecise = indefinite = graph.zero
        for test, c in zip(delicate, channels, strict=True):
            lost = test & (c.noise > 0) & (_least(c.pivot, c.noise) < third * third * c.variance)
            imprecise, indefinite = (
                imprecise | lost,
                indefinite | (lost & (c.pivot < -third * abs(c.variance))),
            )
        any_delicate, before = reduce(or_, delicate), graph.read(Place("conditioning"))
        level = graph.select(imprecise, 2.0, graph.select(any_delicate & (before < 1), 1.0, before))
        writes: dict[Place, Value] = {}
        for block in self._blocks:
            P = block.read("P")
            variances = block.packing.diagonal(P)
            rows = [_is_negative(part) for part in block.packing.column(variances)]
            cleared = [
                [
                    graph.select(row | _is_negative(variance), 0.0, part)
                    for row, part in zip(rows, column, strict=True)
                ]
                for variance, column in zip(variances, P, strict=True)
            ]
            writes |= block.writes("P", cleared)
        return [
            Fail(indefinite, "indefinite_covariance"),
            Write({Place("conditioning"): level}),
            Afresh([Write(writes)], "clear_negative_variances"),
        ]


def _is_negative(variance: Value) -> Value:
    return (variance < 0) & (variance > -math.inf)


def _least(a: Value, b: Value) -> Value:
    return a.graph.select(a < b, a, b)
