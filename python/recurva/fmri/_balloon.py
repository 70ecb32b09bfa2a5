"""The Buxton-Friston balloon model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._models.nonlinear import Model
from .._support.checks import Array, count, positive

# Friston et al. (2000); the time constants are in seconds.
TYPICAL = {
    "epsilon": 0.54,
    "tau_s": 1.54,
    "tau_f": 2.46,
    "tau_0": 0.98,
    "E0": 0.34,
    "V0": 0.02,
    "alpha": 0.33,
}
STATES = ("signal", "flow", "volume", "deoxyhaemoglobin")
REST = (0.0, 1.0, 1.0, 1.0)

LEAST_INFLOW = 0.05  # the linear flow equation can pass zero, where extraction has no meaning
_SUBSTEP = 0.1  # s


def _rates(x: Any, u: Any, p: Any) -> list[Any]:
    signal, flow, volume, deoxyhaemoglobin = x
    inflow = np.maximum(flow, LEAST_INFLOW)
    emptying = np.exp((1 / p.alpha - 1) * np.log(volume))  # outflow v^(1/alpha), over v
    extraction = 1 - np.exp(np.log(1 - p.E0) / inflow)
    return [
        np.sum(p.epsilon * u) - signal / p.tau_s - (flow - 1) / p.tau_f,
        signal,
        (inflow - emptying * volume) / p.tau_0,
        (inflow * extraction / p.E0 - emptying * deoxyhaemoglobin) / p.tau_0,
    ]


def _bold(x: Any, u: Any, p: Any) -> list[Any]:
    _, _, v, q = x
    return [100 * p.V0 * (7 * p.E0 * (1 - q) + 2 * (1 - q / v) + (2 * p.E0 - 0.2) * (1 - v))]


def linearised(params: Mapping[str, float]) -> tuple[Array, Array, Array]:
    """A, B and H of the model about rest, for an efficacy of one, by central differences."""
    p, step = SimpleNamespace(**params, epsilon=1.0), 1e-5

    def outputs(offset: Array) -> Array:
        x, u = REST + offset[:4], offset[4]
        return np.array(_rates(x, u, p) + _bold(x, u, p))

    jacobian = np.transpose([outputs(offset) - outputs(-offset) for offset in step * np.eye(5)]) / (2 * step)
    return jacobian[:4, :4], jacobian[:4, 4], jacobian[4, :4]


def balloon(dt: float, *, conditions: int = 1) -> Model:
    """The balloon model, from stimulus to BOLD in percent change, for any filter or for `simulate`.

    The states are the flow-inducing signal in 1/s, and flow, volume and deoxyhaemoglobin as ratios to rest,
    which is `[0, 1, 1, 1]`. The parameters `epsilon`, `tau_s`, `tau_f`, `tau_0`, `E0`, `V0` and `alpha` have
    the values of Friston et al. (2000). Q is zero and R is one; `replace` changes them and the parameters.

    Args:
        dt: The time step in seconds.
        conditions: The number of inputs, each 1 while its stimulus is on. With several, `epsilon` is an
            array with an efficacy for each.
    """
    dt, conditions = positive(dt, "dt"), count(conditions, "conditions")
    efficacy = TYPICAL["epsilon"] if conditions == 1 else np.full(conditions, TYPICAL["epsilon"])
    return Model(
        rates=_rates,
        measure=_bold,
        Q=np.zeros((4, 4)),
        R=1.0,
        dt=dt,
        substeps=math.ceil(dt / _SUBSTEP),
        params={**TYPICAL, "epsilon": efficacy},
        inputs=conditions,
        state_names=STATES,
        measurement_names=["bold"],
    )
