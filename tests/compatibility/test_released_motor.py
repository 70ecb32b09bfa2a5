"""A motor observer that the first release saved goes on with today's filter; a header that it exported, with
its own."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import recurva as rv
from embedding.toolbox import compiler, run
from motor_drives import degrees_off, rms

FOLDER = Path(__file__).parent
MOTOR = rv.motor.Motor(resistance=1.9, inductance=(0.003, 0.0045), flux=0.1, pole_pairs=4, inertia=0.0018)

# Speed and angle after 100 and 1000 of the made-up samples below, from the first release's Observer.
RELEASED = [[401.29260376974315, 2.3011918304982744], [399.99743024977545, 0.5998338731573952]]

PROGRAM = """#include "motor_v1.hpp"

#include <cstdio>

int main(int, char** words) {
  exported::motor_v1::Filter<double> filter;
  std::FILE* file = std::fopen(words[1], "rb");
  for (double row[4]; std::fread(row, sizeof row, 1, file);) {
    const auto saved = filter.state;
    filter.reset();
    filter.state = saved;
    if (filter.step(row, row + 2) != recurva::Status::ok) return 1;
    const auto [speed, angle, load, resistance, flux, locked, rejected] = filter.estimate();
    std::printf("%.17g %.17g %g %g %g %d %d\\n", speed, angle, load, resistance, flux, locked, rejected);
  }
}
"""


@pytest.fixture(scope="module")
def drive():
    """It begins as the one that the saved observer had been following."""
    speed = np.repeat([400, -400], [2000, 3000])
    return rv.motor.simulate(MOTOR, 10_000, speed, max_current=10, noise=0.05, angle=2)


def test_a_saved_observer_goes_on_locked_from_where_it_was(drive):
    path = FOLDER / "saved" / "motor_observer.v1.pickle"
    record = json.loads(path.with_name(f"{path.name}.record.json").read_text())
    start = np.abs(drive.current - record["calls"][0][2]).sum(axis=1).argmin()
    result = pickle.loads(path.read_bytes()).feed(drive.voltage[start:], drive.current[start:])
    assert result.locked[:100].all()
    assert rms(degrees_off(result.angle, drive.angle[start:])) < 0.5
    for k, then in enumerate(record["results"]):
        assert result.angle[k] == pytest.approx(then["angle"], abs=0.003)
        assert (result.resistance[k], result.flux[k]) == pytest.approx(
            (then["resistance"], then["flux"]), rel=0.01
        )


def test_a_saved_lms_observer_finishes_its_search(drive):
    observer = pickle.loads((FOLDER / "saved" / "motor_observer_searching.v1.pickle").read_bytes())
    result = observer.feed(drive.voltage[100:], drive.current[100:])
    assert not result.locked[0] and result.locked[400:1900].all()
    assert rms(degrees_off(result.angle, drive.angle[100:])) < 1


def test_an_exported_header_builds_and_gives_its_released_numbers(tmp_path):
    phase = 0.04 * np.arange(1000)[:, None] + [0, -np.pi / 2]
    samples = np.hstack([45 * np.cos(phase), 2 * np.cos(phase - 0.2)])
    (tmp_path / "main.cpp").write_text(PROGRAM)
    samples.tofile(tmp_path / "samples")
    run(*compiler(), "-I", FOLDER / "headers", tmp_path / "main.cpp", "-o", tmp_path / "main")
    found = np.loadtxt(run(tmp_path / "main", tmp_path / "samples").splitlines())
    np.testing.assert_allclose(found[[99, 999], :2], RELEASED, rtol=1e-8)
