"""The balloon model written out afresh and solved by SciPy, and simulated experiments made with it."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import odeint

FRISTON = {"epsilon": 0.54, "tau_s": 1.54, "tau_f": 2.46, "tau_0": 0.98, "E0": 0.34}


def solve(events, times, *, epsilon=0.54, tau_s=1.54, tau_f=2.46, tau_0=0.98, E0=0.34, V0=0.02, delay=0.0):
    """BOLD in percent and the four states. `epsilon` is a number or a dictionary by trial type."""

    def rates(x, t, drive):
        s, f, v, q = x.tolist()
        out = v ** (1 / 0.33)
        extracted = f * (1 - (1 - E0) ** (1 / f)) / E0
        return drive - s / tau_s - (f - 1) / tau_f, s, (f - out) / tau_0, (extracted - out * q / v) / tau_0

    start = events.onset.to_numpy() + delay
    end = start + events.duration.to_numpy()
    height = events.trial_type.map(epsilon).to_numpy() if isinstance(epsilon, dict) else epsilon
    edges = np.unique([*start, *end, times[0], times[-1] + 1])
    x, states = [0.0, 1.0, 1.0, 1.0], []
    for a, b in pairwise(edges):
        drive = float(np.sum(height * ((start <= a) & (a < end))))
        inside = times[(a <= times) & (times < b)]
        path = odeint(
            rates, x, [a, *np.where(inside - a < 1e-9, a, inside), b], (drive,), rtol=1e-7, atol=1e-8
        )
        states.append(path[1:-1])
        x = path[-1]
    states = np.vstack(states)
    v, q = states[:, 2:].T
    return 100 * V0 * (7 * E0 * (1 - q) + 2 * (1 - q / v) + (2 * E0 - 0.2) * (1 - v)), states


def mixed_events(seconds, random, kinds=("task",)):
    """Brief events and blocks at irregular times, none of them on a scan."""
    rows, time = [], 5.0
    while time < seconds - 25:
        duration = random.choice([1.0, 2.0, 4.0, 12.0])
        rows.append((time + random.uniform(), duration, kinds[len(rows) % len(kinds)]))
        time += duration + random.uniform(6, 16)
    return pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])


def draws(count, seconds, tr, contrast, seed=0):
    """Events, noisy series `(scans, count)` and their parameters, each within 30% of Friston's.

    `contrast` is the standard deviation of the response over that of the white noise.
    """
    random = np.random.default_rng(seed)
    events, times = mixed_events(seconds, random), np.arange(round(seconds / tr)) * tr
    truth = {name: value * random.uniform(0.7, 1.3, count) for name, value in FRISTON.items()}
    clean = np.stack(
        [solve(events, times, **{n: v[k] for n, v in truth.items()})[0] for k in range(count)], 1
    )
    return events, clean + random.normal(size=clean.shape) * clean.std(axis=0) / contrast, truth
