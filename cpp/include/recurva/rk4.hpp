// The classical fourth-order Runge-Kutta method, on any number type.
#pragma once

#include <array>
#include <cstddef>

namespace recurva {

namespace detail {

/// Advances x[0..n) by `substeps` steps of length h. `rates(point, slope)` fills `slope`; the last three
/// arguments are room for n numbers each.
template <class Rates, class X, class Step>
void integrate(Rates&& rates, int n, const Step& h, int substeps, X* x, X* point, X* slope, X* sum) {
  const Step half = h * Step(0.5), sixth = h / Step(6);
  for (int step = 0; step < substeps; ++step) {
    for (int i = 0; i < n; ++i) point[i] = x[i];
    rates(point, slope);
    for (int i = 0; i < n; ++i) {
      sum[i] = slope[i];
      point[i] = x[i] + slope[i] * half;
    }
    for (const Step& reach : {half, h}) {
      rates(point, slope);
      for (int i = 0; i < n; ++i) {
        sum[i] = sum[i] + slope[i] * Step(2);
        point[i] = x[i] + slope[i] * reach;
      }
    }
    rates(point, slope);
    for (int i = 0; i < n; ++i) x[i] = x[i] + (sum[i] + slope[i]) * sixth;
  }
}

}  // namespace detail

/// The solution of dx/dt = rates(x) after dt, in `substeps` equal steps. `rates` maps an array to an array.
template <class Rates, class X, std::size_t N, class Step>
std::array<X, N> rk4(Rates&& rates, std::array<X, N> x, Step dt, int substeps = 1) {
  std::array<X, N> point{}, slope{}, sum{};
  const auto evaluate = [&](const X*, X*) { slope = rates(static_cast<const std::array<X, N>&>(point)); };
  detail::integrate(evaluate, static_cast<int>(N), dt / static_cast<Step>(substeps), substeps, x.data(),
                    point.data(), slope.data(), sum.data());
  return x;
}

}  // namespace recurva
