"""Checks that an EEG file is whole, where MNE would read on without a word. Bad headers are left to MNE."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from .._tables.lines import warn

_GDF_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}  # bytes by type of sample
_BRAINVISION_WIDTHS = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


class Signal(NamedTuple):
    """One entry in the header of an EDF, BDF or GDF file."""

    label: str
    unit: str
    samples: int  # in a record


def edf_signals(path: Path, kind: str) -> list[Signal]:
    """Of a file that MNE has accepted, all but the annotations."""
    with path.open("rb") as file:
        header = file.read(256)
        count = _integer(header[252:254]) if kind == "GDF" else _decimal(header[252:])
        table = file.read(256 * count)

    def fields(start: int, width: int) -> list[bytes]:
        return [table[start * count + k * width :][:width] for k in range(count)]

    def text(field: bytes) -> str:
        return field.partition(b"\0")[0].strip().replace(b"\xc2\xb5", b"u").decode("latin1")

    units = (
        [b""] * count if header.startswith(b"GDF 2") else fields(96, 8)
    )  # GDF 2 has codes, which MNE knows
    samples = map(_integer, fields(216, 4)) if kind == "GDF" else map(_decimal, fields(216, 8))
    signals = map(Signal, map(text, fields(0, 16)), map(text, units), samples)
    return [signal for signal in signals if signal.label not in ("EDF Annotations", "BDF Annotations")]


def check_integrity(path: Path, kind: str, header: bytes) -> None:
    """Warn if a part is missing, and refuse the file if what remains would be misread."""
    # EDF and BDF differ only in sample width, so one read as the other would give noise.
    marked = "BDF" if header.startswith(b"\xffBIOSEMI") else "EDF" if header.startswith(b"0   ") else kind
    if marked != kind:
        raise ValueError(f"{path} holds {marked}, not {kind}; rename it to end in .{marked.lower()}")
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        warn(f"{path} may have pauses ({kind}+D); events after one would be misplaced")
    if kind == "BrainVision":
        text = path.read_bytes().decode(errors="surrogateescape")
        settings = {key.lower(): value for key, value in re.findall(r"(?m)^(\w+) *= *(.*?) *\r?$", text)}
        _check_brainvision_samples(path.parent / settings.get("datafile", ""), settings)
        _check_brainvision_markers(path.parent / settings.get("markerfile", ""))
    elif kind == "GDF":
        _check_gdf(path)
    else:
        _check_edf(path, width=3 if kind == "BDF" else 2)


def _mismatch(path: Path, described: int) -> str:
    return (
        f"{path} is damaged or cut short: it has {path.stat().st_size:,} bytes, but describes {described:,}"
    )


def _check_edf(path: Path, width: int) -> None:
    with path.open("rb") as file:
        header = file.read(256)
        try:
            start, records, channels = (
                _decimal(header[184:192]),
                _decimal(header[236:244]),
                _decimal(header[252:]),
            )
            file.seek(256 + 216 * max(channels, 0))
            record = width * sum(_decimal(file.read(8)) for _ in range(channels))
        except ValueError:
            return
    size, end = path.stat().st_size, start + max(records, 1) * record
    if size < start + record:
        raise ValueError(_mismatch(path, end))
    if records < 0:
        warn(f"{path} does not state its length, so its recorder was interrupted and it may be cut short")
    elif size != end:
        warn(_mismatch(path, end))


def _decimal(field: bytes) -> int:
    return int(field.partition(b"\0")[0])


def _check_gdf(path: Path) -> None:
    """GDF keeps its events after the samples. Where bytes are missing, MNE may read on and find none."""
    with path.open("rb") as file:
        header = file.read(256)
    if not header.startswith(b"GDF ") or len(header) < 256:
        return
    is_first_version = header[4:5] == b"1"
    start = _integer(header[184:192]) if is_first_version else 256 * _integer(header[184:186])
    records, channels, size = _integer(header[236:244]), _integer(header[252:254]), path.stat().st_size
    with path.open("rb") as file:
        file.seek(256 + 216 * channels)
        layout = [_integer(file.read(4)) for _ in range(2 * channels)]
        widths = [_GDF_WIDTHS.get(code) for code in layout[channels:]]
        if records >= 2**63 or (None in widths and size >= start):
            return  # a length that is not stated, or a type of sample that is left to MNE to refuse
        end = start + records * sum(
            count * (width or 0) for count, width in zip(layout, widths, strict=False)
        )
        file.seek(min(end, size))
        table = file.read(8)
    if table:
        events = _integer(table[4:8] if is_first_version else table[1:4])
        end += 8 + events * (12 if table[0] & 2 else 6)
    if size < end:
        raise ValueError(_mismatch(path, end))


def _integer(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _check_brainvision_samples(path: Path, settings: dict[str, str]) -> None:
    """The length need not be stated, but a whole file holds as many samples of each channel."""
    channels, points = (_count(settings.get(key, "")) for key in ("numberofchannels", "datapoints"))
    frame = channels * _BRAINVISION_WIDTHS.get(settings.get("binaryformat", ""), 0)
    if not (frame and settings.get("dataformat") == "BINARY" and path.is_file()):
        return
    size = path.stat().st_size
    if points and size != points * frame:
        fault = _mismatch(path, points * frame)
    elif size % frame:
        fault = f"{path} ends in the middle of a sample, so it is damaged or cut short"
    else:
        return
    if settings.get("dataorientation") == "VECTORIZED":  # MNE places each channel by the file's size
        raise ValueError(fault)
    warn(fault)


def _count(text: str) -> int:
    return int(text) if re.fullmatch("[0-9]{1,18}", text) else 0


def _check_brainvision_markers(path: Path) -> None:
    """Nothing states how many there are, so a cut exactly between two lines cannot be seen."""
    if not path.is_file():
        return
    content = path.read_bytes()
    *lines, rest = content.split(b"\n")
    place = f"{path}, line {len(lines) + 1}"
    if re.match(rb"Mk\d+=", rest) and rest.count(b",") < 3:
        raise ValueError(f"{place}: the file is cut short in a marker; remove that line to use the others")
    if rest.strip() or b"[marker infos]" not in content.lower():
        warn(f"{place}: the file seems cut short here, so later events may be missing")
