"""Callback mode: the engine calls the model's Python functions, and differentiates them numerically."""

from __future__ import annotations

import math
import re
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
    function: Callback,
    states: int,
    inputs: int,
    angles: Sequence[int],
    scales: Array | None,
    hint: str | None,
) -> Callable[[Array, Array, bool], Array]:
    """What the engine calls with its arguments (x, and perhaps u after it) and the parameters followed by u.

    `scales` gives each state's typical size, for when it is near zero. The outputs in `angles` may jump by a
    turn. The `hint` is added to an error of `math` about its domain.
    """

    def call(arguments: Array, known: Array, with_jacobian: bool) -> Array:
        params, u = np.split(known, [len(known) - inputs])

        def evaluate(point: Array) -> Array:
            return function(point[:states], point[states:] if len(point) > states else u, params)

        try:
            centre = evaluate(arguments)
        except ValueError as error:
            if hint and re.match("math domain error|expected a (positive|nonnegative|number)", str(error)):
                error.args = (f"{error}; {hint}",)
            raise
        if not with_jacobian:
            return centre
        steps, doubtful = _steps(arguments, scales)
        slopes = [
            _slope(evaluate, arguments, centre, step, list(angles), doubt)
            for step, doubt in zip(np.diag(steps), doubtful, strict=True)
        ]
        return np.concatenate([centre, np.transpose(slopes).ravel()])

    return call


def _steps(x: Array, scales: Array | None) -> tuple[Array, Any]:
    """Each argument's first step, and whether that may span whole features of the function.

    Where another argument is far from the origin, the outputs may be too. The step then grows, so that its
    effect is not lost in their rounding.
    """
    sizes, typical = np.abs(x), np.zeros(len(x))
    if scales is not None:
        typical[: len(scales)] = scales
    sizes = np.maximum(sizes, typical)
    sizes[sizes == 0] = 1
    known = typical > 0
    farness = np.where(known, (sizes[known] / typical[known]).max(initial=1), sizes.max() / sizes)
    wider = np.where(known, typical, sizes) * np.minimum(_RELATIVE_STEP * np.cbrt(farness), 0.1)
    steps = np.maximum(_RELATIVE_STEP * sizes, wider)
    return steps, steps > np.where(known, typical, 1e3 * _RELATIVE_STEP * sizes.min())


def _slope(
    evaluate: Callable[[Array], Array], x: Array, centre: Array, step: Array, angles: list[int], doubt: bool
) -> Array:
    """A central difference. For an output that bends across the step, as far from the origin, the step
    shrinks. An odd function shows no bend, so in `doubt` a shorter step must also agree."""
    slope, rounding = np.zeros(len(centre)), _ROUNDING * np.abs(centre)
    open_, straight = np.ones((2, len(centre)), bool)
    for attempt in range(4):
        above, below = x + step, x - step
        changes = np.array([evaluate(above) - centre, evaluate(below) - centre])
        changes[:, angles] = wrap_angle(changes[:, angles])
        first, width = changes[0] - changes[1], (above - below).sum()
        allowed = _CURVATURE * np.abs(first) + rounding
        if attempt:  # only in doubt is a straight one still open
            open_ &= ~(straight & (np.abs(first - slope * width) <= allowed / 100))
        slope[open_] = first[open_] / width
        straight = ~(np.abs(changes[0] + changes[1]) > allowed)
        open_ &= doubt | ~straight
        if not open_.any():
            break
        step = step / 32
    return slope
