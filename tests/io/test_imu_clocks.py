"""Rows reach an even time grid, and sensors one clock. Expected values are the simulated swing's formula."""

import io

import numpy as np
import pytest

from imu_files import swing, write, xyz
from recurva.io import FileWarning, read_imu, read_leg, read_rows
from recurva.io._imu.leg_rows import LegRows

pytestmark = pytest.mark.filterwarnings("error")

N = np.arange(1000)
T = N / 100
CHANNELS = xyz("a{} (m/s^2)", "g{} (rad/s)")
STAMPS = {
    "// Update Rate: 100Hz\nPacketCounter": (N + 65_000) % 2**16,
    "// Update Rate: 100Hz\ncounter": N % 256,
    "// Update Rate: 100Hz\nseq": (N + 700) % 1000,
    "SampleTimeFine": (N * 10**4 + 2**32 - 3 * 10**6) % 2**32,
    "time": T + 1.7e9,
    "clock time": np.array([f"{'23:59' if t < 5 else '00:00'}:{(t + 55) % 60:05.2f}" for t in T]),
}


@pytest.fixture
def read(tmp_path):
    def read(name, stamps, time, **options):
        return read_imu(write(tmp_path / "a.csv", f"{name},{CHANNELS}", stamps, *swing(time)), **options)

    return read


def assert_swings(imu, time=T, atol=1e-9):
    np.testing.assert_allclose(np.hstack([imu.acc, imu.gyr]), np.hstack(swing(time)), atol=atol)


@pytest.mark.parametrize("name", STAMPS)
def test_lost_repeated_and_late_packets_are_mended_and_reported_across_a_wrap(read, name):
    rows = np.r_[0, 0:100, 103:400, 401, 400, 402:650, 649:1000]
    imu = read(name, STAMPS[name][rows], T[rows])
    assert imu.rate == 100
    assert_swings(imu, atol=0.012)  # the chord over 40 ms of this swing
    notes = "\n".join(imu.notes)
    assert "3 lost packets" in notes and "2 repeated packets" in notes and "1 late packet" in notes
    assert ("wraps round" in notes) == (name != "time")


def test_a_late_packet_at_the_wrap(read):
    rows = np.r_[0:535, 536, 535, 537:1000]
    assert_swings(read("PacketCounter", (rows + 65_000) % 2**16, T[rows], rate=100))


def test_a_long_gap_stays_absent_and_keeps_the_later_samples_in_time(read):
    rows = np.r_[0:300, 400:1000]
    with pytest.warns(FileWarning, match=r"100 samples in long gaps left absent \(the first at 3\.00 s"):
        imu = read("time", T[rows], T[rows])
    assert np.isnan(imu.gyr[300:400]).all()
    np.testing.assert_allclose(imu.gyr[rows], swing(T[rows])[1])


@pytest.mark.parametrize(
    ("rate", "digits"), [(60, 3), (60, 2), (104, 2), (128, 2), (204.8, 3), (50, 0), (400, 3)]
)
def test_rounded_stamps_lose_no_sample(read, rate, digits):
    time = np.arange(3000) / rate
    imu = read("time (s)", np.floor(time * 10**digits) / 10**digits, time)
    assert imu.rate == pytest.approx(rate, rel=1e-3)
    assert_swings(imu, time)


@pytest.mark.parametrize("kind", ["jitter", "bursts", "stall"])
def test_times_of_arrival_do_not_move_the_samples(read, kind):
    arrival = T + np.random.default_rng(1).uniform(0, 0.009, len(T))
    if kind != "jitter":
        arrival = np.maximum.accumulate(arrival[N // 4 * 4 + 3])
    if kind == "stall":
        arrival[500:560] = arrival[559]
    imu = read("time", arrival, T)
    assert imu.rate == pytest.approx(100, rel=2e-3)
    assert_swings(imu)


def test_a_true_pause_among_times_of_arrival_is_a_loss(read):
    rows = np.r_[0:500, 520:1000]
    imu = read("time", T[rows // 4 * 4 + 3], T[rows])
    np.testing.assert_allclose(imu.gyr[rows], swing(T[rows])[1])


def test_a_gyroscope_at_rest_repeats_no_packet(tmp_path):
    acc, gyr = swing(T)
    gyr[:300] = 0
    imu = read_imu(write(tmp_path / "a.csv", f"time,{CHANNELS}", T[N // 4 * 4], acc, gyr))
    np.testing.assert_allclose(imu.gyr, gyr)


def test_polling_twice_for_each_sample_gives_the_sensors_rate(read):
    assert_swings(read("time", np.repeat(T, 2), np.repeat(T, 2)))


def test_samples_truly_taken_at_uneven_times_are_resampled(read):
    time = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 1000))
    imu = read("time", time, time)
    assert_swings(imu, time[0] + np.arange(len(imu.acc)) / imu.rate, atol=0.003)


def test_a_row_of_zeros_is_no_sample(tmp_path):
    acc, gyr = swing(T)
    acc[0] = gyr[0] = 0
    imu = read_imu(write(tmp_path / "a.csv", f"time,{CHANNELS}", T, acc, gyr))
    assert imu.acc[0].tolist() == acc[1].tolist()


def test_ticks_of_an_unknown_length_take_the_given_rate(read):
    assert_swings(read("timestamp", N * 328, T, rate=100))


@pytest.mark.parametrize(
    ("name", "stamps", "options", "cause"),
    [
        ("time", T % 5, {}, "line 502.*goes back from 4.99 to 0"),
        ("time", T + 1e6 * (N > 9), {}, "line 12: the time jumps"),
        ("time", T, {"rate": 50}, "gives 100 Hz, not the 50 Hz"),
        ("time (ms)", T / 100, {}, "no inertial sensor's rate"),
        ("index", N, {}, "no sample rate.*--rate"),
        ("time", N, {}, "no sample rate.*--rate"),
        ("index", N, {"rate": 0}, "rate is 0"),
    ],
)
def test_a_clock_that_cannot_be_trusted_is_refused(read, name, stamps, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(name, stamps, T, **options)


def test_a_recording_split_in_time_is_joined_but_two_sensors_are_not(tmp_path):
    first, second = (
        write(tmp_path / f"{t[0]}.csv", f"time,{CHANNELS}", t, *swing(t)) for t in (T[:400], T[400:])
    )
    assert_swings(read_imu(second, first))
    with pytest.raises(ValueError, match="one does not continue the other"):
        read_imu(first, write(second, f"time,{CHANNELS}", T, *swing(T)))


def sensor(path, time, offset=0.0):
    return write(path, f"time,{CHANNELS}", time + offset, *swing(time))


def test_a_leg_is_cut_to_the_common_time_at_the_highest_rate(tmp_path):
    leg = read_leg(thigh=sensor(tmp_path / "a.csv", T), shank=sensor(tmp_path / "b.csv", T[::2] + 0.505))
    assert leg.rate == 100 and len(leg.files) == 2
    for segment in ("thigh", "shank"):
        np.testing.assert_allclose(leg.gyr[segment], swing(T[51:])[1], atol=1e-3)
    assert "interpolated from its own 50 Hz" in " ".join(leg.notes["shank"])


def test_counters_align_sensors_on_either_side_of_a_wrap(tmp_path):
    thigh, shank = (
        write(tmp_path / f"{name}.txt", f"PacketCounter,{CHANNELS}", (n + 65_530) % 2**16, *swing(n / 100))
        for name, n in (("femur", N), ("tibia", N[10:]))
    )
    leg = read_leg(shank, thigh, rate=100)
    assert list(leg.gyr) == ["thigh", "shank"]
    np.testing.assert_allclose(list(leg.gyr.values()), [swing(T[10:])[1]] * 2)


def test_unrelated_clocks_start_together_with_a_warning_or_on_request(tmp_path):
    thigh = sensor(tmp_path / "a.csv", T)
    with pytest.warns(FileWarning, match="no clock in common"):
        far = read_leg(thigh=thigh, shank=sensor(tmp_path / "b.csv", T, 500))
    near = read_leg(thigh=thigh, shank=sensor(tmp_path / "b.csv", T, 1), same_start=True)
    for leg in (far, near):
        np.testing.assert_allclose(list(leg.gyr.values()), [swing(T)[1]] * 2)


def test_segments_are_found_by_name_and_side(tmp_path):
    names = ["Chest", "Lumbar", "LeftUpperLeg", "R_thigh", "lshin", "Right Lower Leg"]
    header = ",".join(xyz(f"{name} acc {{}}", f"{name} gyr {{}}") for name in names)
    path = write(tmp_path / "a.csv", f"t,{header}", T, *(part for k in range(6) for part in swing(T + k)))
    for options, expected in (
        ({"side": "left"}, {"trunk": 1, "thigh": 2, "shank": 4}),
        ({"side": "right"}, {"trunk": 1, "thigh": 3, "shank": 5}),
        ({"trunk": "chest", "thigh": "r thigh"}, {"trunk": 0, "thigh": 3}),
    ):
        leg = read_leg(path, **options)
        assert list(leg.acc) == list(expected)
        np.testing.assert_allclose(list(leg.acc.values()), [swing(T + k)[0] for k in expected.values()])
    with pytest.raises(ValueError, match="both legs; choose with --side"):
        read_leg(path)
    with pytest.raises(ValueError, match="same sensor was given for the thigh and the shank"):
        read_leg(path, thigh="lshin", shank="lshin")


def test_a_file_that_names_no_segment_is_not_guessed_or_passed_over(tmp_path):
    with pytest.raises(ValueError, match=r"00B4\.csv: no name says.*--thigh"):
        read_leg(sensor(tmp_path / "x/thigh.csv", T), sensor(tmp_path / "x/00B4.csv", T))


def test_a_file_given_for_another_segment_than_its_name_says_is_pointed_out(tmp_path):
    with pytest.warns(FileWarning, match="read as the thigh, but its name says shank"):
        assert read_leg(thigh=sensor(tmp_path / "left_tibia.csv", T)).side == "left"


def test_side_chooses_between_two_sensors_in_one_segments_file(tmp_path):
    header = "t," + xyz("left a{}", "left g{}", "right a{}", "right g{}")
    path = write(tmp_path / "shoe.csv", header, T, *swing(T + 1), *swing(T))
    for leg in (read_leg(path, side="right"), read_leg(foot=path, side="right")):
        np.testing.assert_allclose(leg.gyr["foot"], swing(T)[1])


def stream(tmp_path, name, stamps, time, channels=CHANNELS, rate=100, **units):
    path = write(tmp_path / "a.csv", f"{name},{channels}", stamps, *swing(time))
    rows = read_rows(io.BytesIO(path.read_bytes()))
    return np.array(
        list(LegRows(rows, ["foot"], {"foot": ""}, None, rate, {"acc": None, "gyr": None} | units))
    )


@pytest.mark.parametrize(("name", "stamps"), [("counter", N % 256), ("time (ms)", 10 * N)])
def test_a_stream_drops_repeats_and_marks_losses(tmp_path, name, stamps):
    rows = np.r_[0, 0:254, 257:1000]
    with pytest.warns(FileWarning, match="3 packets lost"):
        samples = stream(tmp_path, name, stamps[rows], T[rows])[:, 0]
    expected = np.hstack(swing(T))
    expected[254:257] = np.nan
    np.testing.assert_allclose(samples, expected)


def test_a_stream_keeps_samples_that_share_a_packet(tmp_path):
    np.testing.assert_allclose(stream(tmp_path, "packet", N // 4, T)[:, 0], np.hstack(swing(T)))


def test_a_stream_needs_its_units_and_rate_and_checks_them_as_it_goes(tmp_path):
    with pytest.raises(ValueError, match="--acc-unit"):
        stream(tmp_path, "n", N, T, xyz("a{}", "g{}"))
    with pytest.raises(ValueError, match="--rate"):
        stream(tmp_path, "n", N, T, rate=None)
    with pytest.raises(ValueError, match="the rate is not 50 Hz"):
        stream(tmp_path, "time (s)", T, T, rate=50)
    with pytest.warns(FileWarning, match="unit looks wrong.*--acc-unit"):
        stream(tmp_path, "n", N, T, acc="g")
    with pytest.warns(FileWarning, match="unit looks wrong.*--gyr-unit"):
        stream(tmp_path, "n", N, T, gyr="deg/s")
