"""What the commands write with: tables as CSV, and the core's writer of whole files."""

from __future__ import annotations

from typing import Any

from .._support.writing import Content, check_outputs, write_together

__all__ = ["Content", "check_outputs", "csv_text", "write_together"]

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(table: Any, digits: int = 10) -> str:
    """A DataFrame, or a mapping of names to columns, as CSV with `digits` significant digits.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. NaN is an empty cell.
    """
    import pandas as pd

    frame = pd.DataFrame(table).copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_as_text)
    header = [_as_text(str(name)) for name in frame.columns]
    return frame.to_csv(index=False, header=header, float_format=f"%.{digits}g", lineterminator="\n")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted, and would start a new row.
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{cell}" if cell.startswith("\t") or cell.lstrip().startswith(_FORMULA_STARTS) else cell
