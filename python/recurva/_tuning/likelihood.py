"""The likelihood of one or many trials, for many candidate settings at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._filters import batch
from .._filters.kalman import GaussianFilter
from .._filters.samples import Samples, is_pair, prepare
from .._models import arguments
from .._models.description import Description
from .._support import labels, shapes, table_time
from .._support.checks import Array, require_finite
from .._support.shapes import BatchShape, counted

_VALUES_AT_ONCE = 4_000_000  # bounds the copies of the data that candidates run on side by side
_LANES = 8
_SHORTEST_FLAT_TRIAL = 10  # fewer columns than this, in a tall table, are more likely channels than samples


@dataclass
class _Group:
    """Trials that share the layout of their rows; each array has a leading axis of trials."""

    samples: Samples
    y: Array  # the rows' readings, without what the gate rejected
    x0: Array

    def repeated(self, times: int, y: Array) -> tuple[Samples, Array]:
        """All trials so many times over. What one trial holds is shared, not copied."""
        rows, count = self.samples.rows, times * len(self.x0)
        y, u, dt = (a if len(a) == 1 else np.concatenate([a] * times) for a in (y, rows.u, rows.dt))
        shape = BatchShape(count, self.samples.batch.samples)
        return replace(self.samples, batch=shape, rows=rows._replace(y=y, u=u, dt=dt)), np.concatenate(
            [self.x0] * times
        )


class Likelihood:
    def __init__(self, kf: GaussianFilter, y: Any, u: Any, dt: Any, t: Any, x0: Any, threads: int) -> None:
        self._setup, self._threads = kf.replace(gate=None)._setup, threads
        model = self._setup.model
        parts = [_prepared(model, *part) for part in _split(y, u, dt, t)]
        total = sum(len(part.y) for part in parts)
        starts = self._setup.own_field("x0", kf.x0 if x0 is None else x0, BatchShape(total, 1))[:, 0]
        starts = np.broadcast_to(starts, (total, model.space.size))
        alike, first = defaultdict(list), 0
        for k, part in enumerate(parts):
            key = part.batch.samples if part.sample_of_row is None else -1 - k
            alike[key].append((part, starts[first : first + len(part.y)]))
            first += len(part.y)
        self._groups = []
        for members in alike.values():
            samples = members[0][0]
            if len(members) > 1:
                each = [
                    [
                        np.broadcast_to(a, (*part.y.shape[:2], *a.shape[2:]))
                        for a in (part.y, part.rows.u, part.rows.dt)
                    ]
                    for part, _ in members
                ]
                ys, inputs, steps = map(np.concatenate, zip(*each, strict=True))
                samples = replace(samples, rows=samples.rows._replace(y=ys, u=inputs, dt=steps))
            self._groups.append(_Group(samples, samples.y, np.concatenate([start for _, start in members])))

    def measurements(self) -> int:
        return sum(int(np.isfinite(group.y).sum()) for group in self._groups)

    def __call__(self, matrices: Mapping[str, Array], params: Mapping[str, Array]) -> Array:
        """One value for each candidate along the leading axis; minus infinity where the filter fails."""
        settings = [*matrices.values(), *params.values()]
        total = np.zeros(len(settings[0]))
        for group in self._groups:
            trials = len(group.y)
            each = (
                group.y.size + group.samples.rows.u.size + trials * sum(value[0].size for value in settings)
            )
            at_once = max(_VALUES_AT_ONCE // max(each, 1), _LANES // trials, 1)
            for first in range(0, len(total), at_once):
                part = slice(first, first + at_once)
                size = len(total[part])
                overrides: dict[str, Any] = {k: np.repeat(v[part], trials, 0) for k, v in matrices.items()}
                if params:
                    overrides["params"] = {k: np.repeat(v[part], trials, 0) for k, v in params.items()}
                samples, overrides["x0"] = group.repeated(size, group.y)
                total[part] += (
                    batch.logliks(self._setup, samples, overrides, self._threads)
                    .reshape(size, trials)
                    .sum(axis=1)
                )
        return total

    def screen(self, gated: GaussianFilter) -> bool:
        """From now on leave out what this filter's gate rejects. Returns whether that changed anything."""
        changed = False
        for group in self._groups:
            samples, x0 = group.repeated(1, group.samples.y)
            results = batch.run(gated._setup, samples, {"x0": x0}, ["rejected"], threads=self._threads)
            rejected = results["rejected"] & (results["status"] == 0)[:, None, None]
            kept = np.where(rejected, np.nan, samples.y)
            changed |= not np.array_equal(kept, group.y, equal_nan=True)
            group.y = kept
        return changed

    def inspect(self, tuned: GaussianFilter) -> None:
        """A fit would absorb the mistakes that `filter` warns of."""
        samples, x0 = self._groups[0].repeated(1, self._groups[0].samples.y)
        batch.warn_of_mistakes(tuned._setup, samples, {"x0": x0}, self._threads)

    def failure(self) -> str:
        """Why the filter fails as it was given."""
        for group in self._groups:
            samples, x0 = group.repeated(1, group.y)
            results = batch.run(self._setup, samples, {"x0": x0}, [])
            for k in np.flatnonzero(results["status"]):
                return str(
                    self._setup.engine.failure(
                        int(results["status"][k]), samples.sample_at(int(results["stopped_at"][k]))
                    )
                )
        return "the likelihood is not finite"


def _split(y: Any, *others: Any) -> list[tuple[Any, ...]]:
    """A list of trials that differ in length, or that carry their own times, comes apart; anything else stays
    whole."""
    if not isinstance(y, list | tuple):
        return [(y, *others, False)]
    given = [part for part in y if part is not None]
    labelled = any(
        isinstance(part, Mapping) or labels.is_table(part) or table_time.times_of(part) is not None
        for part in given
    )
    if not labelled and len({np.shape(part)[:1] for part in given}) < 2:
        return [(y, *others, False)]
    columns = []
    for name, value in zip(("u", "dt", "t"), others, strict=True):
        if isinstance(value, np.ndarray) and labelled and value.ndim > 1 + (name == "u"):
            value = list(value)
        listed = isinstance(value, list | tuple) and len(value) == len(y)
        if not listed and value is not None and not np.isscalar(value) and len(set(map(len, given))) > 1:
            raise ValueError(
                f"the trials differ in length, so {name} must be a list of {len(y)}, one for each"
            )
        columns.append(value if listed else [value] * len(y))
    return list(zip(y, *columns, [True] * len(y), strict=True))


def _prepared(model: Description, y: Any, u: Any, dt: Any, t: Any, is_one_trial: bool) -> Samples:
    names = arguments.channel_names(model)
    if labels.is_table(y) and not is_one_trial:
        values = labels.by_name(y, names, "y")
        if model.channels == 1 and values.shape[1] > 1:  # each row is a trial
            _trials(values, 1)
            return prepare(model, y, u, dt, t, many=True)
    elif not (is_one_trial or isinstance(y, Mapping) or hasattr(y, "iloc")):
        ys = _trials(labels.by_name(y, names, "y"), model.channels)
        if len(ys) != 1 or t is None or not is_pair(u):
            return prepare(model, ys, u, dt, t, many=True)
    samples = prepare(model, y, u, dt, t, many=False)
    require_finite(samples.y[0], "y", allow_absent=True)
    return samples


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
