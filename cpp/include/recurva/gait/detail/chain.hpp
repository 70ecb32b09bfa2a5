// What ChainFilter estimates: the links and joints of a leg, and where their errors lie in the error state.
#pragma once

#include "link.hpp"

namespace recurva::gait::detail {

/// Where each triple of errors begins. Joint j is below link j. Attitude errors are in the world frame.
template <int Capacity, bool Learning>
struct ChainLayout {
  static constexpr int attitude(int i) { return 12 * i; }
  static constexpr int velocity(int i) { return 12 * i + 3; }
  static constexpr int bias(int i) { return 12 * i + 6; }
  static constexpr int offset(int j) { return 12 * j + 9; }
  static constexpr int levers(int j) { return 12 * Capacity - 3 + 6 * j; }  // upper link, then lower
  static constexpr int acc_bias(int i) { return levers(Capacity - 1) + 3 * i; }
  static constexpr int delay(int i) { return acc_bias(Capacity) + i; }  // a single state
  static constexpr int states = Learning ? delay(Capacity) : levers(0);
};

/// The nominal state.
template <class T, int Capacity>
struct Chain {
  struct Joint {
    Triple<T> offset;  ///< m; from the lower sensor to the upper, in the world frame
    T misfit = 0;      ///< m; how far apart its two sides were before the last correction
  };

  bool joined(int j) const { return links[j].tracked && links[j + 1].tracked; }
  bool has_foot() const { return first + count - 1 == foot; }

  /// Integrates one sample.
  void advance(const LegSample<T>& sample, T dt, const ChainTuning<T>& tuning) {
    // In two short loops, so that the processor can work on several links at once.
    for (int i = 0; i < count; ++i) links[i].rotate(sample[first + i], dt);
    Triple<T> above;
    for (int i = 0; i < count; ++i) {
      const Triple<T> moved = links[i].translate(dt, tuning);
      if (i > 0 && joined(i - 1)) joints[i - 1].offset += above - moved;
      above = moved;
    }
    elapsed += dt;
    ++pending;
  }

  template <class Visit>
  void visit_state(Visit& visit) {
    for (auto& link : links) link.visit_state(visit);
    for (auto& joint : joints) visit_each(visit, joint.offset), visit(joint.misfit);
    visit(elapsed), visit(since_rest), visit(pending), visit(turn);
  }

  int first = 0, count = 0;  ///< the top link's Segment, and how many links are in use
  std::array<Link<T>, Capacity> links;
  std::array<Joint, Capacity> joints;
  T elapsed = 0;         ///< s since the last correction
  T since_rest = 10;     ///< s since the foot last rested
  unsigned pending = 0;  ///< samples since the last correction
  unsigned turn = 0;     ///< the link whose stillness is looked at next
};

}  // namespace recurva::gait::detail
