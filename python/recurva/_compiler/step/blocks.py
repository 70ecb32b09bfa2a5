"""Where a generated step keeps its covariance: in blocks, between which it is zero."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .graph import Place, Value
from .matrices import LinearMap, Matrix, Packing


class Block(NamedTuple):
    """Some rows of the covariance. The parts that reach their lower triangle are stored, column by column.

    Attributes:
        channels: For each sensor, those that see these rows.
        start: Where the first part lies.
    """

    rows: Sequence[int]
    channels: Sequence[Sequence[int]]
    packing: Packing
    start: int

    @property
    def end(self) -> int:
        return self.start + self.packing.width * sum(1 for _ in self._stored())

    def read(self, array: str) -> Matrix:
        graph = self.packing.graph
        lower = [self.packing.column([graph.zero] * len(self.rows)) for _ in self.rows]
        for j, part, start in self._stored():
            lower[j][part] = graph.read(Place(array, start, self.packing.width), width=self.packing.width)
        return lower

    def writes(self, array: str, lower: Matrix) -> dict[Place, Value]:
        return {Place(array, start, self.packing.width): lower[j][part] for j, part, start in self._stored()}

    def positions(self) -> Iterator[tuple[int, int, int]]:
        """The row, column and position of each entry of the lower triangle."""
        width = self.packing.width
        for j, part, start in self._stored():
            for i in range(max(j, part * width), min(len(self.rows), (part + 1) * width)):
                yield self.rows[i], self.rows[j], start + i % width

    def read_dense(self, array: str, side: int) -> Matrix:
        """This block of a whole matrix."""
        graph, width = self.packing.graph, self.packing.width
        return [
            [
                graph.read(Place(array, j * side + rows[0], len(rows)), width=width)
                if _adjacent(rows)
                else self.packing.column([graph.read(Place(array, j * side + i)) for i in rows])[0]
                for rows in self._parts()
            ]
            for j in self.rows
        ]

    def dense_writes(self, array: str, side: int, lower: Matrix) -> dict[Place, Value]:
        """This block's columns of a whole matrix, zeros included."""
        graph = self.packing.graph
        writes: dict[Place, Value] = {}
        for j, column in zip(self.rows, self.packing.mirrored(lower), strict=True):
            writes |= {Place(array, j * side + i): graph.zero for i in range(side) if i not in self.rows}
            for rows, part in zip(self._parts(), column, strict=True):
                if _adjacent(rows):
                    writes[Place(array, j * side + rows[0], len(rows))] = part
                else:
                    writes |= {Place(array, j * side + i): graph.lane(part, k) for k, i in enumerate(rows)}
        return writes

    def restricted(self, J: LinearMap, size: int, outputs: Sequence[int]) -> LinearMap:
        """The part of a map of `size` rows that leads from this block's rows to these outputs."""

        def apply(vector: Sequence[Value]) -> list[Value]:
            given = dict(zip(self.rows, vector, strict=True))
            image = J([given.get(row, self.packing.graph.zero) for row in range(size)])
            return [image[output] for output in outputs]

        return apply

    def _parts(self) -> list[Sequence[int]]:
        width = self.packing.width
        return [self.rows[top : top + width] for top in range(0, len(self.rows), width)]

    def _stored(self) -> Iterator[tuple[int, int, int]]:
        width, parts, start = self.packing.width, len(self._parts()), self.start
        for j in range(len(self.rows)):
            for part in range(j // width, parts):
                yield j, part, start
                start += width


def _adjacent(rows: Sequence[int]) -> bool:
    return rows[-1] - rows[0] == len(rows) - 1
