"""The C++ library serves a CMake project that knows nothing of Python."""

import subprocess
from pathlib import Path

import pytest

import recurva as rv
from embedding.toolbox import ROOT, eigen_prefix, run, tool

PROJECT = """
cmake_minimum_required(VERSION 3.21)
project(user CXX)
set(CMAKE_CXX_STANDARD 11)  # the library must raise it
{find}
add_executable(user main.cpp)
target_link_libraries(user PRIVATE recurva::recurva)
"""
MAIN = """
#include <Eigen/Core>
#include <cstdio>
#include <recurva/status.hpp>
int main() { std::puts(recurva::describe(recurva::Status::ok)); }
"""


def configure(source, build, *prefixes):
    search = ";".join(map(str, [*prefixes, eigen_prefix()]))
    run(tool("cmake"), "-S", source, "-B", build, f"-DCMAKE_PREFIX_PATH={search}")
    assert "Python_" not in (build / "CMakeCache.txt").read_text()


@pytest.mark.parametrize("way", ["find_package", "add_subdirectory"])
def test_a_project_builds_against_the_library(way, tmp_path):
    prefix = tmp_path / "moved prefix"
    if way == "find_package":
        configure(ROOT, tmp_path / "library")
        run(tool("cmake"), "--install", tmp_path / "library", "--prefix", tmp_path / "prefix")
        (tmp_path / "prefix").rename(prefix)
        find = f"find_package(recurva {rv.__version__} REQUIRED)"
    else:
        find = f'add_subdirectory("{ROOT}" recurva)'
    (tmp_path / "CMakeLists.txt").write_text(PROJECT.format(find=find))
    (tmp_path / "main.cpp").write_text(MAIN)
    configure(tmp_path, tmp_path / "build", prefix)
    run(tool("cmake"), "--build", tmp_path / "build")
    assert run(tmp_path / "build/user") == "ok\n"


def test_get_include_holds_every_header():
    def headers(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.hpp")}

    assert headers(Path(rv.get_include())) == headers(ROOT / "cpp/include") != set()


@pytest.mark.parametrize("flags", ["-ffast-math", "-U__GNUC__ -U__clang__"])
def test_a_compiler_that_cannot_build_the_core_is_told_so_when_configured(flags, tmp_path):
    command = [tool("cmake"), "-S", ROOT, "-B", tmp_path, f"-DCMAKE_CXX_FLAGS={flags}"]
    done = subprocess.run(command, capture_output=True, text=True)
    said = " ".join(done.stderr.split())
    assert done.returncode and "cannot build Recurva" in said
    assert ("needs NaN" if "math" in flags else "no vector_size") in said
