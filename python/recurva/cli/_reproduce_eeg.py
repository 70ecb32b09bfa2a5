"""`recurva reproduce eeg`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ..eeg._dual_estimation import DualEstimation, DualSettings, estimate_classes, plot_classes
from ..io._output import check_outputs, write_together
from ._common import Json, Out, Rate
from ._console import print_json, print_table, print_written, progress
from ._eeg_options import (
    BandOption,
    ChannelsOption,
    EventsOption,
    KeepArtefacts,
    ReferenceOption,
    StreamOption,
    load_session,
    parse_band,
    parse_events,
)
from ._outputs import drawn, output_paths

# The paper's table 1: means over nine subjects of BCI Competition IV 2a, left hand.
_PUBLISHED = {
    "arma": {"C3": 0.43, "Cz": 0.47, "C4": 0.47},
    "kalman": {"C3": 0.25, "Cz": 0.26, "C4": 0.23},
    "dual": {"C3": 0.04, "Cz": 0.02, "C4": 0.03},
}
_ROWS = {
    "arma": "ARMA, free run",
    "kalman": "Kalman filter",
    "dual": "dual estimator",
    "kalman_forecast": "Kalman forecast, {} ahead",
    "dual_forecast": "dual forecast, {} ahead",
    "last_value": "last value, {} ahead",
}
_NOTE = """\
Errors are RMS over the curve's standard deviation: 1 is no better than its mean. The published ones are from
other recordings. The two filters have seen the sample they are scored on, so Q/R sets their error (here {:g};
try --noise-ratio). The forecasts have not: compare them with repeating the last value."""


def command(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING", help="Motor-imagery recordings of one subject.")
    ],
    channels: ChannelsOption = None,
    events: EventsOption = None,
    band: BandOption = "alpha",
    reference: ReferenceOption = "recorded",
    noise_ratio: Annotated[
        float, typer.Option(metavar="Q/R", help="Of the Kalman filter; the paper gives none.")
    ] = DualSettings.noise_ratio,
    smoothing: Annotated[
        float, typer.Option(metavar="SECONDS", help="Averaged into each point of the curves.")
    ] = DualSettings.smoothing,
    horizon: Annotated[
        float, typer.Option(metavar="SECONDS", help="Of the forecasts.")
    ] = DualSettings.horizon,
    keep_artefacts: KeepArtefacts = False,
    stream: StreamOption = None,
    rate: Rate = None,
    out: Out = Path(),
    as_json: Json = False,
) -> None:
    """Dual estimation of ERD/ERS: ARMA, Kalman filter and RLS.

    Fits a model to the ERD curve of the first half of the trials, and scores and draws it on the second half.

    \b
    Example:
      recurva reproduce eeg S007R04.edf S007R08.edf S007R12.edf --reference laplacian -e left=T1
    """
    edges = parse_band(band)
    settings = DualSettings(noise_ratio=noise_ratio, smoothing=smoothing, horizon=horizon)
    (figure,) = paths = output_paths(out, "reproduce-eeg", ".png")
    check_outputs(paths, recordings)
    session = load_session(recordings, channels, reference, stream, rate)
    with progress("Estimating") as advance:
        results = estimate_classes(
            session, parse_events(events, session), edges, settings, not keep_artefacts, advance
        )
        write_together({figure: drawn(plot_classes(results), figure)}, session.files)
    if as_json:
        rows = [
            {"class": name, "channel": channel, "trials": result.trials[k]}
            | {method: errors[k] for method, errors in result.errors.items()}
            for name, result in results.items()
            for k, channel in enumerate(result.channels)
        ]
        used = {"band_hz": edges, "noise_ratio": noise_ratio, "smoothing_s": smoothing, "horizon_s": horizon}
        return print_json({**used, "results": rows, "published": _PUBLISHED, "files": paths})
    for name, result in results.items():
        _print_class(name, result)
    print(_NOTE.format(noise_ratio))
    return print_written(paths)


def _print_class(name: str, result: DualEstimation) -> None:
    rows = [
        [
            label.format(f"{1000 * result.horizon:.0f} ms"),
            *(f"{error:.3f}" if error < 100 else f"{error:.1e}" for error in result.errors[method]),
            " / ".join(f"{error:.2f}" for error in _PUBLISHED.get(method, {}).values()),
        ]
        for method, label in _ROWS.items()
    ]
    title = f"{name}: normalised error on the later half of {result.trials.min()} trials"
    print_table(["estimate", *result.channels, "published C3 / Cz / C4"], rows, title)
    print()
