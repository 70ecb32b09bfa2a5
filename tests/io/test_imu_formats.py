"""Columns and units are recognised in simulated tables laid out as vendors do, and in real exports."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from imu_files import G, swing, write, xyz
from recurva.io import FileWarning, read_imu

pytestmark = pytest.mark.filterwarnings("error")

N = np.arange(400)
T = N / 100
ACC, GYR = swing(T)
IN_G, DEG, OTHER = ACC / G, np.degrees(GYR), ACC[:, ::-1] / 3
ISO = [f"2024-03-05T10:01:{t:06.3f}" for t in T]
DQ = Rotation.from_rotvec(GYR / 100).as_quat(scalar_first=True)

LAYOUTS = {
    "bare": ("t," + xyz("a{}", "g{}"), T, IN_G, DEG),
    "run together": ("millis," + xyz("acc{}", "gyro{}"), 10 * N, ACC, GYR),
    "axis first": ("Time," + xyz("{}_gyro", "{}_accel"), T, GYR, ACC),
    "units in names": ("time_us," + xyz("accel_{}_mg", "gyro_{}_mdps"), N * 10**4, IN_G * 1e3, DEG * 1e3),
    "unit before axis": ("Time [ms]," + xyz("Acc [g] {X}", "Gyro [°/s] {X}"), 10 * N, IN_G, DEG),
    "indices": ("stamp,acc[0],acc[1],acc[2],gyr[0],gyr[1],gyr[2]", T, ACC, GYR),
    "g-force": ("time," + xyz("gF{}", "a{}", "\u03c9{}"), T, IN_G, OTHER, GYR),
    "roll, pitch and yaw": (f"t,{xyz('acc_{}')},gyro_roll,gyro_pitch,gyro_yaw", T, ACC, DEG),
    "VectorNav": ("Time," + xyz("UncompAccel{X}", "Accel{X}", "AngularRate{X}"), N * 10**7, OTHER, ACC, GYR),
    "Cometa": ("Time(s)," + xyz("R.Thigh_ImuAcc :{X}(g)", "R.Thigh_ImuGyro :{X}(D/s)"), T, IN_G, DEG),
    "German": ("Zeit (s)," + xyz("Beschleunigung {X} (m/s²)", "Drehrate {X} (°/s)"), T, ACC, DEG),
    "ROS": (
        "%time,field.header.seq," + xyz("field.angular_velocity.{}", "field.linear_acceleration.{}"),
        *(17 * 10**17 + N * 10**7, N, GYR, ACC),
    ),
    "EuRoC": (
        "#timestamp [ns]," + xyz("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"),
        *(14 * 10**17 + N * 10**7, GYR, ACC),
    ),
    "WitMotion": (
        "time,DeviceName," + xyz("Acc{X}(g)", "As{X}(°/s)", "Angle{X}(°)", "H{X}(uT)"),
        *([f"2024-3-5 10:1:{n // 100}:{n % 100 * 10}" for n in N], "WT901(d4:ac)", IN_G, DEG, OTHER, OTHER),
    ),
    "ActiGraph": (
        "------------ Data File Created By ActiGraph IMU at 100 Hz -----------\nSerial Number: TAS1\n-----\n"
        f"Timestamp,{xyz('Accelerometer {X}')},Temperature,{xyz('Gyroscope {X}', 'Magnetometer {X}')}",
        *(ISO, IN_G, "31.5", DEG, OTHER),
    ),
    "LPMS": (
        "SensorId, TimeStamp (s), FrameNumber," + xyz(" LinAcc{X} (g)", " Acc{X} (g)", " Gyro{X} (deg/s)"),
        *("1", T, N, OTHER, IN_G, DEG),
    ),
    "Blue Trident": (
        "unix_timestamp_microsec,time_s," + xyz("highg_a{}_m/s/s", "a{}_m/s/s", "g{}_deg/s", "m{}_microT"),
        *(16 * 10**14 + N * 10**4, T, OTHER, ACC, DEG, OTHER),
    ),
    "Noraxon": (
        '"time",'
        + xyz('"Thigh Accel Earth {X} LT,mG"', '"Thigh Accel Sensor {X} LT,mG"', '"Thigh Gyro {X} LT,deg/s"'),
        *(T, OTHER, IN_G * 1e3, DEG),
    ),
    "SensorLog": (
        "loggingTime(txt),accelerometerTimestamp_sinceReboot(s),"
        + xyz("accelerometerAcceleration{X}(G)", "gyroRotation{X}(rad/s)", "motionUserAcceleration{X}(G)"),
        *([f"{stamp} +0100" for stamp in ISO], T + 5000, IN_G, GYR, OTHER),
    ),
    "Physilog": ("Time," + xyz("Gyro {X}", "Accel {X}") + "\ns" + ",deg/s" * 3 + ",g" * 3, T, DEG, IN_G),
    "Shimmer, four header rows": (
        ",".join(["Shimmer_1"] * 7)
        + f"\nTimestamp,{xyz('Wide Range Accelerometer {X}', 'Gyroscope {X}')}\n"
        + ",".join(["CAL"] * 7)
        + "\nmSecs"
        + ",m/(sec^2)*" * 3
        + ",deg/sec*" * 3,
        *(10.0 * N, ACC, DEG),
    ),
    "APDM, three header rows": (
        "Format=7,5718,,,Lumbar,,,\nTime,Accelerometer,,,Gyroscope,,,Barometer\n,X,Y,Z,X,Y,Z,",
        *(155 * 10**13 + N * 10**4, ACC, GYR, "101.5"),
    ),
    "Delsys, a time for each channel": (
        xyz("X[s],Avanti sensor 2: ACC.{X} 2 [g]", "X[s],Avanti sensor 2: GYRO.{X} 2 [°/s]"),
        *(column for channel in (*IN_G.T, *DEG.T) for column in (T, channel)),
    ),
    "Delsys, a rate for each channel": (
        "Application:, Trigno Discover\nAvanti Sensor 1 (76628), , , , , , \nEMG 1 (mV),"
        + xyz(" ACC {X} (G)", " GYRO {X} (deg/s)")
        + "\n1000 Hz"
        + ", 100 Hz" * 6
        + "\n0.001 s"
        + ", 0.01 s" * 6,
        np.sin(np.arange(4000)),
        np.vstack([np.hstack([IN_G, DEG]), np.full((3600, 6), np.nan)]),
    ),
    "Vicon": (
        "Devices\n100\nRate: 100 Hz\n,,Imu - accel,,,Imu - gyro,,\nFrame,Sub Frame,x,y,z,x,y,z\n,"
        + ",mm/s²" * 3
        + ",deg/s" * 3,
        *(N // 2 + 1, N % 2, ACC * 1e3, DEG),
    ),
    "Xsens MTi": (
        "PacketCounter,SampleTimeFine," + xyz("FreeAcc_{X}", "Acc_{X}", "Gyr_{X}"),
        *(N, 100 * N + 777, OTHER, ACC, GYR),
    ),
    "Xsens increments": (
        f"// Update Rate: 100.0Hz\nPacketCounter,{xyz('VelInc_{X}')},OriInc_q0,OriInc_q1,OriInc_q2,OriInc_q3",
        *(N, ACC / 100, DQ),
    ),
    "Movella increments": (
        "PacketCounter,SampleTimeFine,dq_W,dq_X,dq_Y,dq_Z,dv[1],dv[2],dv[3],Status",
        *(N, 10**4 * N, DQ, ACC / 100, "0"),
    ),
    "a row for each instrument": (
        "timestamp,sensor_type,x,y,z",
        *(np.repeat(T, 3), ["ACC", "GYRO", "MAG"] * 400, np.hstack([ACC, GYR, OTHER]).reshape(-1, 3)),
    ),
}


def assert_is_the_swing(imu, acc=ACC, gyr=GYR):
    assert imu.rate == 100
    np.testing.assert_allclose(imu.acc, acc, atol=1e-9)
    np.testing.assert_allclose(imu.gyr, gyr, atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_samples(tmp_path, layout):
    assert_is_the_swing(read_imu(write(tmp_path / "a.csv", *LAYOUTS[layout])))


def test_bare_axes_take_their_instrument_from_the_file_name(tmp_path):
    contents = {"Accelerometer": OTHER, "TotalAcceleration": ACC, "Gyroscope": GYR, "Magnetometer": OTHER}
    files = [
        write(tmp_path / f"{name}.csv", "seconds_elapsed,z,y,x", T, v[:, ::-1])
        for name, v in contents.items()
    ]
    assert_is_the_swing(read_imu(*files))


@pytest.mark.parametrize(
    ("header", "sensor"),
    [
        ("t," + xyz("imu11_a{}", "imu11_g{}", "imu1_a{}", "imu1_g{}"), "imu1"),
        ("t," + xyz("Acc{X}_1", "Gyr{X}_1", "Acc{X}_2", "Gyr{X}_2"), "2"),
        (
            "t," + xyz("LeftShank.acc.{}", "LeftShank.gyr.{}", "RightShank.acc.{}", "RightShank.gyr.{}"),
            "right",
        ),
        (
            "Format=7,57,,,Lumbar,,,58,,,Right Ankle,,\nTime"
            + ",Accelerometer,,,Gyroscope,," * 2
            + "\n"
            + ",X,Y,Z" * 4,
            "Right Ankle",
        ),
    ],
)
def test_a_sensor_is_chosen_by_name(tmp_path, header, sensor):
    path = write(tmp_path / "a.csv", header, T, *swing(T + 1), ACC, GYR)
    assert_is_the_swing(read_imu(path, sensor=sensor))
    with pytest.raises(ValueError, match="holds 2 sensors; choose with sensor="):
        read_imu(path)
    with pytest.raises(ValueError, match="has no sensor 'wrist'; it has '"):
        read_imu(path, sensor="wrist")


def test_sensors_may_take_turns_in_the_rows(tmp_path):
    values = np.hstack([*swing(T + 1), ACC, GYR]).reshape(-1, 6)
    path = write(
        tmp_path / "a.csv", "t,sensor_id," + xyz("a{}", "g{}"), np.repeat(T, 2), ["A", "B"] * 400, values
    )
    assert_is_the_swing(read_imu(path, sensor="B"))


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        (xyz("Acc_{X}", "Mag_{X}"), (ACC, OTHER), "has no gyroscope"),
        (xyz("Acc_{X}", "Gyr_{X}"), (ACC, GYR * np.nan), "has no gyroscope: column 'Gyr_X' has no values"),
        (xyz("thigh_acc_{}", "shank_acc_{}"), (ACC, ACC), "has no gyroscope"),
        (xyz("FreeAcc_{X}", "Gyr_{X}"), (OTHER, GYR), "has no accelerometer.*gravity removed"),
        (xyz("Euler_{X}", "Mag_{X}"), (OTHER, OTHER), "no gyroscope and no accelerometer.*'Euler_X'"),
        (xyz("thigh_acc_{}", "shank_gyr_{}"), (ACC, GYR), "holds 2 sensors"),
        (xyz("a{} (g)", "g{}"), (IN_G - IN_G.mean(0), GYR), "not gravity.*--acc-unit"),
        (xyz("a{}", "g{}"), (np.rint(IN_G * 16384), GYR), "raw counts.*--acc-unit"),
        (xyz("a{}", "g{}"), (ACC, DEG * 131), "raw counts.*--gyr-unit"),
        (xyz("a{}", "g{} (LSB)"), (ACC, DEG), "'LSB' is no unit.*--gyr-unit"),
        (xyz("a{}", "g{}"), swing(T, 0.001), "turns too little to tell.*--gyr-unit"),
        (xyz("a{}", "g{}", "a{}"), (ACC, GYR, ACC), "columns 2 and 8 both read 'ax'"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused_with_its_reason(tmp_path, header, columns, cause):
    with pytest.raises(ValueError, match=rf"a\.csv.*{cause}"):
        read_imu(write(tmp_path / "a.csv", "t," + header, T, *columns))


def test_the_signal_overrules_a_wrong_header_with_a_warning(tmp_path):
    for units, values in ((("g", "deg/s"), (ACC, GYR)), (("m/s^2", "rad/s"), (IN_G, DEG))):
        path = write(tmp_path / "a.csv", "t," + xyz(f"a{{}} ({units[0]})", f"g{{}} ({units[1]})"), T, *values)
        with pytest.warns(FileWarning, match="though the header says") as caught:
            assert_is_the_swing(read_imu(path))
        assert len(caught) == 2


def test_a_stated_unit_is_obeyed_and_may_be_the_worth_of_a_count(tmp_path):
    path = write(tmp_path / "a.csv", "t," + xyz("a{}", "g{}"), T, IN_G / 61e-6, DEG / 0.07)
    assert_is_the_swing(read_imu(path, acc_unit="0.061 mg", gyr_unit="0.07deg/s"))
    with pytest.raises(ValueError, match="gyr_unit is 'furlongs'"):
        read_imu(path, acc_unit="0.061 mg", gyr_unit="furlongs")
    with pytest.warns(FileWarning, match="as stated, but it looks like rad/s"):
        imu = read_imu(write(path, "t," + xyz("a{}", "g{}"), T, ACC, GYR), gyr_unit="deg/s")
    assert_is_the_swing(imu, gyr=np.radians(GYR))


def test_a_still_sensor_takes_the_unit_of_the_others_in_its_file(tmp_path):
    acc, gyr = swing(T, 0.0001)
    gyr = gyr / 10
    path = write(
        tmp_path / "a.csv", "t," + xyz("p_a{}", "p_g{}", "q_a{}", "q_g{}"), T, acc, np.degrees(gyr), ACC, DEG
    )
    assert_is_the_swing(read_imu(path, sensor="p"), acc, gyr)


def test_a_gyroscope_of_zeros_is_pointed_out(tmp_path):
    with pytest.warns(FileWarning, match="zero throughout"):
        read_imu(write(tmp_path / "a.csv", "t," + xyz("a{}", "g{} (dps)"), T, ACC, 0 * GYR))


# Rates, units and faults are those of the recordings' SOURCES.md; the values are read again with pandas.
EXPORTS = [
    ("exports/xsens_mt/*_031-*", {}, 100, {"skiprows": 5, "sep": "\t"}, "^Acc_", 1, "^Gyr_", 1),
    ("exports/xsens_mt/*COMMA*", {"rate": 100}, 100, {"skiprows": 12}, "^Acc_", 1, "^Gyr_", 1),
    (
        "exports/apdm/*.csv",
        {"sensor": "Middle"},
        128,
        {"skiprows": [0, 1, 3]},
        "Middle/Acc",
        1,
        "Middle/Ang",
        1,
    ),
    ("exports/movella_dot/tibia.csv", {}, 60, {"skiprows": 11}, "^Acc_", 1, "^Gyr_", np.pi / 180),
    ("exports/xio_ximu3/*.csv", {}, 50, {}, "^Acc", G, "^Gyr", np.pi / 180),
    ("exports/shimmer/*.csv", {}, 256, {"skiprows": [0, 2], "sep": "\t"}, "_WR_", 1, "Gyro", np.pi / 180),
    ("camargo/epic_imu.csv", {"sensor": "trunk"}, 200, {}, "trunk_Acc", G, "trunk_Gyro", 1),
    ("fan/*015_00B44912.txt", {}, 100, {"skiprows": 5, "sep": "\t"}, "^Acc_", 1, "^Gyr_", 1),
]


@pytest.mark.parametrize(("pattern", "options", "rate", "csv", "acc", "acc_unit", "gyr", "gyr_unit"), EXPORTS)
def test_real_exports_keep_every_sample(data, pattern, options, rate, csv, acc, acc_unit, gyr, gyr_unit):
    files = sorted((data / "gait").glob(pattern))
    imu, table = read_imu(*files, **options), pd.read_csv(files[0], **csv).drop_duplicates()
    expected = np.hstack([table.filter(regex=acc) * acc_unit, table.filter(regex=gyr) * gyr_unit])
    found = np.hstack([imu.acc, imu.gyr])
    assert imu.rate == pytest.approx(rate, rel=0.003)
    lost = sum(int(note.split()[0]) for note in imu.notes if "lost packet" in note)
    assert len(found) == len(expected) + lost
    rows = iter(found)
    assert all(any(np.abs(row - wanted).max() < 1e-9 for row in rows) for wanted in expected)


def test_real_instruments_on_separate_clocks_meet_at_the_right_times(data):
    files = sorted((data / "gait/exports/metamotion").glob("*.csv"))
    imu, (acc, gyr) = read_imu(*files), map(pd.read_csv, files)
    gyr = gyr[gyr["epoch (ms)"].between(*acc["epoch (ms)"].iloc[[0, -1]])]
    assert imu.rate == 25
    np.testing.assert_allclose(imu.gyr, np.radians(gyr.iloc[:, 3:]))
    expected = G * np.interp(gyr["epoch (ms)"], acc["epoch (ms)"], acc["y-axis (g)"])
    np.testing.assert_allclose(imu.acc[:, 1], expected, atol=1e-3)


def test_real_faults_are_reported(data):
    folder = data / "gait/exports/xsens_mt"
    with pytest.raises(ValueError, match="has no gyroscope"):
        read_imu(*folder.glob("*_009-*"))
    with pytest.raises(ValueError, match=r"no sample rate.*--rate"):
        read_imu(*folder.glob("*_NAN_*"))
    imu = read_imu(*folder.glob("*_NAN_*"), rate=100)
    assert imu.acc[0].tolist() == [0.057993, -0.040975, 9.922524] and "absent" in imu.notes[-1]


@pytest.mark.parametrize("name", ["1D_02", "2D_02", "3D_01"])
@pytest.mark.parametrize("scale", [1, 180 / np.pi])
def test_unlabelled_real_motion_is_told_apart_in_either_unit(data, tmp_path, name, scale):
    values = loadmat(data / f"gait/linkage/data_{name}.mat", simplify_cells=True)["data"]["sensorData"][:750]
    path = write(tmp_path / "a.csv", xyz("a{}", "g{}"), values[:, :3], values[:, 3:6] * scale)
    np.testing.assert_allclose(read_imu(path, rate=50).gyr, values[:, 3:6])
