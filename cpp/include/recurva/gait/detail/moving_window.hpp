// The mean and variance of the latest values of a signal.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

namespace recurva::gait::detail {

/// `mean` and `variance` count a newest value without keeping it, so that a step can still be abandoned.
template <class T>
class MovingWindow {
 public:
  static constexpr unsigned capacity = 256;

  MovingWindow(double seconds, double rate) {
    const double length = std::max(1.0, std::round(seconds * rate));
    valid_ = seconds > 0 && rate > 0 && length <= capacity;
    if (valid_) kept_ = static_cast<unsigned>(length) - 1;
  }

  bool valid() const { return valid_; }

  T mean(T newest) const { return (sum_ + newest) / T(count_ + 1); }

  /// With n - 1 in the denominator; zero for a single value.
  T variance(T newest) const {
    if (count_ == 0) return 0;
    const T n = T(count_ + 1), sum = sum_ + newest;
    return std::max(T(0), (n * (squares_ + newest * newest) - sum * sum) / (n * (n - 1)));
  }

  void push(T value) {
    if (kept_ == 0) return;
    if (next_ >= kept_) {  // once a lap, so that rounding errors never add up
      next_ = 0;
      sum_ = squares_ = 0;
      for (unsigned i = 0; i < kept_; ++i) sum_ += values_[i], squares_ += values_[i] * values_[i];
    }
    T& oldest = values_[next_++];
    sum_ += value - oldest;
    squares_ += value * value - oldest * oldest;
    oldest = value;
    count_ = std::min(count_ + 1, kept_);
  }

  template <class Visit>
  void visit_state(Visit& visit) {
    for (unsigned i = 0; i < kept_; ++i) visit(values_[i]);
    visit(sum_), visit(squares_), visit(next_), visit(count_);
  }

 private:
  std::array<T, capacity> values_{};
  T sum_ = 0, squares_ = 0;
  unsigned kept_ = 0, next_ = 0, count_ = 0;
  bool valid_;
};

}  // namespace recurva::gait::detail
