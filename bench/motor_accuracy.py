"""Prints the accuracy tables of docs/motor.md: python bench/motor_accuracy.py DATA_FOLDER"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import recurva as rv


def degrees_off(angle, truth):
    return np.degrees(np.abs(np.angle(np.exp(1j * np.asarray(angle - truth)))))


def report(name, error):
    print(f"  {name:<26}{np.sqrt(np.mean(error**2)):6.2f} RMS, {np.median(error):5.2f} median")


def report_integrity(result, error):
    """Over the whole log. Six degrees are allowed for an encoder's own error."""
    wrong, covered = error > 30, error < 3 * np.degrees(result.angle_sd) + 6
    print(
        f"  ekf is locked on {result.locked[wrong].sum()} of {wrong.sum()} samples over 30 degrees off, "
        f"and on {result.locked[error < 15].mean():.0%} of those under 15; angle_sd covers "
        f"{covered.mean():.1%}, median {np.degrees(np.median(result.angle_sd)):.1f}"
    )


def truth_and_scored(log, given):
    if "theta_e_observer" in log:
        return log.theta_e, log.t > 0.2
    if "dead_time_drop_V" in given:  # while it has been turning for 0.2 s
        return log.theta_e, (log.omega_e.abs().rolling(round(0.2 / given["dt"])).min() > 40) & (log.t > 0.5)
    speed = log.omega_e.rolling(15, center=True, min_periods=1).mean()
    truth = log.theta_e - given["encoder_offset_rad"] + speed * given["encoder_delay_s"]
    return truth, log.index >= len(log) * 3 // 4


def score(path):
    log, given = pd.read_csv(path), json.loads(path.with_suffix(".json").read_text())
    motor = rv.motor.Motor(
        resistance=given["R"],
        inductance=given.get("L") or (given["L_d"], given["L_q"]),
        flux=given["flux"],
        pole_pairs=given["pole_pairs"],
        inertia=given["J"],
    )
    rough = replace(
        motor,
        resistance=1.3 * motor.resistance,
        inductance=0.8 * np.array(motor.inductance),
        flux=1.1 * motor.flux,
        inertia=None,
    )
    u, i, rate = log[["u_alpha", "u_beta"]], log[["i_alpha", "i_beta"]], 1 / log.t.diff().median()
    end = len(log) * 3 // 4
    identified = rv.motor.identify(u[:end], i[:end], rate, log.theta_e[:end], pole_pairs=motor.pole_pairs)
    truth, scored = map(np.asarray, truth_and_scored(log, given))

    print(f"{path.stem}, electrical degrees")
    if "theta_e_observer" in log:
        report("the simulator's observer", degrees_off(log.theta_e_observer, truth)[scored])
    cases = {method: (motor, method) for method in ("ekf", "ukf", "sslms")}
    cases |= {"ekf, rough constants": (rough, "ekf"), "ekf, identified": (identified, "ekf")}
    results = {name: rv.motor.Observer(rate, *case).feed(u, i) for name, case in cases.items()}
    for name, result in results.items():
        report(name, degrees_off(result.angle, truth)[scored])
    report_integrity(results["ekf"], degrees_off(results["ekf"].angle, truth))
    print(*(f"    {line}" for line in str(identified).splitlines()), sep="\n")


if __name__ == "__main__":
    for recording in sorted(Path(sys.argv[1]).glob("motor/*/*.csv")):
        score(recording)
