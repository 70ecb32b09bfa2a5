"""The gait filters' errors against optical motion capture, beside VQF's and dfjimu's.

Usage: python bench/gait_accuracy.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path

import dfjimu
import numpy as np
import vqf

import recurva as rv

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from gait import recordings
from gait.free_sensor import broad, tilt_error


def vqf_quaternions(acc, gyr, rate):
    return vqf.VQF(1 / rate).updateBatch(np.ascontiguousarray(gyr), np.ascontiguousarray(acc))["quat6D"]


def vqf_flexion(recording, calibration, joint):
    """The difference of two segments' forward lean, by VQF on each sensor. It is given our mountings."""
    leans = {}
    for name in ("thigh", "trunk" if joint == "hip" else "shank"):
        sensor = calibration.sensors[name]
        acc = -recording.acc[name] if sensor.acc_reversed else recording.acc[name]
        attitude = rv.gait.to_rotation(vqf_quaternions(acc, recording.gyr[name], recording.rate))
        up = (rv.gait.to_rotation(sensor.mounting) * attitude.inv()).apply([0, 0, 1])
        leans[name] = np.unwrap(np.arctan2(up[:, 0], up[:, 2]))
    return leans.pop("thigh") - leans.popitem()[1]


def people(data):
    print("Flexion, degrees RMS less the mean error")
    print(f"  {'':18}{'chain':>8}{'VQF':>8}{'markov, phase':>16}{'markov, norm':>16}")
    pairs = []
    for name, recording in (
        ("walking", recordings.camargo(data)),
        ("drop landing", recordings.fan(data, "landing")),
        ("cutting", recordings.fan(data, "cutting")),
    ):
        calibration = rv.gait.calibrate(*recording.signals)
        chain = rv.gait.estimate(*recording.signals, calibration)
        markov = {
            rule: rv.gait.estimate(*recording.signals, calibration, method="markov", jump_rule=rule)
            for rule in (("phase", "norm") if "foot" in recording.acc else ("norm",))
        }
        for joint, reference in recording.reference.items():
            angles = getattr(chain, joint), vqf_flexion(recording, calibration, joint)
            pairs.append([recordings.flexion_error(angle, reference) for angle in angles])
            rules = {
                r: f"{recordings.flexion_error(getattr(m, joint), reference):.2f}" for r, m in markov.items()
            }
            print(
                f"  {name:13}{joint:5}{pairs[-1][0]:8.2f}{pairs[-1][1]:8.2f}"
                f"{rules.get('phase', '-'):>16}{rules['norm']:>16}"
            )
    print("  {:18}{:8.2f}{:8.2f}".format("mean", *np.mean(pairs, axis=0)))


def free_sensor(data):
    print("Tilt of one free sensor on BROAD, degrees RMS")
    print(f"  {'':8}{'ours':>8}{'VQF':>8}{'ours at the timing of VQF':>28}")
    rows = {}
    for path in sorted((data / "gait/broad").glob("*.mat")):
        *signals, reference = broad(data, path.name[:2])
        found = (
            rv.gait.orientation(*signals),
            vqf_quaternions(*signals),
            rv.gait.orientation(*signals, delay=0.5 / signals[2]),
        )
        rows[path.name[:2]] = [tilt_error(quaternions, reference) for quaternions in found]
    for name, errors in (rows | {"mean": np.mean(list(rows.values()), axis=0)}).items():
        print("  {:8}{:8.2f}{:8.2f}{:28.2f}".format(name, *errors))


def linkages(data):
    print("Whole joint rotation after the first 10 s, degrees RMS")
    print(f"  {'':12}{'chain':>8}{'dfjimu':>8}")
    for path in sorted((data / "gait/linkage").glob("data_*.mat")):
        recording = recordings.linkage(data, path.stem.removeprefix("data_"))
        readings = map(np.ascontiguousarray, (*recording.gyr.values(), *recording.acc.values()))
        peer = dfjimu.mekf_acc(*readings, Fs=50.0, q_init=np.array([1.0, 0, 0, 0]))
        found = rv.gait.estimate(*recording.signals).orientation, dict(zip(recording.acc, peer, strict=True))
        errors = (recordings.rotation_error(one, recording.reference["joint"], 500) for one in found)
        print("  {:12}{:8.2f}{:8.2f}".format(path.stem, *errors))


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
    for table in (people, free_sensor, linkages, phases, fault):
        table(Path(sys.argv[1]))
    drift()
