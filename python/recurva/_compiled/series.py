"""The exact F, B and Q of a continuous linear model, as polynomials in the time step."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._compiler.step.equations import Table
from .._compiler.step.graph import Value
from .._support.checks import Array


def is_nilpotent(A: Array) -> bool:
    """By its zeros alone, as in a chain of integrators. The series then ends by itself."""
    links = A != 0
    for _ in range(len(A).bit_length()):
        links = links @ links
    return not links.any()


def longest_step(A: Array) -> float:
    """The longest over which the series loses no more than a digit to cancellation."""
    return math.inf if is_nilpotent(A) else 1 / float(np.abs(np.linalg.eigvals(np.abs(A))).max())


def terms_needed(A: Array, step: float) -> int:
    """Until the next is lost in the rounding of every entry. Q's series is the slowest, so it decides."""
    if math.isinf(step):
        return 2 * len(A)
    scaled, term = np.abs(A) * step, np.eye(len(A))
    total, count = term, 1
    while (term > 1e-17 * total).any():
        count += 1
        term = (scaled @ term + term @ scaled.T) / count
        total = total + term
    return count + 1


def discretized(A: Table, B: Table, Qc: Table, h: Value, terms: int) -> tuple[Table, Table, Table]:
    """F = sum A^k h^k / k!, and the like sums for the held input and the noise."""
    graph, side = h.graph, range(len(A))
    rows = [[(k, entry) for k, entry in enumerate(row) if entry is not graph.zero] for row in A]

    def times_A(matrix: Table, divisor: int) -> Table:
        return [
            [graph.total(entry * matrix[k][j] for k, entry in row) / divisor for j in range(len(matrix[0]))]
            for row in rows
        ]

    def summed(coefficients: Sequence[Table], factor: Value) -> Table:
        def horner(entries: Sequence[Value]) -> Value:
            total = graph.zero
            for entry in reversed(entries):
                total = total * h + entry
            return total * factor

        return [list(map(horner, zip(*row, strict=True))) for row in zip(*coefficients, strict=True)]

    of_F: list[Table] = [[[graph.value(i == j) for j in side] for i in side]]
    of_B, of_Q = [B], [Qc]
    for k in range(1, terms):
        of_F.append(times_A(of_F[-1], k))
        of_B.append(times_A(of_B[-1], k + 1))
        half = times_A(of_Q[-1], k + 1)
        of_Q.append([[half[i][j] + half[j][i] for j in side] for i in side])
    return summed(of_F, graph.one), summed(of_B, h), summed(of_Q, h)
