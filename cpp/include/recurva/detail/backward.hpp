// The Rauch-Tung-Striebel backward pass. It repeats each forward step with the filter's own code, so it sees
// the same inputs, noise and linearisation, and needs nothing stored but the filtered beliefs.
//
// Construct it on a recursion that has finished the forward pass. For t = T - 2 down to 0, put the filtered
// belief of step t in recursion.state().belief and call `step` with the sample of step t + 1.
#pragma once

#include <cstring>
#include <functional>

#include "kalman_recursion.hpp"

namespace recurva::detail {

/// x = x + G (later x - predicted x) and P = P + G (later P - predicted P) G', with G = P F'
/// inverse(predicted P).
template <class T, int N>
class BackwardStep {
 public:
  Gaussian<T, N> smoothed;  ///< its `cov` is the covariance itself, in either form
  /// Unless Conditioning::good, dividing by the predicted covariance has magnified rounding errors.
  T conditioning;

 protected:
  /// How much of a step is the same as in the last one.
  enum class Steady { nothing, gain, cov };

  BackwardStep(const Gaussian<T, N>& last, const T& conditioning_so_far)
      : smoothed(last),
        conditioning(conditioning_so_far),
        change_(last),
        predicted_(last.cov),
        scratch_(last.cov) {}

  void combine(const Gaussian<T, N>& filtered, Joint<T, N, N>& joint, const Angles<N>& angles,
               Steady steady) {
    with_size<T>(smoothed.mean.rows(), [&, steady](auto n) {
      const auto G = joint.gain.view(n, n);
      if (steady == Steady::nothing) find_gain(n, joint);
      transform(change_.mean.view(n), std::minus<>(), smoothed.mean.view(n), joint.image.mean.view(n));
      angles.wrap(change_.mean.data());
      multiply_add(smoothed.mean.view(n), filtered.mean.view(n), G, change_.mean.view(n));
      angles.wrap(smoothed.mean.data());
      if (steady == Steady::cov) return;
      transform(change_.cov.view(n, n), std::minus<>(), smoothed.cov.view(n, n), predicted_.view(n, n));
      add_congruent(smoothed.cov.view(n, n), filtered.cov.view(n, n), G, change_.cov.view(n, n),
                    scratch_.view(n, n));
    });
  }

 private:
  template <class Size>
  void find_gain(Size n, Joint<T, N, N>& joint) {
    copy(predicted_.view(n, n), joint.image.cov.view(n, n));
    joint.factor(n, n, [&](int i, const T& pivot) {
      const T variance = abs(predicted_.view(n, n)(i, i));
      // A deviation that is lost in the rounding of its mean is as bad as one lost in that of the variance.
      const T third(Conditioning::third<T>), blur = third * third * joint.image.mean.data()[i];
      const auto delicate = pivot <= third * variance + blur * blur;
      if (rarely(any(delicate))) conditioning = select(delicate, T(Conditioning::delicate), conditioning);
      return reciprocal(pivot, T(joint.resolution) * variance);
    });
    divide_by_lower(joint.gain.view(n, n), joint.image.cov.view(n, n), joint.scale.view(n));
  }

  Gaussian<T, N> change_;
  Padded<T, N, N> predicted_, scratch_;
};

/// Where the filter had settled, G is constant, and in time so is the smoothed covariance. This pass borrows
/// the model's `settled` flag, to learn that no matrix has changed since it found G, and clears it before and
/// after.
template <class Recursion, class Form = typename Recursion::Form>
class Backward : public BackwardStep<typename Recursion::Number, Recursion::N> {
  using T = typename Recursion::Number;
  using Steady = typename Backward::Steady;

 public:
  explicit Backward(Recursion& recursion)
      : Backward::BackwardStep(recursion.state().belief, recursion.state().totals.conditioning),
        recursion_(recursion),
        last_filtered_(this->smoothed.cov),
        last_smoothed_(this->smoothed.cov) {
    Access::touched(recursion.model);
  }
  ~Backward() { Access::touched(recursion_.model); }

  void step(const T*, const T* u, const T& dt) {
    const auto& filtered = recursion_.state().belief;
    if constexpr (Recursion::can_settle) {
      if (Access::settled(recursion_.model) && same(filtered.cov, last_filtered_)) return steady_step(u);
    }
    recursion_.advance(filtered, u, dt);
    steady_ = Steady::nothing;
    this->combine(filtered, recursion_.transition, recursion_.model.state_angles(), steady_);
    if constexpr (Recursion::can_settle) {
      // Until the first variance repeats, it is all that is worth keeping.
      if (std::exchange(last_filtered_(0), filtered.cov(0)) != filtered.cov(0)) return;
      last_filtered_ = filtered.cov;
      Access::settled(recursion_.model) = true;
    }
  }

 private:
  template <class Matrix>
  static bool same(const Matrix& a, const Matrix& b) {
    return std::memcmp(a.data(), b.data(), sizeof(T) * a.cols() * a.view().column_step()) == 0;
  }

  void steady_step(const T* u) {
    const auto& filtered = recursion_.state().belief;
    const auto forward = recursion_.model.transition(u, T(1));
    forward.apply(filtered.mean.rows(), filtered.mean.rows(), filtered.mean,
                  recursion_.transition.image.mean);
    if (steady_ != Steady::cov) {
      steady_ = Steady::gain;
      last_smoothed_ = this->smoothed.cov;
    }
    this->combine(filtered, recursion_.transition, forward.angles, steady_);
    if (steady_ == Steady::gain && differ_by_rounding(last_smoothed_, this->smoothed.cov))
      steady_ = Steady::cov;
  }

  Recursion& recursion_;
  Padded<T, Recursion::N, Recursion::N> last_filtered_, last_smoothed_;
  Steady steady_ = Steady::nothing;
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
        earlier_mean_(smoothed.mean),
        stack_(smoothed.mean.rows(), 4 * smoothed.mean.rows() + recursion.model.channels()),
        rotation_(stack_.cols()),
        scratch_(smoothed.cov) {
    covariance_of<SquareRoot>(recursion.state().belief, smoothed.cov);
    sources_.cov.fill([](int i, int j) { return i == j ? 1 : 0; });
    recursion.transition.origin.wanted = recursion.correction.joint.origin.wanted = true;
  }
  ~Backward() { recursion_.transition.origin.wanted = recursion_.correction.joint.origin.wanted = false; }

  void step(const T* y, const T* u, const T& dt) {
    recursion_.step(y, u, dt);
    if (recursion_.corrected()) {
      const auto& update = recursion_.correction;
      undo(update.joint, update.joint.origin.by_posterior);
      multiply_add(sources_.mean.view(), sources_.mean.view(), update.joint.origin.by_image.view(),
                   update.weights.view());
    }
    undo(recursion_.transition, recursion_.transition.origin.by_image);

    const Gaussian<T, N>& filtered = recursion_.state().belief;
    multiply_add(smoothed.mean.view(), filtered.mean.view(), filtered.cov.view(), sources_.mean.view());
    recursion_.model.state_angles().wrap(smoothed.mean.data());
    multiply(scratch_.view(), filtered.cov.view(), sources_.cov.view());
    multiply(smoothed.cov.view(), scratch_.view(), scratch_.view().transposed());
  }

  Gaussian<T, N> smoothed;
  T conditioning = Conditioning::good;

 private:
  /// s = loadings (later s) + rest
  template <class Stage>
  void undo(const Stage& joint, const Padded<T, N, N>& loadings) {
    const auto n = loadings.rows();
    multiply(earlier_mean_.view(), loadings.view(), sources_.mean.view());
    sources_.mean = earlier_mean_;
    multiply(stack_.view(n, n), loadings.view(), sources_.cov.view());
    copy(stack_.view().columns(n, joint.sources()), joint.origin.rest.view(n, joint.sources()));
    rotation_.sources = n + joint.sources();
    for (int i = 0; i < n; ++i) rotation_.take_row(stack_, i, sources_.cov, keep_all);
  }

  /// The root's n columns, and the sources of the wider stage: up to 3n in a prediction, 2n + m in an update.
  static constexpr int Stacked = combined_size(4, N, 1, Recursion::M);

  Recursion& recursion_;
  Gaussian<T, N> sources_;  ///< its `cov` is a Cholesky factor
  Padded<T, N> earlier_mean_;
  Padded<T, N, Stacked> stack_;
  GramSchmidt<T, Stacked> rotation_;
  Padded<T, N, N> scratch_;
};

}  // namespace recurva::detail
