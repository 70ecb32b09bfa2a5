"""Prints the instructions in the streaming steps on aarch64, each call counted whole; run by .ci/aarch64.

arm_steps.py PYTHON PLUGIN       the emulated interpreter, and count_instructions.cpp as a library
"""

import os
import pickle
import subprocess
import sys

from recurva.cli._realtime import WORKLOADS

# For each workload, its rate in Hz and the seconds that are counted from the estimator's start.
COUNTED = {"eeg": (250, 6), "gait": (50, 20), "motor": (10_000, 0.5)}
ROW = "{:<18}{:>6}{:>7}{:>10}{:>10}{:>13}{:>12}"

# The plugin prints a count at each call of getppid. The first after loading is no step's.
STEPPER = """
import os, pickle, sys
estimator, samples = pickle.load(sys.stdin.buffer)
step, mark = estimator.step, os.getppid
mark()
for sample in samples:
    step(*sample)
    mark()
"""


def main(python, plugin):
    environment = os.environ | {"QEMU_PLUGIN": plugin, "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
    print(ROW.format("instructions", "Hz", "steps", "first", "mean", "worst later", "per second"))
    for name, (rate, seconds) in COUNTED.items():
        workload = WORKLOADS[name]()
        samples = list(workload.samples())[: round(rate * seconds)]
        job = pickle.dumps((workload.estimator, samples))
        output = subprocess.check_output([python, "-c", STEPPER], input=job, env=environment)
        _, first, *later = map(int, output.split())
        assert len(later) == len(samples) - 1, f"{len(later) + 1} counts for {len(samples)} steps"
        mean, title = round(sum(later) / len(later)), f"{name}, {workload.description}"
        print(ROW.format(title, rate, len(samples), first, mean, max(later), f"{mean * rate / 1e6:.1f} M"))


if __name__ == "__main__":
    main(*sys.argv[1:])
