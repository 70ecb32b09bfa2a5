"""Hands a description and an estimator's settings to the C++ engine, and reads its verdict."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _native
from .._compiler.lowering import Code, Lowered, Source, lower
from .._compiler.program import Program, substitute
from .._support.checks import Array, require_memory
from .._support.errors import EstimationError
from .._support.shapes import BatchShape
from . import callback
from .description import Description

Kernel: TypeAlias = _native.engine.Kernel
Method, Status = _native.engine.Method, _native.engine.Status

IMPRECISION = (
    "a measurement is so much more precise than the prediction that over ten digits of the covariance "
    "cancelled; use square_root=True, or a smaller P0"
)

_SIGMA_POINT = "a sigma point may lie where the model is undefined (try a smaller P0 or alpha)"

# Beyond this many states and channels, a pack of series outgrows the cache and one series fills the
# registers.
_MOST_SIDE_BY_SIDE = 24


class Settings(NamedTuple):
    """How an estimator runs a model. The names are those of the estimators' arguments."""

    method: _native.engine.Method
    square_root: bool = False
    update_first: bool = False
    gate: float = math.inf
    iterations: int = 1
    alpha: float = 1.0
    beta: float = 2.0
    kappa: float = 0.0
    mu: float = 1.0
    rho: float = 0.0
    gamma: float = 0.0
    normalized: bool = False


class Rows(NamedTuple):
    """What the engine runs over. Each array is (series or 1, rows or 1, ...).

    A row is a prediction over dt with the input u, then an update with y. A nonlinear model makes no
    prediction where dt is zero; in discrete time dt is otherwise one.

    Attributes:
        y: As wide as the widest sensor; None in a simulation.
        sensor: With several sensors, the index of the one that each row is from.
        draws: In a simulation, the process noise.
        draws_are_standard: Whether the draws are yet to be given their covariance.
    """

    y: Array | None
    u: Array
    dt: Array
    sensor: Array | None = None
    draws: Array | None = None
    draws_are_standard: bool = False


class Linearization(NamedTuple):
    """One prediction from a state, and the measurement of that state. Only a linear model has B."""

    x: Array
    F: Array
    Q: Array
    y: Array
    H: Array
    R: Array
    B: Array


class Engine:
    """The `fields` of its calls are the matrices, `params` and the start, each (series or 1, rows or 1, ...).

    With several sensors, their R holds a square of the widest one's size for each, side by side.
    """

    def __init__(self, description: Description, settings: Settings, scales: Array | None = None) -> None:
        self.description, self.settings = description, settings
        self._code = None if description.is_linear else _lowered(description, scales, settings)
        self._recipes: dict[Settings, _native.engine.Recipe] = {}

    def recipe(self, **changes: Any) -> _native.engine.Recipe:
        settings = self.settings._replace(**changes) if changes else self.settings
        if settings not in self._recipes:
            self._recipes[settings] = _native.engine.Recipe(self.description, settings, self._code)
        return self._recipes[settings]

    def stream(self) -> _native.engine.Stream:
        return _native.engine.Stream(self.recipe(), None)

    def run(
        self,
        batch: BatchShape,
        rows: Rows,
        fields: dict[str, Array],
        wanted: list[str],
        *,
        smooth: bool = False,
        threads: int = 1,
        **changes: Any,
    ) -> dict[str, Any]:
        """The wanted results, with a leading axis of series even if there is one."""
        n, m = self.description.space.size, self.description.widest
        series = 1 if batch.series is None else batch.series
        each = (2 * n + 2 * m) * bool(wanted) + n * n * ("cov" in wanted) + (n + m) ** 2 * ("gain" in wanted)
        each += m * m * ("measurement_cov" in wanted)
        waiting = min(series, 8 * threads) * n * n * (smooth and "cov" not in wanted)
        cure = "pass cov=False, or" if "cov" in wanted and not (smooth and series == 1) else "please"
        require_memory((batch.samples, series * each + waiting), cure=f"{cure} split the data")
        side_by_side = batch.series is not None and n + m <= _MOST_SIDE_BY_SIDE
        kernels = (None, None) if changes else self._kernels(series, smooth, side_by_side)
        return self.recipe(**changes).run(
            series, batch.samples, rows, fields, wanted, smooth, side_by_side, threads, *kernels
        )

    def _kernels(self, series: int, smooth: bool, side_by_side: bool) -> tuple[Kernel | None, Kernel | None]:
        """The generated code for one series and for many, which a compiled filter's engine has.

        `side_by_side` tells whether the plain engine would put the series in lanes.
        """
        return None, None

    def linearize(self, fields: dict[str, Array], u: Array, dt: float) -> Linearization:
        """At the field x0, over a step that needs no splitting."""
        rows = Rows(np.zeros((1, 1, self.description.widest)), u[None, None].copy(), np.array([[dt]]))
        return Linearization(*self.recipe().linearize(rows, fields))

    def failure(self, status: int, step: int) -> EstimationError:
        model, causes = self.description, []
        if status == Status.indefinite_covariance.value:
            causes.append("use square_root=True, or sigma points without negative weights")
        predicting = status == Status.prediction_not_finite.value
        if predicting or status == Status.innovation_not_finite.value:
            if self.settings.method == Method.unscented and not model.is_linear:
                causes.append(_SIGMA_POINT)
            if model.process_noise if predicting else any(sensor.noise for sensor in model.sensors):
                causes.append(
                    f"{model.noise_name if predicting else 'R'}(x, u, p) may be no covariance there"
                )
            if predicting and model.longest_step < math.inf:
                causes.append("fast dynamics need more substeps")
        return EstimationError(
            "; ".join([f"at step {step}, {_native.engine.describe(status)}", *causes]), step
        )

    def raise_failure(self, results: Mapping[str, Any]) -> None:
        if results["status"][0]:
            raise self.failure(int(results["status"][0]), int(results["stopped_at"][0]))


def _lowered(model: Description, scales: Array | None, settings: Settings) -> Lowered:
    """The dynamics and their noise, then each sensor's function and noise. The noise of an input needs
    derivatives by it, so the dynamics then take u as further, held states."""
    n, moving = model.space.size, model.space.size - model.held
    driven = n + model.inputs * model.has_input_noise
    jumps = model.space.angles if model.dt is None else ()
    parts = [(model.dynamics, driven, moving, jumps), (model.process_noise, n, model.space.dimension**2, ())]
    for sensor in model.sensors:
        parts += [
            (sensor.function, n, sensor.channels, sensor.angles),
            (sensor.noise, n, sensor.channels**2, ()),
        ]
    if model.calls_back:
        hint = _SIGMA_POINT if settings.method == Method.unscented else None
        calls = tuple(
            Code(size, outputs, callback=callback.for_engine(f, n, model.inputs, angles, scales, hint))
            if callable(f)
            else None
            for f, size, outputs, angles in parts
        )
        registers = max(code.arguments + code.outputs for code in calls if code)
        return Lowered(calls, [], np.zeros(model.parameters + model.inputs), registers, model.parameters)
    sources = [Source(f, size, moving) if isinstance(f, Program) else None for f, size, _, _ in parts]
    if sources[0] and model.has_input_noise:
        as_states = {("input", j): Program((("state", n + j),), (0,)) for j in range(model.inputs)}
        sources[0] = sources[0]._replace(program=substitute(sources[0].program, as_states))
    return lower(sources, model.parameters, model.inputs)
