// A vector register as a number, on the compiler's portable vector types (SSE2, AVX2, AVX-512 or NEON).
// `select`, `any` and the other helpers take plain numbers too, so one branch-free routine serves both.
#pragma once

#include <cstdint>
#include <limits>
#include <type_traits>
#include <utility>

// The tests widen this to run the AVX-512 shapes of the kernels on any processor.
#ifndef RECURVA_VECTOR_BYTES
#if defined(__AVX512F__)
#define RECURVA_VECTOR_BYTES 64
#elif defined(__AVX__)
#define RECURVA_VECTOR_BYTES 32
#else
#define RECURVA_VECTOR_BYTES 16
#endif
#endif

/// One compiled body with everything beneath it inlined, so that constant sizes reach the inner loops.
/// Defined as nothing, it gives the same results from smaller, slower code that compiles sooner.
#ifndef RECURVA_KERNEL
#define RECURVA_KERNEL [[gnu::noinline, gnu::flatten]]
#define RECURVA_DISPATCH [[gnu::flatten]]  // inlines the choice of a kernel
#else
#define RECURVA_DISPATCH
#endif

namespace recurva::detail {

template <class T, int K>
struct Pack;

/// The outcome of comparing two packs, lane by lane.
template <class T, int K>
struct Mask {
  using Number = Pack<T, K>;
  using Integer = std::conditional_t<sizeof(T) == 8, std::int64_t, std::int32_t>;
  typedef Integer Vector __attribute__((vector_size(sizeof(T) * K)));
  Vector v;

  friend Mask operator&&(Mask a, Mask b) { return {a.v & b.v}; }
  friend Mask operator||(Mask a, Mask b) { return {a.v | b.v}; }
  friend Mask operator!(Mask a) { return {~a.v}; }
};

template <class T, int K>
struct Pack {
  typedef T Vector __attribute__((vector_size(sizeof(T) * K)));
  using Test = Mask<T, K>;
  Vector v;

  Pack() = default;
  Pack(T value) : v(value - Vector{}) {}
  static Pack of(Vector vector) {
    Pack pack;
    pack.v = vector;
    return pack;
  }

  friend Pack operator+(Pack a, Pack b) { return of(a.v + b.v); }
  friend Pack operator-(Pack a, Pack b) { return of(a.v - b.v); }
  friend Pack operator*(Pack a, Pack b) { return of(a.v * b.v); }
  friend Pack operator/(Pack a, Pack b) { return of(a.v / b.v); }
  friend Pack operator-(Pack a) { return of(-a.v); }
  Pack& operator+=(Pack b) { return *this = *this + b; }
  Pack& operator-=(Pack b) { return *this = *this - b; }
  Pack& operator*=(Pack b) { return *this = *this * b; }
  Pack& operator/=(Pack b) { return *this = *this / b; }

  friend Test operator<(Pack a, Pack b) { return {(typename Test::Vector)(a.v < b.v)}; }
  friend Test operator<=(Pack a, Pack b) { return {(typename Test::Vector)(a.v <= b.v)}; }
  friend Test operator==(Pack a, Pack b) { return {(typename Test::Vector)(a.v == b.v)}; }
  friend Test operator>(Pack a, Pack b) { return b < a; }
  friend Test operator>=(Pack a, Pack b) { return b <= a; }
  friend Test operator!=(Pack a, Pack b) { return !(a == b); }
};

template <class T>
struct NumberTraits {
  using Scalar = T;
  static constexpr int lanes = 1;
};
template <class T, int K>
struct NumberTraits<Pack<T, K>> {
  using Scalar = T;
  static constexpr int lanes = K;
};

template <class T>
using ScalarOf = typename NumberTraits<T>::Scalar;
template <class T>
constexpr int lanes_of = NumberTraits<T>::lanes;

/// How many T fill a register: one, when T is itself a pack of series.
template <class T>
constexpr int register_width = RECURVA_VECTOR_BYTES / sizeof(T);

template <class T, int K = register_width<T>>
using PackOf = std::conditional_t<K == 1, T, Pack<T, K>>;

template <class T>
constexpr ScalarOf<T> epsilon = std::numeric_limits<ScalarOf<T>>::epsilon();
template <class T>
constexpr ScalarOf<T> absent = std::numeric_limits<ScalarOf<T>>::quiet_NaN();

template <class P, class T>
P load(const T* from) {
  if constexpr (std::is_same_v<P, T>) {
    return *from;
  } else {
    typedef T Unaligned __attribute__((vector_size(sizeof(P)), aligned(alignof(T))));
    return P::of(*reinterpret_cast<const Unaligned*>(from));
  }
}

template <class P, class T>
void store(T* to, const P& value) {
  if constexpr (std::is_same_v<P, T>) {
    *to = value;
  } else {
    typedef T Unaligned __attribute__((vector_size(sizeof(P)), aligned(alignof(T))));
    *reinterpret_cast<Unaligned*>(to) = value.v;
  }
}

template <class P, class F, int... Lane>
P gather(F&& value, std::integer_sequence<int, Lane...>) {
  return P::of(typename P::Vector{value(Lane)...});
}

/// The P whose lane i is `value(i)`.
template <class P, class F>
P gather(F&& value) {
  if constexpr (std::is_same_v<P, std::decay_t<decltype(value(0))>>) {
    return value(0);
  } else {
    return gather<P>(value, std::make_integer_sequence<int, lanes_of<P>>{});
  }
}

template <int Span, bool Second, class P, int... Lane>
P interleave(const P& a, const P& b, std::integer_sequence<int, Lane...>) {
  constexpr int K = sizeof...(Lane), shift = Second ? Span : 0;
#ifdef __clang__
  return P::of(__builtin_shufflevector(a.v, b.v, ((Lane & Span ? K + Lane - Span : Lane) + shift)...));
#else
  using Order = typename P::Test::Vector;
  return P::of(__builtin_shuffle(a.v, b.v, Order{((Lane & Span ? K + Lane - Span : Lane) + shift)...}));
#endif
}

/// Transposes K packs of K lanes, by swapping ever larger blocks.
template <int Span = 1, class P, int K>
void transpose([[maybe_unused]] P (&block)[K]) {
  if constexpr (Span < K) {
#pragma GCC unroll 16
    for (int i = 0; i < K; ++i) {
      if (i & Span) continue;
      const P a = block[i], b = block[i | Span];
      block[i] = interleave<Span, false>(a, b, std::make_integer_sequence<int, K>{});
      block[i | Span] = interleave<Span, true>(a, b, std::make_integer_sequence<int, K>{});
    }
    transpose<2 * Span>(block);
  }
}

template <class T>
ScalarOf<T> lane(const T& value, [[maybe_unused]] int index) {
  if constexpr (lanes_of<T> == 1) {
    return value;
  } else {
    return value.v[index];
  }
}

template <class T>
T select(bool test, const T& yes, const T& no) {
  return test ? yes : no;
}
template <class T, int K>
Pack<T, K> select(Mask<T, K> test, Pack<T, K> yes, Pack<T, K> no) {
  return Pack<T, K>::of(test.v ? yes.v : no.v);
}

/// Hints that keep the usual path straight. A mask takes no branch.
[[gnu::always_inline]] inline bool rarely(bool test) { return __builtin_expect(test, false); }
[[gnu::always_inline]] inline bool usually(bool test) { return __builtin_expect(test, true); }
template <class T, int K>
Mask<T, K> usually(Mask<T, K> test) {
  return test;
}

inline bool any(bool test) { return test; }
template <class T, int K>
bool any(Mask<T, K> test) {
  typename Mask<T, K>::Integer found = 0;
#pragma GCC unroll 16
  for (int i = 0; i < K; ++i) found |= test.v[i];
  return found != 0;
}

/// Adding up `fault_of` over many values gives zero if all are finite, and NaN otherwise.
template <class T>
T fault_of(const T& value) {
  return value * T(0);
}

template <class T>
auto is_nan(const T& value) {
  return value != value;
}

}  // namespace recurva::detail
