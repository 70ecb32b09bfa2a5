"""`recurva bench`. Where times matter, they come from a scripted clock."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

import recurva as rv
from recurva.cli import _realtime, main


class Scripted:
    """An estimator at 1 kHz whose steps take given times, on a clock that nothing else moves."""

    rate = 1000.0

    def __init__(self, microseconds):
        self.costs, self.now, self.log = itertools.cycle(microseconds), 0, []

    def reset(self):
        self.log.append("reset")

    def step(self, sample):
        self.now += 1000 * next(self.costs)
        self.log.append(sample)


@pytest.fixture
def script(monkeypatch):
    def install(microseconds, running=1.0):
        estimator = Scripted(microseconds)
        workload = _realtime.Workload("scripted", estimator, (np.arange(3),))
        monkeypatch.setitem(_realtime.WORKLOADS, "eeg", lambda: workload)
        monkeypatch.setattr(_realtime, "perf_counter_ns", lambda: estimator.now)
        monkeypatch.setattr(_realtime, "thread_time_ns", lambda: running * estimator.now)
        return estimator

    return install


def bench(capsys, *args):
    status = main(["bench", *map(str, args), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_the_figures_are_those_of_the_steps(script, capsys):
    script([5000] + [300] * 50 + [100] * 9800)  # 1 s in all
    status, report = bench(capsys, "eeg", "--duration", 1)
    (result,) = report["results"]
    assert (result["steps"], result["median_us"], result["p999_us"]) == (9851, 100, 300)
    assert (result["worst_us"], result["period_percent"]) == (5000, 30)
    assert (status, report["passed"], report["instruction_set"]) == (0, True, rv.instruction_set())


@pytest.mark.parametrize(
    ("late", "options", "status"),
    [(1, [], 0), (3, [], 1), (0, ["--deadline", "11"], 0), (0, ["--deadline", "9"], 1)],
)
def test_the_99_9th_percentile_decides_the_verdict(script, capsys, late, options, status):
    script([100] * (2000 - late) + [1001] * late)
    assert main(["bench", "eeg", "--duration", "2", *options]) == status
    out = capsys.readouterr().out
    assert ("MISSED" in out, "Too slow" in out, "Keeps up" in out) == (status, status, not status)
    assert rv.instruction_set() in out and "simulated" in out


def test_a_slow_device_stops_on_time_and_is_judged_by_its_worst_step(script, capsys):
    script([900] * 9 + [2_000_000] * 1000)
    status, report = bench(capsys, "eeg")
    assert (status, report["results"][0]["steps"], report["results"][0]["p999_us"]) == (1, 11, 2e6)


@pytest.mark.parametrize(
    ("cost", "running", "warns"), [(2000, 0.6, True), (2000, 1, False), (500, 0.6, False)]
)
def test_a_miss_on_a_busy_machine_names_that_cause(script, capsys, cost, running, warns):
    script([cost], running)
    main(["bench", "eeg"])
    assert capsys.readouterr().err.startswith("warning: other programs had the processor for 40%") == warns


def test_the_estimator_starts_afresh_with_the_signal(script, capsys):
    estimator = script([200_000])
    bench(capsys, "eeg", "--duration", 1)
    assert estimator.log == ["reset", 0, 1, 2, "reset", 0, 1]


@pytest.mark.parametrize(("out", "file"), [("pi.json", "pi.json"), ("new", "new/bench.json")])
def test_the_report_is_written_even_after_a_miss(script, capsys, tmp_path, out, file):
    script([2000])
    status, report = bench(capsys, "eeg", "--out", tmp_path / out)
    assert status == 1 and report.pop("files") == [str(tmp_path / file)]
    assert json.loads((tmp_path / file).read_text()) == report


def test_an_unusable_output_is_refused_before_any_timing(script, capsys, tmp_path):
    estimator = script([100])
    (tmp_path / "file").touch()
    assert main(["bench", "eeg", "-o", str(tmp_path / "file" / "a.json")]) == 1
    assert "not a folder" in capsys.readouterr().err and not estimator.log


@pytest.mark.parametrize(
    "line", ["fmri", "--js", "--out", "--duration 0", "--duration 61", "--duration nan", "--deadline half"]
)
def test_a_usage_error_is_one_line_with_status_2(capsys, line):
    assert main(["bench", *line.split()]) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and line.split()[-1] in err and "recurva bench --help" in err


def test_the_workloads_are_the_promised_ones_and_are_tracked():
    eeg, gait, motor = (make() for make in _realtime.WORKLOADS.values())
    assert (eeg.estimator.rate, eeg.signals[0].shape[1]) == (250, 64)
    assert (gait.estimator.rate, gait.signals[0].shape[1:]) == (50, (7, 3))
    assert motor.estimator.rate == 10_000
    # Steps that only turned their samples away would be cheap, and would prove nothing.
    assert (eeg.estimator.feed(*eeg.signals)[-1] > 0).all()
    assert {gait.estimator.step(*sample).right.phase for sample in gait.samples()} >= {1, 2, 3, 4}
    observed = motor.estimator.feed(*motor.signals)
    assert not observed.locked[0] and observed.locked[-1] and observed.rejected.mean() < 0.01


def test_it_runs_with_numpy_alone():
    code = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["scipy", "pandas", "matplotlib", "typer", "click", "rich"]))
        from recurva.cli import main
        sys.exit(main(["bench", "--duration", "0.01", "--json"]))"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert "error" not in done.stderr
    report = json.loads(done.stdout)
    assert [result["name"] for result in report["results"]] == ["eeg", "gait", "motor"]
    assert done.returncode == (0 if report["passed"] else 1)
