"""Tells whether RK4 can follow a model's dynamics."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from .._support.checks import Array
from .._support.errors import warn
from .engine import Engine, Linearization

_SHORT = 1e-6  # of a step: over so little, F = I + A dt
_MOST_ERROR = 0.25  # of a mode's size, gathered over the RK4 steps that it lasts
_MOST_GATHERED = 10  # steps
_MOST_STATES = 100  # beyond them, the eigenvalues would cost more than a run


def probe(engine: Engine, fields: Mapping[str, Array], x: Array, u: Array, dt: float) -> Linearization | None:
    """At a point that nobody asked for, so None where a model's own Python raises."""
    first = {name: a[:1, :1].copy() for name, a in fields.items() if name not in ("P0", "G")}
    try:
        with np.errstate(all="ignore"):
            return engine.linearize(first | {"x0": np.array(x)[None, None]}, u, dt)
    except Exception:
        if engine.description.calls_back:
            return None
        raise


def warn_if_stiff(
    engine: Engine, fields: Mapping[str, Array], points: Iterable[tuple[Array, Array]], longest: float
) -> bool:
    """Looks at the modes of the dynamics at these states and inputs, for steps of up to `longest` seconds.
    Returns whether it warned."""
    model = engine.description
    if model.dt is None or model.is_linear or model.space.size > _MOST_STATES:
        return False
    step = min(float(longest), model.longest_step)
    for x, u in points:
        found = probe(engine, fields, x, u, _SHORT * step)
        if found is None or not np.isfinite(F := found.F).all():
            continue
        z = np.linalg.eigvals((F - np.eye(len(F))) / _SHORT) / (1 if model.density else model.substeps)
        z = z[z.real < 0.5]  # a mode that grows so fast, as beside a singularity, does not last
        errors = np.abs(1 + z * (1 + z / 2 * (1 + z / 3 * (1 + z / 4))) - np.exp(z))
        if (errors > _MOST_ERROR * np.maximum(1 - np.exp(z.real), 1 / _MOST_GATHERED)).any():
            needed = math.ceil(model.substeps * np.abs(z).max())
            warn(
                f"the dynamics are too fast for RK4 steps of this length; give the model substeps={needed} "
                "or more"
            )
            return True
    return False
