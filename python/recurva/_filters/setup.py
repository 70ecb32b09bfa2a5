"""What an estimator is made of, and never changes: its model, its start and the engine that runs them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._models import arguments
from .._models.angles import suspected_angles
from .._models.description import Description
from .._models.engine import Engine, Method, Settings
from .._models.prior import Augmentation
from .._support.checks import Array
from .._support.shapes import ONE_SAMPLE, BatchShape


class Start(NamedTuple):
    """An estimator's own matrices: a Kalman filter has P0, and state-space LMS has G."""

    x0: Array
    P0: Array | None = None
    G: Array | None = None


class Setup:
    """Stepping and the batch calls both work from this.

    Attributes:
        model: As the user gave it. The engine's has the estimated parameters as further states.
        usual: The fields of the first step, with a whole R.
        cleared: The kinds of call that have looked for faults in the model itself, and found none.
    """

    def __init__(
        self, model: Description, start: Start, settings: Settings, augmentation: Augmentation | None
    ) -> None:
        self.model, self.start, self.augmentation = model, start, augmentation
        self.own = [name for name, value in start._asdict().items() if value is not None]
        self.varying = [name for name, value in model.matrices.items() if value.ndim == 3]
        self.usual = self.fields({}, ONE_SAMPLE, 0)
        self.cleared: set[object] = set()
        self.engine = Engine(augmentation.describe() if augmentation else model, settings, self.scales)

    @property
    def settings(self) -> Settings:
        return self.engine.settings

    @property
    def is_gaussian(self) -> bool:
        return self.start.P0 is not None

    @property
    def has_root_form(self) -> bool:
        """Whether no covariance can turn indefinite, as very negative weights of sigma points allow."""
        if self.settings.method != Method.unscented or self.model.is_linear:
            return True
        n = self.engine.description.space.dimension
        alpha, beta, kappa = self.settings.alpha, self.settings.beta, self.settings.kappa
        return bool(1 + n * (beta - alpha**2) / (alpha**2 * (n + kappa)) >= -1e-9)

    @cached_property
    def scales(self) -> Array:
        """Each state's typical size."""
        scales = np.sqrt(self.usual[self.model.noise_name][0, 0].diagonal())
        if self.is_gaussian:
            scales = np.maximum(scales, 0.01 * np.sqrt(self.usual["P0"][0, 0].diagonal()))
        for w in self.model.space.quaternions:
            scales = np.concatenate([scales[:w], np.ones(4), scales[w + 3 :]])
        return np.asarray(scales)

    @cached_property
    def stacked(self) -> Engine:
        """With one measurement of all channels; it takes a whole R."""
        if len(self.model.sensors) == 1:
            return self.engine
        return Engine(self.engine.description.stacked(), self.settings, self.scales)

    @cached_property
    def suspected_angles(self) -> list[list[int]]:
        return [suspected_angles(self.model, sensor) for sensor in self.model.sensors]

    def fields(
        self, overrides: Mapping[str, Any], batch: BatchShape, first: int | None = None
    ) -> dict[str, Array]:
        """Every matrix that the engine needs, and the start."""
        if overrides:
            arguments.require_known(self.model, overrides, self.own)
        fields = arguments.fields(self.model, overrides, batch, first)
        for name in self.own:
            given = overrides.get(name)
            fields[name] = (
                getattr(self.start, name)[None, None] if given is None else self.own_field(name, given, batch)
            )
        return self.augmentation.extend(fields) if self.augmentation else fields

    def own_field(self, name: str, value: object, batch: BatchShape) -> Array:
        if name == "x0":
            return np.atleast_2d(arguments.state(self.model, value, name, batch.series))[:, None]
        if name == "P0":
            arguments.matrix(self.model, name, value, leading=batch.series is not None)
        return arguments.override(self.model, name, value, batch)

    def require_changeable(self, overrides: Mapping[str, Any]) -> None:
        """Refuses what cannot be overridden once a filter has started."""
        arguments.require_known(self.model, overrides, {"G"} & set(self.own))
        params = overrides.get("params")
        for name in self.augmentation.shapes if self.augmentation and isinstance(params, Mapping) else ():
            if name in (params or {}):
                raise ValueError(f"params names {name!r}, but that parameter is being estimated")
