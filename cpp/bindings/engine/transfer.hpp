// Moves numbers between numpy's arrays and the padded matrices of a recursion, for one series or a pack of
// them.
#pragma once

#include <recurva/detail/padded.hpp>

#include "recipe.hpp"

namespace recurva::bindings {

/// Copies `cols` runs of `rows` numbers, in the widest registers that fit; a run's last one overlaps.
template <int Width = detail::register_width<double>>
void copy_columns(const double* from, Index from_stride, double* to, Index to_stride, int rows, int cols) {
  if constexpr (Width > 1) {
    if (rows < Width) return copy_columns<Width / 2>(from, from_stride, to, to_stride, rows, cols);
  }
  using Part = detail::PackOf<double, Width>;
  const int last = rows - Width;
  for (int j = 0; j < cols; ++j, from += from_stride, to += to_stride) {
    for (int i = 0; Width > 1 && i < last; i += Width) detail::store(to + i, detail::load<Part>(from + i));
    detail::store(to + last, detail::load<Part>(from + last));
  }
}

/// The series that share the lanes of T. Lanes past the end of the job repeat its last series.
template <class T>
struct Lanes {
  static constexpr int width = detail::lanes_of<T>;

  Index first = 0;
  int count = 1;

  /// Reads a row-major block.
  template <class Value>
  void read(const Blocks<Value>& from, Index t, Slot<T> to) const {
    const double* block[width];
    for (int k = 0; k < width; ++k) block[k] = from.at(first + std::min(k, count - 1), t);
    for (int j = 0; j < to.cols; ++j) {
      for (int i = 0; i < to.rows; ++i) {
        to.data[i + j * to.stride] = detail::gather<T>([&](int k) { return block[k][i * to.cols + j]; });
      }
    }
  }

  /// One sample's vector: in place for one series, else gathered in `buffer`.
  const T* vector(const Blocks<const double>& from, Index t, [[maybe_unused]] T* buffer) const {
    if constexpr (width == 1) {
      return from.at(first, t);
    } else {
      read(from, t, {buffer, static_cast<int>(from.size), 1, 0});
      return buffer;
    }
  }

  /// Reads back what `write` wrote.
  void recall(const Blocks<double>& from, Index t, Slot<T> to) const {
    if constexpr (width == 1) {
      copy_columns(from.at(first, t), to.rows, to.data, to.stride, to.rows, to.cols);
    } else {
      read(from, t, {to.data, to.rows * to.cols, 1, 0});
    }
  }

  /// Writes a vector or a symmetric matrix, if it is wanted.
  template <class Value, class Number>
  void write(const Blocks<Value>& to, Index t, Slot<Number> from) const {
    if (!to) return;
    if constexpr (width == 1 && std::is_same_v<Value, double>) {
      copy_columns(from.data, from.stride, to.at(first, t), from.rows, from.rows, from.cols);
    } else if constexpr (width == 1) {
      std::copy_n(from.data, from.rows, to.at(first, t));
    } else {
      const double* const numbers =
          reinterpret_cast<const double*>(from.data);  // a pack's matrix has no padding
      for (int k = 0; k < count; ++k) {
        Value* const block = to.at(first + k, t);
        for (int i = 0; i < from.rows * from.cols; ++i) block[i] = static_cast<Value>(numbers[i * width + k]);
      }
    }
  }
};

}  // namespace recurva::bindings
