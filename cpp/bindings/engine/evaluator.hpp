// Runs a recorded model's instructions on any number type.
#pragma once

#include <recurva/detail/dual.hpp>

#include "program.hpp"

namespace recurva::bindings {

template <class X>
[[gnu::noinline]] X elementary(Operation operation, const X& x) {
  switch (operation) {
#define RECURVA_CASE(name) \
  case Operation::name:    \
    return detail::name(x);
    RECURVA_FOR_EACH_FUNCTION(RECURVA_CASE)
#undef RECURVA_CASE
    default:
      return detail::sign(x);
  }
}

/// Dual numbers of every width share one compiled body, through the chain rule.
template <class T, int K, class = std::enable_if_t<(K > 1)>>
detail::Dual<T, K> elementary(Operation operation, const detail::Dual<T, K>& x) {
  detail::Dual<T, 1> seed(x.value);
  seed.slope(0) = 1;
  const detail::Dual<T, 1> y = elementary(operation, seed);
  return detail::Dual<T, K>::chain(y.value, y.slope(0), x);
}

template <class X>
void sin_cos(const X x, X& sine, X& cosine) {
  sine = detail::sin(x);
  cosine = detail::cos(x);
}

template <class T, int K>
void sin_cos(const detail::Dual<T, K> x, detail::Dual<T, K>& sine, detail::Dual<T, K>& cosine) {
  const T s = detail::sin(x.value), c = detail::cos(x.value);
  sine = detail::Dual<T, K>::chain(s, c, x);
  cosine = detail::Dual<T, K>::chain(c, -s, x);
}

/// The operations that are too rare or too slow to gain from being inlined.
template <class X, class T>
[[gnu::noinline]] X evaluate_rare(const Instruction& i, const X* r, const T* plain) {
  using detail::select;
  const X one(1), zero(0);
  const unsigned* const at = i.operands;
  switch (i.operation) {
    case Operation::pow_plain:
      return detail::pow(r[at[0]], plain[at[1]]);
    case Operation::pow:
      return detail::pow(r[at[0]], r[at[1]]);
    case Operation::atan2:
      return detail::atan2(r[at[0]], r[at[1]]);
    case Operation::hypot:
      return detail::hypot(r[at[0]], r[at[1]]);
    case Operation::min:
      return detail::minimum(r[at[0]], r[at[1]]);
    case Operation::max:
      return detail::maximum(r[at[0]], r[at[1]]);
    case Operation::less:
      return select(r[at[0]] < r[at[1]], one, zero);
    case Operation::less_equal:
      return select(r[at[0]] <= r[at[1]], one, zero);
    case Operation::equal:
      return select(r[at[0]] == r[at[1]], one, zero);
    case Operation::select:
      return select(r[at[0]] != zero, r[at[1]], r[at[2]]);
    default:
      return elementary(i.operation, r[at[0]]);
  }
}

template <class X, class T>
RECURVA_KERNEL void evaluate(const Code& code, X* r, const T* plain) {
  for (const Instruction& i : code) {
    X& result = r[i.result];
    const unsigned* const at = i.operands;
    switch (i.operation) {
      case Operation::copy:
        result = r[at[0]];
        break;
      case Operation::sum0:
        result = X(plain[at[0]]);
        break;
      case Operation::sum1:
        result = r[at[1]] * plain[at[2]] + plain[at[0]];
        break;
      case Operation::sum2:
        result = r[at[1]] * plain[at[2]] + plain[at[0]] + r[at[3]] * plain[at[4]];
        break;
      case Operation::sum3:
        result = r[at[1]] * plain[at[2]] + plain[at[0]] + r[at[3]] * plain[at[4]] + r[at[5]] * plain[at[6]];
        break;
      case Operation::negate:
        result = -r[at[0]];
        break;
      case Operation::add:
        result = r[at[0]] + r[at[1]];
        break;
      case Operation::subtract:
        result = r[at[0]] - r[at[1]];
        break;
      case Operation::multiply:
        result = r[at[0]] * r[at[1]];
        break;
      case Operation::divide:
        result = r[at[0]] / r[at[1]];
        break;
      case Operation::sin_cos:
        sin_cos(r[at[0]], result, r[at[1]]);
        break;
      default:
        result = evaluate_rare(i, r, plain);
    }
  }
}

/// Fills `out` from a Python function, one call per lane.
template <class X>
void call_back(const Function& function, const X* x, int n, const double* plain, X* out) {
  std::vector<double> point(n), values[detail::lanes_of<X>];
  for (int k = 0; k < detail::lanes_of<X>; ++k) {
    const std::vector<double> previous = point;
    for (int j = 0; j < n; ++j) point[j] = detail::lane(x[j], k);
    values[k] = k > 0 && point == previous ? values[k - 1] : function.callback(point, plain, false);
  }
  for (int i = 0; i < function.outputs; ++i) out[i] = detail::gather<X>([&](int k) { return values[k][i]; });
}

template <int K>
void call_back(const Function& function, const detail::Dual<double, K>* x, int n, const double* plain,
               detail::Dual<double, K>* out) {
  std::vector<double> point(n);
  for (int j = 0; j < n; ++j) point[j] = x[j].value;
  const std::vector<double> values = function.callback(point, plain, true);
  const double* slope = values.data() + function.outputs;
  for (int i = 0; i < function.outputs; ++i) {
    out[i] = 0;
    for (int j = 0; j < n; ++j) out[i] += x[j] * *slope++;
    out[i].value = values[i];
  }
}

}  // namespace recurva::bindings
