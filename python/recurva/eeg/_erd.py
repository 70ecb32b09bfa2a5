"""Event-related desynchronisation and synchronisation: band power around cues, against a baseline."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array, positive
from ..io._eeg.files import Recording
from ._artefacts import Artefact, select
from ._events import Events
from ._montage import Channels, Reference
from ._plots import Curves, class_labels, heading, plot_erd
from ._power import Band, Method, band_edges, band_power, require_method
from ._session import load
from ._trials import BASELINE, WINDOW, Trials, choose_trials

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

SMOOTHING = 0.4  # s


@dataclass(frozen=True, eq=False)
class ERD:
    """Change of trial-averaged band power from the baseline, in percent: negative is ERD, positive ERS.

    Attributes:
        classes: Names along the class axis.
        channels: Names along the channel axis.
        percent: `(classes, channels)`, the change over the window; NaN where there is no trial.
        interval: `(classes, channels, 2)`, its 95% confidence limits; NaN with a single trial.
        trials: `(classes, channels)`, how many trials were used.
        times: `(T,)` seconds from the cue.
        curve: `(T, classes, channels)`, the change at each time.
        curve_interval: `(T, classes, channels, 2)`, its pointwise 95% confidence limits.
        band: Hz.
        baseline: Seconds from the cue.
        window: Seconds from the cue.
        reference: The spatial reference.
        method: How band power was estimated.
        artefacts: The trials that were left out for an artefact.
    """

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    percent: Array
    interval: Array
    trials: NDArray[np.intp]
    times: Array
    curve: Array
    curve_interval: Array
    band: tuple[float, float]
    baseline: tuple[float, float]
    window: tuple[float, float]
    reference: Reference
    method: Method
    artefacts: tuple[Artefact, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The curves in long form: one row for each class, channel and time."""
        import pandas as pd

        axes = {"class": self.classes, "channel": self.channels, "time_s": self.times.tolist()}
        frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
        frame["erd_percent"] = np.moveaxis(self.curve, 0, 2).ravel()
        frame[["low_percent", "high_percent"]] = np.moveaxis(self.curve_interval, 0, 2).reshape(-1, 2)
        return frame

    def plot(self, title: str | None = None) -> Figure:
        """One panel for each channel and one curve, with its confidence band, for each class."""
        labels = class_labels(self.classes, self.trials.max(1))
        curves = Curves(
            labels,
            self.channels,
            self.times,
            self.curve,
            self.curve_interval,
            self.percent,
            self.baseline,
            self.window,
        )
        return plot_erd(
            curves, heading(title, self.band, self.reference) + ", causal" * (self.method == "causal")
        )


def erd(
    recordings: Recording | Iterable[Recording],
    *,
    channels: Channels = None,
    events: Events = None,
    band: Band = "alpha",
    reference: Reference = "recorded",
    baseline: Sequence[float] = BASELINE,
    window: Sequence[float] = WINDOW,
    method: Method = "zero-phase",
    smoothing: float = SMOOTHING,
    reject: bool = True,
) -> ERD:
    """ERD/ERS by class and channel, pooling the trials of all the recordings.

    A trial is left out, with a warning, where its baseline or window is incomplete, flat or marked as bad.

    Args:
        recordings: Of one subject, or a single one: paths, `recurva.io.EEGRecording`s, or MNE's `Raw` or
            `Epochs`.
        channels: Names in any case or padding, or `{"C3": "Channel 1"}` to rename. By default C3, Cz and C4.
        events: Labels of the cues, one class each, or `{"left": "T1", "either": ["T1", "T2"]}`. By default
            the cues of the Graz and BCI2000 protocols, or else the few events that repeat like trials.
        band: "theta", "alpha" (or "mu"), "beta", or two frequencies in Hz.
        reference: "recorded", "laplacian" (nearest 10-10 neighbours) or "average".
        baseline: Start and end, in seconds from the cue, of the power that counts as 0%.
        window: Start and end, in seconds from the cue, of the power that `percent` sums up.
        method: "zero-phase" is the classical forward and backward band-pass; "causal" is `track`, which
            sees no later sample, as in a live BCI.
        smoothing: Width in seconds, at half height, of the centred triangular window that smooths the curves.
            It does not affect `percent`.
        reject: Leave out, with a warning, the trials whose band power is so far above that of their class
            that it must be an artefact.
    """
    trials = choose_trials(load(recordings, channels, reference), events, baseline, window)
    return average_trials(trials, band, method, smoothing, reject)


def average_trials(trials: Trials, band: Band, method: Method, smoothing: float, reject: bool) -> ERD:
    """`erd`, once the trials are chosen."""
    require_method(method)
    session = trials.session
    edges, smoothing = band_edges(band, session.rate), positive(smoothing, "smoothing", allow_zero=True)
    if smoothing > (length := np.ptp(trials.span)):
        raise ValueError(f"smoothing is {smoothing:g} s, but a whole trial spans only {length:g} s")
    # Both methods judge the trials by the same power, so that they average the same ones.
    means = trials.part_means(lambda run: band_power(run, edges, "zero-phase"))
    used, gain, artefacts = select(trials, means[..., None], reject)

    offsets, width = session.offsets(trials.shown), 2 * int(smoothing * session.rate / 2) + 1
    first, stop = int(offsets[0]) - width - 1, int(offsets[-1]) + width
    summaries = [_Change((len(session.channels),)) for _ in trials.classes]
    curves = [_Change((len(offsets), len(session.channels))) for _ in trials.classes]
    for trial, power in trials.cut(lambda run: band_power(run, edges, method), first, stop):
        rest, task = (power[trials.rows(part, first)].mean(0) for part in (trials.baseline, trials.window))
        weight, kind = used[trial] * gain[trial], trials.kind[trial]
        rest = weight * np.nan_to_num(rest)
        summaries[kind].add(weight * np.nan_to_num(task), rest, used[trial])
        smooth, share = _smoothed(power, width)
        curves[kind].add(weight * smooth, share * rest, used[trial] & (share > 0))

    summary, curve = (
        np.stack([s.percent() for s in summaries]),
        np.stack([c.percent() for c in curves], axis=1),
    )
    return ERD(
        classes=tuple(trials.classes),
        channels=session.channels,
        percent=summary[..., 0],
        interval=summary[..., 1:],
        trials=trials.count(used),
        times=offsets / session.rate,
        curve=curve[..., 0],
        curve_interval=curve[..., 1:],
        band=edges,
        baseline=trials.baseline,
        window=trials.window,
        reference=session.reference,
        method=method,
        artefacts=artefacts,
    )


def _smoothed(power: Array, width: int) -> tuple[Array, Array]:
    """Power under a triangular window, with absent samples as zero, and the share that was present.

    It lacks the first `width + 1` rows and the last `width - 1`.
    Weighting the baseline by that share fades out a trial that runs off its recording, and leaves no step.
    """

    def triangle(values: Array) -> Array:
        for _ in range(2):
            sums = np.cumsum(values, axis=0)
            values = sums[width:] - sums[:-width]
        return values / width**2

    present = np.isfinite(power)
    if present.all():
        return triangle(power), np.ones(1)
    return triangle(np.where(present, power, 0)), triangle(present.astype(np.float64))


class _Change:
    """The change of mean power from mean baseline power, summed up one trial at a time."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        # Each grows to the shape of its terms, which for a baseline is mostly one row.
        self._sums: list[Array | float] = [0.0] * 6

    def add(self, a: Array, b: Array, counts: NDArray[np.bool_]) -> None:
        """`a` is a trial's power and `b` its baseline's, both zero where it does not count."""
        terms = (counts.astype(np.float64), a, b, a * a, a * b, b * b)
        self._sums = [total + term for total, term in zip(self._sums, terms, strict=True)]

    def percent(self) -> Array:
        """`(..., 3)`: the change and its 95% limits.

        Those come from the delta method on the logarithm of the ratio, which keeps each trial paired with
        its own baseline and never passes -100%: var log(mean a / mean b) = var(a / mean a - b / mean b) / n,
        with Student's t for n - 1.
        """
        from scipy.special import stdtrit

        n, a, b, aa, ab, bb = (np.broadcast_to(total, self._shape) for total in self._sums)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = a / b
            variance = np.maximum(aa / a**2 - 2 * ab / (a * b) + bb / b**2, 0) * n / (n - 1)
            quantiles = stdtrit(np.arange(-1, n.max()), 0.975)  # by n; NaN below two trials
            factor = np.exp(quantiles[n.astype(np.intp)] * np.sqrt(variance))
        return np.asarray(100 * (np.stack([ratio, ratio / factor, ratio * factor], axis=-1) - 1))
