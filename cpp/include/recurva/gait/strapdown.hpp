// Strapdown: attitude from the gyroscope, and the acceleration that is left when gravity is taken away.
#pragma once

#include "../status.hpp"
#include "detail/gyroscope.hpp"
#include "detail/moving_window.hpp"

namespace recurva::gait {

/// Equations 1 to 7 of Castro et al. Nothing corrects the attitude, so it drifts with the gyroscope's bias.
template <class T = double>
class Strapdown {
 public:
  /// Starts level with the first acceleration. `rate` is in Hz; `window`, in s, spans the moving variance
  /// and holds at most 256 samples.
  explicit Strapdown(double rate, double window = 0.1) : window_(window, rate), dt_(T(1 / rate)) {}

  /// Starts from `orientation` at the first sample.
  Strapdown(double rate, double window, const Quaternion<T>& orientation) : Strapdown(rate, window) {
    state_.orientation = orientation.normalized();
    state_.started = true;
  }

  Status status() const {
    const bool unit = std::abs(state_.orientation.squaredNorm() - 1) < T(0.5);
    return window_.valid() && dt_ > 0 && std::isfinite(dt_) && unit ? Status::ok : Status::bad_settings;
  }

  Status step(const Imu<T>& sample) {
    if (status() != Status::ok) return Status::bad_settings;
    if (!sample.plausible()) return Status::bad_measurement;
    commit(advanced(sample));
    return Status::ok;
  }

  const Quaternion<T>& orientation() const { return state_.orientation; }
  /// m/s^2, in the world frame. It keeps its last value while the accelerometer is absent.
  const Vector<T>& dynamic_acc() const { return state_.dynamic_acc; }
  /// (m/s^2)^2; of the dynamic acceleration's length over the window.
  T variance() const { return state_.variance; }

  /// `step` in two halves, for a filter that corrects the attitude in between.
  struct State {
    Quaternion<T> orientation = Quaternion<T>::Identity();
    Vector<T> dynamic_acc = Vector<T>::Zero();
    T dynamic_size = 0, variance = 0;
    detail::Gyroscope<T> gyroscope;
    bool started = false;
  };

  State advanced(const Imu<T>& sample) const {
    State next = state_;
    next.orientation =
        detail::compose(next.orientation, detail::exponential(next.gyroscope.step(sample.gyr, dt_)));
    if (detail::is_absent(sample.acc)) return next;
    if (!next.started) next.orientation = detail::levelled(sample.acc);
    next.started = true;
    next.dynamic_acc = next.orientation * sample.acc - Vector<T>(0, 0, T(gravity));
    next.dynamic_size = next.dynamic_acc.norm();
    next.variance = window_.variance(next.dynamic_size);
    return next;
  }

  void commit(const State& next) {
    state_ = next;
    window_.push(next.dynamic_size);
  }

  const State& state() const { return state_; }

  /// Calls visit(number) on everything that changes with a step, for saving and restoring.
  template <class Visit>
  void visit_state(Visit& visit) {
    detail::visit_each(visit, state_.orientation.coeffs(), state_.dynamic_acc);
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
