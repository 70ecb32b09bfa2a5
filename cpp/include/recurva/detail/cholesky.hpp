// Cholesky factors of semi-definite matrices, and solving with them.
#pragma once

#include "functions.hpp"
#include "product.hpp"

namespace recurva::detail {

/// A pivot this small against its diagonal entry is rounding error.
template <class T>
constexpr ScalarOf<T> pivot_resolution = 16 * epsilon<T>;

template <class T>
constexpr ScalarOf<T> least_pivot = std::numeric_limits<ScalarOf<T>>::min();

/// 1 / pivot, or zero unless the pivot exceeds `least`, which must not be negative.
template <class T>
T reciprocal(const T& pivot, const T& least = T(0)) {
  const auto kept = usually(pivot > least + T(least_pivot<T>));
  return select(kept, T(1) / select(kept, pivot, T(1)), T(0));
}

inline constexpr auto keep_all = [](int, auto pivot) { return reciprocal(pivot); };

/// From part `first` down, column j of `b` becomes finish(itself - sum of factor(k) column k), for
/// k = order(0) ... order(count - 1).
template <class B, class First, class Order, class Factor, class Finish>
void reduce_column(B b, First first, int j, int count, Order&& order, Factor&& factor, Finish&& finish) {
  using Part = typename B::Part;
  for_each_tile<5>(first, b.parts(), [&](int part, auto height) {
    Part sum[decltype(height)::value];
    repeat(height, [&](int i) { sum[i] = b.get(part + i, j); });
    repeat_within(b.cols(), 0, count, [&](int position) {
      const int k = order(position);
      const Part weight = factor(k);
      repeat(height, [&](int i) { sum[i] -= b.get(part + i, k) * weight; });
    });
    repeat(height, [&](int i) { b.set(part + i, j, finish(sum[i])); });
  });
}

/// Factors a symmetric matrix, given by its lower triangle, as U diag(scale) U' without a square root. The
/// lower triangle becomes U, whose diagonal holds the pivots, and scale(j) one over the pivot. Where
/// `invert(j, pivot)` gives zero in place of that, variable j is left out. The columns of each of the
/// `others` are combined as the matrix's are.
template <class Square, class Scale, class Invert, class... Others>
void eliminate(Square matrix, Scale scale, Invert&& invert, Others... others) {
  repeat(matrix.cols(), [&](int j) {
    const auto reduce = [&](auto b, auto first) {
      using Part = typename decltype(b)::Part;
      const auto same = [](auto value) { return value; };
      reduce_column(b, first, j, j, same, [&](int k) { return Part(matrix(j, k) * scale(k)); }, same);
    };
    if (j > 0) reduce(matrix, first_part<Region::lower, Square>(j));
    scale(j) = invert(j, matrix(j, j));
    if (j > 0) (reduce(others, Fixed<0>{}), ...);
  });
}

/// Replaces a symmetric matrix, given by its lower triangle, by the lower triangular L with L L' equal to it.
/// The columns of variables left out are zero.
template <class Square, class Scale, class Invert>
void cholesky(Square matrix, Scale scale, Invert&& invert) {
  using Part = typename Square::Part;
  eliminate(matrix, scale, invert);
  repeat(matrix.cols(), [&](int j) {
    const Part factor(sqrt(scale(j)));
    repeat(matrix.parts(), [&](int i) {
      const Part scaled = matrix.get(i, j) * factor;
      matrix.set(i, j, split_at_row<typename Square::Number>(i * Square::width, j, Part(0), scaled));
    });
  });
}

/// root root' = covariance, with directions of no variance left out.
template <class Root, class Square, class Scale>
void semidefinite_root(Root root, Square covariance, Scale scale) {
  using T = typename Root::Number;
  copy(root, covariance);
  cholesky(root, scale, [&](int j, const T& pivot) {
    return reciprocal(pivot, T(pivot_resolution<T>) * abs(covariance(j, j)));
  });
}

/// Replaces `b` by b inverse(L), for a lower triangular L with scale(j) = 1 / L(j, j) or zero.
template <class B, class Lower, class Scale>
void divide_by_lower(B b, Lower L, Scale scale) {
  using Part = typename B::Part;
  const auto backwards = [last = L.cols() - 1](int position) { return last - position; };
  repeat(L.cols(), [&](int position) {
    const int j = backwards(position);
    reduce_column(
        b, Fixed<0>{}, j, position, backwards, [&](int k) { return Part(L(k, j)); },
        [&](Part sum) { return sum * Part(scale(j)); });
  });
}

/// Replaces a vector by inverse(L) times it, for the same L.
template <class Vector, class Lower, class Scale>
void substitute(Vector vector, Lower L, Scale scale) {
  using T = typename Vector::Number;
  using Part = typename Vector::Part;
  repeat(L.cols(), [&](int j) {
    // Whole registers take what the earlier ones contribute; the rest goes entry by entry.
    const int part = j / Vector::width, top = part * Vector::width;
    if (j == top && j > 0) {
      Part sum = vector.get(part);
      repeat_within(L.cols(), 0, top, [&](int k) { sum -= L.get(part, k) * Part(vector(k)); });
      vector.set(part, 0, sum);
    }
    T rest = vector(j);
    repeat_within(L.cols(), top, j, [&](int k) { rest -= L(j, k) * vector(k); });
    vector(j) = rest * scale(j);
  });
}

/// Zero where a matrix is finite, symmetric and positive semi-definite up to rounding, else NaN. Overwrites
/// the scratch.
template <class Square, class Scratch, class Scale>
auto covariance_fault(Square matrix, Scratch scratch, Scale scale) {
  using T = typename Square::Number;
  const T slack(sqrt(epsilon<T>));
  T fault(0);
  const auto require = [&](auto holds) { fault = select(holds, fault, T(absent<T>)); };
  copy(scratch, matrix);
  for (int j = 0; j < matrix.cols(); ++j) {
    scale(j) = sqrt(matrix(j, j));
    for (int i = 0; i <= j; ++i) {
      const T bound = scale(i) * scale(j);
      require(abs(matrix(i, j) - matrix(j, i)) <= slack * bound && abs(matrix(i, j)) <= T(2) * bound);
    }
    scratch(j, j) *= T(1) + slack;
  }
  eliminate(scratch, scale, [&](int, const T& pivot) {
    require(pivot >= T(0));
    return reciprocal(pivot);
  });
  return fault;
}

template <class Square, class Scratch, class Scale>
bool is_covariance(Square matrix, Scratch scratch, Scale scale) {
  return !is_nan(covariance_fault(matrix, scratch, scale));
}

}  // namespace recurva::detail
