"""The balloon model written out afresh and solved by SciPy, and simulated experiments made with it."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import odeint

FRISTON = {"epsilon": 0.54, "tau_s": 1.54, "tau_f": 2.46, "tau_0": 0.98, "E0": 0.34}


def solve(events, times, *, epsilon=0.54, tau_s=1.54, tau_f=2.46, tau_0=0.98, E0=0.34, V0=0.02, delay=0.0):
    """BOLD in percent and the four states. `epsilon` may be a dictionary by trial type; or, with the other
    parameters, an array of subjects, which become the second axis."""
    subjects = np.shape(tau_s)

    def rates(x, t, drive):
        s, f, v, q = x.reshape(-1, 4).T if subjects else x.tolist()
        out = v ** (1 / 0.33)
        extracted = f * (1 - (1 - E0) ** (1 / f)) / E0
        slopes = drive - s / tau_s - (f - 1) / tau_f, s, (f - out) / tau_0, (extracted - out * q / v) / tau_0
        return np.array(slopes).T.ravel() if subjects else slopes

    start = events.onset.to_numpy() + delay
    end = start + events.duration.to_numpy()
    by_type = isinstance(epsilon, dict)
    height, gain = (events.trial_type.map(epsilon).to_numpy(), 1) if by_type else (1, epsilon)
    x, states = np.tile([0.0, 1.0, 1.0, 1.0], subjects or 1), []
    for a, b in pairwise(np.unique([*start, *end, times[0], times[-1] + 1])):
        drive = gain * float(np.sum(height * ((start <= a) & (a < end))))
        inside = times[(a <= times) & (times < b)]
        stops = [a, *np.where(inside - a < 1e-9, a, inside), b]
        path = odeint(rates, x, stops, (drive,), ml=3, mu=3, rtol=1e-7, atol=1e-8, mxstep=5000)
        states.append(path[1:-1])
        x = path[-1]
    states = np.vstack(states).reshape(-1, *subjects, 4)
    v, q = states[..., 2], states[..., 3]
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
    clean = solve(events, times, **truth)[0]
    return events, clean + random.normal(size=clean.shape) * clean.std(axis=0) / contrast, truth
