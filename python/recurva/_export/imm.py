"""The plan of an IMM: each mode's own, in a namespace, and the class that joins them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._filters.imm import IMM
from .._filters.results import Estimate
from . import state_space
from .equations import index_names
from .plan import Plan, Samples, Trial
from .syntax import literal, table


def plan(imm: IMM) -> Plan:
    model, count = imm._setup.model, len(imm._filters)
    if imm._history:
        raise ValueError(
            "an exported IMM keeps no history, and takes readings in order; give it filters without"
        )
    modes = [state_space.plan(mode) for mode in imm._filters]
    lead = _lead(imm)
    filters = [f"mode{k}::Filter<Scalar>" for k in range(count)]
    base = f"recurva::IMM<{', '.join(filters)}>"
    named = max(imm._filters, key=lambda mode: len(index_names(mode.model)))
    parts = [
        *(
            f"// {mode.summary}\nnamespace mode{k} {{\n\n{mode.body}\n\n}}  // namespace mode{k}"
            for k, mode in enumerate(modes)
        ),
        *index_names(named.model),
        f"/// From a row's mode to a column's.\n{table('switching', imm.switching)}\n"
        + table("probabilities", imm.probabilities),
        f"""\
/// `mode_model<k>()` is mode k's model, with any parameters in its `functor.p`.
template <class Scalar = double>
class Filter : public {base} {{
  using Base = {base};

 public:
  Filter()
      : Base({{{", ".join(f"{name}()" for name in filters)}}},
             mode0::values::Table<{count}, {count}>(switching), mode0::values::Table<{count}>(probabilities),
             recurva::ImmSettings{{/* update_first */ {literal(imm._setup.settings.update_first)}}}) {{}}
}};""",
    ]
    sizes = f"modes: {count}, states: {model.space.size}, channels: {model.channels}, inputs: {model.inputs}"
    return Plan(
        f"An interacting multiple model filter ({sizes}).",
        f"{modes[lead].usage}\nuse(filter.mode_probability());",
        sorted({"imm.hpp", *(header for mode in modes for header in mode.headers)}),
        "\n\n".join(parts),
        partial(_trial, imm),
    )


def _lead(imm: IMM) -> int:
    """The mode that is called most like the IMM."""
    whole = imm._setup.model
    likeness = [
        (
            mode.model.inputs == whole.inputs,
            mode.model.dt == whole.dt,
            mode.model.state_names == whole.state_names,
        )
        for mode in imm._filters
    ]
    return likeness.index(max(likeness))


def _trial(imm: IMM, samples: Samples) -> Trial:
    estimates: list[Estimate] = []

    def run(**data: Any) -> Estimate:
        estimates.append(imm.filter(**data))
        return estimates[0]

    trial = state_space._trial(imm._filters[_lead(imm)], samples, run)
    probabilities, first = np.asarray(estimates[0].mode_probability), len(trial.labels)
    count = probabilities.shape[1]
    return trial._replace(
        expected=np.hstack([trial.expected, probabilities]),
        labels=[*trial.labels, *(f"the probability of mode {k}" for k in range(count))],
        scales=np.append(trial.scales, np.ones(count)),
        step=f"{trial.step}\n"
        f"for (int k = 0; k < {count}; ++k) found[{first} + k] = filter.mode_probability()(k);",
    )
