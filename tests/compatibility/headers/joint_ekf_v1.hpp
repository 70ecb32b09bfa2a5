// An extended Kalman filter (states: 2, channels: 2, inputs: 0).
// Exported by Recurva 0.1.0; to change it, export it again.
//
//     exported::joint_ekf_v1::Filter<double> filter;  // or <float>
//     if (filter.step(y) == recurva::Status::ok) use(filter.x());
// clang-format off
#pragma once

#include <array>
#include <cmath>
#include <recurva/extended_kalman_filter.hpp>

namespace exported::joint_ekf_v1 {

namespace state {
enum : int {angle, rate};
}

/// May be changed between steps, through params().
template <class Scalar>
struct Parameters {
  Scalar g = Scalar(9.81);
};

/// Where the estimated parameters follow the states, as logarithms or logits if they are bounded.
namespace unbounded {
enum : int {drag = 2, length = 3};
}

/// The estimated parameters, in their own units.
template <class Scalar>
struct Estimated {
  Scalar drag = Scalar(0.1);
  Scalar length = Scalar(1.2);
};

/// T is a plain number, a dual number or a vector register.
template <class Scalar>
struct Equations {
  static constexpr int states = 4, channels = 2, inputs = 0;
  Parameters<Scalar> p;

  template <class T, class Input>
  std::array<T, states> rates(const std::array<T, states>& x, const Input&) const {
    using namespace recurva::math;
    const auto v1 = -p.g / exp(x[unbounded::length]) * sin(x[state::angle]) - x[unbounded::drag] * x[state::rate];
    return {x[state::rate], v1, Scalar(0), Scalar(0)};
  }

  template <class T, class Input>
  std::array<T, channels> measure(const std::array<T, states>& x, const Input&) const {
    using namespace recurva::math;
    return {sin(x[state::angle]), x[state::rate]};
  }
};

namespace values {

inline constexpr double Q[] = {
    1e-06, 0, 0, 0,
    0, 0.001, 0, 0,
    0, 0, 2.0000000000000003e-06, 0,
    0, 0, 0, 0,
};
inline constexpr double R[] = {
    0.001, 0,
    0, 0.01,
};
inline constexpr double x0[] = {1, 0, 0.1, 0.1823215567939546};
inline constexpr double P0[] = {
    0.1, 0, 0, 0,
    0, 0.1, 0, 0,
    0, 0, 0.0025000000000000005, 0,
    0, 0, 0, 0.0625,
};

template <int Rows, int Cols = 1>
using Table =
    Eigen::Map<const Eigen::Matrix<double, Rows, Cols, Cols == 1 ? Eigen::ColMajor : Eigen::RowMajor>>;

}  // namespace values

template <class Scalar>
using Model = recurva::Model<Equations<Scalar>, Scalar>;

template <class Scalar>
Model<Scalar> make_model(const Parameters<Scalar>& parameters = {}) {
  auto model = Model<Scalar>(
      Equations<Scalar>{parameters},
      values::Table<4, 4>(values::Q),
      values::Table<2, 2>(values::R),
      /* dt */ Scalar(0.02),
      /* substeps */ 2);
  static_cast<void>(model.declare_state_angle(state::angle));
  return model;
}

inline recurva::KalmanSettings make_settings() {
  recurva::KalmanSettings settings;
  settings.gate = 5;
  settings.update_first = false;
  return settings;
}

template <class Scalar = double>
class Filter : public recurva::ExtendedKalmanFilter<Model<Scalar>> {
  using Base = recurva::ExtendedKalmanFilter<Model<Scalar>>;

 public:
  explicit Filter(const Parameters<Scalar>& parameters = {})
      : Base(make_model<Scalar>(parameters),
             values::Table<4>(values::x0), values::Table<4, 4>(values::P0), make_settings()) {}

  using Base::reset;
  /// Goes back to the exported start.
  recurva::Status reset() { return reset(values::Table<4>(values::x0), values::Table<4, 4>(values::P0)); }

  Parameters<Scalar>& params() { return this->model().functor.p; }
  const Parameters<Scalar>& params() const { return this->model().functor.p; }

  Estimated<Scalar> estimated() const {
    using namespace recurva::math;
    Estimated<Scalar> result;
    result.drag = this->x()(unbounded::drag);
    result.length = exp(this->x()(unbounded::length));
    return result;
  }

  Estimated<Scalar> estimated_sd() const {
    using namespace recurva::math;
    const auto v1 = maximum(this->P()(unbounded::drag, unbounded::drag), Scalar(0));
    const auto v2 = maximum(this->P()(unbounded::length, unbounded::length), Scalar(0));
    Estimated<Scalar> result;
    result.drag = sqrt(v1);
    result.length = exp(this->x()(unbounded::length)) * sqrt(v2);
    return result;
  }
};

}  // namespace exported::joint_ekf_v1
