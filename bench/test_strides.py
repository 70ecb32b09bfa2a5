"""The cost of a whole analysis grows no faster than the recording."""

import time

import pytest

import recurva as rv


@pytest.mark.parametrize("calibrating", [False, True])
def test_an_hour_costs_ten_times_six_minutes(benchmark, calibrating):
    walk, costs = rv.gait.simulate(3600, 50), {360: float("inf"), 3600: float("inf")}

    def take_turns():
        for seconds in costs:
            acc, gyr = (
                {s: v[: 50 * seconds] for s, v in readings.items()} for readings in (walk.acc, walk.gyr)
            )
            start = time.process_time()
            found = rv.gait.estimate(acc, gyr, 50, None if calibrating else walk.calibration)
            strides = len(found.stride_table())
            rv.gait.summarize(found)
            costs[seconds] = min(costs[seconds], time.process_time() - start)
            assert strides > 0.98 * seconds / 1.1

    benchmark.pedantic(take_turns, rounds=3)
    benchmark.extra_info.update(hour_s=costs[3600], ratio=costs[3600] / costs[360])
    assert costs[3600] < 12 * costs[360]
