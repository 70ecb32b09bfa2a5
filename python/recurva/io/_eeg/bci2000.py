"""BCI2000's `.dat` files. MNE's reader gives bare counts and no names, and holds the file many times over."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ..._support.checks import Array
from .._tables.lines import warn
from .events import Events, group
from .recording import Channel, Source

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = {"StimulusCode": "", "TargetCode": "TargetCode/"}  # and what goes before their codes


def is_bci2000(header: bytes) -> bool:
    return header.startswith((b"BCI2000V=", b"HeaderLen="))


def open_bci2000(path: Path, header: bytes) -> Source:
    try:
        return _open(
            path, dict(re.findall(r"(\w+)= *(\S+)", header.decode("latin1").partition("\n")[0].lower()))
        )
    except (ValueError, LookupError, OverflowError) as error:
        cause = f"its header lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is damaged, cut short or not BCI2000 ({cause[:120]})") from None


def _open(path: Path, sizes: dict[str, str]) -> Source:
    start, count = int(sizes["headerlen"]), int(sizes["sourcech"])
    state_bytes = int(sizes.get("statevectorlength") or sizes["statevectorlen"])
    layout = np.dtype(
        [("x", _FORMATS[sizes.get("dataformat", "int16")], (count,)), ("state", "u1", (state_bytes,))]
    )
    length, rest = divmod(path.stat().st_size - start, layout.itemsize or 1)
    if min(length, count, start) < 1:
        raise ValueError("it holds no samples")
    with path.open("rb") as file:
        text = file.read(start).decode("latin1")
    parameters = {name: line.split("//")[0] for name, line in re.findall(r"(?m)^\S+ \w+ (\w+)= (.*)", text)}
    rate = _quantity(parameters["SamplingRate"].split()[0], {"": 1, "hz": 1, "khz": 1e3})
    offsets = np.array([float(entry) for entry in _entries(parameters["SourceChOffset"])[:count]])
    gains = np.array([_volts(entry) for entry in _entries(parameters["SourceChGain"])[:count]])
    if len(offsets) < count or len(gains) < count or not 0 < rate < np.inf:
        raise ValueError("its rate, offsets or gains are incomplete")
    if rest:
        warn(f"{path} ends in the middle of a sample, so it is damaged or cut short")
    names = [unquote(name) for name in _entries(parameters.get("ChannelNames", "0"))[:count]]
    names += map(str, range(len(names) + 1, count + 1))
    frames = np.memmap(path, layout, "r", start, (length,))

    events = Events()
    for state, prefix in _CUE_STATES.items():
        if found := re.search(rf"(?m)^{state} (\d+) \d+ (\d+) (\d+)", text):
            codes = Events()
            codes.add_triggers(_state(frames["state"], *map(int, found.groups())), np.arange(length) / rate)
            events.labelled += [(prefix + label, onset) for label, onset in codes.labelled]

    def samples(rows: slice, columns: list[int]) -> Array:
        return np.asarray((frames["x"][rows].take(columns, 1) - offsets[columns]) * gains[columns])

    channels = [Channel(name) for name in names]
    return Source(str(path), rate, length, channels, samples, group(events.labelled), events.bad, (path,))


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


def _volts(gain: str) -> float:
    """A gain with no unit is in microvolts."""
    return _quantity(gain, {"": 1e-6, "muv": 1e-6, "uv": 1e-6, "nv": 1e-9, "mv": 1e-3, "v": 1})


def _state(vectors: np.ndarray, bits: int, byte: int, bit: int) -> Array:
    """One state's value in each `(T, bytes)` state vector; the least significant bit comes first."""
    if not 0 < bits <= 32 or bit > 7:
        raise ValueError("a state is defined wrongly")
    value = sum(vectors[:, byte + k].astype(np.int64) << 8 * k for k in range((bit + bits + 7) // 8))
    return np.asarray(value >> bit & (1 << bits) - 1, np.float64)
