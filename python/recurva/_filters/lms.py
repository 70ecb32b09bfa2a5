"""State-space least mean squares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import frozen, positive
from .._support.public import public
from .._support.shapes import ONE_SAMPLE
from .estimator import Estimator, checked_start

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._models.linear import LinearModel
    from .._models.nonlinear import Model


@public
class StateSpaceLMS(Estimator):
    """Predicts with the model, then corrects by `x += mu G H' e`, with H the Jacobian of the measurement.

    It has the methods of `KalmanFilter` but keeps no covariance: Q and R are not used, there is no smoother,
    and results hold the mean and the innovation alone.

    Args:
        model: A `Model` or a `LinearModel`.
        x0: `(n,)`, the state one step before the first measurement.
        mu: The step size.
        G: `(n, n)`, which steers the correction into the states; the identity by default.
        normalized: SSNLMS: `H' e` becomes `H' inverse(gamma I + H H') e`.
        gamma: In the units of `H H'`; keeps a normalised step small where H is.
        rho: SSZA-LMS: each update also moves every state this far towards zero.
        update_first: Skip the first prediction, so that `x0` is the state at the first measurement.
    """

    def __init__(
        self,
        model: Model | LinearModel,
        x0: ArrayLike,
        mu: float,
        *,
        G: ArrayLike | None = None,
        normalized: bool = False,
        gamma: float = 0.0,
        rho: float = 0.0,
        update_first: bool = False,
    ) -> None:
        own = {"x0": checked_start(model, x0)}
        own["G"] = frozen(model._matrix("G", np.eye(model.states) if G is None else G))
        settings: dict[str, Any] = {
            "mu": positive(mu, "mu"),
            "normalized": bool(normalized),
            "gamma": positive(gamma, "gamma", allow_zero=True),
            "rho": positive(rho, "rho", allow_zero=True),
            "update_first": bool(update_first),
        }
        if settings["gamma"] and not normalized:
            raise ValueError("gamma regularises the normalised step, so it needs normalized=True")
        self._arguments = {"model": model, **own, **settings}
        self._set_up(model, own, settings | {"method": "lms"})

    def reset(self, x0: ArrayLike | None = None) -> None:
        """Go back to the start, or for this once, to another one."""
        self._start(self._fields({"x0": x0}, ONE_SAMPLE, 0))
