// Continuous time, gaps, quaternions and sensors, against closed forms.
#include "check.hpp"
// The harness comes first.
#include <recurva/extended_kalman_filter.hpp>
#include <recurva/smoother.hpp>

using recurva::Status;
using One = Eigen::Matrix<double, 1, 1>;

/// A speed that white noise drives, beside an attitude that a gyroscope turns.
struct Puck {
  static constexpr int states = 6, channels = 3, inputs = 3;
  static constexpr std::array quaternions{2};
  static constexpr std::array sensors{1, 3};
  static constexpr bool spectral_density = true, noisy_inputs = true;

  template <class T, class Input>
  std::array<T, 6> rates(const std::array<T, 6>& x, const Input& u) const {
    const auto q = recurva::quaternion::multiply(std::array{x[2], x[3], x[4], x[5]},
                                                 std::array<T, 4>{0, u[0], u[1], u[2]});
    return {x[1], 0, 0.5 * q[0], 0.5 * q[1], 0.5 * q[2], 0.5 * q[3]};
  }
  template <class T, class Input>
  std::array<T, 3> measure(const std::array<T, 6>& x, const Input&, int sensor) const {
    if (sensor == 0) return {x[0], 0, 0};
    return recurva::quaternion::to_rotvec(std::array{x[2], x[3], x[4], x[5]});
  }
};

using Filter = recurva::ExtendedKalmanFilter<recurva::Model<Puck>>;

static Filter puck(double w = 1) {
  recurva::Model<Puck> model({}, Eigen::Matrix<double, 5, 1>(0, 1, 0, 0, 0).asDiagonal().toDenseMatrix(),
                             Eigen::Matrix3d::Identity(), 0.01);
  CHECK(model.set_input_noise(4 * Eigen::Matrix3d::Identity()) == Status::ok);
  return Filter(model, Eigen::Matrix<double, 6, 1>(0, 1, w, 0, 0, 0), Eigen::Matrix<double, 5, 5>::Zero());
}

TEST(a_gap_carries_the_noise_through_the_dynamics_without_allocating) {
  Filter filter = puck();
  CHECK(check::allocations([&] { CHECK(filter.predict(Eigen::Vector3d(0, 0, 1), 2.0) == Status::ok); }) == 0);
  CHECK_NEAR(filter.P()(0, 0), 8 / 3.0, 1e-12);
  CHECK_NEAR(filter.P()(4, 4), 4 * 0.01 * 2, 1e-9);
  CHECK_NEAR(filter.x()(5), std::sin(1.0), 1e-9);
  CHECK(filter.predict(Eigen::Vector3d(0, 0, 1), 1e9) == Status::bad_input);
  CHECK(puck(0).status() == Status::bad_settings);
}

TEST(each_sensor_corrects_what_it_sees) {
  Filter filter = puck();
  CHECK(filter.predict(Eigen::Vector3d::Zero(), 3.0) == Status::ok);
  CHECK_NEAR(filter.distance(Eigen::Vector3d(8, NAN, NAN)), 25 / 10.0, 1e-12);
  CHECK_NEAR(filter.innovation_covariance()(0, 0), 10, 1e-12);
  CHECK(filter.update_from(0, One(8)) == Status::ok);
  CHECK_NEAR(filter.gain()(0, 0), 0.9, 1e-12);
  CHECK_NEAR(filter.x()(0), 3 + 0.9 * 5, 1e-12);
  CHECK(filter.update_from(1, Eigen::Vector3d(1.12, 0, 0)) == Status::ok);
  CHECK_NEAR(filter.x()(3), std::sin(0.12 / 2), 1e-12);
  CHECK(filter.update_from(1, One(0)) == Status::bad_measurement);
  CHECK(filter.update_from(2, One(0)) == Status::bad_measurement);
}

TEST(the_smoother_crosses_a_gap_as_the_exact_linear_model_does) {
  using Coasting = recurva::ContinuousLinearModel<double, 2, 1>;
  const Coasting model(Eigen::Matrix2d{{0, 1}, {0, 0}}, Eigen::RowVector2d(1, 0),
                       Eigen::Matrix2d{{0, 0}, {0, 1}}, One(1), 0.01);
  CHECK_NEAR(model.Q()(0, 0), 1e-6 / 3, 1e-20);
  Eigen::Matrix3d y = Eigen::Matrix3d::Constant(NAN);
  y.col(0) << 2, 1, 5;
  const std::vector<double> dt{1, 0.375, 2};
  const auto exact =
      recurva::smooth(recurva::KalmanFilter(model, Eigen::Vector2d(0, 1), Eigen::Matrix2d::Zero()), y.col(0),
                      Eigen::Matrix<double, 3, 0>(), dt);
  const auto found = recurva::smooth(puck(), y, Eigen::Matrix3d::Zero(), dt);
  CHECK(exact.status == Status::ok && found.status == Status::ok);
  CHECK_NEAR(found.x[0](0), exact.x[0](0), 1e-9);
  CHECK_NEAR(found.P[1](0, 1), exact.P[1](0, 1), 1e-9);
}
