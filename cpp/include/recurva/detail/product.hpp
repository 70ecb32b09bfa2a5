// Register-blocked products of padded matrices. Every argument is a View; `b` may be transposed.
#pragma once

#include "padded.hpp"

namespace recurva::detail {

/// A tile's sums, one column of `a` and one entry of `b` must all fit in the vector registers.
constexpr int tile_columns = 4;
#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int tile_parts = 4;
#elif defined(__FMA__)
constexpr int tile_parts = 3;
#else
constexpr int tile_parts = 2;
#endif

/// Covers parts [first, parts) of a column with calls body(start, Fixed<height>{}), of nearly equal heights.
/// A `Small` column is covered whole, so that no choice is left for run time.
template <int Most, bool Small, class Parts, class F>
void for_each_tile([[maybe_unused]] int first, Parts parts, F&& body) {
  if constexpr (!Small) {
    while (first < parts) {
      const int left = parts - first, height = left <= Most ? left : left == Most + 1 ? left / 2 : Most;
      with_fixed<Most>(height, [&](auto fixed) { body(first, fixed); });
      first += height;
    }
  } else if constexpr (Parts::value <= Most) {
    body(0, parts);
  } else {
    body(0, Fixed<Parts::value / 2>{});
    body(Parts::value / 2, Fixed<(Parts::value + 1) / 2>{});
  }
}

/// Which entries of a product are wanted. With `lower`, those above the diagonal are left undefined.
enum class Region { all, lower };

/// out = start +- a b. `start` is laid out like `out`, may be `out` itself, and is zero if null.
template <bool Subtract, class T, class Rows, class Cols, class Depth, class RowStep, class ColumnStep>
void tiled_product(T* out, const T* start, const T* a, const T* b, Rows rows, Cols cols, Depth depth,
                   RowStep b_row_step, ColumnStep b_column_step, Region region) {
  const View<T, Rows, Cols> shape(out, rows, cols);
  using Part = typename decltype(shape)::Part;
  constexpr int width = decltype(shape)::width;
  const std::ptrdiff_t stride = shape.column_step(), down = b_row_step, across = b_column_step;

  const auto panel = [&](int col, auto columns) {
    const int top = region == Region::lower ? col / width : 0;
    for_each_tile<tile_parts, is_small<Rows>>(top, shape.parts(), [&](int part, auto height) {
      const std::ptrdiff_t corner = part * width + col * stride;
      const auto each = [&](auto&& visit) {
        repeat(columns,
               [&](int j) { repeat(height, [&](int i) { visit(i, j, corner + i * width + j * stride); }); });
      };
      Part sum[decltype(columns)::value][decltype(height)::value];
      if (start) {
        each([&](int i, int j, std::ptrdiff_t at) { sum[j][i] = load<Part>(start + at); });
      } else {
        each([&](int i, int j, std::ptrdiff_t) { sum[j][i] = Part(0); });
      }
      const T *left = a + part * width, *right = b + col * across;
      repeat(depth, [&](int k) {
        repeat(columns, [&](int j) {
          const Part factor(right[k * down + j * across]);
          repeat(height, [&](int i) {
            const Part term = load<Part>(left + k * stride + i * width) * factor;
            sum[j][i] = Subtract ? sum[j][i] - term : sum[j][i] + term;
          });
        });
      });
      each([&](int i, int j, std::ptrdiff_t at) { store(out + at, sum[j][i]); });
    });
  };

  if constexpr (is_fixed<Cols>) {
    constexpr int whole = Cols::value / tile_columns, rest = Cols::value % tile_columns;
    if constexpr (whole > 0) {
      for (int block = 0; block < whole; ++block) panel(block * tile_columns, Fixed<tile_columns>{});
    }
    if constexpr (rest > 0) panel(whole * tile_columns, Fixed<rest>{});
  } else {
    int col = 0;
    for (; col + tile_columns <= cols; col += tile_columns) panel(col, Fixed<tile_columns>{});
    with_fixed<tile_columns - 1>(cols - col, [&](auto rest) { panel(col, rest); });
  }
}

template <bool Subtract, class... Arguments>
RECURVA_KERNEL void shared_product(Arguments... arguments) {
  tiled_product<Subtract>(arguments...);
}

/// Small products are inlined; all others of one type share a compiled body.
template <bool Subtract, class Out, class A, class B>
void product(Out out, const typename Out::Number* start, A a, B b, Region region) {
  const typename Out::Number *left = a.data(), *right = b.data();
  const auto rows = out.rows();
  const auto cols = out.cols();
  const auto depth = a.cols();
  if constexpr (is_fixed<decltype(out.rows())> && is_fixed<decltype(out.cols())> &&
                is_fixed<decltype(a.cols())>) {
    if constexpr (rows() <= 8 && cols() <= 8) {
      tiled_product<Subtract>(out.data(), start, left, right, rows, cols, depth, b.row_step(),
                              b.column_step(), region);
    } else {
      shared_product<Subtract>(out.data(), start, left, right, rows, cols, depth, b.row_step(),
                               b.column_step(), region);
    }
  } else if constexpr (std::is_same_v<decltype(out.cols()), Fixed<1>>) {
    shared_product<Subtract>(out.data(), start, left, right, int{rows}, cols, int{depth}, int{b.row_step()},
                             Fixed<0>{}, Region::all);
  } else {
    shared_product<Subtract>(out.data(), start, left, right, int{rows}, int{cols}, int{depth},
                             int{b.row_step()}, int{b.column_step()}, region);
  }
}

/// out = a b
template <class Out, class A, class B>
void multiply(Out out, A a, B b, Region region = Region::all) {
  product<false>(out, nullptr, a, b, region);
}

/// out = start + a b
template <class Out, class Start, class A, class B>
void multiply_add(Out out, Start start, A a, B b, Region region = Region::all) {
  product<false>(out, start.data(), a, b, region);
}

/// out = start - a b
template <class Out, class Start, class A, class B>
void multiply_subtract(Out out, Start start, A a, B b, Region region = Region::all) {
  product<true>(out, start.data(), a, b, region);
}

/// out = f(in...), a register at a time; f must take zeros to zero, for the padding.
template <class Out, class F, class... In>
void transform(Out out, F&& f, In... in) {
  repeat(out.cols(), [&](int j) { repeat(out.parts(), [&](int i) { out.set(i, j, f(in.get(i, j)...)); }); });
}

template <class Out, class In>
void copy(Out out, In in) {
  transform(out, [](auto part) { return part; }, in);
}

template <class Out>
void clear(Out out) {
  transform(out, [] { return typename Out::Part(0); });
}

/// `below` from row `boundary` down and `above` over it, for the part of a column that starts at row `top`.
template <class T, class Part>
Part split_at_row(int top, int boundary, const Part& above, const Part& below) {
  if constexpr (std::is_same_v<T, Part>) {
    return top < boundary ? above : below;
  } else {
    const Part offset = gather<Part>([](int i) { return static_cast<T>(i); });
    return select(offset < Part(static_cast<T>(boundary - top)), above, below);
  }
}

/// The part of the identity's column `row` that starts at row `top`.
template <class T, class Part>
Part unit_part(int top, int row) {
  return split_at_row<T>(top, row, Part(0), split_at_row<T>(top, row + 1, Part(1), Part(0)));
}

/// Makes a matrix exactly symmetric from its lower triangle, a square of registers at a time.
template <class Square>
void mirror(Square matrix) {
  using Part = typename Square::Part;
  constexpr int width = Square::width;
  const auto each = [](auto&& body) { unroll(body, std::make_integer_sequence<int, width>{}); };
  const int last = matrix.cols() - 1;
  repeat(matrix.parts(), [&](int i) {
    const int top = i * width;
    Part block[width];
    for (int j = 0; j < i; ++j) {
      each([&](int k) { block[k] = matrix.get(i, j * width + k); });
      transpose(block);
      each([&](int k) {
        if (top + k <= last) matrix.set(j, top + k, block[k]);
      });
    }
    each([&](int k) { block[k] = matrix.get(i, std::min(top + k, last)); });
    transpose(block);
    each([&](int k) {
      if (k == 0 || top + k > last) return;
      matrix.set(i, top + k, split_at_row<typename Square::Number>(0, k, block[k], matrix.get(i, top + k)));
    });
  });
}

/// out = start + a middle a', exactly symmetric. `scratch` is shaped like `a`.
template <class Out, class Start, class A, class Middle, class Scratch>
void add_congruent(Out out, Start start, A a, Middle middle, Scratch scratch) {
  multiply(scratch, a, middle);
  multiply_add(out, start, scratch, a.transposed(), Region::lower);
  mirror(out);
}

}  // namespace recurva::detail
