// Long averages that neither the signal's unit nor a large artefact can sway.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "../../detail/pack.hpp"

namespace recurva::eeg::detail {

using recurva::detail::PackOf;

template <class P>
P larger(P a, P b) {
  return select(a > b, a, b);
}

template <class P>
P smaller(P a, P b) {
  return select(a < b, a, b);
}

/// The weight of the newest sample in an exponential average with this time constant.
inline double averaging_rate(double seconds, double rate) { return -std::expm1(-1 / (seconds * rate)); }

/// The adaptation gain of each channel. An estimate of the ratio of mean(v) to mean(energy) advances
/// by `gain(energy, recent) * (v - ratio * energy)`: least squares with each sample weighted by the inverse
/// of the recent energy, so that every second counts alike, however strong.
template <class Scalar>
struct Learning {
  static constexpr Scalar max_weight = 8;  ///< no sample counts for more than this many ordinary ones

  PackOf<Scalar> rate;         ///< of the long average; zero where the channel is absent or suspended
  PackOf<Scalar> recent_rate;  ///< of the recent energy

  /// Also advances `recent`.
  PackOf<Scalar> gain(PackOf<Scalar> energy, PackOf<Scalar>& recent) const {
    recent += recent_rate * (energy - recent);
    return rate / (larger(recent, energy * (1 / max_weight)) + std::numeric_limits<Scalar>::min());
  }
};

/// How long and how strong a channel's signal has been.
template <class Scalar>
struct SignalLevel {
  PackOf<Scalar> age;         ///< samples learnt from
  PackOf<Scalar> power;       ///< mean square of the signal over the last cycle
  PackOf<Scalar> mean_power;  ///< and over the whole memory
};

/// Learns quickly at first, settles to a fixed memory, and all but stops during an artefact.
template <class Scalar>
class Schedule {
  using P = PackOf<Scalar>;

 public:
  Schedule() = default;

  /// `cycle` is one period of the band's centre frequency and `memory` the final time constant, both in s.
  Schedule(double rate, double cycle, double memory)
      : fastest_(static_cast<Scalar>(
            std::min(averaging_rate(3 * cycle, rate), 1.0 / Learning<Scalar>::max_weight))),
        slowest_(static_cast<Scalar>(averaging_rate(memory, rate))),
        recent_(static_cast<Scalar>(averaging_rate(10 * cycle, rate))),
        momentary_(static_cast<Scalar>(averaging_rate(cycle, rate))) {}

  /// `active` is 1 or 0 in each lane.
  Learning<Scalar> advance(P signal, P active, SignalLevel<Scalar>& past) const {
    const P even = 1 / (past.age + 1);
    past.age += active;
    // Three times the even share, so that the errors of the first moments fade as age^-3.
    const P rate = smaller<P>(larger<P>(3 * even, slowest_), fastest_);

    past.power += active * momentary_ * (signal * signal - past.power);
    const P usual = select(past.mean_power > 0, past.mean_power, past.power);
    const P weight =
        active * select(past.power > outlier_ratio * usual, outlier_ratio * usual / past.power, P(1));
    past.mean_power = usual + weight * rate * (past.power - usual);
    return {weight * rate, weight * larger<P>(even, recent_)};
  }

 private:
  /// Times the mean power; a stronger sample is weighted in inverse proportion.
  static constexpr Scalar outlier_ratio = 10;

  Scalar fastest_{}, slowest_{}, recent_{}, momentary_{};
};

}  // namespace recurva::eeg::detail
