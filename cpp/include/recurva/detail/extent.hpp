// Sizes that the compiler knows wholly, in part or not at all. A routine is written once for any of them, and
// compiles to tighter code the more is known.
#pragma once

#include <cstddef>

#include "pack.hpp"

namespace recurva {

/// A size that is given at construction. Storage is then allocated once, there.
constexpr int Dynamic = -1;

namespace detail {

/// An extent is a `Fixed<N>`, a `Bounded<Least, Most>` or an `int`.
template <int N>
using Fixed = std::integral_constant<int, N>;

/// A run-time size between two bounds, which both come to `Most` when padded to whole registers.
template <int Least, int Most>
struct Bounded {
  int size;

  operator int() const { return size; }
};

template <class E>
constexpr bool is_fixed = false;
template <int N>
constexpr bool is_fixed<Fixed<N>> = true;

template <class E>
constexpr bool is_bounded = false;
template <int Least, int Most>
constexpr bool is_bounded<Bounded<Least, Most>> = true;

template <class E>
constexpr int least_of = 1;
template <int N>
constexpr int least_of<Fixed<N>> = N;
template <int Least, int Most>
constexpr int least_of<Bounded<Least, Most>> = Least;

template <class E>
constexpr int most_of = std::numeric_limits<int>::max();
template <int N>
constexpr int most_of<Fixed<N>> = N;
template <int Least, int Most>
constexpr int most_of<Bounded<Least, Most>> = Most;

/// Small enough to unroll.
template <class E>
constexpr bool is_small = is_fixed<E> && most_of<E> <= 8;

/// So small that a sum of this many terms is cheaper inlined than called.
template <class E>
constexpr bool is_thin = is_fixed<E> && most_of<E> <= 3;

/// Forgets all but whether an extent is one, so that more calls share one compiled body.
template <class E>
auto loosened(E size) {
  return std::conditional_t<std::is_same_v<E, Fixed<1>>, E, int>(size);
}

template <int N>
using Extent = std::conditional_t<N == Dynamic, int, Fixed<N>>;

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

template <class F, int... k>
void unroll([[maybe_unused]] F&& body, std::integer_sequence<int, k...>) {
  (body(k), ...);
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

/// Calls body(i) for i in [first, end), a part of [0, count). Unrolled as `repeat` is.
template <class Count, class F>
void repeat_within(Count count, int first, int end, F&& body) {
  if constexpr (is_small<Count>) {
    repeat(count, [&](int i) {
      if (first <= i && i < end) body(i);
    });
  } else {
    for (std::ptrdiff_t i = first; i < end; ++i) body(static_cast<int>(i));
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

/// Up to these run-time sizes, loops cost more than the arithmetic in them, so each gets unrolled code.
template <class T>
constexpr int small_states = lanes_of<T> == 1 ? 6 : 4;
template <class T>
constexpr int small_channels = lanes_of<T> == 1 ? 3 : 2;
/// Columns of up to this many registers get code for their length.
template <class T>
constexpr int short_column = lanes_of<T> == 1 ? 4 : 0;

template <class F, class... Extents>
RECURVA_KERNEL void run_kernel(const F& body, Extents... extents) {
  body(extents...);
}

/// Calls body(n) with a bounded extent where n is short.
template <class T, class F>
void with_bound(int n, F&& body) {
  constexpr int width = register_width<T>;
  const auto bounded = [&](auto parts) {
    constexpr int most = decltype(parts)::value * width;
    body(Bounded<most - width + 1, most>{n});
  };
  if (!with_fixed<short_column<T>>((n + width - 1) / width, bounded)) body(n);
}

/// Runs body(n) as a kernel, compiled for as much as is worth knowing about n.
template <class T, class N, class F>
RECURVA_DISPATCH void with_size(N n, const F& body) {
  const auto run = [&](auto states) { run_kernel(body, states); };
  if constexpr (is_fixed<N>) {
    run(n);
  } else if (!with_fixed<small_states<T>>(n, run)) {
    with_bound<T>(n, run);
  }
}

/// The same for body(n, m), with n states and m channels.
template <class T, class N, class M, class F>
RECURVA_DISPATCH void with_sizes(N n, M m, const F& body) {
  if constexpr (is_fixed<N> || is_fixed<M>) {
    run_kernel(body, n, m);
  } else if (n <= small_states<T> && m <= small_channels<T>) {
    with_fixed<small_states<T>>(n, [&](auto states) {
      with_fixed<small_channels<T>>(m, [&](auto channels) { run_kernel(body, states, channels); });
    });
  } else {
    with_bound<T>(n, [&](auto states) {
      if constexpr (is_bounded<decltype(states)>) {
        if (m == 1) return run_kernel(body, states, Fixed<1>{});
      }
      run_kernel(body, states, m);
    });
  }
}

}  // namespace detail
}  // namespace recurva
