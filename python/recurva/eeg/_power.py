"""Band power of a run, by the classical zero-phase filter or by the causal tracker."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._native import eeg_band_pass
from .._support.checks import Array, real_array
from ..io._eeg.recording import blocks
from ._run import Run
from ._tracker import Tracker

Band: TypeAlias = str | Sequence[float]
Method: TypeAlias = Literal["zero-phase", "causal"]
# Gives `(stop - start, channels)` for rows of one segment of a run. No call starts before an earlier one.
Series: TypeAlias = Callable[[int, int], Array]

_DECAY = 1e-10  # of the band-pass's response, across the margins of a block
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


def band_pass(run: Run, band: tuple[float, float]) -> Series:
    """The run's signal in the band with no delay; NaN where it is unusable."""
    from scipy.signal import butter

    design = butter(eeg_band_pass.order, band, "bandpass", fs=run.source.rate, output="sos")
    radius = max(abs(np.roots(section[3:])).max() for section in design)
    margin = int(np.log(_DECAY) / np.log(min(radius, 1 - 1e-12))) + 1

    def passed(start: int, stop: int) -> Array:
        low, high = run.edges[run.segment_of(start) + np.arange(2)]
        first, end = max(start - margin, low), min(stop + margin, high)
        signal, before = run.read(first, end), 0
        if len(run.edges) > 2:
            # A baseline often begins right at an epoch's edge, where only a mirror image keeps its power.
            before, after = (
                min(margin // 3, len(signal) - 1) * at_edge for at_edge in (first == low, end == high)
            )
            signal = np.pad(signal, ((before, after), (0, 0)), "reflect")
        return eeg_band_pass.zero_phase(design, signal)[before + start - first : before + stop - first]

    return passed


def band_power(run: Run, band: tuple[float, float], method: Method) -> Series:
    """Power in the band at each sample, not yet averaged."""
    if method == "causal":
        return _TrackedPower(run, band)
    passed = band_pass(run, band)
    return lambda start, stop: passed(start, stop) ** 2


class _TrackedPower:
    """Feeds a tracker every sample up to those asked for, and keeps the power that may be asked for again."""

    def __init__(self, run: Run, band: tuple[float, float]) -> None:
        self._run, self._tracker = run, Tracker(run.source.rate, band, channels=len(run.montage.names))
        self._power, self._fed = np.empty((0, len(run.montage.names))), 0

    def __call__(self, start: int, stop: int) -> Array:
        parts = [self._power[max(start - self._fed + len(self._power), 0) :]]
        for rows in blocks(self._fed, stop, self._power.shape[1]):
            signal = self._run.read(rows.start, rows.stop)
            power = np.where(np.isnan(signal), np.nan, self._tracker.feed(signal))
            if rows.stop > start:
                parts.append(power[max(start - rows.start, 0) :])
        self._power, self._fed = np.vstack(parts), max(stop, self._fed)
        return self._power[: stop - start]
