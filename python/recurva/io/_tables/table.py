"""The one table reader: a whole file at once, or a stream row by row."""

from __future__ import annotations

import copy
import math
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import BinaryIO

import numpy as np

from ..._support.checks import Array
from .cells import decimal_marks, shown, split
from .header import Column, Header
from .layout import MAX_PREAMBLE, Layout, find_layout, looks_like_numbers
from .lines import Line, file_chunks, read_lines
from .matlab import is_matlab, read_variables
from .rows import data_rows
from .workbook import is_workbook, read_sheets

_BLOCK = 2048  # rows converted at once; an absent or odd cell slows down its own block only
_LONGEST_NOTES = 50  # rows of a sheet that is no table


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
        return len(self.lines)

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

    def _only(self, rows: Sequence[int]) -> Table:
        return Table(self._layout, [self._rows[row] for row in rows])

    def _renamed(self, names: list[str]) -> Table:
        table = copy.copy(self)
        vars(table).pop("_columns_by_form", None)
        Header.__init__(table, replace(self._layout, names=names))
        return table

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


class _Columns(Table):
    """A table whose cells were numbers already. Its lines are its rows."""

    def __init__(self, layout: Layout, columns: list[Array], lines: list[int]) -> None:
        super().__init__(layout, [])
        self._columns, self.lines = columns, lines

    def text(self, column: Column) -> list[str]:
        values = self._columns[self._indices(column)[0]].tolist()
        return ["" if math.isnan(value) else f"{value:.15g}" for value in values]

    def _parse(self, indices: list[int], required: bool) -> Array:
        values = np.empty((len(self), len(indices)))
        for k, index in enumerate(indices):
            values[:, k] = self._columns[index]
        for row, k in np.argwhere(~np.isfinite(values) if required else np.isinf(values))[:1]:
            place = f"{self.source}, row {self.lines[row]}, {self._label(indices[k])}"
            raise ValueError(f"{place}: {values[row, k]} is not a finite number")
        return values

    def _only(self, rows: Sequence[int]) -> Table:
        columns = [column[list(rows)] for column in self._columns]
        return _Columns(self._layout, columns, [self.lines[row] for row in rows])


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


def read_table(path: str | os.PathLike[str], *, sheet: str | None = None) -> Table:
    """Read a table as people and programs save it: text, plain or in gzip, a workbook or a MATLAB file.

    Encoding, line ends, separator, decimal mark, title and comment lines and header rows are recognised.
    Whatever is left out or assumed gives a `FileWarning`. The table of a MATLAB file is its longest arrays.

    Args:
        path: The file.
        sheet: Which sheet, if a workbook has several with rows of numbers.

    Raises:
        ValueError: The file is not a table, is ambiguous or is over a limit. The message names the line.
        OSError: The file cannot be opened.
    """
    first, *rest = read_tables(path, sheet)
    if rest and first._layout.sheet:
        sheets = ", ".join(shown(table._layout.sheet) for table in (first, *rest))
        raise ValueError(
            f"{first._layout.path} has numbers on the sheets {sheets}; save the one that you mean as a file "
            "of its own (or give sheet= to read_table)"
        )
    return first


def read_tables(path: str | os.PathLike[str], sheet: str | None = None) -> list[Table]:
    """Every table of a file: one for each sheet of a workbook, or for each length of MATLAB array."""
    source = os.fsdecode(path)
    on_disk = os.path.isfile(source)  # looking into a pipe would empty it
    if on_disk and is_workbook(source):
        return _sheet_tables(source, sheet)
    if sheet is not None:
        raise ValueError(f"{source} is no workbook, so it has no sheet {sheet!r}")
    if on_disk and is_matlab(source):
        groups, settings = read_variables(source)
        return [_array_table(source, columns, settings) for columns in groups]
    return [_text_table(list(read_lines(file_chunks(source), source)), source)]


def _text_table(lines: list[Line], source: str, sheet: str = "") -> Table:
    layout = replace(find_layout(lines, source), sheet=sheet)
    rows = list(data_rows((line for line in lines if line[0] >= layout.first_line), layout))
    if not rows:
        raise ValueError(f"{source} has no whole row of numbers")
    return Table(layout, rows)


def _sheet_tables(source: str, wanted: str | None) -> list[Table]:
    """Short sheets beside far longer ones are notes, and join the others' preambles."""
    sheets = read_sheets(source)
    if wanted is not None:
        if wanted not in sheets:
            raise ValueError(f"{source} has no sheet {wanted!r}; it has {', '.join(map(shown, sheets))}")
        sheets = {wanted: sheets[wanted]}
    counts = {
        name: sum(looks_like_numbers(text) for _, text in lines[:1000]) for name, lines in sheets.items()
    }
    least = min(max(counts.values(), default=0) / 10, _LONGEST_NOTES)
    full = [name for name, count in counts.items() if count > least]
    full = full or [name for name, lines in sheets.items() if lines]
    if len(full) > 1:
        tables = [_text_table(sheets[name], f"{source}/{name}", name) for name in full]
    else:
        tables = [_text_table(sheets[full[0]] if full else [], source)]
    notes = [text.strip() for name in sheets if name not in full for _, text in sheets[name][:_LONGEST_NOTES]]
    for table in tables:
        table._layout.preamble += filter(None, notes)
        table.preamble = tuple(table._layout.preamble)
    return tables


def _array_table(source: str, columns: dict[str, Array], settings: list[str]) -> Table:
    width, values = len(columns), list(columns.values())
    layout = Layout(source, None, 1, list(columns), [""] * width, settings, [True] * width, set())
    return _Columns(layout, values, list(range(1, len(values[0]) + 1)))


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
