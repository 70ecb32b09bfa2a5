"""Times the applications' streaming steps on simulated signals, with numpy alone.

It drives the applications, so it stands above them: of the package, only the command line imports it.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator
from time import perf_counter_ns, thread_time_ns
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import eeg, gait, motor
from .._support.checks import Array

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Workload(NamedTuple):
    """A streaming estimator, and for each argument of its `step` a signal with time along the first axis."""

    description: str
    estimator: Any
    signals: tuple[Array, ...]

    def samples(self) -> Iterator[tuple[Array, ...]]:
        return zip(*self.signals, strict=True)


class Latency(NamedTuple):
    """How long a number of steps took, in seconds each. `slow` is the 99.9th percentile.

    `waiting` is the share of the run in which the processor was given to something else.
    """

    steps: int
    median: float
    slow: float
    worst: float
    waiting: float


def _eeg() -> Workload:
    rate, channels = 250, 64
    triples = [eeg.simulate(1, rate=rate, seed=seed).signal for seed in range(channels // 3 + 1)]
    signal = np.ascontiguousarray(np.hstack(triples)[:, :channels])
    return Workload("64 channels", eeg.Tracker(rate, smoothing=0.25, channels=channels), (signal,))


def _gait() -> Workload:
    walk = gait.simulate(duration=30, rate=50)
    both = gait.BilateralCalibration(walk.calibration, walk.calibration)
    # Each leg has a filter of its own, so giving both the same readings saves them nothing.
    acc, gyr = (
        np.stack([readings[name.rpartition("_")[2]] for name in both.segments], axis=1)
        for readings in (walk.acc, walk.gyr)
    )
    return Workload("7 IMUs", gait.BilateralTracker(walk.rate, both), (acc, gyr))


def _motor() -> Workload:
    rate = 10_000
    machine = motor.Motor(resistance=1.9, inductance=(0.003, 0.0045), flux=0.1, pole_pairs=4, inertia=0.0018)
    speed = np.interp(np.arange(rate) / rate, [0, 0.05, 0.5, 0.9], [0, 400, 800, -400])
    drive = motor.simulate(machine, rate, speed, load=0.5, max_current=10, noise=0.05, angle=2)
    return Workload("EKF", motor.Observer(rate, machine), (drive.voltage, drive.current))


WORKLOADS: dict[str, Callable[[], Workload]] = {"eeg": _eeg, "gait": _gait, "motor": _motor}


def measure(workload: Workload, seconds: float) -> Latency:
    """Time each call of `step`, back to back, for `seconds`.

    The estimator starts afresh whenever the signal does. No step is left out as a warm-up and the garbage
    collector stays on, because a controller meets both.
    """
    start, worked = perf_counter_ns(), thread_time_ns()
    times = _step_until(workload, start + seconds * 1e9)
    waiting = 1 - (thread_time_ns() - worked) / (perf_counter_ns() - start)
    # "higher" never interpolates towards a quicker step: of under 1000 steps, the worst one counts.
    median, slow, worst = (np.percentile(times, [50, 99.9, 100], method="higher") / 1e9).tolist()
    return Latency(len(times), median, slow, worst, max(waiting, 0.0))


def _step_until(workload: Workload, end: float) -> NDArray[np.int64]:
    times, step = array("q"), workload.estimator.step
    while True:
        workload.estimator.reset()
        for sample in workload.samples():
            before = perf_counter_ns()
            step(*sample)
            after = perf_counter_ns()
            times.append(after - before)
            if after >= end:
                return np.asarray(times)
