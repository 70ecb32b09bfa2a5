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

ROUNDS = 8


@pytest.fixture
def race(benchmark):
    """race(name, ours, peers): each is (work, samples), and `peers` a dictionary of them by name.

    The libraries take turns, so that a noisy machine treats them alike. Returns the ratio to the fastest
    peer.
    """

    def run(name, ours, peers, chart=True):
        runners = {"Recurva": ours, **peers}
        costs = dict.fromkeys(runners, float("inf"))

        def take_turns():
            for library, (work, samples) in runners.items():
                for _ in range(2):  # the first call warms the caches
                    start = time.process_time()
                    work()
                    costs[library] = min(costs[library], (time.process_time() - start) / samples * 1e9)

        benchmark.pedantic(ours[0], setup=take_turns, rounds=ROUNDS)
        benchmark.extra_info.update(race=name, nanoseconds=costs, chart=chart)
        return min(costs[peer] for peer in peers) / costs["Recurva"]

    return run


def pytest_terminal_summary(terminalreporter, config):
    from report import write

    if cases := config._benchmarksession.benchmarks:
        terminalreporter.write_line(write(cases, Path(config.rootpath, "build", "bench")))
