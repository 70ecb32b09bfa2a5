"""Runs every library on one thread, and writes the table and the chart to build/bench."""

import os
import time
from pathlib import Path

# Before numpy and JAX load.
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    XLA_FLAGS=f"--xla_cpu_multi_thread_eigen=false {os.environ.get('XLA_FLAGS', '')}",
    JAX_ENABLE_X64="1",
)

import pytest

ROUNDS = 6


@pytest.fixture
def time_in_turns(benchmark):
    """From (work, samples) by name to the best nanoseconds per sample by name.

    The runners take turns, so that a noisy machine treats them alike.
    """

    def run(runners):
        costs = dict.fromkeys(runners, float("inf"))

        def take_turns():
            for name, (work, samples) in runners.items():
                for _ in range(3):  # the first calls warm the caches and the heap
                    start = time.process_time()
                    work()
                    costs[name] = min(costs[name], (time.process_time() - start) / samples * 1e9)

        benchmark.pedantic(next(iter(runners.values()))[0], setup=take_turns, rounds=ROUNDS)
        return costs

    return run


@pytest.fixture
def race(benchmark, time_in_turns):
    """race(name, ours, peers): each is (work, samples), and `peers` a dictionary of them by name.

    `compiled` is our work again, after `compile()`. Returns the ratio of `ours` to the fastest peer.
    """

    def run(name, ours, peers, chart=True, compiled=None):
        costs = time_in_turns(
            {"Recurva": ours, **peers} | ({"compiled": (compiled, ours[1])} if compiled else {})
        )
        after = costs.pop("compiled", None)
        benchmark.extra_info.update(race=name, nanoseconds=costs, compiled=after, chart=chart)
        assert after is None or after < 1.2 * costs["Recurva"], "compile() has made it slower"
        return min(costs[peer] for peer in peers) / costs["Recurva"]

    return run


def pytest_terminal_summary(terminalreporter, config):
    from report import write

    if cases := config._benchmarksession.benchmarks:
        terminalreporter.write_line(write(cases, Path(config.rootpath, "build", "bench")))
