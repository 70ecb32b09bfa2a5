// How every recursion reports failure.
#pragma once

// NaN marks an absent reading and shows a failed step, and these flags remove every test for it.
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__ && !defined(RECURVA_ALLOW_FINITE_MATH)
#error "Recurva needs NaN: add -fno-finite-math-only after -Ofast or -ffast-math, and drop -ffinite-math-only"
#endif

namespace recurva {

/// On anything but `ok`, the estimator has kept the state that it had before the call.
enum class [[nodiscard]] Status {
  ok,
  bad_settings,           ///< a size, covariance or tuning constant given at construction is invalid
  bad_measurement,        ///< a measurement is infinite or has the wrong size (NaN means absent)
  bad_input,              ///< an input or time step is not finite, or has the wrong size
  prediction_not_finite,  ///< the predicted state or covariance holds NaN or infinity
  innovation_not_finite,  ///< the predicted measurement or its covariance holds NaN or infinity
  estimate_not_finite,    ///< the corrected state or covariance holds NaN or infinity
  indefinite_covariance,  ///< a covariance has acquired a negative direction
};

constexpr const char* describe(Status status) {
  switch (status) {
    case Status::ok:
      return "ok";
    case Status::bad_settings:
      return "the settings are invalid";
    case Status::bad_measurement:
      return "the measurement is infinite or has the wrong size";
    case Status::bad_input:
      return "the input or the time step is invalid";
    case Status::prediction_not_finite:
      return "the predicted state or its covariance is not finite";
    case Status::innovation_not_finite:
      return "the predicted measurement or its covariance is not finite";
    case Status::estimate_not_finite:
      return "the corrected state or its covariance is not finite";
    case Status::indefinite_covariance:
      return "the covariance is no longer positive semi-definite";
  }
  return "unknown status";
}

}  // namespace recurva
