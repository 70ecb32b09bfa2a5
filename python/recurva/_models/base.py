"""What linear and nonlinear models share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._support import shapes
from .._support.checks import Array, count, frozen
from .._support.saved import Saved
from .._support.shapes import BatchShape
from . import arguments
from .angles import with_evident_angles
from .description import Description
from .simulation import Simulation, simulate

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Self = TypeVar("Self", bound="ModelBase")


class ModelBase(Saved):
    _format = 2

    states: int
    channels: int
    inputs: int
    state_angles: tuple[int, ...]
    measurement_angles: tuple[int, ...]
    state_names: tuple[str, ...] | None
    measurement_names: tuple[str, ...] | None
    dt: float | None
    _description: Description

    @property
    def Q(self) -> Any:
        """`(n, n)` or `(T, n, n)`, the covariance of the process noise; None if that is a function or
        `Qc`."""
        return self._constant("Q")

    @property
    def Qc(self) -> Any:
        """The spectral density of the process noise, if the model was given one as a matrix; else None."""
        return self._constant("Qc")

    @property
    def R(self) -> Any:
        """`(m, m)` or `(T, m, m)`, the covariance of the measurement noise; None if that is a function.

        With sensors it has a block for each, which is zero for one whose R is a function.
        """
        return self._constant("R")

    def replace(self: Self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed."""
        saved = self._parts()
        if unknown := [name for name in changes if name not in saved]:
            options = ", ".join(name for name in saved if not name.startswith("_"))
            raise TypeError(f"replace cannot change {unknown[0]}; it takes {options}")
        copy = object.__new__(type(self))
        copy._load(saved | changes, self._format)
        return copy

    def simulate(
        self,
        steps: int,
        x0: ArrayLike,
        u: ArrayLike | None = None,
        *,
        seed: int | np.random.Generator | None = None,
        noise: bool = True,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        **overrides: Any,
    ) -> Simulation:
        """Run the model from `x0`, the state one step before the first sample.

        Args:
            steps: The number of samples T.
            x0: `(n,)`.
            u: Inputs `(T, p)`.
            seed: For the noise; the same seed gives the same run.
            noise: False leaves out both the process and the measurement noise.
            dt: Seconds into each step, one number or `(T,)`; for continuous models.
            t: `(T,)`, seconds or dates, in place of `dt`; `x0` then holds at the first.
            overrides: Matrices or `params` for this call alone.
        """
        model = self._description
        batch = BatchShape(None, count(steps, "steps", least=0, most=shapes.MAX_STEPS))
        arguments.require_known(model, overrides)
        if t is not None:
            arguments.require_continuous(model, "t was given")
        inputs, seconds = arguments.drive_alone(model, u, dt, t, batch)
        random = np.random.default_rng(seed) if noise else None
        return simulate(model, arguments.state(model, x0, "x0"), inputs, seconds, batch, overrides, random)

    def __copy__(self: Self) -> Self:
        return self

    def __deepcopy__(self: Self, memo: object) -> Self:
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a model cannot be changed; model.replace({name}=...) gives a new one")

    def _constant(self, name: str) -> Array | None:
        model = self._description
        varies = all(sensor.noise for sensor in model.sensors) if name == "R" else model.process_noise
        return None if varies else model.matrices.get(name)

    def _set_up(self, model: Description, matrices: Mapping[str, object]) -> None:
        """Check the matrices against the rest of the description, and keep the whole."""
        checked = {}
        for name, value in matrices.items():
            checked[name] = frozen(arguments.matrix(model, name, value, leading=1, absent=True))
            if checked[name].ndim == 2:
                arguments.matrix(model, name, value)
        lengths = {name: len(value) for name, value in checked.items() if value.ndim == 3}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(f"the time-varying matrices must have the same number of steps, but {listed}")
        model = with_evident_angles(replace(model, matrices=MappingProxyType(checked)))
        parts = zip(model.sensors, model.slices, strict=True)
        vars(self).update(
            _description=model,
            states=model.space.size,
            channels=model.channels,
            inputs=model.inputs,
            state_angles=model.space.angles,
            measurement_angles=tuple(
                part.start + j for sensor, part in parts for j in sensor.declared_angles
            ),
            state_names=model.state_names,
            measurement_names=arguments.channel_names(model),
            dt=model.dt,
        )

    def _save(self) -> dict[str, Any]:
        return self._parts()

    def _parts(self) -> dict[str, Any]:
        """What `_load` builds the model from."""
        labels = ("state_angles", "measurement_angles", "state_names", "measurement_names")
        return dict(self._description.matrices) | {name: getattr(self, name) for name in labels}
