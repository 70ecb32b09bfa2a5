"""Gait headers that the first release exported compile against today's library, and give what they gave."""

import platform
import re
from pathlib import Path

import numpy as np
import pytest

from embedding.toolbox import compiler, run

HEADERS = Path(__file__).with_name("headers")
# The knee and the foot's quaternion after these 500 made-up samples, from the first release's Tracker.
RELEASED = {
    "chain": [-2.5624452013890733, 0.15446228016418262, -0.06728711465215767, 0.2701886899622741],
    "markov": [-2.9132640683003017, -0.8187263723885607, 0.4617775375970932, 0.31334853850338784],
}
PROGRAM = """
#include <cstdio>
#include "gait_chain_v1.hpp"
#include "gait_markov_v1.hpp"
template <class Filter>
int replay() {
  static Filter filter;
  recurva::gait::LegSample<double> sample;
  for (int n = 0; n < 500; ++n) {
    for (int i = 0; i < 3; ++i) {
      for (int k = 0; k < 3; ++k) {
        sample[recurva::gait::thigh + i].acc[k] = std::sin(3 * (n / 50.0) + k + i) + 9.8 * (k == 2);
        sample[recurva::gait::thigh + i].gyr[k] = 0.5 * std::cos(2 * (n / 50.0) + 2 * k + i);
      }
    }
    if (filter.step(sample) != recurva::Status::ok) return 1;
  }
  const auto foot = filter.estimate().orientation[recurva::gait::foot];
  std::printf("%.17g %.17g %.17g %.17g ", filter.estimate().knee, foot.w(), foot.x(), foot.y());
  return 0;
}
int main() {
  const int chain = replay<exported::gait_chain_v1::Filter<double>>();
  return chain + replay<exported::gait_markov_v1::Filter<double>>();
}
"""
STEPS = """
#include <recurva/gait/orientation_filter.hpp>
#include "gait_chain_v1.hpp"
#include "gait_markov_v1.hpp"
using namespace recurva::gait;
auto chain(exported::gait_chain_v1::Filter<float>& f, const LegSample<float>& s) { return f.step(s); }
auto markov(exported::gait_markov_v1::Filter<float>& f, const LegSample<float>& s) { return f.step(s); }
auto single(OrientationFilter<float>& f, const Imu<float>& s) { return (void)f.step(s), f.orientation(); }
"""
QUICK = ["-DRECURVA_KERNEL=", "-I", HEADERS]


def test_released_headers_give_their_released_numbers(tmp_path):
    (tmp_path / "main.cpp").write_text(PROGRAM)
    run(*compiler(), *QUICK, tmp_path / "main.cpp", "-o", tmp_path / "main")
    found = np.array(run(tmp_path / "main").split(), float).reshape(2, 4)
    np.testing.assert_allclose(found, list(RELEASED.values()), atol=1e-7)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_a_step_in_float_computes_nothing_in_double(tmp_path):
    (tmp_path / "steps.cpp").write_text(STEPS)
    assembly = run(*compiler(), *QUICK, "-S", tmp_path / "steps.cpp", "-o", "-")
    assert "mulss" in assembly
    assert not re.findall(r"\t(?:(?:add|sub|mul|div|sqrt|u?comi)[sp]d|cvt\w*[sp]d\w*)\t", assembly)
