"""The published dual estimation of a trial-averaged ERD curve, with forecasts and baselines beside it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._adaptive.arma import ARMA
from .._adaptive.dual_estimator import DualEstimator
from .._filters.kalman import KalmanFilter
from .._models.linear import LinearModel
from .._support.checks import Array, positive, require_memory
from ..io._eeg.files import Recording
from ._artefacts import select
from ._events import Events
from ._montage import Channels, Reference
from ._plots import Estimates, plot_dual
from ._power import Band, band_edges, band_pass, band_power
from ._session import Session, load
from ._trials import BASELINE, Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

TRIAL = (-2.0, 4.0)  # s from the cue, as in the paper
_LONGEST_BLOCK = 0.15  # s
_FEWEST_TRIALS = 4  # each half loses one degree of freedom to its evoked mean


@dataclass(frozen=True)
class DualSettings:
    """The choices in `dual_estimation`. Of these, the paper gives only the order.

    Attributes:
        order: `(p, q)` of the ARMA model, or None to choose it by AIC.
        noise_ratio: Q / R, where Q is the fitted model's noise variance.
        memory: Of the dual estimator's coefficients, in seconds.
        smoothing: Seconds averaged into each point of the curves; the windows do not overlap.
        horizon: Of the forecasts, in seconds.
    """

    order: tuple[int, int] | None = (6, 6)
    noise_ratio: float = 1.0
    memory: float = 2.0
    smoothing: float = 0.05
    horizon: float = 0.1


@dataclass(frozen=True, eq=False)
class DualEstimation:
    """ERD curves of one class of trials, and their estimates. All are `(T, channels)`, in percent.

    Attributes:
        channels: Names along the channel axis.
        trials: `(channels,)`, how many the two halves hold together.
        times: `(T,)` seconds from the cue.
        horizon: Of the forecasts in seconds, rounded to whole points.
        identification: The curve of the first half of the trials.
        validation: The curve of the second half, which everything below estimates.
        models: For each channel, the ARMA model of the first half.
        estimates: By name. "arma" is the model's free run; "kalman" and "dual" have seen the sample that
            they estimate; "kalman_forecast", "dual_forecast" and "last_value" were made one horizon
            earlier, so they start with NaN.
        errors: By the same names, `(channels,)`: RMS error divided by the curve's standard deviation,
            once the filters have started.
    """

    channels: tuple[str, ...]
    trials: NDArray[np.intp]
    times: Array
    horizon: float
    identification: Array
    validation: Array
    models: tuple[ARMA, ...]
    estimates: dict[str, Array]
    errors: dict[str, Array]

    def plot(self, title: str | None = None) -> Figure:
        """For each channel, the paper's estimates above and the forecasts below."""
        return plot_classes({"": self}, title)


def plot_classes(results: Mapping[str, DualEstimation], title: str | None = None) -> Figure:
    return plot_dual(
        {name: Estimates(r.channels, r.times, r.validation, r.estimates) for name, r in results.items()},
        title,
    )


def dual_estimation(
    recordings: Recording | Iterable[Recording],
    *,
    channels: Channels = None,
    events: Events = None,
    band: Band = "alpha",
    reference: Reference = "recorded",
    settings: DualSettings | None = None,
    reject: bool = True,
) -> dict[str, DualEstimation]:
    """For each class, fit an ARMA model to the ERD curve of half the trials and estimate the other half's.

    This repeats a published experiment; for a live signal use `Tracker`. The arguments other than
    `settings` are those of `erd`.
    """
    session = load(recordings, channels, reference)
    return estimate_classes(session, events, band, settings or DualSettings(), reject)


def estimate_classes(
    session: Session,
    events: Events,
    band: Band,
    settings: DualSettings,
    reject: bool,
    advance: Callable[[], object] = lambda: None,
) -> dict[str, DualEstimation]:
    """`dual_estimation`, once the recordings are loaded. Calls `advance` after each curve."""
    block = _block_length(settings, session.rate)
    rate = session.rate / block
    ahead = round(settings.horizon * rate)
    classes = session.classes(events, TRIAL[1] - TRIAL[0])
    if not classes:
        raise session.mismatch("has no events that stand out as cues; choose events")
    edges, offsets = band_edges(band, session.rate), session.offsets(TRIAL)
    trials = Trials.of(session, classes, BASELINE, (BASELINE[1], TRIAL[1]))
    used, gain, _ = select(
        trials, trials.part_means(lambda run: band_power(run, edges, "zero-phase"))[..., None], reject
    )
    require_memory((len(trials), len(offsets), 2 * len(session.channels)), cure="choose fewer channels")
    passed = np.empty((len(trials), len(offsets), len(session.channels)))
    for trial, signal in trials.cut(lambda run: band_pass(run, edges), offsets[0], offsets[-1] + 1):
        passed[trial] = np.sqrt(gain[trial]) * signal
    times = _block_means(offsets / session.rate, block)

    results = {}
    for kind, name in enumerate(classes):
        first, second = _halves(session, passed, used & (trials.kind == kind)[:, None], name, block)
        fits = []
        for earlier, later in zip(first.T, second.T, strict=True):
            fits.append(_estimate(earlier, later, rate, ahead, settings))
            advance()
        models, estimates, errors = zip(*fits, strict=True)
        results[name] = DualEstimation(
            session.channels,
            trials.count(used)[kind],
            times,
            ahead / rate,
            first,
            second,
            models,
            _stacked(estimates),
            _stacked(errors),
        )
    return results


def _block_length(settings: DualSettings, rate: float) -> int:
    """Checks the settings, and returns how many samples make one point of a curve."""
    positive(settings.noise_ratio, "noise_ratio")
    if positive(settings.smoothing, "smoothing", allow_zero=True) > _LONGEST_BLOCK:
        raise ValueError(
            f"smoothing is {settings.smoothing:g} s, but beyond {_LONGEST_BLOCK:g} s a curve has too few "
            "points"
        )
    block = max(round(settings.smoothing * rate), 1)
    if positive(settings.memory, "memory") * rate < block:
        raise ValueError(f"memory is {settings.memory:g} s, which is less than one point of a curve")
    if not block / rate / 2 < positive(settings.horizon, "horizon") <= 2:
        raise ValueError(f"horizon is {settings.horizon:g} s, but it must be from {block / rate:.3g} to 2 s")
    return block


def _block_means(values: Array, block: int) -> Array:
    return np.asarray(values[: len(values) // block * block].reshape(-1, block).mean(1))


def _halves(
    session: Session, passed: Array, used: NDArray[np.bool_], name: str, block: int
) -> tuple[Array, Array]:
    """The ERD curves of the earlier and the later of the used trials."""
    rest = session.offsets(TRIAL) < BASELINE[1] * session.rate
    curves = np.empty((2, len(rest) // block, len(session.channels)))
    for k, channel in enumerate(session.channels):
        usable = passed[used[:, k], :, k]
        if len(usable) < _FEWEST_TRIALS:
            raise ValueError(
                f"{name} has {len(usable)} complete trials at {channel} ({TRIAL[0]:g} to {TRIAL[1]:g} s from "
                f"the cue), but two halves need {_FEWEST_TRIALS}"
            )
        for curve, half in zip(curves, np.array_split(usable, 2), strict=True):
            power = half.var(0)  # which leaves out the evoked mean
            if not power[rest].mean() > 1e-20 * np.mean(half**2):
                raise ValueError(
                    f"the trials of {name} are identical at {channel}, so only the evoked mean is there"
                )
            curve[:, k] = 100 * (_block_means(power, block) / power[rest].mean() - 1)
    return curves[0], curves[1]


def _estimate(
    first: Array, second: Array, rate: float, ahead: int, settings: DualSettings
) -> tuple[ARMA, dict[str, Array], dict[str, float]]:
    """The model of one curve, its estimates of another, and their normalised errors."""
    model = ARMA.fit(first, settings.order)
    F, H, Q, P0 = model.state_space()
    R, start = model.variance / settings.noise_ratio, len(F)
    kalman = KalmanFilter(LinearModel(F=F, H=H, Q=Q, R=[[R]]), np.zeros(start), P0, square_root=True)
    states = kalman.filter(second - model.mean, cov=False).mean
    free = kalman.filter(
        np.where(np.arange(len(second)) < start, second - model.mean, np.nan), cov=False
    ).mean
    dual = DualEstimator(model, R, np.exp(-1 / (settings.memory * rate))).filter(second, ahead)

    def made_earlier(forecast: Array) -> Array:
        return np.append(np.full(ahead, np.nan), forecast[:-ahead])

    estimates = {
        "arma": model.mean + free[:, 0],
        "kalman": model.mean + states[:, 0],
        "dual": dual.signal,
        "kalman_forecast": made_earlier(model.mean + states @ np.linalg.matrix_power(F, ahead)[0]),
        "dual_forecast": made_earlier(dual.forecast),
        "last_value": made_earlier(second),
    }
    scored = slice(start + ahead, None)
    errors = {
        name: float(np.sqrt(np.mean((estimate - second)[scored] ** 2)) / second[scored].std())
        for name, estimate in estimates.items()
    }
    return model, estimates, errors


def _stacked(by_channel: Sequence[Mapping[str, Array | float]]) -> dict[str, Array]:
    return {name: np.stack([one[name] for one in by_channel], axis=-1) for name in by_channel[0]}
