"""Runs an IMM over whole series or a call at a time, with the single filters' checks and layout."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _native
from .._support.checks import Array, require_memory
from .._support.shapes import ONE_SAMPLE
from . import batch, diagnostics
from .history import Event
from .imm_setup import ImmSetup
from .results import Estimate
from .samples import Samples
from .stepping import Stepper


def estimate(
    setup: ImmSetup, samples: Samples, overrides: Mapping[str, Any], *, cov: bool, threads: int = 1
) -> Estimate:
    model, (series, rows) = setup.model, samples.row_batch
    series = 1 if series is None else series
    if model.dt and samples.times is None and samples.rows.dt.size > 1:
        diagnostics.warn_of_times(samples.rows.dt[0], model.dt)
    whole, fields = zip(*(batch.fields_of(mode, samples, overrides) for mode in setup.modes), strict=True)
    each = model.space.size + 2 * model.widest + len(setup.modes) + model.space.dimension**2 * bool(cov)
    require_memory(
        (series, rows, each), cure="pass cov=False, or split the data" if cov else "please split the data"
    )
    results = setup.together.modes.run(series, rows, samples.rows, list(fields), bool(cov), threads)
    batch.judge(setup, samples, results)
    for mode, own in zip(setup.modes, whole, strict=True):
        if mode.model.inputs == model.inputs:
            batch.inspect(mode, samples, own, results, overrides)
    wanted = ["mean", "mode_probability", "innovation", "innovation_variance", "nis", "rejected"]
    return batch.package(setup, samples, results, wanted + ["cov"] * bool(cov), smooth=False)


class ImmStepper(Stepper):
    """An override holds for every mode. In an event, a mode's field has its index before its name."""

    def __init__(self, setup: ImmSetup, modes: Sequence[Stepper], history: float) -> None:
        self._modes = modes
        super().__init__(setup, history)

    def start(self, fields: Mapping[str, Any]) -> None:
        """With x0 or P0 for all modes, or neither."""
        for k, own in enumerate(
            [mode._for_stream(mode._setup.fields(fields, ONE_SAMPLE, 0)) for mode in self._modes]
        ):
            for name, value in own.items():
                _native.imm.set_field(self.stream, k, name, value)
        super().start({})

    def assign(self, x: Array, P: Array) -> None:
        """Gives every mode this belief, and leaves the rest as it is."""
        stream = self.stream
        before, log_probabilities = stream.snapshot(), stream.get("cov")[0]
        for k in range(len(self._modes)):
            _native.imm.set_field(stream, k, "x0", x)
            _native.imm.set_field(stream, k, "P0", P)
        stream.start()  # which puts them in each mode's form
        mean, beliefs = stream.get("mean"), stream.get("cov")
        beliefs[0] = log_probabilities
        stream.restore(before)
        stream.set("mean", mean)
        stream.set("cov", beliefs)
        self.forget()

    def _changed_fields(self, overrides: Mapping[str, Any], *call: Any) -> dict[str, Array]:
        return {
            f"{k} {name}": value
            for k, mode in enumerate(self._modes)
            for name, value in mode._changed_fields(overrides, *call).items()
        }

    def _with(self, changed: Mapping[str, Array], work: Callable[..., Any], *given: Any) -> Any:
        places = [(int(k), name) for k, name in map(str.split, changed)]
        try:
            for (k, name), value in zip(places, changed.values(), strict=True):
                _native.imm.set_field(self.stream, k, name, value)
            return work(*given)
        finally:
            for k, name in places:
                _native.imm.set_field(self.stream, k, name, self._modes[k]._usual[name])

    def _inspect(self, event: Event, seconds: float | None, *, last: bool) -> None:
        stream = self.stream
        used = ~np.isnan(self.report("innovation")) & last
        for k, setup in enumerate(mode._setup for mode in self._modes):
            fields = dict(setup.usual)
            if (params := event.changed.get(f"{k} params")) is not None:
                fields["params"] = params
            path = [(stream.get("mean")[:, 0], stream.get("u")[: setup.model.inputs])]
            diagnostics.inspect_model(setup, fields, path, min(seconds or np.inf, setup.model.dt or 0), used)
