"""A recorded model as a C++ functor, with its parameters and the names of its entries."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.recording import OPERATIONS, Program, record
from .expressions import statements
from .syntax import WIDTH, braced, identifiers, scalar

if TYPE_CHECKING:
    from .._models.base import ModelBase
    from .._models.nonlinear import Model
    from .._models.prior import Augmentation

_CALLS = {name for name, arity in OPERATIONS.items() if arity} - {
    "add",
    "subtract",
    "multiply",
    "divide",
    "negate",
}


def index_names(model: ModelBase) -> list[str]:
    """Enumerations of the states and channels, if the model names them."""
    scopes = (("state", model.state_names), ("channel", model.measurement_names))
    return [_enumeration(scope, identifiers(names, f"the {scope} name")) for scope, names in scopes if names]


def state_indices(model: ModelBase) -> list[str]:
    if not model.state_names:
        return [str(index) for index in range(model.states)]
    return [f"state::{word}" for word in identifiers(model.state_names, "the state name")]


class Equations:
    """Prints `Parameters` and `Equations`, and for joint estimation `Estimated` and its two methods."""

    def __init__(self, model: Model, augmentation: Augmentation | None) -> None:
        self._model, self._augmentation = model, augmentation
        self._words = dict(zip(model.params, identifiers(model.params, "the parameter"), strict=True))
        self._estimated = list(augmentation.shapes) if augmentation else []
        self._fixed = [name for name in model.params if name not in self._estimated]
        self._indices = state_indices(model) + [
            f"unbounded::{self._words[name]}" + (f" + {k}" if k else "")
            for name in self._estimated
            for k in range(np.size(model.params[name]))
        ]
        self._leaves = {
            "state": [f"x[{index}]" for index in self._indices],
            "input": [f"u[{index}]" for index in range(model.inputs)],
            "parameter": self._entries("p", model.params),
        }

    def declarations(self, comment: str = "May be changed between steps, through params().") -> list[str]:
        parts = [self._struct("Parameters", self._fixed, comment)]
        if self._augmentation:
            starts = np.cumsum(
                [self._model.states, *(np.size(self._model.params[n]) for n in self._estimated)]
            )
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
        leaves = {
            "state": [f"this->x()({index})" for index in self._indices],
            "input": [f"this->P()({index}, {index})" for index in self._indices[self._model.states :]],
        }
        lines, outputs = statements(program, leaves)
        lines.append("Estimated<Scalar> result;")
        targets = self._entries("result", self._estimated)
        lines += [f"{target} = {output};" for target, output in zip(targets, outputs, strict=True)]
        return _function(f"Estimated<Scalar> {method}() const", program, [*lines, "return result;"])

    def _entries(self, owner: str, names: Iterable[str]) -> list[str]:
        entries = []
        for name in names:
            member, value = f"{owner}.{self._words[name]}", self._model.params[name]
            entries += [f"{member}[{k}]" for k in range(np.size(value))] if np.ndim(value) else [member]
        return entries

    def _struct(self, title: str, names: Sequence[str], comment: str) -> str:
        lines = [f"/// {comment}", "template <class Scalar>", f"struct {title} {{"]
        for name in names:
            word, value = self._words[name], np.asarray(self._model.params[name])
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
        model, states = self._model, len(self._indices)
        motion, measure = model._programs(self._augmentation)
        held = [
            ("Scalar(0)" if model._continuous else leaf) for leaf in self._leaves["state"][model.states :]
        ]
        return f"""\
/// T is a plain number, a dual number or a vector register.
template <class Scalar>
struct Equations {{
  static constexpr int states = {states}, channels = {model.channels}, inputs = {model.inputs};
  Parameters<Scalar> p;

{self._map("rates" if model._continuous else "transition", "states", motion, held)}

{self._map("measure", "channels", measure, [])}
}};"""

    def _map(self, name: str, size: str, program: Program, held: list[str]) -> str:
        lines, outputs = statements(program, self._leaves)
        result = f"return {{{', '.join(outputs + held)}}};"
        if len(result) > WIDTH - 4:
            lines += ["return {", *(f"    {output}," for output in outputs + held), "};"]
        else:
            lines.append(result)
        used = {node[0] for node in program.nodes}
        x, u = " x" * ("state" in used or any(leaf[0] == "x" for leaf in held)), " u" * ("input" in used)
        signature = f"std::array<T, {size}> {name}(const std::array<T, states>&{x}, const Input&{u}) const"
        return "  template <class T, class Input>\n" + _function(signature, program, lines)


def _function(signature: str, program: Program, lines: list[str]) -> str:
    if any(node[0] in _CALLS for node in program.nodes):
        lines = ["using namespace recurva::math;", *lines]
    return "\n".join([f"  {signature} {{", *(f"    {line}" for line in lines), "  }"])


def _enumeration(scope: str, words: Iterable[str]) -> str:
    return f"namespace {scope} {{\n{braced('enum : int ', [words])}\n}}"
