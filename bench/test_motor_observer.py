"""The motor observer on a simulated drive at 10 kHz."""

import time

import numpy as np
import pytest

import recurva as rv

RATE, SECONDS = 10_000, 2
MOTOR = rv.motor.Motor(resistance=1.9, inductance=(0.003, 0.0045), flux=0.1, pole_pairs=4, inertia=0.0018)

pytestmark = pytest.mark.parametrize("method", ["ekf", "ukf", "sslms"])


def simulated(speed):
    return rv.motor.simulate(MOTOR, RATE, np.full(SECONDS * RATE, speed), max_current=10, noise=0.05)


def test_observing_is_10_times_faster_than_real_time(benchmark, method):
    benchmark.pedantic(rv.motor.observe, (*simulated(500)[:2], RATE, MOTOR, method), rounds=5)
    benchmark.extra_info["times_real_time"] = factor = SECONDS / benchmark.stats["min"]
    assert factor >= 10


@pytest.mark.parametrize("speed", [500, 0], ids=["locked", "searching"])
def test_a_step_keeps_its_period_at_the_99_9th_percentile(benchmark, method, speed):
    observer, samples = rv.motor.Observer(RATE, MOTOR, method), list(zip(*simulated(speed)[:2], strict=True))
    clock = []

    def stream():
        observer.reset()
        clock.append([time.perf_counter() for sample in samples if observer.step(*sample)])

    benchmark.pedantic(stream, rounds=3)
    median, slow = np.percentile(np.diff(clock), [50, 99.9])
    benchmark.extra_info.update(median_step_us=1e6 * median, slow_step_us=1e6 * slow)
    assert slow < 1 / RATE
