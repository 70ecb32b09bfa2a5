"""Tells a table's rows from its other lines, and whole rows from those that were cut short."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low

from ..._support.shapes import counted
from .cells import is_absent, is_blank, is_comment, is_number, shown, split
from .layout import Layout
from .lines import Line, warn

_NUMBER_START = frozenset("0123456789-+")


def data_rows(lines: Iterable[Line], layout: Layout) -> Iterator[Line]:
    """The lines that are rows, each as soon as it is seen. A faulty one is an error unless it is last."""
    separator, width = layout.separator, len(layout.names)
    recent: deque[str] = deque(maxlen=50)
    faulty: list[tuple[Line, list[str]]] = []
    gap, warned = 0, False
    for line in lines:
        number, text = line
        count = text.count(separator) + 1 if separator else len(text.split())
        if count != width or text[0] not in _NUMBER_START or text[-1] != "\n" or '"' in text:
            cells = split(text, separator)
            if is_blank(text) and not (width == 1 and '"' in text):
                if width == 1 or len(cells) >= width:
                    gap = gap or number
                continue
            if is_comment(text) and (layout.numeric[0] or len(cells) != width):
                continue
            if not _is_whole(line, cells, layout, recent):
                faulty.append((line, cells))
                if sum(any(map(is_number, cells)) for _, cells in faulty) > 1 or len(faulty) > 20:
                    raise _wrong_row(*faulty[0], layout)
                continue
        if faulty:
            raise _wrong_row(*faulty[0], layout)
        if gap and width == 1:
            raise ValueError(
                f"{layout.source}, line {gap}: in a table of one column, an empty line could be an absent "
                "value or just a gap; write n/a there or remove it"
            )
        if gap and not warned:
            warned = True
            warn(
                f"{layout.source}, line {gap}: a row of empty cells is skipped, as are any later ones; if it "
                "stands for an absent sample, write n/a in it"
            )
        recent.append(text)
        yield line
    for line, cells in faulty:
        if any(cells[width:]) and any(map(is_number, cells)):
            raise _wrong_row(line, cells, layout)
        warn(f"{layout.source}, line {line[0]}: left out, because it is not a whole row: {shown(line[1])}")


def _is_whole(line: Line, cells: list[str], layout: Layout, recent: Sequence[str]) -> bool:
    width = len(layout.names)
    if len(cells) < width:
        return False
    if any(cells[width:]):  # a note beside the table, for which a spreadsheet has padded every row
        return len(cells) == len(layout.numeric) and not is_number(cells[width])
    if line[1].endswith("\n") or len(cells) > width or not recent:
        return True
    # With no line end, the last cell may have lost its tail. Only the cells above it can tell.
    last, above = cells[-1], [split(row, layout.separator)[width - 1] for row in recent]
    if all(map(is_number, above)) and _is_cut_number(last, above):
        return False
    if last and last not in above and _is_short(last, above):
        warn(f"{layout.source}, line {line[0]}: there is no line end, so {shown(last)} may be cut short")
    return True


def _is_cut_number(last: str, above: list[str]) -> bool:
    if not is_number(last):
        return not is_absent(last) or last in ("", "-", ".")
    decimals = list(map(_decimals, above))
    slack = 0 if len(set(decimals)) == 1 else 2
    return len(above) >= 10 and _decimals(last) + slack < min(decimals)


def _is_short(last: str, above: list[str]) -> bool:
    if not is_number(last):
        return any(cell.startswith(last) for cell in above)
    if {_decimals(cell) for cell in above if is_number(cell)} == {_decimals(last)} != {0}:
        return False
    return len(last.lstrip("-")) < median_low(len(cell.lstrip("-")) for cell in above)


def _decimals(cell: str) -> int:
    """The length of a number from its decimal mark on."""
    return len(re.sub(r"^[^.,]*", "", cell))


def _wrong_row(line: Line, cells: list[str], layout: Layout) -> ValueError:
    found = f"{counted(len(cells), 'cell')}, but the table has {counted(len(layout.names), 'column')}"
    return ValueError(f"{layout.source}, line {line[0]}: {found}: {shown(line[1])}")
