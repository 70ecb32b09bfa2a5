"""The headers under what a controller's build may bring with it."""

import re
import subprocess
from pathlib import Path

import pytest

import recurva as rv
from embedding.toolbox import compiler, run


@pytest.mark.parametrize("flag", ["-Ofast", "-ffast-math", "-ffinite-math-only"])
def test_a_flag_that_drops_nan_is_refused_with_a_cure_that_works(flag):
    command = [*map(str, compiler()), "-fsyntax-only", "-xc++", "-", flag]
    source = "#include <recurva/motor/detail/supervisor.hpp>\n"
    refused = subprocess.run(command, input=source, capture_output=True, text=True)
    assert refused.returncode and "add -fno-finite-math-only" in refused.stderr
    run(*command, "-fno-finite-math-only", "-E", input=source)


def test_no_header_uses_the_name_that_complex_h_defines():
    for path in Path(rv.get_include()).rglob("*.hpp"):
        assert not re.search(r"\bI\b", re.sub(r'//.*|".*"', "", path.read_text())), path
