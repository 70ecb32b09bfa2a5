#include "check.hpp"
// check.hpp configures Eigen, so it stays first.

#include <recurva/imm.hpp>
#include <recurva/kalman_filter.hpp>

using recurva::Status;
using One = Eigen::Matrix<double, 1, 1>;

template <class Scalar, class Form = recurva::Covariance>
auto level(double x0, double Q, double gate = HUGE_VAL) {
  using Model = recurva::LinearModel<Scalar, 1, 1>;
  return recurva::KalmanFilter<Model, Form>(Model(One(1), One(1), One(Q), One(1)), One(x0), One(1), {gate});
}

const Eigen::Matrix2d switching{{0.9, 0.1}, {0.3, 0.7}};
const Eigen::Vector2d even(0.5, 0.5);

/// By hand: c = (0.6, 0.4); the modes mix to means 0.5 and 1.75 with variances 1.75 and 1.4375, and add Q = 0
/// and 4.
template <class Scalar>
void expect_closed_form(double tolerance, double gate) {
  recurva::IMM imm(std::tuple(level<Scalar>(0, 0, gate), level<Scalar, recurva::SquareRoot>(2, 4, gate)),
                   switching, even);
  const double y = 6, c[] = {0.6, 0.4}, x[] = {0.5, 1.75}, P[] = {1.75, 5.4375};
  double weight[2], mean[2];
  for (int k = 0; k < 2; ++k) {
    weight[k] = c[k] * std::exp(-0.5 * (y - x[k]) * (y - x[k]) / (P[k] + 1)) /
                std::sqrt(8 * std::atan(1) * (P[k] + 1));
    mean[k] = x[k] + P[k] / (P[k] + 1) * (y - x[k]);
  }
  const double total = weight[0] + weight[1], a = weight[0] / total, b = 1 - a;
  for (int round = 0; round < 2; ++round) {
    CHECK(check::allocations([&] { CHECK(imm.step(One(y)) == Status::ok); }) == 0);
    CHECK_NEAR(imm.mode_probability()(0), a, tolerance);
    CHECK_NEAR(imm.x()(0), a * mean[0] + b * mean[1], tolerance);
    CHECK_NEAR(imm.P()(0),
               a * P[0] / (P[0] + 1) + b * P[1] / (P[1] + 1) + a * b * std::pow(mean[0] - mean[1], 2),
               tolerance);
    CHECK_NEAR(imm.loglik(), std::log(total), tolerance);
    CHECK(check::allocations([&] { CHECK(imm.reset() == Status::ok); }) == 0);
  }
}

TEST(a_step_matches_the_closed_form_without_allocating) {
  expect_closed_form<double>(1e-13, HUGE_VAL);
  expect_closed_form<float>(1e-5, HUGE_VAL);
}

TEST(a_reading_that_one_gate_lets_through_is_taken_by_all) { expect_closed_form<double>(1e-13, 3); }

TEST(an_outlier_kills_no_mode_even_in_float) {
  recurva::IMM imm(std::tuple(level<float>(0, 0), level<float>(0, 4)), switching, even);
  CHECK(imm.step(One(1e25)) == Status::ok);
  CHECK(imm.mode_probability()(1) == 1);
  for (int t = 0; t < 300; ++t) CHECK(imm.step(One(0)) == Status::ok);
  CHECK(imm.mode_probability()(0) > 0.7);
}

TEST(bad_arguments_are_refused_and_the_state_is_kept) {
  const std::tuple modes(level<double>(0, 0), level<double>(2, 4));
  CHECK(recurva::IMM(modes, switching.transpose(), even).status() == Status::bad_settings);
  CHECK(recurva::IMM(modes, switching, Eigen::Vector2d(1.5, -0.5)).status() == Status::bad_settings);
  CHECK(recurva::IMM(modes, Eigen::MatrixXd::Identity(3, 3), even).step(One(0)) == Status::bad_settings);
  recurva::IMM imm(modes, switching, even);
  CHECK(imm.step(One(HUGE_VAL)) == Status::bad_measurement);
  CHECK(imm.mode_model<1>().set_F(One(1e200)) == Status::ok);
  CHECK(imm.step(One(0)) == Status::prediction_not_finite);
  CHECK_NEAR(imm.distance(One(3)), 0.5, 1e-15);
  CHECK_NEAR(imm.x()(0), 1, 1e-15);
  CHECK_NEAR(imm.P()(0), 2, 1e-15);
  CHECK(imm.reset(One(7), One(3)) == Status::ok);
  CHECK_NEAR(imm.distance(One(9)), 1, 1e-15);
}
