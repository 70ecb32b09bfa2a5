"""Which columns of a table hold data, where the user has named none."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from .cells import is_number, is_text, name_key, shown
from .lines import warn
from .table import Table

_COUNTERS = ("scan", "volume", "frame", "index", "level0", "sample")
_NO_NAME = re.compile(r"|Unnamed: [\d.]+")  # the second is what pandas calls the first


def data_columns(table: Table, without: Collection[int | None] = ()) -> list[int]:
    """All but row labels, spacers and notes. A named column of text is left out with a warning."""
    columns = [k for k in range(len(table.names)) if k not in without]
    if not any(table.names):
        columns = [k for k in columns if not _is_spacer(table, k)]
        return [k for k in columns if k or not (np.diff(table.numbers(k)) == 1).all()]
    return [k for k in columns if not _is_label(table, k)]


def _is_spacer(table: Table, column: int) -> bool:
    """Whether it holds no number. Only one that seemed so when the table was laid out is read through."""
    return not table._layout.numeric[column] and not any(map(is_number, table.text(column)))


def _is_label(table: Table, column: int) -> bool:
    name = table.names[column]
    unnamed = bool(_NO_NAME.fullmatch(name))
    if _is_spacer(table, column):
        words = any(map(is_text, table.text(column)))
        if words and not unnamed:
            warn(f"{table.source}: column {shown(name)} holds text, so it is left out")
        return unnamed or words
    return (unnamed or name_key(name) in _COUNTERS) and bool((table.numbers(column) % 1 == 0).all())
