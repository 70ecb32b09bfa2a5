"""What an IMM is made of: its modes, checked against each other, and the model that they amount to."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .. import _native
from .._models.description import Description
from .._models.engine import Engine, Method, Settings
from .._support import shapes
from .._support.checks import Array, frozen
from .._support.shapes import counted
from .kalman import GaussianFilter
from .setup import Setup

_SLACK = 1e-6  # in a sum of probabilities; covers single precision


@dataclass(frozen=True, eq=False)
class _SharedModel(Description):
    """For checking and laying out data alone: its functions and matrices are just one mode's."""

    longest: float = math.inf

    @property
    def longest_step(self) -> float:
        return self.longest


class ImmEngine(Engine):
    """Runs the modes' recipes together, and has none of its own."""

    def __init__(self, description: Description, settings: Settings, modes: _native.imm.Recipe) -> None:
        self.description, self.settings, self.modes = description, settings, modes

    def stream(self) -> _native.engine.Stream:
        return self.modes.stream()


class ImmSetup(Setup):
    """It has no fields: the matrices and the start are each mode's.

    Attributes:
        modes: The setups of the filters.
    """

    def __init__(self, modes: Sequence[Setup], switching: Array, probabilities: Array) -> None:
        self.modes, self.model = modes, _shared_model([mode.model for mode in modes])
        self.start, self.augmentation, self.usual = modes[0].start, None, {}
        self.varying = [name for mode in modes for name in mode.varying]
        each = [mode.settings for mode in modes]
        unscented = any(settings.method == Method.unscented for settings in each)
        settings = Settings(
            Method.unscented if unscented else Method.linearized,
            update_first=_agreed("update_first", [settings.update_first for settings in each]),
            gate=max(settings.gate for settings in each),
        )
        recipe = _native.imm.Recipe([mode.engine.recipe() for mode in modes], switching, probabilities)
        self.together = self.engine = ImmEngine(self.model, settings, recipe)


def checked_filters(filters: Any) -> tuple[GaussianFilter, ...]:
    if not isinstance(filters, list | tuple):
        raise TypeError(f"filters is a {type(filters).__name__}, but it must be a list of Kalman filters")
    if not filters:
        raise ValueError("filters is empty, but an IMM needs a Kalman filter for each mode")
    for k, each in enumerate(filters):
        if not isinstance(each, GaussianFilter):
            raise TypeError(
                f"filters[{k}] is a {type(each).__name__}, but it must be a linear, extended or unscented "
                "Kalman filter"
            )
        if each._setup.augmentation:
            raise ValueError(
                f"filters[{k}] estimates parameters, which an IMM does not offer; make them states of "
                "every mode"
            )
    return tuple(each.replace() for each in filters)


def checked_switching(value: object, modes: int) -> Array:
    matrix = shapes.matrix(value, "switching", (modes, modes), f"the IMM has {counted(modes, 'mode')}")
    turned = (np.abs(matrix.sum(axis=0) - 1) <= _SLACK).all()
    hint = "; a row is the mode switched from, and a column the mode switched to, so transpose it" * int(
        turned
    )
    for k, row in enumerate(matrix):
        _require_distribution(row, f"switching[{k}]", hint)
    return frozen(matrix)


def checked_probabilities(value: object, modes: int) -> Array:
    found = (
        np.full(modes, 1 / modes) if value is None else shapes.vector(value, "probabilities", modes, "mode")
    )
    _require_distribution(found, "probabilities")
    return frozen(found)


def _require_distribution(values: Array, name: str, hint: str = "") -> None:
    if values.min() < 0:
        raise ValueError(f"{name} holds {values.min():g}, but a probability cannot be negative")
    if abs(values.sum() - 1) > _SLACK:
        raise ValueError(f"{name} adds up to {values.sum():.7g}, but it must add up to 1{hint}")


def _agreed(what: str, values: Sequence[Any], counts: Callable[[Any], bool] = lambda _: True) -> Any:
    """The value of all the modes for which it `counts`, or else the first."""
    (first, value), *others = [pair for pair in enumerate(values) if counts(pair[1])] or [(0, values[0])]
    for k, other in others:
        if other != value:
            raise ValueError(
                f"the modes must agree in {what}, but filters[{first}] has {value!r} and "
                f"filters[{k}] has {other!r}"
            )
    return value


def _shared_model(models: Sequence[Description]) -> Description:
    """A mode may go without names or inputs. If one is in discrete time, so is the IMM."""
    _agreed("their number of states", [model.space.size for model in models])
    _agreed("state_angles", [sorted(model.space.angles) for model in models])
    _agreed("state_quaternions", [list(model.space.quaternions) for model in models])
    _agreed("their number of channels", [model.channels for model in models])
    _agreed(
        "their sensors' names and channels",
        [[(s.name, s.channels) for s in m.sensors if s.name] for m in models],
    )
    for same in zip(*(model.sensors for model in models), strict=True):
        declared = {j for sensor in same for j in sensor.declared_angles}
        _agreed("which channels are angles", [sorted(declared & {*sensor.angles}) for sensor in same])
    dt = _agreed("dt", [model.dt for model in models], bool)
    timed = all(model.dt for model in models)
    lead = max(models, key=lambda model: (model.calls_back, not model.is_linear))
    sensors = tuple(
        replace(own, names=_agreed("measurement_names", [model.sensors[k].names for model in models], bool))
        for k, own in enumerate(lead.sensors)
    )
    return replace(
        _SharedModel(**{part.name: getattr(lead, part.name) for part in fields(lead)}),
        inputs=_agreed("their number of inputs", [model.inputs for model in models], bool),
        state_names=_agreed("state_names", [model.state_names for model in models], bool),
        sensors=sensors,
        dt=dt if timed else None,
        longest=min(dt, *(model.longest_step for model in models)) if timed else math.inf,
    )
