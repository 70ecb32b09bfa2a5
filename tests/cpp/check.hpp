// The C++ tests' harness. It needs no exceptions and no library, so the tests cross-compile as they are.
// Include it first, from the one source file of a test program; it supplies main().
#pragma once

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <vector>

// Eigen allocates with malloc, not operator new, and asks this flag first.
#undef NDEBUG
#define EIGEN_RUNTIME_NO_MALLOC
#include <Eigen/Core>

namespace check {

struct Test {
  const char* name;
  void (*run)();
};

inline std::vector<Test> tests;
inline int failures = 0;
inline long allocation_count = 0;

inline void that(bool holds, const char* what, const char* file, int line) {
  if (holds) return;
  ++failures;
  std::printf("%s:%d: failed: %s\n", file, line, what);
}

inline void near(double found, double expected, double tolerance, const char* what, const char* file,
                 int line) {
  if (std::abs(found - expected) <= tolerance) return;
  ++failures;
  std::printf("%s:%d: %s is %.17g, expected %.17g within %g\n", file, line, what, found, expected, tolerance);
}

/// How many times `work` calls operator new. An allocation by Eigen aborts the program.
template <class Work>
long allocations(Work&& work) {
  const long before = allocation_count;
  Eigen::internal::set_is_malloc_allowed(false);
  work();
  Eigen::internal::set_is_malloc_allowed(true);
  return allocation_count - before;
}

}  // namespace check

#define TEST(name)                                                                 \
  static void name();                                                              \
  static const bool name##_listed = (check::tests.push_back({#name, name}), true); \
  static void name()
#define CHECK(...) check::that(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
#define CHECK_NEAR(found, expected, tolerance) \
  check::near(found, expected, tolerance, #found, __FILE__, __LINE__)

[[gnu::noinline]] void* operator new(std::size_t size) {
  ++check::allocation_count;
  return std::malloc(size);
}
[[gnu::noinline]] void* operator new(std::size_t size, std::align_val_t alignment) {
  ++check::allocation_count;
  const auto unit = static_cast<std::size_t>(alignment);
  return std::aligned_alloc(unit, (size + unit - 1) / unit * unit);
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::align_val_t) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t, std::align_val_t) noexcept {
  std::free(memory);
}

int main() {
  for (const check::Test& test : check::tests) {
    const int before = check::failures;
    test.run();
    std::printf("%s %s\n", check::failures == before ? "ok    " : "FAILED", test.name);
  }
  return check::failures > 0 || check::tests.empty();
}
