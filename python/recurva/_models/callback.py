"""Callback mode: the engine calls the model's Python functions, and differentiates them numerically."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiler.recording import parameter_view
from .._support.checks import Array, real_array
from .._support.geometry import wrap_angle

if TYPE_CHECKING:
    from .nonlinear import Model
    from .prior import Augmentation

_RELATIVE_STEP = 6e-6  # the cube root of the rounding unit balances rounding against curvature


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


def wrap(model: Model, augmentation: Augmentation | None, scales: Array | None) -> dict[str, Any]:
    """The engine's two callbacks. `scales` gives each state's typical size, for when it is near zero."""
    n = model.states

    def adapt(function: Any, name: str, outputs: int) -> Callable[[Array, Array, bool], Array]:
        def evaluate(x: Array, known: Array) -> Array:
            params, u = np.split(known.copy(), [len(known) - model.inputs])
            if augmentation:
                params[augmentation.places] = augmentation.values(x[n:])
            result = function(x[:n].copy(), u, parameter_view(model._by_name(params)))
            values = real_array(result, f"the result of {name}")
            if values.size != outputs or max(values.shape, default=1) != outputs:
                raise ValueError(f"{name} returns shape {values.shape}, but it must return {(outputs,)}")
            return values.flatten()

        def call(x: Array, known: Array, with_jacobian: bool) -> Array:
            if not with_jacobian:
                return evaluate(x, known)
            sizes = np.maximum(np.abs(x), 0 if scales is None else scales)
            steps = _RELATIVE_STEP * np.where(sizes > 0, sizes, 1)
            changes = np.array(
                [evaluate(x + step, known) - evaluate(x - step, known) for step in np.diag(steps)]
            ).T
            # A function that wraps an angle may jump by a turn between the two points.
            angles = list(
                model.measurement_angles if name == "measure" else model.state_angles * (name != "rates")
            )
            changes[angles] = wrap_angle(changes[angles])
            return np.concatenate([evaluate(x, known), (changes / (2 * steps)).ravel()])

        return call

    transition, measure = model._functions
    return {
        "transition": adapt(transition, "rates" if model._continuous else "transition", n),
        "measure": adapt(measure, "measure", model.channels),
    }
