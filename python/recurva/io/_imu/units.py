"""Settles an instrument's unit from the user's word, the header and the physics of the signal."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from ..._support.checks import Array
from ..._support.geometry import GRAVITY
from .._tables.lines import warn
from .._tables.units import unit_factor
from .columns import INSTRUMENT, SI, Triad

FASTEST_TURN = 70.0  # rad/s; the widest range of a body-worn gyroscope, 4000 deg/s

_USUAL = {"acc": ("m/s^2", "g"), "gyr": ("rad/s", "deg/s")}
_COUNT = {"acc": "0.061 mg", "gyr": "0.07 deg/s"}
# These two programs write the same column names in different units, and state neither.
_CONVENTIONS = {
    "mt manager": "rad/s",
    "// start time": "rad/s",
    "// sample rate": "rad/s",
    "devicetag": "deg/s",
}


@dataclass(frozen=True)
class Evidence:
    """What a signal says about its unit."""

    unit: str | None  # the unit that it points to, if any
    conclusive: bool  # enough to overrule a header
    reason: str


def stated_factor(unit: str, quantity: str) -> float:
    """The factor to SI of a unit that the user gave."""
    found = re.fullmatch(r"\s*([0-9]*\.?[0-9]+(?:e-?[0-9])?)?(.*)", str(unit), re.DOTALL)
    assert found
    factor = float(found[1] or 1) * (unit_factor(found[2], SI[quantity]) or 0)
    if not 1e-12 < factor < 1e12:
        raise ValueError(
            f"{quantity}_unit is {unit!r}; give {' or '.join(map(repr, _USUAL[quantity]))}, or the worth of "
            f"one raw count, as in {_COUNT[quantity]!r}"
        )
    return factor


def likely_factors(triad: Triad, stated: str | None, values: Array) -> list[float]:
    """The factors to SI that are possible while the rate, which `settle`'s evidence needs, is unknown."""
    quantity = triad.quantity
    if stated is not None:
        return [stated_factor(stated, quantity)]
    written, size = unit_factor(triad.unit, SI[quantity]), np.linalg.norm(values, axis=1)
    if quantity == "acc":
        factors = (written or 1.0, 1.0, GRAVITY)
        return [min(factors, key=lambda factor: abs(float(np.median(size)) * factor - GRAVITY))]
    if np.quantile(size, 0.995) * (written or 1.0) > FASTEST_TURN / 2:
        return [math.radians(1)]
    return [written] if written else [1.0, math.radians(1)]


def from_increments(quantity: str, values: Array, rate: float) -> Array:
    """SI values from each sample's change of velocity, or the vector part of its change of orientation."""
    if quantity == "acc":
        return values * rate
    half_angle = np.arcsin(np.linalg.norm(values, axis=-1, keepdims=True).clip(max=1))
    return np.asarray(2 * rate * values / np.sinc(half_angle / math.pi))


def contradicts(evidence: Evidence, factor: float, quantity: str) -> bool:
    """Whether the signal clearly shows another unit than the one with this factor to SI."""
    seen = unit_factor(evidence.unit or "", SI[quantity])
    return bool(seen and evidence.conclusive and not 1 / 3 < factor / seen < 3)


def settle(triad: Triad, stated: str | None, evidence: Evidence) -> tuple[float, str]:
    """The factor to SI, and the unit with how it is known."""
    quantity, si = triad.quantity, SI[triad.quantity]
    seen = unit_factor(evidence.unit or "", si)
    if triad.increments:
        if evidence.conclusive and seen != 1:
            raise ValueError(f"{triad}: these are not increments per sample: {evidence.reason}")
        return 1.0, "increments per sample"
    if stated is not None:
        factor = stated_factor(stated, quantity)
        if unit_factor(stated, si) and contradicts(evidence, factor, quantity):
            warn(f"{triad}: read in {stated} as stated, but it looks like {evidence.unit}: {evidence.reason}")
        return factor, f"{stated} (as stated)"
    if written := unit_factor(triad.unit, si):
        if evidence.unit is None and evidence.conclusive:
            if quantity == "gyr" and written < 1e-3:
                return written, f"{triad.unit} (header)"
            raise _ask(triad, f"the header says {triad.unit}, but {evidence.reason}")
        agrees = seen is not None and 1 / 3 < written / seen < 3
        if agrees or not (seen and evidence.conclusive):
            return written, f"{triad.unit} (header{', confirmed by the signal' * agrees})"
        warn(f"{triad}: read in {evidence.unit}, though the header says {triad.unit}: {evidence.reason}")
    elif triad.unit:
        raise _ask(triad, f"{triad.unit!r} is no unit of a calibrated {INSTRUMENT[quantity]}")
    if seen:
        return seen, f"{evidence.unit} (from the signal: {evidence.reason})"
    preamble = "\n".join(triad.header.preamble).lower()
    for mark, unit in _CONVENTIONS.items() if quantity == "gyr" and not evidence.conclusive else ():
        if mark in preamble:
            return stated_factor(unit, quantity), f"{unit} (this exporter's convention)"
    raise _ask(triad, f"the header gives no unit, and {evidence.reason}")


def gravity_evidence(acc: Array, rate: float, written: str) -> Evidence:
    """At its quietest an accelerometer reads 1 g. `written` is the header's unit, tried first."""
    blocks = _blocks(acc, rate, 0.25)
    if not len(blocks):
        return Evidence(None, False, "it has no complete samples")
    spread = blocks.var(axis=1).sum(axis=1)
    quiet = blocks[spread <= np.quantile(spread, 0.1)]
    level = float(np.median(np.linalg.norm(quiet, axis=2)))
    reason = f"it reads {level:.3g} when quietest"
    means = np.linalg.norm(_blocks(acc, rate, 2.0).mean(axis=1), axis=1)
    if len(means) and means.max() < 0.3 * level:
        return Evidence(None, True, "it averages to nearly nothing, which is not gravity (gravity removed?)")
    for unit in (written, *_USUAL["acc"]):
        in_g = level * (unit_factor(unit, SI["acc"]) or 0) / GRAVITY
        # A running foot is never quiet, so a header gets the benefit of the doubt.
        if (0.5 < in_g < 3) if unit == written else (0.75 < in_g < 1.5):
            return Evidence(unit, 0.9 < in_g < 1.1, reason)
    return Evidence(None, True, f"{reason}, which is not gravity (mg, raw counts, or gravity removed?)")


def turning_evidence(gyr: Array, acc: Array, rate: float) -> Evidence:
    """Compare the tilt that the accelerometer shows with the tilt that the gyroscope predicts.

    Gravity's direction u obeys du/dt = u x w. Acceleration blurs this, but never by the factor of 57
    between the two units. `acc` is in m/s^2.
    """
    speed = np.linalg.norm(gyr, axis=1)
    peak = float(np.nanquantile(speed, 0.995)) if np.isfinite(speed).any() else 0.0
    if peak > math.degrees(FASTEST_TURN):
        return Evidence(None, True, f"it reaches {peak:.0f}, too much even for deg/s (raw counts?)")
    if peak > FASTEST_TURN / 2:
        return Evidence("deg/s", peak > FASTEST_TURN, f"it reaches {peak:.0f}")
    blocks = _blocks(np.hstack([acc / GRAVITY, gyr]), rate, 0.25)
    if len(blocks) >= 4:
        up = blocks[..., :3].mean(axis=1)
        turn = np.cross(up, blocks[..., 3:].sum(axis=1)) / rate
        shown, predicted = up[2:] - up[:-2], turn[:-2] / 2 + turn[1:-1] + turn[2:] / 2
        tilt, claim = (math.sqrt(np.mean(np.sum(change**2, axis=1))) for change in (shown, predicted))
        if claim > 0.1 and tilt < 0.1 * claim:
            return Evidence(
                "deg/s", claim > 1, "in rad/s it would tilt far more than the accelerometer shows"
            )
        if tilt > 0.02 and 0.2 * claim < tilt < 10 * claim:
            in_step = np.mean(np.sum(shown * predicted, axis=1)) > 0.3 * tilt * claim
            if in_step or tilt > 0.1:
                return Evidence("rad/s", bool(in_step), "it matches the tilt that the accelerometer shows")
    return Evidence(None, False, "the sensor turns too little to tell")


def _blocks(values: Array, rate: float, seconds: float) -> Array:
    """`(blocks, samples, channels)`, without the blocks that have an absent value."""
    size = max(min(round(seconds * rate), len(values) // 2), 1)
    blocks = values[: len(values) // size * size].reshape(-1, size, values.shape[1])
    return blocks[np.isfinite(blocks).all(axis=(1, 2))]


def _ask(triad: Triad, cause: str) -> ValueError:
    name, (first, second) = triad.quantity, _USUAL[triad.quantity]
    return ValueError(
        f"{triad}: {cause}; give --{name}-unit ({name}_unit= in Python): {first}, {second}, or the worth of "
        f"one raw count, as in '{_COUNT[name]}'"
    )
