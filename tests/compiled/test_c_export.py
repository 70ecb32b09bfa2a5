"""The export to C: its self-check on each compiler, its interface, and what it refuses."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import recurva as rv
from compiled.filters import EKF, FEATURES, pendulum, random_filter, tracker
from embedding.toolbox import run, tool
from recurva.cli import main

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror"]
CASES = FEATURES | {f"random_{seed}": lambda seed=seed: random_filter(seed) for seed in (3,)}
#: Close sigma points, and exact readings after a vague start, need the digits of double.
TOO_DELICATE_FOR_FLOAT = {"density_ukf", "exact_reading"}


def built(folder, *sources, compiler=None, flags=()):
    compiler = compiler or tool(os.environ.get("CC", "cc"))
    run(compiler, *STRICT, *flags, *sources, "-o", "program", "-lm", cwd=folder)
    return folder / "program"


def export(name, folder):
    kf, data = CASES[name]()
    return rv.export(kf, folder / f"{name}.c", check=data)


@pytest.mark.parametrize("name", CASES)
def test_the_self_check_passes_in_double_and_in_float(name, tmp_path):
    source, header, check = export(name, tmp_path)
    assert (source.name, header.name, check.name) == (f"{name}.c", f"{name}.h", f"{name}_check.c")
    assert run(built(tmp_path, source, check)).startswith("double: ok")
    if name not in TOO_DELICATE_FOR_FLOAT:
        assert run(built(tmp_path, source, check, flags=["-DRECURVA_FLOAT"])).startswith("float: ok")


@pytest.mark.parametrize(
    ("compiler", "emulator"),
    [("clang", None), ("arm-linux-gnueabihf-gcc", "qemu-arm"), ("aarch64-linux-gnu-gcc", "qemu-aarch64")],
)
@pytest.mark.parametrize(("name", "kind"), [("robot", "float"), ("density", "double")])
def test_the_self_check_passes_with_other_compilers_and_on_arm(compiler, emulator, name, kind, tmp_path):
    if not all(map(shutil.which, filter(None, [compiler, emulator]))):
        pytest.skip(f"{compiler} or its emulator is not installed")
    source, _, check = export(name, tmp_path)
    flags = ["-O1", *["-DRECURVA_FLOAT"] * (kind == "float"), *["-static"] * bool(emulator)]
    program = built(tmp_path, source, check, compiler=compiler, flags=flags)
    assert run(*filter(None, [emulator, program])).startswith(f"{kind}: ok")


def test_the_self_check_fails_on_a_changed_filter(tmp_path):
    source, _, check = rv.export(pendulum()[0], tmp_path / "swing.c", check=True)
    assert run(built(tmp_path, source, check)).startswith("double: ok")
    source.write_text(source.read_text().replace("9.81", "9.8101"))
    done = subprocess.run([built(tmp_path, source, check)], capture_output=True, text=True)
    assert done.returncode == 1 and "FAILED" in done.stdout


def test_in_float_it_uses_no_double_no_writable_global_and_only_libm(tmp_path):
    source, *_ = export("robot", tmp_path)
    flags = ["-DRECURVA_FLOAT", "-Wdouble-promotion", "-Wfloat-conversion", "-fno-stack-protector"]
    run(tool(os.environ.get("CC", "cc")), *STRICT, *flags, "-c", source, cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run(tool("nm"), tmp_path / "robot.o").splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtRrU")
    needed = {name for kind, name in symbols if kind == "U"}
    assert "sinf" in needed and needed <= {
        "sinf",
        "cosf",
        "sqrtf",
        "hypotf",
        "atan2f",
        "floorf",
        "ceilf",
        "memcpy",
    }


PROGRAM = """
#include <math.h>
#include <stdio.h>
#include <string.h>
#include "swing.h"

static swing_filter filter, before;
#define REFUSED(call, status) \\
  memcpy(&before, &filter, sizeof filter); \\
  if ((call) != swing_##status || memcmp(&before, &filter, sizeof filter)) return __LINE__

int main(void) {
  const double y = 0.7, infinite = HUGE_VAL, P[] = {2, 0.5, 0.5, 3}, negative[] = {1, 0, 0, -1};
  swing_init(&filter);
  filter.parameters.length = 0.8;
  filter.x[swing_x_rate] = 0.25;
  if (swing_set_covariance(&filter, P) || swing_predict(&filter, 0.12) || swing_update(&filter, &y)) return 1;
  printf("%.17g %.17g %.17g %.17g %.17g %.17g", filter.x[swing_x_angle], swing_covariance(&filter, 0, 1),
         filter.innovation[0], filter.innovation_variance[0], filter.nis, filter.rejected[0]);
  REFUSED(swing_update(&filter, &infinite), bad_measurement);
  REFUSED(swing_predict(&filter, -1), bad_input);
  REFUSED(swing_predict(&filter, NAN), bad_input);
  REFUSED(swing_predict(&filter, 1e9), bad_input);
  REFUSED(swing_set_covariance(&filter, negative), bad_settings);
  filter.parameters.length = 0;
  REFUSED(swing_predict(&filter, 0.05), prediction_not_finite);
  REFUSED(swing_predict(&filter, 0.5), prediction_not_finite);
  return !isnan(swing_covariance(&filter, 2, 0));
}
"""


def test_the_interface_gives_what_python_does_and_a_failure_changes_nothing(tmp_path):
    kf = pendulum(gate=4)[0]
    source, _ = rv.export(kf, tmp_path / "swing.c")
    (tmp_path / "main.c").write_text(PROGRAM)
    found = np.array(run(built(tmp_path, source, "main.c")).split(), float)
    kf.x, kf.P = [1, 0.25], [[2, 0.5], [0.5, 3]]
    kf.step(0.7, dt=0.12, params={"length": 0.8})
    np.testing.assert_allclose(
        found, [kf.x[0], kf.P[0, 1], *kf.innovation, *kf.innovation_variance, kf.nis, 0], rtol=1e-12
    )


def test_names_from_the_model_stay_identifiers(tmp_path):
    names = ['*/ system("x"); /*', "restrict", "\N{GREEK SMALL LETTER OMEGA}\n#error", "NAN", "int", "I"]
    model = rv.Model(
        transition=lambda x, u, p: [p[name] * x[k] for k, name in enumerate(names)],
        sensors={
            name: rv.Sensor(lambda x, u, p, k=k: x[k], R=1, names=[name]) for k, name in enumerate(names)
        },
        Q=np.eye(6),
        params=dict.fromkeys(names, 0.9),
        state_names=names,
    )
    kf = EKF(model, np.ones(6), np.eye(6), estimate={names[0]: rv.Prior(0.1, bounds=(0, 1))})
    source, header, check = rv.export(kf, tmp_path / "odd one.c", name="2 */ float", check=True)
    assert not re.search(r"system\(|^#error", header.read_text(), re.MULTILINE)
    assert run(built(tmp_path, source, check, flags=["-include", "complex.h"])).startswith("double: ok")


def time_varying():
    return rv.KalmanFilter(rv.LinearModel(np.ones((5, 1, 1)), 1, 1, 1), [0], 1)


def dense(n):
    return rv.KalmanFilter(
        rv.LinearModel(np.random.default_rng(0).random((n, n)), np.ones((1, n)), np.eye(n), 1),
        np.zeros(n),
        np.eye(n),
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tracker(square_root=True)[0], r"does not offer square_root=True; export it as C\+\+"),
        (lambda: pendulum(iterations=2)[0], "does not offer iterations"),
        (lambda: tracker(history=1)[0], "history=0"),
        (lambda: rv.StateSpaceLMS(rv.LinearModel(1, 1, 1, 1), [0], 0.1), "does not offer state-space LMS"),
        (time_varying, "F varies over time"),
        (lambda: dense(80), "too large for straight-line C"),
    ],
)
def test_what_is_not_offered_is_named_and_nothing_is_written(make, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        rv.export(make(), tmp_path / "filter.c")
    assert not list(tmp_path.iterdir())


def test_the_command_writes_c(tmp_path):
    design = tmp_path / "design.py"
    design.write_text("import recurva as rv\nkf = rv.KalmanFilter(rv.LinearModel(1, 1, 0.1, 1), [0], 1)\n")
    assert main(["export", f"{design}:kf", "--out", str(tmp_path / "level.c"), "--check"]) == 0
    assert run(built(tmp_path, "level.c", "level_check.c")).startswith("double: ok")
