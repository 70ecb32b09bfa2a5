"""Time and peak memory on a simulated hour of 64 channels at 1 kHz: `python bench/eeg_hour.py [JOB...]`.

The recording is an EDF file of 461 MB, which is 1843 MB in double precision. Each job runs in a process of
its own, and its memory includes Python and the libraries. It fails if an analysis takes over three times the
file.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

RATE, SECONDS, EVERY = 1000, 3600, 8
NAMES = ["C3", "Cz", "C4", *(f"E{k}" for k in range(4, 65))]
ALL = f"channels={NAMES}"
JOBS = {
    "erd-3": "rv.eeg.erd(path, reference='average')",
    "map-3": "rv.eeg.erd_map(path, reference='average')",
    "erd-64": f"rv.eeg.erd(path, {ALL})",
    "map-64": f"rv.eeg.erd_map(path, {ALL})",
    "command": "from recurva.cli import main; assert not main(['eeg', path, '--map', '-o', path + '.png'])",
    "read": "rv.io.read_eeg(path)",
}


def write_hour(path):
    """Noise, and on every channel a 10 Hz rhythm that halves for 4 s after each cue."""
    fields = [(16, [*NAMES, "Trigger"]), (80, ""), (8, ["uV"] * 64 + [""]), *[(8, -32768), (8, 32767)] * 2]
    fields += [(80, ""), (8, RATE), (32, "")]
    header = f"{0:<168}01.01.2000.00.00{256 * 66:<52}{SECONDS:<8}{1:<8}{65:<4}"
    header += "".join(f"{cell:<{size}}" for size, cells in fields for cell in np.broadcast_to(cells, 65))
    random, wave = np.random.default_rng(0), 40 * np.sin(2 * np.pi * 10 * np.arange(RATE) / RATE)
    signs = np.resize([1, -1], (65, 1))
    with open(path, "wb") as file:
        file.write(header.encode())
        for second in range(SECONDS):
            record = random.integers(-30, 31, (65, RATE)) + signs * wave / (1 + (second % EVERY >= 4))
            record[64] = (second % EVERY == 4) * (1 + second // EVERY % 2)
            file.write(record.astype("<i2").tobytes())


def measure(job, path):
    """Seconds of processor time, and the peak of resident bytes."""
    code = f"import sys, recurva as rv; path = sys.argv[1]; {JOBS[job]}"
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(
        [sys.executable, "-c", code, path], stdout=subprocess.DEVNULL, env=os.environ | threads
    )
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"{job} failed")
    return usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss


def main(jobs):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hour.edf")
        write_hour(path)
        for job in jobs:
            seconds, peak = measure(job, path)
            size = 8 * 64 * RATE * SECONDS if job == "read" else path.stat().st_size
            what = "array" if job == "read" else "file"
            print(
                f"{job:8} {seconds:5.1f} s {peak / 1e6:6.0f} MB, {peak / size:.2f} times the {what}",
                flush=True,
            )
            if peak > 3 * size:
                sys.exit(f"{job} takes over three times the {what}")


if __name__ == "__main__":
    main(sys.argv[1:] or JOBS)
