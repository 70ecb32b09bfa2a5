// Strapdown: attitude from the gyroscope, and the acceleration that is left when gravity is taken away.
#pragma once

#include "../status.hpp"
#include "detail/gyroscope.hpp"
#include "detail/moving_window.hpp"

namespace recurva::gait {

/// Equations 1 to 7 of Castro et al. Nothing corrects the attitude, so it drifts with the gyroscope's bias.
template <class T = double>
class Strapdown {
  using Triple = detail::Triple<T>;
  using Rotation = detail::Rotation<T>;

 public:
  /// Starts level with the first acceleration. `rate` is in Hz; `window`, in s, spans the moving variance
  /// and holds at most 256 samples.
  explicit Strapdown(double rate, double window = 0.1) : window_(window, rate), dt_(T(1 / rate)) {}

  /// Starts from `orientation` at the first sample.
  Strapdown(double rate, double window, const Quaternion<T>& orientation) : Strapdown(rate, window) {
    state_.orientation =
        Rotation::normalized(orientation.w(), {orientation.x(), orientation.y(), orientation.z()});
    state_.started = true;
  }

  Status status() const {
    return window_.valid() && dt_ > 0 && std::isfinite(dt_) && state_.orientation.valid()
               ? Status::ok
               : Status::bad_settings;
  }

  Status step(const Imu<T>& sample) {
    if (status() != Status::ok) return Status::bad_settings;
    if (!sample.plausible()) return Status::bad_measurement;
    const detail::Reading<T> reading{Triple::of(sample.acc), Triple::of(sample.gyr)};
    State next = state_;
    turn(reading, next);
    remove_gravity(reading, next);
    commit(next);
    return Status::ok;
  }

  Quaternion<T> orientation() const { return state_.orientation.quaternion(); }
  /// m/s^2, in the world frame. It keeps its last value while the accelerometer is absent.
  Vector<T> dynamic_acc() const { return {state_.dynamic_acc.x, state_.dynamic_acc.y, state_.dynamic_acc.z}; }
  /// (m/s^2)^2; of the dynamic acceleration's length over the window.
  T variance() const { return state_.variance; }

  /// `step` in parts, for a filter that corrects the attitude in between.
  struct State {
    Rotation orientation;
    Triple dynamic_acc;
    T dynamic_size = 0, variance = 0;
    detail::Gyroscope<T> gyroscope;
    bool started = false;
  };

  void turn(const detail::Reading<T>& sample, State& next) const {
    next.orientation = (next.orientation * Rotation::by(next.gyroscope.step(sample.gyr, dt_))).tidied();
    if (next.started || sample.acc.absent()) return;
    next.orientation = Rotation::levelling(sample.acc);
    next.started = true;
  }

  void remove_gravity(const detail::Reading<T>& sample, State& next) const {
    if (sample.acc.absent()) return;
    next.dynamic_acc = next.orientation * sample.acc - detail::upthrust<T>;
    next.dynamic_size = next.dynamic_acc.norm();
    next.variance = window_.variance(next.dynamic_size);
  }

  void commit(const State& next) {
    state_ = next;
    window_.push(next.dynamic_size);
  }

  const State& state() const { return state_; }

  /// Calls visit(number) on everything that changes with a step, for saving and restoring.
  template <class Visit>
  void visit_state(Visit& visit) {
    detail::visit_each(visit, state_.orientation, state_.dynamic_acc);
    visit(state_.dynamic_size), visit(state_.variance), visit(state_.started);
    state_.gyroscope.visit_state(visit);
    window_.visit_state(visit);
  }

 private:
  State state_;
  detail::MovingWindow<T> window_;
  T dt_;
};

}  // namespace recurva::gait
