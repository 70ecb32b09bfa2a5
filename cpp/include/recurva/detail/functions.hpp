// The elementary functions, for plain numbers and for packs.
#pragma once

#include <cmath>

#include "pack.hpp"

// The unary functions that have the same name and meaning in <cmath>.
// clang-format off
#define RECURVA_FOR_EACH_FUNCTION(X) \
  X(abs) X(floor) X(sqrt) X(cbrt) X(exp) X(expm1) X(log) X(log1p) X(sin) X(cos) X(tan) \
  X(asin) X(acos) X(atan) X(sinh) X(cosh) X(tanh) X(asinh) X(acosh) X(atanh) X(erf)
// clang-format on

namespace recurva::detail {

#define RECURVA_LANE_BY_LANE(name)                                       \
  using std::name;                                                       \
  template <class T, int K>                                              \
  Pack<T, K> name(Pack<T, K> x) {                                        \
    return gather<Pack<T, K>>([&](int i) { return std::name(x.v[i]); }); \
  }
RECURVA_FOR_EACH_FUNCTION(RECURVA_LANE_BY_LANE)
#undef RECURVA_LANE_BY_LANE

/// Keeps a parameter out of template deduction, so that a plain number converts to it.
template <class T>
using Converted = std::common_type_t<T>;

#define RECURVA_LANE_BY_LANE(name)                                               \
  using std::name;                                                               \
  template <class T, int K>                                                      \
  Pack<T, K> name(Pack<T, K> a, Converted<Pack<T, K>> b) {                       \
    return gather<Pack<T, K>>([&](int i) { return std::name(a.v[i], b.v[i]); }); \
  }                                                                              \
  template <class T, int K>                                                      \
  Pack<T, K> name(Converted<T> a, Pack<T, K> b) {                                \
    return name(Pack<T, K>(a), b);                                               \
  }
RECURVA_LANE_BY_LANE(pow)
RECURVA_LANE_BY_LANE(atan2)
RECURVA_LANE_BY_LANE(hypot)
#undef RECURVA_LANE_BY_LANE

// Define RECURVA_LIBMVEC and link with -lmvec to use glibc's vector functions on x86-64.
#if defined(RECURVA_LIBMVEC) && defined(__x86_64__)
#if RECURVA_VECTOR_BYTES == 64 && defined(__AVX512F__)
#define RECURVA_VECTOR_ABI "_ZGVeN8"
#elif RECURVA_VECTOR_BYTES == 32 && defined(__AVX2__)
#define RECURVA_VECTOR_ABI "_ZGVdN4"
#elif RECURVA_VECTOR_BYTES == 16
#define RECURVA_VECTOR_ABI "_ZGVbN2"
#endif
#endif

#ifdef RECURVA_VECTOR_ABI
using Doubles = PackOf<double>;
#define RECURVA_UNARY(name)                                                                                  \
  [[gnu::const]] Doubles::Vector vector_##name(Doubles::Vector) noexcept asm(RECURVA_VECTOR_ABI "v_" #name); \
  inline Doubles name(Doubles x) { return Doubles::of(vector_##name(x.v)); }                                 \
  static_assert(true)
#define RECURVA_BINARY(name)                                                                 \
  [[gnu::const]] Doubles::Vector vector_##name(                                              \
      Doubles::Vector, Doubles::Vector) noexcept asm(RECURVA_VECTOR_ABI "vv_" #name);        \
  inline Doubles name(Doubles a, Doubles b) { return Doubles::of(vector_##name(a.v, b.v)); } \
  static_assert(true)
RECURVA_UNARY(sin);
RECURVA_UNARY(cos);
RECURVA_UNARY(exp);
RECURVA_UNARY(log);
RECURVA_BINARY(pow);
#if __GLIBC_PREREQ(2, 35) || defined(RECURVA_MODULE)  // the Python extension finds these at run time
RECURVA_UNARY(tan);
RECURVA_UNARY(asin);
RECURVA_UNARY(acos);
RECURVA_UNARY(atan);
RECURVA_UNARY(tanh);
RECURVA_UNARY(expm1);
RECURVA_UNARY(log1p);
RECURVA_UNARY(erf);
RECURVA_BINARY(atan2);
#endif
#undef RECURVA_UNARY
#undef RECURVA_BINARY
#undef RECURVA_VECTOR_ABI
#endif

/// `yes` where the comparison holds and `no` elsewhere: the branch that works on every number type.
template <class Test, class A, class B>
auto where(const Test& test, const A& yes, const B& no) {
  using T = decltype(yes + no);
  if constexpr (std::is_arithmetic_v<T> && !std::is_same_v<Test, bool>) {
    using Lanes = typename Test::Number;
    return select(test, Lanes(yes), Lanes(no));
  } else {
    return select(test, T(yes), T(no));
  }
}

/// As in numpy, NaN in either argument gives NaN.
template <class A, class B>
auto minimum(const A& a, const B& b) {
  return where(a < b || is_nan(a + B(0)), a, b);
}
template <class A, class B>
auto maximum(const A& a, const B& b) {
  return where(a > b || is_nan(a + B(0)), a, b);
}

template <class T>
T sign(const T& x) {
  return select(x > T(0), T(1), select(x < T(0), T(-1), x * T(0)));
}

constexpr double pi = 3.14159265358979323846;

/// The same angle in [-pi, pi).
template <class T>
T wrap_angle(const T& angle) {
  return angle - T(2 * pi) * floor(angle * T(0.5 / pi) + T(0.5));
}

}  // namespace recurva::detail
