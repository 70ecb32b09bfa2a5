// Turns a gyroscope's readings into the rotation between one sample and the next.
#pragma once

#include "rotation.hpp"

namespace recurva::gait::detail {

/// s; a sensor that is silent for longer is lost, and is levelled afresh when it returns.
constexpr double longest_gap = 0.3;

template <class T>
struct Gyroscope {
  /// The rotation vector since the previous sample, in the body's frame. Through a gap the rate fades out,
  /// and the first reading after it makes up the difference from a straight line across the gap.
  Triple<T> step(const Triple<T>& reading, T dt) {
    if (reading.absent()) return extrapolate(dt);
    Triple<T> turn;
    if (lost()) {
      rate = reading;
      change = roughness = turn;
    } else if (silence > 0) {
      const T span = std::copysign(silence, dt) + dt;
      turn = span / 2 * (rate + reading) - guessed;
      change = dt / span * (reading - rate);
    } else {
      roughness = reading - rate - change;
      change = reading - rate;
      // A parabola through the last three readings, and the coning term.
      turn =
          dt * (rate + T(0.5) * change - T(1. / 12) * roughness) + dt * dt * T(1. / 12) * rate.cross(reading);
    }
    rate = reading;
    silence = 0;
    guessed = {};
    return turn;
  }

  /// The turn that is expected in the `delay` after the last reading.
  Rotation<T> ahead(T delay, T dt) const {
    return lost() ? Rotation<T>() : Rotation<T>::by(delay * (rate + std::min(delay / dt, T(1)) / 2 * change));
  }

  bool lost() const { return silence > T(longest_gap); }

  template <class Visit>
  void visit_state(Visit& visit) {
    visit_each(visit, rate, change, roughness, guessed);
    visit(silence);
  }

  Triple<T> rate;                  ///< rad/s; the last reading
  Triple<T> change;                ///< rad/s; its first difference
  Triple<T> roughness;             ///< rad/s; its second difference
  Triple<T> guessed;               ///< rad; extrapolated during the present gap
  T silence = 2 * T(longest_gap);  ///< s since the last reading

 private:
  Triple<T> extrapolate(T dt) {
    roughness = {};
    if (lost()) return {};
    const Triple<T> turn = dt * (1 - silence / T(longest_gap)) * rate;
    silence += std::abs(dt);
    guessed += turn;
    return turn;
  }
};

}  // namespace recurva::gait::detail
