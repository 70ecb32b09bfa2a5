#include "check.hpp"
// After the harness, which configures Eigen.
#include <memory>
#include <recurva/gait/chain_filter.hpp>
#include <recurva/gait/markov_filter.hpp>
#include <recurva/gait/orientation_filter.hpp>

using namespace recurva;
using namespace recurva::gait;

namespace {

constexpr double rate = 50, degree = 3.14159265358979323846 / 180;

/// A double pendulum that hangs from a fixed hip and swings about y, in closed form.
struct Pendulum {
  struct Angle {
    double value, rate, acceleration;
  };

  static Angle swing(double t, double size, double frequency) {
    return {size * (1 - std::cos(frequency * t)), size * frequency * std::sin(frequency * t),
            size * frequency * frequency * std::cos(frequency * t)};
  }
  static Angle thigh_at(double t) { return swing(t, -0.2, 2.5); }
  static Angle shank_at(double t) { return swing(t, 0.3, 3.1); }
  static double knee_at(double t) { return shank_at(t).value - thigh_at(t).value; }

  static Eigen::AngleAxisd attitude(const Angle& angle) { return {angle.value, Eigen::Vector3d::UnitY()}; }

  /// Of a point `length` below the pivot, against the pivot, in the world frame.
  static Eigen::Vector3d acceleration(const Angle& a, double length) {
    return attitude(a) * Eigen::Vector3d(-length * a.acceleration, 0, length * a.rate * a.rate);
  }

  template <class T>
  static Imu<T> reading(const Angle& angle, const Eigen::Vector3d& acceleration, double bias) {
    const Eigen::Vector3d force = attitude(angle).inverse() * (acceleration + Eigen::Vector3d(0, 0, gravity));
    return {force.cast<T>(), Vector<T>(0, T(angle.rate + bias), T(bias))};
  }

  /// Both gyroscopes are biased, in opposite directions, and the calibration does not know.
  template <class T>
  static LegSample<T> at(double t) {
    const Angle upper = thigh_at(t), lower = shank_at(t);
    LegSample<T> sample;
    sample[thigh] = reading<T>(upper, acceleration(upper, 0.2), 0.005);
    sample[shank] = reading<T>(lower, acceleration(upper, 0.4) + acceleration(lower, 0.2), -0.005);
    return sample;
  }

  static Calibration calibration() {
    Calibration leg{thigh, shank};
    leg.sensors[thigh].lower_lever = {0, 0, -0.2};
    leg.sensors[shank].upper_lever = {0, 0, 0.2};
    return leg;
  }
};

MarkovSettings by_norm() {
  MarkovSettings settings;
  settings.jump_rule = JumpRule::norm;
  return settings;
}

/// Left to the gyroscopes, the knee would be 0.6 degrees further out every second.
template <class T, class Filter>
void check_follows_pendulum(Filter& filter, double seconds, double tolerance) {
  double worst = 0;
  bool ok = true;
  const long allocations = check::allocations([&] {
    for (int k = 0; k < seconds * rate; ++k) {
      ok = ok && filter.step(Pendulum::at<T>(k / rate)) == Status::ok;
      const double error = std::abs(filter.estimate().knee - Pendulum::knee_at(k / rate));
      if (k > 20 * rate && !(error <= worst)) worst = error;
    }
  });
  CHECK(ok);
  CHECK(allocations == 0);
  CHECK_NEAR(worst, 0, tolerance);
  CHECK(std::isnan(filter.estimate().hip));
  CHECK(filter.estimate().phase == Phase::unknown);
}

template <class Filter>
void check_refusal_keeps_state(Filter filter) {
  Filter undisturbed = filter;
  for (int k = 0; k < 100; ++k) {
    LegSample<double> sample = Pendulum::at<double>(k / rate), wrong = sample;
    wrong[shank].gyr.x() = k % 2 ? 300 : std::numeric_limits<double>::infinity();
    CHECK(filter.step(wrong) == Status::bad_measurement);
    CHECK(filter.step(sample) == Status::ok && undisturbed.step(sample) == Status::ok);
  }
  CHECK(filter.estimate().knee == undisturbed.estimate().knee);
}

/// The phases that a foot goes through, with repeats left out, as it turns at each rate for `seconds`.
std::vector<Phase> phases_of(std::initializer_list<float> rates, double seconds) {
  PhaseDetector<float> detector(rate);
  std::vector<Phase> seen{detector.phase()};
  for (const float value : rates) {
    for (int k = 0; k < seconds * rate; ++k) {
      CHECK(check::allocations([&] { CHECK(detector.step({0, value, 0}) == Status::ok); }) == 0);
      if (detector.phase() != seen.back()) seen.push_back(detector.phase());
    }
  }
  return seen;
}

}  // namespace

TEST(chain_filter_does_not_drift_in_double) {
  ChainFilter<double, 2> filter(Pendulum::calibration(), rate);
  check_follows_pendulum<double>(filter, 60, 0.1 * degree);
}

TEST(chain_filter_does_not_drift_in_float_over_ten_minutes) {
  ChainFilter<float> filter(Pendulum::calibration(), rate);
  check_follows_pendulum<float>(filter, 600, 0.1 * degree);
}

TEST(markov_filter_does_not_drift_in_double_or_float) {
  MarkovFilter<double> wide(Pendulum::calibration(), rate, by_norm());
  MarkovFilter<float> narrow(Pendulum::calibration(), rate, by_norm());
  check_follows_pendulum<double>(wide, 60, 2 * degree);
  check_follows_pendulum<float>(narrow, 600, 2 * degree);
}

TEST(a_refused_sample_leaves_no_trace) {
  check_refusal_keeps_state(ChainFilter<double, 2>(Pendulum::calibration(), rate));
  check_refusal_keeps_state(MarkovFilter<double>(Pendulum::calibration(), rate, by_norm()));
}

TEST(bad_settings_are_reported_by_every_step) {
  const LegSample<double> sample = Pendulum::at<double>(0);
  Calibration unmounted = Pendulum::calibration();
  unmounted.sensors[shank].mounting = {0, 0, 0, 0};
  ChainSettings negative;
  negative.joint_play = -1;
  using Pair = ChainFilter<double, 2>;
  CHECK(Pair(Pendulum::calibration(), 0).step(sample) == Status::bad_settings);
  CHECK(Pair(Pendulum::calibration(), rate, negative).step(sample) == Status::bad_settings);
  CHECK(Pair(unmounted, rate).step(sample) == Status::bad_settings);
  CHECK(Pair({trunk, foot}, rate).step(sample) == Status::bad_settings);
  CHECK(Pair({shank, thigh}, rate).step(sample) == Status::bad_settings);
  CHECK(MarkovFilter<double>(Pendulum::calibration(), rate).step(sample) == Status::bad_settings);  // no foot
  CHECK(Strapdown<double>(rate, 100).step(sample[thigh]) == Status::bad_settings);
}

TEST(strapdown_follows_a_swing_and_removes_gravity_in_float) {
  Strapdown<float> strapdown(rate, 0.1, Quaternion<float>::Identity());
  double t = 0;
  const long allocations = check::allocations([&] {
    for (int k = 0; k <= 5 * rate; ++k) {
      t = k / rate;
      const auto angle = Pendulum::thigh_at(t);
      CHECK(strapdown.step(Pendulum::reading<float>(angle, Pendulum::acceleration(angle, 0.2), 0)) ==
            Status::ok);
    }
  });
  CHECK(allocations == 0);
  const auto angle = Pendulum::thigh_at(t);
  CHECK_NEAR(strapdown.orientation().y(), std::sin(angle.value / 2), 1e-4);
  CHECK_NEAR((strapdown.dynamic_acc().cast<double>() - Pendulum::acceleration(angle, 0.2)).norm(), 0, 2e-3);
}

TEST(the_orientation_filter_holds_a_biased_swing_in_float_over_ten_minutes) {
  OrientationSettings settings;
  settings.delay = 0;
  OrientationFilter<float> filter(rate, settings);
  double worst = 0;
  bool ok = true;
  const long allocations = check::allocations([&] {
    for (int k = 0; k < 600 * rate; ++k) {
      ok = ok && filter.step(Pendulum::at<float>(k / rate)[shank]) == Status::ok;
      const Eigen::Vector3d up = filter.orientation().cast<double>().inverse() * Eigen::Vector3d::UnitZ();
      const auto truth = Pendulum::attitude(Pendulum::shank_at(k / rate));
      const double error = (truth * up - Eigen::Vector3d::UnitZ()).norm();
      if (k > 20 * rate && !(error <= worst)) worst = error;
    }
  });
  CHECK(ok && filter.tracked() && allocations == 0);
  CHECK_NEAR(worst, 0, 0.5 * degree);
  CHECK(filter.step({{0, 0, 9.8f}, {300, 0, 0}}) == Status::bad_measurement);
  CHECK(OrientationFilter<float>(0).step({}) == Status::bad_settings);
}

TEST(the_fast_arctangent_agrees_with_the_library) {
  for (int k = -1000; k <= 1000; ++k) {
    const double y = 3 * std::sin(k * 0.00314), x = 3 * std::cos(k * 0.00314);
    CHECK_NEAR(gait::detail::angle_of(y, x), std::atan2(y, x), 1e-15);
  }
  CHECK(gait::detail::angle_of(0.0, 0.0) == 0);
}

TEST(a_step_goes_through_the_four_phases_in_order) {
  const std::vector<Phase> step{Phase::rest, Phase::push_off, Phase::swing, Phase::heel_strike, Phase::rest};
  CHECK(phases_of({0, 3, -4, 2, 0}, 0.1) == step);
}

TEST(the_phase_machine_does_not_stall) {
  const std::vector<Phase> shuffle{Phase::rest, Phase::push_off, Phase::rest};
  const std::vector<Phase> flat_footed{Phase::rest, Phase::swing, Phase::rest};
  CHECK(phases_of({0, 1, -0.8f, 0}, 0.3) == shuffle);
  CHECK(phases_of({0, -3, -0.1f}, 0.3) == flat_footed);
}
