"""Opens whatever holds an EEG recording."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Protocol, TypeAlias, cast

from ..._support.checks import positive
from .bci2000 import calibrated, is_bci2000, open_bci2000
from .mne_files import open_with_mne
from .mne_objects import is_mne, open_mne
from .recording import EEGRecording, Source
from .stream_header import RATE_TOLERANCE
from .text import open_text
from .xdf import open_xdf


class MNEData(Protocol):
    """MNE's `Raw` or `Epochs`."""

    def get_channel_types(self) -> Any: ...


Recording: TypeAlias = str | os.PathLike[str] | EEGRecording | MNEData

_FOLDERS = (".mff", ".ds", ".mefd")  # formats in which a recording is a folder


def read_eeg(
    path: str | os.PathLike[str] | MNEData, *, stream: str | None = None, rate: float | None = None
) -> EEGRecording:
    """Read the EEG channels and the events of a recording, with the BIDS sidecars beside it.

    Args:
        path: A text table or a BCI2000 file; or, with the `eeg` extra, an XDF file, any file that MNE
            reads, or MNE's `Raw` or `Epochs`. Epochs are laid end to end, with a break at each join.
        stream: The name of the stream to read, if an XDF file holds several of EEG.
        rate: Samples per second, for a table that has no times.

    Raises:
        ValueError: The file is damaged or in another format; the message names it and the cause.
    """
    return open_eeg(path, stream, rate).read()


def is_recording(thing: object) -> bool:
    return isinstance(thing, str | os.PathLike | EEGRecording) or is_mne(thing)


def open_eeg(
    recording: Recording, stream: str | None = None, rate: float | None = None, name: str = "the recording"
) -> Source:
    """`name` is what messages call a recording that is not a file."""
    rate = None if rate is None else positive(rate, "rate")
    if isinstance(recording, str | os.PathLike):
        source = _open_file(Path(recording), stream, rate)
    elif isinstance(recording, EEGRecording):
        source = Source.of(recording, name)
    elif is_mne(recording):
        source = open_mne(recording, name)
        if (
            type(recording).__name__ == "RawBCI2k"
            and (file := Path(cast(Any, recording).filenames[0])).is_file()
        ):
            source = calibrated(source, file)
    else:
        raise TypeError(
            "a recording must be a path or a recurva.io.EEGRecording, or MNE's Raw or Epochs, not "
            f"{type(recording).__name__}"
        )
    if rate and abs(source.rate / rate - 1) > RATE_TOLERANCE:
        raise ValueError(f"the rate is given as {rate:g} Hz, but {source.name} states {source.rate:g} Hz")
    return source


def _open_file(path: Path, stream: str | None, rate: float | None) -> Source:
    name = path.name.lower()
    if name.endswith(_FOLDERS) and path.is_dir():
        return open_with_mne(path, b"")
    with path.open("rb") as file:
        header = file.read(256)
    if not header:
        raise ValueError(f"{path} is empty")
    if is_bci2000(header):
        return open_bci2000(path)
    for parts, main in (((".eeg", ".vmrk", ".dat"), ".vhdr"), ((".fdt",), ".set")):
        if name.endswith(parts) and path.with_suffix(main).exists():
            return _open_file(path.with_suffix(main), stream, rate)
    if name.endswith((".xdf", ".xdfz", ".xdf.gz")):
        return open_xdf(path, stream)
    # Curry's samples may be text too, but they come with a .dap file.
    is_text = (
        name.endswith(".dat")
        and header.isascii()
        and b"\0" not in header
        and not path.with_suffix(".dap").exists()
    )
    if is_text or name.removesuffix(".gz").endswith((".txt", ".csv", ".tsv")):
        return open_text(path, rate)
    return open_with_mne(path, header)
