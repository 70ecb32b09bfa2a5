"""The linear, extended and unscented Kalman filters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._models.linear import LinearModel
from .._models.nonlinear import Model
from .._models.prior import Augmentation, Prior
from .._support.checks import Array, frozen, number, positive, thread_count
from .._support.public import public
from .._support.shapes import ONE_SAMPLE, size
from .estimator import Estimator, checked_start
from .results import Estimate

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


class GaussianFilter(Estimator):
    _RUNNING = (
        *Estimator._RUNNING,
        "spread",
        "variance",
        "rejected",
        "nis",
        "log_terms",
        "factor",
        "conditioning",
    )

    def _configure(
        self,
        model: LinearModel | Model,
        x0: ArrayLike,
        P0: ArrayLike,
        options: dict[str, Any],
        method: str = "linearized",
    ) -> None:
        own = {"x0": checked_start(model, x0), "P0": frozen(model._matrix("P0", P0))}
        options |= {name: bool(options[name]) for name in ("square_root", "update_first")}
        if isinstance(options["gate"], bool):
            raise TypeError(
                f"gate is {options['gate']}, but it must be a number of standard deviations, or None"
            )
        if options["gate"] is not None:
            options["gate"] = positive(options["gate"], "gate")
        augmentation = None
        if (priors := options.get("estimate")) is not None:
            if not isinstance(priors, Mapping):
                raise TypeError('estimate must be a dictionary such as {"length": Prior(sd=0.3)}')
            options["estimate"] = dict(priors)
            if priors:
                if not isinstance(model, Model):
                    raise ValueError("estimate needs a Model with params, but a LinearModel has none")
                augmentation = Augmentation(model, priors) or None
                size(model.states + len(augmentation or ()), "estimate", "states")
        self._arguments = {"model": model, **own, **options}
        settings = {
            name: value for name, value in options.items() if name != "estimate" and value is not None
        }
        self._check_settings(settings, model.states + len(augmentation or ()))
        self._set_up(model, own, settings | {"method": method}, augmentation)

    def _check_settings(self, settings: Mapping[str, Any], states: int) -> None:
        pass

    @property
    def P0(self) -> Array:
        """`(n, n)`, the starting covariance."""
        return self._own["P0"]

    @property
    def P(self) -> Array:
        """`(n, n)`, the present covariance. Assign a whole new one to change it."""
        n = self._model.states
        return self._read("covariance")[:n, :n]

    @P.setter
    def P(self, value: ArrayLike) -> None:
        n, running, covariance = self._model.states, self._running(), self._stream.get("covariance")
        covariance[:n] = covariance[:, :n] = 0
        covariance[:n, :n] = self._model._matrix("P", value)
        self._start({"x0": running["mean"], "P0": covariance})
        self._resume(running | {"spread": self._stream.get("cov")})

    @property
    def innovation_variance(self) -> Array:
        """`(m,)`, the variance that the last update expected of each innovation."""
        return self._read("variance")[:, 0]

    @property
    def nis(self) -> float:
        """Normalised innovation squared of the last update, over the channels used; NaN if none was."""
        return self._stream.get("nis").item()

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """`(m,)`, true for the channels that the gate left out of the last update."""
        return np.not_equal(self._stream.get("rejected")[:, 0], 0)

    @property
    def loglik(self) -> float:
        """Log-likelihood of all measurements used since the start."""
        factor = self._stream.get("factor").item()
        return self._stream.get("log_terms").item() + (math.log(factor) / 2 if factor > 0 else -math.inf)

    @property
    def params(self) -> dict[str, Any]:
        """The present values of the estimated parameters, by name."""
        return self._parameters()[0]

    @property
    def params_sd(self) -> dict[str, Any]:
        """Their standard deviations."""
        return self._parameters()[1]

    def smooth(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        cov: bool = True,
        **overrides: Any,
    ) -> Estimate:
        """Estimate the state at each sample from all the measurements (Rauch-Tung-Striebel).

        The arguments are those of `filter`. An ill-conditioned series is smoothed in square-root form by
        itself.
        """
        return self._estimate(y, u, dt, overrides, cov=cov, smooth=True)

    def smooth_many(
        self,
        ys: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        cov: bool = True,
        threads: int | None = None,
        **overrides: Any,
    ) -> Estimate:
        """`smooth` for N independent series; the arguments are those of `filter_many`."""
        return self._estimate(ys, u, dt, overrides, cov=cov, smooth=True, threads=thread_count(threads))

    def reset(self, x0: ArrayLike | None = None, P0: ArrayLike | None = None) -> None:
        """Go back to the start, or for this once, to another one."""
        self._start(self._fields({"x0": x0, "P0": P0}, ONE_SAMPLE, 0))

    def _parameters(self) -> list[dict[str, Any]]:
        if not self._augmentation:
            return [{}, {}]
        n = self._model.states
        extra = self._stream.get("mean")[n:, 0], self._stream.get("covariance").diagonal()[n:]
        return [
            {name: value[()] for name, value in part.items()} for part in self._augmentation.report(*extra)
        ]


@public
class KalmanFilter(GaussianFilter):
    """The Kalman filter and smoother of a linear model.

    Args:
        model: A `LinearModel`.
        x0: `(n,)`, the state one step before the first measurement.
        P0: `(n, n)`, its covariance.
        square_root: Keep a triangular factor of the covariance: slower, with twice the digits on
            ill-conditioned problems.
        gate: Leave out a channel whose innovation exceeds this many standard deviations, and report it.
        update_first: Skip the first prediction, so that `x0` and `P0` describe the time of the first
            measurement.
    """

    def __init__(
        self,
        model: LinearModel,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        square_root: bool = False,
        gate: float | None = None,
        update_first: bool = False,
    ) -> None:
        if isinstance(model, Model):
            raise TypeError(
                "KalmanFilter needs a LinearModel; use ExtendedKalmanFilter or UnscentedKalmanFilter"
            )
        self._configure(
            model, x0, P0, {"square_root": square_root, "gate": gate, "update_first": update_first}
        )


@public
class ExtendedKalmanFilter(GaussianFilter):
    """The extended Kalman filter and smoother, with exact Jacobians. It has the methods of `KalmanFilter`.

    Args:
        model: A `Model` or a `LinearModel`.
        x0: `(n,)`, the state one step before the first measurement.
        P0: `(n, n)`, its covariance.
        estimate: A `Prior` for each of the model's parameters that is to be estimated with the state.
        square_root: As in `KalmanFilter`.
        gate: Likewise.
        update_first: Likewise.
    """

    def __init__(
        self,
        model: Model | LinearModel,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        estimate: Mapping[str, Prior] | None = None,
        square_root: bool = False,
        gate: float | None = None,
        update_first: bool = False,
    ) -> None:
        options = {
            "estimate": estimate,
            "square_root": square_root,
            "gate": gate,
            "update_first": update_first,
        }
        self._configure(model, x0, P0, options)


@public
class UnscentedKalmanFilter(GaussianFilter):
    """The unscented Kalman filter and smoother. It has the methods of `KalmanFilter`.

    The 2n + 1 scaled sigma points lie along the Cholesky factor and are drawn afresh after Q is added.
    `alpha=1, beta=0` gives Julier's points.

    Args:
        model: A `Model` or a `LinearModel`.
        x0: `(n,)`, the state one step before the first measurement.
        P0: `(n, n)`, its covariance.
        alpha: The points lie `alpha * sqrt(n + kappa)` standard deviations from the mean.
        beta: Extra weight of the centre point in covariances; 2 suits a Gaussian.
        kappa: See `alpha`.
        estimate: A `Prior` for each of the model's parameters that is to be estimated with the state.
        square_root: As in `KalmanFilter`.
        gate: Likewise.
        update_first: Likewise.
    """

    def __init__(
        self,
        model: Model | LinearModel,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
        estimate: Mapping[str, Prior] | None = None,
        square_root: bool = False,
        gate: float | None = None,
        update_first: bool = False,
    ) -> None:
        points = {
            "alpha": positive(alpha, "alpha"),
            "beta": number(beta, "beta"),
            "kappa": number(kappa, "kappa"),
        }
        options = {
            "estimate": estimate,
            "square_root": square_root,
            "gate": gate,
            "update_first": update_first,
        }
        self._configure(model, x0, P0, points | options, "unscented")

    def _check_settings(self, settings: Mapping[str, Any], states: int) -> None:
        alpha, beta, kappa = (settings[name] for name in ("alpha", "beta", "kappa"))
        if states + kappa <= 0:
            raise ValueError(f"kappa is {kappa:g}, but with {states} states it must be above {-states}")
        if not 1e-8 <= alpha <= 1e8:
            raise ValueError(f"alpha is {alpha:g}, but it must lie between 1e-8 and 1e8")
        slack = 1 + states * (beta - alpha**2) / (alpha**2 * (states + kappa))
        self._always_definite = slack >= -1e-9 or isinstance(self._arguments["model"], LinearModel)
        if settings["square_root"] and not self._always_definite:
            raise ValueError(
                f"with kappa {kappa:g} and beta {beta:g} the sigma points can give an indefinite covariance, "
                f"which has no square root; raise beta to {-(alpha**2) * kappa / states:.4g} or more"
            )

    def _has_root_form(self) -> bool:
        return bool(self._always_definite)
