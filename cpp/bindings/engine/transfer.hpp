// Moves numbers between numpy's arrays and the padded matrices of a recursion, for one series or a pack of
// them.
#pragma once

#include <recurva/detail/update.hpp>

#include "recipe.hpp"

namespace recurva::bindings {

/// Copies `cols` runs of `rows` numbers, in the widest registers that fit; a run's last one overlaps.
template <int Width = detail::register_width<double>, class Rows, class Cols>
void copy_columns(const double* from, Index from_stride, double* to, Index to_stride, Rows rows, Cols cols) {
  constexpr bool too_wide = [] {
    if constexpr (detail::is_fixed<Rows>) return Rows::value < Width;
    return false;
  }();
  if constexpr (Width > 1 && (too_wide || !detail::is_fixed<Rows>)) {
    if (rows < Width) return copy_columns<Width / 2>(from, from_stride, to, to_stride, rows, cols);
  }
  if constexpr (!too_wide) {
    using Part = detail::PackOf<double, Width>;
    const int last = rows - Width;
    detail::repeat(cols, [&](int j) {
      const auto move = [&](int i) {
        detail::store(to + j * to_stride + i, detail::load<Part>(from + j * from_stride + i));
      };
      for (int i = 0; Width > 1 && i < last; i += Width) move(i);
      move(last);
    });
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
  template <class Value, class Number, class Rows, class Cols>
  void write(const Blocks<Value>& to, Index t, detail::View<Number, Rows, Cols> from) const {
    if (!to) return;
    if constexpr (width > 1) {
      scatter(to, t, from.data(), from.rows() * from.cols());  // a pack's matrix has no padding
    } else if constexpr (std::is_same_v<Value, double>) {
      copy_columns(from.data(), from.column_step(), to.at(first, t), from.rows(), from.rows(), from.cols());
    } else {
      std::copy_n(from.data(), from.rows(), to.at(first, t));
    }
  }

  void write(const Blocks<double>& to, Index t, const T& value) const {
    write(to, t, detail::View<const T, detail::Fixed<1>, detail::Fixed<1>>(&value, {}, {}));
  }

 private:
  template <class Value>
  RECURVA_KERNEL void scatter(const Blocks<Value>& to, Index t, const T* packs, int size) const {
    // There are more streams here than the processor's own prefetcher follows.
    constexpr int ahead = 32;
    Value* const corner = to.at(first, t);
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

/// Writes one sample of a Kalman filter. `spread` goes to `spreads`, if they are wanted.
template <class T>
RECURVA_KERNEL void write_sample(const Job& job, const Lanes<T>& lanes, Index t,
                                 const detail::Padded<T, Dynamic>& mean,
                                 const detail::Padded<T, Dynamic, Dynamic>& spread,
                                 const Blocks<double>& spreads, const detail::Report<T, Dynamic>& report) {
  const auto write_state = [&](auto n) {
    lanes.write(job.mean, t, mean.view(n));
    lanes.write(spreads, t, spread.view(n, n));
  };
  const auto write_report = [&](auto m) {
    lanes.write(job.innovation, t, report.innovation.view(m));
    lanes.write(job.innovation_variance, t, report.variance.view(m));
  };
  constexpr int unrolled = detail::lanes_of<T> == 1;
  if (!detail::with_fixed<6 * unrolled>(mean.rows(), write_state)) write_state(mean.rows());
  if (!detail::with_fixed<2 * unrolled>(report.variance.rows(), write_report))
    write_report(report.variance.rows());
  lanes.write(job.rejected, t, report.rejected.view());
  lanes.write(job.nis, t, report.nis);
}

}  // namespace recurva::bindings
