"""Compiled filters beside generated straight-line code, on sparse models and simulated data."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import generated_peer
import numpy as np
import pytest
from peers import with_gaps
from sparse_models import MODELS

import recurva as rv

T, SERIES = 8192, 32

pytestmark = [
    pytest.mark.parametrize("model", MODELS, ids=lambda model: model.title),
    pytest.mark.filterwarnings("ignore::FutureWarning:casadi"),
]


@pytest.fixture(scope="module")
def peer_of(tmp_path_factory):
    return cache(lambda model: generated_peer.build(model, tmp_path_factory.mktemp("peer")))


def test_speed(time_in_turns, benchmark, peer_of, model):
    y, plain, (peer, _) = with_gaps(model.readings(T)), model.recurva(), peer_of(model)
    compiled, ys = plain.compile(), np.tile(y[: T // SERIES], (SERIES, 1, 1))
    for found in (plain.filter(y).mean, compiled.filter(y).mean, compiled.filter_many(ys).mean[-1]):
        np.testing.assert_allclose(found, peer(y)[: len(found)], rtol=1e-6, atol=1e-6)
    works = {
        "compiled": lambda: compiled.filter(y, cov=False),
        "generated": lambda: peer(y),
        "plain": lambda: plain.filter(y, cov=False),
        "many": lambda: compiled.filter_many(ys, cov=False, threads=1),
        "smoother": lambda: compiled.smooth(y),
        "plain smoother": lambda: plain.smooth(y),
    }
    costs = time_in_turns({name: (work, T) for name, work in works.items()})
    benchmark.extra_info.update(sparse=model.name, nanoseconds=costs)
    assert costs["generated"] > 0.8 * costs["compiled"]
    assert costs["generated"] > 1.5 * costs["many"]
    assert costs["plain smoother"] > costs["smoother"]


def machine_code_bytes(path):
    lines = subprocess.run(
        ["size", "-A", path], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith((".text", ".rodata")))


def test_size_of_the_exported_c(benchmark, peer_of, model, tmp_path):
    source, _ = benchmark.pedantic(rv.export, [model.recurva(), tmp_path / "ours.c"])
    subprocess.run([os.environ.get("CC", "cc"), "-std=c99", "-O2", "-c", source], cwd=tmp_path, check=True)
    sizes = {
        "exported": machine_code_bytes(tmp_path / "ours.o"),
        "generated": machine_code_bytes(peer_of(model)[1]),
    }
    benchmark.extra_info.update(sparse=model.name, bytes=sizes)
    assert sizes["exported"] <= 1.5 * sizes["generated"] + 1500


FIRST_ESTIMATE = """
import sys, time, numpy as np, recurva, sparse_models
model = sparse_models.MODELS[int(sys.argv[1])]
start = time.process_time()
kf = model.recurva()
kf.copy().step(np.zeros(model.sizes[1]))
plain = time.process_time() - start
kf.compile().step(np.zeros(model.sizes[1]))
print(plain, time.process_time() - start)
"""


def test_time_to_the_first_estimate(benchmark, model):
    """In a fresh process, so with the loading of llvmlite."""
    command = [sys.executable, "-c", FIRST_ESTIMATE, str(MODELS.index(model))]
    seconds = []
    benchmark.pedantic(
        lambda: seconds.append(subprocess.check_output(command, cwd=Path(__file__).parent).split()), rounds=3
    )
    plain, compiled = np.array(seconds, float).min(axis=0)
    benchmark.extra_info.update(sparse=model.name, first_estimate={"plain": plain, "compiled": compiled})
    assert compiled < (1 if model.sizes[0] <= 8 else 5)
