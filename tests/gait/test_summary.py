"""Strides, tables and the figure of an estimate. Expected values are the simulated walk's own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from recurva import gait
from recurva.gait._truth import read_truth
from recurva.io import read_leg

STRIDE = 1.25


@pytest.fixture(scope="module")
def walk():
    return gait.simulate(20, 100, stride=STRIDE)


def run(walk, segments=gait.SEGMENTS, until=None):
    acc, gyr = ({name: v[name][:until] for name in segments} for v in (walk.acc, walk.gyr))
    return gait.estimate(acc, gyr, walk.rate, walk.calibration)


@pytest.mark.parametrize(
    ("segments", "marker", "joints"),
    [
        (gait.SEGMENTS, "foot", ["hip", "knee", "ankle"]),
        (("thigh", "shank"), "shank", ["knee"]),
        (("trunk", "thigh"), "thigh", ["hip"]),
        (("foot",), "foot", []),
    ],
)
def test_strides_cadence_and_range_of_motion_with_any_sensors(walk, segments, marker, joints):
    result = run(walk, segments)
    summary = gait.summarize(result)
    assert summary.marked_by == marker and 12 <= len(summary.strides) <= 14  # 18 s of walking
    assert summary.cadence == pytest.approx(120 / STRIDE, rel=0.01)
    assert list(summary.cycles) == joints
    for joint in joints:
        true = np.ptp(getattr(walk, joint)[walk.time > 5])
        assert summary.range_of_motion[joint] == pytest.approx(true, abs=np.radians(1.5))
    if "knee" in joints:
        assert 65 < summary.cycles["knee"].mean(axis=0).argmax() < 80  # the knee bends most in early swing
    axes = result.plot().axes
    labels = [one.get_ylabel() for one in axes[::2]]
    assert sum("(degrees)" in label for label in labels) == max(len(joints), 1)
    assert ("Stride length\n(m)" in labels) == (marker == "foot")
    assert {"Time (s)", "Gait cycle (%)"} <= {one.get_xlabel() for one in axes}


def test_standing_has_no_strides(walk):
    result = run(walk, until=150)
    summary = gait.summarize(result)
    assert summary.strides.shape == (0, 2) and summary.cadence is None
    assert "no strides" in result.plot().axes[0].get_title("left")


def test_sitting_down_and_gaps_are_no_strides():
    result = run(gait.simulate(30, stride=STRIDE, sitting=(10, 16)))
    gap = np.zeros_like(result.gap)
    gap[1200:1220] = True
    start, end = gait.summarize(replace(result, gap=gap)).strides.T
    assert len(start) > 10
    assert not any(((start < time) & (time < end)).any() for time in (14, 24.2))


def test_the_opensim_table_holds_each_sensors_quaternion(walk):
    result = run(walk, ("thigh", "shank"), until=300)
    header, body = result.to_sto("left").split("endheader\n")
    names, *rows = body.splitlines()
    assert {"DataRate=100.000000", "DataType=Quaternion"} <= set(header.split())
    assert names.split("\t") == ["time", "femur_l_imu", "tibia_l_imu"]
    time, _, shank = rows[250].split("\t")
    assert float(time) == 2.5
    np.testing.assert_allclose(np.array(shank.split(","), float), result.orientation["shank"][250], atol=1e-9)


@pytest.mark.parametrize(("side", "mirror", "knee_sign"), [("right", 1, -1), ("left", -1, 1)])
def test_segment_angles_from_opensim_coordinates_match_scipy(tmp_path, side, mirror, knee_sign):
    values = np.random.default_rng(0).uniform(5, 40, (20, 7)) * [1, 1, 9, 1, 1, 1, knee_sign]
    names = "time pelvis_tilt pelvis_list pelvis_rotation "
    names += "hip_flexion_X hip_adduction_X hip_rotation_X knee_angle_X"
    time, path = np.arange(20) / 100, tmp_path / "ik.mot"
    header = "Coordinates\nnRows=20\ninDegrees=yes\nendheader\n" + names.replace("X", side[0]).replace(
        " ", "\t"
    )
    np.savetxt(path, np.column_stack([time + 7, values]), delimiter="\t", header=header, comments="")
    truth = read_truth(path, time * 0.999999, side, {})
    hip = Rotation.from_euler("ZXY", values[:, 3:6] * [1, mirror, mirror], degrees=True)
    thigh = Rotation.from_euler("ZXY", values[:, :3], degrees=True) * hip
    shank = thigh * Rotation.from_euler("Z", -np.abs(values[:, 6:]), degrees=True)
    for name, segment in (("thigh", thigh), ("shank", shank)):
        up = segment.inv().apply([0, 1, 0])
        np.testing.assert_allclose(truth[name], np.arctan2(up[:, 0], up[:, 1]), atol=1e-4)
    np.testing.assert_allclose(np.degrees(truth["knee"]), np.abs(values[:, 6]), atol=1e-2)
    assert "trunk" not in truth


@pytest.mark.filterwarnings("ignore::recurva.gait.CalibrationWarning")
def test_real_walking_has_the_markers_strides_and_real_jumping_has_none(data):
    shoe = read_leg(data / "gait/foot/imu_sample.csv", foot="left", rate=204.8)
    strides = gait.summarize(gait.estimate(shoe.acc, shoe.gyr, shoe.rate)).strides
    assert 27 <= len(strides) <= 31  # 32 swings, less those of the turn and the stop
    thigh, shank = (data / f"gait/fan/MT_2020-07-10_010_00B449{end}.txt" for end in ("10", "0A"))
    leg = read_leg(thigh=thigh, shank=shank)
    assert gait.summarize(gait.estimate(leg.acc, leg.gyr, leg.rate)).cadence is None
