"""Opens an EEG file by its suffix. EDF, BDF, GDF and BrainVision are read through MNE."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..._support.checks import Array, require_memory
from ..._support.optional import require
from .._tables.lines import warn
from .openbci import open_openbci
from .recording import EEGRecording, Source, group_events, trigger_events
from .whole import check_whole
from .xdf import open_xdf

_MNE_FORMATS = {".edf": "EDF", ".bdf": "BDF", ".gdf": "GDF", ".vhdr": "BrainVision"}
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the bits above
_GDF_REJECTED_TRIAL = "1023"


# Of MNE's warnings, those that mean lost data. The rest concern metadata that is not used here.
_DAMAGE = {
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
    if path.name.lower().removesuffix(".gz").endswith((".txt", ".csv", ".tsv")):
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
    check_whole(path, kind)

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
    kept = [k for k, own in enumerate(types) if own == "eeg"] or [
        k for k, own in enumerate(types) if own != "stim"
    ]
    if not kept or not raw.n_times or not 0 < rate < np.inf:
        raise ValueError(f"{path} holds no EEG samples")

    def columns(chosen: list[int]) -> Array:
        require_memory((int(raw.n_times), 2 * len(chosen)), cure="use fewer channels or a shorter recording")
        with _through_mne(path, kind):
            return np.asarray(raw.get_data([kept[k] for k in chosen]).T, dtype=np.float64)

    names = [raw.ch_names[k] for k in kept]
    files = (path, *map(Path, raw.filenames))
    return Source(str(path), rate, names, group_events(events), np.reshape(bad, (-1, 2)), columns, files)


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
