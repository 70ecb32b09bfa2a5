// The Rauch-Tung-Striebel backward pass. It repeats each forward step with the filter's own code, so it sees
// the same inputs, noise and linearisation, and needs nothing stored but the filtered beliefs.
//
// Construct it on a recursion that has finished the forward pass. For t = T - 2 down to 0, put the filtered
// belief of step t in recursion.state().belief and call `step` with the sample of step t + 1.
#pragma once

#include <functional>

#include "kalman_recursion.hpp"

namespace recurva::detail {

template <class Recursion, class Form = typename Recursion::Form>
class Backward {
  using T = typename Recursion::Number;
  static constexpr int N = Recursion::N;

 public:
  explicit Backward(Recursion& recursion)
      : smoothed(recursion.state().belief),
        conditioning(recursion.state().totals.conditioning),
        recursion_(recursion),
        change_(smoothed.mean.rows()),
        scratch_(smoothed.spread),
        variance_(smoothed.mean) {}

  /// x = x + G (later x - predicted x) and P = P + G (later P - predicted P) G', with G = P F'
  /// inverse(predicted P).
  void step(const T*, const T* u, const T& dt) {
    const Gaussian<T, N>& filtered = recursion_.state().belief;
    recursion_.advance(filtered, u, dt);
    const auto& angles = recursion_.model.state_angles();
    transform(change_.mean.view(), std::minus<>(), smoothed.mean.view(),
              recursion_.transition.image.mean.view());
    angles.wrap(change_.mean.data());
    combine(filtered);
    angles.wrap(smoothed.mean.data());
  }

  Gaussian<T, N> smoothed;  ///< its spread is a covariance in either form
  /// Unless Conditioning::good, dividing by the predicted covariance has magnified rounding errors.
  T conditioning;

 private:
  RECURVA_KERNEL void combine(const Gaussian<T, N>& filtered) {
    with_small_size<T>(smoothed.mean.rows(), [&](auto n) {
      auto& joint = recursion_.transition;
      const auto predicted = joint.image.spread.view(n, n);
      const auto G = joint.gain.view(n, n);
      transform(change_.spread.view(n, n), std::minus<>(), smoothed.spread.view(n, n), predicted);
      repeat(n, [&](int i) { variance_.data()[i] = abs(predicted(i, i)); });
      joint.factor(n, n, [&](int i, const T& pivot) {
        const T variance = variance_.data()[i];
        conditioning =
            select(pivot <= T(Conditioning::third<T>) * variance, T(Conditioning::delicate), conditioning);
        return pivot > T(joint.resolution) * variance;
      });
      divide_by_root<false>(G, predicted, joint.scale.view(n));
      multiply_add(smoothed.mean.view(n), filtered.mean.view(n), G, change_.mean.view(n));
      add_congruent(smoothed.spread.view(n, n), filtered.spread.view(n, n), G, change_.spread.view(n, n),
                    scratch_.view(n, n));
    });
  }

  Recursion& recursion_;
  Gaussian<T, N> change_;
  Padded<T, N, N> scratch_;
  Padded<T, N> variance_;
};

/// Smooths the sources s of each filtered belief, x = mean + L s, rather than x. A forward step only rotates
/// its sources, so going back divides by nothing, and singular and ill-conditioned models keep their digits.
template <class Recursion>
class Backward<Recursion, SquareRoot> {
  using T = typename Recursion::Number;
  static constexpr int N = Recursion::N;

 public:
  explicit Backward(Recursion& recursion)
      : smoothed(recursion.state().belief),
        recursion_(recursion),
        sources_(smoothed.mean.rows()),
        earlier_(sources_),
        scratch_(smoothed.spread) {
    covariance_of<SquareRoot>(recursion.state().belief, smoothed.spread);
    sources_.spread.fill([](int i, int j) { return i == j ? 1 : 0; });
    recursion.transition.origin.wanted = recursion.correction.joint.origin.wanted = true;
  }

  void step(const T* y, const T* u, const T& dt) {
    recursion_.step(y, u, dt);
    if (recursion_.corrected()) {
      const auto& update = recursion_.correction;
      undo(update.joint, update.joint.origin.by_posterior);
      multiply_add(sources_.mean.view(), sources_.mean.view(), update.joint.origin.by_image.view(),
                   update.whitened.view());
    }
    undo(recursion_.transition, recursion_.transition.origin.by_image);

    const Gaussian<T, N>& filtered = recursion_.state().belief;
    multiply_add(smoothed.mean.view(), filtered.mean.view(), filtered.spread.view(), sources_.mean.view());
    recursion_.model.state_angles().wrap(smoothed.mean.data());
    clear(smoothed.spread.view());
    add_congruent(smoothed.spread.view(), smoothed.spread.view(), filtered.spread.view(),
                  sources_.spread.view(), scratch_.view());
  }

  Gaussian<T, N> smoothed;
  T conditioning = Conditioning::good;

 private:
  /// s = loadings (later s) + rest
  template <class Stage>
  void undo(const Stage& joint, const Padded<T, N, N>& loadings) {
    const auto rest = joint.origin.rest.view(loadings.rows(), joint.sources());
    multiply(earlier_.mean.view(), loadings.view(), sources_.mean.view());
    multiply(earlier_.spread.view(), rest, rest.transposed());
    add_congruent(earlier_.spread.view(), earlier_.spread.view(), loadings.view(), sources_.spread.view(),
                  scratch_.view());
    std::swap(earlier_, sources_);
  }

  Recursion& recursion_;
  Gaussian<T, N> sources_, earlier_;
  Padded<T, N, N> scratch_;
};

}  // namespace recurva::detail
