"""The linear Gaussian state-space model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, real_array
from .._support.public import public
from .._support.shapes import size
from .base import ModelBase

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@public
class LinearModel(ModelBase):
    """`x[t] = F x[t-1] + B u[t] + w` with `cov(w) = Q`, and `y[t] = H x[t] + D u[t] + v` with `cov(v) = R`.

    A leading time axis makes a matrix time-varying: `F[t]`, `Q[t]` and `B[t]` lead into step t. Covariances
    may be singular. A model never changes; `replace` gives a new one.

    Args:
        F: `(n, n)`.
        H: `(m, n)`.
        Q: `(n, n)`.
        R: `(m, m)`.
        B: `(n, p)`, if inputs move the state.
        D: `(m, p)`, if inputs reach the measurement.
        state_angles: Indices of the states that are angles; they are kept in [-pi, pi).
        measurement_angles: Indices of the channels that are angles; their innovations go the short way round.
        state_names: For plots and exported code.
        measurement_names: Likewise.

    Attributes:
        states: The number of states, n.
        channels: The number of measured channels, m.
        inputs: The number of inputs, p.
    """

    def __init__(
        self,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        state_angles: Iterable[int] = (),
        measurement_angles: Iterable[int] = (),
        state_names: Iterable[str] | None = None,
        measurement_names: Iterable[str] | None = None,
    ) -> None:
        F, H = real_array(F, "F"), real_array(H, "H")
        n = size(F.shape[-1] if F.ndim else 1, "F", "states")
        m = size(H.shape[-2] if H.ndim > 1 else H.size if n == 1 else 1, "H", "channels")
        p = 0
        for name, value, rows in (("D", D, m), ("B", B, n)):
            if value is not None and (array := real_array(value, name)).size:
                p = size(
                    array.shape[-1] if array.ndim > 1 else array.size if rows == 1 else 1, name, "inputs"
                )
        B, D = (np.zeros((rows, p)) if value is None else value for value, rows in ((B, n), (D, m)))
        labels = {
            "state_angles": state_angles,
            "measurement_angles": measurement_angles,
            "state_names": state_names,
            "measurement_names": measurement_names,
        }
        self._set_up({"F": F, "H": H, "Q": Q, "R": R, "B": B, "D": D}, labels, states=n, channels=m, inputs=p)

    @property
    def F(self) -> Array:
        """The transition matrix."""
        return self._matrices["F"]

    @property
    def H(self) -> Array:
        """The measurement matrix."""
        return self._matrices["H"]

    @property
    def B(self) -> Array:
        """How inputs move the state; zeros if it was not given."""
        return self._matrices["B"]

    @property
    def D(self) -> Array:
        """How inputs reach the measurement; zeros if it was not given."""
        return self._matrices["D"]

    def __repr__(self) -> str:
        return f"LinearModel(states={self.states}, channels={self.channels}, inputs={self.inputs})"

    def _parts(self) -> dict[str, Any]:
        """Leaves out a B or D that was only filled in, so that `replace` can change the sizes."""
        saved = super()._parts()
        if not self.inputs:
            return saved | {"B": None, "D": None}
        blank = [name for name in "DB" if saved[name].ndim == 2 and not saved[name].any()]
        return saved | dict.fromkeys(blank[:1])

    def _load(self, saved: dict[str, Any], version: int) -> None:
        LinearModel.__init__(self, **saved)
