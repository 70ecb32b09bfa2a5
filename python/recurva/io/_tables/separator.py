"""Finds what separates a table's cells."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .cells import is_blank, is_comment, is_number, is_text, split
from .lines import Line

ONE_COLUMN = "\x1f"  # a separator that no text holds

_SEPARATORS = ("\t", ";", ",", "|")
_TWO_NUMBERS = re.compile(r"[\deE+-]+ *[\t;] *-?\d+")  # what a split at decimal commas leaves


def best_separator(sample: Sequence[str], declared: str | None = None) -> str | None:
    """The separator that yields the most numbers. Spaces also occur in text, so they must leave none."""

    def score(separator: str | None) -> int:
        rows = (split(text, separator) for text in sample)
        split_rows = (
            cells for cells in rows if len(cells) > 1 and not any(map(_TWO_NUMBERS.fullmatch, cells))
        )
        # Split at its commas, "2,33 112,8" would seem to hold the number 33 112.
        return sum(
            is_number(c) and not (separator == "," and " " in c) for cells in split_rows for c in cells
        )

    best = max(([declared] if declared else []) + list(_SEPARATORS), key=score)
    for separator in "\t;":  # a header settles it, whatever lists or grouped digits the cells hold
        headed = score(separator) and "," not in sample[0] and _is_header_of(sample, separator)
        if headed and not (separator == "\t" and _is_header_of(sample, None)):
            return separator
    spaced = [text for text in sample if any(map(is_number, split(text, None))) and not _is_names(text)]
    if not score(best):
        alone = sum(len(split(text, None)) == 1 for text in spaced)
        return None if len(spaced) > 2 * alone else ONE_COLUMN
    wordless = [t for t in spaced if not any(is_text(c) or c.startswith(",") for c in split(t, None))]
    if best == "\t" and not any(is_text(cell) for text in wordless for cell in split(text, best)):
        return best  # the spaces only pad cells or group digits
    clean = sum(width for text in wordless if (width := len(split(text, None))) > 1)
    return None if clean > score(best) or (clean == score(best) and best == ",") else best


def has_single_spaces(head: list[Line], sample: list[str]) -> bool:
    """Whether runs of spaces are empty cells: only then do the rows have as many cells as the header."""
    rows = [text for text in sample if any(map(is_number, split(text, None)))]
    header = next((t for _, t in head if not is_comment(t) and '"' not in t), "")
    names = split(header, " ")
    if not all(map(is_text, names)):
        return False
    fitting = [text for text in rows if len(split(text, " ")) == len(names) > len(split(text, None))]
    return 2 * len(fitting) > len(rows) and not any(text.startswith(" ") for text in rows)


def _is_header_of(sample: Sequence[str], separator: str | None) -> bool:
    """Whether the first line is names alone, and the others, but for a last one, have as many cells."""
    names, *rows = (split(text, separator) for text in sample if not is_blank(text))
    fitting = rows and all(len(cells) == len(names) for cells in rows[:-1] or rows)
    return bool(fitting) and sum(map(is_text, names)) > 1 and not any(map(is_number, names))


def _is_names(text: str) -> bool:
    """Whether a line's numbers are parts of names, as in `Channel 1, Channel 2`."""
    parts = split(text, None)
    return any(mark in text for mark in _SEPARATORS) and sum(map(is_text, parts)) > sum(map(is_number, parts))
