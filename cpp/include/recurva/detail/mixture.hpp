// The beliefs of an IMM's modes, and the one Gaussian with the moments of a weighted mixture of them.
#pragma once

#include "gaussian.hpp"

namespace recurva::detail {

/// A column for each mode: the logarithm of its probability, its mean, and its covariance in its own form.
template <class T, int X, int N, int R>
class ModeBeliefs {
 public:
  ModeBeliefs(int states, int dimension, int count)
      : numbers(1 + states + dimension * dimension, count), states_(states) {}

  T& log_probability(int k) { return numbers(0, k); }
  T log_probability(int k) const { return numbers(0, k); }
  T* mean(int k) { return &numbers(1, k); }
  const T* mean(int k) const { return &numbers(1, k); }
  /// Column by column, without padding.
  T* cov(int k) { return mean(k) + states_; }
  const T* cov(int k) const { return mean(k) + states_; }

  Padded<T, X == Dynamic ? Dynamic : 1 + X + N * N, R> numbers;

 private:
  int states_;
};

/// mean = x + sum of w_i (x_i - x) about the heaviest mode's x, and cov = sum of w_i (P_i + d_i d_i') with
/// d_i = x_i - mean, all by the state space's `plus` and `minus`. A square root is mixed without squaring it.
template <class T, int X, int N>
class Mixer {
 public:
  Mixer(int states, int dimension)
      : shift_(dimension), delta_(states), full_(dimension, dimension), root_(full_) {}

  /// The weights add up to one, and a mode of no weight is never read. `modes` gives the space and the forms.
  template <class Modes, class Beliefs>
  [[gnu::noinline]] void operator()(const Modes& modes, const Beliefs& from, const T* weights, bool as_root,
                                    T* mean, T* cov, int stride) {
    const auto& space = modes.state_space();
    const int n = shift_.rows();
    const int heaviest = static_cast<int>(std::max_element(weights, weights + modes.count()) - weights);
    std::fill_n(shift_.data(), n, T(0));
    for (int k = 0; k < modes.count(); ++k) {
      if (weights[k] == 0 || k == heaviest) continue;
      space.minus(delta_.data(), from.mean(k), from.mean(heaviest));
      for (int i = 0; i < n; ++i) shift_(i) += weights[k] * delta_(i);
    }
    space.plus(mean, from.mean(heaviest), shift_.data());
    space.normalize(mean);

    const auto add_delta = [&](T weight) {
      as_root ? rotate_in(weight, cov, stride) : add_outer_product(weight, cov, stride);
    };
    for (int j = 0; j < n; ++j) std::fill_n(cov + j * stride, n, T(0));
    for (int k = 0; k < modes.count(); ++k) {
      if (weights[k] == 0) continue;
      const T* const own = from.cov(k);
      if (!as_root && !modes.is_root(k)) {
        for (int j = 0; j < n; ++j) {
          for (int i = 0; i < n; ++i) cov[i + j * stride] += weights[k] * own[i + j * n];
        }
      } else {
        if (!modes.is_root(k)) factor(own);
        for (int j = 0; j < n; ++j) {
          std::copy_n(modes.is_root(k) ? own + j * n : &root_(0, j), n, delta_.data());
          add_delta(weights[k]);
        }
      }
      space.minus(delta_.data(), from.mean(k), mean);
      add_delta(weights[k]);
    }
  }

 private:
  [[gnu::noinline]] void factor(const T* P) {
    full_.fill([&](int i, int j) { return P[i + j * full_.rows()]; });
    semidefinite_root(root_.view(), full_.view(), shift_.view());
  }

  void add_outer_product(T weight, T* P, int stride) const {
    const T* const d = delta_.data();
    for (int j = 0; j < shift_.rows(); ++j) {
      for (int i = j; i < shift_.rows(); ++i) P[j + i * stride] = P[i + j * stride] += weight * d[i] * d[j];
    }
  }

  /// L L' gains weight d d', by Givens rotations.
  void rotate_in(T weight, T* L, int stride) {
    const int n = shift_.rows();
    T* const d = delta_.data();
    const T scale = std::sqrt(weight);
    for (int i = 0; i < n; ++i) d[i] *= scale;
    for (int j = 0; j < n; ++j, L += stride) {
      const T square = L[j] * L[j] + d[j] * d[j];
      if (d[j] == 0 || square < least_pivot<T>) continue;
      const T length = std::sqrt(square), c = L[j] / length, s = d[j] / length;
      L[j] = length;
      for (int i = j + 1; i < n; ++i) {
        const T before = L[i];
        L[i] = c * before + s * d[i];
        d[i] = c * d[i] - s * before;
      }
    }
  }

  Padded<T, N> shift_;
  Padded<T, X> delta_;
  Padded<T, N, N> full_, root_;
};

}  // namespace recurva::detail
