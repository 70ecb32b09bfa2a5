"""Settles the unit of a time column that names none, from the header and the physics of the signal."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._tables.cells import shown, words
from .._tables.header import Header
from .._tables.lines import warn
from .._tables.rates import mentioned_rates
from .._tables.units import unit_factor
from .motion import Motion, refuted
from .ticks import Ticks

# The lengths of a tick in seconds, with their names.
_COMMON = {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns"}
_COUNTED = {1e-4: "0.1 ms", 2**-15: "1/32768 s", 1e-2: "10 ms", 1e-5: "10 us", 1e-7: "100 ns"}
_FRACTIONAL = {60.0: "minutes", 86400.0: "days"}
_NAMES = _COMMON | _COUNTED | _FRACTIONAL

_POSSIBLE, _ORDINARY = (4.9, 4900), (19, 1100)  # Hz
_ROUND = [
    *(digits * 10**power for digits in (1, 1.2, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 8) for power in range(4)),
    *(2**power / tenth for power in range(7, 13) for tenth in (1, 10)),
]


def seconds_per_tick(
    clock: Ticks, step: float, nominal: float | None, header: Header, motions: Callable[[], Sequence[Motion]]
) -> tuple[float, str]:
    """The length and name of a time column's unit.

    Args:
        step: The column's advance per sample.
        nominal: The rate in Hz that the user or the header states.
        motions: Gives the sensors that share the column.
    """
    if clock.unit:
        return unit_factor(clock.unit, "s") or 1.0, clock.unit
    whole = bool((clock.values % 1 == 0).all())
    certain = [tick for tick in (*_COMMON, 1e-4) if nominal and 0.45 < step * tick * nominal < 2.2]
    certain += [tick for tick in _COMMON if 1e9 < clock.values[0] * tick < 3e9 and 1e-4 < step * tick < 1]
    if certain:
        return certain[0], _NAMES[certain[0]]
    if nominal and whole:
        return 1 / (step * nominal), "ticks"

    usual = [tick for tick in _COMMON if _within(1 / (step * tick), _POSSIBLE)]
    others = [*(_COUNTED if step > 0.99 else ()), *(() if whole else _FRACTIONAL)]
    ticks = usual + [tick for tick in others if _within(1 / (step * tick), _POSSIBLE)]
    xsens = "".join(words(clock.name)).endswith("sampletimefine")
    if xsens:  # MT Manager counts 0.1 ms, and Movella DOT microseconds
        manager = step < 900 or any("mt manager" in line.lower() for line in header.preamble)
        ticks = [1e-4] if manager else [1e-6, 1e-4]
    if not ticks:
        raise ValueError(
            f"{header.source}: column {shown(clock.name)} goes up by {step:.6g} a row, which is no usual "
            "rate in any unit of time; add the unit to its name, as in 'time (ms)'"
        )
    rates = {tick: 1 / (step * tick) for tick in ticks}
    if len(rates) == 1:
        return ticks[0], _NAMES[ticks[0]]
    tick, reason, rival = _choose(rates, ticks[0] if usual or xsens else None, header, motions())
    if rival and (whole or tick not in usual):
        warn(
            f"{header.source}: column {shown(clock.name)} names no unit, and the signal does not settle it; "
            f"read in {_NAMES[tick]}, which gives {rates[tick]:.4g} Hz, though in {_NAMES[rival]} it would "
            f"be {rates[rival]:.4g} Hz; give the rate with --rate (rate= in Python)"
        )
    return tick, _NAMES[tick] + reason


def _choose(
    rates: dict[float, float], usual: float | None, header: Header, motions: Sequence[Motion]
) -> tuple[float, str, float | None]:
    """Of ticks with their rates: the likeliest, why, and a rival if there is one that is about as likely."""
    misfits = {tick: float(np.mean([m.misfit(rate) for m in motions] or 0)) for tick, rate in rates.items()}
    left = [tick for tick in rates if not refuted(misfits[tick], min(misfits.values()))]
    mentioned = mentioned_rates(header.preamble)
    for tick in sorted(rates, key=misfits.__getitem__):
        named = any(abs(rates[tick] / rate - 1) < 0.06 for rate in mentioned)
        if named and not refuted(misfits[tick] / 2, min(misfits.values())):  # it has the benefit of the doubt
            return tick, " (the header names about that rate)", None
    moving = [motion for motion in motions if motion.moves]
    possible = usual in left
    left = [tick for tick in left if not (moving and all(m.too_quick(rates[tick]) for m in moving))] or left

    def oddness(tick: float) -> int:
        is_round = any(math.isclose(rates[tick], rate, rel_tol=0.003) for rate in _ROUND)
        return (not _within(rates[tick], _ORDINARY)) + (not is_round)

    def fits_like(tick: float, other: float) -> bool:
        return misfits[tick] < 2 * misfits[other] + 0.01

    left.sort(key=lambda tick: (oddness(tick), misfits[tick]))
    if usual in left and oddness(usual) < 2 and all(fits_like(usual, tick) for tick in left):
        best, peers = usual, [] if _within(rates[usual], _ORDINARY) else left[: left.index(usual)]
    else:
        best, peers = (
            left[0],
            [tick for tick in left[1:] if oddness(tick) == oddness(left[0]) or tick == usual],
        )
    rival = next((tick for tick in peers if fits_like(tick, best)), None)
    if (
        usual and possible and usual not in left and oddness(usual) - oddness(best) < 2
    ):  # it may be on a machine that does vibrate
        rival = usual
    return best, " (from the signal)" * (best != usual and bool(moving)), rival


def _within(rate: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= rate < limits[1]
