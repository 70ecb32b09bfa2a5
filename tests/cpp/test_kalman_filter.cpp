#include "check.hpp"
// check.hpp configures Eigen, so it stays first.

#include <recurva/kalman_filter.hpp>
#include <recurva/smoother.hpp>

#include "textbook.hpp"

using recurva::Dynamic;
using recurva::Status;
using textbook::distance;

template <class Scalar, int N, int M, class Form>
void expect_textbook_result(int n, int m, double tolerance, bool sparse = false) {
  using Model = recurva::LinearModel<Scalar, N, M>;
  textbook::Filter oracle(n, m);
  if (sparse)
    oracle.F = oracle.F.diagonal().asDiagonal().toDenseMatrix(), oracle.F(0, n - 1) = 0.5,
    oracle.H.setIdentity();
  recurva::KalmanFilter<Model, Form> filter(Model(oracle.F, oracle.H, oracle.Q, oracle.R), oracle.x,
                                            oracle.P);
  for (int t = 0; t < 12; ++t) {
    textbook::Vector y = textbook::random(m, 1);
    if (t % 3 == 1) y(t % m) = NAN;
    oracle.step(y);
    CHECK(check::allocations([&] { CHECK(filter.step(y) == Status::ok); }) == 0);
    CHECK_NEAR(distance(filter.x(), oracle.x), 0, tolerance);
    CHECK_NEAR(distance(filter.P(), oracle.P), 0, tolerance);
    CHECK(distance(filter.P(), filter.P().transpose()) == 0);
  }
  CHECK_NEAR(filter.loglik(), oracle.loglik, 100 * tolerance);
}

TEST(fixed_sizes_match_the_textbook_without_allocating) {
  expect_textbook_result<double, 4, 2, recurva::Covariance>(4, 2, 1e-12);
  expect_textbook_result<double, 18, 9, recurva::Covariance>(18, 9, 1e-12);
  expect_textbook_result<float, 5, 1, recurva::Covariance>(5, 1, 1e-4);
  expect_textbook_result<float, 3, 2, recurva::SquareRoot>(3, 2, 1e-4);
}

TEST(run_time_sizes_match_the_textbook_without_allocating) {
  for (const int n : {1, 2, 3, 5, 6, 7, 9, 17, 33}) {
    for (const int m : {1, 3, 4, 17}) {
      expect_textbook_result<double, Dynamic, Dynamic, recurva::Covariance>(n, m, 1e-11);
      expect_textbook_result<double, Dynamic, Dynamic, recurva::SquareRoot>(n, m, 1e-11);
    }
  }
}

TEST(matrices_of_mostly_zeros_match_the_textbook_without_allocating) {
  expect_textbook_result<double, 18, 9, recurva::Covariance>(18, 9, 1e-12, true);
  expect_textbook_result<float, 9, 9, recurva::Covariance>(9, 9, 1e-4, true);
  for (const int n : {9, 17, 33})
    expect_textbook_result<double, Dynamic, Dynamic, recurva::Covariance>(n, 9, 1e-11, true);
}

using Level = recurva::LinearModel<double, 1, 1>;
using One = Eigen::Matrix<double, 1, 1>;

TEST(a_failed_step_keeps_the_state) {
  recurva::KalmanFilter filter(Level(One(1), One(1), One(1), One(1)), One(3), One(2));
  CHECK(filter.step(One(HUGE_VAL)) == Status::bad_measurement);
  CHECK(filter.model().set_F(One(1e200)) == Status::ok);
  CHECK(filter.step(One(1)) == Status::prediction_not_finite);
  CHECK(filter.x()(0) == 3 && filter.P()(0, 0) == 2 && filter.loglik() == 0);
}

TEST(a_refused_reset_keeps_a_steady_covariance) {
  recurva::KalmanFilter filter(Level(One(1), One(1), One(1), One(1)), One(0), One(1));
  for (int t = 0; t < 100; ++t) CHECK(filter.step(One(1)) == Status::ok);
  CHECK(filter.reset(One(NAN), One(1e6)) == Status::bad_settings);
  CHECK(filter.step(One(1)) == Status::ok);
  CHECK_NEAR(filter.P()(0, 0), (std::sqrt(5.0) - 1) / 2, 1e-14);  // the root of P = (P + 1) / (P + 2)
}

TEST(an_indefinite_covariance_is_refused) {
  recurva::KalmanFilter filter(Level(One(1), One(1), One(1), One(-1)), One(0), One(1));
  CHECK(filter.status() == Status::bad_settings && filter.step(One(0)) == Status::bad_settings);
  recurva::LinearModel<double, 2, 1> model;
  CHECK(model.set_Q(Eigen::Matrix2d{{1, 1.01}, {1.01, 1}}) == Status::bad_settings);
  CHECK(model.set_Q(Eigen::Matrix2d{{1, 1}, {1, 1}}) == Status::ok);
}

TEST(the_gate_reports_what_it_rejects) {
  recurva::KalmanFilter filter(Level(One(1), One(1), One(0), One(1)), One(0), One(3), {2.0});
  CHECK(filter.step(One(4.1)) == Status::ok && filter.rejected(0) && filter.x()(0) == 0);
  CHECK(filter.step(One(3.9)) == Status::ok && !filter.rejected(0));
  CHECK_NEAR(filter.x()(0), 0.75 * 3.9, 1e-14);
}

template <class Form>
void expect_smoothed_constant() {
  const Eigen::Vector3d y(1, 2, 6);
  const recurva::KalmanFilter<Level, Form> filter(Level(One(1), One(1), One(0), One(1)), One(0), One(1));
  const auto smoothed = recurva::smooth(filter, y);
  CHECK(smoothed.status == Status::ok);
  CHECK_NEAR(smoothed.x[0](0), 9.0 / 4, 1e-14);  // the prior counts as a fourth sample
  CHECK_NEAR(smoothed.P[0](0), 1.0 / 4, 1e-14);
}

TEST(smoothing_a_constant_gives_the_mean_of_all_samples) {
  expect_smoothed_constant<recurva::Covariance>();
  expect_smoothed_constant<recurva::SquareRoot>();
}
