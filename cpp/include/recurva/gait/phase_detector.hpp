// The four phases of a step, from the foot's gyroscope.
#pragma once

#include "../status.hpp"
#include "detail/moving_window.hpp"
#include "detail/triple.hpp"
#include "settings.hpp"

namespace recurva::gait {

/// Equation 8 of Castro et al., with ways out of each phase so that a slow or missed step cannot stall it.
template <class T = double>
class PhaseDetector {
 public:
  /// `rate` is in Hz.
  explicit PhaseDetector(double rate, const PhaseSettings& settings = {})
      : limits_{T(settings.rest),        T(settings.push_off), T(settings.swing),
                T(settings.heel_strike), T(settings.window),   T(settings.patience)},
        window_(settings.window, rate),
        dt_(T(1 / rate)),
        valid_(settings.valid() && window_.valid()) {}

  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  /// `gyr` is in rad/s, in the foot's frame with y to the left. An absent reading keeps the phase.
  Status step(const Vector<T>& gyr) {
    if (!valid_) return Status::bad_settings;
    if (!Imu<T>{Vector<T>(0, 0, 0), gyr}.plausible()) return Status::bad_measurement;
    commit(advanced(detail::Triple<T>::of(gyr)));
    return Status::ok;
  }

  Phase phase() const { return state_.phase; }

  /// `step` in two halves, for a filter that may yet abandon the sample.
  struct State {
    Phase phase = Phase::rest;
    T reading = 0, smoothed = 0;  ///< rad/s
    T quiet = 0;                  ///< s for which the foot has hardly turned
  };

  State advanced(const detail::Triple<T>& gyr) const {
    if (gyr.absent()) return state_;
    State next;
    next.reading = gyr.y;
    next.smoothed = window_.mean(gyr.y);
    const bool quiet = gyr.squared_norm() < detail::square(limits_.push_off);
    next.quiet = quiet ? std::min(state_.quiet + dt_, limits_.patience) : 0;
    next.phase = next.quiet >= limits_.patience ? Phase::rest : following(next.smoothed);
    return next;
  }

  void commit(const State& next) {
    state_ = next;
    window_.push(next.reading);
  }

  template <class Visit>
  void visit_state(Visit& visit) {
    visit(state_.phase), visit(state_.reading), visit(state_.smoothed), visit(state_.quiet);
    window_.visit_state(visit);
  }

 private:
  Phase following(T z) const {
    const T before = state_.smoothed, push_off = limits_.push_off;
    switch (state_.phase) {
      case Phase::push_off:
        return z < limits_.swing ? Phase::swing : Phase::push_off;
      case Phase::swing:
        return z > limits_.heel_strike ? Phase::heel_strike : Phase::swing;
      case Phase::heel_strike: {
        // In a brisk walk the rate turns back up before it has fallen to the threshold of rest.
        const bool settled = z < limits_.rest && z < before;
        const bool bottomed = before < push_off && z > before && state_.quiet > limits_.window;
        return settled || bottomed ? Phase::rest : Phase::heel_strike;
      }
      default:
        return z > push_off ? Phase::push_off : z < limits_.swing ? Phase::swing : Phase::rest;
    }
  }

  struct {
    T rest, push_off, swing, heel_strike, window, patience;
  } limits_;  ///< the settings in T
  State state_;
  detail::MovingWindow<T> window_;
  T dt_;
  bool valid_;
};

}  // namespace recurva::gait
