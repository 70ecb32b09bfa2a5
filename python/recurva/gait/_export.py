"""A tracker and its calibration as C++, for `recurva.export`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._export.plan import Plan, Samples, Trial, require_keys
from .._export.syntax import assignments, literal
from .._support.checks import Array
from ._calibration import Calibration, SensorCalibration, sensor_row
from ._estimate import Estimate
from ._rotations import inverse, multiply, rotate
from ._signals import checked_recording
from ._simulate import simulate

_SIMULATED_SECONDS, _MOST_SIMULATED_SAMPLES = 4, 4000


class Tracker(Protocol):
    """What an export needs of `gait.Tracker`."""

    @property
    def calibration(self) -> Calibration: ...
    @property
    def rate(self) -> float: ...
    @property
    def method(self) -> str: ...
    @property
    def jump_rule(self) -> str: ...
    @property
    def settings(self) -> dict[str, float]: ...
    def copy(self) -> Tracker: ...
    def reset(self) -> None: ...
    def _run(self, acc: Array, gyr: Array) -> Estimate: ...


def plan(tracker: Tracker) -> Plan:
    segments, method = tracker.calibration.segments, tracker.method
    title = method.capitalize()
    base = f"recurva::gait::{title}Filter<Scalar{f', {len(segments)}' if method == 'chain' else ''}>"
    layout = [("first", f"recurva::gait::{segments[0]}"), ("last", f"recurva::gait::{segments[-1]}")]
    sensors = "".join(
        f"\n  auto& {name} = "
        f"calibration.sensors[recurva::gait::{name}];\n{assignments(name, _members(name, sensor))}\n"
        for name, sensor in tracker.calibration.sensors.items()
    )
    rule = [("jump_rule", f"recurva::gait::JumpRule::{tracker.jump_rule}")] if method == "markov" else []
    body = f"""\
inline constexpr double rate = {literal(tracker.rate)};  ///< Hz

inline recurva::gait::Calibration make_calibration() {{
  recurva::gait::Calibration calibration;
{assignments("calibration", layout)}
{sensors}  return calibration;
}}

inline recurva::gait::{title}Settings make_settings() {{
  recurva::gait::{title}Settings settings;
{assignments("settings", rule + _settings(tracker, method))}
  return settings;
}}

inline recurva::gait::PhaseSettings make_phase_settings() {{
  recurva::gait::PhaseSettings settings;
{assignments("settings", _settings(tracker, "phase"))}
  return settings;
}}

template <class Scalar = double>
class Filter : public {base} {{
 public:
  explicit Filter(const recurva::gait::Calibration& calibration = make_calibration(),
                  const recurva::gait::{title}Settings& settings = make_settings(),
                  const recurva::gait::PhaseSettings& phases = make_phase_settings())
      : {base}(calibration, rate, settings, phases) {{}}
}};"""
    usage = (
        f"recurva::gait::LegSample<double> sample;  // set sample[recurva::gait::{segments[0]}].acc and so "
        "on\n"
        "if (filter.step(sample) == recurva::Status::ok) use(filter.estimate());"
    )
    summary = f"A gait filter ({method}) at {tracker.rate:g} Hz, calibrated for {', '.join(segments)}."
    return Plan(summary, usage, [f"gait/{method}_filter.hpp"], body, partial(_trial, tracker))


def _settings(tracker: Tracker, group: str) -> list[tuple[str, Any]]:
    prefix = f"{group}."
    return [
        (key.removeprefix(prefix), value) for key, value in tracker.settings.items() if key.startswith(prefix)
    ]


def _members(segment: str, sensor: SensorCalibration) -> Iterator[tuple[str, Any]]:
    """From the row that the filter gets in Python, where the usual levers stand in for unknown ones."""
    row = sensor_row(segment, sensor)
    for field in fields(sensor):
        value = getattr(sensor, field.name)
        entries, row = np.split(row, [3 if value is None else np.size(value)])
        yield field.name, value if np.isscalar(value) else entries


def _trial(tracker: Tracker, given: Samples) -> Trial:
    samples = _simulated(tracker) if given is None else given
    require_keys(samples, ["acc", "gyr"])
    recording, segments = (
        checked_recording(samples["acc"], samples["gyr"], tracker.rate),
        tracker.calibration.segments,
    )
    if recording.segments != segments:
        raise ValueError(f"acc has the segments {recording.segments}, but the calibration has {segments}")
    fresh = tracker.copy()
    fresh.reset()
    estimate = fresh._run(recording.acc, recording.gyr)

    results = {name: getattr(estimate, name) for name in ("hip", "knee", "phase", "mode")}
    results = {name: values for name, values in results.items() if values is not None}
    for name in segments:
        for axis, values in zip("wxyz", estimate.orientation[name].T, strict=True):
            results[f"orientation[recurva::gait::{name}].{axis}()"] = values
    step = ["recurva::gait::LegSample<Scalar> sample;"]
    for i, name in enumerate(segments):
        for kind, at in (("acc", 6 * i), ("gyr", 6 * i + 3)):
            step.append(f"sample[recurva::gait::{name}].{kind} = Row<3>(given + {at}).cast<Scalar>();")
    step.append("const auto status = filter.step(sample);")
    step += [f"found[{k}] = static_cast<double>(filter.estimate().{name});" for k, name in enumerate(results)]
    rows = np.hstack(list(np.concatenate([recording.acc, recording.gyr], axis=2)))
    labels = [name.replace("recurva::gait::", "") for name in results]
    return Trial(rows, np.column_stack(list(results.values())), labels, np.ones(len(labels)), "\n".join(step))


def _simulated(tracker: Tracker) -> dict[str, Any]:
    """A short walk, as read by sensors mounted like the calibrated ones, with one reading absent."""
    walk = simulate(
        min(_SIMULATED_SECONDS, _MOST_SIMULATED_SAMPLES / tracker.rate), tracker.rate, standing=0.5
    )
    acc, gyr = {}, {}
    for name, sensor in tracker.calibration.sensors.items():
        turn = multiply(inverse(sensor.mounting), walk.calibration.sensors[name].mounting)
        acc[name] = rotate(turn, walk.acc[name]) * (-1 if sensor.acc_reversed else 1)
        gyr[name] = rotate(turn, walk.gyr[name])
    gyr[name][len(walk.time) // 2] = np.nan
    return {"acc": acc, "gyr": gyr}
