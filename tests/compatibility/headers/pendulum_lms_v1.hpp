// A state-space LMS filter (states: 2, channels: 2, inputs: 0).
// Exported by Recurva 0.1.0; to change it, export it again.
//
//     exported::pendulum_lms_v1::Filter<double> filter;  // or <float>
//     if (filter.step(y) == recurva::Status::ok) use(filter.x());
// clang-format off
#pragma once

#include <array>
#include <cmath>
#include <recurva/state_space_lms.hpp>

namespace exported::pendulum_lms_v1 {

namespace state {
enum : int {angle, rate};
}

/// May be changed between steps, through params().
template <class Scalar>
struct Parameters {
  Scalar length = Scalar(1.2);
  Scalar g = Scalar(9.81);
  Scalar drag = Scalar(0.1);
};

/// T is a plain number, a dual number or a vector register.
template <class Scalar>
struct Equations {
  static constexpr int states = 2, channels = 2, inputs = 0;
  Parameters<Scalar> p;

  template <class T, class Input>
  std::array<T, states> rates(const std::array<T, states>& x, const Input&) const {
    using namespace recurva::math;
    const auto v1 = -p.g / p.length * sin(x[state::angle]) - x[state::rate] * p.drag;
    return {x[state::rate], v1};
  }

  template <class T, class Input>
  std::array<T, channels> measure(const std::array<T, states>& x, const Input&) const {
    using namespace recurva::math;
    return {sin(x[state::angle]), x[state::rate]};
  }
};

namespace values {

inline constexpr double Q[] = {
    1e-06, 0,
    0, 0.001,
};
inline constexpr double R[] = {
    0.001, 0,
    0, 0.01,
};
inline constexpr double x0[] = {1, 0};
inline constexpr double G[] = {
    1, 0,
    0, 1,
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
      values::Table<2, 2>(values::Q),
      values::Table<2, 2>(values::R),
      /* dt */ Scalar(0.02),
      /* substeps */ 2);
  static_cast<void>(model.declare_state_angle(state::angle));
  return model;
}

inline recurva::LmsSettings make_settings() {
  recurva::LmsSettings settings;
  settings.mu = 0.2;
  settings.normalized = false;
  settings.gamma = 0;
  settings.rho = 1e-05;
  settings.update_first = false;
  return settings;
}

template <class Scalar = double>
class Filter : public recurva::StateSpaceLMS<Model<Scalar>> {
  using Base = recurva::StateSpaceLMS<Model<Scalar>>;

 public:
  explicit Filter(const Parameters<Scalar>& parameters = {})
      : Base(make_model<Scalar>(parameters),
             values::Table<2>(values::x0), make_settings()) {
    static_cast<void>(this->set_G(values::Table<2, 2>(values::G)));
  }

  using Base::reset;
  /// Goes back to the exported start.
  recurva::Status reset() { return reset(values::Table<2>(values::x0)); }

  Parameters<Scalar>& params() { return this->model().functor.p; }
  const Parameters<Scalar>& params() const { return this->model().functor.p; }
};

}  // namespace exported::pendulum_lms_v1
