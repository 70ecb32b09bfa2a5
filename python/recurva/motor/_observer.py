"""Speed and rotor angle from voltages and currents, live or over a log."""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _native
from .._models.engine import Engine, Method, Settings
from .._support.checks import Array, positive, real_array, require_finite, require_memory
from .._support.saved import Saved
from ._model import constants, motor_model
from ._motor import Motor, require_motor

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from .._export.plan import Plan

METHODS = {"ekf": Method.linearized, "ukf": Method.unscented, "sslms": Method.lms}

LEAST_RATE, _MOST_RATE = 100.0, 1e7  # Hz
_SUSPECT_SHARE = 0.05  # of samples rejected
_NEAR_LIMIT = {"flux": 0.33, "resistance": 0.88}  # logarithms, just inside the limits of detail/tracking.hpp
_FAINT = 0.1  # of the resistive voltage; a smaller back-EMF does not show the angle
_BLOCK, _LONG_STANDSTILL = 0.02, 0.1  # s
_HUGE = 1e300  # in place of infinity, which the Clarke transform could turn into NaN


class Reading(NamedTuple):
    """What `Observer.step` returns: one row of an `Observation`, with the same units."""

    speed: float
    angle: float
    load: float
    resistance: float
    flux: float
    locked: bool
    rejected: bool


@dataclass(frozen=True, eq=False, repr=False)
class Observation(Saved):
    """The result of `observe`. Each attribute is `(T,)`.

    Attributes:
        speed: Electrical, in rad/s; divide by `pole_pairs` for the shaft's.
        angle: Electrical, in [-pi, pi): from phase a to the magnets' north pole.
        load: The torque that opposes the motor's own, friction included, in N m.
        resistance: In ohm; as estimated, or else the motor's.
        flux: The magnets' flux linkage in Wb, as the filter has adjusted it.
        locked: False while several starting angles still compete; the angle may then be wrong. It stays
            True at standstill, where the angle is not observed and drifts under load.
        rejected: True where an absurd sample was left out. A bad voltage may show one row late, when the
            current fails to follow it.
    """

    speed: Array
    angle: Array
    load: Array
    resistance: Array
    flux: Array
    locked: NDArray[np.bool_]
    rejected: NDArray[np.bool_]

    def __repr__(self) -> str:
        return f"Observation({len(self.speed)} samples, {self.rejected.sum()} rejected)"


class Observer(Saved):
    """A sensorless observer that takes one sample at a time. It tunes itself and needs no starting angle.

    Args:
        rate: Samples per second.
        motor: The motor's constants.
        method: "ekf", "ukf", or "sslms", which keeps no covariance and is the cheapest.
        estimate_resistance: Follow the winding's resistance, which rises by 0.4% per kelvin. False
            holds it at the motor's value.
    """

    def __init__(
        self, rate: float, motor: Motor, method: str = "ekf", *, estimate_resistance: bool = True
    ) -> None:
        self._rate, self._motor = positive(rate, "rate"), require_motor(motor)
        if not LEAST_RATE <= self._rate <= _MOST_RATE:
            raise ValueError(
                f"rate is {self._rate:g}, but it must be from {LEAST_RATE:g} to {_MOST_RATE:g} samples per "
                "second"
            )
        if not isinstance(method, str) or method not in METHODS:
            raise ValueError(f"method is {method!r}, but it must be one of {', '.join(map(repr, METHODS))}")
        self._method, self._estimate_resistance = method, bool(estimate_resistance)
        self._model = motor_model(motor, self._rate)
        self._core = _native.motor.Observer(
            Engine(self._model._description, Settings(METHODS[method])).recipe(),
            np.array(list(constants(motor, self._rate).values())),
            self._estimate_resistance,
        )

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self._rate

    @property
    def motor(self) -> Motor:
        """The motor's constants."""
        return self._motor

    @property
    def method(self) -> str:
        """The filter: "ekf", "ukf" or "sslms"."""
        return self._method

    def step(self, voltage: ArrayLike, current: ArrayLike) -> Reading:
        """Correct with the current, hold the voltage for the next step, and return a `Reading`.

        Args:
            voltage: `(2,)` alpha and beta, or `(3,)` phases, in V; it acts from now until the next step.
            current: Likewise, in A, measured now. NaN marks an absent value in either.
        """
        values = self._core.step(voltage, current) or self._core.step(
            _stator_frame(voltage, "voltage", 1).tolist(), _stator_frame(current, "current", 1).tolist()
        )
        return tuple.__new__(Reading, values)  # type: ignore[arg-type]

    def feed(self, voltage: ArrayLike, current: ArrayLike) -> Observation:
        """`step` for each row of `(T, 2)` or `(T, 3)` arrays. After an error, no row has been taken."""
        u, i = _stator_frame(voltage, "voltage", 2), _stator_frame(current, "current", 2)
        if len(u) != len(i):
            raise ValueError(
                f"voltage has {len(u)} rows, but current has {len(i)}; they must be equally long"
            )
        require_memory((len(Reading._fields), len(u)), cure="feed an Observer with shorter chunks")
        speed, angle, load, resistance, flux, locked, rejected = self._core.feed(u, i)
        return Observation(speed, angle, load, resistance, flux, locked != 0, rejected != 0)

    def reset(self) -> None:
        """Forget all samples, and search for the angle again."""
        self._core.reset()

    def copy(self) -> Observer:
        """An independent observer in the same state."""
        return copy.copy(self)

    def __repr__(self) -> str:
        return f"Observer({', '.join(f'{name}={value!r}' for name, value in self._settings().items())})"

    def _export_plan(self) -> Plan:
        from ._export import plan

        return plan(self)

    def _settings(self) -> dict[str, Any]:
        return {
            "rate": self._rate,
            "motor": self._motor,
            "method": self._method,
            "estimate_resistance": self._estimate_resistance,
        }

    def _save(self) -> dict[str, Any]:
        return {"settings": self._settings(), "state": self._core.save()}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        Observer.__init__(self, **saved["settings"])
        self._core.restore(require_finite(real_array(saved["state"], "state"), "state"))


def observe(
    voltage: ArrayLike,
    current: ArrayLike,
    rate: float,
    motor: Motor,
    method: str = "ekf",
    *,
    estimate_resistance: bool = True,
) -> Observation:
    """Estimate speed and rotor angle along a log: what an `Observer` would have given live.

    Args:
        voltage: `(T, 2)` alpha and beta (peak-value scaling), or `(T, 3)` phases, in V. Row k acts until row
            k + 1.
        current: Likewise, in A. NaN marks an absent value in either.
        rate: Samples per second.
        motor: The motor's constants.
        method: "ekf", "ukf" or "sslms".
        estimate_resistance: Follow the winding's resistance.

    Warns:
        RuntimeWarning: Many samples do not fit the motor, or its flux or resistance is given far wrong.
        UserWarning: A load was held at standstill, where the angle drifts.
    """
    observer = Observer(rate, motor, method, estimate_resistance=estimate_resistance)
    result = observer.feed(voltage, current)
    warn_of_doubts(observer, result, current)
    return result


def warn_of_doubts(observer: Observer, result: Observation, current: ArrayLike) -> None:
    """Of whatever in a whole log suggests that the estimates are wrong."""
    warn_of_misfit(int(result.rejected.sum()), len(result.rejected))
    _warn_of_limits(observer.motor, result)
    _warn_of_standstill(observer, result, current)


def warn_of_misfit(rejected: int, samples: int) -> None:
    if rejected > max(_SUSPECT_SHARE * samples, 20):
        warnings.warn(
            f"{rejected} of {samples} samples do not fit this motor and were rejected; check the constants "
            "and the units (V, A, ohm, H, Wb)",
            RuntimeWarning,
            stacklevel=4,
        )


def _warn_of_limits(motor: Motor, result: Observation) -> None:
    for name, limit in _NEAR_LIMIT.items():
        factors = getattr(result, name)[result.locked] / getattr(motor, name)
        stuck = factors[np.abs(np.log(factors)) > limit]
        if len(stuck) > len(factors) / 3:
            warnings.warn(
                f"the estimated {name} is at its limit, {stuck[-1]:.2g} times the given value, in "
                f"{len(stuck) / len(factors):.0%} of the log, so the angle may be far off; check the "
                "constants (per phase, and flux per electrical radian), the units and the currents' signs",
                RuntimeWarning,
                stacklevel=4,
            )
            return


def _warn_of_standstill(observer: Observer, result: Observation, current: ArrayLike) -> None:
    """The speed is noisy at rest, so it is judged over blocks of samples."""
    motor, starts = observer.motor, np.arange(0, len(result.speed), round(_BLOCK * observer.rate))
    amperes = np.nan_to_num(np.hypot(*_stator_frame(current, "current", 2).T))
    resistive = motor.resistance * np.where(result.locked & ~result.rejected, amperes, 0)
    seen = np.add.reduceat(motor.flux * np.abs(result.speed) - _FAINT * resistive, starts) >= 0
    ends = np.flatnonzero(np.r_[True, seen, True])
    seconds = (np.diff(ends) - 1) * _BLOCK
    if seconds.max() >= _LONG_STANDSTILL:
        warnings.warn(
            f"the rotor all but stood still under load for {seconds.max():.2f} s, from "
            f"{ends[seconds.argmax()] * _BLOCK:.2f} s after the first sample; the angle is not observed "
            "there and may have drifted, though it counts as locked",
            stacklevel=4,
        )


def _stator_frame(value: object, name: str, ndim: int) -> Array:
    """Alpha and beta, from themselves or from three phases."""
    array = real_array(value, name)
    if array.ndim != ndim or array.shape[-1] not in (2, 3):
        two, three = ("(2,)", "(3,)") if ndim == 1 else ("(T, 2)", "(T, 3)")
        raise ValueError(
            f"{name} has shape {array.shape}, but it must be {two} for alpha and beta, or {three} for phases"
        )
    if array.shape[-1] == 2:
        return array
    a, b, c = np.clip(array, -_HUGE, _HUGE).T
    return np.stack([(2 * a - b - c) / 3, (b - c) / 3**0.5], axis=-1)
