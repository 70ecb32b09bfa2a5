"""A real robot of the UTIAS MRCLAM data set (Leung, Halpern, Barfoot and Liu, 2011), against motion
capture."""

import numpy as np
import pandas as pd
import pytest

import recurva as rv


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [rv.ExtendedKalmanFilter, rv.UnscentedKalmanFilter])
def test_landmarks_hold_a_real_robot_within_a_fifth_of_a_metre(data, kind):
    def table(name, *columns):
        return pd.read_csv(
            data / f"robot/mrclam/{name}.dat", sep=r"\s+", comment="#", names=columns, index_col=0
        )

    odometry, truth = (
        table("Robot1_Odometry", "t", "v", "w"),
        table("Robot1_Groundtruth", "t", "x", "y", "heading"),
    )
    seen = table("Robot1_Measurement", "t", "code", "range", "bearing")
    landmarks = table("Landmark_Groundtruth", "id", "x", "y", "sx", "sy").join(
        table("Barcodes", "id", "code")
    )

    def sensor(place):
        def sight(x, u, p):
            return [np.hypot(*(place - x[:2])), np.arctan2(*(place - x[:2])[::-1]) - x[2]]

        return rv.Sensor(sight, R=np.diag([0.09, 4e-4]), angles=[1], names=["range", "bearing"])

    model = rv.Model(
        rates=lambda x, u, p: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]],
        sensors={str(mark.code): sensor(np.array([mark.x, mark.y])) for mark in landmarks.itertuples()},
        Qc=np.diag([1e-4, 1e-4, 1e-3]),
        dt=0.05,
        state_angles=[2],
        state_names=truth.columns,
    )
    kf = kind(model, truth.asof(odometry.index[0]), 0.01 * np.eye(3))
    readings = {name: seen[seen.code == int(name)] for name in model.sensor_channels}

    def error(estimate):
        true = [np.interp(estimate.t, truth.index, truth[axis]) for axis in "xy"]
        return np.median(np.hypot(*(estimate.mean.T[:2] - true)))

    assert error(kf.smooth(readings, odometry)) < error(kf.filter(readings, odometry)) < 0.2
    assert error(kf.filter({}, odometry)) > 1
