"""Joint estimation: parameters become extra states, on a scale on which they are unbounded."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.recording import Program, record, substitute
from .._support import checks
from .._support.checks import Array, Sealed, frozen, real_array, require_finite
from .._support.public import public
from .._support.saved import Saved
from .description import Description, Function, gather, params_by_name

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


@public
class Prior(Saved, Sealed):
    """What is known of a parameter that a filter estimates. It starts at the model's value.

    A positive parameter is estimated as its logarithm and a bounded one as its logit; `sd` and `drift` are
    converted to that scale at the starting value.

    Args:
        sd: Standard deviation of the starting value, in the parameter's units. For an array parameter, one
            number or an array of its shape.
        drift: Standard deviation of its random walk over one second, or one step in discrete time.
        positive: Keep it above zero.
        bounds: Keep it inside `(low, high)`; either may be infinite or None.
    """

    sd: Array
    drift: float
    bounds: tuple[float, float]

    def __init__(
        self,
        sd: ArrayLike,
        *,
        drift: float = 0.0,
        positive: bool = False,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        sd = frozen(require_finite(real_array(sd, "sd"), "sd"))
        if (sd < 0).any():
            raise ValueError(f"sd is {sd}, but a standard deviation cannot be negative")
        drift = checks.positive(drift, "drift", allow_zero=True)
        limits = real_array((None, None) if bounds is None else bounds, "bounds")
        if limits.shape == (2,):
            is_open = [True, True] if bounds is None else [end is None for end in bounds]
            limits = np.where(is_open, (-math.inf, math.inf), limits)
        if limits.shape != (2,) or not limits[0] < limits[1] or (positive and limits[1] <= 0):
            raise ValueError(f"bounds is {bounds}, but it must be (low, high) with room between them")
        low = max(float(limits[0]), 0.0 if positive else -math.inf)
        vars(self).update(sd=sd, drift=drift, bounds=(low, float(limits[1])))

    def __repr__(self) -> str:
        return f"Prior(sd={self.sd}, drift={self.drift}, bounds={self.bounds})"


class Augmentation:
    """The estimated entries of a model's parameters, in the order in which they follow its states."""

    def __init__(self, model: Description, priors: Mapping[str, Prior]) -> None:
        model.require_params(priors, "estimate")
        flat = model.flat_params()[0, 0]
        places = params_by_name(model.params, np.arange(len(flat), dtype=np.float64))
        self._model = model
        self.shapes = {name: places[name].shape for name in priors}
        rows = []
        for name, prior in priors.items():
            if not isinstance(prior, Prior):
                raise TypeError(
                    f"estimate[{name!r}] is {prior!r}, but it must be a Prior, such as Prior(sd=1)"
                )
            if prior.sd.shape not in ((), self.shapes[name]):
                raise ValueError(
                    f"the sd of {name!r} has shape {prior.sd.shape}, but the parameter {self.shapes[name]}"
                )
            entries = zip(places[name].flat, np.broadcast_to(prior.sd, self.shapes[name]).flat, strict=True)
            rows += [(place, sd, prior.drift, *prior.bounds) for place, sd in entries]
        self.names = [name for name in priors for _ in range(places[name].size)]
        indices, self._sd, drift, self._low, self._high = np.reshape(rows, (-1, 5)).T
        self.places = indices.astype(int)
        self.is_free = np.isinf(self._low) & np.isinf(self._high)
        self._initial = flat[self.places]
        self._require_inside(self._initial)
        self._step_variance = (drift / self._slopes(self._initial)) ** 2 * (
            1 if model.density else model.dt or 1
        )

    def __len__(self) -> int:
        return len(self.places)

    def describe(self) -> Description:
        """The model with each estimated parameter read from a further, held state."""
        model, n, d = self._model, self._model.space.size, self._model.space.dimension
        replacements = {}
        for k, place in enumerate(self.places):

            def value(x: Any, u: Any, p: Any, k: int = k) -> Any:
                return _bounded(x[0], self._low[k], self._high[k])

            scale = record(value, name="prior", states=1, inputs=0, params={})
            replacements["parameter", int(place)] = substitute(
                scale, {("state", 0): Program((("state", n + k),), (0,))}
            )

        def rewritten(function: Function | None) -> Function | None:
            if not callable(function):
                return function and substitute(function, replacements)

            def call(x: Array, u: Array, params: Array) -> Array:
                params = params.copy()
                params[self.places] = self.values(x[n:])
                return function(x[:n], u, params)

            return call

        grown = range(d + len(self))
        padded = (
            [(0, i * d + j) if max(i, j) < d else None for i in grown for j in grown]
            if model.process_noise
            else []
        )
        return replace(
            model,
            space=replace(model.space, size=n + len(self)),
            sensors=tuple(
                replace(s, function=rewritten(s.function), noise=rewritten(s.noise)) for s in model.sensors
            ),
            matrices=self.extend(dict(model.matrices)),
            dynamics=rewritten(model.dynamics),
            process_noise=gather([rewritten(model.process_noise)], padded),
            held=len(self),
        )

    def extend(self, fields: dict[str, Array]) -> dict[str, Array]:
        """Whichever of Q, x0 and P0 are among the engine's fields, grown to the augmented state."""
        grown = dict(fields)
        for name in fields.keys() & {"Q", "Qc"}:
            grown[name] = _with_diagonal(fields[name], self._step_variance)
        if "x0" in fields:
            start = fields["params"][..., self.places]
            self._require_inside(start)
            x0, scaled = fields["x0"], self._unbounded(start)
            leading = np.broadcast_shapes(x0.shape[:-1], scaled.shape[:-1])
            parts = [np.broadcast_to(part, (*leading, part.shape[-1])) for part in (x0, scaled)]
            grown["x0"] = np.ascontiguousarray(np.concatenate(parts, axis=-1))
            grown["P0"] = _with_diagonal(fields["P0"], (self._sd / self._slopes(start)) ** 2)
        return grown

    def bounds(self, entry: int) -> tuple[float, float]:
        return float(self._low[entry]), float(self._high[entry])

    def start(self) -> Array:
        """The model's own values, on the unbounded scale."""
        return self._unbounded(self._initial)

    def inside(self, values: Array) -> NDArray[np.bool_]:
        return np.asarray((values > self._low) & (values < self._high))

    def values(self, scaled: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.stack(
                [_bounded(scaled[..., k], self._low[k], self._high[k]) for k in range(len(self))], -1
            )

    def report(self, scaled: Array, variances: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """The parameters and their standard deviations by name, from the extra states."""
        values = self.values(scaled)
        with np.errstate(invalid="ignore"):
            deviations = np.sqrt(np.maximum(variances, 0)) * self._slopes(values)
        return self.by_name(values), self.by_name(deviations)

    def by_name(self, columns: Array) -> dict[str, Array]:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(columns, ends, axis=-1), strict=False)
        return {name: part.reshape(part.shape[:-1] + shape) for (name, shape), part in parts}

    def _gaps(self, values: Array) -> tuple[Array, Array]:
        """The distances to the bounds; one for a bound that is not there."""
        below = np.where(np.isfinite(self._low), values - self._low, 1)
        return below, np.where(np.isfinite(self._high), self._high - values, 1)

    def _unbounded(self, values: Array) -> Array:
        below, above = self._gaps(values)
        return np.where(self.is_free, values, np.log(below / above))

    def _slopes(self, values: Array) -> Array:
        """d(value) / d(state)."""
        below, above = self._gaps(values)
        width = self._high - self._low
        return below * above / np.where(np.isfinite(width), width, 1)

    def _require_inside(self, values: Array) -> None:
        for *_, k in (outside := np.argwhere(~self.inside(values)))[:1]:
            raise ValueError(
                f"{self.names[k]!r} starts at {values[tuple(outside[0])]:g}, but it must stay strictly "
                f"between {self._low[k]:g} and {self._high[k]:g}"
            )


def _bounded(scaled: Any, low: float, high: float) -> Any:
    if math.isinf(high):
        return scaled if math.isinf(low) else low + np.exp(scaled)
    return high - np.exp(-scaled) if math.isinf(low) else low + (high - low) / (1 + np.exp(-scaled))


def _with_diagonal(matrices: Array, diagonal: Array) -> Array:
    n, extra = matrices.shape[-1], np.arange(diagonal.shape[-1])
    grown = np.zeros(
        (*np.broadcast_shapes(matrices.shape[:-2], diagonal.shape[:-1]), n + len(extra), n + len(extra))
    )
    grown[..., :n, :n] = matrices
    grown[..., n + extra, n + extra] = diagonal
    return grown
