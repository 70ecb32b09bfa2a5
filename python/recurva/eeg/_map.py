"""ERD/ERS over time and frequency, with the regions that are significant."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support.checks import Array, probability, require_memory
from ..io._eeg.files import Recording
from ._artefacts import Artefact, select
from ._clusters import cluster_p
from ._events import Events
from ._montage import Channels, Reference
from ._plots import class_labels, heading, plot_map
from ._power import interval
from ._session import load
from ._trials import BASELINE, WINDOW, Trials, choose_trials

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

FREQUENCIES = (4.0, 40.0)  # Hz
LEVEL = 0.05
_STEP = 0.1  # s between the points of a map
_REACH = 0.5  # s on each side of a wavelet's centre, where it has fallen below 1%
_LOWEST = 2.0  # Hz; below, a wavelet of this length holds too few cycles
_SCREENED = (8.0, 14.0, 31.0)  # Hz; artefacts are sought in theta, alpha, beta and gamma separately


@dataclass(frozen=True, eq=False)
class ERDMap:
    """Change of trial-averaged power from the baseline over time and frequency, in percent: negative is ERD.

    Attributes:
        classes: Names along the class axis.
        channels: Names along the channel axis.
        times: `(T,)` seconds from the cue.
        frequencies: `(F,)` in Hz.
        percent: `(T, F, classes, channels)`; NaN where there is no trial.
        p: Shaped like `percent`: the p value of each point's cluster, corrected over its own map. It is 1
            outside any cluster and in the baseline.
        level: Up to which `p` counts as significant.
        trials: `(classes, channels)`, how many trials were used.
        artefacts: The trials that were left out for an artefact.
        baseline: Seconds from the cue.
        reference: The spatial reference.
    """

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    times: Array
    frequencies: Array
    percent: Array
    p: Array
    level: float
    trials: NDArray[np.intp]
    artefacts: tuple[Artefact, ...]
    baseline: tuple[float, float]
    reference: Reference

    @property
    def significant(self) -> NDArray[np.bool_]:
        """Shaped like `percent`: whether each point lies in a significant cluster."""
        return self.p <= self.level

    def to_frame(self) -> pd.DataFrame:
        """The maps in long form: one row for each class, channel, time and frequency."""
        import pandas as pd

        axes = {
            "class": self.classes,
            "channel": self.channels,
            "time_s": self.times.tolist(),
            "frequency_hz": self.frequencies.tolist(),
        }
        frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
        for name, values in (("erd_percent", self.percent), ("p", self.p), ("significant", self.significant)):
            frame[name] = values.transpose(2, 3, 0, 1).ravel()
        return frame

    def plot(self, title: str | None = None) -> Figure:
        """One map for each class and channel, with the significant regions outlined and the rest faded."""
        return plot_map(
            class_labels(self.classes, self.trials.max(1)),
            self.channels,
            (self.times, self.frequencies),
            self.percent,
            self.significant,
            self.baseline,
            self.level,
            heading(title, (self.frequencies[0], self.frequencies[-1]), self.reference),
        )


def erd_map(
    recordings: Recording | Iterable[Recording],
    *,
    channels: Channels = None,
    events: Events = None,
    frequencies: Sequence[float] | None = None,
    reference: Reference = "recorded",
    baseline: Sequence[float] = BASELINE,
    window: Sequence[float] = WINDOW,
    level: float = LEVEL,
    reject: bool = True,
) -> ERDMap:
    """The ERD/ERS map of each class and channel, from Morlet wavelets, with a cluster permutation test.

    Args:
        recordings: As for `erd`.
        channels: As for `erd`.
        events: As for `erd`.
        frequencies: The lowest and the highest in Hz, mapped in steps of 1 Hz. By default 4 to 40 Hz, or as
            high as the sample rate allows.
        reference: As for `erd`.
        baseline: As for `erd`.
        window: Seconds from the cue that a trial must hold. The map runs 1.5 s further.
        level: The chance that a map of no effect shows any significant region.
        reject: As for `erd`.
    """
    trials = choose_trials(load(recordings, channels, reference), events, baseline, window)
    return map_trials(trials, frequencies, level, reject)


def map_trials(trials: Trials, frequencies: Sequence[float] | None, level: float, reject: bool) -> ERDMap:
    """`erd_map`, once the trials are chosen."""
    level, session = probability(level, "level"), trials.session
    hertz, step = _frequencies(frequencies, session.rate), max(round(_STEP * session.rate), 1)
    first, stop = (round(time * session.rate) for time in trials.shown)
    offsets = step * np.arange(-(-first // step), stop // step + 1)
    times = offsets / session.rate
    before, during = ((start <= times) & (times < end) for start, end in (trials.baseline, trials.window))

    roots, means = _trial_maps(trials, offsets, hertz, (before, during))
    used, gain, artefacts = select(trials, means, reject)
    percent = np.empty((len(times), len(hertz), len(trials.classes), len(session.channels)))
    p = np.ones_like(percent)
    for kind, channel in np.ndindex(percent.shape[2:]):
        own = (trials.kind == kind) & used[:, channel]
        root = roots[channel, own] * (gain[own, None, None] ** 0.25).astype(np.float32)
        power = np.square(np.square(root, dtype=np.float64))
        present = np.isfinite(power[:, :, :1])
        with np.errstate(invalid="ignore", divide="ignore"):
            # Each trial brings its own baseline, so one that ends early leaves no step.
            rest = present[..., 0].T @ _mean(power[:, before])
            percent[:, :, kind, channel] = 100 * (power.sum(0, where=present) / rest - 1)
        # Power is skewed, and its fourth root nearly symmetric, as flipping signs requires.
        changes = np.where(present, root - _mean(root[:, before])[:, None], 0)
        changes[:, before] = 0
        p[:, :, kind, channel] = cluster_p(changes)
    return ERDMap(
        classes=tuple(trials.classes),
        channels=session.channels,
        times=times,
        frequencies=hertz,
        percent=percent,
        p=p,
        level=level,
        trials=trials.count(used),
        artefacts=artefacts,
        baseline=trials.baseline,
        reference=session.reference,
    )


def _frequencies(wanted: Sequence[float] | None, rate: float) -> Array:
    highest = np.floor(rate / 2 - _LOWEST)
    low, high = (
        (FREQUENCIES[0], min(FREQUENCIES[1], highest)) if wanted is None else interval(wanted, "frequencies")
    )
    if not _LOWEST <= low <= high - 1 <= highest - 1:
        raise ValueError(
            f"frequencies are {low:g} to {high:g} Hz, but at a rate of {rate:g} Hz they must lie from "
            f"{_LOWEST:g} to {highest:g} Hz, and at least 1 Hz apart"
        )
    return np.arange(low, high + 1e-9)


def _wavelets(frequencies: Array, rate: float) -> Array:
    """`(2 F, samples)`: the real and then the imaginary parts of Morlet wavelets of f cycles at f Hz.

    All have a Gaussian window of 1 Hz or 0.16 s standard deviation, and are blind to an offset and a drift.
    """
    t = np.arange(-round(_REACH * rate), round(_REACH * rate) + 1) / rate
    window, phases = np.exp(-2 * (np.pi * t) ** 2), 2 * np.pi * frequencies[:, None] * t
    waves = window * np.vstack([np.cos(phases), np.sin(phases)])
    for trend in (np.ones_like(t), t):
        waves -= np.outer(waves @ trend / (window @ trend**2), window * trend)
    return np.asarray(waves / window.sum())


def _trial_maps(
    trials: Trials, offsets: NDArray[np.intp], frequencies: Array, parts: Sequence[NDArray[np.bool_]]
) -> tuple[NDArray[np.float32], Array]:
    """The fourth root of power, `(channels, trials, T, F)`, and the power that `select` judges trials by.

    The root is NaN where a wavelet reaches beyond the usable signal. It fits single precision in any unit.
    """
    channels, waves = len(trials.session.channels), _wavelets(frequencies, trials.session.rate)
    if not all(part.any() for part in parts):
        raise ValueError(
            f"a map has a point every {_STEP:g} s, so the baseline and the window must be that long"
        )
    require_memory((channels, len(trials), len(offsets), len(frequencies)), cure="choose fewer channels")
    roots = np.empty((channels, len(trials), len(offsets), len(frequencies)), np.float32)
    bands = np.unique(np.searchsorted(_SCREENED, frequencies, "right"), return_index=True)[1]
    means, any_complete = np.empty((len(trials), 2, channels, len(bands))), False
    reach, step = waves.shape[1] // 2, int(offsets[1] - offsets[0])
    first = int(offsets[0]) - reach
    for trial, signal in trials.cut(lambda run: run.read, first, int(offsets[-1]) + reach + 1):
        windows = sliding_window_view(signal, waves.shape[1], axis=0)[::step].swapaxes(1, 2)
        real, imaginary = np.split((waves @ windows) ** 2, 2, axis=1)
        power = real + imaginary  # (T, F, channels)
        roots[:, trial] = np.sqrt(np.sqrt(power)).transpose(2, 0, 1)
        complete = np.all(
            [
                np.isfinite(signal[trials.rows(part, first)]).all(0)
                for part in (trials.baseline, trials.window)
            ],
            0,
        )
        by_band = np.add.reduceat(power, bands, axis=1).transpose(2, 0, 1)
        means[trial] = [np.where(complete[:, None], _mean(by_band[:, part]), np.nan) for part in parts]
        any_complete |= complete.any()
    if any_complete and not np.isfinite(means).all((1, 3)).any():
        raise ValueError(
            f"a map needs {_REACH:g} s of signal on each side of some point in the baseline and the window"
        )
    return roots, means


def _mean(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """Over the second axis, of the values that are there."""
    present = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(values.sum(1, where=present) / present.sum(1, dtype=values.dtype))
