"""What `recurva eeg` reports of recordings: tables, JSON and CSV."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..eeg import _erd, _ongoing
from ..eeg._artefacts import Artefact
from ..eeg._events import count_events
from ..eeg._map import ERDMap
from ..eeg._session import list_events
from ..eeg._sites import tidy
from ..io._eeg.files import open_eeg
from ..io._output import csv_text
from ._console import print_json, print_table, printable

_DIGITS = 7
_ROWS_AT_ONCE = 10_000


def as_csv(result: _erd.ERD | _ongoing.OngoingERD | ERDMap) -> bytes:
    frame = result.to_frame()
    if not isinstance(result, _ongoing.OngoingERD):
        return csv_text(frame, _DIGITS).encode()
    # A row for each sample makes millions, over which pandas takes several times as long.
    values, line = frame.to_numpy(), ",".join([f"%.{_DIGITS}g"] * frame.shape[1]) + "\n"
    parts = [csv_text(frame[:0]).encode()]
    for rows in np.split(values, range(_ROWS_AT_ONCE, len(values), _ROWS_AT_ONCE)):
        parts.append((line * len(rows) % tuple(rows.ravel().tolist())).replace("nan", "").encode())
    return b"".join(parts)


def trial_rows(result: _erd.ERD) -> list[dict[str, Any]]:
    return [
        {
            "class": result.classes[k],
            "channel": result.channels[c],
            "trials": result.trials[k, c],
            "erd_percent": result.percent[k, c],
            "low_percent": result.interval[k, c, 0],
            "high_percent": result.interval[k, c, 1],
        }
        for k, c in np.ndindex(result.percent.shape)
    ]


def artefact_rows(artefacts: Sequence[Artefact], recordings: Sequence[Path]) -> list[dict[str, Any]]:
    return [
        {
            "class": a.label,
            "file": recordings[a.recording],
            "onset_s": a.onset,
            "channels": a.channels,
            "ratio": a.ratio,
        }
        for a in artefacts
    ]


def cluster_rows(result: ERDMap) -> list[dict[str, Any]]:
    """The extent and the peak of each significant region."""
    from scipy.ndimage import find_objects, label

    rows = []
    for k, c in np.ndindex(result.trials.shape):
        percent, p = result.percent[..., k, c], result.p[..., k, c]
        (falls, count), (rises, _) = (
            label((p <= result.level) & side) for side in (percent < 0, percent >= 0)
        )
        regions = np.where(rises > 0, count + rises, falls)
        for number, (t, f) in enumerate(find_objects(regions), 1):
            inside = regions == number
            rows.append(
                {
                    "class": result.classes[k],
                    "channel": result.channels[c],
                    "time_s": result.times[t][[0, -1]],
                    "frequency_hz": result.frequencies[f][[0, -1]],
                    "peak_percent": max(percent[inside], key=abs),
                    "p": p[inside].max(),
                }
            )
    return rows


def print_clusters(result: ERDMap) -> None:
    rows = [
        [
            row["class"],
            row["channel"],
            "{:.1f} to {:.1f}".format(*row["time_s"]),
            "{:g} to {:g}".format(*row["frequency_hz"]),
            f"{row['peak_percent']:+.0f}",
            f"{row['p']:.3f}",
        ]
        for row in cluster_rows(result)
    ]
    print()
    if rows:
        print_table(["class", "channel", "s", "Hz", "peak %", "p"], rows, "Significant regions of the maps")
    else:
        print("No region of the maps is significant.")


def ongoing_rows(result: _ongoing.OngoingERD) -> list[dict[str, Any]]:
    rows = []
    for channel, percent in zip(result.channels, result.percent.T, strict=True):
        known = percent[np.isfinite(percent)]
        low, median, high = np.percentile(known, [5, 50, 95]) if known.size else [np.nan] * 3
        rows.append({"channel": channel, "median_percent": median, "p5_percent": low, "p95_percent": high})
    return rows


def print_summary(result: _erd.ERD | _ongoing.OngoingERD, rows: list[dict[str, Any]]) -> None:
    if isinstance(result, _erd.ERD):
        header = ["class", "channel", "trials", "ERD %", "95% from", "to"]
        spans = "{:g} to {:g} s after the cue against {:g} to {:g} s".format(*result.window, *result.baseline)
    else:
        header = ["channel", "median %", "5th percentile", "95th"]
        recent = f"the median of the last {_ongoing.RECENT:g} s"
        spans = "against " + ("{:g} to {:g} s".format(*result.baseline) if result.baseline else recent)
    title = f"Change of {result.band[0]:g}-{result.band[1]:g} Hz power, {spans}"
    print_table(header, ([_cell(value) for value in row.values()] for row in rows), title)


def _cell(value: object) -> object:
    if not isinstance(value, float):
        return value
    return "n/a" if np.isnan(value) else f"{value:+.1f}"


def list_recordings(
    recordings: Sequence[Path], stream: str | None, rate: float | None, as_json: bool
) -> None:
    found = []
    for path in recordings:
        source = open_eeg(path, stream, rate)
        channels, counts = [tidy(name) for name in source.eeg_names], count_events([source.events])
        found.append({"file": path, "rate_hz": source.rate, "channels": channels, "events": counts})
        found[-1]["bad_channels"] = bad = [tidy(c.name) for c in source.channels if c.is_eeg and c.is_bad]
        if not as_json:
            print(printable(f"{path}: {source.rate:g} Hz"))
            print(" ", printable(f"Channels: {', '.join(channels)}"))
            if bad:
                print(" ", printable(f"Marked as bad: {', '.join(bad)}"))
            print(" ", printable(f"Events: {list_events([source.events], most=None)}"))
    if as_json:
        print_json({"recordings": found})
