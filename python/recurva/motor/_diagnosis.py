"""Names what in a whole log makes its estimates doubtful."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from .._support.checks import Array
from ._frames import space_vector
from ._motor import Motor
from ._results import Observation

_SUSPECT_SHARE = 0.05  # of samples rejected
_NEAR_LIMITS = {
    "flux": (0.72, 1.42),
    "resistance": (0.26, 2.45),
}  # just inside the observer's
_FAINT = 0.1  # of the resistive voltage; a smaller back-EMF does not show the angle
_BLOCK, _LONG_STANDSTILL = 0.02, 0.1  # s
_MOST_TURN = 1.4  # rad in one period
_ENOUGH_TURNS = 20  # for an observer to have locked
_MOST_ELLIPTICITY = 0.2  # two phases taken as alpha and beta give tan(15 degrees) = 0.27


def diagnose(motor: Motor, rate: float, voltage: Array, current: Array, result: Observation) -> None:
    """Warn of the first cause that is found, since the others would follow from it."""
    if len(result.angle) < 20:
        return
    u, i = space_vector(voltage), space_vector(current)
    speed = _implied_speed(motor, u, i)
    cause = (
        _undersampling(speed, rate, u, result)
        or wiring_fault(u, i)
        or _rotor_frame(speed, rate, u, result)
        or misfit(int(result.rejected.sum()), len(u))
        or _constant_at_limit(motor, result)
        or _no_lock(speed, rate, result)
    )
    if cause:
        warnings.warn(cause, RuntimeWarning, stacklevel=3)
    elif standstill := _standstill(motor, rate, i, result):
        warnings.warn(standstill, stacklevel=3)


def misfit(rejected: int, samples: int) -> str | None:
    if rejected <= max(_SUSPECT_SHARE * samples, 20):
        return None
    return (
        f"{rejected} of {samples} samples do not fit this motor and were rejected; check the constants and "
        "the units (V, A, ohm, H, Wb)"
    )


def wiring_fault(u: Any, i: Any) -> str | None:
    """From the parts of each signal that turn with the voltage and against it, in blocks of two turns."""
    step = np.nan_to_num(np.angle(u[1:] * u[:-1].conj()))
    block = np.floor(np.cumsum(np.r_[0, step]) / (2 * math.tau))
    starts = np.flatnonzero(np.diff(block, prepend=np.inf))
    # Whole blocks, left by the far side, over which the phase is taken to advance evenly.
    whole = np.flatnonzero(np.abs(block[starts[2:]] - block[starts[:-2]]) == 2) + 1
    if len(whole) < 3:
        return None
    lengths = np.diff(starts, append=len(u))
    share = (np.arange(len(u)) - np.repeat(starts, lengths)) / np.repeat(lengths, lengths)
    carrier = np.exp(2j * math.tau * share * np.repeat(np.sign(np.diff(block[starts], prepend=0)), lengths))

    def parts(signal: Any) -> tuple[Array, Array, Array]:
        signal = np.nan_to_num(signal)
        terms = signal * carrier.conj(), signal * carrier, np.abs(signal)
        forward, backward, size = (np.abs(np.add.reduceat(term, starts)[whole]) for term in terms)
        return forward, backward, size

    forward, backward, size = parts(u)
    even = np.hypot(forward, backward) > 0.9 * size
    for name, signal in ("voltage", u), ("current", i):
        forward, backward, size = parts(signal)
        clear = even & (np.hypot(forward, backward) > 0.8 * size)
        if clear.sum() < max(3, 0.1 * len(whole)):
            continue
        ratio = np.median(np.arctan2(backward, forward)[clear])
        if ratio > math.pi / 3:
            return (
                "the current turns the opposite way to the voltage, which no motor's does; two phases of one "
                "of them are swapped, or its beta has the wrong sign"
            )
        if ratio > _MOST_ELLIPTICITY:
            return (
                f"the {name} traces an ellipse, not a circle; two phases were taken as alpha and beta or the "
                "reverse, or one sensor has the wrong gain or sign"
            )
    return None


def _implied_speed(motor: Motor, u: Any, i: Any) -> Array:
    """In rad/s, from the size of the voltage alone."""
    linkage = np.hypot(motor.flux, motor.inductance[1] * np.abs(i))
    return np.asarray(np.nan_to_num(np.abs(u - motor.resistance * i) / linkage))


def _undersampling(speed: Array, rate: float, u: Any, result: Observation) -> str | None:
    fast = (speed > _MOST_TURN * rate) & ~result.locked
    if fast.mean() < 0.1 or _turns(u) < 2:
        return None
    turn = np.percentile(speed[fast], 90) / rate
    return (
        f"the sample rate of {rate:.4g} Hz is too low for this speed: by its voltage the rotor turns "
        f"{turn:.2g} rad per sample, and the angle is lost above {_MOST_TURN}; log faster, or else check the "
        "flux and the voltage's unit"
    )


def _rotor_frame(speed: Array, rate: float, u: Any, result: Observation) -> str | None:
    """Dead time and a wrong resistance also leave a still voltage unexplained, but only a part of it."""
    implied = speed.sum() / rate / math.tau
    if result.locked.mean() > 0.2 or implied < 5 or _turns(u) > max(1.5, 0.05 * implied):
        return None
    return (
        f"the voltage does not rotate, though its size implies {implied:.0f} turns; if the rotor did turn, "
        "these are d and q in the rotor's frame, which already depend on the angle: give alpha and beta, or "
        "phases"
    )


def _turns(u: Any) -> float:
    """The span of the voltage's angle, where it is large enough to have one."""
    u = u[~np.isnan(u)]
    u = u[np.abs(u) >= 0.3 * np.abs(u).mean()] if len(u) else np.ones(1)
    return float(np.ptp(np.unwrap(np.angle(u)))) / math.tau


def _constant_at_limit(motor: Motor, result: Observation) -> str | None:
    turning = np.abs(result.speed) > 0.2 * np.percentile(np.abs(result.speed), 95)
    for name, (least, most) in _NEAR_LIMITS.items():
        factors = getattr(result, name)[turning] / getattr(motor, name)
        stuck = factors[(factors < least) | (factors > most)]
        if len(stuck) > max(len(factors) / 3, 20):
            return (
                f"the estimated {name} is at its limit, {stuck[-1]:.2g} times the given value, in "
                f"{len(stuck) / len(factors):.0%} of the log, so the angle may be far off; check the "
                "constants (per phase, and flux per electrical radian), the units and the currents' signs"
            )
    return None


def _no_lock(speed: Array, rate: float, result: Observation) -> str | None:
    travel = np.minimum(speed, np.abs(result.speed)) / rate
    if travel.sum() < _ENOUGH_TURNS * math.tau or travel[result.locked].sum() > 0.5 * travel.sum():
        return None
    return (
        f"the angle is locked in only {result.locked.mean():.0%} of the log, though the rotor seems to turn; "
        "either it is too slow for its back-EMF to show, or the constants, the units or the currents' signs "
        "are wrong"
    )


def _standstill(motor: Motor, rate: float, i: Any, result: Observation) -> str | None:
    """The speed is noisy at rest, so it is judged over blocks of samples."""
    starts = np.arange(0, len(i), round(_BLOCK * rate))
    found = np.maximum.accumulate(result.locked) & ~result.rejected
    resistive = motor.resistance * np.where(found, np.nan_to_num(np.abs(i)), 0)
    seen = np.add.reduceat(motor.flux * np.abs(result.speed) - _FAINT * resistive, starts) >= 0
    ends = np.flatnonzero(np.r_[True, seen, True])
    seconds = (np.diff(ends) - 1) * _BLOCK
    if seconds.max() < _LONG_STANDSTILL:
        return None
    return (
        f"the rotor all but stood still under load for {seconds.max():.2f} s, from "
        f"{ends[seconds.argmax()] * _BLOCK:.2f} s after the first sample; the angle is not observed at "
        "standstill, so it is not locked there"
    )
