// What the core asks of a compiler; compiler.cmake builds this when the build is configured.
#if !defined(__GNUC__) && !defined(__clang__)
#error "this compiler has no vector_size attribute"
#else

#include <recurva/detail/functions.hpp>
#include <recurva/status.hpp>  // refuses -ffast-math

int main() {
  namespace detail = recurva::detail;
  const detail::PackOf<double> angle = detail::wrap_angle(detail::PackOf<double>(4.0));
  return detail::any(detail::maximum(angle, 0.0) > 1.0);
}

#endif
