// The vector functions that libmvec gained in glibc 2.35. An older system computes them lane by lane.
#include <cmath>
#include <recurva/detail/pack.hpp>

#include "forward.hpp"

#if RECURVA_VECTOR_BYTES == 64
#define RECURVA_VECTOR_ABI "_ZGVeN8"
#elif RECURVA_VECTOR_BYTES == 32
#define RECURVA_VECTOR_ABI "_ZGVdN4"
#else
#define RECURVA_VECTOR_ABI "_ZGVbN2"
#endif

namespace recurva::glibc {

using Doubles = detail::PackOf<double>;
using Vector = Doubles::Vector;

template <double (*function)(double)>
Vector lane_by_lane(Vector x) {
  return detail::gather<Doubles>([&](int i) { return function(x[i]); }).v;
}
static Vector atan2_lane_by_lane(Vector y, Vector x) {
  return detail::gather<Doubles>([&](int i) { return std::atan2(y[i], x[i]); }).v;
}

#define RECURVA_UNARY(name) \
  RECURVA_FORWARD(Vector, name, RECURVA_VECTOR_ABI "v_" #name, (Vector x), (x), lane_by_lane<::name>)
RECURVA_UNARY(tan);
RECURVA_UNARY(asin);
RECURVA_UNARY(acos);
RECURVA_UNARY(atan);
RECURVA_UNARY(tanh);
RECURVA_UNARY(expm1);
RECURVA_UNARY(log1p);
RECURVA_UNARY(erf);
RECURVA_FORWARD(Vector, atan2, RECURVA_VECTOR_ABI "vv_atan2", (Vector y, Vector x), (y, x),
                atan2_lane_by_lane);

}  // namespace recurva::glibc
