"""An encoder beside an estimate of the angle: whether it is the same quantity, and how far they differ."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.geometry import wrap_angle
from ._results import Observation

_LEAST_COHERENCE = 0.5  # of two angles that are the same quantity
_MOST_SLIP = 0.025  # of one against the other; one pole pair too many of 30 gives more

BACKWARDS = (
    "the encoder counts backwards, against the phase sequence: it is mounted the other way round, or two "
    "phases are swapped in both voltage and current"
)


class Agreement(NamedTuple):
    """In electrical degrees, over the samples after the first lock.

    A constant difference may be the encoder's zero or a bias of the estimate, and one log cannot tell which.
    """

    offset: float  # the constant difference, judged while locked
    rms: float  # without it
    median: float  # likewise
    total_rms: float  # with all of it but the encoder's stated offset
    locked_rms: float  # likewise, of the locked samples alone
    error: Array  # at every sample, as in `total_rms`


def compare(
    result: Observation, encoder: Array, pole_pairs: int, offset: float = 0.0, delay: float = 0.0
) -> Agreement | None:
    """None if the observer never locked, or, with a warning, if the encoder is no electrical angle.

    Args:
        offset: What the encoder is known to read on the magnets' north pole, in rad.
        delay: By how many seconds it is known to lag.
    """
    encoder = np.where(np.isfinite(encoder), encoder, np.nan)
    if not (result.locked & ~np.isnan(encoder)).any():
        return None
    cause = mismatch(encoder, result.angle, result.locked, pole_pairs)
    if cause == BACKWARDS:
        warnings.warn(f"{cause}; it is compared with its sign reversed", stacklevel=2)
        encoder = -encoder
    elif cause:
        warnings.warn(f"{cause}; it is not compared with the estimate", stacklevel=2)
        return None
    error = wrap_angle(result.angle - (encoder - offset + delay * result.speed))
    scored = error[np.maximum.accumulate(result.locked) & ~np.isnan(error)]
    trusted = error[result.locked & ~np.isnan(error)]
    bias = float(np.angle(np.exp(1j * trusted).sum()))
    rest = np.abs(wrap_angle(scored - bias))
    figures = (
        wrap_angle(offset - bias),
        np.sqrt(np.mean(rest**2)),
        np.median(rest),
        np.sqrt(np.mean(scored**2)),
        np.sqrt(np.mean(trusted**2)),
    )
    return Agreement._make([*map(math.degrees, figures), np.degrees(error)])


def mismatch(encoder: Array, angle: Array, usable: Any, pole_pairs: int) -> str | None:
    """Why the encoder is not `angle` plus a constant, judged by the `usable` samples; None if it is."""
    usable = usable & ~np.isnan(encoder + angle)
    pairs = usable[1:] & usable[:-1]
    steps, expected = np.diff(encoder)[pairs], wrap_angle(np.diff(angle)[pairs])
    if np.abs(expected).sum() < math.tau:
        return None
    # In blocks of two turns, since the angle between the two may change with the load.
    starts = np.flatnonzero(np.diff(np.cumsum(np.abs(expected)) // (2 * math.tau), prepend=-1))
    travel = np.add.reduceat(expected, starts)
    onward = np.abs(travel) > math.tau
    ratios = np.add.reduceat(wrap_angle(steps), starts)[onward] / travel[onward]
    for sign, cause in (1, None), (-1, BACKWARDS):
        phasors = np.exp(1j * (sign * encoder - angle)[1:][pairs])
        coherent = np.abs(np.add.reduceat(phasors, starts)).sum() > _LEAST_COHERENCE * len(phasors)
        if coherent and (len(ratios) < 4 or abs(np.median(ratios) - sign) < _MOST_SLIP):
            return cause
    low, high = np.percentile(encoder[usable], [0.1, 99.9])
    unwrapped = np.abs(steps) < (high - low) / 2  # whatever its unit, it wraps by its whole range
    if not (expected[unwrapped].any() and steps.any()):
        return "the encoder stands still while the rotor turns"
    ratio = np.sum((steps * np.sign(expected))[unwrapped]) / np.abs(expected[unwrapped]).sum()
    return (
        f"the encoder advances by {ratio:.3g} for each electrical radian, where it should advance by 1: "
        + _meaning(abs(ratio), pole_pairs)
    )


def _meaning(ratio: float, pole_pairs: int) -> str:
    meanings = {
        2: f"{pole_pairs} may be the number of poles, which is twice the pole pairs",
        1 / pole_pairs: "it seems to be the shaft's angle, which must be multiplied by the pole pairs (a "
        "column named theta_m is)",
    }
    for unit, per_radian in ("turns", 1 / math.tau), ("degrees", 180 / math.pi):
        meanings[per_radian] = f"its unit seems to be electrical {unit}, not radians"
        meanings[per_radian / pole_pairs] = (
            f"its unit seems to be {unit} of the shaft, not electrical radians"
        )
    nearest = min(meanings, key=lambda value: abs(ratio / value - 1))
    if abs(ratio / nearest - 1) < 0.05:
        return meanings[nearest]
    return f"check its unit, which must be radians, and the pole pairs ({pole_pairs} given)"
