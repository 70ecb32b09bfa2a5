// Matrices whose columns are padded with zeros to whole vector registers, and sizes that are known either to
// the compiler or only at run time.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

#include "pack.hpp"

namespace recurva {

/// A size that is given at construction. Storage is then allocated once, there.
constexpr int Dynamic = Eigen::Dynamic;

namespace detail {

/// An extent is an `int` or a `Fixed<N>`; routines written for either compile to unrolled code for the
/// latter.
template <int N>
using Fixed = std::integral_constant<int, N>;
template <int N>
using Extent = std::conditional_t<N == Dynamic, int, Fixed<N>>;
template <class E>
constexpr bool is_fixed = !std::is_integral_v<E>;

/// Small enough to unroll.
template <class E>
constexpr bool is_small = false;
template <int N>
constexpr bool is_small<Fixed<N>> = N <= 8;

template <int N>
constexpr Extent<N> extent([[maybe_unused]] int size) {
  if constexpr (N == Dynamic) {
    return size;
  } else {
    return {};
  }
}

/// a * A + b * B for sizes that may be Dynamic.
constexpr int combined_size(int a, int A, int b = 0, int B = 0) {
  return A == Dynamic || B == Dynamic ? Dynamic : a * A + b * B;
}

template <class F, int... I>
void unroll(F&& body, std::integer_sequence<int, I...>) {
  (body(I), ...);
}

/// Calls body(0) ... body(count - 1), unrolled where the count is fixed and small.
template <class Count, class F>
void repeat(Count count, F&& body) {
  if constexpr (is_small<Count>) {
    unroll(body, std::make_integer_sequence<int, Count::value>{});
  } else {
    for (int i = 0; i < count; ++i) body(i);
  }
}

/// Calls body(Fixed<count>{}) and returns true if count lies in [1, Most].
template <int Most, class F>
bool with_fixed([[maybe_unused]] int count, [[maybe_unused]] F&& body) {
  if constexpr (Most < 1) {
    return false;
  } else {
    if (count != Most) return with_fixed<Most - 1>(count, body);
    body(Fixed<Most>{});
    return true;
  }
}

template <class T, class Rows>
constexpr auto stride_of(Rows rows) {
  constexpr int width = register_width<T>;
  if constexpr (is_fixed<Rows>) {
    return Fixed<(Rows::value + width - 1) / width * width>{};
  } else {
    return (rows + width - 1) & -width;
  }
}

/// Lanes of the narrowest register that holds a whole column, or else of the widest.
template <class T, class Rows>
constexpr int column_width() {
  int width = register_width<T>;
  if constexpr (is_fixed<Rows>) {
    while (width > 1 && width / 2 >= Rows::value && (width * sizeof(T) > 16 || Rows::value == 1)) width /= 2;
  }
  return width;
}

template <class Viewed>
struct Transposed {
  Viewed view;

  auto* data() const { return view.data(); }
  auto cols() const { return view.rows(); }
  auto row_step() const { return view.column_step(); }
  auto column_step() const { return view.row_step(); }
};

/// A padded, column-major matrix that lives elsewhere.
template <class T, class Rows, class Cols>
class View {
 public:
  using Number = std::remove_const_t<T>;
  static constexpr int width = column_width<Number, Rows>();
  using Part = PackOf<Number, width>;  ///< the register that columns are handled in

  View(T* data, Rows rows, Cols cols) : data_(data), rows_(rows), cols_(cols) {}

  T* data() const { return data_; }
  Rows rows() const { return rows_; }
  Cols cols() const { return cols_; }
  Fixed<1> row_step() const { return {}; }
  auto column_step() const { return stride_of<Number>(rows_); }
  auto parts() const {
    if constexpr (is_fixed<Rows>) {
      return Fixed<(Rows::value + width - 1) / width>{};
    } else {
      return static_cast<int>(static_cast<unsigned>(rows_ + width - 1) / width);
    }
  }

  T& operator()(int row, int col = 0) const { return data_[row + std::ptrdiff_t{col} * column_step()]; }
  Part get(int part, int col = 0) const { return load<Part>(&(*this)(part * width, col)); }
  void set(int part, int col, const Part& value) const { store(&(*this)(part * width, col), value); }

  template <class Count>
  View<T, Rows, Count> columns(int first, Count count) const {
    return {&(*this)(0, first), rows_, count};
  }
  View<T, Rows, Fixed<1>> column(int index) const { return columns(index, Fixed<1>{}); }
  Transposed<View> transposed() const { return {*this}; }

 private:
  T* data_;
  Rows rows_;
  Cols cols_;
};

/// `Size` values, inside the object if that is fixed.
template <class T, int Size>
struct Buffer : std::array<T, Size> {
  explicit Buffer(std::size_t = Size) : std::array<T, Size>{} {}
};
template <class T>
struct Buffer<T, Dynamic> : std::vector<T> {
  // Compiled once each: a filter has dozens of buffers.
  [[gnu::noinline]] explicit Buffer(std::size_t size = 0) : std::vector<T>(size) {}
  [[gnu::noinline]] Buffer(const Buffer&) = default;
  [[gnu::noinline]] Buffer& operator=(const Buffer&) = default;
  [[gnu::noinline]] ~Buffer() = default;
  Buffer(Buffer&&) noexcept = default;
  Buffer& operator=(Buffer&&) noexcept = default;
};

/// Owns a padded matrix, at first all zeros.
template <class T, int Rows, int Cols = 1>
class Padded {
 public:
  explicit Padded(int rows = Rows, int cols = Cols)
      : registers_(static_cast<std::size_t>(stride_of<T>(rows) / width) * static_cast<std::size_t>(cols)),
        rows_(extent<Rows>(rows)),
        cols_(extent<Cols>(cols)) {}

  Extent<Rows> rows() const { return rows_; }
  Extent<Cols> cols() const { return cols_; }
  T* data() { return reinterpret_cast<T*>(registers_.data()); }
  const T* data() const { return reinterpret_cast<const T*>(registers_.data()); }
  T& operator()(int row, int col = 0) { return view()(row, col); }
  const T& operator()(int row, int col = 0) const { return view()(row, col); }

  auto view() { return view(rows_, cols_); }
  auto view() const { return view(rows_, cols_); }

  /// The same matrix with its sizes restated, or its first columns.
  template <class R, class C = Fixed<1>>
  View<T, R, C> view(R rows, C cols = {}) {
    return {data(), rows, cols};
  }
  template <class R, class C = Fixed<1>>
  View<const T, R, C> view(R rows, C cols = {}) const {
    return {data(), rows, cols};
  }

  /// Sets each entry to `entry(row, col)`; an Eigen matrix of the same size will do.
  template <class Entries>
  void fill(const Entries& entry) {
    for (int j = 0; j < cols_; ++j) {
      for (int i = 0; i < rows_; ++i) (*this)(i, j) = static_cast<T>(entry(i, j));
    }
  }

  /// The entries as an Eigen matrix, without a copy.
  auto eigen() { return map<Eigen::Matrix<T, Rows, Cols>>(data()); }
  auto eigen() const { return map<const Eigen::Matrix<T, Rows, Cols>>(data()); }

 private:
  static constexpr int width = register_width<T>;

  template <class Matrix, class Pointer>
  auto map(Pointer entries) const {
    // Eigen stores a single row row-major, so there the padding lies between neighbouring entries.
    using Stride = std::conditional_t<Rows == 1 && Cols != 1, Eigen::InnerStride<>, Eigen::OuterStride<>>;
    return Eigen::Map<Matrix, Eigen::Unaligned, Stride>(entries, rows_, cols_, Stride(stride_of<T>(rows_)));
  }

  Buffer<PackOf<T>, (Rows == Dynamic || Cols == Dynamic) ? Dynamic : (Rows + width - 1) / width * Cols>
      registers_;
  Extent<Rows> rows_;
  Extent<Cols> cols_;
};

/// Up to these run-time sizes, loops cost more than the arithmetic in them, so each gets unrolled code.
template <class T>
constexpr int small_states = lanes_of<T> == 1 ? 6 : 4;
template <class T>
constexpr int small_channels = lanes_of<T> == 1 ? 3 : 2;

/// Calls body(n), with a fixed extent where n is small.
template <class T, class N, class F>
void with_small_size(N n, F&& body) {
  if constexpr (!is_fixed<N>) {
    if (with_fixed<small_states<T>>(n, body)) return;
  }
  body(n);
}

/// Calls body(n, m), with fixed extents where both are small. If `Square`, m == n counts as small.
template <class T, bool Square = false, class N, class M, class F>
void with_small_sizes(N n, M m, F&& body) {
  if constexpr (!is_fixed<N> && !is_fixed<M>) {
    bool done = false;
    with_fixed<small_states<T>>(n, [&](auto states) {
      done = with_fixed<small_channels<T>>(m, [&](auto channels) { body(states, channels); });
      if constexpr (Square && decltype(states)::value > small_channels<T>) {
        if (m != states) return;
        body(states, states);
        done = true;
      }
    });
    if (done) return;
  }
  body(n, m);
}

}  // namespace detail
}  // namespace recurva
