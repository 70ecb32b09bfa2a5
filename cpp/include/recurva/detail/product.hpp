// Register-blocked products of padded matrices. Every argument is a View; `b` may be transposed.
#pragma once

#include "padded.hpp"

namespace recurva::detail {

#if RECURVA_VECTOR_BYTES == 64 || defined(__aarch64__)
constexpr int vector_registers = 32;
#elif defined(__FMA__)
constexpr int vector_registers = 16;
#else
constexpr int vector_registers = 15;  // and one for each product before it is added
#endif

/// A tile's sums, one column of `a` and one entry of `b` must all fit in the vector registers.
template <class T>
constexpr int tile_columns = register_width<T> >= 8 && vector_registers == 32 ? 8 : 4;
template <class T>
constexpr int tile_parts = std::min(4, (vector_registers - 1) / (tile_columns<T> + 1));

constexpr int tile_height(int left, int most) {
  return left <= most ? left : left == most + 1 ? left / 2 : most;
}

/// Covers parts [first, parts) of a column with calls body(start, Fixed<height>{}), of nearly equal heights.
template <int Most, class First, class Parts, class F>
void for_each_tile([[maybe_unused]] First first, [[maybe_unused]] Parts parts, [[maybe_unused]] F&& body) {
  if constexpr (is_fixed<First> && is_fixed<Parts>) {
    if constexpr (constexpr int height = tile_height(Parts::value - First::value, Most); height > 0) {
      body(First::value, Fixed<height>{});
      for_each_tile<Most>(Fixed<First::value + height>{}, parts, body);
    }
  } else {
    if constexpr (is_fixed<Parts>) {
      if constexpr (Parts::value <= Most) {
        with_fixed<Parts::value>(parts - first, [&](auto height) { body(parts - height, height); });
        return;
      }
    }
    for (int part = first; part < parts;) {
      const int height = tile_height(parts - part, Most);
      with_fixed<Most>(height, [&](auto fixed) { body(part, fixed); });
      part += height;
    }
  }
}

/// Which entries of a product are wanted. With `lower`, those above the diagonal are left undefined.
enum class Region { all, lower };

/// The first register of a column that has wanted entries.
template <Region Wanted, class Matrix>
auto first_part([[maybe_unused]] int col) {
  if constexpr (Wanted == Region::lower) {
    return static_cast<int>(static_cast<unsigned>(col) / Matrix::width);
  } else {
    return Fixed<0>{};
  }
}

/// out = start +- a b over `Height` registers of `Columns` columns. `start` is laid out like `out`, may be
/// `out` itself, and is zero if null. Only registers for which `wanted(i, j)` are computed.
template <bool Subtract, class Part, int Height, int Columns, class T, class Start, class Stride, class Depth,
          class Down, class Across, class Wanted>
void tile_product(T* out, Start start, const T* a, const T* b, Stride stride, Depth depth, Down down,
                  Across across, Wanted wanted) {
  constexpr int width = lanes_of<Part> / lanes_of<T>;
  const auto each = [&](auto&& visit) {
    repeat(Fixed<Columns>{}, [&](int j) {
      repeat(Fixed<Height>{}, [&](int i) {
        if (wanted(i, j)) visit(i, j, i * width + j * std::ptrdiff_t{stride});
      });
    });
  };
  Part sum[Columns][Height];
  repeat(Fixed<Columns>{}, [&](int j) { repeat(Fixed<Height>{}, [&](int i) { sum[j][i] = Part(0); }); });
  if constexpr (!std::is_null_pointer_v<Start>) {
    if (is_small<Depth> || start)
      each([&](int i, int j, std::ptrdiff_t at) { sum[j][i] = load<Part>(start + at); });
  }
  repeat(depth, [&](int) {
    each([&](int i, int j, std::ptrdiff_t) {
      const Part term = load<Part>(a + i * width) * Part(b[j * std::ptrdiff_t{across}]);
      sum[j][i] = Subtract ? sum[j][i] - term : sum[j][i] + term;
    });
    a += stride;
    b += down;
  });
  each([&](int i, int j, std::ptrdiff_t at) { store(out + at, sum[j][i]); });
}

inline constexpr auto whole_tile = [](int, int) { return true; };

/// All products of one type share these compiled tiles.
template <bool Subtract, class Part, int Height, int Columns, class T, class Stride, class Down, class Across>
RECURVA_KERNEL void shared_tile(T* out, const T* start, const T* a, const T* b, Stride stride, int depth,
                                Down down, Across across) {
  tile_product<Subtract, Part, Height, Columns>(out, start, a, b, stride, depth, down, across, whole_tile);
}

/// Calls body(first, Fixed<count>{}) for each of the panels that `cols` columns are cut into.
template <int Most, class Cols, class F>
void for_each_panel(Cols cols, F&& body) {
  if constexpr (is_fixed<Cols>) {
    repeat(Fixed<Cols::value / Most>{}, [&](int panel) { body(panel * Most, Fixed<Most>{}); });
    if constexpr (constexpr int rest = Cols::value % Most; rest > 0) body(cols - rest, Fixed<rest>{});
  } else {
    int col = 0;
    for (; col + Most <= cols; col += Most) body(col, Fixed<Most>{});
    if constexpr (Most > 4) {
      if (col + 4 <= cols) body(std::exchange(col, col + 4), Fixed<4>{});
    }
    with_fixed<std::min(Most, 4) - 1>(cols - col, [&](auto rest) { body(col, rest); });
  }
}

template <bool Subtract, Region Wanted, class Out, class T, class Down, class Across>
RECURVA_KERNEL void shared_product(Out out, const T* start, const T* a, const T* b, int depth, Down down,
                                   Across across) {
  const auto stride = out.column_step();
  const std::conditional_t<is_fixed<decltype(out.rows())>, decltype(stride), int> shared_stride = stride;
  for_each_panel<tile_columns<T>>(out.cols(), [&](int col, auto columns) {
    const auto tile = [&](int part, auto height) {
      const std::ptrdiff_t top = part * Out::width, corner = top + col * std::ptrdiff_t{stride};
      shared_tile<Subtract, typename Out::Part, decltype(height)::value, decltype(columns)::value>(
          out.data() + corner, start ? start + corner : nullptr, a + top, b + col * std::ptrdiff_t{across},
          shared_stride, depth, down, across);
    };
    for_each_tile<tile_parts<T>>(first_part<Wanted, Out>(col), out.parts(), tile);
  });
}

/// A product of short columns is inlined if it is narrow or shallow; the others share their code.
template <bool Subtract, Region Wanted, class Out, class Start, class A, class B>
void product(Out out, Start start, A a, B b) {
  using T = typename Out::Number;
  using Cols = decltype(out.cols());
  using Depth = decltype(a.cols());
  const T *const left = a.data(), *const right = b.data();
  if constexpr (is_small<decltype(out.parts())> && (is_small<Cols> || is_thin<Depth>)) {
    constexpr bool unrolled = is_small<Cols> && is_small<decltype(out.rows())>;
    for_each_panel<is_small<Cols> ? 4 : 1>(out.cols(), [&](int col, auto columns) {
      for_each_tile<4>(Fixed<0>{}, out.parts(), [&](int part, auto height) {
        const std::ptrdiff_t top = part * Out::width, corner = top + col * std::ptrdiff_t{out.column_step()};
        const auto wanted = [&](int i, int j) {
          return Wanted == Region::all || !unrolled || col + j < (part + i + 1) * Out::width;
        };
        Start from = start;
        if constexpr (!std::is_null_pointer_v<Start>) from += corner;
        tile_product<Subtract, typename Out::Part, decltype(height)::value, decltype(columns)::value>(
            out.data() + corner, from, left + top, right + col * std::ptrdiff_t{b.column_step()},
            out.column_step(), a.cols(), b.row_step(), b.column_step(), wanted);
      });
    });
  } else if constexpr (is_fixed<decltype(out.rows())>) {
    shared_product<Subtract, Wanted>(out, static_cast<const T*>(start), left, right, a.cols(), b.row_step(),
                                     b.column_step());
  } else {
    shared_product<Subtract, Wanted>(out.columns(0, loosened(out.cols())), static_cast<const T*>(start), left,
                                     right, a.cols(), loosened(b.row_step()), loosened(b.column_step()));
  }
}

/// out = a b
template <Region Wanted = Region::all, class Out, class A, class B>
void multiply(Out out, A a, B b) {
  product<false, Wanted>(out, nullptr, a, b);
}

/// out = start + a b
template <Region Wanted = Region::all, class Out, class Start, class A, class B>
void multiply_add(Out out, Start start, A a, B b) {
  product<false, Wanted>(out, start.data(), a, b);
}

/// out = start - a b
template <Region Wanted = Region::all, class Out, class Start, class A, class B>
void multiply_subtract(Out out, Start start, A a, B b) {
  product<true, Wanted>(out, start.data(), a, b);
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

/// Calls body(k, column) for the columns that a square matrix has in its block j, of `width` columns.
template <class Square, class F>
void each_column(Square matrix, int j, F&& body) {
  const auto visit = [&](int k) {
    const int col = j * Square::width + k;
    if (k == 0 || j + 1 < matrix.parts() || col < matrix.cols()) body(k, col);
  };
  unroll(visit, std::make_integer_sequence<int, Square::width>{});
}

/// Block (i, j) of a square matrix, as rows.
template <class Part, int Width, class Square>
void load_transposed(Part (&block)[Width], Square matrix, int i, int j) {
  unroll([&](int k) { block[k] = Part(0); }, std::make_integer_sequence<int, Width>{});
  each_column(matrix, j, [&](int k, int col) { block[k] = matrix.get(i, col); });
  transpose(block);
}

template <class Square>
void mirror_blocks(Square matrix) {
  repeat(matrix.parts(), [&](int i) {
    typename Square::Part block[Square::width];
    repeat_within(matrix.parts(), 0, i, [&](int j) {
      load_transposed(block, matrix, i, j);
      each_column(matrix, i, [&](int k, int col) { matrix.set(j, col, block[k]); });
    });
    load_transposed(block, matrix, i, i);
    each_column(matrix, i, [&](int k, int col) {
      if (k > 0)
        matrix.set(i, col, split_at_row<typename Square::Number>(0, k, block[k], matrix.get(i, col)));
    });
  });
}

template <class Square>
RECURVA_KERNEL void shared_mirror(Square matrix) {
  mirror_blocks(matrix);
}

/// Makes a matrix exactly symmetric from its lower triangle.
template <class Square>
void mirror(Square matrix) {
  if constexpr (is_small<decltype(matrix.rows())>) {
    mirror_blocks(matrix);
  } else {
    shared_mirror(matrix);
  }
}

/// out = start + a middle a', exactly symmetric. `scratch` is shaped like `a`.
template <class Out, class Start, class A, class Middle, class Scratch>
void add_congruent(Out out, Start start, A a, Middle middle, Scratch scratch) {
  multiply(scratch, a, middle);
  multiply_add<Region::lower>(out, start, scratch, a.transposed());
  mirror(out);
}

}  // namespace recurva::detail
