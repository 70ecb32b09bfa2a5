"""Seeded fuzzing of the readers. RECURVA_FUZZ=50 makes fifty times as many cases."""

import io
import os
import random
import re
import warnings
from contextlib import suppress

import numpy as np
import pytest

from imu_files import swing, write, xyz
from recurva.fmri._events import as_events
from recurva.fmri._study import read_study
from recurva.fmri._timing import Sidecars
from recurva.gait import Calibration, SensorCalibration
from recurva.gait._truth import read_truth
from recurva.io import FileWarning, read_eeg, read_imu, read_rows, read_table
from recurva.io._imu.leg_rows import LegRows
from recurva.motor._log import read_constants, read_log
from recurva.motor._timing import Pace

CASES = 80 * int(os.environ.get("RECURVA_FUZZ", "1"))
SCRAPS = [
    *(bytes([byte]) for byte in b',;\t "\n\r#.-e09(){}[]\0\xff'),
    *(
        text.encode()
        for text in ("nan", "1e308", "1e-320", "9" * 30, "sep=", "n/a", "\u0663", "²", "00:00", "\u2028")
    ),
]


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(min(len(content), rng.choice([150, 10**6])) + 1)
        kind = rng.randrange(4)
        if kind == 0:
            lines = content.split(b"\n")
            lines.insert(rng.randrange(len(lines)), rng.choice(lines))
            content = b"\n".join(lines)
        elif kind == 1:
            content = content[:at] + content[at + rng.choice([1, 3, 40, 10**6]) :]
        else:
            content = content[:at] + rng.choice(SCRAPS) + content[at + rng.choice([0, 1, 6]) :]
    return content


def stream(content):
    units = {"acc": "m/s^2", "gyr": "rad/s"}
    return list(LegRows(read_rows(io.BytesIO(content)), ["foot"], {"foot": ""}, None, 10, units))


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time (s)", np.arange(30) / 10),
        ("// Update Rate: 10.0Hz\nPacketCounter", (np.arange(30) + 250) % 256),
        ("Trial,3\n\ntimestamp", [f"2024-03-05 10:01:{t / 10:06.3f}" for t in range(30)]),
    ],
)
def test_damage_gives_samples_or_a_value_error(tmp_path, header, stamps):
    values = np.hstack(swing(np.arange(30) / 10)).round(3)
    path = write(tmp_path / "a.csv", f"{header},{xyz('acc_{}', 'gyr_{} (rad/s)')}", stamps, values)
    whole = path.read_bytes()
    for seed in range(CASES):
        path.write_bytes(content := damaged(whole, random.Random(seed)))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", FileWarning)
            try:
                with suppress(ValueError):
                    assert not np.isinf(stream(content)).any(), seed
                imu = read_imu(path)
            except ValueError as error:
                assert "a.csv" in str(error) and "\n" not in str(error), seed
            else:
                assert imu.acc.shape == imu.gyr.shape and not np.isinf([imu.acc, imu.gyr]).any(), seed


def thirty(form):
    return "".join(form.format(k=k, t=k / 1000, x=np.sin(k)) + "\n" for k in range(30))


def paced(path):
    table = read_rows(io.BytesIO(path.read_bytes()), path.name)
    pace = Pace(table, 1000)
    return [pace.periods(time) for (time,) in table.numbers([0])]


LOG = "t,u_alpha,u_beta,i_alpha,i_beta\n" + thirty("{t},{x:.2f},1,2,3")
READERS = {
    "motor log": (LOG, lambda path: read_log(path, None, None, None).places),
    "motor pipe": (LOG, paced),
    "constants": ('{"R": 0.1, "L": [1e-3, 2e-3], "pole_pairs": 7}', lambda path: len(read_constants(path))),
    "OpenBCI": (
        "%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, Marker\n" + thirty("{k}, {x:.2f}, 0"),
        lambda path: read_eeg(path).bad,
    ),
    "events": ("onset\tduration\ttrial_type\n" + thirty("{k}\t2\tgo"), lambda path: as_events(path).onset),
    "regions": (",time,V1,events\n" + thirty("{k},{k},{x:.3f},1"), lambda path: read_study([path]).tr),
    "sidecar": ('{"RepetitionTime": 2.5}', lambda path: list(Sidecars(path).tr().values())),
    "truth": (
        "time,knee\n" + thirty("{t},{x:.2f}"),
        lambda path: len(read_truth(path, np.arange(30) / 1000, "left", {})),
    ),
    "calibration": (
        Calibration({"foot": SensorCalibration(upper_lever=(0, 0, 0.1))}).to_json().replace("  ", ""),
        lambda path: Calibration.load(path).sensors["foot"].mounting,
    ),
}


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_gives_finite_values_or_names_the_file(tmp_path, reader):
    whole, read = READERS[reader]
    path = tmp_path / ("a.json" if whole.startswith("{") else "a.txt")
    for seed in range(CASES):
        path.write_bytes(damaged(whole.encode(), random.Random(seed)))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", FileWarning)
            try:
                assert np.isfinite(read(path)).all(), seed
            except ValueError as error:
                assert path.name in str(error) and "\n" not in str(error), seed


def styled(rng):
    """A random table's names and values, and its text in a random mixture of habits."""
    width, count = rng.choice([2, 3, 7]), rng.choice([1, 2, 3, 15])
    separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"])
    forms = [rng.choice(["{:.0f}", "{:.2f}", "{:.3f}", "{:g}", "{:.3e}"]) for _ in range(width)]
    rows = [[form.format(rng.gauss(0, rng.choice([1, 100, 2000]))) for form in forms] for _ in range(count)]
    if separator != " " and count > 2 and rng.random() < 0.3:
        rng.choice(rows)[rng.randrange(width)] = rng.choice(["", "n/a"])
    values = [[np.nan if cell in ("", "n/a") else float(cell) for cell in row] for row in rows]
    names = rng.sample(["time", "C3", "a", "m", "speed", "x1", "i_d", "V"], width)
    cell = rng.choice(["{}", "{}", '"{}"', " {}", "{} ", "{:>12}"])
    end = rng.choice(["", "", separator]) + rng.choice(["\n", "\r\n", "\n\n"])
    # Without any decimals, nothing could tell 3.465 from 3465.
    if separator in ";\t" and rng.random() < 0.3 and any("." in c for row in rows for c in row):
        group = rng.choice([" ", "\xa0", "'", {".": ",", ",": "."}[mark]])
        rows = [[re.sub(r"^(-?\d+)(\d{3})\b", r"\1_\2", c) for c in row] for row in rows]
    else:
        group = ""
    spelt = [names, *([c.replace(".", mark).replace("_", group) for c in row] for row in rows)]
    lines = (separator.join(map(cell.format, row)) + end for row in spelt)
    title = rng.choice(
        ["", "", "Walk 2\n", "# 1, 2, 3\n", f"Subject{separator}12\n\n", "2024-03-05\n", "Age: 31\n"]
    )
    return names, values, title + "".join(lines)


def test_no_mixture_of_habits_is_misread_silently(tmp_path):
    refused = 0
    for seed in range(3 * CASES):
        names, values, text = styled(random.Random(seed))
        (tmp_path / "t.csv").write_bytes(text.encode())
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                found = read_table(tmp_path / "t.csv").numbers(names)
            except (ValueError, FileWarning):
                refused += 1
                continue
        np.testing.assert_array_equal(found, values, err_msg=repr(text), strict=True)
    assert refused < 0.03 * 3 * CASES
