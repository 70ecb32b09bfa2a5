"""The EEG tracker on 64 channels of simulated noise at 250 Hz."""

import time
from pathlib import Path

import numpy as np
import pytest

import recurva as rv

RATE, CHANNELS, SECONDS = 250, 64, 60


@pytest.fixture(scope="module")
def signal():
    return np.random.default_rng(0).normal(size=(SECONDS * RATE, CHANNELS))


@pytest.mark.parametrize("smoothing", [0, 1])
def test_tracking_is_100_times_faster_than_real_time(benchmark, signal, smoothing):
    benchmark.pedantic(rv.eeg.track, (signal, RATE), {"smoothing": smoothing}, rounds=5)
    benchmark.extra_info["times_real_time"] = factor = SECONDS / benchmark.stats["min"]
    assert factor >= 100


def test_a_step_takes_under_2_percent_of_the_period(benchmark, signal):
    tracker, rows, costs = rv.eeg.Tracker(RATE, smoothing=1), list(signal), []

    def stream():
        for row in rows:
            start = time.perf_counter()
            tracker.step(row)
            costs.append(time.perf_counter() - start)

    benchmark.pedantic(stream, rounds=3)
    median, slow = np.percentile(costs, [50, 99.9])
    benchmark.extra_info.update(median_step_us=1e6 * median, slow_step_us=1e6 * slow)
    assert slow < 0.02 / RATE


def test_memory_does_not_grow_while_streaming(benchmark, signal):
    tracker = rv.eeg.Tracker(RATE, smoothing=1)

    def resident_pages_after_a_minute():
        for row in signal:
            tracker.step(row)
        return int(Path("/proc/self/statm").read_text().split()[1])

    before = resident_pages_after_a_minute()
    assert benchmark.pedantic(resident_pages_after_a_minute, rounds=10) - before < 64
