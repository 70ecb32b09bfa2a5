from typing import TypeAlias

from .._support.checks import Array

# None, or the index of the sample that failed and why.
_Failure: TypeAlias = tuple[int, str] | None

largest_acc: float
largest_gyr: float
longest_delay: float
longest_gap: float
longest_window: int

def default_settings() -> dict[str, float]: ...
def strapdown(
    acc: Array, gyr: Array, rate: float, window: float, start: Array, out: Array, /
) -> _Failure: ...
def orientation(
    acc: Array, gyr: Array, rate: float, delay: float, out: Array, tracked: Array, /
) -> _Failure: ...

class _Filter:
    def __init__(
        self, first: int, sensors: Array, rate: float, settings: dict[str, float], by_norm: bool, /
    ) -> None: ...
    def run(self, acc: Array, gyr: Array, out: Array, /) -> _Failure: ...

class Chain(_Filter):
    def save(self) -> Array: ...
    def restore(self, state: Array, /) -> None: ...

class Pair(Chain):
    """The same filter with room for only two sensors, which makes it faster."""

class Markov(_Filter):
    def save(self) -> Array: ...
    def restore(self, state: Array, /) -> None: ...

class Learner(_Filter):
    def learned(self) -> Array: ...
    def reverse(self) -> None: ...
