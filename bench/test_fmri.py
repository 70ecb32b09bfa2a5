"""A simulated whole brain of 300 scans at TR 2 s. RECURVA_BENCH_VOXELS sets another size than 50,000."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import recurva as rv
from fmri_oracle import draws

VOXELS = int(os.environ.get("RECURVA_BENCH_VOXELS", 50_000))
USUAL = 0.2  # the share of voxels that respond; the others, which hold only noise, cost far less


def brain(voxels, responding=USUAL):
    """Responses of 64 shapes, of a quarter to all of Friston's size, in noise of 0.5%."""
    events, shapes, _ = draws(64, 600, 2.0, np.inf)
    random = np.random.default_rng(0)
    sizes = random.uniform(0.25, 1, voxels) * (random.uniform(size=voxels) < responding)
    bold = shapes[:, np.arange(voxels) % 64] * sizes + random.normal(0, 0.5, (300, voxels))
    rv.fmri.fit(bold[:, :8], events, 2.0)  # imports, and records the model
    return bold, events, 2.0


def seconds(arguments, threads):
    start = time.perf_counter()
    assert (rv.fmri.fit(*arguments, threads=threads).status == "ok").mean() > 0.99
    return time.perf_counter() - start


def best_ratio(first, second):
    """Of the least times of two fits that take turns."""
    return np.divide(*np.min([(seconds(*first), seconds(*second)) for _ in range(4)], axis=0))


def fit_in_own_process(responding):
    arguments, start = brain(VOXELS, responding), time.process_time()
    elapsed = seconds(arguments, 2)
    return (
        elapsed,
        time.process_time() - start,
        1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]),
    )


@pytest.mark.parametrize("responding", [USUAL, 1.0])
def test_a_whole_brain_fits_in_2_gb(benchmark, responding):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        elapsed, busy, peak = benchmark.pedantic(lambda: pool.submit(fit_in_own_process, responding).result())
    benchmark.extra_info.update(voxels=VOXELS, seconds=elapsed, processor_seconds=busy, peak_gb=peak / 1e9)
    print(f"{VOXELS} voxels, {responding:.0%} responding: {elapsed:.1f} s, {peak / 1e9:.2f} GB")
    print(f"{busy:.1f} s of processor time")
    assert peak < 2e9


def test_deconvolving_costs_less_than_fitting_a_responding_brain(benchmark):
    def busy(work, *arguments):
        start = time.process_time()
        work(*arguments, threads=1)
        return (time.process_time() - start) / 2048

    bold, events, tr = brain(2048, 1.0)
    rounds = benchmark.pedantic(
        lambda: [(busy(rv.fmri.deconvolve, bold, tr), busy(rv.fmri.fit, bold, events, tr)) for _ in range(3)]
    )
    deconvolving, fitting = np.min(rounds, axis=0)
    print(f"a voxel: {1e3 * deconvolving:.2f} ms to deconvolve, {1e3 * fitting:.2f} ms to fit")
    assert deconvolving < fitting


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_two_threads_are_1_7_times_as_fast_as_one(benchmark):
    arguments = brain(16_384)
    gain = benchmark.pedantic(best_ratio, [(arguments, 1), (arguments, 2)])
    benchmark.extra_info["gain"] = gain
    print(f"two threads: {gain:.2f} times one")
    assert gain >= 1.7


def test_ten_times_the_voxels_take_ten_times_as_long(benchmark):
    ratio = benchmark.pedantic(best_ratio, [(brain(20_480), 1), (brain(2048), 1)])
    benchmark.extra_info["ratio"] = ratio
    print(f"ten times the voxels: {ratio:.1f} times the time")
    assert 8 < ratio < 12
