// The extended Kalman filter, with exact Jacobians from dual numbers. It has the methods of KalmanFilter.
#pragma once

#include "kalman_filter.hpp"
#include "model.hpp"

namespace recurva {

template <class Model, class Form = Covariance>
class ExtendedKalmanFilter
    : public detail::GaussianEstimator<detail::KalmanRecursion<Model, detail::Linearized, Form>> {
 public:
  template <class X, class P>
  ExtendedKalmanFilter(const Model& model, const X& x0, const P& P0, const KalmanSettings& settings = {})
      : ExtendedKalmanFilter::GaussianEstimator(model, x0, P0, settings) {}
};

}  // namespace recurva
