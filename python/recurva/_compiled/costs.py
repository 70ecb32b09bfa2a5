"""Whether a generated step would beat the plain engine.

Straight-line code runs from ever slower caches as it grows, while the dense kernels are short loops. So it
wins only while it is short, or skips much. The choice is by counts and not by a clock, so that it is the same
in every run; `make bench` checks it on both sides of the limit.
"""

from __future__ import annotations

import math

import numpy as np

from .._compiler.program import Program
from .._models.description import Description
from .._models.engine import Method, Settings

_MOST_STATES = 64
_LONGEST_IN_LANES = 8_000


def least_operations(model: Description) -> int:
    """A rough count for a linear model, from its matrices alone."""
    stacks = (np.atleast_3d(model.matrices[name].T) for name in model.matrices.keys() & {"F", "A", "H"})
    counts = np.concatenate([[0], *(stack.any(axis=2).sum(axis=0) for stack in stacks)])
    return int(counts @ counts)


def is_plainly_too_large(model: Description) -> bool:
    """Spares the time that deriving the step would take."""
    return max(model.space.size, model.widest) > _MOST_STATES or least_operations(model) > 20_000


def longest_worthwhile(
    model: Description, settings: Settings, width: int, *, lanes: int, smooth: bool
) -> float:
    """The most operations that a row, with its backward step if `smooth`, may take on registers this wide."""
    if lanes > 1:
        return _LONGEST_IN_LANES
    n, m = model.space.dimension, model.widest
    parts, unscented = math.ceil(n / width), settings.method == Method.unscented and not model.is_linear
    multiply_adds = parts * n * (1.5 * (n + m) + 3.5 * n * smooth) * (1 + unscented)
    budget = (2500 if smooth else 1000) + 0.4 * multiply_adds
    if model.is_linear:  # whose plain filter skips zeros too
        return min(budget, 6000)

    def nodes(function: object) -> int:
        return len(function.nodes) if isinstance(function, Program) else 0

    stages = 1 if model.dt is None else 4 * (1 if model.density else model.substeps)
    evaluated = nodes(model.dynamics) * stages * (1 + smooth + model.has_input_noise)
    evaluated += max(nodes(sensor.function) for sensor in model.sensors)
    quickly_compiled = 700 * min(max(n, 8), 20) * (1 + smooth)
    return min(budget + 500 + 4 * evaluated * (1 + parts * (1 + unscented)), quickly_compiled)
