"""The gait filters' errors against optical motion capture: python bench/gait_accuracy.py DATA_FOLDER"""

import sys
import warnings
from pathlib import Path

import numpy as np

import recurva as rv

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from gait import recordings


def people(data):
    print("Flexion, degrees RMS less the mean error")
    for name, recording in (
        ("walking", recordings.camargo(data)),
        ("drop landing", recordings.fan(data, "landing")),
        ("cutting", recordings.fan(data, "cutting")),
    ):
        calibration = rv.gait.calibrate(*recording.signals)
        for method, rule in (("chain", "phase"), ("markov", "phase"), ("markov", "norm")):
            if (method, rule) == ("markov", "phase") and "foot" not in recording.acc:
                continue
            found = rv.gait.estimate(*recording.signals, calibration, method=method, jump_rule=rule)
            label = method if method == "chain" else f"{method}, {rule} rule"
            for joint, reference in recording.reference.items():
                error = recordings.flexion_error(getattr(found, joint), reference)
                print(f"  {name:13}{joint:5}{label:19}{error:5.2f}")


def linkages(data):
    print("Whole joint rotation after the first 10 s, degrees RMS")
    for path in sorted((data / "gait/linkage").glob("data_*.mat")):
        recording = recordings.linkage(data, path.stem.removeprefix("data_"))
        found = rv.gait.estimate(*recording.signals)
        error = recordings.rotation_error(found.orientation, recording.reference["joint"], 500)
        print(f"  {path.stem:12}{error:5.2f}")


def phases(data):
    print("Phases")
    for side in ("left", "right"):
        recording = recordings.shoe(data, side)
        phase = rv.gait.estimate(*recording.signals).phase
        swings = np.count_nonzero(np.diff((phase == 3).astype(int)) == 1)
        still = np.mean(recording.reference["speed"][phase == 1] < 0.2)
        print(f"  {side:6}{swings} swings; heel slower than 0.2 m/s in {still:.1%} of the rest phase")


def fault(data):
    recording = recordings.camargo(data, slice(None))
    error = np.degrees(rv.gait.estimate(*recording.signals).knee) - recording.reference["knee"]
    error = np.abs(error - error[800:3100].mean())[3221:3700]
    print(
        f"Corrupt gyroscope: knee {error.max():.0f} degrees out, within 5 after "
        f"{np.flatnonzero(error > 5)[-1] / 200:.1f} s"
    )


def drift():
    walk = rv.gait.simulate(1800, bias_drift=3e-4)
    error = rv.gait.estimate(walk.acc, walk.gyr, walk.rate).knee - walk.knee
    second, last = (recordings.rms_degrees(minute) for minute in error.reshape(30, -1)[[1, -1]])
    print(f"Simulated half hour: knee {second:.2f} degrees RMS in the second minute, {last:.2f} in the last")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", rv.gait.CalibrationWarning)
    for table in (people, linkages, phases, fault):
        table(Path(sys.argv[1]))
    drift()
