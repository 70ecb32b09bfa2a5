"""Sensors of a simulated walk, beside VQF and dfjimu. With two, they solve different problems: VQF finds each
sensor's inclination alone, while the others also find the heading of one sensor against the other."""

import dfjimu
import numpy as np
import vqf
from scipy.spatial.transform import Rotation

import recurva as rv
from gait.free_sensor import tilt_error

RATE, SEGMENTS = 50, ("thigh", "shank")


def test_thigh_and_shank(race):
    walk = rv.gait.simulate(120, RATE)
    acc, gyr = (
        {name: np.ascontiguousarray(readings[name]) for name in SEGMENTS} for readings in (walk.acc, walk.gyr)
    )
    calibration, samples = rv.gait.calibrate(acc, gyr, RATE), len(acc["thigh"])
    runs = {
        "Recurva": lambda: list(rv.gait.estimate(acc, gyr, RATE, calibration).orientation.values()),
        "VQF": lambda: [vqf.VQF(1 / RATE).updateBatch(gyr[name], acc[name])["quat6D"] for name in SEGMENTS],
        "dfjimu": lambda: dfjimu.mekf_acc(
            *gyr.values(), *acc.values(), Fs=RATE, q_init=np.array([1.0, 0, 0, 0])
        ),
    }

    def up(quaternions):
        return Rotation.from_quat(quaternions[samples // 2 :], scalar_first=True).inv().apply([0, 0, 1])

    def in_thigh_frame(thigh, shank):
        first, second = (Rotation.from_quat(q[samples // 2 :], scalar_first=True) for q in (thigh, shank))
        return first.inv() * second

    ours = runs["Recurva"]()
    assert np.median(np.linalg.norm(up(ours[0]) - up(runs["VQF"]()[0]), axis=1)) < np.radians(5)
    assert np.median(
        (in_thigh_frame(*ours).inv() * in_thigh_frame(*runs["dfjimu"]())).magnitude()
    ) < np.radians(15)
    ours = runs.pop("Recurva")
    assert race("two IMUs", (ours, samples), {name: (run, samples) for name, run in runs.items()}) > 0.85


def test_one_free_sensor(race):
    walk = rv.gait.simulate(120, 200)
    acc, gyr = (np.ascontiguousarray(readings["shank"]) for readings in (walk.acc, walk.gyr))

    def ours():
        return rv.gait.orientation(acc, gyr, 200)

    def peer():
        return vqf.VQF(1 / 200).updateBatch(gyr, acc)["quat6D"]

    assert tilt_error(ours(), peer()) < 3
    assert race("one IMU", (ours, len(acc)), {"VQF": (peer, len(acc))}) > 1.3
