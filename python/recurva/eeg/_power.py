"""Band power of a run, by the classical zero-phase filter or by the causal tracker."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._checks import Array, real_array
from ._session import Run
from ._tracker import track

Band: TypeAlias = str | Sequence[float]
Method: TypeAlias = Literal["zero-phase", "causal"]

BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "mu": (8.0, 13.0), "beta": (13.0, 30.0)}  # Hz

_ORDER = 4  # of the Butterworth prototype, which runs once in each direction


def interval(value: object, name: str) -> tuple[float, float]:
    """Two finite numbers, the smaller first."""
    pair = real_array(value, name)
    if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] >= pair[1]:
        raise ValueError(f"{name} is {value!r}, but it must be two finite numbers, the smaller first")
    return float(pair[0]), float(pair[1])


def band_edges(band: Band, rate: float = np.inf) -> tuple[float, float]:
    """The edges in Hz of a band given by its name or by them."""
    if isinstance(band, str) and band.lower() not in BANDS:
        raise ValueError(f"band is {band!r}, but it must be {', '.join(BANDS)} or two frequencies in Hz")
    low, high = BANDS[band.lower()] if isinstance(band, str) else interval(band, "band")
    if low <= 0 or high >= rate / 2:
        limit = "above 0 Hz" if low <= 0 else f"below {rate / 2:g} Hz, half the sample rate"
        raise ValueError(f"band is {low:g} to {high:g} Hz, but it must lie {limit}")
    return low, high


def require_method(method: Method) -> None:
    if method not in get_args(Method):
        raise ValueError(f"method is {method!r}, but it must be one of {get_args(Method)}")


def band_pass(run: Run, band: tuple[float, float]) -> Array:
    """The run's signal in the band with no delay, `(T, channels)`; NaN where it is unusable."""
    from scipy.signal import butter, sosfiltfilt

    rate = run.source.rate
    sections = butter(_ORDER, band, "bandpass", fs=rate, output="sos")
    ringing = round(4 * rate / min(band[0], band[1] - band[0]))  # samples
    return _by_stretch(
        np.where(run.usable, run.signal, np.nan),
        lambda x: sosfiltfilt(sections, x - x.mean(), padtype="even", padlen=min(ringing, len(x) - 1)),
    )


def band_power(run: Run, band: tuple[float, float], method: Method, smoothing: float) -> Array:
    """Mean square in the band at each sample, `(T, channels)`, averaged over `smoothing` seconds."""
    if method == "causal":
        signal = np.where(run.usable, run.signal, np.nan)
        return track(signal, run.source.rate, band, smoothing, follow_peak=False).power

    from scipy.fft import next_fast_len
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import hilbert

    def power(passed: Array) -> Array:
        # Half the squared envelope is the squared signal without its ripple at twice the frequency.
        instant = np.abs(hilbert(passed, next_fast_len(len(passed)))[: len(passed)]) ** 2 / 2
        width = 2 * int(min(smoothing * run.source.rate, len(passed)) / 2) + 1
        return np.asarray(np.maximum(uniform_filter1d(instant, width), 0))

    return _by_stretch(band_pass(run, band), power)


def _by_stretch(signal: Array, transform: Callable[[Array], Array]) -> Array:
    """Transform each unbroken stretch of each channel on its own, so that no gap rings into the data."""
    result = np.full(signal.shape, np.nan)
    for k, channel in enumerate(signal.T):
        edges = np.flatnonzero(np.diff(np.isfinite(channel), prepend=False, append=False))
        for start, end in edges.reshape(-1, 2):
            result[start:end, k] = transform(channel[start:end])
    return result
