"""Finds a table's separator, header and first row, and tells its rows from the other lines."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from ._cells import counted, decimal_marks, is_absent, is_blank, is_number, is_text, shown, split
from ._lines import Line, warn
from ._units import bare_unit, cell_rate, is_unit, split_unit

MAX_PREAMBLE = 10_000  # lines above the first row

_SEPARATORS = ("\t", ";", ",", "|")
_ONE_COLUMN = "\x1f"  # a separator that no text holds
_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[\s,;]*', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])+|//+|%+|```)")  # #DIV/0! is a cell
_TWO_NUMBERS = re.compile(r"[\deE+-]+ *[\t;] *-?\d+")  # what a split at decimal commas leaves
_NUMBER_START = frozenset("0123456789-+")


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

    @property
    def marks(self) -> set[str]:
        """The marks that count as decimal in a cell such as 1,234."""
        return self.proven_marks or ({".", ","} if self.separator == ";" else {"."})


def looks_like_numbers(text: str) -> bool:
    """Whether a line, seen alone, is a row of samples. A stream cannot wait for more evidence."""
    if _COMMENT.match(text):
        return False
    cells = split(text, _best_separator([text]))
    numbers, words = sum(map(is_number, cells)), sum(map(is_text, cells))
    return numbers > words and not cells[0].endswith((":", "="))


def find_layout(lines: Sequence[Line], source: str) -> Layout:
    """Work out the layout from all the lines of a file, or from those of a stream up to its first row."""
    head = [line for line in lines[:MAX_PREAMBLE] if not is_blank(line[1])]
    if not head:
        raise ValueError(f"{source} is empty")
    spread = lines[:: len(lines) // 40 + 1] if len(lines) > MAX_PREAMBLE else head[:: len(head) // 40 + 1]
    sample = [text for _, text in sorted({*spread, *head[-3:]}) if not _COMMENT.match(text)]
    declared = _DECLARED.fullmatch(head[0][1])
    separator = _best_separator(sample, declared[1] if declared else None)
    if separator is None and _single_spaces(head, sample):
        separator = " "
    rows = [cells for text in sample if any(map(is_number, cells := split(text, separator)))]
    if not rows:
        raise ValueError(f"{source} has no rows of numbers")
    width = _usual_width(rows)
    rows = [cells for cells in rows if len(cells) == width]
    numeric = [_mostly_numbers(column) for column in zip(*rows, strict=True)]
    head = head[bool(declared) :]
    start = _first_row(head, separator, numeric, rows[-1], source)
    layout = Layout(source, separator, head[start][0], [], [], [], numeric, set())
    _read_header(layout, head[:start], head[start], rows)
    body = (text for text in sample if not any(text is above for _, above in head[:start]))
    layout.proven_marks = decimal_marks(cell for text in body for cell in split(text, layout.separator))
    return layout


def data_rows(lines: Iterable[Line], layout: Layout) -> Iterator[Line]:
    """The lines that are rows, each as soon as it is seen. A faulty one is an error unless it is last."""
    separator, width = layout.separator, len(layout.names)
    recent: deque[str] = deque(maxlen=50)
    faulty: list[tuple[Line, list[str]]] = []
    gap = 0
    for line in lines:
        number, text = line
        count = text.count(separator) + 1 if separator else len(text.split())
        if count != width or text[0] not in _NUMBER_START or text[-1] != "\n" or '"' in text:
            cells = split(text, separator)
            if is_blank(text) and not (width == 1 and '"' in text):
                gap = gap or number
                continue
            if _COMMENT.match(text) and (layout.numeric[0] or len(cells) != width):
                continue
            if not _is_whole(text, cells, layout, recent):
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
        recent.append(text)
        yield line
    for line, cells in faulty:
        if any(cells[width:]) and any(map(is_number, cells)):
            raise _wrong_row(line, cells, layout)
        warn(f"{layout.source}, line {line[0]}: left out, because it is not a whole row: {shown(line[1])}")


def _best_separator(sample: Sequence[str], declared: str | None = None) -> str | None:
    """The separator that yields the most numbers. Spaces also occur in text, so they must leave none."""

    def score(separator: str | None) -> int:
        rows = (split(text, separator) for text in sample)
        split_rows = (
            cells for cells in rows if len(cells) > 1 and not any(map(_TWO_NUMBERS.fullmatch, cells))
        )
        return sum(sum(map(is_number, cells)) for cells in split_rows)

    best = max(([declared] if declared else []) + list(_SEPARATORS), key=score)
    spaced = [cells for text in sample if any(map(is_number, cells := split(text, None)))]
    if not score(best):
        alone = sum(len(cells) == 1 for cells in spaced)
        return None if len(spaced) > 2 * alone else _ONE_COLUMN
    wordless = (cells for cells in spaced if not any(is_text(c) or c.startswith(",") for c in cells))
    clean = sum(len(cells) for cells in wordless if len(cells) > 1)
    return None if clean > score(best) or (clean == score(best) and best == ",") else best


def _single_spaces(head: list[Line], sample: list[str]) -> bool:
    """Whether runs of spaces are empty cells: only then do the rows have as many cells as the header."""
    rows = [text for text in sample if any(map(is_number, split(text, None)))]
    header = next((t for _, t in head if not _COMMENT.match(t) and '"' not in t), "")
    names = split(header, " ")
    if not all(map(is_text, names)):
        return False
    fitting = [text for text in rows if len(split(text, " ")) == len(names) > len(split(text, None))]
    return 2 * len(fitting) > len(rows) and not any(text.startswith(" ") for text in rows)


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
        if _COMMENT.match(text) and (numeric[0] or not below_names):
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
    if len(cells) != len(usual) or len(cells) < 3 or not all(re.fullmatch("[0-9]{1,6}", c) for c in labels):
        return False
    rising = [int(label) for label in labels] == sorted({int(label) for label in labels})
    return rising and all("." in cell or "," in cell for cell in usual[-len(labels) :])


def _read_header(layout: Layout, above: list[Line], first: Line, rows: list[list[str]]) -> None:
    """Fill in the names, units and preamble from the lines above the first row."""
    width = len(layout.numeric)
    used = max(_used(cells) for cells in rows)
    if layout.separator == "," and width == 2 and _one_column_with_commas(above, rows):
        layout.separator, layout.numeric, width, used = _ONE_COLUMN, [True], 1, 1
    plain = [line for line in above if not _COMMENT.match(line[1])]
    block: list[list[str]] = []
    for number, text in reversed(plain):
        cells = _header_cells(text, layout.separator, width)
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
        cells = _header_cells(_COMMENT.sub("", above[-1][1], count=1), layout.separator, width)
        if len(cells) == width and not any(map(is_number, cells)):
            block = [cells]
    names, units, taken = _names_and_units(block, width)
    while len(names) > used and not names[-1]:
        names.pop()
    layout.rates = {i: rate for row in block[:taken] for i, c in enumerate(row) if (rate := cell_rate(c))}
    header_lines = {number for number, _ in plain[len(plain) - taken :]}
    layout.names, layout.units = names, units[: len(names)]
    layout.preamble = [text.strip() for number, text in above if number not in header_lines]


def _one_column_with_commas(above: list[Line], rows: list[list[str]]) -> bool:
    if not all(re.fullmatch(r"-?\d+,\d+(?:[eE][+-]?\d+)?", ",".join(cells)) for cells in rows):
        return False
    if above and not _COMMENT.match(above[-1][1]):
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


def _is_whole(text: str, cells: list[str], layout: Layout, recent: Sequence[str]) -> bool:
    width = len(layout.names)
    if len(cells) < width or any(cells[width:]):
        return False
    if text.endswith("\n") or len(cells) > width or not recent:
        return True
    # With no line end, the last cell may have lost its tail. Only the cells above it can tell.
    last, above = cells[-1], [split(row, layout.separator)[width - 1] for row in recent]
    if not all(map(is_number, above)):
        return True
    if not is_number(last):
        return is_absent(last) and last not in ("", "-", ".")
    decimals = [len(re.sub(r"^[^.,]*", "", cell)) for cell in (last, *above)]
    slack = 0 if len(set(decimals[1:])) == 1 else 2
    return len(above) < 10 or decimals[0] + slack >= min(decimals[1:])


def _wrong_row(line: Line, cells: list[str], layout: Layout) -> ValueError:
    found = f"{counted(len(cells), 'cell')}, but the table has {counted(len(layout.names), 'column')}"
    return ValueError(f"{layout.source}, line {line[0]}: {found}: {shown(line[1])}")
