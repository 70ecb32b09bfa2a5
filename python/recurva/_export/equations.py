"""A recorded model as a C++ functor, with its parameters and the names of its entries."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._compiler.program import OPERATIONS, Program
from .._compiler.recording import record
from .._models.base import ModelBase
from .._models.description import gather
from .._models.prior import Augmentation
from .expressions import statements
from .syntax import WIDTH, braced, identifiers, scalar

_CALLS = {name for name, arity in OPERATIONS.items() if arity} - {
    "add",
    "subtract",
    "multiply",
    "divide",
    "negate",
}


def index_names(model: ModelBase) -> list[str]:
    """Enumerations of the states, and of the sensors or the channels, if the model names them."""
    sensors = [sensor.name for sensor in model._description.sensors if sensor.name]
    scopes = (
        ("state", model.state_names),
        ("sensor", sensors) if sensors else ("channel", model.measurement_names),
    )
    return [_enumeration(scope, identifiers(names, f"the {scope} name")) for scope, names in scopes if names]


def state_indices(model: ModelBase) -> list[str]:
    if not model.state_names:
        return [str(index) for index in range(model.states)]
    return [f"state::{word}" for word in identifiers(model.state_names, "the state name")]


class Equations:
    """Prints `Parameters` and `Equations`, and for joint estimation `Estimated` and its two methods."""

    def __init__(self, model: ModelBase, augmentation: Augmentation | None) -> None:
        self._model, self._augmentation = model, augmentation
        self._params = model._description.params
        self._words = dict(zip(self._params, identifiers(self._params, "the parameter"), strict=True))
        self._estimated = list(augmentation.shapes) if augmentation else []
        self._fixed = [name for name in self._params if name not in self._estimated]
        self._indices = state_indices(model) + [
            f"unbounded::{self._words[name]}" + (f" + {k}" if k else "")
            for name in self._estimated
            for k in range(np.size(self._params[name]))
        ]
        self._leaves = {
            "state": [f"x[{index}]" for index in self._indices],
            "input": [f"u[{index}]" for index in range(model.inputs)],
            "parameter": self._entries("p", self._params),
        }

    def declarations(self, comment: str = "May be changed between steps, through params().") -> list[str]:
        parts = [self._struct("Parameters", self._fixed, comment)]
        if self._augmentation:
            starts = np.cumsum([self._model.states, *(np.size(self._params[n]) for n in self._estimated)])
            places = [
                f"{self._words[name]} = {at}" for name, at in zip(self._estimated, starts, strict=False)
            ]
            parts += [
                "/// Where the estimated parameters follow the states, as logarithms or logits if they are "
                "bounded.\n" + _enumeration("unbounded", places),
                self._struct("Estimated", self._estimated, "The estimated parameters, in their own units."),
            ]
        return [*parts, self._functor()]

    def methods(self) -> list[str]:
        """Members of the class `Filter`."""
        methods = [
            "  Parameters<Scalar>& params() { return this->model().functor.p; }\n"
            "  const Parameters<Scalar>& params() const { return this->model().functor.p; }"
        ]
        if augmentation := self._augmentation:
            n = self._model.states
            values = self._recorded(lambda x, u, p: augmentation.values(x[n:]))
            deviations = self._recorded(
                lambda x, u, p: augmentation._slopes(augmentation.values(x[n:])) * np.sqrt(np.maximum(u, 0))
            )
            methods += [self._report("estimated", values), self._report("estimated_sd", deviations)]
        return methods

    def estimated_entries(self) -> list[str]:
        """How each number of an `Estimated` is reached, such as `.gains[1]`."""
        return self._entries("", self._estimated)

    def _recorded(self, function: Any) -> Program:
        extra = len(self._indices) - self._model.states
        return record(function, name="estimate", states=len(self._indices), inputs=extra, params={})

    def _report(self, method: str, program: Program) -> str:
        rotations = len(self._model._description.space.quaternions)
        shift = f" - {rotations}" * bool(rotations)
        leaves = {
            "state": [f"this->x()({index})" for index in self._indices],
            "input": [
                f"this->P()({index}{shift}, {index}{shift})" for index in self._indices[self._model.states :]
            ],
        }
        lines, outputs = statements(program, leaves)
        lines.append("Estimated<Scalar> result;")
        targets = self._entries("result", self._estimated)
        lines += [f"{target} = {output};" for target, output in zip(targets, outputs, strict=True)]
        return _function(f"Estimated<Scalar> {method}() const", program.nodes, [*lines, "return result;"])

    def _entries(self, owner: str, names: Iterable[str]) -> list[str]:
        entries = []
        for name in names:
            member, value = f"{owner}.{self._words[name]}", self._params[name]
            entries += [f"{member}[{k}]" for k in range(np.size(value))] if np.ndim(value) else [member]
        return entries

    def _struct(self, title: str, names: Sequence[str], comment: str) -> str:
        lines = [f"/// {comment}", "template <class Scalar>", f"struct {title} {{"]
        for name in names:
            word, value = self._words[name], np.asarray(self._params[name])
            if not value.ndim:
                lines.append(f"  Scalar {word} = {scalar(value.item())};")
                continue
            if value.ndim > 1:
                lines.append(f"  /// {' x '.join(map(str, value.shape))}, row by row.")
            rows = value.reshape(-1, value.shape[-1]) if value.size else ()
            lines.append(
                braced(f"std::array<Scalar, {value.size}> {word}", (map(scalar, r) for r in rows), 2)
            )
        return "\n".join([*lines, "};"])

    def _functor(self) -> str:
        model = self._augmentation.describe() if self._augmentation else self._model._description
        n, m, moving = model.space.size, model.widest, self._model.states
        members = [f"static constexpr int states = {n}, channels = {m}, inputs = {model.inputs};"]
        arrays = {
            "quaternions": model.space.quaternions,
            "sensors": [s.channels for s in model.sensors if s.name],
        }
        members += [
            f"static constexpr std::array {name}{{{', '.join(map(str, values))}}};"
            for name, values in arrays.items()
            if values
        ]
        flags = {"spectral_density": model.density, "noisy_inputs": model.has_input_noise}
        members += [f"static constexpr bool {name} = true;" for name, holds in flags.items() if holds]

        held = [leaf if model.dt is None else "Scalar(0)" for leaf in self._leaves["state"][moving:]]
        maps = [self._map("transition" if model.dt is None else "rates", "states", [model.dynamics], held)]
        if model.process_noise:
            maps.append(self._map("process_noise", str(model.space.dimension**2), [model.process_noise]))
        readings = [
            gather([s.function], [(0, j) if j < s.channels else None for j in range(m)])
            for s in model.sensors
        ]
        maps.append(self._map("measure", "channels", readings, by_sensor=model.has_sensors))
        if any(sensor.noise for sensor in model.sensors):
            noises = [
                gather(
                    [s.noise or s.function],
                    [
                        (0, i * s.channels + j) if s.noise and max(i, j) < s.channels else None
                        for i in range(m)
                        for j in range(m)
                    ],
                )
                for s in model.sensors
            ]
            maps.append(
                self._map("measurement_noise", "channels * channels", noises, by_sensor=model.has_sensors)
            )
        head = "".join(f"  {member}\n" for member in [*members, "Parameters<Scalar> p;"])
        body = "\n\n".join(maps)
        return (
            "/// T is a plain number, a dual number or a vector register.\ntemplate <class Scalar>\nstruct "
            f"Equations {{\n{head}\n{body}\n}};"
        )

    def _map(
        self,
        name: str,
        size: str,
        programs: Sequence[Any],
        held: Sequence[str] = (),
        *,
        by_sensor: bool = False,
    ) -> str:
        """A member function; `by_sensor`, with a program for each."""
        body = []
        for k, program in enumerate(programs):
            lines, outputs = statements(program, self._leaves)
            result = f"return {{{', '.join([*outputs, *held])}}};"
            lines += (
                [result]
                if len(result) <= WIDTH - 6
                else ["return {", *(f"    {output}," for output in [*outputs, *held]), "};"]
            )
            body += (
                [f"if (sensor == {k}) {{", *(f"  {line}" for line in lines), "}"]
                if k + 1 < len(programs)
                else lines
            )
        nodes = [node for program in programs for node in program.nodes]
        used = {node[0] for node in nodes}
        x, u = " x" * ("state" in used or any(leaf[0] == "x" for leaf in held)), " u" * ("input" in used)
        sensor = ", int" * by_sensor + " sensor" * (len(programs) > 1)
        signature = (
            f"std::array<T, {size}> {name}(const std::array<T, states>&{x}, const Input&{u}{sensor}) const"
        )
        return "  template <class T, class Input>\n" + _function(signature, nodes, body)


def _function(signature: str, nodes: Iterable[tuple[Any, ...]], lines: list[str]) -> str:
    if any(node[0] in _CALLS for node in nodes):
        lines = ["using namespace recurva::math;", *lines]
    return "\n".join([f"  {signature} {{", *(f"    {line}" for line in lines), "  }"])


def _enumeration(scope: str, words: Iterable[str]) -> str:
    return f"namespace {scope} {{\n{braced('enum : int ', [words])}\n}}"
