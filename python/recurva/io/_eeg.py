"""Opens an EEG file by its suffix. EDF, BDF, GDF and BrainVision are read through MNE."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, require_memory
from .._optional import require
from ._lines import warn
from ._openbci import open_openbci
from ._recording import EEGRecording, Source, group_events, trigger_events
from ._xdf import open_xdf

_MNE_FORMATS = {".edf": "EDF", ".bdf": "BDF", ".gdf": "GDF", ".vhdr": "BrainVision"}
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the bits above
_GDF_REJECTED_TRIAL = "1023"
_GDF_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}  # bytes by type of sample

# Of MNE's warnings, those that mean lost data. The rest concern metadata that is not used here.
_DAMAGE = {
    "does not match the file size": "its length does not match its header, so it is damaged or cut short",
    "outside data range": "some events lie outside the recorded samples and are left out",
    "MarkerFile": "its marker file is missing, so its events may be too",
}


def read_eeg(path: str | os.PathLike[str], *, stream: str | None = None) -> EEGRecording:
    """Read the EEG channels and the events of a recording.

    Args:
        path: An EDF, BDF, GDF, BrainVision, XDF or OpenBCI text file. All but the last need the `eeg` extra.
        stream: The name of the stream to read, if an XDF file holds several of EEG.

    Raises:
        ValueError: The file is damaged or in another format; the message names it and the cause.
    """
    return open_eeg(path, stream).read()


def open_eeg(path: str | os.PathLike[str], stream: str | None = None) -> Source:
    path = Path(path)
    with path.open("rb") as file:
        header = file.read(256)
    if not header:
        raise ValueError(f"{path} is empty")
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".vmrk", ".dat") and path.with_suffix(".vhdr").exists():
        return open_eeg(path.with_suffix(".vhdr"))
    if suffix in _MNE_FORMATS:
        return _open_with_mne(path, _MNE_FORMATS[suffix], header)
    if path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
        return open_xdf(path, stream)
    if suffix in (".txt", ".csv", ".tsv"):
        return open_openbci(path)
    raise ValueError(
        f"{path} is not in a known EEG format; expected .edf, .bdf, .gdf, .vhdr (BrainVision), .xdf or .txt "
        "(OpenBCI)"
    )


def _open_with_mne(path: Path, kind: str, header: bytes) -> Source:
    mne = require("mne", f"reading {kind}")
    # EDF and BDF differ only in sample width, so one read as the other would give noise.
    marked = "BDF" if header.startswith(b"\xffBIOSEMI") else "EDF" if header.startswith(b"0   ") else kind
    if marked != kind:
        raise ValueError(f"{path} holds {marked}, not {kind}; rename it to end in .{marked.lower()}")
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        warn(f"{path} may have pauses ({kind}+D); events after one would be misplaced")
    if header.startswith(b"GDF ") and len(header) == 256:
        _check_gdf_length(path, header)

    reader = getattr(mne.io, f"read_raw_{kind.lower()}")
    with _through_mne(path, kind):
        try:
            raw = reader(path)
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
            raw = reader(path, encoding="latin1")  # older recorders ignore EDF+'s rule of UTF-8
        rate, types = float(raw.info["sfreq"]), raw.get_channel_types()
        events, bad = [], []
        for note in raw.annotations:
            label, onset = str(note["description"]), note["onset"] - raw.first_time
            if label.lower().startswith("bad") or (kind == "GDF" and label == _GDF_REJECTED_TRIAL):
                bad.append((onset, onset + note["duration"]))
            elif label.startswith("New Segment"):
                bad.append((onset, onset))
            else:
                events.append((label, onset))
        for k in np.flatnonzero(np.array(types) == "stim"):
            events += trigger_events(raw.get_data([k])[0].astype(np.int64) & _TRIGGER_BITS, rate)

    # MNE calls a BrainVision channel "misc" for as little as an unusual unit.
    kept = [k for k, kind in enumerate(types) if kind == "eeg"] or [
        k for k, kind in enumerate(types) if kind != "stim"
    ]
    if not kept or not raw.n_times or not 0 < rate < np.inf:
        raise ValueError(f"{path} holds no EEG samples")

    if kind == "BrainVision":
        _check_brainvision_length(path, raw)

    def columns(chosen: list[int]) -> Array:
        require_memory((int(raw.n_times), 2 * len(chosen)), cure="use fewer channels or a shorter recording")
        with _through_mne(path, kind):
            return np.asarray(raw.get_data([kept[k] for k in chosen]).T, dtype=np.float64)

    names = [raw.ch_names[k] for k in kept]
    files = (path, *map(Path, raw.filenames))
    return Source(str(path), rate, names, group_events(events), np.reshape(bad, (-1, 2)), columns, files)


def _check_gdf_length(path: Path, header: bytes) -> None:
    """GDF keeps its events after the samples. Where bytes are missing, MNE may read on and find none."""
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
        raise ValueError(f"{path} is damaged or cut short: it has {size:,} bytes, but describes {end:,}")


def _integer(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _check_brainvision_length(path: Path, raw: Any) -> None:
    """The header gives no length, but a whole file holds the same number of samples of every channel."""
    width = {"short": 2, "int": 4, "single": 4}.get(raw.orig_format)
    is_binary = re.search(rb"(?im)^DataFormat\s*=\s*BINARY", path.read_bytes())
    if is_binary and width and os.path.getsize(raw.filenames[0]) % (width * len(raw.ch_names)):
        warn(f"{raw.filenames[0]} ends in the middle of a sample, so it is damaged or cut short")


@contextmanager
def _through_mne(path: Path, kind: str) -> Iterator[None]:
    """Keeps MNE off standard output, and turns whatever it raises into one message that names the file."""
    mne = require("mne", f"reading {kind}")
    with (
        warnings.catch_warnings(record=True) as caught,
        mne.utils.catch_logging(verbose="warning"),
    ):
        warnings.simplefilter("always")
        try:
            yield
        except (MemoryError, PermissionError):
            raise
        except FileNotFoundError as error:
            raise ValueError(f"{path} needs a file that is missing: {error.filename or error}") from error
        except Exception as error:
            cause = (str(error) or type(error).__name__).splitlines()[0][:120]
            raise ValueError(f"{path} is damaged, cut short or not {kind} (MNE says: {cause})") from error
    for sign, meaning in _DAMAGE.items():
        if any(sign in str(warning.message) for warning in caught):
            warn(f"{path}: {meaning}")
