"""Band power of a run, by the classical zero-phase filter or by the causal tracker."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._native import eeg_band_pass
from .._support.checks import Array, real_array
from ._session import Run
from ._tracker import track

Band: TypeAlias = str | Sequence[float]
Method: TypeAlias = Literal["zero-phase", "causal"]

BANDS = {"theta": (4.0, 8.0), "alpha": (8.0, 13.0), "mu": (8.0, 13.0), "beta": (13.0, 30.0)}  # Hz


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
    from scipy.signal import butter

    sections = butter(eeg_band_pass.order, band, "bandpass", fs=run.source.rate, output="sos")
    return eeg_band_pass.zero_phase(sections, np.where(run.usable, run.signal, np.nan))


def band_power(run: Run, band: tuple[float, float], method: Method) -> Array:
    """Power in the band at each sample, `(T, channels)`, not yet averaged."""
    if method == "causal":
        return track(np.where(run.usable, run.signal, np.nan), run.source.rate, band).power
    return band_pass(run, band) ** 2
