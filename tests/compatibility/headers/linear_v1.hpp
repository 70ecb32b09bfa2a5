// A Kalman filter (states: 3, channels: 2, inputs: 2).
// Exported by Recurva 0.1.0; to change it, export it again.
//
//     exported::linear_v1::Filter<double> filter;  // or <float>
//     if (filter.step(y, u) == recurva::Status::ok) use(filter.x());
// clang-format off
#pragma once

#include <array>
#include <cmath>
#include <recurva/kalman_filter.hpp>

namespace exported::linear_v1 {

namespace state {
enum : int {theta, turn_rate, default_};
}

namespace channel {
enum : int {encoder, n2nd_gyro};
}

namespace values {

inline constexpr double F[] = {
    1, 0.1, 0,
    0, 0.99, 0,
    0, 0, 0.9,
};
inline constexpr double H[] = {
    1, 0, 0,
    0, 1, 1,
};
inline constexpr double Q[] = {
    2.5e-05, 0.0005, 0,
    0.0005, 0.010000000000000002, 0,
    0, 0, 0.01,
};
inline constexpr double R[] = {
    0.01, 0.002,
    0.002, 0.04,
};
inline constexpr double B[] = {
    0.005, -0.01,
    0.1, -0.2,
    0, 0,
};
inline constexpr double D[] = {
    0, 0,
    0.5, 0,
};
inline constexpr double x0[] = {3, 2, 0};
inline constexpr double P0[] = {
    1, 0, 0,
    0, 1, 0,
    0, 0, 1,
};

template <int Rows, int Cols = 1>
using Table =
    Eigen::Map<const Eigen::Matrix<double, Rows, Cols, Cols == 1 ? Eigen::ColMajor : Eigen::RowMajor>>;

}  // namespace values

template <class Scalar>
using Model = recurva::LinearModel<Scalar, 3, 2, 2>;

template <class Scalar>
Model<Scalar> make_model() {
  auto model = Model<Scalar>(
      values::Table<3, 3>(values::F),
      values::Table<2, 3>(values::H),
      values::Table<3, 3>(values::Q),
      values::Table<2, 2>(values::R));
  static_cast<void>(model.declare_state_angle(state::theta));
  static_cast<void>(model.declare_measurement_angle(0));
  static_cast<void>(model.set_B(values::Table<3, 2>(values::B)));
  static_cast<void>(model.set_D(values::Table<2, 2>(values::D)));
  return model;
}

inline recurva::KalmanSettings make_settings() {
  recurva::KalmanSettings settings;
  settings.gate = 2;
  settings.update_first = false;
  return settings;
}

template <class Scalar = double>
class Filter : public recurva::KalmanFilter<Model<Scalar>> {
  using Base = recurva::KalmanFilter<Model<Scalar>>;

 public:
  Filter()
      : Base(make_model<Scalar>(),
             values::Table<3>(values::x0), values::Table<3, 3>(values::P0), make_settings()) {}

  using Base::reset;
  /// Goes back to the exported start.
  recurva::Status reset() { return reset(values::Table<3>(values::x0), values::Table<3, 3>(values::P0)); }
};

}  // namespace exported::linear_v1
