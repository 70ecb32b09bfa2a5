"""Compilers and Eigen for the tests that build C++."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import recurva as rv

ROOT = Path(__file__).resolve().parents[2]
STRICT = [
    "-std=c++17",
    "-fno-exceptions",
    "-fno-rtti",
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wno-psabi",
    "-Werror",
]


def run(*command, **options):
    """The command's output; a failure fails the test and shows it."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[:6000]
    return done.stdout


def tool(name):
    return shutil.which(name) or lacking(name)


def eigen_prefix():
    """Where Eigen is installed: with the cmeel-eigen package, or on the system."""
    prefixes = [Path(folder, "cmeel.prefix") for folder in sys.path] + [Path("/usr/local"), Path("/usr")]
    return next((path for path in prefixes if (path / "include/eigen3/Eigen").is_dir()), None) or lacking(
        "Eigen"
    )


def lacking(what):
    (pytest.fail if os.environ.get("RECURVA_REQUIRE_COMPILER") else pytest.skip)(f"{what} is not installed")


def compiler():
    """The start of a command that compiles as strictly as a controller's build might."""
    eigen = eigen_prefix() / "include/eigen3"
    return [tool(os.environ.get("CXX", "c++")), *STRICT, "-I", rv.get_include(), "-isystem", eigen]


def build(source):
    run(*compiler(), source, "-o", source.with_suffix(""))
    return source.with_suffix("")
