"""Prints, as JSON, the filter's cost at many sizes. A program, since RECURVA_ISA acts at import."""

import json
import time

import numpy as np

import recurva as rv

STATES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 15, 16, 17, 24, 31, 32, 33, 48, 63, 64)
CHANNELS = (1, 2, 3, 4, 8, 9, 16, 17, 31, 32)


def prepare(n, m, full_R):
    rng = np.random.default_rng(0)
    F, mix = 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(m, m)) * full_R
    model = rv.LinearModel(F, rng.normal(size=(m, n)), np.eye(n), np.eye(m) + mix @ mix.T)
    y = rng.normal(size=(samples(n, m), m))
    y[1::5, 0] = np.nan  # the gain never settles
    return rv.KalmanFilter(model, np.zeros(n), np.eye(n)), y


def samples(n, m):
    return int(np.clip(5e6 / (n + m) ** 3, 30, 3000))


def sweep():
    cases = {(n, m, full): prepare(n, m, full) for n in STATES for m in CHANNELS for full in (False, True)}
    costs = dict.fromkeys(cases, np.inf)
    for _ in range(7):
        for size, (kf, y) in cases.items():
            start = time.process_time()
            kf.filter(y)
            costs[size] = min(costs[size], (time.process_time() - start) / len(y) * 1e9)
    return [[*size, cost] for size, cost in costs.items()]


if __name__ == "__main__":
    print(json.dumps(sweep()))
