import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array

def respond(
    sets: Array,
    substeps: NDArray[np.int_],
    dt: Array,
    u: Array,
    grid: NDArray[np.intp],
    places: Array,
    alpha: float,
    least_inflow: float,
    flow: bool,
    /,
) -> Array: ...
