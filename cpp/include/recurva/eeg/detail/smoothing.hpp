// The two ways in which the tracker spends the delay that smoothing allows: on frequency, then on time.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "band_design.hpp"
#include "learning.hpp"

namespace recurva::eeg::detail {

/// Weights the band towards the frequency at which the subject's rhythm stands highest above the background.
template <class Scalar>
class PeakFollower {
 public:
  using P = PackOf<Scalar>;
  static constexpr int bins = 6;

  using Resonators = std::array<Complex<P>, bins>;

  struct Spectrum {
    std::array<P, bins> blocked;  ///< share of the band's power that each resonator usually rejects
    P recent_power;
  };

  PeakFollower() = default;

  /// Each resonator is half as wide as the band, or wider if that would take more than `most_delay` seconds.
  PeakFollower(double rate, double low, double high, double most_delay) {
    const double samples = rate * std::min(2 / (pi * (high - low)), most_delay);
    const double radius = samples / (1 + samples);
    delay_ = samples / rate;
    input_gain_ = static_cast<Scalar>(1 - radius);
    for (int i = 0; i < bins; ++i) {
      const double frequency = low + (high - low) * i / (bins - 1);
      pole_[i] = narrowed<Scalar>(std::polar(radius, 2 * pi * frequency / rate));
      tilt_[i] =
          static_cast<Scalar>(frequency * frequency / (high * high));  // the background falls as 1 / f^2
    }
  }

  /// s; the resonators' group delay at their centres.
  double delay() const { return delay_; }

  /// The power near the peak, divided by its usual share so that its mean is the whole band's.
  P step(const Complex<P>& phasor, const Learning<Scalar>& learning, Resonators& resonators,
         Spectrum& spectrum) const {
    constexpr Scalar tiny = std::numeric_limits<Scalar>::min();
    const P total = norm(phasor), gain = learning.gain(total, spectrum.recent_power);
    std::array<P, bins> power, share;
    P highest{};
    for (int i = 0; i < bins; ++i) {
      resonators[i] = pole_[i] * resonators[i] + Complex<P>{input_gain_ * phasor.re, input_gain_ * phasor.im};
      power[i] = norm(resonators[i]);
      spectrum.blocked[i] += gain * (total - power[i] - spectrum.blocked[i] * total);
      share[i] = 1 - spectrum.blocked[i];
      highest = larger(highest, tilt_[i] * share[i]);
    }

    // The eighth power picks the peak, yet moves smoothly from one resonator to the next.
    const P scale = 1 / (highest + tiny);
    P passed{}, usual{};
    for (int i = 0; i < bins; ++i) {
      P weight = tilt_[i] * share[i] * scale;
      for (int squarings = 0; squarings < 3; ++squarings) weight *= weight;
      passed += weight * power[i];
      usual += weight * share[i];
    }
    return select(usual > 0, passed / usual, total);
  }

 private:
  std::array<Complex<Scalar>, bins> pole_{};
  std::array<Scalar, bins> tilt_{};
  Scalar input_gain_{};
  double delay_ = 0;
};

/// An average whose weights fall linearly with age, which has the least variance for its mean delay. It keeps
/// sums over blocks of samples, so its size is fixed, and it never subtracts, so an artefact leaves no trace.
template <class Scalar>
class RampAverage {
 public:
  static constexpr int blocks = 17;

  using Sums = std::array<PackOf<Scalar>, blocks>;

  /// What all channels share at one sample.
  struct Window {
    std::array<Scalar, blocks> weight;
    int newest;
    bool opens;  ///< the sample is the first of its block
  };

  RampAverage() = default;

  /// `delay` is the mean delay in samples; the blocks add a little, for which 1% is held back.
  explicit RampAverage(double delay)
      : length_(1 + 3 * 0.99 * delay), block_(static_cast<std::int64_t>(std::ceil(length_ / (blocks - 1)))) {}

  /// The window when `earlier` samples have gone before this one.
  Window window(std::int64_t earlier) const {
    const std::int64_t full = earlier / block_, filled = earlier % block_ + 1;
    Window window{{}, static_cast<int>(full % blocks), filled == 1};
    double total = 0, age = 0;
    for (int back = 0; back < blocks && back <= full && age < length_; ++back) {
      const auto size = static_cast<double>(back == 0 ? filled : block_);
      const double weight = std::max(0.0, length_ - age - (size - 1) / 2);
      window.weight[(window.newest + blocks - back) % blocks] = static_cast<Scalar>(weight);
      total += weight * size;
      age += size;
    }
    for (Scalar& weight : window.weight) weight *= static_cast<Scalar>(1 / total);
    return window;
  }

  static PackOf<Scalar> step(PackOf<Scalar> value, const Window& window, Sums& sums) {
    sums[window.newest] = window.opens ? value : sums[window.newest] + value;
    PackOf<Scalar> mean{};
    for (int i = 0; i < blocks; ++i) mean += window.weight[i] * sums[i];
    return mean;
  }

 private:
  double length_ = 1;
  std::int64_t block_ = 1;
};

}  // namespace recurva::eeg::detail
