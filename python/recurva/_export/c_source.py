"""A Kalman filter's generated step as C99: a header and a source file."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import __version__
from .._compiled.costs import least_operations
from .._compiled.equations import Translation, obstacle
from .._compiler.step.graph import Graph, Place, TooLargeError, Value, operations
from .._compiler.step.kalman import Generator
from .._compiler.step.statements import Routine, values_of
from .._compiler.step.transforms import Limits
from .._filters.setup import Setup
from .._models.description import Description
from .._support.checks import Array
from .c_statements import Body, number
from .syntax import WIDTH, braced, identifiers, literal

_MOST_VALUES, _LONGEST_STEP = 300_000, 40_000  # beyond, a C compiler takes minutes
_LONGEST_SHORTCUTS = 90  # operations; for under a kilobyte, they save a small filter a quarter of its step
_MOST_PREDICTIONS = 1_000_000  # in one call
_RESERVED_IN_C = ("restrict", "complex", "imaginary", "noreturn", "I")
_LIMITS = ("RESOLUTION", "THIRD", "LEAST")
_STATUSES = {
    "ok": "",
    "bad_settings": "the covariance is not finite, or has an entry that this filter keeps at zero",
    "bad_measurement": "a reading is infinite (NaN means absent)",
    "bad_input": "an input is not finite, or the time step is negative or far too long",
    "prediction_not_finite": "the predicted state or covariance holds NaN or infinity",
    "innovation_not_finite": "the predicted measurement or its covariance does",
    "estimate_not_finite": "the corrected state or covariance does",
    "indefinite_covariance": "the covariance has acquired a negative direction",
}


class CFilter:
    """The two files of one filter. All that they declare starts with `name`.

    Attributes:
        updates: The function of each sensor.
    """

    def __init__(self, setup: Setup, name: str) -> None:
        self._model, self._settings, self.name = setup.engine.description, setup.settings, name
        model, self._start = self._model, {key: value[0, 0] for key, value in setup.usual.items()}
        _require_exportable(model, obstacle(model, self._settings))
        self._augmentation = setup.augmentation
        sensors = identifiers((sensor.name or "y" for sensor in model.sensors), "sensor")
        self.updates = [f"update_{sensor}" for sensor in sensors] if model.has_sensors else ["update"]
        words = (word + "_" * (word in _RESERVED_IN_C) for word in identifiers(model.params, "parameter"))
        self._members = dict(zip(words, model.params.values(), strict=True))
        self._parameters = [
            f"parameters.{member}{f'[{k}]' * bool(np.ndim(value))}"
            for member, value in self._members.items()
            for k in range(np.size(value))
        ]
        try:
            self._derive()
        except TooLargeError as error:
            raise ValueError(
                f"the filter is too large for straight-line C: {error}. Export it as C++ (.hpp)"
            ) from None

    def header(self) -> str:
        name, model = self.name, self._model
        sizes = {"states": model.space.size, "dimension": model.space.dimension, "inputs": model.inputs}
        sizes["channels"] = model.widest
        remarks = {
            "dimension": "the side of the covariance",
            "channels": "of the widest sensor" * model.has_sensors,
        }
        constants = [(f"{name}_{key} = {size},", remarks.get(key, "")) for key, size in sizes.items()]
        statuses = [(f"{name}_{key},", remark) for key, remark in _STATUSES.items()]
        functions = ["init", "predict", *self.updates, "covariance", "set_covariance"]
        renamed = "".join(f"#define {name}_{f} recurva_float_{name}_{f}\n" for f in functions)
        kind = (
            "A"
            if model.is_linear
            else "An unscented"
            if self._generator.equations.sigma_points
            else "An extended"
        )
        updates = "\n".join(f"{self._update_head(update)};" for update in self.updates)
        return f"""\
/* {kind} Kalman filter in C99. It needs libm alone, and allocates nothing.
 * Exported by Recurva {__version__}; to change it, export it again.
 *
 *     {name}_filter filter;
 *     {name}_init(&filter);
 *     if ({self.call("predict")} == {name}_ok && {self.call(self.updates[0])} == {name}_ok)
 *       use(filter.x);
 *
 * It computes in double, or in float if RECURVA_FLOAT is defined wherever this header is included. */
#ifndef RECURVA_EXPORTED_{name}
#define RECURVA_EXPORTED_{name}

#ifdef RECURVA_FLOAT
typedef float {name}_real;
/* Other names, so that a mix of the two types fails to link. */
{renamed}#else
typedef double {name}_real;
#endif

#ifdef __cplusplus
extern "C" {{
#endif

enum {{
{_remarked([*constants, *self._indices()])}
}};

/* On anything but ok, the filter is as it was before the call. */
typedef enum {{
{_remarked(statuses)}
}} {name}_status;

typedef struct {{
{_remarked(self._fields())}
}} {name}_filter;

/* Goes to the exported start. */
void {name}_init({name}_filter* filter);
/* Moves on by {"dt seconds; the usual step is " + literal(model.dt) if model.dt else "one step"}. */
{self._predict_head("predict")};
/* Corrects with a reading, in which NaN marks an absent channel. */
{updates}
/* One entry of the covariance. */
{name}_real {name}_covariance(const {name}_filter* filter, int row, int column);
/* Replaces the covariance by the lower triangle of a whole matrix, given row by row. */
{name}_status {name}_set_covariance({name}_filter* filter, const {name}_real* P);

#ifdef __cplusplus
}}
#endif

#endif
"""

    def source(self, header: str) -> str:
        name, d = self.name, self._model.space.dimension
        positions = np.full((d, d), self._size)
        start = np.zeros(self._size)
        for block in self._generator.blocks:
            for i, j, position in block.positions():
                positions[i, j] = positions[j, i] = position
                start[position] = self._start["P0"][i, j]
        kind = "unsigned char" if self._size < 256 else "unsigned short"
        updates = [self._update(k, update) for k, update in enumerate(self.updates)]
        return f"""\
/* Exported by Recurva {__version__}; to change it, export it again. */
#include "{header}"

#include <float.h>
#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "NaN marks absent channels and failures here, so compile without -ffast-math"
#endif

typedef {name}_real real;
#define REAL(number) ((real)(number))

/* RESOLUTION: a pivot this small against its variance is rounding error.
 * THIRD: cancelling down to this share costs a third of the digits. */
#ifdef RECURVA_FLOAT
#define CALL(function) function##f
#define RESOLUTION (16 * FLT_EPSILON)
#define THIRD 5e-3f
#define LEAST FLT_MIN
#else
#define CALL(function) function
#define RESOLUTION (16 * DBL_EPSILON)
#define THIRD 1e-5
#define LEAST DBL_MIN
#endif

/* Where each entry of the covariance is kept; {self._size} for one that is always zero. */
{braced(f"static const {kind} positions[] = ", (map(str, row) for row in positions))}

{self._init(start)}

real {name}_covariance(const {name}_filter* filter, int row, int column) {{
  if (row < 0 || row >= {d} || column < 0 || column >= {d}) return REAL(NAN);
  const int position = positions[row * {d} + column];
  return position < {self._size} ? filter->P[position] : 0;
}}

{name}_status {name}_set_covariance({name}_filter* filter, const real* P) {{
  for (int commit = 0; commit < 2; ++commit) {{
    for (int k = 0; k < {d * d}; ++k) {{
      const int row = k / {d}, column = k % {d}, kept = positions[k] < {self._size};
      if (column > row) continue;
      if (!isfinite(P[k]) || (row == column && P[k] < 0) || (!kept && P[k] != 0)) return {name}_bad_settings;
      if (commit && kept) filter->P[positions[k]] = P[k];
    }}
  }}
  return {name}_ok;
}}

/* An exact reading leaves a variance of zero, give or take rounding. */
static void clear_negative_variances({name}_filter* filter) {{
  for (int row = 0; row < {d}; ++row) {{
    if (filter->P[positions[row * {d + 1}]] >= 0) continue;
    for (int k = row * {d}; k < (row + 1) * {d}; ++k) {{
      if (positions[k] < {self._size}) filter->P[positions[k]] = 0;
    }}
  }}
}}

{(chr(10) * 2).join([self._predict(), *updates])}
"""

    def call(self, function: str, y: str = "y", u: str = "u", dt: str = "dt") -> str:
        """How `predict` or an update is called."""
        arguments = ["&filter", *[y] * (function != "predict"), *[u] * bool(self._model.inputs)]
        arguments += [dt] * bool(function == "predict" and self._model.dt)
        return f"{self.name}_{function}({', '.join(arguments)})"

    def _derive(self) -> None:
        model, graph = self._model, Graph(_MOST_VALUES)
        if least_operations(model) > _LONGEST_STEP:
            raise TooLargeError(f"its step takes over the limit of {_LONGEST_STEP:,} operations")

        def variable(matrix: str, i: int, j: int) -> Value:
            if matrix == "params":
                return graph.read(Place(matrix, i), fixed=True)
            return graph.value(model.matrices[matrix][i, j])

        limits = Limits(*(graph.read(Place(limit), fixed=True) for limit in _LIMITS))
        translation = Translation(
            model, self._settings, self._start["P0"], graph, limits, variable, longest=model.dt or math.inf
        )
        self._longest = translation.longest
        generator = self._generator = Generator(
            translation.equations, limits, lambda rows: 1, likelihood=False
        )
        self._size = generator.blocks[-1].end
        sensors = range(len(model.sensors))
        shortcuts = operations(value for k in sensors for value in values_of(generator.ordinary_update(k)[1]))
        self._routines = [
            generator.update(k, () if shortcuts <= _LONGEST_SHORTCUTS else None) for k in sensors
        ]
        self._routines.append(generator.predict())
        count = operations(value for routine in self._routines for value in values_of(routine))
        if count > _LONGEST_STEP:
            raise TooLargeError(f"its step takes {count:,} operations, and the limit is {_LONGEST_STEP:,}")

    def _indices(self) -> list[tuple[str, str]]:
        """Of the named states and channels, and of the estimated parameters."""
        model, augmentation = self._model, self._augmentation
        scopes = [("x", "state", model.state_names)]
        for update, sensor in zip(self.updates, model.sensors, strict=True):
            scopes.append((f"y{update.removeprefix('update')}", "channel", sensor.names))
        words = [
            (f"{scope}_{word}", k, "")
            for scope, what, names in scopes
            for k, word in enumerate(identifiers(names or (), what))
        ]
        if augmentation:
            members = dict(zip(model.params, self._members, strict=True))
            for key in augmentation.shapes:
                k = augmentation.names.index(key)
                words.append(
                    (
                        f"estimated_{members[key]}",
                        model.space.size - model.held + k,
                        _scale(*augmentation.bounds(k)),
                    )
                )
        if len({word for word, _, _ in words}) < len(words):
            raise ValueError("two sensors' channels would have one name in C; rename one")
        return [(f"{self.name}_{word} = {index},", remark) for word, index, remark in words]

    def _fields(self) -> list[tuple[str, str]]:
        real, model, m = f"{self.name}_real", self._model, self._model.widest
        fields = [
            (f"{real} x[{model.space.size}];", "the state; it may be written"),
            (f"{real} P[{self._size}];", f"packed: see {self.name}_covariance"),
            (f"{real} innovation[{m}];", "measured less predicted in the last update; NaN if absent"),
            (f"{real} innovation_variance[{m}];", ""),
            (f"{real} nis;", "normalised innovation squared; NaN if no channel was used"),
            (f"{real} conditioning;", "1 or 2 once that many thirds of the digits have cancelled"),
        ]
        if math.isfinite(self._settings.gate):
            fields.append((f"{real} rejected[{m}];", "1 where the gate refused the channel, else 0"))
        if self._parameters:
            fields.append(("struct {", "they may be changed between calls; arrays are flat, row by row"))
            for member, value in self._members.items():
                fields += [(f"  {real} {member}{f'[{np.size(value)}]' * bool(np.ndim(value))};", "")] * bool(
                    np.size(value)
                )
            fields.append(("} parameters;", ""))
        if self._settings.update_first:
            fields.append(("int skip_prediction;", "the start holds at the first reading"))
        return fields

    def _init(self, P: Array) -> str:
        name, absent = self.name, np.full(self._model.widest, np.nan)
        values: dict[str, Any] = {"x": self._model.space.normalize(self._start["x0"]), "P": P}
        values |= {"innovation": absent, "innovation_variance": absent, "nis": math.nan}
        values |= {f"parameters.{member}": value for member, value in self._members.items() if np.size(value)}
        lines = [
            braced(f".{member} = ", [map(number, np.ravel(value).tolist())], 6).removesuffix(";")
            if np.ndim(value)
            else f"      .{member} = {number(value)}"
            for member, value in values.items()
        ]
        members = ",\n".join(lines + ["      .skip_prediction = 1"] * self._settings.update_first)
        return f"""\
void {name}_init({name}_filter* filter) {{
  static const {name}_filter start = {{
{members},
  }};
  *filter = start;
}}"""

    def _predict_head(self, function: str, step: str = "dt") -> str:
        name, model = self.name, self._model
        arguments = f", const {name}_real* u" * bool(model.inputs) + f", {name}_real {step}" * bool(model.dt)
        return f"{name}_status {name}_{function}({name}_filter* filter{arguments})"

    def _update_head(self, function: str) -> str:
        name = self.name
        inputs = f", const {name}_real* u" * bool(self._model.inputs)
        return f"{name}_status {name}_{function}({name}_filter* filter, const {name}_real* y{inputs})"

    def _predict(self) -> str:
        name, model, longest = self.name, self._model, self._longest
        lines = self._input_check()
        if model.dt:
            most = (
                f"dt <= {number(longest * _MOST_PREDICTIONS)}" if math.isfinite(longest) else "isfinite(dt)"
            )
            lines.append(f"if (!(dt >= 0 && {most})) return {name}_bad_input;")
        if self._settings.update_first:
            lines += [
                "if (filter->skip_prediction) {",
                "  filter->skip_prediction = 0;",
                f"  return {name}_ok;",
                "}",
            ]
        if model.dt:
            lines.append(f"if (dt == 0) return {name}_ok;")
        body = self._body(self._routines[-1], "prediction_not_finite")
        if math.isinf(longest):
            return _function(
                self._predict_head("predict"),
                lines + ["const real h = dt;", "(void)h;"] * bool(model.dt) + body,
            )
        u = ", u" * bool(model.inputs)
        lines += [
            f"if (dt <= {number(longest * (1 + 1e-4))}) return {name}_predict_once(filter{u}, dt);",
            "/* A longer step is split into equal ones, as if samples were absent. */",
            f"const real steps = dt / {number(longest)} * (1 - RESOLUTION / 2);",
            "const long count = (long)CALL(ceil)(steps - REAL(1e-4));",
            f"{name}_filter trial = *filter;",
            "for (long k = 0; k < count; ++k) {",
            f"  const {name}_status status = {name}_predict_once(&trial{u}, dt / REAL(count));",
            f"  if (status != {name}_ok) return status;",
            "}",
            "*filter = trial;",
            f"return {name}_ok;",
        ]
        unused = ["(void)h;"] + ["(void)u;"] * bool(model.inputs)
        once = _function("static " + self._predict_head("predict_once", "h"), unused + body)
        return f"{once}\n\n{_function(self._predict_head('predict'), lines)}"

    def _update(self, sensor: int, function: str) -> str:
        ending = ["filter->skip_prediction = 0;"] * self._settings.update_first
        body = self._body(self._routines[sensor], "estimate_not_finite", ending)
        return _function(self._update_head(function), self._input_check() + body)

    def _input_check(self) -> list[str]:
        inputs = " + ".join(f"u[{j}]" for j in range(self._model.inputs))
        return [f"if (!isfinite({inputs})) return {self.name}_bad_input;"] * bool(inputs)

    def _body(self, routine: Routine, failure: str, ending: Sequence[str] = ()) -> list[str]:
        m = self._model.widest
        sizes = {"x": self._model.space.size, "P": self._size, "nis": None, "conditioning": None}
        sizes |= dict.fromkeys(("innovation", "innovation_variance", "rejected"), m)

        def read(place: Place) -> str:
            if place.array in sizes:
                return f"filter->{place.array}{f'[{place.start}]' * bool(sizes[place.array])}"
            if place.array == "params":
                return f"filter->{self._parameters[place.start]}"
            return f"{place.array}[{place.start}]" if place.array in ("y", "u") else place.array

        checked = [Place("x", i) for i in range(self._model.space.size)]
        checked += [
            Place("P", k) for block in self._generator.blocks for i, j, k in block.positions() if i == j
        ]
        return Body(read, sizes, checked, lambda status: f"{self.name}_{status}", failure, ending).lines(
            routine
        )


def _require_exportable(model: Description, lacking: str | None) -> None:
    if model.calls_back:
        raise ValueError(
            "a model with callback=True runs Python, so it cannot be exported; let it be recorded"
        )
    if varying := [name for name, matrix in model.matrices.items() if matrix.ndim == 3]:
        raise ValueError(f"{varying[0]} varies over time, but the exported C holds one value of it")
    if lacking:
        raise ValueError(f"the export to C does not offer {lacking}; export it as C++ (.hpp)")


def _scale(low: float, high: float) -> str:
    """How a parameter follows from its entry s of the state."""
    if math.isinf(low) and math.isinf(high):
        return "in x"
    if math.isinf(low) or math.isinf(high):
        value = f"{high:g} - exp(-s)" if math.isinf(low) else f"{low:g} + exp(s)".removeprefix("0 + ")
    else:
        value = f"{low:g} + {high - low:g} / (1 + exp(-s))"
    return f"the parameter is {value}, where s is this entry of x"


def _remarked(lines: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"  {code}{f' /* {remark} */' * bool(remark)}" for code, remark in lines)


def _function(head: str, lines: Iterable[str]) -> str:
    filled = (
        textwrap.fill(
            f"  {line}", WIDTH, subsequent_indent=" " * 10, break_on_hyphens=False, break_long_words=False
        )
        if len(line) > WIDTH
        else f"  {line}"
        for line in lines
    )
    return "\n".join([f"{head} {{", *filled, "}"])
