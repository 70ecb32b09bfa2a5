// The Markov chain of an IMM's modes, over one step or a share of one.
#pragma once

#include <cmath>
#include <limits>

#include "functions.hpp"
#include "padded.hpp"

namespace recurva::detail {

/// The logarithm of no probability at all. It is finite, so that sums and differences give no NaN.
template <class T>
constexpr T impossible = std::numeric_limits<T>::lowest() / 4;

template <class T>
T log_of_probability(T probability) {
  return probability > 0 ? std::log(probability) : impossible<T>;
}

/// Scales the `count` numbers entry(0), entry(1) ... to a sum of one. False unless they nearly had it.
template <class T, class Entry>
bool normalize_distribution(int count, Entry&& entry) {
  T sum = 0;
  for (int k = 0; k < count; ++k) sum += entry(k) >= 0 ? entry(k) : absent<T>;
  for (int k = 0; k < count; ++k) entry(k) /= sum;
  return std::abs(sum - 1) <= T(1e-5);
}

template <class T, int R>
class Switching {
  using Square = Padded<T, R, R>;

 public:
  /// `matrix(i, j)` is the probability of going from mode i to mode j in one step.
  template <class Matrix>
  Switching(int count, const Matrix& matrix)
      : whole_(count, count), logs_(whole_), term_(whole_), next_(whole_) {
    whole_.fill(matrix);
    for (int i = 0; i < count; ++i)
      valid_ &= normalize_distribution<T>(count, [&](int j) -> T& { return whole_(i, j); });
  }

  bool valid() const { return valid_; }

  /// The logarithms of the probabilities over a share of a step, which is at most one.
  const Square& logs(T share) {
    if (share == share_) return logs_;
    share_ = share;
    if (share == 1 || !power(share))
      logs_.fill([&](int i, int j) { return share * whole_(i, j) + (1 - share) * T(i == j); });
    logs_.fill([&](int i, int j) { return log_of_probability(logs_(i, j)); });
    return logs_;
  }

 private:
  /// The matrix to the power `share`, by the binomial series. False where that may diverge or holds a
  /// negative entry: no chain in continuous time gives such a matrix.
  bool power(T share) {
    const int count = whole_.rows();
    for (int i = 0; i < count; ++i) {
      if (whole_(i, i) <= T(0.5)) return false;
    }
    term_.fill([](int i, int j) { return T(i == j); });
    logs_ = term_;
    T largest = 1;
    for (int k = 0; k < 200 && largest > epsilon<T>; ++k) {
      const T factor = (share - T(k)) / T(k + 1);
      largest = 0;
      next_.fill([&](int i, int j) {
        T sum = 0;
        for (int l = 0; l < count; ++l) sum += term_(i, l) * (whole_(l, j) - T(l == j));
        logs_(i, j) += factor * sum;
        largest = std::max(largest, std::abs(factor * sum));
        return factor * sum;
      });
      std::swap(term_, next_);
    }
    for (int j = 0; j < count; ++j) {
      for (int i = 0; i < count; ++i) {
        if (logs_(i, j) < 0) return false;
      }
    }
    return true;
  }

  Square whole_, logs_, term_, next_;
  T share_ = absent<T>;  ///< what `logs_` are for
  bool valid_ = true;
};

}  // namespace recurva::detail
