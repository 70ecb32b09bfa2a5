"""The interacting multiple model filter."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import _native
from .._models import arguments
from .._support.checks import Array, Sealed, thread_count
from .._support.public import public
from .._support.saved import Saved
from .._support.shapes import counted
from .estimator import read_only
from .imm_running import ImmStepper, estimate
from .imm_setup import ImmSetup, checked_filters, checked_probabilities, checked_switching
from .kalman import GaussianFilter
from .results import Estimate
from .samples import prepare
from .stepping import NO_UPDATE

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


@public
class IMM(Saved, Sealed):
    """The interacting multiple model filter, for a system that switches between several models.

    Calls take the arguments of `KalmanFilter`'s, and an override holds for every mode.

    Args:
        filters: A linear, extended or unscented Kalman filter for each of r modes, with the same states and
            channels. Each mode starts from its filter's `x0` and `P0`, and the filters are left as they are.
            A channel is left out only if every mode's gate refuses it. The longest `history` holds for all.
        switching: `(r, r)`, the probability of going from a row's mode to a column's in one usual step.
        probabilities: `(r,)`, of the modes at the start; equal by default.
    """

    def __init__(
        self, filters: Sequence[GaussianFilter], switching: ArrayLike, probabilities: ArrayLike | None = None
    ) -> None:
        modes = self._filters = checked_filters(filters)
        self._switching = checked_switching(switching, len(modes))
        self._probabilities = checked_probabilities(probabilities, len(modes))
        self._setup = ImmSetup([mode._setup for mode in modes], self._switching, self._probabilities)
        self._history = max(mode._arguments["history"] for mode in modes)
        self._stepper = ImmStepper(self._setup, [mode._stepper for mode in modes], self._history)
        self._stream, self._quick = self._stepper.stream, self._stepper.quick

    @property
    def filters(self) -> tuple[GaussianFilter, ...]:
        """Copies of the filters, at their start."""
        return tuple(mode.replace() for mode in self._filters)

    @property
    def switching(self) -> Array:
        """`(r, r)`, as given."""
        return self._switching

    @property
    def probabilities(self) -> Array:
        """`(r,)`, of the modes at the start."""
        return self._probabilities

    @property
    def mode_probability(self) -> Array:
        """`(r,)`, the present probability of each mode."""
        return read_only(_native.imm.probabilities(self._stream))

    @property
    def x(self) -> Array:
        """`(n,)`, the present state over all modes. Assigning it, or `P`, gives every mode both."""
        return read_only(self._stream.get("mean")[:, 0])

    @x.setter
    def x(self, value: ArrayLike) -> None:
        self._stepper.assign(arguments.state(self._setup.model, value, "x"), self.P)

    @property
    def P(self) -> Array:
        """`(n, n)`, its covariance, which includes how far the modes disagree."""
        return read_only(self._stream.get("covariance"))

    @P.setter
    def P(self, value: ArrayLike) -> None:
        self._stepper.assign(self.x, arguments.matrix(self._setup.model, "P", value))

    @property
    def t(self) -> Any:
        """The time of the present state, in seconds or as a date; None until a call has given one."""
        return self._stepper.time

    @property
    def innovation(self) -> Array:
        """`(m,)`, the last reading less what the modes together expected; NaN for an absent channel."""
        return read_only(self._stepper.report("innovation"))

    @property
    def innovation_variance(self) -> Array:
        """`(m,)`, the variance that they expected of it."""
        return read_only(self._stepper.report("variance"))

    @property
    def nis(self) -> float:
        """The mean of the modes' normalised innovations squared, by their probabilities after the update."""
        return self._stream.get("nis").item()

    @property
    def rejected(self) -> NDArray[np.bool_]:
        """`(m,)`, true for the channels that every mode's gate refused in the last update."""
        return np.not_equal(self._stepper.report("rejected"), 0)

    @property
    def loglik(self) -> float:
        """Log-likelihood of all measurements used since the start."""
        return self._stream.get("log_terms").item()

    def filter(
        self,
        y: ArrayLike | Mapping[str, Any],
        u: Any = None,
        *,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        cov: bool = True,
        **overrides: Any,
    ) -> Estimate:
        """Estimate the state and `mode_probability` at each sample, leaving the IMM as it is."""
        _refuse_details(overrides)
        return estimate(self._setup, prepare(self._setup.model, y, u, dt, t, many=False), overrides, cov=cov)

    def filter_many(
        self,
        ys: ArrayLike,
        u: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
        t: ArrayLike | None = None,
        cov: bool = True,
        threads: int | None = None,
        **overrides: Any,
    ) -> Estimate:
        """`filter` for N independent series, across threads."""
        _refuse_details(overrides)
        samples = prepare(self._setup.model, ys, u, dt, t, many=True)
        return estimate(self._setup, samples, overrides, cov=cov, threads=thread_count(threads))

    def step(
        self,
        y: ArrayLike | Mapping[str, Any] | None,
        u: ArrayLike | None = None,
        *,
        dt: Any = None,
        t: Any = None,
        sensor: str | None = None,
        **overrides: Any,
    ) -> Array:
        """Predict, update with one sample, and return the new state. After an error, nothing has changed."""
        usual = t is None and sensor is None and not overrides
        x = self._quick(True, y, u, dt) if usual else None
        return self._stepper.advance(True, y, u, dt, t, sensor, overrides) if x is None else x

    def predict(
        self, u: ArrayLike | None = None, *, dt: Any = None, t: Any = None, **overrides: Any
    ) -> Array:
        """The first half of `step`: mix the modes and move them on, and return the predicted state."""
        x = self._quick(True, NO_UPDATE, u, dt) if t is None and not overrides else None
        return self._stepper.advance(True, NO_UPDATE, u, dt, t, None, overrides) if x is None else x

    def update(
        self,
        y: ArrayLike | Mapping[str, Any] | None,
        u: ArrayLike | None = None,
        *,
        t: Any = None,
        sensor: str | None = None,
        **overrides: Any,
    ) -> Array:
        """The second half of `step`: correct each mode with y, and weigh it by how well it expected that."""
        usual = t is None and sensor is None and not overrides
        x = self._quick(False, y, u, None) if usual else None
        return self._stepper.advance(False, y, u, None, t, sensor, overrides) if x is None else x

    def distance(
        self,
        candidates: ArrayLike,
        u: ArrayLike | None = None,
        *,
        sensor: str | None = None,
        **overrides: Any,
    ) -> Array:
        """Each candidate's squared Mahalanobis distance in its nearest mode; it changes nothing."""
        return self._stepper.distance(candidates, u, sensor, overrides)

    def reset(self, x0: ArrayLike | None = None, P0: ArrayLike | None = None) -> None:
        """Go back to the start, or for this once, to another one for all modes."""
        self._stepper.start({"x0": x0, "P0": P0})

    def copy(self) -> IMM:
        """An independent IMM in the same state."""
        return copy.copy(self)

    def replace(self, **changes: Any) -> IMM:
        """A new IMM, at its start, with some constructor arguments changed."""
        return IMM(**(self._arguments() | changes))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name in _NOT_OFFERED:
                raise _NotOffered(f"an IMM does not offer {name}; {_NOT_OFFERED[name]}")
            raise AttributeError(f"'IMM' object has no attribute {name!r}")

    def __repr__(self) -> str:
        kinds = ", ".join(type(mode).__name__ for mode in self._filters)
        return f"IMM([{kinds}], after {counted(self._stream.steps, 'step')})"

    def _instead_of_assigning(self, name: str) -> str:
        return f"replace({name}=...) gives a new IMM" if name in self._arguments() else "only x and P can be"

    def _arguments(self) -> dict[str, Any]:
        return {"filters": self._filters, "switching": self._switching, "probabilities": self._probabilities}

    def _save(self) -> dict[str, Any]:
        return {"arguments": self._arguments(), "running": self._stepper.save()}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        super()._load(saved["arguments"], version)
        self._stepper.resume(saved["running"])


class _NotOffered(AttributeError, TypeError):
    """So that `hasattr` is false, though a call is what went wrong."""


_NOT_OFFERED = {
    "smooth": "use filter, or smooth with one of its filters",
    "smooth_many": "use filter_many, or smooth with one of its filters",
    "forecast": "call predict on a copy(), and read its x and P",
    "compile": "it takes compiled filters, but runs them as plain ones",
    "model": "each mode has its own, as filters[k].model",
}


def _refuse_details(overrides: dict[str, Any]) -> None:
    if overrides.pop("details", False):
        raise ValueError("an IMM does not offer details, since each mode has its own prediction and gain")
