"""BCI2000's `.dat` files. MNE's reader gives bare counts and no names, and holds the file many times over."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from ..._support.checks import Array
from .._tables.lines import warn
from .events import Events, group
from .recording import Channel, Source

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_HERTZ = {"": 1, "hz": 1, "khz": 1e3}
_VOLTS = {"": 1e-6, "muv": 1e-6, "uv": 1e-6, "nv": 1e-9, "mv": 1e-3, "v": 1}
_CUE_STATES = {"StimulusCode": "", "TargetCode": "TargetCode/"}  # and what goes before their codes


def is_bci2000(header: bytes) -> bool:
    return header.startswith((b"BCI2000V=", b"HeaderLen="))


class _Header(NamedTuple):
    text: str
    frame: np.dtype  # one sample of every channel, and the state vector
    rate: float
    names: list[str]
    offsets: Array  # counts
    gains: Array  # volts per count


def open_bci2000(path: Path) -> Source:
    with _explained(path):
        header = _read_header(path)
        length, rest = divmod(path.stat().st_size - len(header.text), header.frame.itemsize)
        if length < 1:
            raise ValueError("it holds no samples")
        frames, events = np.memmap(path, header.frame, "r", len(header.text), (length,)), Events()
        for state, prefix in _CUE_STATES.items():
            if found := re.search(rf"(?m)^{state} (\d+) \d+ (\d+) (\d+)", header.text):
                codes = Events()
                codes.add_triggers(
                    _state(frames["state"], *map(int, found.groups())), np.arange(length) / header.rate
                )
                events.labelled += [(prefix + label, onset) for label, onset in codes.labelled]
    if rest:
        warn(f"{path} ends in the middle of a sample, so it is damaged or cut short")

    def samples(rows: slice, columns: list[int]) -> Array:
        return np.asarray(
            (frames["x"][rows].take(columns, 1) - header.offsets[columns]) * header.gains[columns]
        )

    channels = [Channel(name) for name in header.names]
    return Source(
        str(path), header.rate, length, channels, samples, group(events.labelled), events.bad, (path,)
    )


def calibrated(source: Source, path: Path) -> Source:
    """What MNE read from this file, in volts if it is still in counts."""
    with _explained(path):
        header = _read_header(path)
    numbers = {f"EEG{k + 1}": k for k in range(len(header.names))}
    places = [numbers.get(channel.name, -1) for channel in source.channels]
    start = source.samples(slice(0, min(source.length, 100)), list(range(len(places))))
    if -1 in places or not abs(start).max() > 1:  # no scalp gives a volt
        return source
    offsets, gains = (
        header.offsets[places] * (start % 1 == 0).all(),
        header.gains[places],
    )  # a filter removes them
    return replace(source, samples=lambda rows, k: (source.samples(rows, k) - offsets[k]) * gains[k])


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, OverflowError) as error:
        cause = f"its header lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is damaged, cut short or not BCI2000 ({cause[:120]})") from None


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        sizes = dict(re.findall(r"(\w+)= *(\S+)", file.readline(256).decode("latin1").lower()))
        start, count = int(sizes["headerlen"]), int(sizes["sourcech"])
        if not 0 < start <= path.stat().st_size or count < 1:
            raise ValueError("it holds no samples")
        file.seek(0)
        text = file.read(start).decode("latin1")
    states = int(sizes.get("statevectorlength") or sizes["statevectorlen"])
    frame = np.dtype(
        [("x", _FORMATS[sizes.get("dataformat", "int16")], (count,)), ("state", "u1", (states,))]
    )
    parameters = {name: line.split("//")[0] for name, line in re.findall(r"(?m)^\S+ \w+ (\w+)= (.*)", text)}
    rate = _quantity(parameters["SamplingRate"].split()[0], _HERTZ)
    offsets = np.array([float(entry) for entry in _entries(parameters["SourceChOffset"])[:count]])
    gains = np.array([_quantity(entry, _VOLTS) for entry in _entries(parameters["SourceChGain"])[:count]])
    if len(offsets) < count or len(gains) < count or not 0 < rate < np.inf:
        raise ValueError("its rate, offsets or gains are incomplete")
    names = [unquote(name) for name in _entries(parameters.get("ChannelNames", "0"))[:count]]
    return _Header(text, frame, rate, [*names, *map(str, range(len(names) + 1, count + 1))], offsets, gains)


def _entries(line: str) -> list[str]:
    """A list's values, which follow their number or their labels in brackets."""
    if labelled := re.match(r"\s*[{\[(<](.*?)[}\])>](.*)", line):
        return labelled[2].split()[: len(labelled[1].split())]
    count, *values = line.split()
    return values[: int(count)]


def _quantity(text: str, units: dict[str, float]) -> float:
    number = text.lower().rstrip("abcdefghijklmnopqrstuvwxyz")
    if (unit := text.lower()[len(number) :]) not in units:
        raise ValueError(f"{text!r} is in no known unit")
    return float(number) * units[unit]


def _state(vectors: np.ndarray, bits: int, byte: int, bit: int) -> Array:
    """One state's value in each `(T, bytes)` state vector; the least significant bit comes first."""
    if not 0 < bits <= 32 or bit > 7:
        raise ValueError("a state is defined wrongly")
    value = sum(vectors[:, byte + k].astype(np.int64) << 8 * k for k in range((bit + bits + 7) // 8))
    return np.asarray(value >> bit & (1 << bits) - 1, np.float64)
