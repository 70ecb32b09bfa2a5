"""Exported headers compile strictly and give Python's numbers. `.ci/cross` runs all of CASES, on ARM."""

import json
import re
import subprocess

import numpy as np
import pytest

import recurva as rv
from embedding.exported_filters import CASES, pendulum, turntable, write
from embedding.toolbox import ROOT, build, compiler, run
from recurva import cli
from recurva._export.syntax import identifier, literal

EXAMPLE = ROOT / "examples/controller"


def ekf(model=None, **options):
    model = model or pendulum()
    return rv.ExtendedKalmanFilter(model, np.ones(model.states), np.eye(model.states), **options)


@pytest.mark.parametrize("name", ["linear", "operations_joint_ukf"])
def test_the_self_check_passes_in_double_and_float(name, tmp_path):
    _, source = write(name, tmp_path)
    assert re.fullmatch(r"double: ok; .*\nfloat: ok; .*\n", run(build(source)))


@pytest.mark.parametrize("name", CASES)
def test_exporting_is_repeatable_and_plain_ascii(name, tmp_path):
    first, second = ([path.read_text() for path in write(name, tmp_path)] for _ in range(2))
    assert first == second and all(text.isascii() for text in first)


def test_the_self_check_notices_an_edited_header(tmp_path):
    header, source = write("pendulum_lms", tmp_path)
    header.write_text(header.read_text().replace("9.81", "9.8101"))
    program = build(source)
    done = subprocess.run([program], capture_output=True, text=True)
    assert done.returncode == 1 and "double: FAILED" in done.stdout and "x[state::" in done.stdout
    assert run(program, "float").startswith("float: ok")


def test_parameters_can_be_set_at_run_time_and_steps_never_allocate(tmp_path):
    original = ekf(estimate={"length": rv.Prior(0.3, positive=True)})
    rv.export(original, tmp_path / "swing.hpp")
    original.step([0.8, 0.9], params={"g": 1.62})
    original.step([0.7, np.nan], params={"g": 1.62, "drag": 2.0}, dt=0.05)
    (tmp_path / "user.cpp").write_text(f"""
        #include "{ROOT}/tests/cpp/check.hpp"
        #include "swing.hpp"
        namespace swing = exported::swing;
        TEST(it_follows_python) {{
          swing::Parameters<double> moon;
          moon.g = 1.62;
          swing::Filter<double> filter(moon);
          CHECK(check::allocations([&] {{
            CHECK(filter.step(Eigen::Vector2d(5, 5)) == recurva::Status::ok);
            CHECK(filter.reset() == recurva::Status::ok);
            CHECK(filter.step(Eigen::Vector2d(0.8, 0.9)) == recurva::Status::ok);
            filter.params().drag = 2;
            CHECK(filter.step(Eigen::Vector2d(0.7, NAN), {{}}, 0.05) == recurva::Status::ok);
            CHECK(filter.step(Eigen::Vector2d(HUGE_VAL, 0)) == recurva::Status::bad_measurement);
          }}) == 0);
          CHECK_NEAR(filter.x()(swing::state::rate), {original.x[1]:.17g}, 1e-12);
          CHECK_NEAR(filter.estimated().length, {original.params["length"]:.17g}, 1e-12);
          CHECK_NEAR(filter.estimated_sd().length, {original.params_sd["length"]:.17g}, 1e-12);
        }}""")
    run(build(tmp_path / "user.cpp"))


def test_awkward_names_become_identifiers_and_never_code(tmp_path):
    names = [
        "class",
        "NAN",
        "errno",
        "Scalar",
        "T",
        "x",
        "p",
        "sin",
        "v1",
        "state",
        "Parameters",
        "__y__",
        "ω₀",
        "9",
    ]
    names += ["a; int injected = 1; //", "*/\n#error injected\\"]
    model = rv.Model(
        transition=lambda x, u, p: np.sin(x) * np.array([p[name] for name in names]),
        measure=lambda x, u, p: x[0],
        Q=np.eye(len(names)),
        R=1,
        params=dict.fromkeys(names, 0.5),
        state_names=names,
    )
    (header,) = rv.export(ekf(model), tmp_path / "log.hpp")
    assert "#error" not in header.read_text() and "int injected" not in header.read_text()
    (tmp_path / "user.cpp").write_text("""
        #include "log.hpp"
        int main() {
          const exported::log_::Equations<float> equations;
          const auto next = equations.transition(std::array<float, 16>{}, 0);
          return next[exported::log_::state::omega0] != equations.p.class_;
        }""")
    run(*compiler(), "-std=gnu++17", "-fsyntax-only", tmp_path / "user.cpp")


def test_no_macro_of_the_headers_survives_as_a_name(tmp_path):
    _, source = write("joint_ekf", tmp_path)
    definitions = re.findall(
        r"^#define ([A-Za-z]\w*)(?: |$)", run(*compiler(), "-std=gnu++17", "-dM", "-E", source), re.M
    )
    assert len(definitions) > 500
    assert {identifier(name, "name") for name in definitions} & set(definitions) == set()
    assert [identifier(name, "name") for name in ("R_s", "L_d", "K1", "Kp", "θ̇")] == [
        "R_s",
        "L_d",
        "K1",
        "Kp",
        "theta_dot",
    ]


def test_numbers_are_written_exactly():
    values = [0.1, 1 / 3, -0.0, 5e-324, 1.7976931348623157e308, 1e15, 3e9, -7.0]
    assert [float(literal(value)).hex() for value in values] == [value.hex() for value in values]


def called_back():
    return rv.Model(transition=lambda x, u, p: x, measure=lambda x, u, p: x, Q=1, R=1, callback=True)


def logarithmic():
    return rv.Model(transition=lambda x, u, p: x * np.log(u[0] - 5), measure=lambda x, u, p: x, Q=1, R=1)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (pendulum, {}, "cannot export a Model"),
        (lambda: ekf(called_back()), {}, "callback=True"),
        (lambda: ekf(turntable().replace(R=np.tile(np.eye(2), (5, 1, 1)))), {}, "R varies.*set_R"),
        (
            lambda: ekf(pendulum().replace(state_names=["a b", "a-b"])),
            {},
            "'a b' and 'a-b' would both be a_b",
        ),
        (lambda: ekf(pendulum().replace(state_names=["角", "b"])), {}, "'角' cannot be written"),
        (lambda: ekf(rv.LinearModel(np.eye(129), np.ones((1, 129)), np.eye(129), 1)), {}, "at most 128"),
        (lambda: ekf(logarithmic()), {"check": True}, "give your own"),
        (ekf, {"name": "::"}, "cannot be written"),
        (ekf, {"check": "yes"}, "check is a str"),
        (ekf, {"check": {"z": []}}, r"must have \['y'\]"),
        (ekf, {"check": {"y": np.zeros((5, 3))}}, "y has shape"),
        (ekf, {"check": {"y": np.zeros((0, 2))}}, "0 samples"),
    ],
)
def test_a_refusal_leaves_the_old_header(make, options, message, tmp_path):
    header = tmp_path / "old.hpp"
    header.write_text("old")
    with pytest.raises((TypeError, ValueError), match=message):
        rv.export(make(), header, **options)
    assert list(tmp_path.iterdir()) == [header] and header.read_text() == "old"


@pytest.mark.parametrize(("file", "message"), [("design.py", "must name a header"), ('a"b.hpp', "#include")])
def test_unfit_file_names_are_refused(file, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        rv.export(ekf(), tmp_path / file, check=True)


def test_the_example_controller_has_a_current_header(tmp_path, capsys):
    assert cli.main(["export", f"{EXAMPLE}/design.py:ekf", "--out", str(tmp_path / "arm.hpp"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"files": [str(tmp_path / "arm.hpp")]}
    refresh = "in examples/controller, run: recurva export design.py:ekf --out arm.hpp"
    assert (tmp_path / "arm.hpp").read_text() == (EXAMPLE / "arm.hpp").read_text(), refresh


@pytest.fixture
def design(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "export_test_noise.py").write_text("R = 2\n")
    (tmp_path / "design.py").write_text(
        "import recurva as rv\n"
        "from export_test_noise import R\n"
        "def make(): return rv.KalmanFilter(rv.LinearModel(1, 1, 1, R), [0], 1)\n"
        "def broken(): return 1 / 0\n"
        "level = make()\n"
        "print('chatter')\n"
        "if __name__ == '__main__': raise SystemExit\n"
    )


def test_the_command_takes_a_function_a_folder_and_samples(design, tmp_path, capsys):
    np.savez("log.npz", y=[1.5, 2.5, 3.5])
    assert (
        cli.main(["export", "design.py:make", "--out", "made", "--name", "tank", "--samples", "log.npz"]) == 0
    )
    assert capsys.readouterr().out == "Wrote made/tank.hpp, made/tank_check.cpp\n"
    assert "3 given samples" in (tmp_path / "made/tank_check.cpp").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["design.py"], "design.py:ekf"),
        (["absent.py:level"], "absent.py is not a file"),
        (["design.py:kf"], "its filters are: level"),
        (["design.py:broken"], "design.py, line 4: ZeroDivisionError"),
        (["design.py:R"], "cannot export a"),
        (["design.py:level", "--out", "design.py"], "must name a header"),
        (["design.py:level", "--samples", "design.py"], "must be an .npz file"),
    ],
)
def test_the_command_says_what_is_wrong(design, arguments, message, tmp_path, capsys):
    assert cli.main(["export", *arguments]) != 0
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.glob("*.hpp"))


def test_the_cpp_in_the_manual_compiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/embedding.md").read_text(), re.M | re.S)
    exec("\n".join(code for language, code in blocks if language == "python"), {})
    (tmp_path / "manual.cpp").write_text("\n".join(code for language, code in blocks if language == "cpp"))
    run(*compiler(), "-fsyntax-only", "manual.cpp")
