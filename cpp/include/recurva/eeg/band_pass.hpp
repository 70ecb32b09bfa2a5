// A fixed band-pass for many channels with gaps. Run forwards and then backwards, it has no delay.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "../detail/pack.hpp"
#include "../status.hpp"

namespace recurva::eeg {

/// (b0 + b1 z^-1 + b2 z^-2) / (1 + a1 z^-1 + a2 z^-2)
template <class Scalar>
struct Section {
  Scalar b0, b1, b2, a1, a2;
};

/// A cascade of sections that together block a constant. Channels run side by side in vector lanes. Each
/// unbroken stretch of a channel starts as if its first sample had always been there, so that neither an
/// electrode's offset nor a gap rings into the data.
template <class Scalar, int Order>
class BandPass {
  using P = recurva::detail::PackOf<Scalar>;
  static constexpr int lanes = recurva::detail::lanes_of<P>;

  struct Group {
    P offset = recurva::detail::absent<Scalar>;  ///< the first sample of the stretch
    P memory[Order][2] = {};
  };

 public:
  BandPass(const std::array<Section<Scalar>, Order>& sections, int channels)
      : sections_(sections), channels_(std::max(channels, 0)), groups_((channels_ + lanes - 1) / lanes) {}

  void reset() { std::fill(groups_.begin(), groups_.end(), Group{}); }

  /// Filters one sample of every channel; `passed` may be `sample` itself. NaN marks an absent sample in
  /// both.
  Status step(const Scalar* sample, Scalar* passed) {
    if (channels_ == 0) return Status::bad_settings;
    const auto infinite = [](Scalar value) { return std::isinf(value); };
    if (std::any_of(sample, sample + channels_, infinite)) return Status::bad_measurement;

    for (int first = 0; first < channels_; first += lanes) {
      const int used = std::min(lanes, channels_ - first);
      const P x = recurva::detail::gather<P>([&](int i) { return i < used ? sample[first + i] : Scalar(0); });
      const P y = filter(x, groups_[first / lanes]);
      for (int i = 0; i < used; ++i) passed[first + i] = recurva::detail::lane(y, i);
    }
    return Status::ok;
  }

 private:
  /// Transposed direct form II.
  P filter(P x, Group& group) const {
    using recurva::detail::is_nan, recurva::detail::select;
    const auto absent = is_nan(x);
    group.offset = select(absent || is_nan(group.offset), x, group.offset);
    x -= group.offset;
    for (int i = 0; i < Order; ++i) {
      const Section<Scalar>& s = sections_[i];
      P* const memory = group.memory[i];
      const P y = s.b0 * x + memory[0];
      memory[0] = select(absent, P(0), s.b1 * x - s.a1 * y + memory[1]);
      memory[1] = select(absent, P(0), s.b2 * x - s.a2 * y);
      x = y;
    }
    return x;
  }

  std::array<Section<Scalar>, Order> sections_;
  int channels_;
  std::vector<Group> groups_;
};

}  // namespace recurva::eeg
