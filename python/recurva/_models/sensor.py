"""A named group of a model's channels."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from .._support.checks import Sealed
from .._support.public import public

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@public
class Sensor(Sealed):
    """Channels that are read together, on a clock of their own. A `Model` takes them by name, in `sensors`.

    Args:
        measure: Gives the expected reading from `(x, u, p)`.
        R: `(m, m)`, the covariance of a reading's noise, or a function of `(x, u, p)` that gives it.
        angles: Indices of the channels that are angles.
        names: Of the channels; a table is read by them.
    """

    def __init__(
        self,
        measure: Callable[[Any, Any, Any], Any],
        R: ArrayLike | Callable[[Any, Any, Any], Any],
        *,
        angles: Iterable[int] = (),
        names: Iterable[str] | None = None,
    ) -> None:
        if not callable(measure):
            raise TypeError(f"measure is {measure!r}, but it must be a function of (x, u, p)")
        self._measure, self._R = measure, R
        self._angles, self._names = (tuple(v) if hasattr(v, "__next__") else v for v in (angles, names))  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"Sensor({getattr(self._measure, '__name__', self._measure)})"
