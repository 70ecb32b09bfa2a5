"""Callback mode: the engine calls the model's Python functions, and differentiates them numerically."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler.recording import parameter_view
from .._support.checks import Array, real_array
from .._support.geometry import wrap_angle
from .description import Callback, params_by_name

_RELATIVE_STEP = 6e-6  # the cube root of the rounding unit balances rounding against curvature
_ROUNDING = 2e-13  # of a function's value, with room to spare
_CURVATURE = 1e-3  # the second difference against the first


@dataclass(frozen=True, eq=False)
class Checked:
    """A user's function as a `Callback`, whose result must have this shape."""

    function: Callable[..., Any]
    name: str
    shape: tuple[int, ...]
    params: Mapping[str, Any]

    def __call__(self, x: Array, u: Array, flat: Array) -> Array:
        result = self.function(x.copy(), u.copy(), parameter_view(params_by_name(self.params, flat)))
        values, size = real_array(result, f"the result of {self.name}"), math.prod(self.shape)
        if values.size != size or max(values.shape, default=1) != self.shape[0]:
            raise ValueError(f"{self.name} returns shape {values.shape}, but it must return {self.shape}")
        return values.flatten()


def dump(function: Callable[..., Any]) -> bytes:
    """A function for a saved model. With cloudpickle installed, lambdas and closures can be saved too."""
    import pickle

    try:
        import cloudpickle
    except ImportError:
        try:
            return pickle.dumps(function)
        except (pickle.PicklingError, AttributeError) as error:
            raise pickle.PicklingError(
                f"a callback model keeps its Python functions ({error}): pip install cloudpickle"
            ) from None
    return bytes(cloudpickle.dumps(function))


def load(saved: bytes) -> Any:
    import pickle

    try:
        return pickle.loads(saved)
    except (ImportError, AttributeError) as error:
        raise pickle.UnpicklingError(f"a callback model needs its Python functions: {error}") from error


def for_engine(
    function: Callback, states: int, inputs: int, angles: Sequence[int], scales: Array | None
) -> Callable[[Array, Array, bool], Array]:
    """What the engine calls with its arguments (x, and perhaps u after it) and the parameters followed by u.

    `scales` gives each state's typical size, for when it is near zero. The outputs in `angles` may jump by a
    turn.
    """

    def call(arguments: Array, known: Array, with_jacobian: bool) -> Array:
        params, u = np.split(known, [len(known) - inputs])

        def evaluate(point: Array) -> Array:
            return function(point[:states], point[states:] if len(point) > states else u, params)

        centre = evaluate(arguments)
        if not with_jacobian:
            return centre
        sizes = np.abs(arguments)
        sizes[:states] = np.maximum(sizes[:states], 0 if scales is None else scales)
        steps = np.diag(_RELATIVE_STEP * np.where(sizes > 0, sizes, 1))
        slopes = [_slope(evaluate, arguments, centre, step, list(angles)) for step in steps]
        return np.concatenate([centre, np.transpose(slopes).ravel()])

    return call


def _slope(
    evaluate: Callable[[Array], Array], x: Array, centre: Array, step: Array, angles: list[int]
) -> Array:
    """A central difference. Its step shrinks while the function bends across it, as far from the origin."""
    for _ in range(4):
        above, below = x + step, x - step
        changes = np.array([evaluate(above) - centre, evaluate(below) - centre])
        changes[:, angles] = wrap_angle(changes[:, angles])
        first, second = changes[0] - changes[1], np.abs(changes[0] + changes[1])
        if not (second > _CURVATURE * np.abs(first) + _ROUNDING * np.abs(centre)).any():
            break
        step = step / 32
    return np.asarray(first / (above - below).sum())
