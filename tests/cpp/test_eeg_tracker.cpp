#include "check.hpp"
// The harness comes first.
#include <random>
#include <recurva/eeg/tracker.hpp>

using recurva::Status;
using recurva::eeg::Tracker;

namespace {

constexpr double two_pi = 6.283185307179586;

/// The last power of a simulated noisy 10 Hz sine of amplitude 2 `unit`, on five channels with a gap in one.
template <class Scalar>
double settled_power(double rate, double unit) {
  Tracker<Scalar> tracker({rate, 8, 13, 1.0}, 5);
  std::mt19937 random(1);
  Scalar sample[5], power[5] = {};
  const long allocations = check::allocations([&] {
    for (int t = 0; t < 20 * rate; ++t) {
      const double noise = 0.1 * (static_cast<double>(random()) / random.max() - 0.5);
      std::fill_n(sample, 5, static_cast<Scalar>(unit * (2 * std::sin(two_pi * 10 * t / rate) + noise)));
      if (t > 5 * rate && t < 6 * rate) sample[4] = NAN;
      CHECK(tracker.step(sample, power) == Status::ok);
    }
  });
  CHECK(allocations == 0);
  return power[4] / (unit * unit);
}

}  // namespace

TEST(a_sine_has_half_its_squared_amplitude_in_double_and_float_without_allocating) {
  for (const double rate : {100, 250, 2000}) {
    const double precise = settled_power<double>(rate, 1);
    CHECK_NEAR(precise, 2, 0.1);
    CHECK_NEAR(settled_power<float>(rate, 1), precise, 2e-3);
    CHECK_NEAR(settled_power<float>(rate, 1e-6), precise, 2e-3);
  }
}

TEST(an_infinite_sample_is_refused_and_the_state_kept) {
  Tracker<double> tracker({250}, 1), twin = tracker;
  double power = 0, expected = 0;
  for (int t = 0; t < 100; ++t) {
    const double sample = std::sin(0.25 * t), infinite = INFINITY;
    CHECK(tracker.step(&infinite, &power) == Status::bad_measurement);
    CHECK(tracker.step(&sample, &power) == Status::ok);
    CHECK(twin.step(&sample, &expected) == Status::ok);
  }
  CHECK(power > 0 && power == expected);
}

TEST(bad_settings_are_reported_by_every_step) {
  float sample = 0, power = 0;
  CHECK(Tracker<float>({}, 1).step(&sample, &power) == Status::bad_settings);
  CHECK(Tracker<float>({20}, 1).step(&sample, &power) == Status::bad_settings);
  CHECK(Tracker<float>({250}, 0).step(&sample, &power) == Status::bad_settings);
}
