// A Gaussian belief, in either of the two forms that the Kalman filters keep it in.
#pragma once

#include "cholesky.hpp"
#include "state_space.hpp"

namespace recurva {

/// Keep the covariance P itself: the faster form.
struct Covariance {};
/// Keep a triangular L with P = L L': twice the digits on ill-conditioned problems.
struct SquareRoot {};

namespace detail {

template <class Form>
constexpr bool is_square_root = std::is_same_v<Form, SquareRoot>;

/// The mean is longer than the covariance by one entry for each quaternion.
template <class T, int N, int X = N>
struct Gaussian {
  explicit Gaussian(int n = N, int quaternions = X - N) : mean(n + quaternions), cov(n, n) {}

  Padded<T, X> mean;
  Padded<T, N, N> cov;  ///< P, or in square-root form its Cholesky factor L
};

template <class Form, class T, int N, int X>
T variance_of(const Gaussian<T, N, X>& belief, int i) {
  if constexpr (is_square_root<Form>) {
    T sum(0);
    for (int k = 0; k <= i; ++k) sum += belief.cov(i, k) * belief.cov(i, k);
    return sum;
  } else {
    return belief.cov(i, i);
  }
}

/// The belief's covariance: its own `cov`, or `scratch` filled in. Exactly symmetric either way.
template <class Form, class T, int N, int X>
const Padded<T, N, N>& covariance_of(const Gaussian<T, N, X>& belief,
                                     [[maybe_unused]] Padded<T, N, N>& scratch) {
  if constexpr (is_square_root<Form>) {
    multiply(scratch.view(), belief.cov.view(), belief.cov.view().transposed());
    return scratch;
  } else {
    return belief.cov;
  }
}

/// Finite if the belief is. A covariance is finite when its diagonal is.
template <class Form, class T, int N, int X, class Size>
T checksum(const Gaussian<T, N, X>& belief, Size n) {
  const auto mean = belief.mean.view(n);
  const auto cov = belief.cov.view(n, n);
  T total(-0.0);
  repeat(n, [&](int i) {
    total += mean(i) + (is_square_root<Form> ? variance_of<Form>(belief, i) : cov(i, i));
  });
  return total;
}

/// Zero if the belief is finite, else NaN.
template <class Form, class T, int N, int X>
T fault_of(const Gaussian<T, N, X>& belief) {
  return fault_of(checksum<Form>(belief, belief.cov.rows()));
}

template <class T>
constexpr ScalarOf<T> rounding = 16 * epsilon<T>;

template <class T>
bool differ_by_rounding(const T& variance, const T& other) {
  return abs(variance - other) <= rounding<T> * variance;
}

template <class T, int N>
[[gnu::noinline]] bool differ_by_rounding(const Padded<T, N, N>& P, const Padded<T, N, N>& other) {
  for (int j = 0; j < P.cols(); ++j) {
    if (!differ_by_rounding(P(j, j), other(j, j))) return false;
  }
  for (int j = 0; j < P.cols(); ++j) {
    for (int i = 0; i < j; ++i) {
      if (!(abs(P(i, j) - other(i, j)) <= rounding<T> * sqrt(P(i, i)) * sqrt(P(j, j)))) return false;
    }
  }
  return true;
}

/// How the image z of a belief spreads, as its sigma points found it: cov(z) = D D' - shortfall shortfall',
/// where the first half of D's columns pair with the columns of the belief's root.
template <class T, int N, int M>
struct SigmaDeviations {
  SigmaDeviations(int n, int m) : deviations(m, 2 * n), shortfall(m) {}

  Padded<T, M, combined_size(2, N)> deviations;  ///< D
  Padded<T, M> shortfall;
  bool has_shortfall = false;  ///< only with weights so negative that the covariance may be indefinite
};

/// The joint distribution of a state x and a noisy image z of it: the next state, or a measurement.
/// Prediction takes its marginal; the update and the smoother condition it on z. Z is the length of its mean.
template <class T, int N, int M, class Form = Covariance, int Z = M>
class Joint;

}  // namespace detail
}  // namespace recurva
