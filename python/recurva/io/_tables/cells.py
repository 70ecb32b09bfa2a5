"""One line to cells, and one cell to a number or a comparable name."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

_ABSENT = frozenset(["", "-", "--", ".", "n/a", "#n/a", "n.a.", "na", "<na>", "nan", "-nan", "none", "null"])
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eE][+-]?\d+)?")
# Thousands separators that cannot be decimal marks: 1,234.5 and 1.234.567 and 1'234 and 1 234.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?![.,]\d{3}$)([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: one and a bit, or over a thousand?
_OTHER_MARK = {".": ",", ",": "."}
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])+|//+|%+|```)")  # #DIV/0! is a cell
_WORDS = re.compile(r'"([^"]*)"|(\S+)')
_PADDING = " \t\n\x00\x0b\x0c\x1a\xa0\u200b\u202f\u3000"
_GREEK = {0x3B1: "alpha", 0x3B2: "beta", 0x3B8: "theta", 0x3C9: "omega"}
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", **dict.fromkeys([0xA0, 0x2009, 0x2019, 0x202F], "'")}


def split(text: str, separator: str | None) -> list[str]:
    """The cells of a line, without padding or quotes. A separator of None is any run of white space."""
    if separator is None:
        text = text.strip(_PADDING)
        return [quoted or bare for quoted, bare in _WORDS.findall(text)] if '"' in text else text.split()
    cells = text.split(separator)
    if '"' in text:
        with suppress(csv.Error):  # a cell beyond the csv module's limit keeps its quotes
            cells = next(csv.reader([text.replace("\0", "")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip(_PADDING) for cell in cells]


def is_blank(text: str) -> bool:
    """Whether a line holds nothing but padding and separators."""
    return not text.strip(_PADDING + ',;|"')


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def uncommented(text: str) -> str:
    return _COMMENT.sub("", text, count=1)


def is_absent(cell: str) -> bool:
    return cell.lower() in _ABSENT


def is_number(cell: str) -> bool:
    cell = _plain(cell)
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_text(cell: str) -> bool:
    return not (is_absent(cell) or is_number(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks, of "." and ",", that some cell uses in a way that cannot be a thousands separator."""
    marks = set()
    for cell in map(_plain, cells):
        if grouped := _GROUPED.fullmatch(cell):
            marks.add(grouped[2] or _OTHER_MARK.get(grouped[1], ""))
        elif _NUMBER.fullmatch(cell) and not _THOUSANDS.fullmatch(cell):
            marks.update(mark for mark in ".," if mark in cell)
    return marks - {""}


def implied_marks(column: Sequence[str]) -> set[str]:
    """The decimal mark of a column such as 980, 1.020: no format writes 1.020 for 1.02 but 980 for 980."""
    if not any(re.fullmatch(r"-?[1-9]\d{0,2}", cell) for cell in column):
        return set()
    padded = (_THOUSANDS.fullmatch(cell) for cell in column if cell.endswith("0"))
    return {_OTHER_MARK[found[1]] for found in padded if found}


def to_number(cell: str, marks: set[str]) -> float:
    """The value of a cell, NaN if it is absent. `marks` are the table's known decimal marks."""
    text = _plain(cell)
    if _NUMBER.fullmatch(text):
        if (doubtful := _THOUSANDS.fullmatch(text)) and doubtful[1] not in marks:
            raise ValueError(
                f"{cell!r} could be {text.replace(',', '.')} or {text.replace(doubtful[1], '')}; "
                "save the table with decimal points and no thousands separators"
            )
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    elif is_absent(text):
        return math.nan
    else:
        raise ValueError(f"{shown(cell)} is not a finite number; leave an absent value empty or write n/a")
    value = float(text.replace(",", "."))
    if math.isinf(value):
        raise ValueError(f"{shown(cell)} is too large for a number")
    return value


def name_key(name: str) -> str:
    """What is left of a name without letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold().translate(_GREEK)))


def words(name: str) -> list[str]:
    """`"leftThighAcc1_X"` as left, thigh, acc, 1, x."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def shown(text: str) -> str:
    """A file's text as a message quotes it: short and on one line."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell.translate(_TYPOGRAPHY))
