"""Filters that the first release exported compile against today's library, and give what they gave."""

from pathlib import Path

import numpy as np

from embedding.toolbox import compiler, run

# The first two states after the 20 made-up samples below, from the first release's Python filters.
RELEASED = [
    [2.791008486932529, 0.1495822502502668],
    [0.8702984478138984, -1.3519469156750759],
    [-0.7444535691301667, 0.2202531675441491],
]
PROGRAM = """
#include <cstdio>
#include "joint_ekf_v1.hpp"
#include "linear_v1.hpp"
#include "pendulum_lms_v1.hpp"
template <class Filter, class... Input>
void show(Input... u) {
  Filter filter;
  for (int k = 0; k < 20; ++k) {
    const Eigen::Vector2d y(std::cos(k / 5.0), -std::sin(k / 5.0));
    if (filter.step(y, u...) != recurva::Status::ok) return;
  }
  std::printf("%.17g %.17g\\n", filter.x()(0), filter.x()(1));
}
int main() {
  show<exported::linear_v1::Filter<double>>(Eigen::Vector2d(0.1, 0.2));
  show<exported::joint_ekf_v1::Filter<double>>();
  show<exported::pendulum_lms_v1::Filter<double>>();
}
"""


def test_released_headers_give_their_released_numbers(tmp_path):
    (tmp_path / "main.cpp").write_text(PROGRAM)
    headers = Path(__file__).with_name("headers")
    run(
        *compiler(),
        "-O0",
        "-DRECURVA_KERNEL=",
        f"-I{headers}",
        tmp_path / "main.cpp",
        "-o",
        tmp_path / "main",
    )
    found = np.array(run(tmp_path / "main").split(), float).reshape(3, 2)
    np.testing.assert_allclose(found, RELEASED, rtol=0, atol=1e-12)
