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

/// How much one sample may teach each channel. An estimate of the ratio of mean(v) to mean(energy) advances
/// by `gain(energy, recent) * (v - ratio * energy)`: least squares with each sample weighted by the inverse
/// of the recent energy, so that every second counts alike, however loud.
template <class Scalar>
struct Learning {
  static constexpr Scalar heaviest = 8;  ///< no sample counts for more than this many ordinary ones

  PackOf<Scalar> rate;         ///< of the long average; zero where the channel has nothing to teach
  PackOf<Scalar> recent_rate;  ///< of the recent energy

  /// Also advances `recent`.
  PackOf<Scalar> gain(PackOf<Scalar> energy, PackOf<Scalar>& recent) const {
    recent += recent_rate * (energy - recent);
    return rate / (larger(recent, energy * (1 / heaviest)) + std::numeric_limits<Scalar>::min());
  }
};

/// What a channel has been through.
template <class Scalar>
struct Experience {
  PackOf<Scalar> age;             ///< samples learnt from
  PackOf<Scalar> loudness;        ///< mean square of the signal over the last cycle
  PackOf<Scalar> usual_loudness;  ///< and over the whole memory
};

/// Learns quickly at first, settles to a fixed memory, and all but stops during an artefact.
template <class Scalar>
class Schedule {
  using P = PackOf<Scalar>;

 public:
  Schedule() = default;

  /// `cycle` is one period of the band's centre frequency and `memory` the final time constant, both in s.
  Schedule(double rate, double cycle, double memory)
      : fastest_(
            static_cast<Scalar>(std::min(averaging_rate(3 * cycle, rate), 1.0 / Learning<Scalar>::heaviest))),
        slowest_(static_cast<Scalar>(averaging_rate(memory, rate))),
        recent_(static_cast<Scalar>(averaging_rate(10 * cycle, rate))),
        momentary_(static_cast<Scalar>(averaging_rate(cycle, rate))) {}

  /// `active` is 1 or 0 in each lane.
  Learning<Scalar> advance(P signal, P active, Experience<Scalar>& past) const {
    const P even = 1 / (past.age + 1);
    past.age += active;
    // Three times the even share, so that the errors of the first moments fade as age^-3.
    const P rate = smaller<P>(larger<P>(3 * even, slowest_), fastest_);

    past.loudness += active * momentary_ * (signal * signal - past.loudness);
    const P usual = select(past.usual_loudness > 0, past.usual_loudness, past.loudness);
    const P trust = active * select(past.loudness > loudest * usual, loudest * usual / past.loudness, P(1));
    past.usual_loudness = usual + trust * rate * (past.loudness - usual);
    return {trust * rate, trust * larger<P>(even, recent_)};
  }

 private:
  static constexpr Scalar loudest =
      10;  ///< times the usual power; what is louder teaches in inverse proportion

  Scalar fastest_{}, slowest_{}, recent_{}, momentary_{};
};

}  // namespace recurva::eeg::detail
