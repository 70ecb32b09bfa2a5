"""No cliffs: cost against states, channels, instruction set and length."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest
from peers import Linear, linear_peers, with_gaps
from report import ratios

from recurva._native import available_levels

PEER_LIMITS = {
    "avx2": {"OPENBLAS_CORETYPE": "Haswell", "XLA_FLAGS": "--xla_cpu_max_isa=AVX2"},
    "baseline": {"OPENBLAS_CORETYPE": "Nehalem", "XLA_FLAGS": "--xla_cpu_max_isa=SSE4_2"},
}


def run_python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, check=True
    ).stdout


@pytest.mark.parametrize("level", available_levels())
def test_no_size_costs_much_more_than_a_larger_one(benchmark, level):
    output = benchmark.pedantic(run_python, [Path(__file__).with_name("sweep.py")], {"RECURVA_ISA": level})
    costs = {tuple(row[:3]): row[3] for row in json.loads(output)}
    larger = ((a, b) for a in costs for b in costs if a != b and a[0] <= b[0] and a[1] <= b[1])
    worst, small, large = max((costs[a] / costs[b], a, b) for a, b in larger)
    benchmark.extra_info.update(worst_ratio=worst, of=small, to=large)
    benchmark.extra_info.update(
        {f"ns{size}": costs[(*size, True)] for size in [(4, 2), (12, 1), (17, 9), (64, 32)]}
    )
    assert worst < 2


@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 32), (7, 4), (8, 32), (33, 1), (33, 17), (64, 1), (64, 32)])
@pytest.mark.parametrize("full_R", [False, True])
def test_ahead_of_every_peer_at_the_corners(race, n, m, full_R):
    if full_R and m == 1:
        pytest.skip("one channel has nothing to correlate with")
    p = Linear.random(n, m, 5000 if n + m < 20 else 600, full_R)
    y, ours = with_gaps(p.y), p.recurva()
    name = f"filter ({n}, {m}){', full R' * full_R}"
    assert race(name, (lambda: ours.filter(y), len(y)), linear_peers(p, y, slow=False), chart=False) > 1


@pytest.mark.parametrize("level", available_levels()[1:])
def test_ahead_on_a_lesser_instruction_set_too(benchmark, level, tmp_path):
    """Runs the test above in a process where the peers are held to that instruction set as well."""
    corners, file = f"{__file__}::test_ahead_of_every_peer_at_the_corners", tmp_path / "corners.json"
    command = [sys.executable, "-m", "pytest", corners, f"--benchmark-json={file}"]
    environment = os.environ | {"RECURVA_ISA": level, **PEER_LIMITS[level]}
    benchmark.pedantic(subprocess.run, [command], {"env": environment, "capture_output": True})
    races = [case["extra_info"] for case in json.loads(file.read_text())["benchmarks"]]
    best = {race["race"]: ratios(race)[0] for race in races}
    benchmark.extra_info.update({name: f"{ratio:.1f} {peer}" for name, (ratio, peer) in best.items()})
    assert len(best) == 13
    lost = {name: peer for name, (ratio, peer) in best.items() if ratio < 1}
    if level == "baseline" and set(lost.values()) == {"dynamax"}:
        pytest.xfail(f"without AVX, dynamax wins {', '.join(lost)}; see docs/performance.md")
    assert not lost


def test_ten_times_the_samples_cost_ten_times_the_time(benchmark):
    """In user time: the system must find fresh pages for a long result, where a short one reuses some."""
    p = Linear.random(4, 2, 1_000_000)
    y, ours = with_gaps(p.y), p.recurva()

    def seconds(samples, calls):
        start = resource.getrusage(resource.RUSAGE_SELF).ru_utime
        for _ in range(calls):
            ours.filter(y[:samples])
        return (resource.getrusage(resource.RUSAGE_SELF).ru_utime - start) / calls

    benchmark.extra_info["ratio"] = ratio = benchmark.pedantic(seconds, [len(y), 10]) / seconds(
        len(y) // 10, 100
    )
    assert ratio < 15


MEMORY = """
import sys, numpy as np, recurva as rv
model = rv.LinearModel(0.9 * np.eye(4), np.eye(2, 4), np.eye(4), np.eye(2))
kf = rv.KalmanFilter(model, np.zeros(4), np.eye(4))
call, y = getattr(kf, sys.argv[1]), np.ones((2000, 1000, 2) if "many" in sys.argv[1] else (2_000_000, 2))
peak = lambda: 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
before = peak()
estimate = call(y, cov="many" not in sys.argv[1])
print((peak() - before) / sum(value.nbytes for value in vars(estimate).values() if hasattr(value, "nbytes")))
"""


@pytest.mark.parametrize("call", ["filter", "smooth", "filter_many", "smooth_many"])
def test_memory_is_the_output(benchmark, call):
    benchmark.extra_info["peak_over_output"] = ratio = float(
        benchmark.pedantic(run_python, ["-c", MEMORY, call])
    )
    assert 0.9 < ratio < 1.1
