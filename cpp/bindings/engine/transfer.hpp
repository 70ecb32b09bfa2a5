// Moves numbers between numpy's arrays and the padded matrices of a recursion, for one series or a pack of
// them.
#pragma once

#include <recurva/detail/update.hpp>

#include "recipe.hpp"

namespace recurva::bindings {

/// Copies `cols` runs of `rows` numbers, in the widest registers that fit; a run's last one overlaps.
template <int Width = detail::register_width<double>, class Rows, class Cols>
void copy_columns(const double* from, Index from_stride, double* to, Index to_stride, Rows rows, Cols cols) {
  constexpr int least = detail::least_of<Rows>, most = detail::most_of<Rows>;
  if constexpr (Width > least) {
    if (rows < Width) return copy_columns<Width / 2>(from, from_stride, to, to_stride, rows, cols);
  }
  if constexpr (Width <= most) {
    using Part = detail::PackOf<double, Width>;
    constexpr int known = (least - 1) / Width;  // registers before the last that every run has
    const int last = rows - Width;
    detail::repeat(cols, [&](int j) {
      const auto move = [&](int i) {
        detail::store(to + j * to_stride + i, detail::load<Part>(from + j * from_stride + i));
      };
      detail::repeat(detail::Fixed<known>{}, [&](int part) { move(part * Width); });
      if constexpr (most > (known + 1) * Width) {
        for (int i = known * Width; i < last; i += Width) move(i);
      }
      move(last);
    });
  }
}

/// Starts fetching a matrix of middling size: a step's work then hides the wait for memory.
template <class Size>
void prefetch(const double* matrix, Size n) {
  constexpr int line = 64 / sizeof(double);
  if (detail::is_small<Size> || n > 32) return;
  for (int i = line - 1; i < n * n; i += line) __builtin_prefetch(matrix + i, 1);
}

/// The series that share the lanes of T. Lanes past the end of the job repeat its last series.
template <class T>
struct Lanes {
  static constexpr int width = detail::lanes_of<T>;

  int count = 1;

  /// Reads a row-major block.
  template <class Value>
  void read(const Blocks<Value>& from, Index t, Slot<T> to) const {
    const double* block[width];
    for (int k = 0; k < width; ++k) block[k] = from.at(std::min(k, count - 1), t);
    for (int j = 0; j < to.cols; ++j) {
      for (int i = 0; i < to.rows; ++i) {
        to.data[i + j * to.stride] = detail::gather<T>([&](int k) { return block[k][i * to.cols + j]; });
      }
    }
  }

  /// One sample's vector: in place for one series, else gathered in `buffer`.
  const T* vector(const Blocks<const double>& from, Index t, [[maybe_unused]] T* buffer) const {
    if constexpr (width == 1) {
      return from.at(0, t);
    } else {
      read(from, t, {buffer, static_cast<int>(from.size), 1, 0});
      return buffer;
    }
  }

  /// Reads back what `write` wrote, on the way to earlier samples.
  void recall(const Blocks<double>& means, const Blocks<double>& covs, Index t,
              detail::Gaussian<T, Dynamic>& belief) const {
    if constexpr (width == 1) {
      detail::with_size<T>(belief.cov.rows(), [&, t](auto n) {
        copy_columns(means.at(0, t), 0, belief.mean.data(), 0, n, detail::Fixed<1>{});
        for (Index i = n; detail::rarely(i < means.size); ++i) belief.mean.data()[i] = means.at(0, t)[i];
        copy_columns(covs.at(0, t), n, belief.cov.data(), belief.cov.view(n).column_step(), n, n);
        if (t > 0) prefetch(covs.at(0, t - 1), n);
      });
    } else {
      read(means, t, {belief.mean.data(), static_cast<int>(means.size), 1, 0});
      read(covs, t, {belief.cov.data(), static_cast<int>(covs.size), 1, 0});
    }
  }

  /// Writes a vector or a symmetric matrix, if it is wanted.
  template <class Value, class Number, class Rows, class Cols>
  void write(const Blocks<Value>& to, Index t, detail::View<Number, Rows, Cols> from) const {
    if (!to) return;
    if constexpr (width > 1) {
      scatter(to, t, from.data(), from.rows() * from.cols());  // a pack's matrix has no padding
    } else if constexpr (std::is_same_v<Value, double>) {
      copy_columns(from.data(), from.column_step(), to.at(0, t), from.rows(), from.rows(), from.cols());
    } else {
      std::copy_n(from.data(), from.rows(), to.at(0, t));
    }
  }

  void write(const Blocks<double>& to, Index t, const T& value) const {
    write(to, t, detail::View<const T, detail::Fixed<1>, detail::Fixed<1>>(&value, {}, {}));
  }

  void write(const Blocks<double>& means, const Blocks<double>& covs, Index t,
             const detail::Padded<T, Dynamic>& mean, const detail::Padded<T, Dynamic, Dynamic>& cov) const {
    const auto sized = [&, t](auto n) {
      write(means, t, mean.view(n));
      if (detail::rarely(mean.rows() != n)) write_whole(means, t, mean);
      write(covs, t, cov.view(n, n));
      if (width == 1 && covs) prefetch(covs.at(0, t + 1), n);
    };
    if constexpr (width == 1) {
      detail::with_size<T>(cov.rows(), sized);
    } else {
      sized(cov.rows());
    }
  }

  [[gnu::flatten]] void write(const Arrays& to, Index t, const detail::Report<T, Dynamic>& report) const {
    const auto sized = [&](auto m) {
      write(to.innovation, t, report.innovation.view(m));
      write(to.innovation_variance, t, report.variance.view(m));
    };
    if (!detail::with_fixed<width == 1 ? 2 : 0>(report.variance.rows(), sized)) sized(report.variance.rows());
    write(to.rejected, t, report.rejected.view());
    write(to.nis, t, report.nis);
  }

  /// Column by column.
  template <class Matrix>
  [[gnu::noinline]] void write_whole(const Blocks<double>& to, Index t, const Matrix& from) const {
    write(to, t, from.view());
  }

 private:
  template <class Value>
  RECURVA_KERNEL void scatter(const Blocks<Value>& to, Index t, const T* packs, int size) const {
    // There are more streams here than the processor's own prefetcher follows.
    constexpr int ahead = 32;
    Value* const corner = to.at(0, t);
    const auto each_lane = [&](auto&& body) {
      detail::repeat(detail::Fixed<width>{}, [&](int k) {
        if (k < count) body(k, corner + k * to.series_step);
      });
    };
    if constexpr (std::is_same_v<Value, double>) {
      for (int done = 0; size >= width && done < size; done += width) {
        const int i = std::min(done, size - width);
        T block[width];
        detail::repeat(detail::Fixed<width>{}, [&](int k) { block[k] = packs[i + k]; });
        detail::transpose(block);
        each_lane([&](int k, double* out) {
          detail::store(out + i, block[k]);
          __builtin_prefetch(out + i + ahead, 1);
        });
      }
      if (size >= width) return;
    }
    each_lane([&](int, Value* out) { __builtin_prefetch(out + ahead, 1); });
    for (int i = 0; i < size; ++i)
      each_lane([&](int k, Value* out) { out[i] = static_cast<Value>(packs[i].v[k]); });
  }
};

}  // namespace recurva::bindings
