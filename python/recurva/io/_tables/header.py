"""A table's names, units and stated rate, and how a column is found and its cells converted."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..._support.checks import Array
from .cells import is_absent, name_key, shown, split, to_number
from .layout import Layout
from .lines import Line
from .rates import stated_rates
from .units import split_unit, unit_factor

Column: TypeAlias = "str | int"

# Ever looser ways to compare names.
_FORMS: tuple[Callable[[str], str], ...] = (str, name_key, lambda name: name_key(split_unit(name)[0]))


class Header:
    """What stands above a table's rows.

    Attributes:
        source: The file's name, as messages give it.
        names: Each column's name as written, without padding; all empty if there is no header. Where a
            name is repeated, the header rows above it go in front of every name.
        units: Each column's unit as written in brackets or in a row of units; empty if there is none.
        preamble: The title and comment lines above the header.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.source = layout.source
        self.names = tuple(layout.names)
        self.units = tuple(layout.units)
        self.preamble = tuple(layout.preamble)

    def find(self, *names: str) -> int | None:
        """The index of the column with the first of `names` that occurs, or None.

        Letter case, spaces, punctuation and a unit in brackets do not matter: `u_alpha` finds `U Alpha (V)`.

        Raises:
            ValueError: Several columns fit equally well.
        """
        for name in names:
            for form, columns in zip(_FORMS, self._columns_by_form, strict=True):
                found = columns.get(form(name), [])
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

    @cached_property
    def _columns_by_form(self) -> list[dict[str, list[int]]]:
        lookups: list[dict[str, list[int]]] = [defaultdict(list) for _ in _FORMS]
        for form, columns in zip(_FORMS, lookups, strict=True):
            for index, key in enumerate(map(form, self.names)):
                if key:
                    columns[key].append(index)
        return lookups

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


def stated_rate(header: Header, column: int | None = None) -> float | None:
    """The sample rate in Hz that stands under a column's name, or else the only one in the preamble."""
    if column in header._layout.rates:
        return header._layout.rates[column]
    rates = stated_rates(header.preamble)
    return rates.pop() if len(rates) == 1 else None
