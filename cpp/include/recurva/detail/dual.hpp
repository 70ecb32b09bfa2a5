// Dual numbers: a value with its derivatives along K directions, which give a model's exact Jacobian.
// Where a function has a corner or a vertical tangent at zero (abs, sqrt, hypot ...), its slope there is
// zero.
#pragma once

#include "functions.hpp"
#include "padded.hpp"

namespace recurva::detail {

template <class T, int K>
struct Dual {
  static constexpr int width = column_width<T, Fixed<K>>();
  static constexpr int parts = (K + width - 1) / width;
  using Part = PackOf<T, width>;

  Part slopes[parts];
  T value;

  Dual() = default;
  Dual(const T& constant) : slopes{}, value(constant) {}

  /// Derivative along one direction.
  const T& slope(int direction) const { return reinterpret_cast<const T*>(slopes)[direction]; }
  T& slope(int direction) { return reinterpret_cast<T*>(slopes)[direction]; }

  /// The dual with this value whose slopes are `f` of the arguments' slopes.
  template <class F, class... Duals>
  [[gnu::always_inline]] static Dual with(const T& value, F&& f, const Duals&... from) {
    Dual result;
#pragma GCC unroll 16
    for (int i = 0; i < parts; ++i) result.slopes[i] = f(from.slopes[i]...);
    result.value = value;
    return result;
  }

  /// The chain rule: f(a) from its value and derivative, and f(a, b) from its value and both partials.
  static Dual chain(const T& value, const T& by_a, const Dual& a) {
    return with(value, [by_a](Part da) { return Part(by_a) * da; }, a);
  }
  static Dual chain(const T& value, const T& by_a, const Dual& a, const T& by_b, const Dual& b) {
    return with(value, [by_a, by_b](Part da, Part db) { return Part(by_a) * da + Part(by_b) * db; }, a, b);
  }

  friend Dual operator+(const Dual& a, const Dual& b) {
    return with(a.value + b.value, [](Part da, Part db) { return da + db; }, a, b);
  }
  friend Dual operator-(const Dual& a, const Dual& b) {
    return with(a.value - b.value, [](Part da, Part db) { return da - db; }, a, b);
  }
  friend Dual operator*(const Dual& a, const Dual& b) {
    return chain(a.value * b.value, b.value, a, a.value, b);
  }
  friend Dual operator/(const Dual& a, const Dual& b) {
    const T inverse = T(1) / b.value, quotient = a.value / b.value;
    return chain(quotient, inverse, a, -quotient * inverse, b);
  }
  friend Dual operator-(const Dual& a) { return T(0) - a; }

  friend Dual operator+(const Dual& a, const T& b) {
    return with(a.value + b, [](Part da) { return da; }, a);
  }
  friend Dual operator+(const T& a, const Dual& b) { return b + a; }
  friend Dual operator-(const Dual& a, const T& b) { return a + -b; }
  friend Dual operator-(const T& a, const Dual& b) {
    return with(a - b.value, [](Part db) { return -db; }, b);
  }
  friend Dual operator*(const Dual& a, const T& b) { return chain(a.value * b, b, a); }
  friend Dual operator*(const T& a, const Dual& b) { return b * a; }
  friend Dual operator/(const Dual& a, const T& b) { return chain(a.value / b, T(1) / b, a); }
  friend Dual operator/(const T& a, const Dual& b) {
    const T quotient = a / b.value;
    return chain(quotient, -quotient / b.value, b);
  }

  template <class B>
  Dual& operator+=(const B& b) {
    return *this = *this + b;
  }
  template <class B>
  Dual& operator-=(const B& b) {
    return *this = *this - b;
  }
  template <class B>
  Dual& operator*=(const B& b) {
    return *this = *this * b;
  }
  template <class B>
  Dual& operator/=(const B& b) {
    return *this = *this / b;
  }

  friend auto operator<(const Dual& a, const Dual& b) { return a.value < b.value; }
  friend auto operator<=(const Dual& a, const Dual& b) { return a.value <= b.value; }
  friend auto operator>(const Dual& a, const Dual& b) { return a.value > b.value; }
  friend auto operator>=(const Dual& a, const Dual& b) { return a.value >= b.value; }
  friend auto operator==(const Dual& a, const Dual& b) { return a.value == b.value; }
  friend auto operator!=(const Dual& a, const Dual& b) { return a.value != b.value; }
};

template <class T, int Lanes, int K>
Dual<Pack<T, Lanes>, K> select(Mask<T, Lanes> test, const Dual<Pack<T, Lanes>, K>& yes,
                               const Dual<Pack<T, Lanes>, K>& no) {
  const auto choose = [test](Pack<T, Lanes> a, Pack<T, Lanes> b) { return select(test, a, b); };
  return Dual<Pack<T, Lanes>, K>::with(choose(yes.value, no.value), choose, yes, no);
}

/// a / b, or zero where b is zero.
template <class T>
T ratio_or_zero(const T& a, const T& b) {
  return select(b == T(0), T(0), a / b);
}

// `derivative` is written in terms of the argument x and the function's value y.
#define RECURVA_DERIVATIVE(name, derivative)           \
  template <class T, int K>                            \
  Dual<T, K> name(const Dual<T, K>& argument) {        \
    const T x = argument.value, y = name(x);           \
    return Dual<T, K>::chain(y, derivative, argument); \
  }
RECURVA_DERIVATIVE(abs, sign(x))
RECURVA_DERIVATIVE(sign, T(0))
RECURVA_DERIVATIVE(floor, T(0))
RECURVA_DERIVATIVE(sqrt, ratio_or_zero(T(0.5), y))
RECURVA_DERIVATIVE(cbrt, ratio_or_zero(y, T(3) * x))
RECURVA_DERIVATIVE(exp, y)
RECURVA_DERIVATIVE(expm1, exp(x))
RECURVA_DERIVATIVE(log, T(1) / x)
RECURVA_DERIVATIVE(log1p, T(1) / (T(1) + x))
RECURVA_DERIVATIVE(sin, cos(x))
RECURVA_DERIVATIVE(cos, -sin(x))
RECURVA_DERIVATIVE(tan, T(1) + y * y)
RECURVA_DERIVATIVE(asin, ratio_or_zero(T(1), sqrt((T(1) - x) * (T(1) + x))))
RECURVA_DERIVATIVE(acos, ratio_or_zero(T(-1), sqrt((T(1) - x) * (T(1) + x))))
RECURVA_DERIVATIVE(atan, T(1) / (T(1) + x * x))
RECURVA_DERIVATIVE(sinh, cosh(x))
RECURVA_DERIVATIVE(cosh, sinh(x))
RECURVA_DERIVATIVE(tanh, (T(1) - y) * (T(1) + y))
RECURVA_DERIVATIVE(asinh, T(1) / hypot(x, T(1)))
RECURVA_DERIVATIVE(acosh, ratio_or_zero(T(1), sqrt((x - T(1)) * (x + T(1)))))
RECURVA_DERIVATIVE(atanh, T(1) / ((T(1) - x) * (T(1) + x)))
RECURVA_DERIVATIVE(erf, T(1.12837916709551257390) * exp(-x * x))  // 2 / sqrt(pi)
#undef RECURVA_DERIVATIVE

/// d(base^exponent) / d(base), given that power.
template <class T>
T power_slope(const T& base, const T& exponent, const T& power) {
  return select(exponent == T(1), T(1), exponent * ratio_or_zero(power, base));
}

template <class T, int K>
Dual<T, K> pow(const Dual<T, K>& base, const Converted<T>& exponent) {
  const T power = pow(base.value, exponent);
  return Dual<T, K>::chain(power, power_slope(base.value, exponent, power), base);
}

template <class T, int K>
Dual<T, K> pow(const Dual<T, K>& base, const Dual<T, K>& exponent) {
  const T power = pow(base.value, exponent.value);
  const T by_exponent = power * log(select(base.value > T(0), base.value, T(1)));
  return Dual<T, K>::chain(power, power_slope(base.value, exponent.value, power), base, by_exponent,
                           exponent);
}

template <class T, int K>
Dual<T, K> pow(const Converted<T>& base, const Dual<T, K>& exponent) {
  return pow(Dual<T, K>(base), exponent);
}

template <class T, int K>
Dual<T, K> atan2(const Dual<T, K>& y, const Converted<Dual<T, K>>& x) {
  const T inverse = ratio_or_zero(T(1), x.value * x.value + y.value * y.value);
  return Dual<T, K>::chain(atan2(y.value, x.value), x.value * inverse, y, -y.value * inverse, x);
}
template <class T, int K>
Dual<T, K> atan2(const Converted<T>& y, const Dual<T, K>& x) {
  return atan2(Dual<T, K>(y), x);
}

template <class T, int K>
Dual<T, K> hypot(const Dual<T, K>& a, const Converted<Dual<T, K>>& b) {
  const T length = hypot(a.value, b.value), inverse = ratio_or_zero(T(1), length);
  return Dual<T, K>::chain(length, a.value * inverse, a, b.value * inverse, b);
}
template <class T, int K>
Dual<T, K> hypot(const Converted<T>& a, const Dual<T, K>& b) {
  return hypot(b, a);
}

}  // namespace recurva::detail
