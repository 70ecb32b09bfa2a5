"""Strides and the ankle against their references: python bench/stride_accuracy.py DATA_FOLDER"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import recurva as rv

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from gait import recordings, walkers

SIDES = ("left", "right")


def markers(data):
    print("Mean absolute error against markers: length in cm, toe-off and heel strike in ms")
    shoes = [walkers.marked_shoe(data, side) for side in SIDES]
    for label, every, limit in (("as recorded", 1, 99), ("", 2, 99), ("", 4, 99), ("clipped at 4 g", 1, 4)):
        errors = []
        for shoe in shoes:
            acc, gyr = (resample_poly(v["foot"], 1, every, padtype="edge") for v in (shoe.acc, shoe.gyr))
            acc = acc.clip(-limit * walkers.G, limit * walkers.G)
            table = rv.gait.estimate({"foot": acc}, {"foot": gyr}, shoe.rate / every).stride_table()
            errors.append(list(walkers.stride_errors(table, shoe.reference).values()))
        toe_off, strike, length = np.abs(np.hstack(errors)).mean(axis=1) * [1000, 1000, 100]
        print(f"  {shoe.rate / every:5.1f} Hz {label:15}{length:5.1f}{toe_off:4.0f}{strike:4.0f}")


def patients(data):
    print("Patients: annotated strides, those found, and those whose mid-swing is in an annotated movement")
    rows = []
    for code in walkers.PATIENTS:
        for side in SIDES:
            foot = walkers.patient(data, code, side)
            table, moves = rv.gait.estimate(*foot.signals).stride_table(), foot.reference["moves"][1:]
            middles = (table.toe_off_s + table.next_heel_strike_s).to_numpy() / 2
            matched = sum(((start < middles) & (middles < end)).any() for start, end in moves)
            rows.append((len(moves), len(table), matched))
            print(f"  {code:>5} {side:6}", *(f"{count:4}" for count in rows[-1]))
    print(f"  {'all':12}", *(f"{count:4}" for count in np.sum(rows, axis=0)))
    left, right = (
        rv.gait.estimate(*walkers.after_stroke(data, side).signals).stride_table() for side in SIDES
    )
    for side, table in (("left", left), ("right", right)):
        print(f"  after a stroke, {side}: {len(table)} strides over {table.length_m.sum():.1f} m")


def ankle(data):
    found = rv.gait.estimate(*recordings.camargo(data).signals)
    error = recordings.flexion_error(found.ankle, walkers.marked_ankle(data))
    print(f"Ankle in walking, degrees RMS less the mean error: {error:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rv.gait.CalibrationWarning)
    for part in (markers, patients, ankle):
        part(Path(sys.argv[1]))
