// The orientation of one free sensor, from its accelerometer and gyroscope.
#pragma once

#include "../status.hpp"
#include "detail/error_state.hpp"
#include "detail/gyroscope.hpp"
#include "settings.hpp"

namespace recurva::gait {

/// An error-state Kalman filter on tilt, level velocity and position, and the biases of both instruments.
/// A wrong tilt leaks gravity into the velocity, and the position would soon run away; the one measurement is
/// that it does not. So shaking and impacts, which go nowhere, leave the tilt alone. The place to which the
/// sensor is held wanders, and the faster the more the sensor seems to travel. Nothing shows the heading: it
/// drifts with the gyroscope's bias about the vertical, which is measured whenever the sensor lies still.
template <class T = double>
class OrientationFilter {
 public:
  /// `rate` is in Hz.
  explicit OrientationFilter(double rate, const OrientationSettings& settings = {})
      : valid_(rate >= 10 && rate <= 1e5 && settings.valid()) {
    if (!valid_) return;
    dt_ = T(1 / rate);
    period_ = std::max(1u, static_cast<unsigned>(rate / 12));
    delay_ = T(std::isnan(settings.delay) ? 0.5 / rate + OrientationSettings::usual_latency : settings.delay);
    const auto variance = [](double sd) { return T(sd * sd); };
    noise_ = {variance(settings.gyr_noise),  variance(settings.gyr_scale_noise), variance(settings.roughness),
              variance(settings.bias_drift), variance(settings.acc_noise),       variance(settings.wander)};
    detail::reset_triple(belief_.cov, gyr_bias, variance(settings.gyr_bias_sd));
    detail::reset_triple(belief_.cov, acc_bias, variance(settings.acc_bias_sd));
  }

  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  /// A refused sample changes nothing.
  Status step(const Imu<T>& sample) {
    if (!valid_) return Status::bad_settings;
    if (!sample.plausible()) return Status::bad_measurement;
    const detail::Reading<T> reading{Triple::of(sample.acc), Triple::of(sample.gyr)};
    if (!state_.tracked || state_.interval.samples + 1 < period_) {
      integrate(reading);
      return Status::ok;
    }
    const State before = state_;
    integrate(reading);
    const Status status = state_.tracked ? correct() : Status::ok;
    if (status != Status::ok) state_ = before;
    return status;
  }

  /// Rotates sensor to world, at the instant of the last sample: the readings' delay is made up for. At the
  /// start the sensor's y axis lies in the world's y-z plane.
  Quaternion<T> orientation() const {
    return (state_.orientation * state_.gyroscope.ahead(delay_, dt_)).quaternion();
  }

  /// False until the first whole sample, and from 0.3 s into a gap until the next.
  bool tracked() const { return state_.tracked; }

 private:
  using Triple = detail::Triple<T>;
  using Rotation = detail::Rotation<T>;

  // Where the errors lie. The first three are pairs, along the world's x and y.
  static constexpr int tilt = 0, velocity = 2, position = 4, gyr_bias = 6, acc_bias = 9, states = 12;
  static constexpr int position_channel = 0, still_channel = 2, channels = 5;

  /// The squares of the settings.
  struct Noise {
    T gyr = 0, gyr_scale = 0, roughness = 0, bias_drift = 0, acc = 0, wander = 0;
  };

  /// What has added up since the last correction.
  struct Interval {
    detail::Matrix<T> attitude;  ///< s; its integral
    Triple impulse;              ///< m/s; of the specific force, in the world frame
    Triple gyr;                  ///< rad/s; the sum of the readings
    T tilt_noise = 0;            ///< rad^2
    T velocity_noise = 0;        ///< (m/s)^2
    unsigned samples = 0;
  };

  /// The mean of a reading over the last moments, and its variance about that.
  struct Fluctuation {
    void add(const Triple& reading, T weight) {
      mean += weight * (reading - mean);
      variance += weight * ((reading - mean).squared_norm() - variance);
    }
    Triple mean;
    T variance = 0;
  };

  struct State {
    Rotation orientation;
    detail::Gyroscope<T> gyroscope;
    Triple gyr_bias, acc_bias;
    Triple velocity, position;  ///< m/s and m; level
    Triple travel;              ///< m/s; the velocity without its quick changes
    Triple mean_force;          ///< m/s^2; over the last seconds, in the world frame
    T mean_span = 0;            ///< s that it covers
    Fluctuation acc, gyr;
    Interval interval;
    T acc_silence = 0;  ///< s since the accelerometer's last reading
    T still = 0;        ///< s for which the sensor has lain still
    bool tracked = false;
  };

  void integrate(const detail::Reading<T>& reading) {
    constexpr T blind_angular_acc = 30, blind_jerk = 200;  // rad/s^2, m/s^3; how motion changes in a gap
    State& s = state_;
    s.orientation = (s.orientation * Rotation::by(s.gyroscope.step(reading.gyr - s.gyr_bias, dt_))).tidied();
    s.acc_silence = reading.acc.absent() ? std::min(s.acc_silence + dt_, T(1)) : 0;
    const bool whole = s.acc_silence == 0 && s.gyroscope.silence == 0;
    if (s.gyroscope.lost() || s.acc_silence > T(detail::longest_gap)) s.tracked = false;
    if (!s.tracked) return whole ? start(reading) : void();

    const detail::Matrix<T> attitude = s.orientation.matrix();
    const Triple force = s.acc_silence == 0 ? attitude * (reading.acc - s.acc_bias) : detail::upthrust<T>;
    s.velocity += dt_ * Triple{force.x, force.y, 0};
    s.position += dt_ * s.velocity;
    Interval& sum = s.interval;
    sum.impulse += dt_ * force;
    sum.attitude += dt_ * attitude;
    sum.tilt_noise += dt_ * (noise_.gyr + noise_.gyr_scale * s.gyroscope.rate.squared_norm() +
                             noise_.roughness * dt_ * s.gyroscope.roughness.squared_norm() +
                             detail::square(blind_angular_acc * s.gyroscope.silence) * s.gyroscope.silence);
    sum.velocity_noise += dt_ * (noise_.acc + detail::square(blind_jerk * s.acc_silence) * s.acc_silence);
    ++sum.samples;
    if (whole) return watch_for_stillness(reading);
    s.still = 0;
  }

  /// Levels the sensor by its accelerometer, and keeps its heading and what is known of the biases.
  void start(const detail::Reading<T>& reading) {
    State& s = state_;
    const Triple force = reading.acc - s.acc_bias;
    const T heading = detail::heading_between<T>({0, 1, 0}, s.orientation.matrix().y);
    s.orientation = Rotation::by({0, 0, heading}) * Rotation::levelling(force);
    s.acc = {reading.acc}, s.gyr = {reading.gyr};
    s.interval = {};
    s.still = s.mean_span = 0;
    s.tracked = true;
    forget_motion(detail::levelling_variance(detail::unrest<T>({force, s.gyroscope.rate})));
  }

  void forget_motion(T tilt_variance) {
    state_.velocity = state_.position = state_.travel = {};
    for (int k = 0; k < 2; ++k) {
      detail::reset_state(belief_.cov, tilt + k, tilt_variance);
      for (const int pair : {velocity, position})
        detail::reset_state(belief_.cov, pair + k, 10 * tilt_variance);
    }
  }

  /// The linearised filter is slow to undo a gross error, as after a start in violent motion. So where the
  /// mean force points far from up, it is turned upright at once.
  void level_if_overturned(T span) {
    constexpr T memory = T(1.5), least_cosine = T(0.7), tilt_sd = T(0.5);  // s, 1, rad
    State& s = state_;
    s.mean_span = std::min(s.mean_span + span, memory);
    s.mean_force += 1 / s.mean_span * (s.interval.impulse - span * s.mean_force);
    const T size = s.mean_force.norm();
    if (size < T(gravity / 2) || s.mean_force.z > least_cosine * size) return;
    const Triple axis{s.mean_force.y, -s.mean_force.x, 0};
    const T level = axis.norm(), angle = detail::angle_of(level, s.mean_force.z);
    s.orientation = Rotation::by(level > 0 ? angle / level * axis : Triple{angle, 0, 0}) * s.orientation;
    s.mean_force = {0, 0, size};
    forget_motion(tilt_sd * tilt_sd);
  }

  void watch_for_stillness(const detail::Reading<T>& reading) {
    constexpr T memory = T(0.3), longest = 10;                          // s
    constexpr T gyr_sd = T(0.02), acc_sd = T(0.3), most_bias = T(0.1);  // rad/s, m/s^2, rad/s
    State& s = state_;
    const T weight = dt_ / (memory + dt_);
    s.acc.add(reading.acc, weight), s.gyr.add(reading.gyr, weight);
    s.interval.gyr += reading.gyr;
    const bool still = s.gyr.variance < gyr_sd * gyr_sd && s.acc.variance < acc_sd * acc_sd &&
                       s.gyr.mean.squared_norm() < most_bias * most_bias;
    s.still = still ? std::min(s.still + dt_, longest) : 0;
  }

  Status correct() {
    const T span = T(period_) * dt_;
    predict(span);
    measure(span);
    if (const Status status = measurements_.apply(prior_, posterior_); status != Status::ok) return status;
    belief_.cov = posterior_.cov;
    const auto& error = posterior_.mean;
    const auto pair = [&](int first) { return Triple{error(first), error(first + 1), 0}; };
    const auto triple = [&](int first) { return Triple{error(first), error(first + 1), error(first + 2)}; };
    State& s = state_;
    const Rotation turn = Rotation::by(pair(tilt));
    s.orientation = turn * s.orientation;
    s.mean_force = turn * s.mean_force, s.interval.impulse = turn * s.interval.impulse;
    s.velocity += pair(velocity), s.travel += pair(velocity), s.position += pair(position);
    s.gyr_bias += triple(gyr_bias), s.acc_bias += triple(acc_bias);
    level_if_overturned(span);
    s.interval = {};
    return Status::ok;
  }

  void predict(T span) {
    constexpr T travel_time = T(0.7);                         // s
    constexpr T travel_acc = T(0.1), travel_wander = T(0.3);  // 1/sqrt(s), sqrt(s); noise for each m/s
    constexpr T fastest_travel = T(1.5), recovery = T(0.15);  // m/s; rad/sqrt(s) for each m/s beyond it
    const Interval& sum = state_.interval;
    detail::propagate(prior_.cov, belief_.cov, posterior_.cov, [&](auto x) {
      // With gravity in place of the measured force, a tilt error of any size is driven the right way.
      const auto leak_gravity = [&] {
        const T impulse = T(gravity) * span / 2;
        x.add(velocity, impulse, tilt + 1), x.add(velocity + 1, -impulse, tilt);
      };
      x.add(position, span / 2, velocity, 2);
      leak_gravity();
      x.template add<2>(tilt, T(-1) * sum.attitude, gyr_bias);
      x.template add<2>(velocity, T(-1) * sum.attitude, acc_bias);
      leak_gravity();
      x.add(position, span / 2, velocity, 2);
    });

    state_.travel += span / (travel_time + span) * (state_.velocity - state_.travel);
    const T speed = state_.travel.norm();
    // A speed that keeps growing is more likely a wrong tilt, as after a gyroscope has clipped.
    const T runaway = detail::square(recovery * std::max(speed - fastest_travel, T(0)));
    auto& P = prior_.cov;
    for (int k = 0; k < 2; ++k) {
      P(tilt + k, tilt + k) += sum.tilt_noise + runaway * span;
      P(velocity + k, velocity + k) += sum.velocity_noise + detail::square(travel_acc * speed) * span;
      P(position + k, position + k) += (noise_.wander + detail::square(travel_wander * speed)) * span;
    }
    detail::add_variance(P, gyr_bias, noise_.bias_drift * span);
  }

  void measure(T span) {
    constexpr T sway = T(0.02), still_noise = T(0.0005), settling = 1;  // m sqrt(s), rad/sqrt(s), s
    measurements_.clear();
    measurements_.H.clear();
    for (int k = 0; k < 2; ++k) {
      measurements_.set(position_channel + k, -state_.position[k], sway * sway / span);
      measurements_.H.add(position_channel + k, position + k, 1);
    }
    if (state_.still < settling) return;
    // A slow and even turn also looks still, so a reading far from the known bias counts for little.
    const Triple innovation = 1 / T(period_) * state_.interval.gyr - state_.gyr_bias;
    for (int k = 0; k < 3; ++k) {
      const T variance = still_noise * still_noise / span, squared = detail::square(innovation[k]);
      const bool outlier = squared > 9 * (variance + prior_.cov(gyr_bias + k, gyr_bias + k));
      measurements_.set(still_channel + k, innovation[k], variance + (outlier ? squared : 0));
      measurements_.H.add(still_channel + k, gyr_bias + k, 1);
    }
  }

  bool valid_;
  T dt_ = 1, delay_ = 0;
  unsigned period_ = 1;  ///< samples between corrections
  Noise noise_;
  State state_;
  detail::Gaussian<T, states> belief_ = detail::Gaussian<T, states>(), prior_ = belief_, posterior_ = belief_;
  detail::Measurements<T, states, channels, detail::Entries<T, channels>> measurements_;
};

}  // namespace recurva::gait
