// How states are moved and compared: x + delta is `plus`, and a - b is `minus` (docs/theory.md, "States").
#pragma once

#include "../quaternion.hpp"
#include "product.hpp"

namespace recurva::detail {

/// Every `stride`th number of an array.
template <class T>
struct Strided {
  T* data;
  int stride;

  T& operator[](int index) const { return data[index * stride]; }
};

/// Distinct indices, in the order of their declaration.
template <int Capacity>
class Indices {
 public:
  explicit Indices(int capacity) : indices_(static_cast<std::size_t>(capacity)) {}

  void add(int index) {
    if (std::find(begin(), end(), index) == end()) indices_.data()[count_++] = index;
  }

  int size() const { return count_; }
  const int* begin() const { return indices_.data(); }
  const int* end() const { return begin() + count_; }

 private:
  Buffer<int, Capacity> indices_;
  int count_ = 0;
};

/// Plain vectors.
struct VectorSpace {
  /// out = x + gain weights. `delta` is room for the product.
  template <class State, class Delta, class Gain, class Weights>
  void plus(State& out, const State& x, Gain gain, Weights weights, Delta&) const {
    multiply_add(out.view(gain.rows()), x.view(gain.rows()), gain, weights);
  }
};

/// Vectors of `Size` entries, of which some are angles and some, four at a time, unit quaternions. A
/// difference has three entries for each quaternion: a rotation vector in the body's frame. Measurements are
/// such vectors too.
template <int Size, int Quaternions = 0>
class StateSpace {
 public:
  static constexpr bool may_rotate = Quaternions != 0;

  explicit StateSpace(int size = Size) : angles_(size), quaternions_(size / 4), size_(size) {}

  /// False if there is no such entry, or it is part of a quaternion.
  bool declare_angle(int index) {
    const auto holds_it = [index](int w) { return w <= index && index < w + 4; };
    if (index < 0 || index >= size_ || std::any_of(quaternions_.begin(), quaternions_.end(), holds_it))
      return false;
    angles_.add(index);
    return true;
  }

  /// By the index of its w. Quaternions are declared in rising order, and before the angles.
  bool declare_quaternion(int index) {
    const int first_free = quaternions_.size() ? quaternions_.end()[-1] + 4 : 0;
    if (index < first_free || index > size_ - 4) return false;
    quaternions_.add(index);
    return true;
  }

  const Indices<Size>& angles() const { return angles_; }
  const Indices<Quaternions>& quaternions() const { return quaternions_; }
  bool rotates() const { return may_rotate && quaternions_.size() > 0; }
  /// The length of a difference.
  int dimension() const { return size_ - quaternions_.size(); }

  /// Where an entry of the state, or the first of a quaternion, stands in a difference.
  int tangent_index(int index) const {
    const auto earlier = [index](int w) { return w < index; };
    return index - static_cast<int>(std::count_if(quaternions_.begin(), quaternions_.end(), earlier));
  }

  /// Brings angles into [-pi, pi) and quaternions to unit length.
  template <class T>
  void normalize(T* x) const {
    if (rarely(angles_.size() > 0)) wrap_angles(x);
    if constexpr (may_rotate) {
      if (rarely(rotates())) scale_quaternions(x);
    }
  }

  /// out = x + gain weights. `delta` is room for the product.
  template <class State, class Delta, class Gain, class Weights>
  void plus(State& out, const State& x, Gain gain, Weights weights, Delta& delta) const {
    if constexpr (may_rotate) {
      if (rarely(rotates())) return plus_product(out, x, gain.data(), weights.data(), gain.cols(), delta);
    }
    VectorSpace().plus(out, x, gain, weights, delta);
    if (rarely(angles_.size() > 0)) wrap_angles(out.data());
  }

  /// out = x + delta, not yet normalised. `out` may be `delta`.
  template <class Out, class T, class Delta>
  void plus(Out out, const T* x, Delta delta) const {
    using Number = std::decay_t<decltype(delta[0])>;
    backwards([&](int i, int k) { out[i] = Number(x[i]) + delta[k]; },
              [&](int i, int k) {
                put(out, i,
                    quaternion::multiply(take<4, Number>(x, i),
                                         quaternion::from_rotvec(take<3, Number>(delta, k))));
              });
  }

  /// out = a - b, the short way round. `out` may be `a`.
  template <class T>
  void minus(T* out, const T* a, const T* b) const {
    forwards([&](int i, int k) { out[k] = a[i] - b[i]; },
             [&](int i, int k) {
               put(out, k,
                   quaternion::to_rotvec(
                       quaternion::multiply(quaternion::conjugate(take<4, T>(b, i)), take<4, T>(a, i))));
             });
    for (const int i : angles_) out[tangent_index(i)] = wrap_angle(out[tangent_index(i)]);
  }

  /// The same for padded vectors, with n entries in a difference.
  template <class Dimension, class Delta, class State>
  void minus(Dimension n, Delta& out, const State& a, const State& b) const {
    if constexpr (may_rotate) {
      if (rarely(rotates())) return minus_slowly(out.data(), a.data(), b.data());
    }
    transform(out.view(n), [](auto left, auto right) { return left - right; }, a.view(n), b.view(n));
    if (rarely(angles_.size() > 0)) wrap_angles(out.data());
  }

  /// `plus` to first order: dual numbers that hold the slopes of a difference become the state x with them.
  template <class Dual, class T>
  [[gnu::noinline]] void lift(Dual* duals, const T* x) const {
    backwards(
        [&](int i, int k) {
          duals[i] = duals[k];
          duals[i].value = x[i];
        },
        [&](int i, int k) {
          const T half(0.5);
          const std::array<Dual, 4> turn{Dual(T(0)), duals[k] * half, duals[k + 1] * half,
                                         duals[k + 2] * half};
          put(duals, i, quaternion::multiply(take<4, T>(x, i), turn));
          for (int c = i; c < i + 4; ++c) duals[c].value = x[c];
        });
  }

  /// `minus` to first order: the way back, about the state x.
  template <class Dual, class T>
  [[gnu::noinline]] void flatten(Dual* duals, const T* x) const {
    forwards([&](int i, int k) { duals[k] = duals[i]; },
             [&](int i, int k) {
               const auto turn =
                   quaternion::multiply(quaternion::conjugate(take<4, T>(x, i)), take<4, Dual>(duals, i));
               for (int c = 0; c < 3; ++c) duals[k + c] = turn[c + 1] * (T(2) / turn[0].value);
             });
  }

 private:
  template <int Count, class Number, class From>
  static std::array<Number, Count> take(From from, int first) {
    std::array<Number, Count> values;
    for (int c = 0; c < Count; ++c) values[c] = Number(from[first + c]);
    return values;
  }

  template <class To, class Values>
  static void put(To to, int first, const Values& values) {
    for (const auto& value : values) to[first++] = value;
  }

  /// Calls plain(i, k) or rotation(i, k) for each part, with its index i in a state and k in a difference.
  template <class Plain, class Rotation>
  void forwards(Plain&& plain, [[maybe_unused]] Rotation&& rotation) const {
    int i = 0, k = 0;
    if constexpr (may_rotate) {
      for (const int w : quaternions_) {
        while (i < w) plain(i++, k++);
        rotation(std::exchange(i, i + 4), std::exchange(k, k + 3));
      }
    }
    while (i < size_) plain(i++, k++);
  }

  template <class Plain, class Rotation>
  void backwards(Plain&& plain, [[maybe_unused]] Rotation&& rotation) const {
    int i = size_, k = dimension();
    if constexpr (may_rotate) {
      for (const int* w = quaternions_.end(); w != quaternions_.begin();) {
        for (--w; i > *w + 4;) plain(--i, --k);
        rotation(i -= 4, k -= 3);
      }
    }
    while (i > 0) plain(--i, --k);
  }

  template <class T, int X, int N>
  [[gnu::noinline]] void plus_product(Padded<T, X>& out, const Padded<T, X>& x, const T* gain,
                                      const T* weights, int columns, Padded<T, N>& delta) const {
    multiply(delta.view(), View<const T, Extent<N>, int>(gain, delta.rows(), columns),
             View<const T, int, Fixed<1>>(weights, columns, {}));
    plus(out.data(), x.data(), delta.data());
    normalize(out.data());
  }

  template <class T>
  [[gnu::noinline]] void minus_slowly(T* out, const T* a, const T* b) const {
    minus(out, a, b);
  }

  template <class T>
  [[gnu::noinline]] void wrap_angles(T* x) const {
    for (const int i : angles_) x[i] = wrap_angle(x[i]);
  }

  template <class T>
  [[gnu::noinline]] void scale_quaternions(T* x) const {
    for (const int w : quaternions_) {
      T* const q = x + w;
      const T factor = T(1) / sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3]);
      for (int c = 0; c < 4; ++c) q[c] *= factor;
    }
    // The checks for NaN look only at as many entries as the covariance has rows.
    for (int i = dimension(); i < size_; ++i) x[0] += fault_of(x[i]);
  }

  Indices<Size> angles_;
  Indices<Quaternions> quaternions_;
  int size_;
};

}  // namespace recurva::detail
