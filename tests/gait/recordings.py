"""The real recordings, read without Recurva, and the measures of error that the gait tests share."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.io import loadmat
from scipy.spatial.transform import Rotation, Slerp

SEGMENTS = ("trunk", "thigh", "shank", "foot")
SHIFTS = np.arange(-1.5, 1.6, 0.25)  # samples; the optical and inertial clocks agree no better


class Recording(NamedTuple):
    acc: dict
    gyr: dict
    rate: float
    reference: dict

    @property
    def signals(self):
        return self.acc, self.gyr, self.rate


def camargo(data, rows=slice(550, 3160)):
    """By default from the standing to just before the fault in the shank's gyroscope."""
    imu, angles = (pd.read_csv(data / f"gait/camargo/epic_{kind}.csv")[rows] for kind in ("imu", "ik"))
    acc = {s: imu.filter(like=f"{s}_Accel").to_numpy() * 9.80665 for s in SEGMENTS}
    gyr = {s: imu.filter(like=f"{s}_Gyro").to_numpy() for s in SEGMENTS}
    angles.loc[:799] = np.nan
    return Recording(
        acc, gyr, 200, {"hip": angles.hip_flexion_r.to_numpy(), "knee": -angles.knee_angle_r.to_numpy()}
    )


def fan(data, task):
    """Drop landings on the left leg or cuts on the right, after 10 s of standing."""
    trial, *files = {
        "landing": ("Lknee trial 271", "010_00B44910", "010_00B4490A"),
        "cutting": ("Rknee trial 276", "015_00B44912", "015_00B44916"),
    }[task]
    knee = -pd.read_csv(data / f"gait/fan/{trial}.txt", sep="\t", skiprows=4).X.to_numpy()
    knee[:1000] = np.nan
    tables = {
        segment: pd.read_csv(data / f"gait/fan/MT_2020-07-10_{name}.txt", sep="\t", comment="/")
        for segment, name in zip(("thigh", "shank"), files, strict=True)
    }
    length = min(len(knee), *map(len, tables.values()))
    acc, gyr = (
        {s: t.filter(regex=kind).to_numpy()[:length] for s, t in tables.items()}
        for kind in ("^Acc_", "^Gyr_")
    )
    return Recording(acc, gyr, 100, {"knee": knee[:length]})


def linkage(data, name):
    found = loadmat(data / f"gait/linkage/data_{name}.mat", simplify_cells=True)["data"]
    readings = np.split(found["sensorData"], 4, axis=1)
    first, second = (Rotation.from_quat(found["ref"][:, i : i + 4], scalar_first=True) for i in (0, 4))
    acc, gyr = ({"thigh": readings[i], "shank": readings[i + 2]} for i in (0, 1))
    return Recording(acc, gyr, 50, {"joint": first.inv() * second, "levers": (found["r_12"], found["r_21"])})


def shoe(data, side):
    """One foot's sensor, with the speed of its heel marker in m/s."""
    imu, markers = (
        pd.read_csv(data / f"gait/foot/{kind}_sample.csv", header=[0, 1], index_col=0)
        for kind in ("imu", "mocap")
    )
    sensor, heel = imu[f"{side}_sensor"], markers[f"{side[0].upper()}_FCC"].to_numpy() / 1000
    speed = np.linalg.norm(np.gradient(heel, 0.01, axis=0), axis=1)
    speed = np.interp(np.arange(len(sensor)) / 204.8, np.arange(len(heel)) / 100, speed)
    acc, gyr = sensor.filter(like="acc").to_numpy(), np.radians(sensor.filter(like="gyr").to_numpy())
    return Recording({"foot": acc}, {"foot": gyr}, 204.8, {"speed": speed})


def rms_degrees(radians):
    return np.degrees(np.sqrt(np.mean(np.square(radians))))


def flexion_error(angle, reference_degrees):
    """Degrees RMS, less the mean error: the references do not read zero when standing."""
    samples, scored = np.arange(len(angle)), np.isfinite(reference_degrees)
    errors = (np.degrees(np.interp(samples + shift, samples, angle)) - reference_degrees for shift in SHIFTS)
    return min(np.std(error[scored]) for error in errors)


def joint_rotation(orientation, upper="thigh", lower="shank"):
    first, second = (Rotation.from_quat(orientation[s], scalar_first=True) for s in (upper, lower))
    return first.inv() * second


def rotation_error(orientation, reference, start=0):
    """Degrees RMS of the whole rotation between thigh and shank, with nothing removed."""
    at = Slerp(np.arange(len(reference)), joint_rotation(orientation))
    scored = np.arange(max(2, start), len(reference) - 2, 5)
    return min(rms_degrees((reference[scored].inv() * at(scored + shift)).magnitude()) for shift in SHIFTS)


def only(signals, segments):
    return {name: signals[name] for name in segments}
