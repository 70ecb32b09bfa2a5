"""The options of the EEG commands, and what their text means."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, cast, get_args

import typer

from ..eeg._events import count_events, matching
from ..eeg._montage import Reference
from ..eeg._power import BANDS, band_edges
from ..eeg._session import Session, load
from ._common import choice
from ._console import progress

ChannelsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--channels",
        "-c",
        metavar="[NAME=]LABEL,...",
        help="Channels, in any case or padding; NAME= renames one. May be repeated.  [default: C3,Cz,C4]",
    ),
]
EventsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--events",
        "-e",
        metavar="[CLASS=]LABEL,...",
        help="Cues, one class each; labels given the same CLASS are pooled. May be repeated.  "
        "[default: those that look like cues]",
    ),
]
BandOption = Annotated[
    str, typer.Option("--band", metavar="BAND", help=f"{', '.join(BANDS)}, or two frequencies such as 18-26.")
]
ReferenceOption = Annotated[str, choice(*get_args(Reference), help="The spatial reference.")]
StreamOption = Annotated[
    str | None, typer.Option("--stream", metavar="NAME", help="The EEG stream, if an XDF file has several.")
]
KeepArtefacts = Annotated[
    bool, typer.Option("--keep-artefacts", help="Use even the trials that an artefact dominates.")
]


def parse_band(text: str) -> tuple[float, float]:
    """A band's name, or its edges as in 8-13, 8,13 or 8:13 Hz."""
    if edges := _range(text):
        return band_edges(edges)
    if text.strip().lower() not in BANDS:
        raise typer.BadParameter(
            f"--band is {text!r}, but it must be {', '.join(BANDS)} or a range such as 8-13"
        )
    return band_edges(text.strip())


def parse_frequencies(text: str | None) -> tuple[float, float] | None:
    if text is not None and not _range(text):
        raise typer.BadParameter(f"--frequencies is {text!r}, but it must be a range such as 4-40")
    return None if text is None else _range(text)


def _range(text: str) -> tuple[float, float] | None:
    edge = r"\s*(\d+\.?\d*|\.\d+)\s*"
    edges = re.fullmatch(rf"{edge}(?:[-,:\s\N{{EN DASH}}]|to){edge}(?:hz)?", text.lower())
    return (float(edges[1]), float(edges[2])) if edges else None


def parse_channels(values: Sequence[str] | None) -> dict[str, str] | None:
    """For each name to show, the label to look for."""
    if not values:
        return None
    channels: dict[str, str] = {}
    for name, label in _named(values, "--channels", lambda _: False):
        if channels.setdefault(name, label) != label:
            raise typer.BadParameter(
                f"--channels gives the name {name} to both {channels[name]!r} and {label!r}"
            )
    return channels


def parse_events(values: Sequence[str] | None, session: Session) -> dict[str, list[str]] | None:
    """For each class, its labels. A label of the session's that holds a comma or = is taken whole."""
    if not values:
        return None
    labels = count_events(session.labels)
    classes: dict[str, list[str]] = {}
    for name, label in _named(values, "--events", lambda text: bool(matching(labels, text))):
        classes.setdefault(name, []).append(label)
    return classes


def _named(values: Iterable[str], option: str, is_label: Callable[[str], bool]) -> Iterable[tuple[str, str]]:
    for value in values:
        whole = is_label(value) or is_label(value.partition("=")[2])
        for item in [value] if whole else value.split(","):
            name, _, label = (item, "", item) if is_label(item) or "=" not in item else item.partition("=")
            if not name.strip() or not label.strip():
                raise typer.BadParameter(f"{option} is {value!r}, but each item must be LABEL or NAME=LABEL")
            yield name.strip(), label.strip()


def load_session(
    recordings: Sequence[Path],
    channels: Sequence[str] | None,
    reference: str,
    stream: str | None,
    rate: float | None,
) -> Session:
    """Read the recordings as the options say, showing progress."""
    for path in recordings[1:]:
        if not path.suffix and not path.exists():  # as from -e T1 T2
            raise FileNotFoundError(
                f"there is no file {path}; if it is part of a list, join that with commas"
            )
    with progress("Reading", len(recordings)) as advance:
        return load(recordings, parse_channels(channels), cast(Reference, reference), stream, rate, advance)
