"""`recurva eeg`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any, cast, get_args

import numpy as np
import typer

from .._support.checks import positive
from ..eeg import _erd, _ongoing
from ..eeg._events import count_events
from ..eeg._live import live_erd
from ..eeg._montage import Reference, tidy
from ..eeg._power import Method
from ..eeg._session import Session, list_events
from ..io._eeg.files import open_eeg
from ..io._eeg.lsl import silence_log
from ..io._output import check_outputs, csv_text, write_together
from ._common import Json, Out, choice
from ._console import print_json, print_table, print_written, printable, progress, say
from ._eeg_live import show
from ._eeg_options import (
    BandOption,
    ChannelsOption,
    EventsOption,
    ReferenceOption,
    StreamOption,
    load_session,
    parse_band,
    parse_channels,
    parse_events,
)
from ._outputs import drawn, output_paths

_Span = tuple[float, float] | None
_DIGITS = 7


def command(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RECORDING", help="EDF, BDF, GDF, BrainVision, XDF or OpenBCI files of one subject."
        ),
    ] = None,
    channels: ChannelsOption = None,
    events: EventsOption = None,
    band: BandOption = "alpha",
    reference: ReferenceOption = "recorded",
    baseline: Annotated[
        _Span,
        typer.Option(
            metavar="START END",
            help="The seconds that count as 0%: from the cue, or without cues from the first sample.  "
            "[default: -2 0; without cues, the median of the last 30 s]",
        ),
    ] = None,
    window: Annotated[
        _Span,
        typer.Option(metavar="START END", help="The seconds from the cue to sum up.  [default: 0.5 3.5]"),
    ] = None,
    smoothing: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Averaging of the curves.  [default: 0.4; without cues, 1]"),
    ] = None,
    method: Annotated[
        str | None,
        choice(
            *get_args(Method),
            help="The classical band-pass, or the power that a live BCI would have seen.  "
            "[default: zero-phase; without cues, causal]",
        ),
    ] = None,
    ongoing: Annotated[
        bool, typer.Option("--ongoing", help="Ignore cues, and follow ERD% along the recording.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="Only list the channels and events.")] = False,
    stream: StreamOption = None,
    lsl: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Read this Lab Streaming Layer stream instead of files."),
    ] = None,
    publish: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With --lsl: the stream that carries ERD%.  [default: NAME-ERD]"),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="With --lsl: stop after this much signal.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="With --lsl: give up after this long without a sample."),
    ] = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """ERD/ERS by channel and class, from recordings or a live stream.

    Writes the curves as CSV and as a figure.

    \b
    Examples:
      recurva eeg S007R04.edf S007R08.edf --reference laplacian -e left=T1,right=T2
      recurva eeg graz.gdf -c "C3=Channel 1,C4=Channel 3" -e 769,770 --band beta
      recurva eeg --lsl MyAmplifier --reference laplacian
    """
    edges = parse_band(band)
    if method == "zero-phase" and (ongoing or lsl is not None):
        raise typer.BadParameter("--ongoing and --lsl are always causal, so --method cannot be zero-phase")
    if lsl is not None:
        if recordings or events or window or listing or stream or out != Path():
            raise typer.BadParameter(
                "--lsl takes no RECORDING, --events, --window, --list, --stream or --out"
            )
        limit = np.inf if duration is None else positive(duration, "--duration")
        silence_log()
        chunks = live_erd(
            lsl,
            channels=parse_channels(channels),
            band=edges,
            reference=cast(Reference, reference),
            baseline=baseline,
            smoothing=_ongoing.SMOOTHING if smoothing is None else smoothing,
            publish=f"{lsl}-ERD" if publish is None else publish,
            timeout=timeout,
            report=say,
        )
        with closing(chunks):
            return show(chunks, limit, as_json)
    if (publish, duration, timeout) != (None, None, None):
        raise typer.BadParameter("--publish, --duration and --timeout need --lsl")
    if not recordings:
        raise typer.BadParameter("give at least one RECORDING, or --lsl NAME")
    if listing:
        return _list(recordings, stream, as_json)
    if ongoing and (events or window or len(recordings) > 1):
        raise typer.BadParameter("--ongoing takes one recording, and neither --events nor --window")

    name, title = _names(recordings)
    table, figure = paths = output_paths(out, f"{name}-erd", ".csv", ".png")
    check_outputs(paths, recordings)
    session = load_session(recordings, channels, reference, stream)
    parts = baseline or _erd.BASELINE, window or _erd.WINDOW
    classes = {} if ongoing else session.classes(parse_events(events, session), _erd.trial_length(*parts))

    result: _erd.ERD | _ongoing.OngoingERD
    settings: dict[str, object]
    if classes:
        smoothing = _erd.SMOOTHING if smoothing is None else smoothing
        with progress("Averaging"):
            result = _erd.average_trials(
                session, classes, edges, *parts, cast(Method, method or "zero-phase"), smoothing
            )
        rows = _trial_rows(result)
        settings = {"method": result.method, "window_s": result.window, "events": classes}
    else:
        if window or method == "zero-phase" or len(recordings) > 1:
            raise session.mismatch("has no events that stand out as cues; choose some with --events")
        smoothing = _ongoing.SMOOTHING if smoothing is None else smoothing
        with progress("Tracking"):
            result = _ongoing.follow_run(session, edges, baseline, smoothing)
        if not ongoing:
            say(_no_cues(session))
        rows, settings = _ongoing_rows(result), {"method": "causal", "window_s": None, "events": {}}

    with progress("Writing"):
        picture = drawn(result.plot(f"ERD/ERS of {title}"), figure)
        write_together({table: csv_text(result.to_frame(), _DIGITS), figure: picture}, session.files)
    formulas = session.runs[0].montage.formulas()
    if as_json:
        common = {"band_hz": edges, "reference": result.reference, "baseline_s": result.baseline}
        print_json({**common, **settings, "channels": formulas, "results": rows, "files": paths})
        return None
    _print_summary(result, rows)
    for channel, formula in formulas.items():
        if formula.casefold() != channel.casefold():
            print(printable(f"{channel} = {formula}"))
    return print_written(paths)


def _names(recordings: Sequence[Path]) -> tuple[str, str]:
    """What the files and the figure are called."""
    first, more = recordings[0].stem, len(recordings) - 1
    return (f"{first}+{more}", f"{first} and {more} more") if more else (first, first)


def _no_cues(session: Session) -> str:
    choice = f" Choose cues with --events from {list_events(session.events)}" if any(session.events) else ""
    return f"note: no events stand out as cues, so ERD% is followed along the whole recording.{choice}"


def _trial_rows(result: _erd.ERD) -> list[dict[str, Any]]:
    return [
        {
            "class": result.classes[k],
            "channel": result.channels[c],
            "trials": result.trials[k, c],
            "erd_percent": result.percent[k, c],
            "low_percent": result.interval[k, c, 0],
            "high_percent": result.interval[k, c, 1],
        }
        for k, c in np.ndindex(result.percent.shape)
    ]


def _ongoing_rows(result: _ongoing.OngoingERD) -> list[dict[str, Any]]:
    rows = []
    for channel, percent in zip(result.channels, result.percent.T, strict=True):
        known = percent[np.isfinite(percent)]
        low, median, high = np.percentile(known, [5, 50, 95]) if known.size else [np.nan] * 3
        rows.append({"channel": channel, "median_percent": median, "p5_percent": low, "p95_percent": high})
    return rows


def _print_summary(result: _erd.ERD | _ongoing.OngoingERD, rows: list[dict[str, Any]]) -> None:
    if isinstance(result, _erd.ERD):
        header = ["class", "channel", "trials", "ERD %", "95% from", "to"]
        spans = "{:g} to {:g} s after the cue against {:g} to {:g} s".format(*result.window, *result.baseline)
    else:
        header = ["channel", "median %", "5th percentile", "95th"]
        recent = f"the median of the last {_ongoing.RECENT:g} s"
        spans = "against " + ("{:g} to {:g} s".format(*result.baseline) if result.baseline else recent)
    title = f"Change of {result.band[0]:g}-{result.band[1]:g} Hz power, {spans}"
    print_table(header, ([_cell(value) for value in row.values()] for row in rows), title)


def _cell(value: object) -> object:
    if not isinstance(value, float):
        return value
    return "n/a" if np.isnan(value) else f"{value:+.1f}"


def _list(recordings: Sequence[Path], stream: str | None, as_json: bool) -> None:
    found = []
    for path in recordings:
        source = open_eeg(path, stream)
        channels, counts = [tidy(name) for name in source.channels], count_events([source.events])
        found.append({"file": path, "rate_hz": source.rate, "channels": channels, "events": counts})
        if not as_json:
            print(printable(f"{path}: {source.rate:g} Hz"))
            print(" ", printable(f"Channels: {', '.join(channels)}"))
            print(" ", printable(f"Events: {list_events([source.events], most=None)}"))
    if as_json:
        print_json({"recordings": found})
