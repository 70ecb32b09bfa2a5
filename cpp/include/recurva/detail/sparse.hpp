// Products that skip the zeros of a companion, banded or block-diagonal matrix.
#pragma once

#include "product.hpp"

namespace recurva::detail {

/// Which entries of a matrix are not zero, row by row. Call `forget` when the matrix changes.
template <int Rows, int Cols>
class Pattern {
  /// Dense products are quicker for up to eight columns, or where over a quarter of the entries count.
  static constexpr int most_entries(int rows, int cols) { return cols > 8 ? rows * cols / 4 : 0; }

 public:
  Pattern(int rows, int cols)
      : starts_(static_cast<std::size_t>(rows + 1)),
        columns_(static_cast<std::size_t>(most_entries(rows, cols))) {}

  void forget() { kind_ = unknown; }

  template <class Matrix>
  bool is_sparse(const Matrix& matrix) {
    if (rarely(kind_ == unknown)) kind_ = scan(matrix) ? sparse : dense;
    return kind_ == sparse;
  }

  /// Once `is_sparse` has said so, the columns of a row's entries run from here to the next row's.
  const int* begin(int row) const { return columns_.data() + starts_.data()[row]; }

 private:
  template <class T>
  [[gnu::noinline]] bool scan(const Padded<T, Rows, Cols>& matrix) {
    const int most = static_cast<int>(columns_.size());
    int count = 0;
    for (int i = 0; i < matrix.rows(); ++i) {
      for (int j = 0; j < matrix.cols(); ++j) {
        if (!any(matrix(i, j) != T(0))) continue;
        if (count == most) return false;
        columns_.data()[count++] = j;
      }
      starts_.data()[i + 1] = count;
    }
    return true;
  }

  Buffer<int, combined_size(1, Rows, 1, 1)> starts_;
  Buffer<int, Rows == Dynamic || Cols == Dynamic ? Dynamic : most_entries(Rows, Cols)> columns_;
  enum { unknown, dense, sparse } kind_ = unknown;
};

/// out = start + a b', where b has this pattern. `start` is laid out like `out`, or is nullptr.
template <Region Wanted, class Out, class Start, class A, class B, class Entries>
void multiply_sparse(Out out, [[maybe_unused]] Start start, A a, B b, const Entries& pattern) {
  using Part = typename Out::Part;
  const int span = Wanted == Region::lower ? Out::width : out.cols();  // columns of the same wanted height
  for (int first = 0; first < out.cols(); first += span) {
    for_each_tile<4>(first_part<Wanted, Out>(first), out.parts(), [&](int part, auto height) {
      const int* entry = pattern.begin(first);
      for (int j = first; j < std::min<int>(first + span, out.cols()); ++j) {
        Part sum[decltype(height)::value];
        repeat(height, [&](int i) {
          if constexpr (std::is_null_pointer_v<Start>) {
            sum[i] = Part(0);
          } else {
            sum[i] = start.get(part + i, j);
          }
        });
        for (const int* const end = pattern.begin(j + 1); entry != end; ++entry)
          repeat(height, [&](int i) { sum[i] += a.get(part + i, *entry) * Part(b(j, *entry)); });
        repeat(height, [&](int i) { out.set(part + i, j, sum[i]); });
      }
    });
  }
}

/// out = in', for square matrices.
template <class Out, class In>
void transpose(Out out, In in) {
  repeat(out.parts(), [&](int i) {
    for (int j = 0; j < out.parts(); ++j) {
      typename Out::Part block[Out::width];
      load_transposed(block, in, j, i);
      each_column(out, j, [&](int k, int col) { out.set(i, col, block[k]); });
    }
  });
}

}  // namespace recurva::detail
