"""The linear, extended and unscented Kalman filters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._models import arguments
from .._models.engine import Method, Settings
from .._models.linear import LinearModel
from .._models.nonlinear import Model
from .._models.prior import Augmentation, Prior
from .._support import clock
from .._support.checks import Array, count, frozen, number, positive, thread_count
from .._support.errors import PrecisionWarning, warn
from .._support.public import public
from .._support.shapes import ONE_SAMPLE, size
from . import batch
from .estimator import Estimator, description_of, read_only
from .results import Estimate
from .samples import prepare
from .setup import Setup, Start

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


Self = TypeVar("Self", bound="GaussianFilter")


class GaussianFilter(Estimator):
    _compiled = False

    def _configure(
        self,
        model: LinearModel | Model,
        x0: ArrayLike,
        P0: ArrayLike,
        options: dict[str, Any],
        method: Any = Method.linearized,
    ) -> None:
        described = description_of(model)
        start = Start(
            frozen(arguments.state(described, x0, "x0")), frozen(arguments.matrix(described, "P0", P0))
        )
        options["history"] = positive(
            clock.durations(options["history"], "history"), "history", allow_zero=True
        )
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
                augmentation = Augmentation(described, priors) or None
                size(model.states + len(augmentation or ()), "estimate", "states")
        settings = Settings(
            method, **{k: v for k, v in options.items() if k in Settings._fields and v is not None}
        )
        if method == Method.unscented:
            _check_sigma_points(settings, described.space.dimension + len(augmentation or ()))
        setup = Setup(described, start, settings, augmentation)
        if method == Method.unscented and not described.is_linear:
            _check_sigma_points_at(setup)
        self._set_up({"model": model, "x0": start.x0, "P0": start.P0, **options}, setup)

    @property
    def P0(self) -> Array:
        """`(n, n)`, the starting covariance."""
        assert self._setup.start.P0 is not None
        return self._setup.start.P0

    @property
    def P(self) -> Array:
        """`(n, n)`, the present covariance. Assign a whole new one to change it."""
        d = self._setup.model.space.dimension
        return read_only(self._stream.get("covariance"))[:d, :d]

    @P.setter
    def P(self, value: ArrayLike) -> None:
        stream, d = self._stream, self._setup.model.space.dimension
        before, covariance = stream.snapshot(), stream.get("covariance")
        covariance[:d] = covariance[:, :d] = 0
        covariance[:d, :d] = arguments.matrix(self._setup.model, "P", value)
        stream.set("P0", covariance)
        stream.start()  # which puts it in the filter's form
        own_form = stream.get("cov")
        stream.restore(before)
        stream.set("cov", own_form)
        self._stepper.forget()

    @property
    def innovation_variance(self) -> Array:
        """`(m,)`, the variance that the last update expected of each innovation."""
        return read_only(self._stepper.report("variance"))

    @property
    def nis(self) -> float:
        """Normalised innovation squared of the last update, over the channels used; NaN if none was."""
        return self._stream.get("nis").item()

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """`(m,)`, true for the channels that the gate left out of the last update."""
        return np.not_equal(self._stepper.report("rejected"), 0)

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

    def distance(
        self,
        candidates: ArrayLike,
        u: ArrayLike | None = None,
        *,
        sensor: str | None = None,
        **overrides: Any,
    ) -> Array:
        """Each candidate's squared Mahalanobis distance from the reading that the present state would give.

        Call it between `predict` and `update`; it changes nothing. Absent channels are left out.

        Args:
            candidates: `(k, m)`.
            u: `(p,)`; by default the last input given.
            sensor: The one that they are from.
            overrides: As in `update`.
        """
        return self._stepper.distance(candidates, u, sensor, overrides)

    def smooth(
        self,
        y: ArrayLike | Mapping[str, Any],
        u: Any = None,
        *,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        cov: bool = True,
        details: bool = False,
        **overrides: Any,
    ) -> Estimate:
        """Estimate the state at each sample from all the measurements (Rauch-Tung-Striebel).

        The arguments are those of `filter`. An ill-conditioned series is smoothed in square-root form by
        itself.
        """
        samples = prepare(self._setup.model, y, u, dt, t, many=False)
        return batch.estimate(self._setup, samples, overrides, cov=cov, details=details, smooth=True)

    def smooth_many(
        self,
        ys: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        cov: bool = True,
        details: bool = False,
        threads: int | None = None,
        **overrides: Any,
    ) -> Estimate:
        """`smooth` for N independent series; the arguments are those of `filter_many`."""
        samples = prepare(self._setup.model, ys, u, dt, t, many=True)
        return batch.estimate(
            self._setup,
            samples,
            overrides,
            cov=cov,
            details=details,
            smooth=True,
            threads=thread_count(threads),
        )

    def reset(self, x0: ArrayLike | None = None, P0: ArrayLike | None = None) -> None:
        """Go back to the start, or for this once, to another one."""
        self._stepper.start(self._setup.fields({"x0": x0, "P0": P0}, ONE_SAMPLE, 0))

    def compile(self: Self) -> Self:
        """The same filter in the same state, on machine code made for its model. It needs `recurva[compile]`.

        Results agree with this filter's to rounding. What the generated step does not cover or would not
        speed up runs as before. Copies, replacements and pickles of the result are compiled too.
        """
        compiled = self.copy()
        compiled._compile()
        return compiled

    def replace(self: Self, **changes: Any) -> Self:
        """A new filter, at its start, with some constructor arguments changed."""
        other = super().replace(**changes)
        if self._compiled:
            other._compile()
        return other

    def _compile(self) -> None:
        from .._compiled.engine import CompiledEngine

        running, setup = self._stepper.save(), self._setup
        setup.engine = CompiledEngine(setup.engine, setup.usual["P0"][0, 0])
        self._set_up(self._arguments, setup)
        self._stepper.resume(running)
        self._compiled = True

    def _save(self) -> dict[str, Any]:
        return super()._save() | ({"compiled": True} if self._compiled else {})

    def _load(self, saved: dict[str, Any], version: int) -> None:
        super()._load(saved, version)
        if saved.get("compiled"):
            try:
                self._compile()
            except ImportError as error:
                warn(f"this filter was saved compiled, but will run as a plain one, since {error}")

    def _parameters(self) -> list[dict[str, Any]]:
        if not (augmentation := self._setup.augmentation):
            return [{}, {}]
        first = -len(augmentation)
        extra = self._stream.get("mean")[first:, 0], self._stream.get("covariance").diagonal()[first:]
        return [{name: value[()] for name, value in part.items()} for part in augmentation.report(*extra)]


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
        history: Seconds by which a reading may be late in `update(y, t=...)`.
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
        history: float = 0.0,
    ) -> None:
        if isinstance(model, Model):
            raise TypeError(
                "KalmanFilter needs a LinearModel; use ExtendedKalmanFilter or UnscentedKalmanFilter"
            )
        self._configure(
            model,
            x0,
            P0,
            {"square_root": square_root, "gate": gate, "update_first": update_first, "history": history},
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
        history: Likewise.
        iterations: How often each measurement is linearised, each time about the last result. Above one, this
            is the iterated EKF.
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
        history: float = 0.0,
        iterations: int = 1,
    ) -> None:
        options = {
            "estimate": estimate,
            "square_root": square_root,
            "gate": gate,
            "update_first": update_first,
            "history": history,
        }
        self._configure(model, x0, P0, options | {"iterations": count(iterations, "iterations", most=1000)})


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
        history: Likewise.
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
        history: float = 0.0,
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
            "history": history,
        }
        self._configure(model, x0, P0, points | options, Method.unscented)


def _check_sigma_points(settings: Settings, states: int) -> None:
    if states + settings.kappa <= 0:
        raise ValueError(f"kappa is {settings.kappa:g}, but with {states} states it must be above {-states}")
    if not 1e-8 <= settings.alpha <= 1e8:
        raise ValueError(f"alpha is {settings.alpha:g}, but it must lie between 1e-8 and 1e8")


def _check_sigma_points_at(setup: Setup) -> None:
    settings, space = setup.settings, setup.engine.description.space
    if settings.square_root and not setup.has_root_form:
        raise ValueError(
            f"with kappa {settings.kappa:g} and beta {settings.beta:g} the sigma points can give an "
            "indefinite covariance, "
            "which has no square root; raise beta to "
            f"{-(settings.alpha**2) * settings.kappa / space.dimension:.4g} or more"
        )
    x, deviations = (
        np.delete(setup.usual["x0"][0, 0], space.quaternions),
        np.sqrt(setup.usual["P0"][0, 0].diagonal()),
    )
    rounding = 30 * np.spacing(np.abs(x))
    if ((settings.alpha * deviations < rounding) & (rounding < deviations)).any():
        warn(
            f"with alpha {settings.alpha:g} the sigma points are lost in the rounding of x0; raise alpha",
            PrecisionWarning,
        )
