"""The deadlines of `recurva bench`."""

import json

import pytest

from recurva.cli import main


@pytest.mark.parametrize(("name", "percent"), [("eeg", 2), ("gait", 2), ("motor", 100)])
def test_a_step_keeps_within_its_share_of_the_period(benchmark, capsys, name, percent):
    status = benchmark.pedantic(main, (["bench", name, "--deadline", str(percent), "--json"],), rounds=1)
    benchmark.extra_info.update(json.loads(capsys.readouterr().out)["results"][0])
    assert status == 0
