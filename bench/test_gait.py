"""The gait filters on a simulated walk, with four sensors at 50 Hz."""

import time

import numpy as np
import pytest

import recurva as rv

RATE, SECONDS = 50, 300


@pytest.fixture(scope="module")
def walk():
    return rv.gait.simulate(SECONDS, RATE)


@pytest.mark.benchmark(timer=time.process_time)
@pytest.mark.parametrize(("method", "least"), [("chain", 2_000), ("markov", 10_000)])
def test_filtering_is_far_faster_than_real_time(benchmark, walk, method, least):
    arguments = walk.acc, walk.gyr, RATE, walk.calibration
    benchmark.pedantic(rv.gait.estimate, arguments, {"method": method}, rounds=7)
    benchmark.extra_info["times_real_time"] = factor = SECONDS / benchmark.stats["min"]
    assert factor >= least


def test_calibration_takes_a_small_part_of_the_recording(benchmark, walk):
    benchmark.pedantic(rv.gait.calibrate, (walk.acc, walk.gyr, RATE), rounds=2)
    assert benchmark.stats["min"] < SECONDS / 100


@pytest.mark.parametrize("method", ["chain", "markov"])
def test_a_step_takes_under_2_percent_of_the_period(benchmark, walk, method):
    tracker, costs = rv.gait.Tracker(RATE, walk.calibration, method=method), []
    samples = [
        [{name: values[t] for name, values in readings.items()} for readings in (walk.acc, walk.gyr)]
        for t in range(len(walk.time))
    ]

    def stream():
        for acc, gyr in samples:
            start = time.perf_counter()
            tracker.step(acc, gyr)
            costs.append(time.perf_counter() - start)

    benchmark.pedantic(stream, rounds=1)
    median, slow = np.percentile(costs, [50, 99.9])
    benchmark.extra_info.update(median_step_us=1e6 * median, slow_step_us=1e6 * slow)
    assert slow < 0.02 / RATE
