// Cholesky factors of semi-definite matrices, and solving with them.
#pragma once

#include "functions.hpp"
#include "product.hpp"

namespace recurva::detail {

/// A pivot this small against its diagonal entry is rounding error.
template <class T>
constexpr ScalarOf<T> pivot_resolution = 16 * epsilon<T>;

/// 1 / sqrt(pivot) where `kept`, else 0. Dividing first halves that rounding error.
template <class T, class Test>
T pivot_scale(const T& pivot, Test kept) {
  kept = kept && pivot > T(std::numeric_limits<ScalarOf<T>>::min());
  if constexpr (lanes_of<T> == 1) {
    return kept ? sqrt(1 / pivot) : T(0);
  } else {
    return select(kept, sqrt(T(1) / select(kept, pivot, T(1))), T(0));
  }
}

/// Replaces a symmetric matrix, given by its lower triangle, by the lower triangular L with L L' equal to it.
/// Where `keep(j, pivot)` is false, variable j is left out: its column of L is zero. scale(j) becomes
/// 1 / L(j, j), or zero for a variable left out.
template <class Square, class Scale, class Keep>
void cholesky(Square matrix, Scale scale, Keep&& keep) {
  using T = typename Square::Number;
  using Part = typename Square::Part;
  constexpr int width = Square::width;
  repeat(matrix.cols(), [&](int j) {
    const int first = j / width;
    const T pivot = matrix(j, j);
    const T factor = pivot_scale(pivot, keep(j, pivot));
    scale(j) = factor;
    repeat(matrix.parts(), [&](int i) {
      const Part scaled = i < first ? Part(0) : matrix.get(i, j) * Part(factor);
      matrix.set(i, j, i == first ? split_at_row<T>(i * width, j, Part(0), scaled) : scaled);
    });
    for (int i = (j + 1) / width; i < matrix.parts(); ++i) {
      const Part column = matrix.get(i, j);
      const int end = std::min<int>(matrix.cols(), (i + 1) * width);
      for (int k = j + 1; k < end; ++k) matrix.set(i, k, matrix.get(i, k) - column * Part(matrix(k, j)));
    }
  });
}

/// root root' = covariance, with directions of no variance left out.
template <class Root, class Square, class Scale>
void semidefinite_root(Root root, Square covariance, Scale scale) {
  using T = typename Root::Number;
  copy(root, covariance);
  cholesky(root, scale,
           [&](int j, const T& pivot) { return pivot > T(pivot_resolution<T>) * covariance(j, j); });
}

/// Replaces `b` by b inverse(L') if `Transpose`, else by b inverse(L), for L and scale from `cholesky`.
template <bool Transpose, class B, class Root, class Scale>
void divide_by_root(B b, Root root, Scale scale) {
  using Part = typename B::Part;
  const int last = root.cols() - 1;
  const auto order = [last](int i) { return Transpose ? i : last - i; };
  for_each_tile<5, is_small<decltype(b.rows())>>(0, b.parts(), [&](int part, auto height) {
    repeat(root.cols(), [&](int position) {
      const int j = order(position);
      Part sum[decltype(height)::value];
      repeat(height, [&](int i) { sum[i] = b.get(part + i, j); });
      for (int earlier = 0; earlier < position; ++earlier) {
        const int k = order(earlier);
        const Part factor(Transpose ? root(j, k) : root(k, j));
        repeat(height, [&](int i) { sum[i] -= b.get(part + i, k) * factor; });
      }
      repeat(height, [&](int i) { b.set(part + i, j, sum[i] * Part(scale(j))); });
    });
  });
}

/// Replaces a vector by inverse(L) times it. Entries of variables left out become zero, even from NaN.
template <class Vector, class Root, class Scale>
void whiten(Vector vector, Root root, Scale scale) {
  using T = typename Vector::Number;
  using Part = typename Vector::Part;
  if (Vector::width > 1 && root.cols() > 2 * Vector::width) {  // long enough to go by whole columns
    for (int j = 0; j < root.cols(); ++j) {
      const T solved = select(scale(j) > T(0), vector(j) * scale(j), T(0));
      for (int i = j / Vector::width; i < vector.parts(); ++i)
        vector.set(i, 0, vector.get(i) - root.get(i, j) * Part(solved));
      vector(j) = solved;
    }
    return;
  }
  repeat(root.cols(), [&](int j) {
    T rest = vector(j);
    for (int k = 0; k < j; ++k) rest -= root(j, k) * vector(k);
    vector(j) = select(scale(j) > T(0), rest * scale(j), T(0));
  });
}

/// Whether a matrix is finite, symmetric and positive semi-definite up to rounding. Overwrites the scratch.
template <class Square, class Scratch, class Scale>
bool is_covariance(Square matrix, Scratch scratch, Scale scale) {
  using T = typename Square::Number;
  const T slack = sqrt(epsilon<T>);
  copy(scratch, matrix);
  for (int j = 0; j < matrix.cols(); ++j) {
    for (int i = 0; i < matrix.rows(); ++i) {
      const T bound = sqrt(matrix(i, i)) * sqrt(matrix(j, j));
      if (!(abs(matrix(i, j) - matrix(j, i)) <= slack * bound && abs(matrix(i, j)) <= 2 * bound))
        return false;
    }
    scratch(j, j) *= 1 + slack;
  }
  bool definite = true;
  cholesky(scratch, scale, [&](int, T pivot) { return definite = definite && pivot >= 0; });
  return definite;
}

}  // namespace recurva::detail
