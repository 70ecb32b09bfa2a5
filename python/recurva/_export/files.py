"""The files of an export, and the text of a C++ header and of its self-check program."""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._filters.estimator import Estimator
from .._filters.imm import IMM
from . import imm, state_space
from .c_check import self_check
from .c_source import CFilter
from .expressions import FUNCTIONS
from .plan import MOST_NUMBERS, TOLERANCE_OF_DOUBLE, TOLERANCE_OF_FLOAT, Plan, Samples, Trial
from .syntax import braced, identifier, literal, table

SUFFIXES = (".hpp", ".h", ".hh", ".hxx")


def render(
    filter: object, path: str | os.PathLike[str], name: str | None, check: bool | Mapping[str, Any]
) -> dict[Path, str]:
    """The files that `export` writes."""
    header = Path(path)
    if header.suffix not in (*SUFFIXES, ".c"):
        raise ValueError(
            f"path is {os.fspath(path)!r}, but it must name a header, ending in {' or '.join(SUFFIXES)}, "
            "or a C source file, ending in .c"
        )
    if not isinstance(name, str | None):
        raise TypeError(f"name is {name!r}, but it must be a string")
    if not isinstance(check, bool | np.bool_ | Mapping):
        raise TypeError(
            f"check is a {type(check).__name__}, but it must be True, False or a dictionary of samples"
        )
    samples = check if isinstance(check, Mapping) else None
    checked = samples is not None or bool(check)
    if (checked or header.suffix == ".c") and not re.fullmatch(r"[\w .+-]+", header.name):
        raise ValueError(f"the file name {header.name!r} cannot stand in an #include; use letters and digits")
    if header.suffix == ".c":
        return _in_c(filter, header, header.stem if name is None else name, checked, samples)
    namespace = "exported::" + identifier(header.stem if name is None else name, "the name", FUNCTIONS)
    plan = _plan_of(filter)
    files = {header: _header(plan, namespace)}
    if checked:
        source = "simulated" if samples is None else "given"
        files[header.with_name(f"{header.stem}_check.cpp")] = _check(
            plan.trial(samples), header.name, namespace, source
        )
    return files


def _in_c(filter: object, source: Path, name: str, checked: bool, samples: Samples) -> dict[Path, str]:
    if not isinstance(filter, Estimator):
        _plan_of(filter)
        raise ValueError(
            f"the export to C does not offer this {type(filter).__name__}; export it as C++ (.hpp)"
        )
    if filter._arguments["history"]:
        raise ValueError("an exported filter takes readings in order; export kf.replace(history=0)")
    code, header = CFilter(filter._setup, identifier(name, "the name").rstrip("_")), source.with_suffix(".h")
    files = {source: code.source(header.name), header: code.header()}
    if checked:
        files[source.with_name(f"{source.stem}_check.c")] = self_check(code, filter, header.name, samples)
    return files


def _plan_of(filter: object) -> Plan:
    if isinstance(filter, Estimator):
        return state_space.plan(filter)
    if isinstance(filter, IMM):
        return imm.plan(filter)
    if isinstance(filter, type) or not hasattr(filter, "_export_plan"):
        raise TypeError(
            f"cannot export a {type(filter).__name__}; it must be a Kalman filter, an IMM, a "
            "StateSpaceLMS, a gait.Tracker or a motor.Observer"
        )
    plan: Plan = filter._export_plan()
    return plan


def _header(plan: Plan, namespace: str) -> str:
    includes = "\n".join(f"#include <recurva/{header}>" for header in plan.headers)
    return f"""\
// {plan.summary}
// Exported by Recurva {__version__}; to change it, export it again.
//
//     {namespace}::Filter<double> filter;  // or <float>
{textwrap.indent(plan.usage, "//     ")}
// clang-format off
#pragma once

#include <array>
#include <cmath>
{includes}

namespace {namespace} {{

{plan.body}

}}  // namespace {namespace}
"""


def _check(trial: Trial, header: str, namespace: str, source: str) -> str:
    (samples, width), results = trial.given.shape, len(trial.labels)
    most = MOST_NUMBERS // (width + results)
    if not 0 < samples <= most:
        raise ValueError(f"check has {samples} samples, but for this filter it must have from 1 to {most}")
    scales = np.where(trial.scales > 0, trial.scales, 1.0)
    is_angle = [literal(index in trial.angles) for index in range(results)]
    return f"""\
// Replays {samples} {source} samples through {header} and compares the results with those of Python.
// It checks double and float, or the one that its argument names, and exits with 0 if they agree.
#include <cstdio>
#include <cstring>

#include "{header}"

namespace vectors {{

constexpr int samples = {samples}, width = {width}, results = {results};

{braced("const char* const labels[] = ", [[f'"{label}"'] for label in trial.labels])}
{braced("constexpr bool is_angle[] = ", [is_angle])}
/// Errors count as shares of these.
{table("scales", scales)}
{table("given", trial.given)}
{table("expected", trial.expected)}

}}  // namespace vectors

template <int Size>
using Row = Eigen::Map<const Eigen::Matrix<double, Size, 1>>;

template <class Scalar>
recurva::Status step({namespace}::Filter<Scalar>& filter, const double* given, double* found) {{
{textwrap.indent(trial.step, "  ")}
  return status;
}}

double error_of(double found, double expected, int column) {{
  if (std::isnan(found) && std::isnan(expected)) return 0;
  const double turn = 6.283185307179586;
  double difference = found - expected;
  if (vectors::is_angle[column]) difference = std::remainder(difference, turn);
  return std::isnan(difference) ? HUGE_VAL : std::abs(difference) / vectors::scales[column];
}}

template <class Scalar>
bool agrees(const char* type, double tolerance) {{
  static {namespace}::Filter<Scalar> filter;
  double worst = 0;
  int worst_sample = 0, worst_column = 0;
  for (int t = 0; t < vectors::samples; ++t) {{
    double found[vectors::results];
    const recurva::Status status = step(filter, vectors::given + t * vectors::width, found);
    if (status != recurva::Status::ok) {{
      std::printf("%s: FAILED at sample %d: %s\\n", type, t, recurva::describe(status));
      return false;
    }}
    for (int k = 0; k < vectors::results; ++k) {{
      const double error = error_of(found[k], vectors::expected[t * vectors::results + k], k);
      if (error <= worst) continue;
      worst = error;
      worst_sample = t;
      worst_column = k;
    }}
  }}
  std::printf("%s: %s; largest error %.1e (limit %.0e), in %s at sample %d\\n", type,
              worst <= tolerance ? "ok" : "FAILED", worst, tolerance, vectors::labels[worst_column],
              worst_sample);
  return worst <= tolerance;
}}

int main(int count, char** arguments) {{
  const auto wanted = [&](const char* type) {{ return count < 2 || std::strcmp(arguments[1], type) == 0; }};
  if (count > 2 || !(wanted("double") || wanted("float"))) {{
    std::printf("usage: %s [double|float]\\n", arguments[0]);
    return 2;
  }}
  const bool in_double = !wanted("double") || agrees<double>("double", {TOLERANCE_OF_DOUBLE});
  const bool in_float = !wanted("float") || agrees<float>("float", {TOLERANCE_OF_FLOAT});
  return in_double && in_float ? 0 : 1;
}}
"""
