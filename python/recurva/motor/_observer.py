"""Speed and rotor angle from voltages and currents, live or over a log."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _native
from .._support.checks import real_array, require_finite, require_memory
from .._support.saved import Saved
from ._diagnosis import diagnose
from ._frames import stator_frame, stator_log
from ._migration import from_format_1
from ._motor import Motor, checked_rate, core_settings, require_motor
from ._results import Observation, Reading

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._export.plan import Plan

METHODS = ("ekf", "ukf", "sslms")


class Observer(Saved):
    """A sensorless observer that takes one sample at a time. It tunes itself and needs no starting angle.

    Args:
        rate: Samples per second.
        motor: The motor's constants.
        method: "ekf", "ukf", or "sslms", which keeps no covariance and is the cheapest.
        estimate_resistance: Follow the winding's resistance, which rises by 0.4% per kelvin. False
            holds it at the motor's value.
    """

    _format = 2

    def __init__(
        self, rate: float, motor: Motor, method: str = "ekf", *, estimate_resistance: bool = True
    ) -> None:
        self._rate, self._motor = checked_rate(rate), require_motor(motor)
        if not isinstance(method, str) or method not in METHODS:
            raise ValueError(f"method is {method!r}, but it must be one of {', '.join(map(repr, METHODS))}")
        self._method, self._estimate_resistance = method, bool(estimate_resistance)
        constants = np.array(list(core_settings(motor, self._rate).values()))
        self._core = _native.motor.Observer(method, constants, self._estimate_resistance)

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
            stator_frame(voltage, "voltage", 1).tolist(), stator_frame(current, "current", 1).tolist()
        )
        assert values is not None
        reading = tuple.__new__(Reading, values[0])
        _, reading.angle_sd, reading.voltage_drop = values
        return reading

    def feed(self, voltage: ArrayLike, current: ArrayLike) -> Observation:
        """`step` for each row of `(T, 2)` or `(T, 3)` arrays. After an error, no row has been taken."""
        u, i = stator_log(voltage, current)
        require_memory(
            (len(Observation.__dataclass_fields__), len(u)), cure="feed an Observer with shorter chunks"
        )
        speed, angle, load, resistance, flux, locked, rejected, angle_sd, drop = self._core.feed(u, i)
        return Observation(speed, angle, load, resistance, flux, locked != 0, rejected != 0, angle_sd, drop)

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

        return plan(**self._settings(), feed=Observer(**self._settings()).feed)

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
        state = require_finite(real_array(saved["state"], "state"), "state")
        if version == 1:
            self._core.step((0.0, 0.0), (0.0, 0.0))
            state = from_format_1(state, self._core.save(), self._motor)
        self._core.restore(state)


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
        RuntimeWarning: The log does not fit the motor. The warning names the cause where it can: swapped
            phases, d and q in place of alpha and beta, too low a rate, a far wrong constant or unit.
        UserWarning: A load was held at standstill, where the angle is not observed.
    """
    observer = Observer(rate, motor, method, estimate_resistance=estimate_resistance)
    u, i = stator_log(voltage, current)
    result = observer.feed(u, i)
    diagnose(motor, observer.rate, u, i, result)
    return result
