"""XDF, the file format of Lab Streaming Layer's recorder."""

from __future__ import annotations

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.checks import Array
from ..._support.optional import require
from .._tables.lines import warn
from .events import Events, group, is_trigger
from .recording import Channel, Source
from .stream_header import BREAK, RATE_TOLERANCE, Described, eeg_channels, trigger_columns
from .timing import Timing, breaks, fit_timing, skipped

_LATEST = 1e19  # even nanoseconds since 1970 stay below this
_SLOWEST_TRIGGER = 20.0  # Hz; in a slower stream every sample is a marker


def open_xdf(path: Path, stream: str | None) -> Source:
    """One EEG stream, with the markers and triggers of all the others placed on its samples."""
    streams = [s for s in _load(path) if len(s["time_stamps"])]
    if not all((abs(s["time_stamps"]) < _LATEST).all() for s in streams if _rate(s) > 0):
        raise ValueError(f"{path} is damaged: some of its time stamps are not times")
    eeg = _choose(path, streams, stream)
    values, rate, timing = eeg["time_series"], _rate(eeg), _timing(eeg)
    if abs(timing.period * rate - 1) > RATE_TOLERANCE:
        claimed, rate = rate, 1 / timing.period
        warn(f"{path}: the stream claims {claimed:g} Hz, but is read at the {rate:.1f} Hz of its stamps")
    stamps, times = timing.times(eeg["time_stamps"]), np.arange(len(values)) / rate
    gaps = np.flatnonzero(timing.lost > 0)
    if (timing.lost[gaps] < BREAK * rate).any():  # longer gaps alone are pauses
        warn(
            f"{path}: the stream lost {skipped(timing.lost)}, first at {times[gaps[0]]:.1f} s; times "
            "count only the samples that are there"
        )
    names, kept, volts, triggers = eeg_channels(_described(eeg), values.shape[1], f"the stream in {path}")

    def placed(others: Array) -> Array:
        return np.asarray(np.interp(others, stamps, times) + others - np.clip(others, stamps[0], stamps[-1]))

    events = Events()
    events.add_breaks(breaks(timing.lost, rate), rate)
    for k in triggers:
        events.add_triggers(values[:, k].astype(np.float64), times)
    for other in (s for s in streams if s is not eeg):
        if not _is_sampled(other) and not _is_signal(other):
            events.labelled += zip(
                map(_label, other["time_series"]), placed(other["time_stamps"]), strict=False
            )
            continue
        codes = other["time_series"]
        for k in trigger_columns(_described(other)) or range(codes.shape[1] * _is_markers(other)):
            events.add_triggers(
                codes[:, k].astype(np.float64), placed(_timing(other).times(other["time_stamps"]))
            )

    def samples(rows: slice, chosen: list[int]) -> Array:
        return np.asarray(values[rows].take([kept[k] for k in chosen], 1) * volts[chosen], dtype=np.float64)

    channels, labelled, aliases = (
        [Channel(name) for name in names],
        group(events.labelled),
        group(events.aliases),
    )
    return Source(str(path), rate, len(values), channels, samples, labelled, events.bad, (path,), aliases)


def _timing(stream: Any) -> Timing:
    """pyxdf would draw one line through stamps on both sides of a short loss, and misplace every marker."""
    stamps, rate = stream["time_stamps"], _rate(stream)
    return fit_timing(stamps, rate) or Timing(1 / rate, np.zeros(len(stamps)))


def _described(stream: Any) -> list[Described]:
    entries = _child(_child(stream["info"], "desc"), "channels").get("channel", [])
    described = [Described(*(_text(entry, tag) for tag in Described._fields)) for entry in entries]
    return described if len(described) == stream["time_series"].shape[1] else []


def _load(path: Path) -> list[Any]:
    """pyxdf skips what it cannot parse and logs it; the user hears of that as a warning."""
    pyxdf = require("pyxdf", "reading XDF")
    log, problems = logging.getLogger("pyxdf"), BufferingHandler(capacity=2**31)
    problems.setLevel(logging.ERROR)
    log.addHandler(problems)
    try:
        with np.errstate(all="ignore"):
            streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    except Exception as error:
        raise ValueError(f"{path} cannot be read as XDF: {error}") from error
    finally:
        log.removeHandler(problems)
    if problems.buffer or not any("footer" in stream for stream in streams):  # footers are written last
        warn(f"{path} is damaged or cut short; only what could be read is used")
    return list(streams)


def _choose(path: Path, streams: list[Any], name: str | None) -> Any:
    signals = [s for s in streams if _is_signal(s)]
    if name is None:
        matches = [s for s in signals if _text(s["info"], "type").lower() == "eeg"] or signals
    else:
        matches = [s for s in signals if _text(s["info"], "name").casefold() == name.strip().casefold()]
    if len(matches) == 1:
        return matches[0]
    if not signals:
        raise ValueError(f"{path} holds no regularly sampled stream")
    found = ", ".join(f"{_text(s['info'], 'name')} ({_text(s['info'], 'type')})" for s in signals)
    problem = "several streams that could be the EEG" if matches else f"no stream {name!r}"
    raise ValueError(f"{path} has {problem}; choose a stream from {found}")


def _is_signal(stream: Any) -> bool:
    return _rate(stream) > 0 and isinstance(stream["time_series"], np.ndarray) and not _is_markers(stream)


def _is_markers(stream: Any) -> bool:
    kind, name = (_text(stream["info"], tag).lower() for tag in ("type", "name"))
    if (
        isinstance(values := stream["time_series"], np.ndarray)
        and len(trigger_columns(_described(stream))) == values.shape[1]
    ):
        return True
    return "marker" in kind or (
        kind != "eeg" and (is_trigger(kind) or kind == "ttl" or "trigger" in kind + name)
    )


def _is_sampled(stream: Any) -> bool:
    """Whether numbers truly come at a steady rate. Programs that send markers often claim one."""
    stamps, rate = stream["time_stamps"], _rate(stream)
    is_numeric = isinstance(stream["time_series"], np.ndarray)
    return is_numeric and rate >= _SLOWEST_TRIGGER and bool(len(stamps) > max(np.ptp(stamps) * rate / 4, 1))


def _rate(stream: Any) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _label(sample: Any) -> str:
    return ",".join(value if isinstance(value, str) else f"{value:.10g}" for value in sample)


def _child(element: Any, tag: str) -> Any:
    """pyxdf gives each XML element as lists of children by tag, with None for an empty one."""
    child = (element.get(tag) or [None])[0]
    return child if isinstance(child, dict) else {}


def _text(element: Any, tag: str) -> str:
    text = ((element or {}).get(tag) or [None])[0]
    return text.strip() if isinstance(text, str) else ""
