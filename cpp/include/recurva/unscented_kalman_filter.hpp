// The unscented Kalman filter. It has the methods of KalmanFilter.
#pragma once

#include "detail/unscented.hpp"
#include "kalman_filter.hpp"
#include "model.hpp"

namespace recurva {

/// Scaled sigma points; alpha = 1 and beta = 0 give Julier's.
struct UnscentedSettings : KalmanSettings {
  double alpha = 1;  ///< the points lie alpha sqrt(n + kappa) standard deviations from the mean
  double beta = 2;   ///< extra weight of the centre in covariances; 2 suits a Gaussian
  double kappa = 0;  ///< see alpha
};

/// The SquareRoot form refuses weights so negative that a covariance could be indefinite.
template <class Model, class Form = Covariance>
class UnscentedKalmanFilter
    : public detail::GaussianEstimator<detail::KalmanRecursion<Model, detail::Unscented, Form>> {
 public:
  template <class X, class P>
  UnscentedKalmanFilter(const Model& model, const X& x0, const P& P0, const UnscentedSettings& settings = {})
      : UnscentedKalmanFilter::GaussianEstimator(model, x0, P0, settings) {}
};

}  // namespace recurva
