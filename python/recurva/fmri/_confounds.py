"""A run's table of confounds: which columns are regressors, and which scans had not reached steady state."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from ..io._tables.cells import name_key
from ..io._tables.columns import data_columns
from ..io._tables.lines import warn
from ..io._tables.table import Table

if TYPE_CHECKING:
    from numpy.typing import NDArray

NONE = "none"  # in place of columns

# As fMRIPrep names them, and as its first releases did.
_MOTION = (
    ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"),
    ("X", "Y", "Z", "RotX", "RotY", "RotZ"),
)
_NON_STEADY = re.compile(r"nonsteadystate(outlier)?\d*")


class Confounds(NamedTuple):
    values: Array  # (scans, k)
    names: list[str]
    non_steady: NDArray[np.bool_]  # for each scan


def read_confounds(table: Table | None, columns: Sequence[str], scans: int) -> Confounds:
    """The columns asked for, by name or pattern; by default the six of head motion, or else all."""
    if table is None:
        return Confounds(np.empty((scans, 0)), [], np.zeros(scans, bool))
    flags = [k for k, name in enumerate(table.names) if _NON_STEADY.fullmatch(name_key(name))]
    non_steady = np.asarray((table.numbers(flags) > 0).any(axis=1))
    chosen = _asked(table, columns) if columns else _usual(table, flags)
    values = table.numbers(chosen)
    values[np.isnan(values) & non_steady[:, None]] = 0
    for row, column in np.argwhere(np.isnan(values[1:]))[:1]:
        raise ValueError(
            f"{table.source}, line {table.lines[row + 1]}, column {chosen[column] + 1}: a confound may be "
            "absent only in the first row"
        )
    return Confounds(values, [table.names[k] or f"column {k + 1}" for k in chosen], non_steady)


def _asked(table: Table, columns: Sequence[str]) -> list[int]:
    """A pattern may match nothing, since the number of such columns as `motion_outlier*` varies by run."""
    if list(columns) == [NONE]:
        return []
    chosen = []
    for column in columns:
        if "*" not in column or column in table.names:
            chosen.append(table.index(column))
        else:
            chosen += [k for k, name in enumerate(table.names) if fnmatchcase(name, column)]
    if not chosen:
        warn(f"{table.source} has no column like {' or '.join(columns)}")
    return list(dict.fromkeys(chosen))


def _usual(table: Table, flags: Sequence[int]) -> list[int]:
    for names in _MOTION:
        if all(table.find(name) is not None for name in names):
            return [table.index(name) for name in names]
    chosen = data_columns(table, without=flags)
    if (column := table.find("global_signal")) is not None:
        warn(
            f"{table.source} lacks the six columns of head motion, so all are used; {table.names[column]} "
            "holds some of the response, so choose with --confound-columns"
        )
    return chosen
