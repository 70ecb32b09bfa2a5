"""Workbooks and MATLAB files are tables like any other. The swing is simulated."""

import datetime
import sys

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat, savemat

from imu_files import swing, xyz
from recurva.io import read_imu, read_leg, read_table

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(300) / 100
ACC, GYR = swing(T)
NAMES = ["time (s)", *xyz("acc_{}", "gyr_{}").split(",")]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rows(shift=0):
    return [NAMES, *np.column_stack([T, *swing(T + shift)]).tolist()]


def assert_is_the_swing(imu):
    assert imu.rate == 100
    np.testing.assert_allclose(np.hstack([imu.acc, imu.gyr]), np.hstack([ACC, GYR]), atol=1e-12)


def test_a_sheet_may_have_a_title_a_margin_dates_and_notes(tmp_path):
    start = datetime.datetime(2024, 3, 5, 23, 59, 59)
    body = [[None, start + datetime.timedelta(seconds=t), *row] for t, *row in rows()[1:]]
    body[7] += [None, 'a "stumble",\nperhaps']
    sheet = [[None, "Walk 3"], [], [None, "Time", *NAMES[1:]], *body]
    assert_is_the_swing(read_imu(workbook(tmp_path / "a.dat", Empty=[], Data=sheet)))


def test_a_sheet_of_notes_may_state_the_rate(tmp_path):
    notes = [["Subject", 12], ["Sample rate (Hz)", 100], ["Mass", 71.5]]
    path = workbook(tmp_path / "a.xlsx", Notes=notes, Data=[row[1:] for row in rows()])
    assert_is_the_swing(read_imu(path))
    np.testing.assert_allclose(read_table(path).numbers("gyr_y"), GYR[:, 1])


def test_each_sheet_may_hold_a_sensor(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Thigh=rows(1), Shank=rows(), Markers=[["x"], *T[:, None].tolist()])
    leg = read_leg(path)
    np.testing.assert_allclose([leg.gyr["thigh"], leg.gyr["shank"]], [swing(T + 1)[1], GYR])
    assert leg.files == (path,)
    assert_is_the_swing(read_imu(path, sensor="shank"))
    np.testing.assert_allclose(read_table(path, sheet="Shank").numbers("gyr_y"), GYR[:, 1])
    with pytest.raises(ValueError, match="has numbers on the sheets 'Thigh', 'Shank', 'Markers'"):
        read_table(path)
    with pytest.raises(ValueError, match="has no sheet 'Foot'"):
        read_table(path, sheet="Foot")


def test_each_sheet_may_hold_an_instrument(tmp_path):
    sheets = {
        name: [["Time (s)", "x", "y", "z"], *np.column_stack([T, values]).tolist()]
        for name, values in (("Accelerometer", ACC), ("Gyroscope", GYR))
    }
    assert_is_the_swing(read_imu(workbook(tmp_path / "a.xlsx", **sheets)))


def test_a_bad_cell_is_named_by_its_row(tmp_path):
    sheet = rows()
    sheet[41][2] = "#DIV/0!"
    with pytest.raises(ValueError, match=r"a\.xlsx, line 42, column 'acc_y': '#DIV/0!'"):
        read_imu(workbook(tmp_path / "a.xlsx", Data=sheet))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Data=rows())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read_table(path)


@pytest.mark.parametrize(
    "variables",
    [
        {"acc": ACC, "gyr": GYR, "Fs": 100, "heart_rate": 72, "subject": "P 7", "offsets": np.zeros(3)},
        {"Accelerometer": ACC.T, "Gyroscope": np.degrees(GYR.T), "t": T},
        {
            "data": {"imu": {"accel": ACC, "gyro": GYR}, "info": {"samplingRate": 100.0}},
            "video": np.ones(900),
        },
        {**dict(zip(xyz("a{}", "g{}").split(","), [*ACC.T, *GYR.T], strict=True)), "dt": 0.01},
        {"data": np.column_stack([T, ACC, GYR])},
    ],
)
def test_matlab_variables_are_found_however_they_are_laid_out(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    assert_is_the_swing(read_imu(tmp_path / "a.mat"))


def test_a_matlab_cell_of_named_sensors_is_a_leg(tmp_path):
    sensors = [
        {"name": name, "acc": swing(T + k)[0], "gyr": swing(T + k)[1], "time": T}
        for k, name in enumerate(["shank", "thigh"])
    ]
    savemat(tmp_path / "a.mat", {"imu": np.array(sensors)})
    leg = read_leg(tmp_path / "a.mat")
    np.testing.assert_allclose([leg.gyr["thigh"], leg.gyr["shank"]], [swing(T + 1)[1], GYR])


def test_matlab_version_7_3(tmp_path):
    """HDF5 after a header of 512 bytes, with each array transposed."""
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["walk/acc"], file["walk/gyr"], file["walk/fs"] = ACC.T, GYR.T, [[100.0]]
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_is_the_swing(read_imu(tmp_path / "a.mat"))


def test_what_a_matlab_file_lacks_is_named(tmp_path):
    path = tmp_path / "a.mat"
    for variables, cause in [
        ({"note": "nothing"}, "holds no vector or matrix"),
        ({"acc": ACC, "gyr": GYR}, "states no sample rate"),
        ({"acc": np.where(T[:, None] == 1, np.inf, ACC), "gyr": GYR, "t": T}, "row 101, column 'acc 1': inf"),
    ]:
        savemat(path, variables)
        with pytest.raises(ValueError, match=cause):
            read_imu(path)


def test_files_that_are_cut_short_are_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"acc": ACC, "gyr": GYR, "t": T})
    for path in (tmp_path / "a.mat", workbook(tmp_path / "a.xlsx", Data=rows())):
        path.write_bytes(path.read_bytes()[:5000])
        with pytest.raises(ValueError, match="damaged"):
            read_imu(path)


def test_a_matlab_file_that_crashes_scipy_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"acc": ACC})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    assert content[176] == 9  # the type of the array's numbers: double
    content[176] = 0
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(ValueError, match="damaged MATLAB file"):
        read_table(tmp_path / "a.mat")


def test_real_matlab_files(data):
    path = data / "gait/broad/07_undisturbed_fast_rotation_B.mat"
    imu, variables = read_imu(path), loadmat(path)
    assert imu.rate == pytest.approx(285.714, abs=1e-3)
    np.testing.assert_array_equal([imu.acc, imu.gyr], [variables["imu_acc"], variables["imu_gyr"]])

    path = data / "gait/qmt/full_body_example_data.mat"
    leg = read_leg(path, side="left")
    assert leg.rate == 100 and list(leg.gyr) == ["trunk", "thigh", "shank", "foot"]
    np.testing.assert_array_equal(
        leg.gyr["shank"], loadmat(path, simplify_cells=True)["lower_leg_left"]["gyr"]
    )

    path = data / "gait/linkage/data_2D_02.mat"
    expected = loadmat(path, simplify_cells=True)["data"]["sensorData"][:, 9:]
    np.testing.assert_array_equal(read_imu(path, sensor="2", rate=50).gyr, expected)
