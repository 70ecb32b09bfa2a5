from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

DELICATE: int
IMPRECISE: int
LOCK_OUT: int
MOST_PREDICTIONS: int

class Method(Enum):
    linearized = 0
    unscented = 1
    lms = 2
    simulation = 3

class Status(Enum):
    bad_measurement = 2
    prediction_not_finite = 4
    innovation_not_finite = 5
    indefinite_covariance = 7

class Kernel:
    def __init__(self, **parts: Any) -> None: ...

class Recipe:
    def __init__(self, description: object, settings: object, code: object, /) -> None: ...
    def run(
        self,
        series: int,
        samples: int,
        rows: object,
        fields: dict[str, NDArray[np.float64]],
        wanted: list[str],
        smooth: bool,
        side_by_side: bool,
        threads: int,
        single: Kernel | None,
        lanes: Kernel | None,
        /,
    ) -> dict[str, Any]: ...
    def linearize(self, rows: object, fields: dict[str, NDArray[np.float64]], /) -> tuple[Any, ...]: ...

class Stream:
    steps: int
    pause_at: int
    sensor: int
    time: float
    def __init__(self, recipe: Recipe, kernel: Kernel | None, /) -> None: ...
    def get(self, name: str, /) -> NDArray[np.float64]: ...
    def set(self, name: str, values: NDArray[np.float64], /) -> None: ...
    def start(self) -> None: ...
    def snapshot(self) -> NDArray[np.float64]: ...
    def restore(self, snapshot: NDArray[np.float64], /) -> None: ...
    def distance(
        self, rows: NDArray[np.float64], u: NDArray[np.float64], sensor: int, /
    ) -> tuple[int, NDArray[np.float64]]: ...
    def advance(
        self, predict: bool, y: object, u: object, dt: float, sensor: int, /
    ) -> tuple[int, bool, int]: ...
    def quick_step(self) -> Callable[..., NDArray[np.float64] | None]: ...

def first_bad_covariance(matrices: NDArray[np.float64], /) -> int: ...
def describe(status: int, /) -> str: ...
