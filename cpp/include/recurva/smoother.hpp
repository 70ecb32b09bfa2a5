// The Rauch-Tung-Striebel smoother of any of the Kalman filters. Unlike a filter, it allocates its result.
#pragma once

#include <vector>

#include "detail/backward.hpp"
#include "detail/estimator.hpp"

namespace recurva {

template <class Filter>
struct Smoothed {
  Status status = Status::ok;
  std::vector<typename Filter::State> x;  ///< one per sample; after a failure, filtered ones up to it
  std::vector<typename Filter::StateCovariance> P;
  bool imprecise = false;  ///< the problem is ill-conditioned: use the SquareRoot form
};

/// Runs a copy of the filter over the rows of y, with the rows of u as inputs, and then back. `dt` holds the
/// seconds into each row; by default each step is the model's own.
template <class Filter, class Y, class U = Eigen::Matrix<typename Filter::Scalar, Dynamic, 0>>
Smoothed<Filter> smooth(Filter filter, const Y& y, const U& u = {}, const std::vector<double>& dt = {}) {
  using Scalar = typename Filter::Scalar;
  auto& recursion = detail::Access::recursion(filter);
  Smoothed<Filter> result;
  if (u.cols() != filter.model().inputs() || (u.cols() > 0 && u.rows() != y.rows()))
    result.status = Status::bad_input;
  if (!dt.empty() && static_cast<Eigen::Index>(dt.size()) != y.rows()) result.status = Status::bad_input;
  if (y.cols() != filter.model().channels()) result.status = Status::bad_measurement;
  if (result.status != Status::ok) return result;

  typename Filter::Measurement measurement;
  typename Filter::Input input;
  Scalar step = filter.model().dt();
  const auto load = [&](Eigen::Index t) {
    if (!dt.empty()) step = static_cast<Scalar>(dt[t]);
    measurement = y.row(t).transpose().template cast<Scalar>();
    if constexpr (Filter::Model::Inputs != 0 && U::ColsAtCompileTime != 0) {
      if (u.cols() > 0) input = u.row(t).transpose().template cast<Scalar>();
    }
  };

  std::vector<std::decay_t<decltype(recursion.state().belief)>> filtered;
  for (Eigen::Index t = 0; t < y.rows(); ++t) {
    load(t);
    result.status = filter.step(measurement, input, step);
    if (result.status != Status::ok) return result;
    filtered.push_back(recursion.state().belief);
    result.x.emplace_back(filter.x());
    result.P.emplace_back(filter.P());
  }

  detail::Backward backward(recursion);
  for (Eigen::Index t = y.rows() - 2; t >= 0; --t) {
    load(t + 1);
    recursion.state().belief = filtered[t];
    backward.step(measurement.data(), input.data(), step);
    result.x[t] = backward.smoothed.mean.eigen();
    result.P[t] = backward.smoothed.cov.eigen();
  }
  result.imprecise = backward.conditioning != detail::Conditioning::good;
  return result;
}

}  // namespace recurva
