"""Event-related desynchronisation and synchronisation: band power around cues, against a baseline."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array, positive
from ._events import Events, spacing
from ._montage import Channels, Reference
from ._plots import Curves, class_labels, heading, plot_erd
from ._power import Band, Method, band_edges, band_power, interval, require_method
from ._session import Recording, Session, load

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

BASELINE = (-2.0, 0.0)  # s from the cue
WINDOW = (0.5, 3.5)  # s from the cue
SMOOTHING = 0.4  # s
_TAIL = 1.5  # s that the curves run on after the window, to show the recovery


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
) -> ERD:
    """ERD/ERS by class and channel, pooling the trials of all the recordings.

    A trial is left out, with a warning, where its baseline or window is incomplete, flat or marked as bad.

    Args:
        recordings: Paths or `recurva.io.EEGRecording`s of one subject, or a single one.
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
    """
    session = load(recordings, channels, reference)
    classes = session.classes(events, trial_length(baseline, window))
    if not classes:
        raise session.mismatch("has no events that stand out as cues; choose events, or use ongoing_erd")
    return average_trials(session, classes, band, baseline, window, method, smoothing)


def trial_length(baseline: Sequence[float], window: Sequence[float]) -> float:
    """Seconds that the baseline and the window span together."""
    return float(np.ptp([interval(baseline, "baseline"), interval(window, "window")]))


def average_trials(
    session: Session,
    classes: Mapping[str, Sequence[str]],
    band: Band,
    baseline: Sequence[float],
    window: Sequence[float],
    method: Method,
    smoothing: float,
) -> ERD:
    """`erd`, once the recordings are loaded and the classes chosen."""
    require_method(method)
    edges, smoothing = band_edges(band, session.rate), positive(smoothing, "smoothing", allow_zero=True)
    before, during = _trial_part(session, baseline, "baseline"), _trial_part(session, window, "window")
    if smoothing > (length := trial_length(before, during)):
        raise ValueError(f"smoothing is {smoothing:g} s, but a whole trial spans only {length:g} s")
    span = (min(*before, *during), max(*before, *during) + _TAIL)
    _warn_of_overlap(session, classes, before, during)

    power = [band_power(run, edges, method) for run in session.runs]
    summaries, curves, used = [], [], {}
    for name, labels in classes.items():
        rest, task = (session.cut(power, labels, part).mean(1, keepdims=True) for part in (before, during))
        complete = np.isfinite(rest + task)
        summaries.append(_change(task, rest, complete.astype(np.float64))[0])
        smooth, weight = _smoothed_trials(session, power, labels, span, smoothing)
        curves.append(_change(smooth, rest, weight * complete))
        used[name] = complete[:, 0]
    _report_losses(session, used, before, during)

    summary, curve = np.stack(summaries), np.stack(curves, axis=1)
    return ERD(
        classes=tuple(classes),
        channels=session.channels,
        percent=summary[..., 0],
        interval=summary[..., 1:],
        trials=np.array([complete.sum(0) for complete in used.values()]),
        times=session.offsets(span) / session.rate,
        curve=curve[..., 0],
        curve_interval=curve[..., 1:],
        band=edges,
        baseline=before,
        window=during,
        reference=session.reference,
        method=method,
    )


def _trial_part(session: Session, value: Sequence[float], name: str) -> tuple[float, float]:
    start, end = interval(value, name)
    longest = max(len(run.signal) for run in session.runs) / session.rate
    if max(-start, end) > longest:
        raise ValueError(
            f"{name} is {start:g} to {end:g} s from the cue, but the recording lasts only {longest:g} s"
        )
    if not session.offsets((start, end)).size:
        raise ValueError(f"{name} is {start:g} to {end:g} s, which is less than one sample")
    return start, end


def _smoothed_trials(
    session: Session,
    power: Sequence[Array],
    labels: Sequence[str],
    span: tuple[float, float],
    smoothing: float,
) -> tuple[Array, Array]:
    """Smoothed power, `(trials, T, channels)`, and the share of each smoothing window that was present.

    As a weight, that share fades out a trial that runs off its recording, and leaves no step in the curve.
    """
    from scipy.ndimage import uniform_filter1d

    width = 2 * int(smoothing * session.rate / 2) + 1
    first, last = session.offsets(span)[[0, -1]]
    trials = session.cut(power, labels, ((first - width) / session.rate, (last + 1 + width) / session.rate))
    sums = np.stack([np.nan_to_num(trials), np.isfinite(trials)])
    total, share = uniform_filter1d(uniform_filter1d(sums, width, axis=2), width, axis=2)[:, :, width:-width]
    share[share < 0.5 / width**2] = 0  # less than one sample's weight is the running sum's rounding
    return np.maximum(total, 0) / np.where(share > 0, share, 1), share


def _change(power: Array, rest: Array, weight: Array) -> Array:
    """Percent change of mean `power` `(trials, T, channels)` from mean `rest` `(trials, 1, channels)`.

    Returns `(T, channels, 3)`: the change and its 95% limits. Those come from the delta method on the
    logarithm of the ratio, which keeps each trial paired with its own baseline and never passes -100%:
    var log(mean a / mean b) = var(a / mean a - b / mean b) / n, with Student's t for n - 1.
    """
    from scipy.special import stdtrit

    present = weight > 0
    a, b, n = np.where(present, weight * power, 0), np.where(present, weight * rest, 0), present.sum(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = a.sum(0) / b.sum(0)
        variance = ((a / a.sum(0) - b / b.sum(0)) ** 2).sum(0) * n / (n - 1)
        quantiles = stdtrit(np.arange(-1, len(power)), 0.975)  # by n; NaN below two trials
        factor = np.exp(quantiles[n] * np.sqrt(variance))
    return np.asarray(100 * (np.stack([ratio, ratio / factor, ratio * factor], axis=-1) - 1))


def _warn_of_overlap(
    session: Session,
    classes: Mapping[str, Sequence[str]],
    baseline: tuple[float, float],
    window: tuple[float, float],
) -> None:
    length = trial_length(baseline, window)
    for name, labels in classes.items():
        if (gap := spacing(session.events, labels)) < length:
            warnings.warn(
                f"the cues of {name} come every {gap:.1f} s but a trial spans {length:g} s, so baselines "
                "overlap other trials",
                stacklevel=4,
            )


def _report_losses(
    session: Session,
    used: Mapping[str, NDArray[np.bool_]],
    baseline: tuple[float, float],
    window: tuple[float, float],
) -> None:
    """`used` says for each class which `(trials, channels)` were complete."""
    parts = "the baseline ({:g} to {:g} s) or window ({:g} to {:g} s)".format(*baseline, *window)
    cause = f"{parts} is beyond the recording, flat, absent or marked as bad"
    if not any(complete.any() for complete in used.values()):
        raise ValueError(f"there is no complete trial of {', '.join(used)}: in each, {cause}")
    alive = np.any([run.usable.any(0) for run in session.runs], axis=0)
    lost = {name: (~complete[:, alive]).any(1) for name, complete in used.items()}
    if counts := [f"{rows.sum()} of {rows.size} of {name}" for name, rows in lost.items() if rows.any()]:
        warnings.warn(f"trials left out ({', '.join(counts)}): {cause}", stacklevel=4)
