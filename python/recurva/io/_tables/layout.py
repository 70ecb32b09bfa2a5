"""Finds a table's separator, header and first row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from .cells import (
    decimal_marks,
    implied_marks,
    is_absent,
    is_blank,
    is_comment,
    is_number,
    is_text,
    shown,
    split,
    uncommented,
)
from .lines import Line, warn
from .separator import ONE_COLUMN, best_separator, has_single_spaces
from .units import bare_unit, cell_rate, is_unit, split_unit

MAX_PREAMBLE = 10_000  # lines above the first row

_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[\s,;]*', re.IGNORECASE)
_ROW_NAME = re.compile(r'"[^"]+"[^"]+')  # R quotes it, and gives its column no name


@dataclass
class Layout:
    """How one table is written."""

    source: str
    separator: str | None  # None is any run of white space
    first_line: int
    names: list[str]  # all empty if there is no header
    units: list[str]
    preamble: list[str]
    numeric: list[bool]  # for each column, whether it mostly holds numbers
    proven_marks: set[str]
    rates: dict[int, float] = field(default_factory=dict)  # Hz, by column
    sheet: str = ""  # where a workbook has several; `source` then ends in a slash and this

    @property
    def path(self) -> str:
        """The file that holds the table."""
        return self.source.removesuffix(f"/{self.sheet}") if self.sheet else self.source

    @property
    def marks(self) -> set[str]:
        """The marks that count as decimal in a cell such as 1,234."""
        return self.proven_marks or ({","} if self.separator == ";" else {"."})


def looks_like_numbers(text: str) -> bool:
    """Whether a line, seen alone, is a row of samples. A stream cannot wait for more evidence."""
    if is_comment(text):
        return False
    cells = split(text, best_separator([text]))
    numbers, words = sum(map(is_number, cells)), sum(map(is_text, cells))
    return numbers > words and not cells[0].endswith((":", "="))


def find_layout(lines: Sequence[Line], source: str) -> Layout:
    """Work out the layout from all the lines of a file, or from those of a stream up to its first row."""
    head = [line for line in lines[:MAX_PREAMBLE] if not is_blank(line[1])]
    if not head:
        raise ValueError(f"{source} is empty")
    spread = lines[:: len(lines) // 40 + 1] if len(lines) > MAX_PREAMBLE else head[:: len(head) // 40 + 1]
    sample = [text for _, text in sorted({*spread, *head[-3:]}) if not is_comment(text)]
    declared = _DECLARED.fullmatch(head[0][1])
    separator = best_separator(sample, declared[1] if declared else None)
    if separator is None and has_single_spaces(head, sample):
        separator = " "
    rows = [cells for text in sample if any(map(is_number, cells := split(text, separator)))]
    if not rows:
        raise ValueError(f"{source} has no rows of numbers; line {head[-1][0]} reads {shown(head[-1][1])}")
    width = _usual_width(rows)
    rows = [cells for cells in rows if len(cells) == width]
    numeric = [_mostly_numbers(column) for column in zip(*rows, strict=True)]
    head = head[bool(declared) :]
    start = _first_row(head, separator, numeric, rows[-1], source)
    layout = Layout(source, separator, head[start][0], [], [], [], numeric, set())
    _read_header(layout, head[:start], head[start], rows)
    body = (text for text in sample if not any(text is above for _, above in head[:start]))
    layout.proven_marks = decimal_marks(cell for text in body for cell in split(text, layout.separator))
    if not layout.proven_marks and separator != ",":
        layout.proven_marks = set().union(*map(implied_marks, zip(*rows, strict=True)))
    if not any(layout.names) and _could_be_names(split(head[start][1], layout.separator), rows[-1]):
        warn(
            f"{source}, line {layout.first_line}: {shown(head[start][1])} is read as a row; if pandas wrote "
            "it to number the columns, save with header=False"
        )
    return layout


def _usual_width(rows: list[list[str]]) -> int:
    """The width of the lines that hold the most numbers, so that neither a title nor a cut line decides."""
    votes: Counter[int] = Counter()
    for cells in rows:
        votes[len(cells)] += sum(map(is_number, cells))
    return votes.most_common(1)[0][0]


def _mostly_numbers(column: Sequence[str]) -> bool:
    lower = column[len(column) // 2 :]
    return sum(map(is_number, lower)) >= max(sum(map(is_text, lower)), 1)


def _first_row(
    head: list[Line], separator: str | None, numeric: list[bool], usual: list[str], source: str
) -> int:
    """The index in `head` of the first row of data."""
    spoilt = None  # rows with a bad cell that follow the header are rows still, not more header
    below_names = False
    for index, (_, text) in enumerate(head):
        if is_comment(text) and (numeric[0] or not below_names):
            continue
        cells = split(text, separator)
        expected = [cell for cell, number in zip(cells, numeric, strict=False) if number]
        numbers, words = sum(map(is_number, expected)), sum(map(is_text, expected))
        whole = _used(cells) <= len(numeric) and len(cells) >= _used(usual)
        if not below_names and _numbered_names(cells, usual):
            spoilt, below_names = None, True
        elif below_names and spoilt is None and _are_units(cells):
            continue
        elif whole and not words and (numbers or all(map(is_absent, cells))):
            if not cells[0].endswith((":", "=")):
                return index if spoilt is None else spoilt
        elif (below_names and (numbers or not words)) or (numbers > words and (whole or not words)):
            spoilt = index if spoilt is None else spoilt
        else:
            spoilt, below_names = None, not numbers and 2 * _filled(cells) > _filled(usual)
    if spoilt is None:
        raise ValueError(f"{source} has no rows of numbers in its first {MAX_PREAMBLE:,} lines")
    return spoilt


def _numbered_names(cells: list[str], usual: list[str]) -> bool:
    """Whether a line names its columns by number, as pandas and atlases do, above rows of fractions."""
    labels = cells[1:] if cells and not is_number(cells[0]) else cells
    too_few = len(cells) < 3 and cells != ["", "0"]
    if len(cells) != len(usual) or too_few or not all(re.fullmatch("[0-9]{1,6}", c) for c in labels):
        return False
    rising = [int(label) for label in labels] == sorted({int(label) for label in labels})
    return rising and all("." in cell or "," in cell for cell in usual[-len(labels) :])


def _could_be_names(cells: list[str], usual: list[str]) -> bool:
    return cells == list(map(str, range(len(cells)))) and (len(cells) > 1 or not usual[0].isdigit())


def _read_header(layout: Layout, above: list[Line], first: Line, rows: list[list[str]]) -> None:
    """Fill in the names, units and preamble from the lines above the first row."""
    width = len(layout.numeric)
    used = max(_used(cells) for cells in rows)
    if layout.separator == "," and width == 2 and _one_column_with_commas(above, rows):
        layout.separator, layout.numeric, width, used = ONE_COLUMN, [True], 1, 1
    plain = [line for line in above if not is_comment(line[1])]
    block: list[list[str]] = []
    for number, text in reversed(plain):
        cells = _header_cells(text, layout.separator, width)
        if not block and len(cells) == width - 1 and _has_row_name(first[1], text):
            cells = ["", *cells]
        if _used(cells) > width or (len(cells) < used and all(map(_are_units, block))):
            if not block and layout.separator and len(cells) > 1:
                cause = " (decimal commas need quotes or semicolons)" * (layout.separator == ",")
                raise ValueError(
                    f"{layout.source}, line {first[0]}: the rows have {width} cells, but line {number} names "
                    f"{_used(cells)} columns{cause * (width > len(cells))}"
                )
            break
        block.append((cells + [""] * width)[:width])
    if not block and above and width > 1:  # numpy and ROS write the header as a comment
        cells = _header_cells(uncommented(above[-1][1]), layout.separator, width)
        if len(cells) == width and not any(map(is_number, cells)):
            block = [cells]
    names, units, taken = _names_and_units(block, width)
    while len(names) > used and not names[-1]:
        names.pop()
    layout.rates = {i: rate for row in block[:taken] for i, c in enumerate(row) if (rate := cell_rate(c))}
    header_lines = {number for number, _ in plain[len(plain) - taken :]}
    layout.names, layout.units = names, units[: len(names)]
    layout.preamble = [text.strip() for number, text in above if number not in header_lines]


def _has_row_name(row: str, header: str) -> bool:
    return header.startswith('"') and bool(_ROW_NAME.match(row))


def _one_column_with_commas(above: list[Line], rows: list[list[str]]) -> bool:
    if not all(re.fullmatch(r"-?\d+,\d+(?:[eE][+-]?\d+)?", ",".join(cells)) for cells in rows):
        return False
    if above and not is_comment(above[-1][1]):
        return "," not in above[-1][1]
    return any(whole == "-0" or re.match(r"0\d", fraction) for whole, fraction in rows)


def _header_cells(text: str, separator: str | None, width: int) -> list[str]:
    cells = split(text, separator)
    if separator is None and len(cells) != width:  # names that hold spaces
        for gaps in (r"\s+(?![\s(\[])", r"\s{2,}|\t"):
            if len(wider := re.split(gaps, text.strip())) == width:
                return wider
    return cells


def _names_and_units(block: list[list[str]], width: int) -> tuple[list[str], list[str], int]:
    """Names, units and the number of rows they take, from header rows listed bottom to top."""
    units, taken = [""] * width, 0
    for cells, above in pairwise(block):
        title = 2 * _filled(above) <= _filled(cells) or 2 * sum(map(is_number, above)) == _filled(above)
        if title or not _are_units(cells):
            break
        units = [bare_unit(cell) or unit for cell, unit in zip(cells, units, strict=True)]
        taken += 1
    if not block:
        return [""] * width, units, 0
    names = block[taken]
    units = [unit or split_unit(name)[1] for unit, name in zip(units, names, strict=True)]
    taken += 1
    # The rows above the names count only if they tell equal names apart. A group spans to the next one.
    joined, inherited, used = names, units, taken
    for count, cells in enumerate(block[taken:], taken + 1):
        if _distinct(joined):
            break
        groups = list(accumulate(cells, _spanning))
        longer = [
            f"{g} {name}".strip() if name else c for g, c, name in zip(groups, cells, joined, strict=True)
        ]
        if len(set(longer)) > len(set(joined)):
            joined, used = longer, count
            inherited = [unit or split_unit(group)[1] for unit, group in zip(inherited, groups, strict=True)]
    if _distinct(joined) or len(set(joined)) >= len(set(names)) + 3:
        return joined, inherited, used
    return names, units, taken


def _spanning(group: str, cell: str) -> str:
    return cell or group


def _distinct(names: list[str]) -> bool:
    return len(set(filter(None, names))) == _filled(names)


def _are_units(cells: list[str]) -> bool:
    """Whether a row gives units. Dashes alone do; `n/a` alone is a row of absent values."""
    units = [cell for cell in cells if cell and is_unit(cell)]
    if any(is_number(cell) and cell != "1" for cell in cells):
        return False
    return 2 * len(units) >= _filled(cells) and (any(map(is_text, units)) or set(units) in ({"-"}, {"--"}))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _used(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
