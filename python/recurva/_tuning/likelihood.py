"""The likelihood of one or many trials, for many candidate settings at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import shapes
from .._support.checks import Array, require_finite
from .._support.shapes import BatchShape, counted

if TYPE_CHECKING:
    from .._filters.kalman import GaussianFilter

_VALUES_AT_ONCE = 4_000_000  # bounds the copies of the data that candidates run on side by side
_LANES = 8
_SHORTEST_FLAT_TRIAL = 10  # fewer columns than this, in a tall table, are more likely channels than samples


@dataclass
class _Group:
    """Trials of one length, each array with a leading axis of trials."""

    measured: Array
    y: Array  # the same without what the gate rejected
    u: Array
    dt: Array | None
    x0: Array


class Likelihood:
    def __init__(self, kf: GaussianFilter, y: Any, u: Any, dt: Any, x0: Any, threads: int) -> None:
        self._kf, self._threads = kf.replace(gate=None), threads
        model = kf.model
        shapes.require_order(y, model.measurement_names)
        parts = _split_by_length(y, u, dt)
        trials = [_trials(part[0], model.channels) for part in parts]
        total = sum(map(len, trials))
        starts = kf._own_field("x0", kf.x0 if x0 is None else x0, BatchShape(total, 1))[:, 0]
        starts = np.broadcast_to(starts, (total, model.states))
        alike, first = defaultdict(list), 0
        for ys, (_, inputs, steps) in zip(trials, parts, strict=True):
            batch = BatchShape(*ys.shape[:2])
            drive = model._drive(inputs, steps, batch)
            arrays = (
                ys,
                np.broadcast_to(drive["u"], (*batch.axes, model.inputs)),
                np.broadcast_to(drive["dt"], batch.axes),
                starts[first : first + len(ys)],
            )
            alike[batch.samples].append(arrays)
            first += len(ys)
        self._groups = []
        for members in alike.values():
            ys, inputs, steps, starts = map(np.concatenate, zip(*members, strict=True))
            self._groups.append(_Group(ys, ys, inputs, None if dt is None else steps, starts))

    def counts(self) -> Array:
        """`(m,)`, how many measurements each channel has."""
        return np.asarray(sum(np.isfinite(group.y).sum(axis=(0, 1)) for group in self._groups), dtype=float)

    def __call__(self, matrices: Mapping[str, Array], params: Mapping[str, Array]) -> Array:
        """One value for each candidate along the leading axis; minus infinity where the filter fails."""
        settings = [*matrices.values(), *params.values()]
        total = np.zeros(len(settings[0]))
        for group in self._groups:
            trials = len(group.y)
            each = group.y.size + group.u.size + trials * sum(value[0].size for value in settings)
            at_once = max(_VALUES_AT_ONCE // max(each, 1), _LANES // trials, 1)
            for first in range(0, len(total), at_once):
                part = slice(first, first + at_once)
                size = len(total[part])
                overrides: dict[str, Any] = {k: np.repeat(v[part], trials, 0) for k, v in matrices.items()}
                if params:
                    overrides["params"] = {k: np.repeat(v[part], trials, 0) for k, v in params.items()}
                y, u, dt, overrides["x0"] = (
                    None if array is None else np.concatenate([array] * size)
                    for array in (group.y, group.u, group.dt, group.x0)
                )
                values = self._kf._logliks(y, u, dt, overrides, self._threads)
                total[part] += values.reshape(size, trials).sum(axis=1)
        return total

    def screen(self, gated: GaussianFilter) -> bool:
        """From now on leave out what this filter's gate rejects. Returns whether that changed anything."""
        changed = False
        for group in self._groups:
            rejected = gated.filter_many(
                group.measured, group.u, dt=group.dt, x0=group.x0, cov=False, threads=self._threads
            ).rejected
            assert rejected is not None
            kept = np.where(rejected, np.nan, group.measured)
            changed |= not np.array_equal(kept, group.y, equal_nan=True)
            group.y = kept
        return changed

    def failure(self) -> str:
        """Why the filter fails as it was given."""
        for group in self._groups:
            for reason in self._kf.filter_many(
                group.y, group.u, dt=group.dt, x0=group.x0, cov=False
            ).errors.values():
                return reason
        return "the likelihood is not finite"


def _split_by_length(y: Any, u: Any, dt: Any) -> list[tuple[Any, Any, Any]]:
    """A list of trials that differ in length comes apart; anything else stays whole."""
    if not isinstance(y, list | tuple) or len({np.shape(part)[:1] for part in y if part is not None}) < 2:
        return [(y, u, dt)]
    columns = []
    for name, value in (("u", u), ("dt", dt)):
        listed = isinstance(value, list | tuple) and len(value) == len(y)
        if not listed and value is not None and not np.isscalar(value):
            raise ValueError(
                f"the trials differ in length, so {name} must be a list of {len(y)}, one for each"
            )
        columns.append(value if listed else [value] * len(y))
    return list(zip((shapes.samples(trial, "y")[None] for trial in y), *columns, strict=True))


def _trials(y: object, channels: int) -> Array:
    """y as (trials, samples, channels)."""
    array = require_finite(shapes.samples(y, "y"), "y", allow_absent=True)
    flat = channels == 1 and array.ndim == 2 and array.shape[1] != 1
    if flat and array.shape[1] < min(len(array), _SHORTEST_FLAT_TRIAL):
        raise ValueError(
            f"y has shape {array.shape}, but the model has 1 channel; if these are "
            f"{counted(len(array), 'trial')}, give them as {(*array.shape, 1)}"
        )
    return shapes.measurements(array, channels, many=flat or array.ndim > 2, name="y")[0]
