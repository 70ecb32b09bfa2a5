"""A rate is found from header, clock and physics. The signals are simulated unless they come from `data`."""

import zipfile

import numpy as np
import pytest

import recurva as rv
from imu_files import G, swing, write, xyz
from recurva.io import FileWarning, read_imu

pytestmark = pytest.mark.filterwarnings("error")

N = np.arange(1000)
T = N / 100
CHANNELS = xyz("Acc_{X}", "Gyr_{X}")


def shank(rate):
    walk = rv.gait.simulate(12, rate)
    return np.arange(len(walk.time)), walk.acc["shank"], walk.gyr["shank"]


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize(
    ("rate", "ticks_a_second"),
    [
        *((rate, 32768) for rate in (51.2, 102.4, 204.8, 512)),
        *((rate, 1e4) for rate in (10, 52, 103, 200)),
        *((rate, 1e3) for rate in (10, 73)),
        (1000, 1e6),
        (100, 1e7),
    ],
)
def test_the_signal_shows_the_unit_of_an_unlabelled_clock(tmp_path, rate, ticks_a_second, degrees):
    n, acc, gyr = shank(rate)
    stamps, turns = np.rint(7e6 + n * ticks_a_second / rate), np.degrees(gyr) if degrees else gyr
    imu = read_imu(write(tmp_path / "a.csv", f"Timestamp,{CHANNELS}", stamps, acc, turns))
    assert imu.rate == pytest.approx(rate, rel=1e-3)
    np.testing.assert_allclose(imu.gyr, gyr, atol=1e-9)


def test_time_may_be_a_spreadsheets_days(tmp_path):
    imu = read_imu(write(tmp_path / "a.csv", f"time,{CHANNELS}", 45000.5 + T / 86400, *swing(T)))
    assert imu.rate == pytest.approx(100, rel=1e-4)


def test_a_still_sensor_takes_its_unit_of_time_from_the_settings_or_says_that_it_is_open(tmp_path):
    columns, header = (97 * N, *swing(T, 1e-4)), "time," + xyz("a{}", "g{} (rad/s)")
    settings = "part,ODR,range\naccelerometer,104,8\nmagnetometer,10,4\n"
    assert read_imu(write(tmp_path / "a.csv", settings + header, *columns)).rate == pytest.approx(
        1e4 / 97, rel=1e-5
    )
    with pytest.warns(FileWarning, match="names no unit, and the signal does not settle it.*--rate"):
        read_imu(write(tmp_path / "a.csv", header, *columns))


@pytest.mark.parametrize(
    "title",
    [
        "Walk test 3, recorded at 100 Hz",
        "# sampled at 0.1 kHz with a 20 Hz filter",
        "Sampling rate was 100 Hz",
        "Trial 12 (100 Hz sampling)",
        "Sample interval: 10 ms",
        "dt = 0.01",
    ],
)
def test_a_title_states_the_rate(tmp_path, title):
    assert read_imu(write(tmp_path / "a.csv", f"{title}\n{CHANNELS}", *swing(T))).rate == 100


def test_a_bare_frequency_is_taken_with_a_warning_and_a_filters_is_not(tmp_path):
    with pytest.warns(FileWarning, match="100 Hz in its header is taken for the sample rate"):
        path = write(tmp_path / "a.csv", f"Left shank 100Hz, low-pass 20 Hz\n{CHANNELS}", *swing(T))
        assert read_imu(path).rate == 100
    with pytest.raises(ValueError, match="states no sample rate"):
        read_imu(write(path, f"Low-pass filtered at 20 Hz\n{CHANNELS}", *swing(T)))


@pytest.mark.parametrize(("stated", "way"), [(10, "higher"), (1000, "lower")])
def test_a_stated_rate_that_the_signal_refutes_is_pointed_out(tmp_path, stated, way):
    _, acc, gyr = shank(100)
    path = write(
        tmp_path / "a.csv", f"Sample rate: {stated} Hz\n" + xyz("a{}", "g{} (dps)"), acc, np.degrees(gyr)
    )
    with pytest.warns(FileWarning, match=f"at {stated} Hz.*the sample rate is much {way}"):
        read_imu(path)


@pytest.mark.parametrize(("rate", "ticks_a_second"), [(100, 1e4), (60, 1e4), (100, 1e3), (50, 1)])
def test_a_clock_that_counts_from_midnight_passes_it(tmp_path, rate, ticks_a_second):
    seconds = 86400 - 3 + N / rate
    stamps = np.round(seconds * ticks_a_second, 2 * (ticks_a_second == 1)) % (86400 * ticks_a_second)
    imu = read_imu(write(tmp_path / "a.csv", f"time,{CHANNELS}", stamps, *swing(N / rate)))
    assert imu.rate == pytest.approx(rate, rel=1e-4)
    np.testing.assert_allclose(imu.gyr, swing(N / rate)[1])


@pytest.mark.parametrize("rows", [[0], [500], [500, 501, 502], [200, 700], [999]])
@pytest.mark.parametrize("error", [700, -700, 3e9, -1e5])
def test_stray_stamps_move_no_sample(tmp_path, rows, error):
    stamps = 1e5 + 10 * N
    stamps[rows] += error
    imu = read_imu(write(tmp_path / "a.csv", f"time (ms),{CHANNELS}", stamps, *swing(T)))
    assert imu.rate == 100 and f"replaced (first at line {rows[0] + 2})" in " ".join(imu.notes)
    np.testing.assert_allclose(imu.gyr, swing(T)[1])


@pytest.mark.parametrize(("name", "rows"), [("rightfoot", 13996), ("leftfoot", 14187), ("lowback", None)])
def test_a_real_logger_with_stamps_in_tenths_of_a_millisecond(data, tmp_path, name, rows):
    with zipfile.ZipFile(data / "gait/stroke/Example average.zip") as archive:
        imu = read_imu(archive.extract(f"{name}.csv", tmp_path))
    assert 101.5 < imu.rate < 104  # set to 104 Hz; the stamps give 102 to 103
    assert rows is None or abs(len(imu.acc) - rows) < 10


ACC, GYR = swing(T)
ACC = ACC * (1 + 0.05 * np.sin(7 * T))[:, None]
FIELD = swing(T + 0.1)[0] / G


@pytest.mark.parametrize(
    "columns",
    [
        (T, ACC, GYR),
        (10 * N, np.degrees(GYR), ACC / G),
        (N, T, ACC / G, GYR, 24 + T % 0.3),
        (ACC, GYR, 48 * FIELD, T),
        (T, FIELD, GYR, ACC / G),
        ([f"10:01:{t:05.2f}" for t in T], "7", ACC, GYR),
    ],
)
def test_gravity_shows_which_unnamed_columns_are_which(tmp_path, columns):
    imu = read_imu(write(tmp_path / "a.csv", "", *columns))
    assert imu.rate == 100 and "by their values" in " ".join(imu.notes)
    np.testing.assert_allclose(np.hstack([imu.acc, imu.gyr]), np.hstack([ACC, GYR]), atol=1e-9)


def test_an_unnamed_foot_in_g_and_degrees(tmp_path):
    walk = rv.gait.simulate(20, 25, seed=25)
    acc, gyr = walk.acc["foot"], walk.gyr["foot"]
    imu = read_imu(write(tmp_path / "a.csv", "", walk.time, np.degrees(gyr), acc / G))
    np.testing.assert_allclose([imu.acc, imu.gyr], [acc, gyr], atol=1e-9)


def test_unnamed_sensors_are_numbered(tmp_path):
    path = write(tmp_path / "a.csv", "", T, *swing(T + 1), ACC, GYR)
    np.testing.assert_allclose(read_imu(path, sensor="2").gyr, GYR)


@pytest.mark.parametrize("columns", [(ACC, ACC[::-1]), (ACC, 48 * FIELD), (GYR, GYR), (ACC, GYR, GYR)])
def test_unnamed_columns_that_are_no_sensor_are_refused(tmp_path, columns):
    with pytest.raises(ValueError, match=r"no gyroscope.*no header line"):
        read_imu(write(tmp_path / "a.csv", "", T, *columns))
