"""The one table reader: a whole file at once, or a stream row by row."""

from __future__ import annotations

import operator
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import BinaryIO, TypeAlias

import numpy as np

from .._checks import Array
from ._cells import decimal_marks, is_absent, name_key, shown, split, to_number
from ._layout import MAX_PREAMBLE, Layout, data_rows, find_layout, looks_like_numbers
from ._lines import Line, read_lines
from ._units import split_unit, unit_factor

MAX_FILE = 2 * 10**9  # bytes
_BLOCK = 2048  # rows converted at once; an absent or odd cell slows down its own block only

Column: TypeAlias = "str | int"

_RATE = re.compile(
    r"(?<![a-z] )(?<![a-z])(?:(?:sampl(?:e|ing)|update|output|data|frame)[ _-]?(?:rate|freq(?:uency)?)"
    r"|rate|frequency|fs|odr)[\s\"_]*(?:[(\[]?hz[)\]]?)?[\s\":=,;]*"
    r"(\d+(?:\.\d+|,\d+(?=\s*k?hz|\"|;|\s*$))?)[\s\",;]*(khz|hz|$)"
)


class Header:
    """What stands above a table's rows.

    Attributes:
        source: The file's name, as messages give it.
        names: Each column's name as written, without padding; all empty if there is no header. Where a
            name is repeated, the header rows above it go in front of every name.
        units: Each column's unit as written in brackets or in a row of units; empty if there is none.
        rates: Each column's own sample rate in Hz, where a header row gives one; otherwise None.
        preamble: The title and comment lines above the header.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.source = layout.source
        self.names = tuple(layout.names)
        self.units = tuple(layout.units)
        self.rates = tuple(map(layout.rates.get, range(len(layout.names))))
        self.preamble = tuple(layout.preamble)

    @property
    def stated_rate(self) -> float | None:
        """The sample rate in Hz that the preamble states, or None if it states none or several."""
        found = [match for line in self.preamble if (match := _RATE.search(line.lower()))]
        rates = {float(match[1].replace(",", ".")) * (1000 if match[2] == "khz" else 1) for match in found}
        return rates.pop() if len(rates) == 1 and 0 < max(rates) < np.inf else None

    def find(self, *names: str) -> int | None:
        """The index of the column with the first of `names` that occurs, or None.

        Letter case, spaces, punctuation and a unit in brackets do not matter: `u_alpha` finds `U Alpha (V)`.

        Raises:
            ValueError: Several columns fit equally well.
        """
        for name in names:
            for form in (str, name_key, lambda text: name_key(split_unit(text)[0])):
                wanted = form(name)
                found = [index for index, own in enumerate(self.names) if wanted and form(own) == wanted]
                if len(found) > 1:
                    raise ValueError(
                        f"{self.source}: columns {found[0] + 1} and {found[1] + 1} could both be {name!r}; "
                        "rename one"
                    )
                if found:
                    return found[0]
        return None

    def index(self, *names: str) -> int:
        """As `find`, but a column that is not there is a ValueError that lists those that are."""
        found = self.find(*names)
        if found is None:
            raise ValueError(
                f"{self.source} has no column {' or '.join(map(repr, names))}; {self._listing()}"
            )
        return found

    def _listing(self) -> str:
        """The first columns' names, as the end of a message about one that is missing."""
        if not any(self.names):
            return "it has no header line"
        return f"its columns are {', '.join(map(shown, self.names[:12]))}{', ...' * (len(self.names) > 12)}"

    def _indices(self, columns: Column | Sequence[Column] | None) -> list[int]:
        width = len(self.names)
        if columns is None:
            return list(range(width))
        listed = [columns] if isinstance(columns, str | int | np.integer) else columns
        indices = [self.index(c) if isinstance(c, str) else operator.index(c) for c in listed]
        for index in indices:
            if not -width <= index < width:
                raise ValueError(f"{self.source} has {width} columns, so none with index {index}")
        return [index % width for index in indices]

    def _factors(self, indices: list[int], unit: str | Sequence[str | None] | None) -> Array:
        wanted = [unit] * len(indices) if unit is None or isinstance(unit, str) else unit
        factors = []
        for index, si in zip(indices, wanted, strict=True):
            own = self.units[index]
            factor = unit_factor(own, si) if si and not is_absent(own) else 1.0
            if factor is None:
                raise ValueError(f"{self.source}, {self._label(index)}: cannot convert {shown(own)} to {si}")
            factors.append(factor)
        return np.array(factors)

    def _label(self, index: int) -> str:
        return f"column {shown(self.names[index]) if self.names[index] else index + 1}"

    def _convert(self, line: Line, indices: list[int], required: bool) -> list[float]:
        cells, marks = split(line[1], self._layout.separator), self._layout.marks
        values = []
        for index in indices:
            try:
                if required and is_absent(cells[index]):
                    raise ValueError("the value is absent, but every row needs one")
                values.append(to_number(cells[index], marks))
            except ValueError as error:
                repeated = cells[index] and cells[index] == self.names[index]
                cause = "the header comes again; give each recording a file of its own" if repeated else error
                raise ValueError(f"{self.source}, line {line[0]}, {self._label(index)}: {cause}") from None
        return values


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
        return ["" if cell.lower() in ("n/a", "#n/a") else cell for cell in cells]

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
    """Read a text table as people and programs save it.

    Encoding, line ends, separator, decimal mark, title and comment lines and header rows are recognised.
    Whatever is left out or assumed gives a `FileWarning`.

    Raises:
        ValueError: The file is not a table, is ambiguous or is over a limit. The message names the line.
        OSError: The file cannot be opened.
    """
    source = os.fsdecode(path)
    with open(source, "rb") as file:
        if (size := os.fstat(file.fileno()).st_size) > MAX_FILE:
            raise ValueError(
                f"{source} has {size / 1e9:.1f} GB, over the limit of {MAX_FILE / 1e9:g} GB for a table; "
                "split it, or read it row by row"
            )
        lines = list(read_lines(iter(partial(file.read, 1 << 20), b""), source))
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
