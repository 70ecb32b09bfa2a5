"""An observer as C++, for `recurva.export`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._export.plan import Plan, Trial, require_keys
from .._export.syntax import assignments
from .._support.checks import Array
from ._frames import space_vector, stator_log
from ._motor import Motor, core_settings
from ._results import Observation
from ._simulate import simulate

_SIMULATED_SAMPLES = 600


def plan(
    rate: float,
    motor: Motor,
    method: str,
    estimate_resistance: bool,
    feed: Callable[[Array, Array], Observation],
) -> Plan:
    """`feed` is that of a fresh observer with these settings."""
    settings = [*core_settings(motor, rate).items(), ("estimate_resistance", estimate_resistance)]
    body = f"""\
inline recurva::motor::Settings make_settings() {{
  recurva::motor::Settings settings;
{assignments("settings", settings)}
  return settings;
}}

/// For another motor or sample rate, pass changed settings.
template <class Scalar = double>
class Filter : public recurva::motor::SensorlessObserver<recurva::motor::Method::{method}, Scalar> {{
 public:
  explicit Filter(const recurva::motor::Settings& settings = make_settings())
      : Filter::SensorlessObserver(settings) {{}}
}};"""
    return Plan(
        f"A sensorless motor observer ({method}) at {rate:g} Hz.",
        "if (filter.step(voltage, current) != recurva::Status::ok) return;  // each alpha and beta\n"
        "if (filter.estimate().locked) use(filter.estimate().angle);",
        ["motor/observer.hpp"],
        body,
        lambda given: _trial(feed, motor, _simulated(motor, rate) if given is None else given),
    )


def _trial(feed: Callable[[Array, Array], Observation], motor: Motor, samples: Mapping[str, Any]) -> Trial:
    require_keys(samples, ["voltage", "current"])
    voltage, current = stator_log(samples["voltage"], samples["current"])
    results = vars(feed(voltage, current))
    names, expected = list(results), np.column_stack(list(results.values())).astype(float)
    step = [
        "const Scalar voltage[] = {Scalar(given[0]), Scalar(given[1])};",
        "const Scalar current[] = {Scalar(given[2]), Scalar(given[3])};",
        "const auto status = filter.step(voltage, current);",
        *(f"found[{k}] = filter.estimate().{name};" for k, name in enumerate(names)),
    ]
    scales = np.abs(expected).max(axis=0, initial=0)
    # These two may stay near zero, so their own size is no measure of their error.
    volts, amperes = (np.nanmax(np.abs(space_vector(values)), initial=0) for values in (voltage, current))
    for name, size in ("load", 1.5 * motor.pole_pairs * motor.flux * amperes), ("voltage_drop", volts / 20):
        scales[names.index(name)] = max(scales[names.index(name)], size)
    return Trial(
        np.hstack([voltage, current]), expected, names, scales, "\n".join(step), [names.index("angle")]
    )


def _simulated(motor: Motor, rate: float) -> dict[str, Any]:
    """The motor under load, at about a hundred samples a turn, with one current absent."""
    if motor.inertia is None:  # any will do; this gives a mechanical time constant of 10 ms
        motor = replace(motor, inertia=0.015 * (motor.pole_pairs * motor.flux) ** 2 / motor.resistance)
    speed = 2 * math.pi * rate / 100 * np.linspace(0.7, 1, _SIMULATED_SAMPLES)
    # The current at which the winding drops a fifth of the back-EMF.
    limit = 0.2 * motor.flux * speed[0] / math.hypot(motor.resistance, speed[0] * max(motor.inductance))
    load = 0.3 * 1.5 * motor.pole_pairs * motor.flux * limit
    drive = simulate(motor, rate, speed, load, max_current=limit, noise=0.005 * limit, angle=1.0)
    current = drive.current.copy()
    current[_SIMULATED_SAMPLES // 2] = np.nan
    return {"voltage": drive.voltage, "current": current}
