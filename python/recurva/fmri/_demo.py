"""The fMRI entry of `recurva demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._balloon import REST, balloon
from ._fit import fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRUTH = {"epsilon": 0.42, "tau_s": 1.8, "tau_f": 3.0}
_SCANS, _NOISE = 400, 0.3  # a scan each second; percent


def demo() -> tuple[str, Figure]:
    """Recover known parameters and the hidden states from a simulated region with noise and drift."""
    events = {"onset": np.arange(10, 380, 31), "duration": np.resize([12, 2, 6], 12)}
    time = np.arange(_SCANS)
    since = time[:, None] - events["onset"]
    stimulus = ((since > 0) & (since <= events["duration"])).any(axis=1)
    run = balloon(1.0).replace(params=_TRUTH, R=_NOISE**2).simulate(_SCANS, REST, stimulus, seed=0)
    result = fit(run.measurements[:, 0] + time / _SCANS, events, 1.0)
    found = ", ".join(f"{name} {result.params[name]:.2f} (true {value})" for name, value in _TRUTH.items())
    return f"simulated BOLD, balloon model: {found}", result.plot("Simulated BOLD response")
