"""An observer as C++, for `recurva.export`."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._export.equations import Equations, index_names
from .._export.plan import Plan, Samples, Trial, require_keys
from .._export.syntax import assignments
from ._model import constants
from ._observer import Reading, _stator_frame
from ._simulate import simulate

if TYPE_CHECKING:
    from ._observer import Observer

_SIMULATED_SAMPLES = 600


def plan(observer: Observer) -> Plan:
    values = constants(observer.motor, observer.rate)
    base = f"recurva::motor::Observer<Equations<Scalar>, recurva::motor::Method::{observer.method}, Scalar>"
    copies = "\n".join(f"  equations.p.{name} = Scalar(settings.{name});" for name in values)
    maker = f"""\
inline recurva::motor::Settings make_settings() {{
  recurva::motor::Settings settings;
{assignments("settings", [*values.items(), ("estimate_resistance", observer._estimate_resistance)])}
  return settings;
}}

template <class Scalar>
Equations<Scalar> make_equations(const recurva::motor::Settings& settings) {{
  Equations<Scalar> equations;
{copies}
  return equations;
}}

/// For another motor or sample rate, pass changed settings.
template <class Scalar = double>
class Filter : public {base} {{
 public:
  explicit Filter(const recurva::motor::Settings& settings = make_settings())
      : Filter::Observer(make_equations<Scalar>(settings), settings) {{}}
}};"""
    equations = Equations(observer._model, None).declarations("Filter takes these from its settings.")
    return Plan(
        f"A sensorless motor observer ({observer.method}) at {observer.rate:g} Hz.",
        "if (filter.step(voltage, current) == recurva::Status::ok) use(filter.estimate());  // alpha, beta",
        ["motor/observer.hpp"],
        "\n\n".join([*index_names(observer._model), *equations, maker]),
        partial(_trial, observer),
    )


def _trial(observer: Observer, given: Samples) -> Trial:
    samples = _simulated(observer) if given is None else given
    require_keys(samples, ["voltage", "current"])
    voltage, current = (_stator_frame(samples[name], name, 2) for name in ("voltage", "current"))
    fresh = observer.copy()
    fresh.reset()
    result = fresh.feed(voltage, current)
    names = Reading._fields
    expected = np.column_stack([getattr(result, name) for name in names]).astype(float)
    step = [
        "const Scalar voltage[] = {Scalar(given[0]), Scalar(given[1])};",
        "const Scalar current[] = {Scalar(given[2]), Scalar(given[3])};",
        "const auto status = filter.step(voltage, current);",
        *(f"found[{k}] = filter.estimate().{name};" for k, name in enumerate(names)),
    ]
    scales = np.abs(expected).max(axis=0, initial=0)
    return Trial(
        np.hstack([voltage, current]), expected, names, scales, "\n".join(step), [names.index("angle")]
    )


def _simulated(observer: Observer) -> dict[str, Any]:
    """The motor under load, at about a hundred samples a turn, with one current absent."""
    motor = observer.motor
    speed = 2 * math.pi * observer.rate / 100 * np.linspace(0.7, 1, _SIMULATED_SAMPLES)
    # The current at which the winding drops a fifth of the back-EMF.
    limit = 0.2 * motor.flux * speed[0] / math.hypot(motor.resistance, speed[0] * max(motor.inductance))
    load = 0.3 * 1.5 * motor.pole_pairs * motor.flux * limit
    drive = simulate(motor, observer.rate, speed, load, max_current=limit, noise=0.005 * limit, angle=1.0)
    current = drive.current.copy()
    current[_SIMULATED_SAMPLES // 2] = np.nan
    return {"voltage": drive.voltage, "current": current}
