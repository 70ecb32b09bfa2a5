"""Hands a model and an estimator's settings to the C++ engine, and reads its verdict."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .. import _native
from .._support.checks import Array, require_memory
from .._support.errors import EstimationError
from .._support.shapes import BatchShape

if TYPE_CHECKING:
    from .base import ModelBase
    from .prior import Augmentation

# The values of detail::Conditioning, and of the statuses that get a message of their own.
DELICATE, IMPRECISE = 1, 2
BAD_MEASUREMENT, _INDEFINITE = 2, 7

IMPRECISION = (
    "a measurement is so much more precise than the prediction that over ten digits of the covariance "
    "cancelled; use square_root=True, or a smaller P0"
)

# Beyond this many states and channels, a pack of series outgrows the cache and one series fills the
# registers.
_MOST_SIDE_BY_SIDE = 24


class Engine:
    def __init__(
        self,
        model: ModelBase,
        settings: Mapping[str, Any],
        augmentation: Augmentation | None = None,
        scales: Array | None = None,
    ) -> None:
        self.states = model.states + (len(augmentation) if augmentation else 0)
        self.channels = model.channels
        self._recipes: dict[tuple[Any, ...], _native.engine.Recipe] = {}
        self._description = {
            **settings,
            "states": self.states,
            "channels": model.channels,
            "inputs": model.inputs,
            "state_angles": model.state_angles,
            "measurement_angles": model.measurement_angles,
        }
        if equations := model._equations(augmentation, scales):
            self._description["equations"] = equations

    def recipe(self, **changes: Any) -> _native.engine.Recipe:
        key = tuple(changes.items())
        if key not in self._recipes:
            self._recipes[key] = _native.engine.Recipe(**(self._description | changes))
        return self._recipes[key]

    def run(
        self,
        batch: BatchShape,
        data: dict[str, Array],
        fields: dict[str, Array],
        wanted: list[str],
        *,
        smooth: bool = False,
        threads: int = 1,
        **changes: Any,
    ) -> dict[str, Any]:
        """The wanted results, with a leading axis of series even if there is one."""
        n, m, series = self.states, self.channels, 1 if batch.series is None else batch.series
        each = (
            (2 * n + 2 * m) * bool(wanted) + n * n * ("cov" in wanted) + m * m * ("measurement_cov" in wanted)
        )
        waiting = min(series, 8 * threads) * n * n * (smooth and "cov" not in wanted)
        cure = "pass cov=False, or" if "cov" in wanted and not (smooth and series == 1) else "please"
        require_memory((batch.samples, series * each + waiting), cure=f"{cure} split the data")
        side_by_side = batch.series is not None and n + m <= _MOST_SIDE_BY_SIDE
        return self.recipe(**changes).run(
            series, batch.samples, data, fields, wanted, smooth, side_by_side, threads
        )


def failure(status: int, step: int) -> EstimationError:
    cure = "; use square_root=True, or sigma points without negative weights" if status == _INDEFINITE else ""
    return EstimationError(f"at step {step}, {_native.engine.describe(status)}{cure}", step)


def raise_failure(results: Mapping[str, Any]) -> None:
    if results["status"][0]:
        raise failure(int(results["status"][0]), int(results["stopped_at"][0]))
