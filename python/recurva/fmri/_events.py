"""BIDS-style events, from a file or a table in memory."""

from __future__ import annotations

import os
import unicodedata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array, real_array, require_finite
from ..io._tables.lines import warn
from ..io._tables.table import read_table

if TYPE_CHECKING:
    from numpy.typing import NDArray

UNNAMED = "stimulus"  # the condition of events that have no trial_type


class Events(NamedTuple):
    onset: Array
    duration: Array
    trial_type: list[str]
    modulation: Array

    def pooled(self) -> Events:
        return self._replace(trial_type=[UNNAMED] * len(self.onset))


def as_events(table: Any, name: str = "events") -> Events:
    """From a DataFrame, a dictionary of columns or a file."""
    if isinstance(table, Events):
        return table
    if isinstance(table, str | os.PathLike):
        return _read(table)
    if not hasattr(table, "keys"):
        raise TypeError(
            f"{name} is a {type(table).__name__}, but it must be a table with the columns onset and "
            "duration: a DataFrame, a dictionary or the path of an events.tsv"
        )
    for column in ("onset", "duration"):
        if column not in table:
            raise ValueError(f"{name} has no column {column!r}; its columns are {list(table.keys())}")
    rows = np.size(table["onset"])

    def column_of(key: str, values: NDArray[Any]) -> NDArray[Any]:
        if values.shape not in ((), (rows,)):
            raise ValueError(f"{name}[{key!r}] has shape {values.shape}, but there are {rows} onsets")
        return np.broadcast_to(values, rows).copy()

    onset, duration, modulation = (
        column_of(key, real_array(table.get(key, 1.0), f"{name}[{key!r}]"))
        for key in ("onset", "duration", "modulation")
    )
    require_finite(onset, f"{name}['onset']")
    require_finite(modulation, f"{name}['modulation']")
    require_finite(duration, f"{name}['duration']", allow_absent=True)
    kinds = column_of("trial_type", np.asarray(table.get("trial_type", UNNAMED), object))
    return _checked(onset, duration, kinds.tolist(), modulation, [f"{name}, row {k}" for k in range(rows)])


def _read(path: str | os.PathLike[str]) -> Events:
    table = read_table(path)
    kinds, heights = table.find("trial_type"), table.find("modulation")
    places = [f"{table.source}, line {line}" for line in table.lines]
    events = _checked(
        table.numbers("onset", unit="s", required=True),
        table.numbers("duration", unit="s"),
        [UNNAMED] * len(table) if kinds is None else table.text(kinds),
        np.ones(len(table)) if heights is None else table.numbers(heights, required=True),
        places,
    )
    _warn_of_slips(events, places)
    return events


def _warn_of_slips(events: Events, places: list[str]) -> None:
    """Of a row that was pasted twice, and of one trial type that was typed in two ways."""
    rows: dict[tuple[Any, ...], int] = {}
    for row, event in enumerate(zip(*events, strict=True)):
        if rows.setdefault(event, row) != row:
            warn(f"{places[row]}: this event comes twice, so its stimulus is doubled")
            break
    spellings: dict[str, str] = {}
    for kind in dict.fromkeys(events.trial_type):
        plain = unicodedata.normalize("NFKC", kind).casefold().rstrip(".")
        if (first := spellings.setdefault(plain, kind)) != kind:
            place = places[events.trial_type.index(kind)]
            warn(f"{place}: {kind!r} and {first!r} count as different trial types")


def _checked(onset: Array, duration: Array, kinds: list[Any], modulation: Array, places: list[str]) -> Events:
    for row in np.flatnonzero(~(duration >= 0))[:1]:
        found = "absent" if np.isnan(duration[row]) else f"{duration[row]:g}"
        raise ValueError(
            f"{places[row]}: duration is {found}, but it must be in seconds, or 0 for an impulse"
        )
    return Events(onset, duration, [_label(kind) for kind in kinds], modulation)


def _label(kind: object) -> str:
    if isinstance(kind, float) and kind.is_integer():  # pandas makes floats of codes with a gap among them
        kind = int(kind)
    return "n/a" if str(kind) in ("", "nan", "None", "<NA>") else str(kind)
