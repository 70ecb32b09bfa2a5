"""What the files beside a BIDS recording say of its channels and events."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._bids import companions
from .._tables.cells import is_absent, is_blank, name_key, split, to_number
from .._tables.lines import file_chunks, read_lines, warn
from .events import Events

_NAME = re.compile(r"sub-[a-zA-Z0-9+]+(_[a-z]+-[^_]+)*_(eeg|ieeg|meg)\.\w+")


@dataclass
class Sidecars:
    types: dict[str, str] = field(default_factory=dict)  # by channel, in lower case
    bad_channels: set[str] = field(default_factory=set)
    events: Events = field(default_factory=Events)
    files: list[Path] = field(default_factory=list)


def read_sidecars(recording: Path, channels: list[str]) -> Sidecars:
    """Empty unless the recording is named as BIDS requires."""
    found = Sidecars()
    if _NAME.fullmatch(recording.name):
        for path in companions(recording, "channels.tsv", bare=True)[:1]:
            _read_channels(path, channels, found)
        for path in companions(recording, "events.tsv", bare=True)[:1]:
            _read_events(path, found)
    return found


def _rows(path: Path, required: str) -> list[tuple[int, dict[str, str]]]:
    """Each row's line and its cells by column, without the absent ones.

    These tables may hold no number, or no row, which `read_table` refuses.
    """
    lines = [line for line in read_lines(file_chunks(str(path)), str(path)) if not is_blank(line[1])]
    names = [name_key(name) for name in split(lines[0][1], "\t")] if lines else []
    if required not in names:
        raise ValueError(f"{path} has no column {required!r}; BIDS requires it, and tabs between the columns")
    rows = []
    for number, text in lines[1:]:
        cells = split(text, "\t")
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise ValueError(f"{path}, line {number}: {len(cells)} cells, but {len(names)} columns")
        rows.append(
            (number, {k: cell for k, cell in zip(names, cells, strict=False) if cell not in ("", "n/a")})
        )
    return rows


def _read_channels(path: Path, channels: list[str], found: Sidecars) -> None:
    found.files.append(path)
    rows = [row for _, row in _rows(path, "name")]
    recorded = {name_key(name): name for name in channels} | {name: name for name in channels}
    names = [recorded.get(name := row.get("name", ""), recorded.get(name_key(name))) for row in rows]
    if unknown := [row.get("name", "n/a") for row, name in zip(rows, names, strict=True) if name is None]:
        in_order = len(rows) == len(channels) and all(
            a in (None, b) for a, b in zip(names, channels, strict=True)
        )
        names = list(channels) if in_order else names
        outcome = "its rows are matched by their order" if in_order else "those rows are not used"
        warn(f"{path} names channels that the recording lacks ({', '.join(unknown[:8])}); {outcome}")
    for channel, row in zip(names, rows, strict=True):
        if channel and "type" in row:
            found.types[channel] = "stim" if row["type"].upper() == "TRIG" else row["type"].lower()
        if channel and row.get("status", "").lower() == "bad":
            found.bad_channels.add(channel)


def _read_events(path: Path, found: Sidecars) -> None:
    """`trial_type` is the label. `value` is one too, and is listed where it tells more."""
    found.files.append(path)
    rows, values = _rows(path, "onset"), defaultdict(set)
    for _, row in rows:
        values[row.get("trialtype")].add(row.get("value"))
    for line, row in rows:
        try:
            onset, duration = (to_number(row.get(key, ""), {"."}) for key in ("onset", "duration"))
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
        if np.isnan(onset):  # allowed for an event whose time is not known
            continue
        kind, value = row.get("trialtype"), row.get("value", "")
        found.events.annotate(kind or value or row.get("eventtype", "event"), onset, np.nan_to_num(duration))
        if kind and not is_absent(value):
            (found.events.labelled if len(values[kind]) > 1 else found.events.aliases).append((value, onset))
