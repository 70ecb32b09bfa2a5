"""Running ERD/ERS of a Lab Streaming Layer stream."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence

import numpy as np

from .._support.checks import positive
from ..io._eeg.lsl import Connected, Outlet, follow
from ..io._eeg.recording import Channel
from ._montage import Channels, NoMatch, Reference, choose_montage, require_reference, reusable
from ._ongoing import SMOOTHING, OngoingERD, RunningERD, rest_interval
from ._power import Band, band_edges
from ._sites import tidy

_LARGEST = 1e30  # beyond this a sample is a fault of the source, not a voltage


def live_erd(
    name: str,
    *,
    channels: Channels = None,
    band: Band = "alpha",
    reference: Reference = "recorded",
    baseline: Sequence[float] | None = None,
    smoothing: float = SMOOTHING,
    publish: str | None = None,
    timeout: float | None = None,
    report: Callable[[str], object] = lambda message: None,
) -> Generator[OngoingERD, None, None]:
    """Yield the ERD of each chunk of a live stream as it arrives: the numbers of `ongoing_erd`.

    It waits for a source that is absent, stalls or restarts, and keeps its baseline meanwhile. Times count
    the samples received. Needs the `live` extra.

    Args:
        name: Of the Lab Streaming Layer stream.
        channels: As for `erd`.
        band: As for `erd`.
        reference: As for `erd`.
        baseline: As for `ongoing_erd`, but the percent is NaN until the baseline has ended.
        smoothing: As for `ongoing_erd`.
        publish: If given, the name of a stream that carries the percent, with the source's time stamps.
        timeout: Seconds without a sample after which to raise `TimeoutError`; by default there is no limit.
        report: Called with one line whenever the source connects, stalls, resumes or is lost.
    """
    band, baseline, channels = band_edges(band), rest_interval(baseline), reusable(channels)
    smoothing = positive(smoothing, "smoothing", allow_zero=True)
    timeout = np.inf if timeout is None else positive(timeout, "timeout")
    require_reference(reference)
    if not name or publish in (name, ""):
        raise ValueError(f"the streams to read ({name!r}) and to publish ({publish!r}) need distinct names")

    outlet, shape = None, None
    try:
        for item in follow(name, timeout, report):
            if isinstance(item, Connected):
                try:
                    montage = choose_montage([Channel(label) for label in item.channels], channels, reference)
                except NoMatch as problem:
                    found = ", ".join(map(tidy, item.channels))
                    raise ValueError(f"the stream {name!r} {problem}. Channels: {found}") from None
                rate = item.rate
                if shape != (rate, montage.formulas()):  # another signal, for which the baseline is void
                    shape = (rate, montage.formulas())
                    running = RunningERD(rate, len(montage.names), band, baseline, smoothing)
                    outlet = Outlet(publish, montage.names, rate) if publish else None
                sent = f", publishing {publish!r}" if publish else ""
                report(f"reading {', '.join(montage.names)} from {name!r} at {rate:g} Hz{sent}")
                continue

            if item.after_break:
                running.interrupt()
            samples = item.samples[:, montage.columns]
            samples[np.abs(samples) > _LARGEST] = np.nan
            times = (running.samples + np.arange(len(samples))) / rate
            power, percent = running.feed(montage.apply(samples), montage.electrodes(samples))
            if outlet:
                outlet.push(percent, item.stamps)
            yield OngoingERD(montage.names, times, percent, power, rate, band, baseline, reference)
    finally:
        if outlet:
            outlet.flush()
