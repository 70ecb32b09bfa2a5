// Prints the multiply-adds per nanosecond that one core reaches with every operand in a register.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <recurva/detail/pack.hpp>

int main(int count, char**) {
  using Pack = recurva::detail::PackOf<double>;
  constexpr int chains = 12, passes = 100000;
  const Pack factor(0.5 / count), term(count);
  Pack sums[chains];
  for (int i = 0; i < chains; ++i) sums[i] = i;
  double best = 0;
  for (int round = 0; round < 500; ++round) {
    const auto start = std::chrono::steady_clock::now();
    for (int pass = 0; pass < passes; ++pass) {
#pragma GCC unroll 12
      for (Pack& sum : sums) sum = sum * factor + term;
    }
    const std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
    best = std::max(best, 1.0 * chains * passes * recurva::detail::lanes_of<Pack> / time.count());
  }
  Pack total(0);
  for (const Pack& sum : sums) total += sum;
  std::printf("%.2f\n", best);
  return total.v[0] < 0;
}
