"""Matrices of values, held by columns whose entries share vector registers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from .graph import Graph, Value

#: A column in parts, each of which holds `width` of its entries.
Column: TypeAlias = list[Value]
Matrix: TypeAlias = list[Column]
#: Multiplies a vector by a matrix. Given one part from each column of M, it gives that part of M J'.
LinearMap: TypeAlias = Callable[[Sequence[Value]], list[Value]]


class Packing:
    """The algebra of matrices with `width` entries to a part. With a width of 1 every zero is dropped.

    Of a symmetric matrix only the lower triangle counts; `mirrored` fills in the rest.
    """

    def __init__(self, graph: Graph, width: int) -> None:
        self.graph, self.width = graph, width

    def column(self, entries: Sequence[Value]) -> Column:
        padded = [*entries, *[self.graph.zero] * (-len(entries) % self.width)]
        return [self.graph.pack(padded[top : top + self.width]) for top in range(0, len(padded), self.width)]

    def entry(self, column: Column, row: int) -> Value:
        return self.graph.lane(column[row // self.width], row % self.width)

    def entries(self, column: Column, rows: int) -> list[Value]:
        return [self.entry(column, row) for row in range(rows)]

    def diagonal(self, matrix: Matrix) -> list[Value]:
        return [self.entry(column, j) for j, column in enumerate(matrix)]

    def from_row(self, column: Column, row: int) -> Column:
        """With zeros above that row."""
        (part, lane), zero = divmod(row, self.width), self.graph.zero
        indices = tuple(k + self.width * (k < lane) for k in range(self.width))
        first = self.graph.shuffle(column[part], zero, indices) if lane else column[part]
        return [*[zero] * part, first, *column[part + 1 :]]

    def times_transposed(self, matrix: Matrix, J: LinearMap) -> Matrix:
        """matrix J'"""
        return [list(column) for column in zip(*map(J, zip(*matrix, strict=True)), strict=True)]

    def combine(self, columns: Matrix, weights: Sequence[Value], start: Column, top: int = 0) -> Column:
        """start + the weighted sum of the columns, from the part with row `top` down."""
        first = top // self.width
        return start[:first] + [
            self.graph.dot([column[part] for column in columns], weights, start[part])
            for part in range(first, len(start))
        ]

    def add_product(self, start: Matrix, A: Matrix, B: Matrix) -> Matrix:
        """The lower triangle of start + A B'."""
        return [
            self.combine(A, [self.entry(column, j) for column in B], start[j], j) for j in range(len(start))
        ]

    def transposed(self, matrix: Matrix, rows: int) -> Matrix:
        width, zero = self.width, self.graph.zero
        result: Matrix = [[] for _ in range(rows + -rows % width)]
        for left in range(0, len(matrix), width):
            for part in range(len(result) // width):
                tile = [column[part] for column in matrix[left : left + width]]
                for k, vector in enumerate(self._transposed_tile(tile + [zero] * (width - len(tile)))):
                    result[part * width + k].append(vector)
        return result[:rows]

    def mirrored(self, lower: Matrix) -> Matrix:
        width, upper = self.width, self.transposed(lower, len(lower))
        whole = []
        for j, (below, above) in enumerate(zip(lower, upper, strict=True)):
            part, lane = divmod(j, width)
            indices = tuple(k + width * (k < lane) for k in range(width))
            middle = self.graph.shuffle(below[part], above[part], indices) if lane else below[part]
            whole.append([*above[:part], middle, *below[part + 1 :]])
        return whole

    def eliminate(
        self, lower: Matrix, invert: Callable[[int, Value], Value]
    ) -> tuple[Matrix, list[Value], list[list[Value]]]:
        """Factors a symmetric matrix as U diag(scale) U', where U's diagonal holds the pivots.

        `invert(j, pivot)` gives scale[j]: one over the pivot, or zero to leave variable j out. Returns U, the
        scales, and for each column the multiples of the earlier columns that were added to it.
        """
        U: Matrix = []
        scales: list[Value] = []
        multiples = []
        for j, column in enumerate(lower):
            multiples.append([-self.entry(U[k], j) * scales[k] for k in range(j)])
            U.append(self.combine(U, multiples[j], column, j))
            scales.append(invert(j, self.entry(U[j], j)))
        return U, scales, multiples

    def substitute(self, columns: Matrix, multiples: Sequence[Sequence[Value]]) -> Matrix:
        """Combines these columns as `eliminate` combined its own."""
        done: Matrix = []
        for column, weights in zip(columns, multiples, strict=True):
            done.append(self.combine(done, weights, column))
        return done

    def solve(self, columns: Matrix, scales: Sequence[Value], multiples: Sequence[Sequence[Value]]) -> Matrix:
        """The columns' matrix times the inverse of the one that `eliminate` factored."""
        done = [
            [part * scale for part in column]
            for column, scale in zip(self.substitute(columns, multiples), scales, strict=True)
        ]
        for j in reversed(range(len(done))):
            done[j] = self.combine(done[j + 1 :], [later[j] for later in multiples[j + 1 :]], done[j])
        return done

    def symmetric_entries(self, lower: Matrix) -> list[list[Value]]:
        side = range(len(lower))
        return [[self.entry(lower[min(i, j)], max(i, j)) for i in side] for j in side]

    def _transposed_tile(self, tile: list[Value]) -> list[Value]:
        width, span = self.width, 1
        while span < width:
            low = tuple(k - span + width if k & span else k for k in range(width))
            high = tuple(index + span for index in low)
            for i in range(width):
                if not i & span:
                    pair = tile[i], tile[i + span]
                    tile[i], tile[i + span] = self.graph.shuffle(*pair, low), self.graph.shuffle(*pair, high)
            span *= 2
        return tile


def explicit(J: LinearMap, size: int, graph: Graph) -> LinearMap:
    """The same map through its matrix, which is cheaper when it is applied often."""
    units = ([graph.one if i == k else graph.zero for i in range(size)] for k in range(size))
    rows = [
        [(k, entry) for k, entry in enumerate(row) if entry is not graph.zero]
        for row in zip(*map(J, units), strict=True)
    ]
    return lambda vector: [graph.total(vector[k] * entry for k, entry in row) for row in rows]
