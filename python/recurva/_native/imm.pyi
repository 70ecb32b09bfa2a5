from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import engine

class Recipe:
    def __init__(
        self,
        modes: list[engine.Recipe],
        switching: NDArray[np.float64],
        probabilities: NDArray[np.float64],
        /,
    ) -> None: ...
    def run(
        self,
        series: int,
        samples: int,
        rows: object,
        fields: list[dict[str, NDArray[np.float64]]],
        with_cov: bool,
        threads: int,
        /,
    ) -> dict[str, Any]: ...
    def stream(self) -> engine.Stream: ...

def set_field(stream: engine.Stream, mode: int, name: str, values: NDArray[np.float64], /) -> None: ...
def probabilities(stream: engine.Stream, /) -> NDArray[np.float64]: ...
