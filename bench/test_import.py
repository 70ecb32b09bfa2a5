"""What `import recurva` adds to importing numpy."""

import os
import subprocess
import sys

import pytest

_TIMED = "import time, numpy; start = time.perf_counter(); {}; print(time.perf_counter() - start)"


@pytest.mark.parametrize(("statement", "most_ms"), [("import recurva", 30), ("from recurva import *", 100)])
def test_import_adds_little_to_numpy(benchmark, tmp_path, statement, most_ms):
    # The first round compiles the bytecode, as an installer does.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(tmp_path), "PYTHONDONTWRITEBYTECODE": ""}
    command, seconds = [sys.executable, "-c", _TIMED.format(statement)], []
    benchmark.pedantic(
        lambda: seconds.append(float(subprocess.check_output(command, env=environment))), rounds=9
    )
    benchmark.extra_info["import_ms"] = least = 1e3 * min(seconds)
    assert least < most_ms
