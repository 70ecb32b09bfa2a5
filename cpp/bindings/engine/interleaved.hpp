// Moves rows between numpy's arrays, where each series lies apart, and a lane kernel's.
#pragma once

#include <recurva/detail/product.hpp>

#include "generated.hpp"

namespace recurva::bindings {

/// Some rows of one array for every lane, in the order that a kernel takes: the lanes of a number adjoin.
class Interleaved {
  using Pack = detail::PackOf<double>;
  static constexpr int width = detail::lanes_of<Pack>;

 public:
  Interleaved(Index size, Index rows, int lanes)
      : numbers_(size * rows, lanes, false), size_(size), lanes_(lanes) {}

  double* data() const { return numbers_.data(); }

  /// From row t of the first `count` series; further lanes repeat the last of them.
  template <class Value>
  [[gnu::flatten]] const double* read(const Blocks<Value>& from, int count, Index t, Index rows) {
    const Index total = rows * size_;
    for (int first = 0; first < lanes_; first += width) {
      const double* series[width];
      each_lane([&](int k) { series[k] = from.at(std::min(first + k, count - 1), t); });
      in_tiles(total, [&](Index i) {
        Pack tile[width];
        each_lane([&](int k) { tile[k] = detail::load<Pack>(series[k] + i); });
        detail::transpose(tile);
        each_lane([&](int k) { detail::store(&numbers_(i + k, first), tile[k]); });
      });
      for (Index i = 0; i < total && total < width; ++i)
        each_lane([&](int k) { numbers_(i, first + k) = series[k][i]; });
    }
    return data();
  }

  template <class Value>
  [[gnu::flatten]] void write(const Blocks<Value>& to, int count, Index t, Index rows) const {
    const Index total = to ? rows * size_ : 0, lanes = lanes_, step = to.series_step;
    int done = 0;
    if constexpr (std::is_same_v<Value, double>) {
      for (; done < count && total >= width; done += width) {
        double* const corner = to.at(done, t);
        const double* const from = data() + done;
        const int there = count - done;
        in_tiles(total, [&](Index i) {
          Pack tile[width];
          each_lane([&](int k) { tile[k] = detail::load<Pack>(from + (i + k) * lanes); });
          detail::transpose(tile);
          each_lane([&](int k) {
            if (k < there) detail::store(corner + k * step + i, tile[k]);
          });
        });
      }
    }
    for (; done < count; ++done) {
      for (Index i = 0; i < total; ++i) to.at(done, t)[i] = static_cast<Value>(numbers_(i, done));
    }
  }

 private:
  template <class Body>
  static void each_lane(Body&& body) {
    detail::repeat(detail::Fixed<width>{}, body);
  }

  /// The last tile overlaps the one before it.
  template <class Body>
  static void in_tiles(Index total, Body&& body) {
    for (Index i = 0; i < total && total >= width; i += width) body(std::min(i, total - width));
  }

  Numbers numbers_;
  Index size_;
  int lanes_;
};

}  // namespace recurva::bindings
