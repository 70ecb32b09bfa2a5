"""The C++ filter beside the textbook loop on fixed-size Eigen, and the kernels against the core's peak."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from peers import Linear, with_gaps

import recurva as rv
from recurva._native import available_levels

FLAGS = {"baseline": "", "avx2": "-mavx2 -mfma", "avx512": "-mavx2 -mfma -mavx512f -mavx512dq -mavx512vl"}


def run_program(name, level, folder, optimisation="-O3"):
    """Compiles and runs bench/cpp/<name>.cpp, and returns the numbers that it prints."""
    eigen = [f"-isystem{Path(place, 'cmeel.prefix/include/eigen3')}" for place in sys.path]
    flags = ["-std=c++17", optimisation, "-DNDEBUG", "-fno-math-errno", "-Wno-psabi", *FLAGS[level].split()]
    source, program = Path(__file__).parent / "cpp" / f"{name}.cpp", folder / f"{name}-{level}"
    subprocess.run(
        [os.environ.get("CXX", "c++"), *flags, f"-I{rv.get_include()}", *eigen, source, "-o", program],
        check=True,
    )
    return np.loadtxt(
        subprocess.run([program], check=True, capture_output=True, text=True).stdout.splitlines()
    )


@pytest.fixture(scope="module")
def timings(tmp_path_factory):
    """(levels, sizes, columns), so that each side can have its best instruction set."""
    folder = tmp_path_factory.mktemp("cpp")
    return np.array([run_program("filter", level, folder) for level in available_levels()])


@pytest.mark.parametrize(("row", "least_lead"), [(0, 0.7), (1, 1.5), (2, 1.8)])
def test_fixed_size_filter(benchmark, timings, row, least_lead):
    n, m, ours, textbook, _ = benchmark(timings[:, row].min, axis=0)
    assert timings[:, row, 4].max() < 1e-9
    costs = {"Recurva": ours, "Eigen": textbook}
    benchmark.extra_info.update(race=f"C++ filter ({n:.0f}, {m:.0f})", nanoseconds=costs, chart=True)
    assert textbook / ours > least_lead


@pytest.fixture(scope="module")
def peak(tmp_path_factory):
    return float(run_program("peak", available_levels()[0], tmp_path_factory.mktemp("peak")))


@pytest.mark.parametrize(("n", "m", "least_share"), [(18, 9, 0.15), (32, 8, 0.35), (64, 8, 0.45)])
def test_share_of_the_multiply_add_peak(benchmark, peak, n, m, least_share):
    p = Linear.random(n, m, 500)
    y = with_gaps(p.y)
    benchmark.pedantic(p.recurva().filter, [y], {"cov": False}, rounds=30)
    # What the algebra needs when it uses symmetry; padding does not count.
    needed = 1.5 * n**3 + 0.9 * (1.5 * n * n * m + n * m * m + m**3 / 6)
    reached = needed * len(y) / benchmark.stats["min"] / 1e9
    benchmark.extra_info.update(multiply_adds_per_ns=reached, peak=peak, share=reached / peak)
    assert least_share < reached / peak < 1
