"""The one table reader: a whole file at once, or a stream row by row."""

from __future__ import annotations

import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import BinaryIO

import numpy as np

from ..._support.checks import Array
from .cells import decimal_marks, split
from .header import Column, Header
from .layout import MAX_PREAMBLE, Layout, find_layout, looks_like_numbers
from .lines import Line, file_chunks, read_lines
from .rows import data_rows

_BLOCK = 2048  # rows converted at once; an absent or odd cell slows down its own block only


class Table(Header):
    """A table from `read_table`. Cells become numbers on request, so other columns may hold anything.

    Attributes:
        lines: For each row, its line in the file, counted from 1.
    """

    def __init__(self, layout: Layout, rows: list[Line]) -> None:
        super().__init__(layout)
        self._rows = rows
        self._single: dict[tuple[int, bool], Array] = {}  # a time column is asked for once per sensor
        self.lines = [number for number, _ in rows]

    def __len__(self) -> int:
        return len(self._rows)

    def numbers(
        self,
        columns: Column | Sequence[Column] | None = None,
        *,
        unit: str | Sequence[str | None] | None = None,
        required: bool = False,
    ) -> Array:
        """Columns as numbers, with NaN for an empty or `n/a` cell.

        Args:
            columns: A name or index, giving `(T,)`; a list of them, or None for all, giving `(T, k)`.
            unit: Convert from the header's unit, if it gives one, to this: "s", "m/s^2", "rad/s", "rad",
                "V" or "A". A list gives one for each column.
            required: Refuse absent values.

        Raises:
            ValueError: A cell is not a finite number. The message names file, line and column.
        """
        indices = self._indices(columns)
        factors = self._factors(indices, unit)
        if not isinstance(columns, str | int | np.integer):
            values = self._parse(indices, required)
            values *= factors
            return values
        if (key := (indices[0], required)) not in self._single:
            self._single[key] = self._parse(indices, required)[:, 0]
        return self._single[key] * factors

    def _parse(self, indices: list[int], required: bool) -> Array:
        values = np.empty((len(self), len(indices)))
        for start in range(0, len(self) if indices else 0, _BLOCK):
            rows = self._rows[start : start + _BLOCK]
            block = self._plain_block(rows, indices)
            if block is None or np.isinf(block).any() or (required and np.isnan(block).any()):
                block = np.array([self._convert(row, indices, required) for row in rows])
            values[start : start + _BLOCK] = block
        return values

    def text(self, column: Column) -> list[str]:
        """One column's cells without padding or quotes; `n/a` becomes the empty string."""
        index = self._indices(column)[0]
        cells = (split(text, self._layout.separator)[index] for _, text in self._rows)
        return [
            "" if cell.lower() in ("n/a", "#n/a") else unicodedata.normalize("NFC", cell) for cell in cells
        ]

    def _plain_block(self, rows: list[Line], indices: list[int]) -> Array | None:
        """Rows converted by numpy's parser, or None where they need the full rules."""
        separator, marks = self._layout.separator, self._layout.marks
        text = "".join([text for _, text in rows])
        if '"' in text or ("." in text and "." not in marks):
            return None
        if separator != "," and "," in marks:
            text = re.sub(r",(?=\d)", ".", text)
        try:
            lines = text.removesuffix("\n").split("\n")
            block = np.loadtxt(lines, delimiter=separator, usecols=indices, comments=None, ndmin=2)
        except ValueError:
            return None
        return block if len(block) == len(rows) else None


class Rows(Header):
    """A table from `read_rows`, whose rows are still arriving.

    Attributes:
        line: The line of the row that was yielded last, counted from 1.
    """

    def __init__(self, layout: Layout, rows: Iterator[Line]) -> None:
        super().__init__(layout)
        self._rows = rows
        self.line = layout.first_line

    def numbers(
        self,
        columns: Sequence[Column] | None = None,
        *,
        unit: str | Sequence[str | None] | None = None,
        required: bool = False,
    ) -> Iterator[Array]:
        """Each row's `(k,)` numbers as soon as its line ends. The arguments are those of `Table.numbers`."""
        indices = self._indices(columns)
        return self._stream(indices, self._factors(indices, unit), required)

    def _stream(self, indices: list[int], factors: Array, required: bool) -> Iterator[Array]:
        layout = self._layout
        for row in self._rows:
            self.line = row[0]
            if not layout.proven_marks:
                layout.proven_marks = decimal_marks(split(row[1], layout.separator))
            yield factors * self._convert(row, indices, required)


def some_rows(table: Table, rows: Iterable[int]) -> Table:
    """A table of only these rows."""
    return Table(table._layout, [table._rows[row] for row in rows])


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a text table as people and programs save it, plain or compressed with gzip.

    Encoding, line ends, separator, decimal mark, title and comment lines and header rows are recognised.
    Whatever is left out or assumed gives a `FileWarning`.

    Raises:
        ValueError: The file is not a table, is ambiguous or is over a limit. The message names the line.
        OSError: The file cannot be opened.
    """
    source = os.fsdecode(path)
    lines = list(read_lines(file_chunks(source), source))
    layout = find_layout(lines, source)
    rows = list(data_rows((line for line in lines if line[0] >= layout.first_line), layout))
    if not rows:
        raise ValueError(f"{source} has no whole row of numbers")
    return Table(layout, rows)


def read_rows(stream: BinaryIO | None = None, source: str = "standard input") -> Rows:
    """Read a table from a pipe by the rules of `read_table`. Returns once the first row has arrived.

    Args:
        stream: A binary stream; by default standard input.
        source: Its name in messages.
    """
    stream = sys.stdin.buffer if stream is None else stream
    read = getattr(stream, "read1", stream.read)  # read1 returns what has arrived without waiting for more
    chunks: Iterable[bytes] = iter(partial(read, 1 << 16), b"")
    lines = read_lines(chunks, source)
    head = []
    for line in lines:
        head.append(line)
        if looks_like_numbers(line[1]) or len(head) == MAX_PREAMBLE:
            break
    layout = find_layout(head, source)
    return Rows(
        layout, data_rows(chain((line for line in head if line[0] >= layout.first_line), lines), layout)
    )
