#include "check.hpp"
// check.hpp configures Eigen, so it stays first.

#include <recurva/extended_kalman_filter.hpp>
#include <recurva/smoother.hpp>
#include <recurva/state_space_lms.hpp>
#include <recurva/unscented_kalman_filter.hpp>

using recurva::Status;
using namespace recurva::math;

template <class Scalar>
struct Pendulum {
  static constexpr int states = 2, channels = 1, inputs = 1;
  Scalar length = 1;

  template <class T, class Input>
  std::array<T, 2> rates(const std::array<T, 2>& x, const Input& u) const {
    return {x[1], Scalar(-9.81) / length * sin(x[0]) + u[0]};
  }
  template <class T, class Input>
  std::array<T, 1> measure(const std::array<T, 2>& x, const Input&) const {
    return {where(x[0] < 2, sin(x[0]), 1)};
  }
};

struct Square {
  static constexpr int states = 1, channels = 1, inputs = 0;

  template <class T, class Input>
  std::array<T, 1> transition(const std::array<T, 1>& x, const Input&) const {
    return {x[0] * x[0]};
  }
  template <class T, class Input>
  std::array<T, 1> measure(const std::array<T, 1>& x, const Input&) const {
    return x;
  }
};

using One = Eigen::Matrix<double, 1, 1>;

TEST(rk4_converges_at_fourth_order) {
  const auto decay = [](const std::array<double, 1>& x) { return std::array<double, 1>{-x[0]}; };
  const auto error = [&](int steps) {
    return recurva::rk4(decay, std::array{1.0}, 1.0, steps)[0] - std::exp(-1.0);
  };
  CHECK_NEAR(error(32) / error(64), 16, 0.3);
}

TEST(the_square_of_a_gaussian_has_its_closed_form_moments) {
  const recurva::Model model(Square{}, One(0), One(1));
  recurva::ExtendedKalmanFilter extended(model, One(3), One(0.25));
  recurva::UnscentedKalmanFilter unscented(model, One(3), One(0.25));
  CHECK(extended.predict() == Status::ok && unscented.predict() == Status::ok);
  CHECK_NEAR(extended.x()(0), 9, 1e-14);
  CHECK_NEAR(extended.P()(0), 4 * 9 * 0.25, 1e-13);
  CHECK_NEAR(unscented.x()(0), 9 + 0.25, 1e-14);
  CHECK_NEAR(unscented.P()(0), 4 * 9 * 0.25 + 2 * 0.25 * 0.25, 1e-13);
}

template <class Filter>
void expect_tracking(Filter filter) {
  using Scalar = typename Filter::Scalar;
  std::array<double, 2> truth{0.8, 0};
  const auto rates = [](const auto& x) { return Pendulum<double>{}.rates(x, std::array{0.5}); };
  const long allocations = check::allocations([&] {
    for (int t = 0; t < 600; ++t) {
      truth = recurva::rk4(rates, truth, 0.01, 4);
      CHECK(filter.step(One(std::sin(truth[0])), One(0.5), Scalar(0.01)) == Status::ok);
    }
  });
  CHECK(allocations == 0);
  CHECK_NEAR(filter.x()(0), truth[0], 2e-3);
  CHECK_NEAR(filter.x()(1), truth[1], 1e-2);
}

template <class Scalar>
void expect_all_to_track() {
  using Model = recurva::Model<Pendulum<Scalar>, Scalar>;
  const Eigen::Matrix2d Q = 1e-6 * Eigen::Matrix2d::Identity(), P0 = 0.1 * Eigen::Matrix2d::Identity();
  const Eigen::Vector2d x0(0.5, 0);
  const Model model({}, Q, One(1e-4), 0.01);
  expect_tracking(recurva::ExtendedKalmanFilter(model, x0, P0));
  expect_tracking(recurva::UnscentedKalmanFilter(model, x0, P0));
  expect_tracking(recurva::UnscentedKalmanFilter<Model, recurva::SquareRoot>(model, x0, P0));
  expect_tracking(recurva::StateSpaceLMS(model, x0, {0.06, true}));
}

TEST(a_hand_written_functor_tracks_a_simulated_pendulum_without_allocating) {
  expect_all_to_track<double>();
  expect_all_to_track<float>();
}

TEST(both_forms_of_the_unscented_smoother_agree) {
  using Model = recurva::Model<Pendulum<double>>;
  const Eigen::Matrix2d spread = 0.01 * Eigen::Matrix2d::Identity();
  const Model model({}, spread, One(0.01), 0.01);
  const Eigen::Vector3d y(0.1, 0.3, 0.2), u(1, 0, -1);
  const Eigen::Vector2d x0(0, 0);
  const auto plain = recurva::smooth(recurva::UnscentedKalmanFilter(model, x0, spread), y, u);
  const auto root =
      recurva::smooth(recurva::UnscentedKalmanFilter<Model, recurva::SquareRoot>(model, x0, spread), y, u);
  CHECK(plain.status == Status::ok && root.status == Status::ok);
  CHECK_NEAR((plain.x[0] - root.x[0]).norm(), 0, 1e-14);
  CHECK_NEAR((plain.P[0] - root.P[0]).norm(), 0, 1e-15);
}
