// What an error-state filter needs around the engine's update: sparse dynamics and sparse measurements.
#pragma once

#include "../../detail/update.hpp"
#include "rotation.hpp"

namespace recurva::gait::detail {

using recurva::detail::Entry;
using recurva::detail::Gaussian;
using recurva::detail::Padded;

/// Forgets what is known of state k.
template <class T, int N>
void reset_state(Padded<T, N, N>& P, int k, T variance) {
  for (int other = 0; other < N; ++other) P(k, other) = P(other, k) = 0;
  P(k, k) = variance;
}

/// The same for the three states from `first` on.
template <class T, int N>
void reset_triple(Padded<T, N, N>& P, int first, T variance) {
  for (int k = first; k < first + 3; ++k) reset_state(P, k, variance);
}

/// A list of at most `Most` nonzero entries of a matrix.
template <class T, int Most>
class Entries {
 public:
  void clear() { size_ = 0; }
  void add(int row, int col, T value) { entries_[size_++] = {row, col, value}; }

  void add_identity(int row, int col, T value) {
    for (int i = 0; i < 3; ++i) add(row + i, col + i, value);
  }

  void add_block(int row, int col, const Matrix<T>& block) {
    add_column(row, col, block.x), add_column(row, col + 1, block.y), add_column(row, col + 2, block.z);
  }

  void add_column(int row, int col, const Triple<T>& column) {
    if (column.x != 0) add(row, col, column.x);
    if (column.y != 0) add(row + 1, col, column.y);
    if (column.z != 0) add(row + 2, col, column.z);
  }

  const Entry<T>* begin() const { return entries_.data(); }
  const Entry<T>* end() const { return begin() + size_; }

 private:
  std::array<Entry<T>, Most> entries_{};
  std::size_t size_ = 0;
};

/// P = F P F', where F does x[row] += value x[col] for each of the entries in turn.
template <class T, int N, class Steps>
void propagate(Padded<T, N, N>& P, const Steps& steps) {
  const auto view = P.view();
  using Part = typename decltype(view)::Part;
  const auto on_columns = [&] {
    for (const Entry<T>& step : steps) {
      const auto target = view.column(step.channel);
      const Part factor(step.value);
      transform(
          target, [&](Part sum, Part term) { return sum + factor * term; }, target, view.column(step.state));
    }
  };
  on_columns();
  for (int j = 1; j < N; ++j) {
    for (int i = 0; i < j; ++i) std::swap(view(i, j), view(j, i));
  }
  on_columns();
  mirror(view);
}

/// P += variance n n', for a column n given as Entries.
template <class T, int N, class Column>
void widen_along(Padded<T, N, N>& P, const Column& n, T variance) {
  for (const Entry<T>& a : n) {
    for (const Entry<T>& b : n) P(a.channel, b.channel) += a.value * b.value * variance;
  }
}

/// Calls visit(number) on the entries of a symmetric matrix, once for each pair.
template <class Visit, class T, int N>
void visit_covariance(Visit& visit, Padded<T, N, N>& P) {
  for (int j = 0; j < N; ++j) {
    for (int i = j; i < N; ++i) {
      visit(P(i, j));
      P(j, i) = P(i, j);
    }
  }
}

/// The engine's update for an error state, whose mean is zero before each measurement. The Jacobian is a
/// list of Entries or a padded matrix.
template <class T, int N, int M, class Jacobian = Padded<T, M, N>>
struct Measurements {
  /// Makes every channel absent.
  void clear() { report.set_absent(); }

  void set(int channel, T innovation, T variance) {
    report.innovation(channel) = innovation;
    R(channel, channel) = variance;
  }

  void set(int channel, const Triple<T>& innovation, T variance) {
    for (int k = 0; k < 3; ++k) set(channel + k, innovation[k], variance);
  }

  Status apply(const Gaussian<T, N>& prior, Gaussian<T, N>& posterior) {
    if constexpr (std::is_same_v<Jacobian, Padded<T, M, N>>) {
      update.joint.project(prior.cov, H, R, false);
    } else {
      update.joint.project_sparse(prior.cov, H, R);
    }
    recurva::detail::Totals<T> totals;
    update.apply(prior, R, std::numeric_limits<T>::infinity(), posterior, report, totals);
    return update.status();
  }

  Jacobian H;
  Padded<T, M, M> R;
  recurva::detail::Report<T, M> report;
  recurva::detail::Update<T, N, M> update;
};

}  // namespace recurva::gait::detail
