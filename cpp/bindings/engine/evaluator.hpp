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

template <class X, class T>
void sin_cos(const X x, X& sine, X& cosine, T&, T&, T&) {
  sine = detail::sin(x);
  cosine = detail::cos(x);
}

/// An angle whose rate is held over a step is the same at both middle stages of Runge-Kutta.
template <class T, int K>
void sin_cos(const detail::Dual<T, K> x, detail::Dual<T, K>& sine, detail::Dual<T, K>& cosine, T& angle, T& s,
             T& c) {
  if (detail::lanes_of<T> > 1 || detail::any(x.value != angle))
    angle = x.value, s = detail::sin(angle), c = detail::cos(angle);
  sine = detail::Dual<T, K>::chain(s, c, x);
  cosine = detail::Dual<T, K>::chain(c, -s, x);
}

/// One instruction's view of the registers. Each register holds `count` numbers in a row: they share the cost
/// of decoding, and the processor overlaps their work.
template <class X, class Count>
struct Operands {
  const Instruction& instruction;
  X* registers;
  Count count;

  X* at(unsigned index) const { return registers + std::size_t{index} * count; }
  X* operator[](int operand) const { return at(instruction.operands[operand]); }

  /// result = f(the operands in these positions)
  template <int... Position, class F>
  void set(F&& f) const {
    each(f, at(instruction.result), (*this)[Position]...);
  }

 private:
  template <class F, class... Pointers>
  void each(F& f, X* result, Pointers... operands) const {
    int k = 0;
    do {
      result[k] = f(operands[k]...);
    } while (++k < count);
  }
};

/// The operations that are too rare or too slow to gain from being inlined.
template <class X, class T, class Count>
[[gnu::noinline]] void evaluate_rare(const Instruction& i, X* registers, const T* plain, Count count) {
  using detail::select;
  using In = const X&;
  const Operands<X, Count> r{i, registers, count};
  const auto truth = [](auto test) { return select(test, X(1), X(0)); };
  switch (i.operation) {
    case Operation::pow_plain:
      return r.template set<0>([&](In a) { return detail::pow(a, plain[i.operands[1]]); });
    case Operation::pow:
      return r.template set<0, 1>([](In a, In b) { return detail::pow(a, b); });
    case Operation::atan2:
      return r.template set<0, 1>([](In a, In b) { return detail::atan2(a, b); });
    case Operation::hypot:
      return r.template set<0, 1>([](In a, In b) { return detail::hypot(a, b); });
    case Operation::min:
      return r.template set<0, 1>([](In a, In b) { return detail::minimum(a, b); });
    case Operation::max:
      return r.template set<0, 1>([](In a, In b) { return detail::maximum(a, b); });
    case Operation::less:
      return r.template set<0, 1>([&](In a, In b) { return truth(a < b); });
    case Operation::less_equal:
      return r.template set<0, 1>([&](In a, In b) { return truth(a <= b); });
    case Operation::equal:
      return r.template set<0, 1>([&](In a, In b) { return truth(a == b); });
    case Operation::select:
      return r.template set<0, 1, 2>([](In test, In a, In b) { return select(test != X(0), a, b); });
    default:
      return r.template set<0>([&](In a) { return elementary(i.operation, a); });
  }
}

template <class X, class T, class Count = detail::Fixed<1>>
RECURVA_KERNEL void evaluate(const Code& code, X* registers, T* plain, Count count = {}) {
  using In = const X&;
  for (const Instruction& i : code) {
    const Operands<X, Count> r{i, registers, count};
    const auto p = [&](int operand) -> T& { return plain[i.operands[operand]]; };
    switch (i.operation) {
      case Operation::copy:
        r.template set<0>([](In a) { return a; });
        break;
      case Operation::sum0:
        r.set([offset = p(0)] { return X(offset); });
        break;
      case Operation::sum1:
        r.template set<1>([offset = p(0), u = p(2)](In a) { return a * u + offset; });
        break;
      case Operation::sum2:
        r.template set<1, 3>(
            [offset = p(0), u = p(2), v = p(4)](In a, In b) { return a * u + offset + b * v; });
        break;
      case Operation::sum3:
        r.template set<1, 3, 5>([offset = p(0), u = p(2), v = p(4), w = p(6)](In a, In b, In c) {
          return a * u + offset + b * v + c * w;
        });
        break;
      case Operation::negate:
        r.template set<0>(std::negate<X>());
        break;
      case Operation::add:
        r.template set<0, 1>(std::plus<X>());
        break;
      case Operation::subtract:
        r.template set<0, 1>(std::minus<X>());
        break;
      case Operation::multiply:
        r.template set<0, 1>(std::multiplies<X>());
        break;
      case Operation::divide:
        r.template set<0, 1>(std::divides<X>());
        break;
      case Operation::sin_cos:
        for (int k = 0; k < count; ++k) sin_cos(r[0][k], r.at(i.result)[k], r[1][k], p(2), p(3), p(4));
        break;
      default:
        evaluate_rare(i, registers, plain, count);
    }
  }
}

/// Fills `out` from a Python function, one call per lane.
template <class X>
void call_back(const Function& function, const X* x, int n, const double* plain, X* out, int count) {
  std::vector<double> point(n), values[detail::lanes_of<X>];
  for (int first = 0; first < count; ++first) {
    for (int k = 0; k < detail::lanes_of<X>; ++k) {
      const std::vector<double> previous = point;
      for (int j = 0; j < n; ++j) point[j] = detail::lane(x[j * count + first], k);
      values[k] = k > 0 && point == previous ? values[k - 1] : function.callback(point, plain, false);
    }
    for (int i = 0; i < function.outputs; ++i)
      out[i * count + first] = detail::gather<X>([&](int k) { return values[k][i]; });
  }
}

template <int K>
void call_back(const Function& function, const detail::Dual<double, K>* x, int n, const double* plain,
               detail::Dual<double, K>* out, int) {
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
