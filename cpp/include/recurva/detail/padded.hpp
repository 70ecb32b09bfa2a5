// Matrices whose columns are padded with zeros to whole vector registers.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

#include "extent.hpp"

namespace recurva {

static_assert(Dynamic == Eigen::Dynamic);

namespace detail {

template <class T, class Rows>
constexpr auto stride_of(Rows rows) {
  constexpr int width = register_width<T>;
  if constexpr (is_fixed<Rows> || is_bounded<Rows>) {
    return Fixed<(most_of<Rows> + width - 1) / width * width>{};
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
    if constexpr (is_fixed<Rows> || is_bounded<Rows>) {
      return Fixed<(most_of<Rows> + width - 1) / width>{};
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

}  // namespace detail
}  // namespace recurva
