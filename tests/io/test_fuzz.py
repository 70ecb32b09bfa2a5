"""Seeded fuzzing of the readers. RECURVA_FUZZ=50 makes fifty times as many cases."""

import io
import os
import random
import warnings
from contextlib import suppress

import numpy as np
import pytest

from imu_files import swing, write, xyz
from recurva.io import FileWarning, read_imu, read_rows, read_table
from recurva.io._leg_rows import LegRows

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


def styled(rng):
    """A random table's names and values, and its text in a random mixture of habits."""
    width, count = rng.choice([2, 3, 7]), rng.choice([1, 2, 3, 15])
    separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"])
    forms = [rng.choice(["{:.0f}", "{:.2f}", "{:.3f}", "{:g}", "{:.3e}"]) for _ in range(width)]
    rows = [[form.format(rng.gauss(0, rng.choice([1, 100]))) for form in forms] for _ in range(count)]
    if separator != " " and count > 2 and rng.random() < 0.3:
        rng.choice(rows)[rng.randrange(width)] = rng.choice(["", "n/a"])
    values = [[np.nan if cell in ("", "n/a") else float(cell) for cell in row] for row in rows]
    names = rng.sample(["time", "C3", "a", "m", "speed", "x1", "i_d", "V"], width)
    cell = rng.choice(["{}", "{}", '"{}"', " {}", "{} ", "{:>12}"])
    end = rng.choice(["", "", separator]) + rng.choice(["\n", "\r\n", "\n\n"])
    lines = (separator.join(cell.format(c.replace(".", mark)) for c in row) + end for row in [names, *rows])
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
