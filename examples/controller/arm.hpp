// An extended Kalman filter (states: 3, channels: 1, inputs: 1).
// Exported by Recurva 0.2.0; to change it, export it again.
//
//     exported::arm::Filter<double> filter;  // or <float>
//     if (filter.step(y, u) == recurva::Status::ok) use(filter.x());
// clang-format off
#pragma once

#include <array>
#include <cmath>
#include <recurva/extended_kalman_filter.hpp>

namespace exported::arm {

namespace state {
enum : int {angle, rate, load};
}

namespace channel {
enum : int {encoder};
}

/// May be changed between steps, through params().
template <class Scalar>
struct Parameters {
  Scalar inertia = Scalar(0.02);
  Scalar friction = Scalar(0.05);
  Scalar weight = Scalar(0.5);
};

/// T is a plain number, a dual number or a vector register.
template <class Scalar>
struct Equations {
  static constexpr int states = 3, channels = 1, inputs = 1;
  Parameters<Scalar> p;

  template <class T, class Input>
  std::array<T, states> rates(const std::array<T, states>& x, const Input& u) const {
    using namespace recurva::math;
    const auto v1 = u[0] - x[state::load] - x[state::rate] * p.friction - p.weight * sin(x[state::angle]);
    return {x[state::rate], v1 / p.inertia, Scalar(0)};
  }

  template <class T, class Input>
  std::array<T, channels> measure(const std::array<T, states>& x, const Input&) const {
    return {x[state::angle]};
  }
};

namespace values {

inline constexpr double Q[] = {
    0, 0, 0,
    0, 1e-06, 0,
    0, 0, 1e-05,
};
inline constexpr double R[] = {4e-06};
inline constexpr double x0[] = {0, 0, 0};
inline constexpr double P0[] = {
    0.01, 0, 0,
    0, 0.01, 0,
    0, 0, 0.1,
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
      values::Table<3, 3>(values::Q),
      values::Table<1, 1>(values::R),
      /* dt */ Scalar(0.002),
      /* substeps */ 1);
  return model;
}

inline recurva::KalmanSettings make_settings() {
  recurva::KalmanSettings settings;
  settings.update_first = false;
  return settings;
}

template <class Scalar = double>
class Filter : public recurva::ExtendedKalmanFilter<Model<Scalar>> {
  using Base = recurva::ExtendedKalmanFilter<Model<Scalar>>;

 public:
  explicit Filter(const Parameters<Scalar>& parameters = {})
      : Base(make_model<Scalar>(parameters),
             values::Table<3>(values::x0), values::Table<3, 3>(values::P0), make_settings()) {}

  using Base::reset;
  /// Goes back to the exported start.
  recurva::Status reset() { return reset(values::Table<3>(values::x0), values::Table<3, 3>(values::P0)); }

  Parameters<Scalar>& params() { return this->model().functor.p; }
  const Parameters<Scalar>& params() const { return this->model().functor.p; }
};

}  // namespace exported::arm
