// The extended Kalman filter, with exact Jacobians from dual numbers. It has the methods of KalmanFilter.
#pragma once

#include "kalman_filter.hpp"
#include "model.hpp"

namespace recurva {

struct IteratedSettings : KalmanSettings {
  int iterations = 1;  ///< how often each measurement is linearised, each time about the last result
};

template <class Model, class Form = Covariance>
class ExtendedKalmanFilter
    : public detail::GaussianEstimator<detail::KalmanRecursion<Model, detail::Linearized, Form>> {
 public:
  template <class X, class P>
  ExtendedKalmanFilter(const Model& model, const X& x0, const P& P0, const KalmanSettings& settings = {})
      : ExtendedKalmanFilter::GaussianEstimator(model, x0, P0, settings) {}

  template <class X, class P, class Settings,
            class = std::enable_if_t<std::is_same_v<Settings, IteratedSettings>>>
  ExtendedKalmanFilter(const Model& model, const X& x0, const P& P0, const Settings& settings)
      : ExtendedKalmanFilter::GaussianEstimator(model, x0, P0, settings) {}
};

}  // namespace recurva
