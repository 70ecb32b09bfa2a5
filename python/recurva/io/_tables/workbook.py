"""The sheets of an Excel workbook, as the lines that they would be in a text table."""

from __future__ import annotations

import datetime
import warnings
import zipfile
from collections.abc import Iterable

from ..._support.optional import require
from .lines import MAX_FILE, Line


def is_workbook(source: str) -> bool:
    try:
        with zipfile.ZipFile(source) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def read_sheets(source: str) -> dict[str, list[Line]]:
    """Each visible sheet's rows, with tabs between the cells. A formula gives its saved value."""
    openpyxl = require("openpyxl", "reading a workbook")
    with zipfile.ZipFile(source) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE:
            raise ValueError(f"{source} is over the limit of {MAX_FILE / 1e9:g} GB for a table; split it")
    sheets = {}
    with open(source, "rb") as file, warnings.catch_warnings():  # by name, openpyxl would go by the suffix
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        try:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs state them wrongly
                    sheets[sheet.title] = _lines(sheet.iter_rows(values_only=True))
        except MemoryError:
            raise
        except Exception as error:  # damage comes as any error of zip, XML or openpyxl
            raise ValueError(f"{source} is a damaged workbook ({error})") from None
    return sheets


def _lines(cells: Iterable[tuple[object, ...]]) -> list[Line]:
    rows = [list(map(_text, row)) for row in cells]
    used = sorted({k for row in rows for k, cell in enumerate(row) if cell})
    if not used:
        return []
    first, end = used[0], used[-1] + 1
    if end - first == 1:  # a text table that was opened with the wrong separator is still one
        return [(number, "".join(row) + "\n") for number, row in enumerate(rows, 1)]
    quoted = ([_quoted(cell) for cell in (row + [""] * end)[first:end]] for row in rows)
    return [(number, "\t".join(row) + "\n") for number, row in enumerate(quoted, 1)]


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell
