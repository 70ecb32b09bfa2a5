#include "check.hpp"
// The harness comes first.
#include <Eigen/Cholesky>
#include <recurva/dual_estimator.hpp>

using namespace recurva;

namespace {

/// Uniform in [-1, 1), and the same on every platform.
struct Noise {
  std::uint32_t state = 1;
  double operator()() { return (state = state * 1664525u + 1013904223u) / 2147483648.0 - 1; }
};

template <class Scalar, int N>
void check_against_normal_equations(int n, double tolerance) {
  RLS<Scalar, N> rls({0.98}, n);
  Eigen::MatrixXd information = Eigen::MatrixXd::Zero(n, n);
  Eigen::VectorXd moment = Eigen::VectorXd::Zero(n), a(n);
  Noise noise;
  for (int t = 0; t < 200; ++t) {
    for (int i = 0; i < n; ++i) a(i) = noise();
    const double y = a.sum() + 0.1 * noise();
    information = 0.98 * information + a * a.transpose();
    moment = 0.98 * moment + a * y;
    CHECK(rls.rank() == std::min(t, n));
    CHECK(check::allocations([&] { CHECK(rls.step(a, static_cast<Scalar>(y)) == Status::ok); }) == 0);
  }
  const Eigen::VectorXd expected = information.llt().solve(moment);
  for (int i = 0; i < n; ++i) CHECK_NEAR(rls.weights()(i), expected(i), tolerance);
}

/// A simulated ARMA(2, 1) process, from coefficients that start at zero.
template <class Scalar, int N>
void check_dual_finds_the_coefficients() {
  const Eigen::Matrix3d unit = Eigen::Matrix3d::Identity();
  DualEstimator<Scalar, N> dual(Eigen::Vector3d::Zero(), unit, unit, {2, 1.0 / 3, 5, 1e-4, {0.999}});
  Noise noise;
  double r = 0, before = 0, e = 0;
  const long allocations = check::allocations([&] {
    for (int t = 0; t < 8000; ++t) {
      const double expected = 1.2 * r - 0.6 * before + 0.5 * e;
      if (t == 7999) CHECK_NEAR(dual.forecast(1), 5 + expected, 0.15);
      before = r;
      r = expected + (e = noise());
      CHECK(dual.step(t == 100 ? NAN : static_cast<Scalar>(5 + r)) == Status::ok);
    }
  });
  CHECK(allocations == 0);
  CHECK_NEAR(dual.coefficients()(0), 1.2, 0.06);
  CHECK_NEAR(dual.coefficients()(1), -0.6, 0.06);
  CHECK_NEAR(dual.coefficients()(2), 0.5, 0.06);
  const Scalar signal = dual.signal();
  CHECK(dual.step(INFINITY) == Status::bad_measurement && dual.signal() == signal);
}

}  // namespace

TEST(rls_solves_the_weighted_normal_equations_without_allocating) {
  check_against_normal_equations<double, 1>(1, 1e-12);
  check_against_normal_equations<double, 12>(12, 1e-12);
  check_against_normal_equations<double, Dynamic>(20, 1e-12);
  check_against_normal_equations<float, 4>(4, 1e-5);
  check_against_normal_equations<float, 17>(17, 1e-5);
}

TEST(float_rls_is_bounded_on_a_flat_input_and_recovers) {
  RLS<float, 4> rls({0.99});
  Noise noise;
  double worst = 0;
  for (int t = 0; t < 202000; ++t) {
    Eigen::Vector4d a(0.3, 0.7, -1.1, 0.9);
    for (int i = 0; i < 4 && (t < 1000 || t > 201000); ++i) a(i) = noise();
    CHECK(rls.step(a, static_cast<float>((t > 201000 ? 2 : 1) * a.sum() + 0.01 * noise())) == Status::ok);
    if (t > 1000 && t < 201000) worst = std::max<double>(worst, (rls.weights().array() - 1).abs().maxCoeff());
  }
  CHECK(worst < 0.1);
  for (int i = 0; i < 4; ++i) CHECK_NEAR(rls.weights()(i), 2, 0.01);
}

TEST(a_refused_call_keeps_the_state) {
  RLS<float, 4> rls;
  const Eigen::Vector4f ones = Eigen::Vector4f::Ones();
  CHECK(rls.step(ones, 3) == Status::ok);
  CHECK(rls.step(ones, INFINITY) == Status::bad_measurement);
  CHECK(rls.step(Eigen::Vector2f::Ones(), 1) == Status::bad_measurement);
  CHECK(rls.step(1e30f * ones, 1) == Status::estimate_not_finite);
  CHECK(rls.reset(ones, -Eigen::Matrix4f::Identity()) == Status::bad_settings);
  CHECK(rls.weights()(0) == 3 && rls.rank() == 1);
  CHECK(check::allocations([&] { CHECK(rls.reset(ones, Eigen::Matrix4f::Identity()) == Status::ok); }) == 0);
  CHECK(rls.weights()(0) == 1 && rls.rank() == 4);
  CHECK(RLS<float, 4>({1.5}).step(ones, 1) == Status::bad_settings);
}

TEST(the_dual_estimator_finds_the_coefficients_without_allocating) {
  check_dual_finds_the_coefficients<float, 3>();
  check_dual_finds_the_coefficients<double, Dynamic>();
}
