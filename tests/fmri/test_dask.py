"""Chunks on a local Dask cluster of two worker processes."""

import os
import signal
import threading
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import recurva as rv
from fmri_oracle import mixed_events, solve
from recurva import cli
from recurva.cli import _fmri
from recurva.fmri import _chunks
from recurva.fmri._chunks import cluster

distributed = pytest.importorskip("distributed")

EVENTS = mixed_events(200, np.random.default_rng(0))
CLEAN = solve(EVENTS, np.arange(100) * 2.0)[0]
BOLD = np.outer(CLEAN, np.linspace(0, 0.3, 1500)) + np.random.default_rng(0).normal(0, 0.5, (100, 1500))


def loopback_cluster(folder, **options):
    return distributed.LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},  # its health pages
        local_directory=folder,
        **options,
    )


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with loopback_cluster(tmp_path_factory.mktemp("dask"), n_workers=2) as running:
        yield running


def test_the_command_writes_the_same_files_with_a_scheduler(local, tmp_path):
    pd.DataFrame(BOLD[:, -2:], columns=["a", "b"]).to_csv(tmp_path / "r.csv", index=False)
    EVENTS.to_csv(tmp_path / "r_events.tsv", sep="\t", index=False)
    args = ["fmri", str(tmp_path / "r.csv"), "--tr", "2", "--out"]
    assert cli.main([*args, str(tmp_path / "here.csv")]) == 0
    assert cli.main([*args, str(tmp_path / "there.csv"), "--scheduler", local.scheduler_address]) == 0
    assert (tmp_path / "here.csv").read_text() == (tmp_path / "there.csv").read_text()
    assert local.scheduler.n_tasks > 0


def test_results_are_identical_when_a_worker_dies(local):
    processes = {nanny.worker_address: nanny.pid for nanny in local.workers.values()}
    killed = []

    def kill_a_busy_worker(_):
        busy = [address for address, state in list(local.scheduler.workers.items()) if state.processing]
        if busy and not killed:
            killed.append(busy[0])
            os.kill(processes[busy[0]], signal.SIGKILL)

    with cluster(local.scheduler_address) as executor:
        remote = rv.fmri.fit(BOLD, EVENTS, 2.0, executor=executor, progress=kill_a_busy_worker)
    assert killed and killed[0] not in local.scheduler.workers
    pd.testing.assert_frame_equal(
        remote.to_frame(), rv.fmri.fit(BOLD, EVENTS, 2.0).to_frame(), check_exact=True
    )


@pytest.mark.parametrize(
    ("victim", "message"), [("workers", "has lost all its workers"), ("scheduler", "was lost")]
)
def test_the_command_ends_with_a_message_when_the_cluster_dies(
    tmp_path, monkeypatch, capsys, victim, message
):
    """The cluster runs in this process, so that nothing restarts what is stopped after the first chunk."""
    pd.DataFrame(BOLD).add_prefix("r").to_csv(tmp_path / "r.csv", index=False)
    EVENTS.to_csv(tmp_path / "r_events.tsv", sep="\t", index=False)
    monkeypatch.setattr(_chunks, "_PATIENCE", 1.0)
    monkeypatch.setattr(_chunks, "_POLL", 0.1)
    monkeypatch.setattr(_chunks, "_IN_FLIGHT", 1)
    brief = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"})
    with brief, loopback_cluster(tmp_path, n_workers=1, processes=False, protocol="tcp") as doomed:

        def stop(_):
            for part in [doomed.workers[0], doomed.scheduler][: 1 + (victim == "scheduler")]:
                doomed.sync(part.close)

        monkeypatch.setattr(_fmri, "progress", lambda *_: nullcontext(stop))
        args, statuses = ["fmri", str(tmp_path / "r.csv"), "--tr", "2", "--out", str(tmp_path / "out")], []
        command = threading.Thread(
            target=lambda: statuses.append(cli.main([*args, "--scheduler", doomed.scheduler_address])),
            daemon=True,
        )
        command.start()
        command.join(60)
    assert statuses == [1] and message in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))
