"""When each scan was taken, from the command line, the BIDS sidecars and the run's own header."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from ..io._bids import companions, stem
from ..io._json import read_object
from ..io._tables.lines import warn

_SAME_TR = 1e-3  # relative; a header holds only seven digits, and a time column often fewer


class Header(NamedTuple):
    """What a run's own file says."""

    scans: int
    tr: Mapping[str, float]  # by where it stands; empty if it is not stated
    start: float = 0.0


class Timing(NamedTuple):
    tr: float  # the mean spacing, if the scans are uneven
    times: Array  # on the clock of the events, which starts as the first scan's acquisition does
    even: bool
    source: str  # for people to read


class Sidecars:
    """A run's JSON files. Of each field, the nearest file's value holds."""

    def __init__(self, run: Path) -> None:
        paths = filter(Path.is_file, [run.with_name(stem(run) + ".json"), *companions(run, "bold.json")])
        self._fields: dict[str, tuple[Path, Any]] = {}
        for path in reversed(list(paths)):
            self._fields |= {key: (path, item) for key, item in read_object(path).items() if item is not None}

    def says(self, key: str) -> bool:
        return key in self._fields and self._fields[key][1] is True

    def source(self, key: str) -> str:
        return self._fields[key][0].name

    def seconds(self, key: str, *, listed: bool = False, least: float = 0.0) -> Array | None:
        if key not in self._fields:
            return None
        path, value = self._fields[key]
        items = value if listed and isinstance(value, list) else [value]
        if not all(type(item) in (int, float) and least <= item < 1e300 for item in items):
            kind = "a list of times in seconds" if listed else "a number of seconds"
            raise ValueError(f"{path}: {key} is {value!r:.60}, but it must be {kind}")
        return np.array(items, float) if items else None

    def tr(self) -> dict[str, float]:
        """By the name of the file that states it."""
        value = self.seconds("RepetitionTime", least=1e-300)
        return {} if value is None else {self.source("RepetitionTime"): float(value[0])}


def read_timing(run: Path, header: Header, given: float | None) -> Timing:
    """`given` is trusted most and the header least; a disagreement gets a warning."""
    sidecars = Sidecars(run)
    times = sidecars.seconds("VolumeTiming", listed=True)
    if times is not None and given is None:
        source = f"VolumeTiming in {sidecars.source('VolumeTiming')}"
        if len(times) != header.scans or len(times) < 2 or (np.diff(times) <= 0).any():
            raise ValueError(
                f"{source} must list a rising time for each of the {header.scans} scans of {run}"
            )
        tr, even = float(np.ptp(times) / (len(times) - 1)), False
    else:
        if times is not None:
            warn(f"{run}: --tr spaces the scans evenly, in place of the sidecar's VolumeTiming")
        source, tr = _trusted_tr(run, ({"--tr": given} if given else {}) | sidecars.tr() | dict(header.tr))
        times, even = np.arange(header.scans, dtype=np.float64) * tr, True
    start, reason = _start(run, sidecars, header.start, tr)
    return Timing(
        tr, times + start, even, source + f"; first scan at {times[0] + start:g} s, {reason}" * bool(start)
    )


def common_tr(timings: Mapping[Path, Timing]) -> float:
    (first, timing), *rest = timings.items()
    for run, other in rest:
        if timing.even and other.even and not math.isclose(other.tr, timing.tr, rel_tol=_SAME_TR):
            raise ValueError(
                f"TR is {timing.tr:g} s for {first} but {other.tr:g} s for {run}; fit them separately"
            )
    return timing.tr


def _trusted_tr(run: Path, stated: Mapping[str, float]) -> tuple[str, float]:
    if not stated:
        raise ValueError(f"neither {run} nor a sidecar states the time between scans; give --tr SECONDS")
    (trusted, tr), *others = stated.items()
    for source, value in others:
        if not math.isclose(value, tr, rel_tol=_SAME_TR):
            warn(f"{run}: TR is {tr:g} s in {trusted} but {value:g} s in {source}; using {tr:g} s")
    return trusted, tr


def _start(run: Path, sidecars: Sidecars, offset: float, tr: float) -> tuple[float, str]:
    """The moment within each volume's acquisition that its values stand for, and how it is known."""
    if (start := sidecars.seconds("StartTime", least=-1e300)) is not None:
        if abs(start[0]) > 100 * tr:
            raise ValueError(f"{sidecars.source('StartTime')}: StartTime is {start[0]:g}; is it in seconds?")
        return float(start[0]), "by StartTime"
    if 0 < offset < tr:  # a longer one counts scans that were dropped, which onsets do not
        return offset, "by the header's offset"
    if (slices := sidecars.seconds("SliceTiming", listed=True)) is not None:
        if slices.max() <= tr:
            return float(slices.min() + slices.max()) / 2, "the middle of SliceTiming"
        warn(f"{run}: SliceTiming reaches {slices.max():g}, beyond the TR of {tr:g} s, so it is ignored")
    elif sidecars.says("SliceTimingCorrected"):
        warn(f"{run}: slice timing was corrected, but no StartTime says to which moment; using 0 s")
    return 0.0, ""
