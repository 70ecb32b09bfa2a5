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
from .recording import Source, breaks_at, group_events, trigger_events
from .stream_header import BREAK, RATE_TOLERANCE, Described, eeg_channels


def open_xdf(path: Path, stream: str | None) -> Source:
    """One EEG stream, with the markers of every irregular stream placed on its samples."""
    streams = [s for s in _load(path) if len(s["time_stamps"])]
    eeg = _choose(path, streams, stream)
    stamps, samples = eeg["time_stamps"], eeg["time_series"]

    rate, measured = _rate(eeg), float(eeg["info"].get("effective_srate", 0))
    if measured > 0 and abs(measured / rate - 1) > RATE_TOLERANCE:
        warn(
            f"{path}: the stream claims {rate:g} Hz, but is read at the {measured:.1f} Hz of its stamps",
        )
        rate = measured

    entries = _child(_child(eeg["info"], "desc"), "channels").get("channel", [])
    described = [Described(*(_text(entry, tag) for tag in Described._fields)) for entry in entries]
    names, kept, volts, triggers = eeg_channels(described, samples.shape[1], f"the stream in {path}")

    events = [event for k in triggers for event in trigger_events(samples[:, k], rate)]
    for markers in streams:
        if _is_signal(markers):
            continue
        times = markers["time_stamps"]
        outside = times - np.clip(times, stamps[0], stamps[-1])
        onsets = np.interp(times, stamps, np.arange(len(stamps)) / rate) + outside
        events += zip(map(_label, markers["time_series"]), onsets, strict=False)

    def columns(chosen: list[int]) -> Array:
        return np.asarray(samples[:, [kept[k] for k in chosen]] * volts[chosen], dtype=np.float64)

    breaks = breaks_at(np.flatnonzero(abs(np.diff(stamps)) > BREAK), rate)
    return Source(str(path), rate, names, group_events(events), breaks, columns, (path,))


def _load(path: Path) -> list[Any]:
    """pyxdf skips what it cannot parse and logs it; the user hears of that as a warning."""
    pyxdf = require("pyxdf", "reading XDF")
    log, problems = logging.getLogger("pyxdf"), BufferingHandler(capacity=2**31)
    problems.setLevel(logging.ERROR)
    log.addHandler(problems)
    try:
        with np.errstate(all="ignore"):
            streams, _ = pyxdf.load_xdf(
                path, jitter_break_threshold_seconds=BREAK, jitter_break_threshold_samples=2
            )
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
    is_markers = "marker" in _text(stream["info"], "type").lower()
    return _rate(stream) > 0 and isinstance(stream["time_series"], np.ndarray) and not is_markers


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
