"""`deconvolve`: the neural input of a run without events, from the Kalman smoother.

The state is the input, the balloon's four states and slow noise. Without events the level of rest is unknown,
so the balloon is linearised about the run's mean, with flow, volume and deoxyhaemoglobin in logarithms.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._filters.kalman import KalmanFilter
from .._models.linear import LinearModel
from .._support.checks import Array, positive, probability, require_memory
from .._support.saved import Saved
from ._arguments import (
    DRIFT,
    checked_confounds,
    checked_times,
    checked_tr,
    per_run,
    refuse_series,
    require_freedom,
)
from ._balloon import TYPICAL, linearised
from ._chunks import in_chunks
from ._noise import Noise
from ._plots import Courses, series_figure
from ._screening import FAILED, OK, SPARE_SCANS, STATUSES, usable_groups
from ._units import warn_unless_percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike, NDArray

_ACTIVITY_MEMORY = 6.0  # s, the time constant of the input's autocorrelation
_SLOW_MEMORY = 40.0  # s, likewise of the slow noise

# The variances on offer, over that of the response. Slow noise is hard to tell from slow activity, so it is
# taken to be as large as the response unless the data clearly deny it.
_WHITE_VARIANCES = 2.0 ** np.arange(-10, 6)
_SLOW_VARIANCES, _SLOW_COSTS = np.array([1, 0.03]), np.array([0, 3.0])  # costs in log-likelihood

_ALIASES = np.arange(-8, 9)  # the multiples of the scan rate that are folded into the spectrum
_CHUNK_SCANS = 50_000  # of all series in a chunk

_ACTIVITY, _BALLOON, _SLOW = 0, slice(1, 5), 5
_COURSES = {
    "activity": (),
    "activity_sd": (),
    "states": (4,),
    "states_sd": (4,),
    "fitted": (),
    "adjusted": (),
}


class Deconvolution(Saved):
    """The neural input behind one series or N; `result[k]` is that of series k alone.

    For N series each number below is an `(N,)` array, and each course has N as its second axis. A series that
    could not be used has NaN throughout.

    Attributes:
        activity: `(T,)`, the input to the flow-inducing signal (efficacy times stimulus) in 1/s^2, about its
            usual level.
        activity_sd: `(T,)`, its standard deviation.
        states: `(T, 4)`, the signal in 1/s, then flow, volume and deoxyhaemoglobin as ratios to their usual
            levels.
        states_sd: `(T, 4)`.
        fitted: `(T,)`, the response to `activity` in percent change.
        adjusted: `(T,)`, the data without baseline, drift and confounds.
        times: `(T,)`, of the scans in seconds.
    """

    activity: Array
    activity_sd: Array
    states: Array
    states_sd: Array
    fitted: Array
    adjusted: Array
    times: Array
    _found: dict[str, NDArray[Any]]  # the series come first

    @classmethod
    def _of(cls, times: Array, found: dict[str, NDArray[Any]]) -> Deconvolution:
        result = cls()
        result._load({"times": times, "found": found}, cls._format)
        return result

    @property
    def noise(self) -> Any:
        """The standard deviation of the white noise in percent. At a TR of 2 s or more, some of it can pass
        for fast activity, which makes this too small."""
        return self._each(self._found["noise"])

    @property
    def status(self) -> Any:
        """ "ok", or why there is no result: as in `Fit`."""
        return self._each(np.array(STATUSES)[self._found["status"]])

    def plot(self, title: str | None = None) -> Figure:
        """The data, the activity and the hidden states; of many series, those least marred by noise."""
        one = self[self._best()] if self.activity.ndim == 2 else self
        courses = Courses(
            f"White noise {one.noise:.2g}%",
            one.times,
            one.adjusted,
            one.fitted,
            one.states,
            one.states_sd,
            activity=(one.activity, one.activity_sd),
        )
        return series_figure(courses, title or "Deconvolution")

    def __getitem__(self, index: Any) -> Deconvolution:
        if self.activity.ndim == 1:
            raise TypeError("this is the deconvolution of a single series, which cannot be indexed")
        chosen = np.arange(self.activity.shape[1])[index]
        return self._of(self.times, {name: np.asarray(part[chosen]) for name, part in self._found.items()})

    def __repr__(self) -> str:
        return f"Deconvolution(series={self._found['status'].size}, scans={len(self.times)})"

    def _each(self, values: NDArray[Any]) -> Any:
        return values.copy() if values.ndim else values.item()

    def _clarity(self) -> Array:
        """The standard deviation of each series' response over that of its white noise."""
        return np.asarray(self.fitted.std(axis=0) / self.noise)

    def _best(self) -> int:
        if np.isnan(clarity := self._clarity()).all():
            raise ValueError("no series could be deconvolved, so there is nothing to draw")
        return int(np.nanargmax(clarity))

    def _save(self) -> dict[str, Any]:
        return {"times": self.times, "found": self._found}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        self.times, self._found = saved["times"], saved["found"]
        for name in _COURSES:
            setattr(self, name, self._found[name].swapaxes(0, self._found["status"].ndim))


def deconvolve(
    bold: ArrayLike,
    tr: float,
    *,
    confounds: ArrayLike | None = None,
    times: ArrayLike | None = None,
    drift: float | None = DRIFT,
    params: Mapping[str, float] | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int], object] | None = None,
) -> Deconvolution:
    """Estimate the neural input and the hidden states of one run that has no events, as at rest.

    Args:
        bold: Percent signal change, `(T,)` or `(T, N)` for N regions or voxels. NaN marks an absent scan.
        tr: Seconds between scans.
        confounds: As in `fit`.
        times: Likewise.
        drift: Likewise.
        params: Any of `tau_s`, `tau_f`, `tau_0`, `E0`, `V0` and `alpha`, for all series, in place of the
            typical values of `balloon`. They are not estimated: a slower response cannot be told from later
            activity.
        threads: As in `fit`.
        executor: Likewise.
        progress: Likewise.

    Raises:
        ValueError: A single series is flat, empty or not finite. One of many is flagged in `status` instead.
    """
    runs, tr = per_run(bold, "bold", None), checked_tr(tr)
    series = runs["bold"]
    run = _Run(
        checked_confounds(confounds, runs, False)[0],
        checked_times(times, runs, False, tr)[0],
        tr,
        None if drift is None else positive(drift, "drift"),
        _checked_params(params or {}),
    )
    require_freedom(run.noise(), len(series), SPARE_SCANS)
    columns = series.reshape(len(series), -1)
    warn_unless_percent(columns)
    require_memory((12, *columns.shape), cure="deconvolve fewer series at once")

    found, size = _blank(*columns.shape), max(_CHUNK_SCANS // len(series), 8)
    in_chunks(partial(_deconvolve_chunk, run), columns, size, found, threads, executor, progress)
    result = Deconvolution._of(run.times, found)
    if series.ndim == 1 and found["status"][0] != OK:
        refuse_series(series, found["status"][0])
    return result[0] if series.ndim == 1 else result


def _checked_params(given: Mapping[str, float]) -> dict[str, float]:
    params = {name: value for name, value in TYPICAL.items() if name != "epsilon"}
    for name, value in given.items():
        if name not in params:
            raise ValueError(f"params has {name!r}, but it takes only {', '.join(params)}")
        params[name] = (positive if name.startswith("tau") else probability)(value, f"params[{name!r}]")
    return params


@dataclass(frozen=True)
class _Run:
    confounds: Array
    times: Array
    tr: float
    drift: float | None
    params: dict[str, float]

    def noise(self, absent: NDArray[np.bool_] | None = None) -> Noise:
        return Noise([self.confounds], self.tr, self.drift, absent)


class _Prior:
    """dx/dt = A x + w, stationary with covariance P. Response H x and slow state have variance one."""

    def __init__(self, params: Mapping[str, float]) -> None:
        from scipy.linalg import solve_continuous_lyapunov

        self.A, self.H, self.Qc = np.zeros((6, 6)), np.zeros(6), np.zeros((6, 6))
        self.A[_BALLOON, _BALLOON], self.A[_BALLOON, _ACTIVITY], self.H[_BALLOON] = linearised(params)
        self.A[_ACTIVITY, _ACTIVITY], self.A[_SLOW, _SLOW] = -1 / _ACTIVITY_MEMORY, -1 / _SLOW_MEMORY
        self.Qc[_ACTIVITY, _ACTIVITY] = 1
        self.Qc /= self.H @ solve_continuous_lyapunov(self.A, -self.Qc) @ self.H
        self.Qc[_SLOW, _SLOW] = 2 / _SLOW_MEMORY
        P = solve_continuous_lyapunov(self.A, -self.Qc)
        self.P: Array = (P + P.T) / 2

    def identify(self, coefficients: Array, noise: Noise, tr: float) -> tuple[Array, Array, Array]:
        """By Whittle's likelihood: each series' variance of response, and of slow and white noise over it."""
        folded = noise.frequencies[:, None] + 2 * np.pi / tr * _ALIASES
        outputs = np.stack([self.H, np.eye(6)[_SLOW]])
        gains = outputs @ np.linalg.inv(1j * folded[..., None, None] * np.eye(6) - self.A)
        response, slow_noise = (np.abs(gains) ** 2 @ self.Qc.diagonal()).sum(axis=1).T / tr

        slow, white = (grid.ravel() for grid in np.meshgrid(_SLOW_VARIANCES, _WHITE_VARIANCES))
        spectra = response + slow[:, None] * slow_noise + white[:, None]
        squares = (coefficients[:, None] ** 2 @ (1 / spectra.T))[:, 0]
        costs = 0.5 * noise.freedom * (np.log(squares) + np.log(spectra).mean(axis=1))
        best = np.argmin(costs + np.resize(_SLOW_COSTS, len(slow)), axis=1)
        return squares[np.arange(len(best)), best] / noise.freedom, slow[best], white[best]

    def smoother(self, times: Array, tr: float) -> KalmanFilter:
        from scipy.linalg import expm

        steps, which = np.unique(np.r_[tr, np.diff(times)].round(6), return_inverse=True)
        F = np.array([expm(self.A * step) for step in steps])
        variances, axes = np.linalg.eigh(self.P - F @ self.P @ F.swapaxes(1, 2))
        Q = axes * np.maximum(variances, 0)[:, None] @ axes.swapaxes(1, 2)
        F, Q = (part[which if steps[1:].size else 0] for part in (F, Q))
        return KalmanFilter(LinearModel(F=F, H=self.H[None], Q=Q, R=1.0), np.zeros(6), self.P)


def _blank(scans: int, series: int) -> dict[str, NDArray[Any]]:
    courses = {name: np.full((series, scans, *shape), np.nan) for name, shape in _COURSES.items()}
    return courses | {"noise": np.full(series, np.nan), "status": np.full(series, OK, np.uint8)}


def _deconvolve_chunk(run: _Run, bold: Array) -> dict[str, NDArray[Any]]:
    found, prior = _blank(*bold.shape), _Prior(run.params)
    kalman = prior.smoother(run.times, run.tr)
    for members, series, noise in usable_groups(bold, run.noise, SPARE_SCANS, found["status"]):
        coefficients = noise.clean(noise.transform(series[:, None]))[:, 0]
        adjusted = np.where(np.isnan(bold.T[members]), np.nan, noise.restore(coefficients))

        variance, slow, white = prior.identify(coefficients, noise, run.tr)
        scale, H = np.sqrt(variance), prior.H + np.sqrt(slow)[:, None, None] * np.eye(6)[_SLOW]
        y = (adjusted / scale[:, None])[..., None]
        smoothed = kalman.smooth_many(y, H=H, R=white[:, None, None], threads=1)
        mean, sd = (part * scale[:, None, None] for part in (smoothed.mean, smoothed.sd))
        states, states_sd = mean[..., _BALLOON].copy(), sd[..., _BALLOON].copy()
        with np.errstate(over="ignore"):  # only of a series that is not in percent
            states[..., 1:] = np.exp(states[..., 1:])
            states_sd[..., 1:] *= states[..., 1:]
        results = {
            "activity": mean[..., _ACTIVITY],
            "activity_sd": sd[..., _ACTIVITY],
            "states": states,
            "states_sd": states_sd,
            "fitted": mean @ prior.H,
            "adjusted": adjusted,
            "noise": scale * np.sqrt(white),
        }
        sound = ~np.asarray(smoothed.failed)
        found["status"][members[~sound]] = FAILED
        for name, values in results.items():
            found[name][members[sound]] = values[sound]
    return found
