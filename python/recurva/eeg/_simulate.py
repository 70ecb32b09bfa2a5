"""Simulated motor imagery, with a known ERD."""

from __future__ import annotations

import numpy as np

from .._support.checks import Array, count, number, positive, require_memory
from ..io._eeg.recording import EEGRecording

_TRIAL, _CUE = 9.0, 3.5  # s; the length of a trial, and when in it the cue comes
_PEAK, _WIDTH = 10.5, 0.7  # Hz; centre and standard deviation of the rhythm's spectrum
_RHYTHM, _BACKGROUND = 10e-6, 4e-6  # V RMS


def simulate(trials: int = 40, *, drop: float = 0.7, rate: float = 250.0, seed: int = 0) -> EEGRecording:
    """A simulated recording of C3, Cz and C4, in volts, with the events "left hand" and "right hand".

    Each channel is a 10.5 Hz rhythm of 10 µV over 4 µV of pink noise. From 0.5 to 3.5 s after a cue the
    rhythm loses `drop` of its power opposite the hand, and a quarter as much in the other two channels.

    Args:
        trials: For each hand. A trial lasts 9 s.
        drop: From 0 to 1.
        rate: Samples per second, at least 50.
        seed: Of the random numbers.
    """
    trials, rate, drop = count(trials, "trials"), positive(rate, "rate"), number(drop, "drop")
    if not 0 <= drop <= 1:
        raise ValueError(f"drop is {drop:g}, but it must be from 0 to 1")
    if rate < 50:
        raise ValueError(f"rate is {rate:g} Hz, but it must be at least 50 Hz")
    length = round(2 * trials * _TRIAL * rate)
    require_memory((length, 30), cure="simulate fewer trials")
    random = np.random.default_rng(seed)
    frequency = np.fft.rfftfreq(length, 1 / rate)

    def noise(spectrum: Array) -> Array:
        white = np.fft.rfft(random.normal(size=(length, 3)), axis=0)
        shaped = np.fft.irfft(white * np.sqrt(spectrum)[:, None], length, axis=0)
        return np.asarray(shaped / shaped.std(0))

    is_left = random.permutation(2 * trials) < trials
    trial, time = np.divmod(np.arange(length) / rate, _TRIAL)
    imagining = np.interp(time - _CUE, [0.1, 0.5, 3.5, 4.5], [0, 1, 1, 0])
    share = np.where(is_left[trial.astype(int), None], [0.25, 0.25, 1], [1, 0.25, 0.25])
    gain = np.sqrt(1 - drop * share * imagining[:, None])
    rhythm = noise(np.exp(-0.5 * ((frequency - _PEAK) / _WIDTH) ** 2))
    signal = _RHYTHM * gain * rhythm + _BACKGROUND * noise(1 / np.maximum(frequency, 1))
    cues = _CUE + _TRIAL * np.arange(2 * trials, dtype=np.float64)
    events = {"left hand": cues[is_left], "right hand": cues[~is_left]}
    return EEGRecording(signal, rate, ("C3", "Cz", "C4"), events)
