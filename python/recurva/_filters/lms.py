"""State-space least mean squares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._models import arguments
from .._models.engine import Method, Settings
from .._support import clock
from .._support.checks import frozen, positive
from .._support.public import public
from .._support.shapes import ONE_SAMPLE
from .estimator import Estimator, description_of
from .setup import Setup, Start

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
        history: As in `KalmanFilter`.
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
        history: float = 0.0,
    ) -> None:
        described = description_of(model)
        G = arguments.matrix(described, "G", np.eye(described.space.dimension) if G is None else G)
        start = Start(frozen(arguments.state(described, x0, "x0")), G=frozen(G))
        settings: dict[str, Any] = {
            "mu": positive(mu, "mu"),
            "normalized": bool(normalized),
            "gamma": positive(gamma, "gamma", allow_zero=True),
            "rho": positive(rho, "rho", allow_zero=True),
            "update_first": bool(update_first),
        }
        if settings["gamma"] and not normalized:
            raise ValueError("gamma regularises the normalised step, so it needs normalized=True")
        if settings["rho"] and described.space.quaternions:
            raise ValueError("rho draws every state towards zero, which a quaternion cannot be")
        given = {"model": model, "x0": start.x0, "G": start.G, **settings}
        given["history"] = positive(clock.durations(history, "history"), "history", allow_zero=True)
        self._set_up(given, Setup(described, start, Settings(Method.lms, **settings), None))

    def reset(self, x0: ArrayLike | None = None) -> None:
        """Go back to the start, or for this once, to another one."""
        self._stepper.start(self._setup.fields({"x0": x0}, ONE_SAMPLE, 0))
