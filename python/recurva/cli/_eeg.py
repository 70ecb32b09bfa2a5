"""`recurva eeg`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Annotated, cast, get_args

import numpy as np
import typer

from .._support.checks import positive
from ..eeg import _erd, _ongoing
from ..eeg._live import live_erd
from ..eeg._map import LEVEL, ERDMap, map_trials
from ..eeg._montage import Reference
from ..eeg._power import Method
from ..eeg._session import Session, list_events
from ..eeg._trials import BASELINE, WINDOW, Trials, trial_length
from ..io._eeg.lsl import silence_log
from ..io._output import Content, check_outputs, write_together
from ._common import Json, Out, Rate, choice
from ._console import print_json, print_written, printable, progress, say
from ._eeg_live import show
from ._eeg_options import (
    BandOption,
    ChannelsOption,
    EventsOption,
    KeepArtefacts,
    ReferenceOption,
    StreamOption,
    load_session,
    parse_band,
    parse_channels,
    parse_events,
    parse_frequencies,
)
from ._eeg_report import (
    artefact_rows,
    as_csv,
    cluster_rows,
    list_recordings,
    ongoing_rows,
    print_clusters,
    print_summary,
    trial_rows,
)
from ._outputs import drawn, output_paths

_Span = tuple[float, float] | None


def command(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RECORDING", help="Files of one subject: any that MNE reads, XDF, BCI2000 or text tables."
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
    with_map: Annotated[
        bool, typer.Option("--map", help="Also map ERD/ERS over time and frequency, with its significance.")
    ] = False,
    frequencies: Annotated[
        str | None,
        typer.Option(metavar="LOW-HIGH", help="Of the map, in Hz; implies --map.  [default: 4-40]"),
    ] = None,
    keep_artefacts: KeepArtefacts = False,
    ongoing: Annotated[
        bool, typer.Option("--ongoing", help="Ignore cues, and follow ERD% along the recording.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="Only list the channels and events.")] = False,
    stream: StreamOption = None,
    rate: Rate = None,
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
      recurva eeg sub-01_task-imagery_eeg.vhdr -e left,right --map
      recurva eeg --lsl MyAmplifier --reference laplacian
    """
    edges, mapped = parse_band(band), parse_frequencies(frequencies)
    with_map = with_map or mapped is not None
    if with_map and (ongoing or lsl is not None):
        raise typer.BadParameter("--map averages trials, so it cannot go with --ongoing or --lsl")
    if method == "zero-phase" and (ongoing or lsl is not None):
        raise typer.BadParameter("--ongoing and --lsl are always causal, so --method cannot be zero-phase")
    if lsl is not None:
        if recordings or events or window or listing or stream or rate or out != Path():
            raise typer.BadParameter(
                "--lsl takes no RECORDING, --events, --window, --list, --stream, --rate or --out"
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
        return list_recordings(recordings, stream, rate, as_json)
    if ongoing and (events or window or len(recordings) > 1):
        raise typer.BadParameter("--ongoing takes one recording, and neither --events nor --window")

    name, title = _names(recordings)
    paths = output_paths(out, f"{name}-erd", ".csv", ".png")
    paths += [path.with_stem(f"{path.stem}-map") for path in paths if with_map]
    check_outputs(paths, recordings)
    session = load_session(recordings, channels, reference, stream, rate)
    parts = baseline or BASELINE, window or WINDOW
    classes = {} if ongoing else session.classes(parse_events(events, session), trial_length(*parts))

    result: _erd.ERD | _ongoing.OngoingERD
    settings: dict[str, object]
    maps: list[ERDMap] = []
    if classes:
        smoothing = _erd.SMOOTHING if smoothing is None else smoothing
        trials = Trials.of(session, classes, *parts)
        with progress("Averaging"):
            result = _erd.average_trials(
                trials, edges, cast(Method, method or "zero-phase"), smoothing, not keep_artefacts
            )
            maps = [map_trials(trials, mapped, LEVEL, not keep_artefacts)] if with_map else []
        rows = trial_rows(result)
        settings = {"method": result.method, "window_s": result.window, "events": classes}
        settings["artefacts"] = artefact_rows(result.artefacts, recordings)
        if maps:
            settings["map"] = {
                "clusters": cluster_rows(maps[0]),
                "artefacts": artefact_rows(maps[0].artefacts, recordings),
            }
    else:
        if window or with_map or method == "zero-phase" or len(recordings) > 1:
            raise session.mismatch("has no events that stand out as cues; choose some with --events")
        smoothing = _ongoing.SMOOTHING if smoothing is None else smoothing
        with progress("Tracking"):
            result = _ongoing.follow_run(session, edges, baseline, smoothing)
        if not ongoing:
            say(_no_cues(session))
        rows, settings = ongoing_rows(result), {"method": "causal", "window_s": None, "events": {}}

    with progress("Writing"):
        contents: dict[Path, Content] = {}
        shown: list[_erd.ERD | _ongoing.OngoingERD | ERDMap] = [result, *maps]
        for one, table, figure in zip(shown, paths[::2], paths[1::2], strict=True):
            contents[figure] = drawn(one.plot(f"ERD/ERS of {title}"), figure)
            contents[table] = as_csv(one)
        write_together(contents, session.files)
    formulas = session.runs[0].montage.formulas()
    if as_json:
        common = {"band_hz": edges, "reference": result.reference, "baseline_s": result.baseline}
        print_json({**common, **settings, "channels": formulas, "results": rows, "files": paths})
        return None
    print_summary(result, rows)
    if maps:
        print_clusters(maps[0])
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
