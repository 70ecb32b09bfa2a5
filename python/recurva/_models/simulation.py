"""Runs a model forward, with its noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array, require_memory
from .._support.geometry import wrap_angle
from .._support.public import public
from .._support.shapes import BatchShape, short_repr
from . import arguments
from .description import Description
from .engine import Engine, Method, Rows, Settings
from .stiffness import warn_if_stiff


@public
class Simulation(NamedTuple):
    """A simulated run.

    Attributes:
        states: `(T, n)`.
        measurements: `(T, m)`.
    """

    states: Array
    measurements: Array

    def __repr__(self) -> str:
        return short_repr(self)


def simulator(model: Description) -> Engine:
    return Engine(model.stacked(), Settings(Method.simulation))


def simulate(
    model: Description,
    x0: Array,
    u: Array,
    dt: Array,
    batch: BatchShape,
    overrides: Mapping[str, Any],
    random: np.random.Generator | None,
) -> Simulation:
    """Without `random`, there is no noise."""
    require_memory((batch.samples, 4, model.space.size + model.channels), cure="simulate it in parts")
    engine = simulator(model)
    fields = arguments.fields(model, overrides, batch) | {"x0": x0[None, None]}
    for name in fields.keys() & arguments.MEASURING:
        arguments.without_absent(name, fields[name], np.zeros(model.channels))
    warn_if_stiff(engine, fields, [(x0, u[0, 0])] * bool(u.shape[1]), dt.max(initial=0))
    rows, wanted, R = Rows(None, u, dt), ["mean", "measurement"], fields["R"]
    ends = np.arange(1, batch.samples + 1)  # of the rows of each sample
    if random is not None:
        # Noise enters at each prediction, so each gets a row of its own.
        counts = np.broadcast_to(model.predictions(dt[0]), batch.samples).astype(int)
        ends, total = np.cumsum(counts), int(counts.sum())
        require_memory((total, 4, model.space.size + model.channels), cure="simulate it in parts")
        if total > batch.samples:
            u, dt = (
                np.repeat(np.broadcast_to(a, (1, len(counts), *a.shape[2:])), counts, 1)
                for a in (u, dt / counts)
            )
            fields = {name: a if a.shape[1] == 1 else np.repeat(a, counts, 1) for name, a in fields.items()}
        if model.density or model.process_noise or model.has_input_noise:
            rows = Rows(None, u, dt, None, random.standard_normal((1, total, model.space.dimension)), True)
        else:
            share = np.sqrt(dt)[..., None] / np.sqrt(model.dt or 1)
            rows = Rows(None, u, dt, None, share * _draw(fields["Q"], total, random))
        wanted += ["measurement_cov"] * any(sensor.noise is not None for sensor in model.sensors)
    results = engine.run(BatchShape(None, int(ends[-1]) if len(ends) else 0), rows, fields, wanted)
    results["stopped_at"] = np.searchsorted(ends, results["stopped_at"], "right")
    engine.raise_failure(results)
    kept = ends - 1 if len(ends) and ends[-1] > len(ends) else slice(None)
    measured = results["measurement"][0, kept]
    if random is not None:
        R = results["measurement_cov"][:, kept] if "measurement_cov" in results else R
        measured = measured + _draw(R, batch.samples, random)[0]
    angles = list(engine.description.sensors[0].angles)
    measured[:, angles] = wrap_angle(measured[:, angles])
    return Simulation(results["mean"][0, kept], measured)


def _draw(covariances: Array, samples: int, random: np.random.Generator) -> Array:
    """Gaussian noise (1, samples, n). Factoring the correlations keeps very different units exact."""
    deviations = np.sqrt(covariances.diagonal(axis1=-2, axis2=-1))
    safe = np.where(deviations > 0, deviations, 1)
    variances, axes = np.linalg.eigh(covariances / safe[..., None] / safe[..., None, :])
    root = (axes * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ axes.swapaxes(-1, -2)
    draws = random.standard_normal((1, samples, deviations.shape[-1], 1))
    return np.asarray(deviations * (root @ draws)[..., 0])
