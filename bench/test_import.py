"""What `import recurva` adds to importing numpy."""

import os
import subprocess
import sys

import pytest

_TIMED = "import time, numpy; start = time.process_time(); {}; print(time.process_time() - start)"


def quickest_ms(benchmark, folder, program):
    # The first round compiles the bytecode, as an installer does.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    command, seconds = [sys.executable, "-c", program], []
    benchmark.pedantic(
        lambda: seconds.append(float(subprocess.check_output(command, env=environment))), rounds=9
    )
    return 1e3 * min(seconds)


@pytest.mark.parametrize(("statement", "most_ms"), [("import recurva", 30), ("from recurva import *", 100)])
def test_import_adds_little_to_numpy(benchmark, tmp_path, statement, most_ms):
    benchmark.extra_info["import_ms"] = least = quickest_ms(benchmark, tmp_path, _TIMED.format(statement))
    assert least < most_ms


_FIRST_ESTIMATE = """
import time, numpy as np, recurva as rv
start = time.process_time()
rates, measure = lambda x, u, p: [x[1], -9.81 * np.sin(x[0])], lambda x, u, p: x[:1]
model = rv.Model(rates=rates, measure=measure, Q=np.eye(2), R=1, dt=0.01)
rv.ExtendedKalmanFilter(model, [1, 0], np.eye(2)).step(1.0)
print(time.process_time() - start)
"""


def test_a_new_model_gives_its_first_estimate_at_once(benchmark, tmp_path):
    benchmark.extra_info["first_estimate_ms"] = least = quickest_ms(benchmark, tmp_path, _FIRST_ESTIMATE)
    assert least < 50
