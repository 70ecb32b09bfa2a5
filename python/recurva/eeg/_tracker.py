"""Causal band power of single-trial EEG."""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .._native import eeg_tracker
from .._support.checks import Array, count, positive, real_array, require_finite, require_memory
from .._support.saved import Saved

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_MOST_CHANNELS = 100_000
_MOST_ELECTRODES = 512  # on a cap
_MOST_SAMPLES = 1e9


@dataclass(frozen=True)
class TrackedPower:
    """What `track` returns.

    Attributes:
        power: Band power in the signal's unit squared, shaped like the signal. A sine of amplitude A in
            the band gives A**2 / 2.
    """

    power: Array


class Tracker(Saved):
    """Band power of a live signal, with no calibration and no labels.

    Each estimate is the power that a zero-phase band-pass will show at the present sample, as far as the
    past tells; a model of each channel, learnt as the samples arrive, stands in for the future. Offsets
    and mains hum are removed. NaN marks an absent sample, over which that channel's estimate is held.

    Args:
        rate: Samples per second.
        band: Lower and upper edge in Hz.
        smoothing: In seconds; adds at most the delay of a moving average that long.
        channels: Number of channels. By default the first sample decides.
        memory: Time constant, in seconds, of what is learnt about the subject.
        follow_peak: When smoothing, weight the band towards the subject's own rhythm, keeping the mean
            power. False weights the band evenly.
    """

    def __init__(
        self,
        rate: float,
        band: ArrayLike = (8, 13),
        smoothing: float = 0.0,
        *,
        channels: int | None = None,
        memory: float = 30.0,
        follow_peak: bool = True,
    ) -> None:
        self._rate = positive(rate, "rate")
        self._band = _checked_band(band, self._rate)
        self._smoothing = positive(smoothing, "smoothing", allow_zero=True)
        self._memory = positive(memory, "memory")
        self._follow_peak = bool(follow_peak)
        low, high = self._band
        spans = {"smoothing": self._smoothing, "memory": self._memory, "band": 1 / min(low, high - low)}
        for name, seconds in spans.items():
            if seconds * self._rate >= _MOST_SAMPLES:
                raise ValueError(
                    f"{name} needs {seconds * self._rate:.3g} samples at {self._rate:g} Hz, but the limit "
                    f"is {_MOST_SAMPLES:g}; times are in seconds and frequencies in Hz"
                )
        self._channels: int | None = None
        self._core: eeg_tracker.Tracker | None = None
        if channels is not None:
            self._core, self._channels = self._new_core(channels), int(channels)

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self._rate

    @property
    def band(self) -> tuple[float, float]:
        """Lower and upper edge in Hz."""
        return self._band

    @property
    def channels(self) -> int | None:
        """Number of channels, or None until it is known."""
        return self._channels

    def step(self, sample: ArrayLike) -> Array:
        """Take one sample, `(channels,)` or one number, and return the power, shaped like it."""
        if type(sample) is np.ndarray and sample.dtype.char == "d" and sample.flags.carray:
            values = sample  # spares a live loop the general conversion
        else:
            values = real_array(sample, "sample")
        if self._core is not None and values.shape == (self._channels,):
            power = self._core.step(values)
            return power if power is not None else _refuse(values, "sample")
        if values.ndim > 1:
            raise ValueError(
                f"sample has shape {values.shape}, but step takes one value per channel; "
                "feed takes several samples"
            )
        return self._advance(values, values.reshape(1, values.size), "sample")[()]

    def feed(self, signal: ArrayLike) -> Array:
        """Take a chunk, `(T, channels)` or `(T,)`, and return the power, shaped like it.

        The numbers are those of `step`, however the signal is cut into chunks. After an error or Ctrl-C,
        none of the chunk has been taken.
        """
        values = real_array(signal, "signal")
        if values.ndim not in (1, 2):
            raise ValueError(f"signal has shape {values.shape}, but it must be (T,) or (T, channels)")
        if self._channels is None:
            _question_shape(values, fewest=_MOST_ELECTRODES)
        return self._advance(values, values[:, None] if values.ndim == 1 else values, "signal")

    def reset(self) -> None:
        """Forget the signal and all that was learnt from it."""
        if self._core is not None:
            self._core.reset()

    def copy(self) -> Tracker:
        """An independent tracker in the same state."""
        return copy.copy(self)

    def __repr__(self) -> str:
        return f"Tracker({', '.join(f'{name}={value}' for name, value in self._settings().items())})"

    def _advance(self, values: Array, rows: Array, name: str) -> Array:
        channels = rows.shape[1]
        if self._channels not in (None, channels):
            raise ValueError(
                f"{name} has shape {values.shape}, but this tracker has {self._channels} channels"
            )
        core = self._core or self._new_core(channels, f"the number of channels in {name} {values.shape}")
        require_memory(rows.shape, cure="feed a Tracker with shorter chunks")
        power = np.empty(rows.shape)
        if core.feed(rows, power) < len(rows):
            _refuse(values, name)
        if len(rows):
            self._core, self._channels = core, channels
        return power.reshape(values.shape)

    def _new_core(self, channels: int, name: str = "channels") -> eeg_tracker.Tracker:
        channels = count(channels, name, most=_MOST_CHANNELS)
        return eeg_tracker.Tracker(
            channels, self._rate, *self._band, self._smoothing, self._memory, self._follow_peak
        )

    def _settings(self) -> dict[str, Any]:
        return {
            "rate": self._rate,
            "band": self._band,
            "smoothing": self._smoothing,
            "channels": self._channels,
            "memory": self._memory,
            "follow_peak": self._follow_peak,
        }

    def _save(self) -> dict[str, Any]:
        state = {"state": self._core.save(), "samples": self._core.samples()} if self._core else {}
        return {"settings": self._settings(), **state}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        Tracker.__init__(self, **saved["settings"])
        if self._core is not None:
            state = require_finite(real_array(saved["state"], "state"), "state")
            self._core.restore(state, count(saved["samples"], "samples", least=0, most=2**62))


def track(
    signal: ArrayLike,
    rate: float,
    band: ArrayLike = (8, 13),
    smoothing: float = 0.0,
    *,
    memory: float = 30.0,
    follow_peak: bool = True,
) -> TrackedPower:
    """Causal band power of a recording: what a `Tracker` would have given live.

    Args:
        signal: `(T,)` or `(T, channels)`, in any unit. NaN marks an absent sample.
        rate: Samples per second.
        band: Lower and upper edge in Hz.
        smoothing: In seconds; adds at most the delay of a moving average that long.
        memory: Time constant, in seconds, of what is learnt about the subject.
        follow_peak: When smoothing, weight the band towards the subject's own rhythm.
    """
    tracker = Tracker(rate, band, smoothing, memory=memory, follow_peak=follow_peak)
    if hasattr(signal, "get_data"):
        raise TypeError(
            "signal must be an array; give MNE's objects to ongoing_erd, or pass raw.get_data().T"
        )
    values = real_array(signal, "signal")
    if values.ndim == 2 and values.shape[1] <= _MOST_ELECTRODES:  # beyond that, feed asks
        _question_shape(values, fewest=1)
    return TrackedPower(tracker.feed(values))


def _question_shape(signal: Array, fewest: int) -> None:
    if signal.ndim == 2 and signal.shape[1] > max(len(signal), fewest) and len(signal):
        problem = (
            f"signal has shape {signal.shape}, so more channels than samples; time runs down the rows, so an "
            "array of (channels, time), such as MNE's, needs .T"
        )
        if signal.shape[1] > _MOST_CHANNELS:
            raise ValueError(problem)
        warnings.warn(problem, stacklevel=3)


def _checked_band(band: ArrayLike, rate: float) -> tuple[float, float]:
    edges = real_array(band, "band")
    if edges.shape != (2,):
        raise ValueError(f"band has shape {edges.shape}, but it must be (low, high) in Hz")
    low, high = map(float, edges)
    if not 0 < low < high < rate / 2:
        raise ValueError(
            f"band is ({low:g}, {high:g}) Hz, but it must rise from above 0 to below half the rate, "
            f"{rate / 2:g} Hz"
        )
    return low, high


def _refuse(values: Array, name: str) -> NoReturn:
    require_finite(values, name, allow_absent=True)
    raise ValueError(
        f"{name} reaches {np.nanmax(np.abs(values)):g}, but beyond {eeg_tracker.largest_sample:g} "
        "its power cannot be computed"
    )
