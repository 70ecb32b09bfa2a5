// The functions that a model may call on its generic number type: `using namespace recurva::math;`.
#pragma once

#include "detail/dual.hpp"

namespace recurva::math {

#define RECURVA_OFFER(name) using detail::name;
RECURVA_FOR_EACH_FUNCTION(RECURVA_OFFER)
#undef RECURVA_OFFER

using detail::atan2;
using detail::hypot;
using detail::maximum;
using detail::minimum;
using detail::pow;
using detail::sign;
using detail::where;

}  // namespace recurva::math
