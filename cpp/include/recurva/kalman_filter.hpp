// The Kalman filter. Its methods are described in detail/estimator.hpp.
#pragma once

#include "continuous_linear_model.hpp"
#include "detail/estimator.hpp"
#include "detail/kalman_recursion.hpp"
#include "detail/linearized.hpp"

namespace recurva {

struct KalmanSettings {
  double gate = HUGE_VAL;  ///< standard deviations; a channel whose innovation is larger is left out
  bool update_first =
      false;  ///< skips the first prediction, so x0 and P0 describe the first measurement's time
};

/// Form is Covariance or SquareRoot. x0 and P0 describe the state one step before the first measurement.
template <class Model, class Form = Covariance>
class KalmanFilter
    : public detail::GaussianEstimator<detail::KalmanRecursion<Model, detail::Linearized, Form>> {
  static_assert(Model::is_linear, "use ExtendedKalmanFilter or UnscentedKalmanFilter for a nonlinear model");

 public:
  template <class X, class P>
  KalmanFilter(const Model& model, const X& x0, const P& P0, const KalmanSettings& settings = {})
      : KalmanFilter::GaussianEstimator(model, x0, P0, settings) {}
};

}  // namespace recurva
