"""Prints the accuracy table of docs/motor.md: python bench/motor_accuracy.py DATA_FOLDER"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import recurva as rv

CASES = {
    "ekf": {},
    "ukf": {"method": "ukf"},
    "sslms": {"method": "sslms"},
    "ekf, resistance held": {"estimate_resistance": False},
}


def report(name, angle, truth, scored):
    error = np.degrees(np.abs(np.angle(np.exp(1j * np.asarray(angle - truth)))))[scored]
    print(f"  {name:<24}{np.sqrt(np.mean(error**2)):6.2f} RMS, {np.median(error):5.2f} median")


def score(path):
    log, given = pd.read_csv(path), json.loads(path.with_suffix(".json").read_text())
    motor = rv.motor.Motor(
        resistance=given["R"],
        inductance=given.get("L") or (given["L_d"], given["L_q"]),
        flux=given["flux"],
        pole_pairs=given["pole_pairs"],
        inertia=given["J"],
    )
    print(f"{path.stem}, electrical degrees")
    if "theta_e_observer" in log:
        truth, scored = log.theta_e, (log.t > 0.2).to_numpy()
        report("the simulator's observer", log.theta_e_observer, truth, scored)
    else:
        speed = log.omega_e.rolling(15, center=True, min_periods=1).mean()
        truth = log.theta_e - given["encoder_offset_rad"] + speed * given["encoder_delay_s"]
        scored = slice(len(log) * 3 // 4, None)
    signals = log[["u_alpha", "u_beta"]], log[["i_alpha", "i_beta"]], 1 / log.t.diff().median()
    for name, options in CASES.items():
        report(name, rv.motor.observe(*signals, motor, **options).angle, truth, scored)


if __name__ == "__main__":
    for recording in sorted(Path(sys.argv[1]).glob("motor/*/*.csv")):
        score(recording)
