// One step of one hypothesis, through a filter that is tuned afresh for it.
#pragma once

#include <utility>

#include "../../../status.hpp"
#include "tuning.hpp"

namespace recurva::motor::detail::first_release {

/// `Filter` runs the motor's model and need remember nothing between steps. It gives `has_covariance()`, the
/// matrices `mean()`, `covariance()`, `innovation()`, `Q()`, `R()` and `G()`, and `step(current, voltage)`.
template <class T, class Filter>
class Tracking {
 public:
  Tracking(Filter filter, const Settings& settings) : motor(settings), filter_(std::move(filter)) {}

  /// False if the filter broke down. `doubt` is what is unknown about the voltage, in V^2.
  bool step(const Hypothesis<T>& from, const Levels<T>& levels, Vector<T> voltage, T doubt, Vector<T> current,
            Hypothesis<T>& to) {
    const bool gaussian = filter_.has_covariance();
    std::copy_n(from.mean.data(), entries, filter_.mean().data);
    if (gaussian) {
      const Matrix<T> P = filter_.covariance();
      for (int j = 0; j < entries; ++j) std::copy_n(from.covariance.data() + j * entries, entries, &P(0, j));
      KalmanTuning<T>::set_noise(motor, levels, from, doubt, filter_.Q(), filter_.R());
    } else {
      LmsTuning<T>::set_gain(motor, levels, from, filter_.G());
    }
    const T y[] = {current.x, current.y}, u[] = {voltage.x, voltage.y};
    if (filter_.step(y, u) != Status::ok) return false;

    to = from;
    std::copy_n(filter_.mean().data, entries, to.mean.data());
    if (gaussian) {
      const Matrix<T> P = filter_.covariance();
      for (int j = 0; j < entries; ++j) std::copy_n(&P(0, j), entries, to.covariance.data() + j * entries);
    }
    const Matrix<T> innovation = filter_.innovation();
    to.innovation = Vector<T>{innovation(0), innovation(1)}.present();
    to.misfit = from.misfit * (1 - motor.period / misfit_memory) + to.innovation.squared() / levels.noise;
    temper_constants(from, levels, to);
    confine(levels, to);
    return true;
  }

  Scales<T> motor;

 private:
  static constexpr T misfit_memory = T(0.1);    ///< s
  static constexpr T telling_noises = T(12);    ///< a current stands out above this many noises
  static constexpr T telling_share = T(0.08);   ///< and above this share of the largest
  static constexpr T most_resistance = T(0.9);  ///< logarithm of a factor either way
  static constexpr T most_flux = T(0.35);       ///< likewise
  static constexpr T most_turn = T(2);          ///< rad in one period; faster would alias

  /// A current that is mostly noise dies away faster than any real one, which would read as more resistance,
  /// and a faint back-EMF is mostly the inverter's error. So each constant takes its correction only as far
  /// as its own effect stands out (a partial update, as in Schmidt's filter).
  void temper_constants(const Hypothesis<T>& from, const Levels<T>& levels, Hypothesis<T>& to) const {
    const T faint =
        square(telling_noises) * levels.noise + square(telling_share) * motor.current_range(levels);
    const auto temper = [&](Entry i, T clarity) {
      const T left = 1 / (1 + square(clarity));
      to.mean[i] += left * (from.mean[i] - to.mean[i]);
      to.variance(i) += square(left) * std::max(T(0), from.variance(i) - to.variance(i));
    };
    const T current = from.current().squared(), w = from.mean[speed];
    const T emf_current =
        square(motor.flux * w) / (square(motor.resistance) + square(motor.inductance_q * w));
    temper(log_resistance, current / faint);
    temper(log_flux, emf_current / faint);
  }

  /// Keeps what the samples cannot tell, as at standstill, from drifting without bound.
  void confine(const Levels<T>& levels, Hypothesis<T>& now) const {
    const auto most = KalmanTuning<T>::first_variances(motor, levels);
    const Matrix<T> P{now.covariance.data(), entries};
    for (const Entry i : {angle, log_resistance, log_flux}) {
      if (!(P(i, i) > most[i])) continue;
      const T shrink = std::sqrt(most[i] / P(i, i));
      for (int j = 0; j < entries; ++j) {
        P(i, j) *= shrink;
        P(j, i) *= shrink;
      }
    }
    const auto limit = [&now](Entry i, T size) { now.mean[i] = std::clamp(now.mean[i], -size, size); };
    limit(speed, most_turn / motor.period);
    limit(log_resistance, most_resistance);
    limit(log_flux, most_flux);
  }

  Filter filter_;
};

}  // namespace recurva::motor::detail::first_release
