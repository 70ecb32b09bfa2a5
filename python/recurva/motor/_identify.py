"""A motor's constants, fitted to a log with an encoder."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support.checks import Array, count, real_array
from .._support.geometry import wrap_angle
from ._diagnosis import wiring_fault
from ._encoder import mismatch
from ._frames import space_vector, stator_log
from ._motor import IdentifiedMotor, checked_rate
from ._voltage_fit import WINDOW, Fit, fit_voltage

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_LEAST_TURNS = 3
_POOR, _USELESS = 0.15, 0.5  # a standard deviation over its constant
# Of each value: what simulated drives show to remain, however well the log's stretches agree with each other.
_MODEL_ERROR = {"resistance": 0.01, "inductance": 0.01, "inductance_d": 0.08, "flux": 0.002, "inertia": 0.05}
_MODEL_ERROR |= {"voltage_drop": 0.02}
_TORQUE_WINDOWS = (0.004, 0.016, 0.064)  # s; light rotors show in the short ones and heavy rotors in the long
_LEAST_CORRELATION = 0.8  # between torque and acceleration
_CURE = "it needs both speed and load to vary, as in steps of speed and a reversal"


def identify(
    voltage: ArrayLike, current: ArrayLike, rate: float, angle: ArrayLike, *, pole_pairs: int
) -> IdentifiedMotor:
    """Fit a motor's constants, its inverter's dead time and the encoder's offset to a log.

    Speed and load must both vary. Absent and corrupt samples are left out. Print the result to see how well
    each value is determined.

    Args:
        voltage: `(T, 2)` or `(T, 3)` in V, as in `observe`.
        current: Likewise, in A.
        rate: Samples per second.
        angle: `(T,)` from an encoder, in electrical radians, wrapped or not, with any offset.
        pole_pairs: Half the number of magnet poles.

    Raises:
        ValueError: The log cannot determine the resistance, the inductance or the flux; or its signals do not
            belong together, as with swapped phases or an encoder that counts backwards.

    Warns:
        UserWarning: One of those three is known to no better than 15%.
    """
    u, i = map(space_vector, stator_log(voltage, current))
    period, pole_pairs = 1 / checked_rate(rate), count(pole_pairs, "pole_pairs", most=1000)
    encoder = real_array(angle, "angle")
    if encoder.shape != u.shape:
        raise ValueError(
            f"angle has shape {encoder.shape}, but voltage has {len(u)} rows, so it must be {u.shape}"
        )
    encoder = np.where(np.abs(encoder) < 1e12, encoder, np.nan)
    if (complete := int((~np.isnan(u + i + encoder)).sum())) < 20 * WINDOW:
        raise ValueError(f"the log has {complete} complete samples, but identifying needs {20 * WINDOW}")
    for name, signal in ("voltage", u), ("current", i):
        if not np.nanmax(np.abs(signal)):
            raise ValueError(f"the {name} is zero throughout")
    strong = np.abs(u) > 0.5 * np.nanpercentile(np.abs(u), 90)
    if cause := wiring_fault(u, i) or mismatch(encoder, np.angle(u), strong, pole_pairs):
        raise ValueError(cause)
    encoder = _unwrapped(encoder)
    if np.isnan(encoder).all() or np.nanmax(encoder) - np.nanmin(encoder) < _LEAST_TURNS * math.tau:
        raise ValueError(f"the encoder makes fewer than {_LEAST_TURNS} electrical turns; {_CURE}")

    fit = fit_voltage(u, i, encoder, period, pole_pairs)
    _check(fit)
    value = fit.values
    sd = {name: math.hypot(sd, _MODEL_ERROR.get(name, 0) * value[name]) for name, sd in fit.sd.items()}
    inertia, inertia_sd = _inertia(fit, period, pole_pairs)
    saliency_sd = sd.get("saliency", math.inf)
    salient = (
        saliency_sd < 0.2 * value["inductance"] and 0.1 < 1 + value["saliency"] / value["inductance"] < 10
    )
    return IdentifiedMotor(
        resistance=value["resistance"],
        inductance=(value["inductance"] + salient * value["saliency"], value["inductance"]),
        flux=value["flux"],
        pole_pairs=pole_pairs,
        inertia=inertia,
        voltage_drop=max(value["voltage_drop"], 0),
        encoder_offset=float(wrap_angle(value["offset"])),
        encoder_delay=value["delay"],
        sd={
            "resistance": sd["resistance"],
            "inductance_d": math.hypot(saliency_sd, _MODEL_ERROR["inductance_d"] * value["inductance"])
            if salient
            else math.inf,
            "inductance_q": sd["inductance"],
            "flux": sd["flux"],
            "inertia": inertia_sd,
            "voltage_drop": sd.get("voltage_drop", math.inf),
            "encoder_offset": sd["offset"],
            "encoder_delay": sd.get("delay", math.inf),
        },
    )


def _unwrapped(encoder: Array) -> Array:
    """NaN where it leaps. The turns are counted at the speed around, so through leaps and gaps too."""
    steps = wrap_angle(np.diff(encoder))
    known = np.flatnonzero(~np.isnan(steps))
    if len(known) < 9:
        return np.full_like(encoder, np.nan)
    local = np.median(sliding_window_view(np.pad(steps[known], 4, mode="reflect"), 9), axis=1)
    expected = np.interp(np.arange(len(steps)), known, local)
    leaps = np.abs(steps - expected) > 0.2 + 0.5 * np.abs(expected)
    sound = ~(np.isnan(encoder) | np.r_[False, leaps] | np.r_[leaps, False])
    guide, result = np.r_[0, np.cumsum(expected)], np.full_like(encoder, np.nan)
    result[sound] = guide[sound] + np.unwrap((encoder - guide)[sound])
    return result


def _check(fit: Fit) -> None:
    shares = {name: fit.sd[name] / abs(fit.values[name]) for name in ("resistance", "inductance", "flux")}
    if useless := [name for name, share in shares.items() if not share < _USELESS]:
        raise ValueError(f"this log does not determine the {' or the '.join(useless)}; {_CURE}")
    if negative := [name for name in shares if fit.values[name] < 0]:
        raise ValueError(
            f"the fitted {negative[0]} is negative; the currents may have the wrong sign (into the motor is "
            "positive), or their phases another order than the voltages'"
        )
    if poor := [f"the {name} to {share:.0%}" for name, share in shares.items() if share > _POOR]:
        warnings.warn(f"this log determines only {' and '.join(poor)}; {_CURE}", stacklevel=3)


def _inertia(fit: Fit, period: float, pole_pairs: int) -> tuple[float | None, float]:
    """From changes of torque and of acceleration, so that a load that is steady or slow drops out.

    Regressing each on the other brackets the truth; the bracket's half width counts as the deviation.
    """
    value, current = fit.values, fit.rotor_current
    torque = 1.5 * pole_pairs * (value["flux"] + value["saliency"] * current.real) * current.imag
    best: tuple[float | None, float] = None, math.inf
    for seconds in _TORQUE_WINDOWS:
        span = max(round(seconds / period), 2)
        if len(torque) < 20 * span:
            break
        # The angle's second difference is the acceleration under a triangular window.
        window = np.bartlett(2 * span + 1) / span
        pushed = np.diff(sliding_window_view(torque, len(window))[::span] @ window)
        moved = np.diff(fit.rotor_angle[::span], 3) / (pole_pairs * (span * period) ** 2)
        pushed, moved = _largest(pushed, moved)
        product, sizes = pushed @ moved, np.linalg.norm(pushed) * np.linalg.norm(moved)
        if product > _LEAST_CORRELATION * sizes:
            low, high = product / (moved @ moved), (pushed @ pushed) / product
            if (high - low) / 2 < best[1]:
                best = math.sqrt(low * high), (high - low) / 2
    return best[0], math.hypot(best[1], _MODEL_ERROR["inertia"] * (best[0] or 0))


def _largest(pushed: Array, moved: Array) -> tuple[Any, Any]:
    """The clearest tenth of the changes of torque; the others are mostly noise."""
    known = np.flatnonzero(~np.isnan(pushed + moved))
    chosen = known[np.argsort(np.abs(pushed[known]))[-max(len(known) // 10, 10) :]]
    return pushed[chosen], moved[chosen]
