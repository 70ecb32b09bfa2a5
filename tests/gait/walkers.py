"""Recordings of feet and of impaired or fast walkers, read without Recurva; and simulated odd movements."""

import json
import zipfile

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from gait.recordings import Recording, shoe

G = 9.80665
PATIENTS = ("67", "107", "109", "123", "147")


def marked_shoe(data, side):
    """With the events that the markers give, and the level distance of the heel's marker in each stride."""
    events = pd.read_csv(data / "gait/foot/stride_events_sample.csv")
    events = events[(events.foot == side) & (events.ic - events.pre_ic < 400)]  # one row holds two strides
    markers = pd.read_csv(data / "gait/foot/mocap_sample.csv", header=[0, 1], index_col=0)
    heel = markers[f"{side[0].upper()}_FCC"].to_numpy()[:, :2] / 1000
    start, end = (heel[np.rint(events[key] * 100 / 204.8).astype(int)] for key in ("start", "end"))
    reference = {
        "toe_off_s": events.tc.to_numpy() / 204.8,
        "next_heel_strike_s": events.ic.to_numpy() / 204.8,
        "length_m": np.hypot(*(end - start).T),
    }
    return shoe(data, side)._replace(reference=reference)


def marked_ankle(data):
    """Degrees of dorsiflexion in the walking rows of `recordings.camargo`."""
    angle = pd.read_csv(data / "gait/camargo/epic_ik.csv").ankle_angle_r
    return angle.where(angle.index >= 800).to_numpy()[550:3160]


def stride_errors(table, reference):
    """For each of the reference's columns, the errors of the strides whose toe-off is nearest to its own."""
    rows = np.nanargmin(np.abs(table.toe_off_s.to_numpy() - reference["toe_off_s"][:, None]), axis=1)
    return {name: table[name].to_numpy()[rows] - values for name, values in reference.items()}


def patient(data, code, side):
    """A foot of Truong et al., with gravity put back, and the times in s at which it moves."""
    path, letter = data / f"gait/ipol/{code}-1.csv", side[0].upper()
    table = pd.read_csv(path)
    acc, gyr = (table.filter(regex=f"^{letter}{kind}[XYZ]").to_numpy() for kind in "AR")
    up = np.linalg.pinv(gyr[:400]) @ table[f"{letter}RV"].to_numpy()[:400]  # the rate about the vertical
    moves = json.loads(path.with_suffix(".json").read_text())[f"{side.capitalize()}FootActivity"]
    acc = G * (acc + up / np.linalg.norm(up))
    return Recording({"foot": acc}, {"foot": np.radians(gyr)}, 100, {"moves": np.divide(moves, 100)})


def after_stroke(data, side):
    with zipfile.ZipFile(data / "gait/stroke/Example average.zip") as archive:
        rows = np.loadtxt(archive.open(f"{side}foot.csv"), delimiter=",", skiprows=60, usecols=range(7))
    rate = 1e4 * (len(rows) - 1) / (rows[-1, 0] - rows[0, 0])
    return Recording({"foot": G * rows[:, 1:4]}, {"foot": np.radians(rows[:, 4:])}, rate, {})


def fast_walker(data, name, side, rows=slice(2500)):
    """A leg of HuGaDB: no standing, and accelerometers that clip at 2 g. Flexion is about each y axis."""
    counts = np.loadtxt(data / f"gait/hugadb/HuGaDB_v1_walking_{name}.txt", skiprows=4)[rows]
    first = {"foot": 0, "shank": 6, "thigh": 12}
    columns = {s: counts[:, k + 18 * (side == "left") :][:, :6] for s, k in first.items()}
    acc = {s: values[:, :3] * G / 2**14 for s, values in columns.items()}
    return Recording(acc, {s: np.radians(v[:, 3:] * 2000 / 2**15) for s, v in columns.items()}, 56.35, {})


def smooth_step(x):
    return np.sin(np.pi / 2 * np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2) ** 2


def planar_leg(hip, knee, speed=None, rate=50):
    """Simulated trunk, thigh and shank, for flexions in degrees. With no `speed`, the foot stays put."""
    tilts = {"trunk": 0 * hip, "thigh": np.radians(hip), "shank": np.radians(hip - knee)}
    down = {s: np.column_stack([np.sin(a), 0 * a, -np.cos(a)]) for s, a in tilts.items()}
    top = -0.42 * (down["thigh"] + down["shank"])
    if speed is not None:
        top = np.column_stack([np.cumsum(speed) / rate, 0 * hip, 0.02 * np.cos(4 * tilts["thigh"])])
    places = {"trunk": top, "thigh": top + 0.2 * down["thigh"]}
    places["shank"] = top + 0.42 * down["thigh"] + 0.2 * down["shank"]
    rng, acc, gyr, left = np.random.default_rng(1), {}, {}, {}
    for name, mounting in zip(tilts, Rotation.random(3, random_state=2), strict=True):
        to_sensor = (Rotation.from_euler("y", -tilts[name][:, None]) * mounting).inv()
        force = rate**2 * np.pad(np.diff(places[name], 2, axis=0), [(1, 1), (0, 0)], "edge") + [0, 0, G]
        left[name] = mounting.inv().apply([0, 1, 0])
        acc[name] = to_sensor.apply(force) + rng.normal(0, 0.02, force.shape)
        gyr[name] = np.outer(-rate * np.gradient(tilts[name]), left[name]) + rng.normal(0, 0.002, force.shape)
    return Recording(acc, gyr, rate, {"hip": hip, "knee": knee, "left": left})


def stiff_walk(overextension, bend, speed=0.7):
    """Standing, then a knee that goes past straight in stance and bends in swing, in degrees."""
    time = np.arange(0, 20, 0.02)
    walking, cycle = smooth_step((time - 2) / 1.5), 2 * np.pi * time / 1.4
    knee = walking * (bend * np.cos(cycle / 2 - 2.3) ** 8 - overextension * np.cos(cycle / 2 - 1) ** 16)
    return planar_leg(walking * (6 + 18 * np.cos(cycle + 0.3)), knee, speed * walking)


def chair_rises(seated, pause):
    """Seated with the knee at `seated` degrees, then four rises, with `pause` s at either end of each."""
    time, period = np.arange(0, 14 + 8 * pause, 0.02), 3 + 2 * pause
    part = np.maximum(time - 2, 0) % period
    low = 1 - smooth_step(part / 1.5) + smooth_step((part - period / 2) / 1.5)
    return planar_leg((seated - 10) * low, seated * low)


def of(recording, *segments):
    """The arguments of `estimate` for some of the sensors."""
    return *(
        {s: readings[s] for s in segments} for readings in (recording.acc, recording.gyr)
    ), recording.rate
