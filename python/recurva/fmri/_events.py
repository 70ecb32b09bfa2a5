"""Events as people keep them: BIDS files, FSL's three columns, and tables in memory."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array, real_array, require_finite
from .._support.shapes import counted
from ..io._tables.lines import warn
from ..io._tables.table import read_table

if TYPE_CHECKING:
    from numpy.typing import NDArray

UNNAMED = "stimulus"  # the condition of events that have no trial_type

_NUMBERS = ("onset", "duration", "modulation")  # in the order of FSL's columns
_ABSENT = ("", "n/a", "nan", "None", "<NA>")


class Events(NamedTuple):
    onset: Array
    duration: Array
    trial_type: list[str]
    modulation: Array

    def pooled(self, name: str = UNNAMED) -> Events:
        return self._replace(trial_type=[name] * len(self.onset))


def joined(parts: Sequence[Events]) -> Events:
    onset, duration, modulation = (np.concatenate([getattr(part, key) for part in parts]) for key in _NUMBERS)
    return Events(onset, duration, [kind for part in parts for kind in part.trial_type], modulation)


def as_events(table: Any, name: str = "events") -> Events:
    """From a DataFrame, a dictionary of columns, a record array, an array of FSL's columns or a file."""
    if isinstance(table, Events):
        return table
    if isinstance(table, str | os.PathLike):
        return _read(table)
    if isinstance(table, np.ndarray) and table.shape[1:] == (3,):
        table = dict(zip(_NUMBERS, table.T, strict=True))
    columns = _column_names(table, name)
    for column in ("onset", "duration"):
        if column not in columns:
            raise ValueError(f"{name} has no column {column!r}; its columns are {columns}")
    rows = np.asarray(table["onset"]).size

    def column_of(key: str, default: object) -> NDArray[Any]:
        values = np.asanyarray(table[key] if key in columns else default, object)
        if values.shape not in ((), (rows,)):
            raise ValueError(f"{name}[{key!r}] has shape {values.shape}, but there are {rows} onsets")
        return np.broadcast_to(np.ma.filled(values, ""), rows)

    def numbers(key: str) -> Array:
        label = f"{name}[{key!r}]"
        if key in columns and np.asarray(table[key]).dtype.kind in "mM":
            real_array(table[key], label)  # which says what to do with dates and durations
        cells = [None if str(cell).strip() in _ABSENT else cell for cell in column_of(key, 1.0)]
        return require_finite(real_array(np.array(cells, object), label), label, allow_absent=True)

    onset, duration, modulation = map(numbers, _NUMBERS)
    kinds = column_of("trial_type", UNNAMED).tolist()
    return _checked(onset, duration, kinds, modulation, [f"{name}, row {k}" for k in range(rows)])[0]


def _column_names(table: Any, name: str) -> list[Any]:
    if hasattr(table, "keys"):
        return list(table.keys())
    if isinstance(table, np.ndarray) and table.dtype.names:
        return list(table.dtype.names)
    if hasattr(table, "schema") and hasattr(table, "__len__"):  # polars and Arrow
        return list(table.column_names if hasattr(table, "column_names") else table.columns)
    raise TypeError(
        f"{name} is a {type(table).__name__}, but it must be a table with the columns onset and "
        "duration: a DataFrame, a dictionary or the path of an events.tsv"
    )


def _read(path: str | os.PathLike[str]) -> Events:
    table = read_table(path)
    places = [f"{table.source}, line {line}" for line in table.lines]
    if not any(table.names) and len(table.names) == 3:
        onset, duration, weight = table.numbers().T
        rows = np.flatnonzero(weight != 0)  # "0 0 0" is FSL's mark of an empty condition
        events, places = _checked(
            onset[rows], duration[rows], [UNNAMED] * len(rows), weight[rows], [places[k] for k in rows]
        )
    else:
        kinds, heights = table.find("trial_type"), table.find("modulation")
        events, places = _checked(
            table.numbers("onset", unit="s"),
            table.numbers("duration", unit="s"),
            [UNNAMED] * len(table) if kinds is None else table.text(kinds),
            np.ones(len(table)) if heights is None else table.numbers(heights),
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


def _checked(
    onset: Array, duration: Array, kinds: list[Any], modulation: Array, places: list[str]
) -> tuple[Events, list[str]]:
    """The events that have an onset, with their other gaps filled, and where each stands."""

    def report(absent: NDArray[np.bool_], column: str, outcome: str) -> None:
        if absent.any():
            rows = counted(int(absent.sum()), "event")
            warn(f"{places[np.argmax(absent)]}: {column} is n/a for {rows}, {outcome}")

    timed, labels = ~np.isnan(onset), np.array([_label(kind) for kind in kinds], object)
    if len(onset) and not timed.any():
        raise ValueError(f"{places[0]}: onset is n/a here and in every other row")
    for row in np.flatnonzero(timed & (duration < 0))[:1]:
        raise ValueError(
            f"{places[row]}: duration is {duration[row]:g}, but it must be in seconds, or 0 for an impulse"
        )
    report(~timed, "onset", "left out")
    report(timed & np.isnan(modulation), "modulation", "taken as 1")
    duration, known = duration.copy(), timed & ~np.isnan(duration)
    for label in dict.fromkeys(labels[timed & ~known]):
        alike = timed & (labels == label)
        usual = float(np.median(duration[alike & known])) if (alike & known).any() else 0.0
        duration[alike & ~known] = usual
        outcome = f"{usual:g} s, the median of the other {label!r}" if usual else f"impulses of {label!r}"
        report(alike & ~known, "duration", f"taken as {outcome}")
    events = Events(
        onset[timed], duration[timed], labels[timed].tolist(), np.nan_to_num(modulation, nan=1)[timed]
    )
    return events, [places[row] for row in np.flatnonzero(timed)]


def _label(kind: object) -> str:
    if isinstance(kind, float) and kind.is_integer():  # pandas makes floats of codes with a gap among them
        kind = int(kind)
    return "n/a" if str(kind) in _ABSENT else str(kind)
