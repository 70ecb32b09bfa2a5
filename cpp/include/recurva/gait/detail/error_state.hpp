// What an error-state filter needs around the engine's update: sparse dynamics and sparse measurements.
#pragma once

#include "../../detail/update.hpp"
#include "rotation.hpp"

namespace recurva::gait::detail {

using recurva::detail::Entry;
using recurva::detail::Fixed;
using recurva::detail::Gaussian;
using recurva::detail::Padded;
using recurva::detail::repeat;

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

  /// The matrix of the cross product with v.
  void add_cross(int row, int col, const Triple<T>& v) {
    add(row + 1, col, v.z), add(row + 2, col, -v.y);
    add(row, col + 1, -v.z), add(row + 2, col + 1, v.x);
    add(row, col + 2, v.y), add(row + 1, col + 2, -v.x);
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

/// The steps that a transition is made of, done to every row of a covariance at once. `to` and `from` are
/// indices in the error state x.
template <class View>
struct RowOperations {
  using T = typename View::Number;
  using Part = typename View::Part;

  /// x[to] += factor x[from], for `count` states from there on.
  void add(int to, T factor, int from, int count = 1) const {
    for (int k = 0; k < count; ++k) {
      const auto target = view.column(to + k);
      transform(
          target, [&](Part sum, Part term) { return sum + Part(factor) * term; }, target,
          view.column(from + k));
    }
  }

  /// x[to] += m x[from], for a triple, or only its first `Rows`.
  template <int Rows = 3>
  void add(int to, const Matrix<T> m, int from) const {
    each_part(to, from, [&](const Triple<Part>& sum, const Triple<Part>& v) {
      const auto row = [&](int k) {
        return sum[k] + v.x * Part(m.x[k]) + v.y * Part(m.y[k]) + v.z * Part(m.z[k]);
      };
      return Triple<Part>{row(0), row(1), Rows == 3 ? row(2) : sum.z};
    });
  }

  /// x[to] += x[from] cross u, for triples.
  void add_cross(int to, int from, const Triple<T> u) const {
    each_part(to, from, [&](const Triple<Part>& sum, const Triple<Part>& v) {
      return Triple<Part>{sum.x + v.y * Part(u.z) - v.z * Part(u.y),
                          sum.y + v.z * Part(u.x) - v.x * Part(u.z),
                          sum.z + v.x * Part(u.y) - v.y * Part(u.x)};
    });
  }

  /// x[to] += factor (x[from] - x[less]), for triples.
  void add_difference(int to, T factor, int from, int less) const {
    const auto target = view.columns(to, Fixed<3>{});
    transform(
        target, [&](Part sum, Part a, Part b) { return sum + Part(factor) * (a - b); }, target,
        view.columns(from, Fixed<3>{}), view.columns(less, Fixed<3>{}));
  }

  View view;

 private:
  template <class F>
  void each_part(int to, int from, const F& result) const {
    const auto target = view.columns(to, Fixed<3>{}), source = view.columns(from, Fixed<3>{});
    repeat(view.parts(), [&](int i) {
      const auto triple = [i](auto columns) {
        return Triple<Part>{columns.get(i, 0), columns.get(i, 1), columns.get(i, 2)};
      };
      const Triple<Part> sum = result(triple(target), triple(source));
      target.set(i, 0, sum.x), target.set(i, 1, sum.y), target.set(i, 2, sum.z);
    });
  }
};

/// out = F P F', where transition(x) turns x into F x by RowOperations.
template <class T, int N, class Transition>
RECURVA_KERNEL void propagate(Padded<T, N, N>& out, const Padded<T, N, N>& P, Padded<T, N, N>& scratch,
                              const Transition& transition) {
  copy(scratch.view(), P.view());
  for (Padded<T, N, N>* const matrix : {&scratch, &out}) {
    transition(RowOperations<decltype(out.view())>{matrix->view()});
    if (matrix == &scratch) transpose(out.view(), scratch.view());
  }
  mirror(out.view());
}

/// Adds to the variance of the three states from `first` on.
template <class T, int N>
void add_variance(Padded<T, N, N>& P, int first, T variance) {
  for (int k = first; k < first + 3; ++k) P(k, k) += variance;
}

template <class T, int N>
void add_covariance(Padded<T, N, N>& P, int first, const Matrix<T>& block) {
  int col = first;
  for (const Triple<T>& column : {block.x, block.y, block.z}) {
    P(first, col) += column.x, P(first + 1, col) += column.y, P(first + 2, col) += column.z;
    ++col;
  }
}

/// P += variance n n', for a column n given as Entries.
template <class T, int N, class Column>
void add_variance_along(Padded<T, N, N>& P, const Column& n, T variance) {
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
