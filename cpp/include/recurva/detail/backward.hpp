// The Rauch-Tung-Striebel backward pass. It repeats each forward step with the filter's own code, so it sees
// the same inputs, noise and linearisation, and needs nothing stored but the filtered beliefs.
//
// Construct it on a recursion that has finished the forward pass. For t = T - 2 down to 0, put the filtered
// belief of step t in recursion.state().belief and call `step` with the sample of step t + 1.
#pragma once

#include <cstring>
#include <functional>
#include <vector>

#include "kalman_recursion.hpp"

namespace recurva::detail {

/// x = x + G (later x - predicted x) and P = P + G (later P - predicted P) G', with G = P F'
/// inverse(predicted P).
template <class T, int N, int X>
class BackwardStep {
 public:
  Gaussian<T, N, X> smoothed;  ///< its `cov` is the covariance itself, in either form
  /// Unless Conditioning::good, dividing by the predicted covariance has magnified rounding errors.
  T conditioning;

 protected:
  /// How much of a step is the same as in the last one.
  enum class Steady { nothing, gain, cov };

  BackwardStep(const Gaussian<T, N, X>& last, const T& conditioning_so_far)
      : smoothed(last),
        conditioning(conditioning_so_far),
        change_(last.cov.rows(), 0),
        delta_(last.cov.rows()),
        predicted_(last.cov),
        scratch_(last.cov) {}

  template <class Space>
  void combine(const Gaussian<T, N, X>& filtered, Joint<T, N, N, Covariance, X>& joint, const Space& space,
               Steady steady) {
    with_size<T>(smoothed.cov.rows(), [&, steady](auto n) {
      const auto G = joint.gain.view(n, n);
      if (steady == Steady::nothing) find_gain(n, joint, space.rotates());
      space.minus(n, change_.mean, smoothed.mean, joint.image.mean);
      space.plus(smoothed.mean, filtered.mean, G, change_.mean.view(n), delta_);
      if (steady == Steady::cov) return;
      transform(change_.cov.view(n, n), std::minus<>(), smoothed.cov.view(n, n), predicted_.view(n, n));
      add_congruent(smoothed.cov.view(n, n), filtered.cov.view(n, n), G, change_.cov.view(n, n),
                    scratch_.view(n, n));
    });
  }

 private:
  template <class Size>
  void find_gain(Size n, Joint<T, N, N, Covariance, X>& joint, bool rotates) {
    copy(predicted_.view(n, n), joint.image.cov.view(n, n));
    joint.factor(n, n, [&](int i, const T& pivot) {
      const T variance = abs(predicted_.view(n, n)(i, i));
      // A deviation that is lost in the rounding of its mean is as bad as one lost in that of the variance.
      const T third(Conditioning::third<T>),
          blur = rotates ? T(0) : third * third * joint.image.mean.data()[i];
      const auto delicate = pivot <= third * variance + blur * blur;
      if (rarely(any(delicate))) conditioning = select(delicate, T(Conditioning::delicate), conditioning);
      return reciprocal(pivot, T(joint.resolution) * variance);
    });
    divide_by_lower(joint.gain.view(n, n), joint.image.cov.view(n, n), joint.scale.view(n));
  }

  Gaussian<T, N> change_;
  Padded<T, N> delta_;
  Padded<T, N, N> predicted_, scratch_;
};

/// Goes back over one prediction. Where the filter had settled, G is constant, and in time so is the smoothed
/// covariance.
template <class Recursion, class Form = typename Recursion::Form>
class BackwardOnce : public BackwardStep<typename Recursion::Number, Recursion::N, Recursion::Model::States> {
  using T = typename Recursion::Number;
  using Steady = typename BackwardOnce::Steady;

 public:
  explicit BackwardOnce(Recursion& recursion)
      : BackwardOnce::BackwardStep(recursion.state().belief, recursion.state().totals.conditioning),
        recursion_(recursion),
        last_filtered_(this->smoothed.cov),
        last_smoothed_(this->smoothed.cov) {
    recursion.unsettle();
  }

  void step(const T*, const T* u, const T& dt) {
    const auto& filtered = recursion_.state().belief;
    if constexpr (Recursion::can_settle) {
      const auto forward = recursion_.model.transition(u, dt);
      settled_ = !Access::take_change(recursion_.model) && settled_ && same(filtered.cov, last_filtered_);
      if (settled_) return steady_step(forward);
    } else if (!Recursion::Model::is_linear && !any(dt != T(0))) {
      return;
    }
    recursion_.advance(filtered, u, dt);
    steady_ = Steady::nothing;
    this->combine(filtered, recursion_.transition, recursion_.model.state_space(), steady_);
    if constexpr (Recursion::can_settle) {
      // Until the first variance repeats, it is all that is worth keeping.
      if (std::exchange(last_filtered_(0), filtered.cov(0)) != filtered.cov(0)) return;
      last_filtered_ = filtered.cov;
      settled_ = true;
    }
  }

 private:
  template <class Matrix>
  static bool same(const Matrix& a, const Matrix& b) {
    return std::memcmp(a.data(), b.data(), sizeof(T) * a.cols() * a.view().column_step()) == 0;
  }

  template <class Map>
  void steady_step(const Map& forward) {
    const auto& filtered = recursion_.state().belief;
    forward.apply(filtered.mean.rows(), filtered.mean.rows(), filtered.mean,
                  recursion_.transition.image.mean);
    if (steady_ != Steady::cov) {
      steady_ = Steady::gain;
      last_smoothed_ = this->smoothed.cov;
    }
    this->combine(filtered, recursion_.transition, forward.space, steady_);
    if (steady_ == Steady::gain && differ_by_rounding(last_smoothed_, this->smoothed.cov))
      steady_ = Steady::cov;
  }

  Recursion& recursion_;
  Padded<T, Recursion::N, Recursion::N> last_filtered_, last_smoothed_;
  Steady steady_ = Steady::nothing;
  bool settled_ = false;
};

/// Smooths the sources s of each filtered belief, x = mean + L s, rather than x. A forward step only rotates
/// its sources, so going back divides by nothing, and singular and ill-conditioned models keep their digits.
template <class Recursion>
class BackwardOnce<Recursion, SquareRoot> {
  using T = typename Recursion::Number;
  static constexpr int N = Recursion::N;

 public:
  explicit BackwardOnce(Recursion& recursion)
      : smoothed(recursion.state().belief),
        recursion_(recursion),
        sources_(smoothed.cov.rows(), 0),
        earlier_mean_(sources_.mean),
        stack_(smoothed.cov.rows(), 4 * smoothed.cov.rows() + recursion.model.channels()),
        rotation_(stack_.cols()),
        scratch_(smoothed.cov) {
    covariance_of<SquareRoot>(recursion.state().belief, smoothed.cov);
    sources_.cov.fill([](int i, int j) { return i == j ? 1 : 0; });
    recursion.transition.origin.wanted = recursion.correction.joint.origin.wanted = true;
  }
  ~BackwardOnce() { recursion_.transition.origin.wanted = recursion_.correction.joint.origin.wanted = false; }

  void step(const T* y, const T* u, const T& dt) {
    recursion_.step(y, u, dt);
    if (recursion_.corrected()) {
      const auto& update = recursion_.correction;
      undo(update.joint, update.joint.origin.by_posterior);
      multiply_add(sources_.mean.view(), sources_.mean.view(), update.joint.origin.by_image.view(),
                   update.weights.view());
    }
    if (recursion_.predicted()) undo(recursion_.transition, recursion_.transition.origin.by_image);

    const auto& filtered = recursion_.state().belief;
    recursion_.model.state_space().plus(smoothed.mean, filtered.mean, filtered.cov.view(),
                                        sources_.mean.view(), earlier_mean_);
    multiply(scratch_.view(), filtered.cov.view(), sources_.cov.view());
    multiply(smoothed.cov.view(), scratch_.view(), scratch_.view().transposed());
  }

  typename Recursion::Belief smoothed;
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

/// Goes back over a step of any length. The beliefs inside a gap are worked out again, half of it at a time,
/// so that k predictions need room for log k of them.
template <class Recursion>
class Backward : public BackwardOnce<Recursion> {
  using T = typename Recursion::Number;

 public:
  explicit Backward(Recursion& recursion)
      : BackwardOnce<Recursion>(recursion), recursion_(recursion), nothing_(recursion.model.channels()) {
    nothing_.fill([](int, int) { return absent<T>; });
  }

  void step(const T* y, const T* u, const T& dt) {
    if (usually(!recursion_.model.splits(dt))) return BackwardOnce<Recursion>::step(y, u, dt);
    count_ = recursion_.model.predictions_in(dt);
    part_ = dt / count_;
    ScalarOf<T> most = 1;
    for (int k = 0; k < lanes_of<T>; ++k) most = std::max(most, lane(count_, k));
    go_back(y, u, 0, static_cast<int>(most), 0);
  }

 private:
  /// Over the predictions [first, end), from the belief before them. y follows the last.
  [[gnu::noinline]] void go_back(const T* y, const T* u, int first, int end, std::size_t depth) {
    auto& belief = recursion_.state().belief;
    if (waiting_.size() <= depth) waiting_.push_back(belief);
    while (end - first > 1) {
      const int middle = first + (end - first) / 2;
      waiting_[depth] = belief;
      for (int k = first; k < middle; ++k) {
        recursion_.advance(belief, u, length(k));
        belief = recursion_.transition.image;
      }
      go_back(std::exchange(y, nothing_.data()), u, middle, std::exchange(end, middle), depth + 1);
      belief = waiting_[depth];
    }
    BackwardOnce<Recursion>::step(y, u, length(first));
  }

  T length(int k) const { return select(T(static_cast<ScalarOf<T>>(k)) < count_, part_, T(0)); }

  Recursion& recursion_;
  Padded<T, Recursion::M> nothing_;
  std::vector<typename Recursion::Belief> waiting_;
  T count_ = 1, part_ = 0;
};

}  // namespace recurva::detail
