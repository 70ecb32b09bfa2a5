#include "check.hpp"

#include <complex>
#include <recurva/motor/observer.hpp>

namespace {

using namespace recurva;
using motor::Method;

constexpr motor::Settings settings{1.9, 0.003, 0.003, 0.1, 4, 0.0018, 1e-4};
constexpr double turn = 6.283185307179586;

/// The phasor solution at -500 rad/s with 3 A on the q axis, and one absurd current.
template <Method method, class T>
void follows_a_steady_rotor_without_allocating() {
  motor::SensorlessObserver<method, T> observer(settings);
  const double speed = -500;
  const std::complex<double> j(0, 1),
      i = 3. * j,
      u = (settings.resistance + j * speed * settings.inductance_q) * i + j * speed * settings.flux;
  double angle = 2.5;
  int rejected = 0;
  CHECK(check::allocations([&] {
          for (int k = 0; k < 3000; ++k) {
            angle += speed * settings.period;
            const auto now = i * std::polar(1., angle),
                       held = u * std::polar(1., angle + speed * settings.period / 2);
            const T voltage[] = {T(held.real()), T(held.imag())},
                    current[] = {T(k == 2990 ? 500 : now.real()), T(now.imag())};
            CHECK(observer.step(voltage, current) == Status::ok);
            rejected += observer.estimate().rejected;
          }
        }) == 0);
  const auto estimate = observer.estimate();
  CHECK(estimate.locked && rejected == 1);
  CHECK_NEAR(std::remainder(estimate.angle - angle, turn), 0, 0.01);
  CHECK(estimate.angle_sd > 0 && estimate.angle_sd < T(0.1));
  CHECK_NEAR(estimate.speed, speed, 1);
  CHECK_NEAR(estimate.load, 1.5 * settings.pole_pairs * settings.flux * 3, 0.05);
}

TEST(the_ekf_in_double) { follows_a_steady_rotor_without_allocating<Method::ekf, double>(); }
TEST(the_ekf_in_float) { follows_a_steady_rotor_without_allocating<Method::ekf, float>(); }
TEST(the_ukf_in_float) { follows_a_steady_rotor_without_allocating<Method::ukf, float>(); }
TEST(the_lms_in_float) { follows_a_steady_rotor_without_allocating<Method::sslms, float>(); }

TEST(settings_left_unset_are_refused) {
  motor::SensorlessObserver<> observer({});
  const double zero[2] = {};
  CHECK(observer.status() == Status::bad_settings);
  CHECK(observer.step(zero, zero) == Status::bad_settings);
}

using motor::detail::Column;
using Complex = std::complex<double>;

struct Case {
  motor::Settings motor;
  double speed, current;
};

const Case cases[] = {{{0.09, 40e-6, 40e-6, 0.003, 7, 6e-5, 1e-4}, 2500, 30},
                      {{6, 2e-3, 2e-3, 0.008, 11, 2e-5, 1.25e-4}, 800, 1.5},
                      {{1.9, 3e-3, 3e-3, 0.1, 4, 1.8e-4, 2e-4}, 800, 8},
                      {{0.02, 0.2e-3, 0.5e-3, 0.07, 4, 0.03, 1.25e-4}, 1200, 250},
                      {{3.6, 0.036, 0.051, 0.545, 3, 0.015, 2.5e-4}, 400, 9}};

Column<double> state_of(const Case& given) {
  return {-0.7 * given.current, 0.5 * given.current, given.speed, 0.7, 100, 1, 1, 1, 1, 1, 0, 0};
}

motor::detail::Prediction<double> predict(const Case& given, const Column<double>& x, Complex u) {
  return {motor::detail::Constants<double>(given.motor), {}, x, {u.real(), u.imag()}};
}

Complex voltage_of(const Case& given) { return std::polar(given.speed * given.motor.flux, 2.5); }

/// The textbook's d-q equations by the midpoint rule, in 20000 steps: i_alpha, i_beta, speed and angle.
Eigen::Vector4d integrated(const Case& given) {
  const motor::Settings& m = given.motor;
  const Column<double> x = state_of(given);
  const auto rates = [&](const Eigen::Vector4d& s) {
    const Complex u = voltage_of(given) * std::polar(1., -s(3));
    const double flux_d = m.inductance_d * s(0) + m.flux, flux_q = m.inductance_q * s(1);
    const double torque = 1.5 * m.pole_pairs * (flux_d * s(1) - flux_q * s(0));
    return Eigen::Vector4d((u.real() - m.resistance * s(0) + s(2) * flux_q) / m.inductance_d,
                           (u.imag() - m.resistance * s(1) - s(2) * flux_d) / m.inductance_q,
                           m.pole_pairs * torque / m.inertia - x[motor::detail::load], s(2));
  };
  Complex i = Complex(x[0], x[1]) * std::polar(1., -x[3]);
  Eigen::Vector4d s(i.real(), i.imag(), x[2], x[3]);
  const double h = m.period / 20000;
  for (int k = 0; k < 20000; ++k) s += h * rates(s + h / 2 * rates(s));
  i = Complex(s(0), s(1)) * std::polar(1., s(3));
  return {i.real(), i.imag(), s(2), s(3)};
}

TEST(a_step_is_exact_at_constant_speed_even_when_longer_than_l_over_r) {
  const Case given{{0.09, 40e-6, 40e-6, 0.003, 7, 1e9, 1e-3}, 900, 20};
  const auto found = predict(given, state_of(given), voltage_of(given)).mean;
  const auto expected = integrated(given);
  CHECK_NEAR(std::hypot(found[0] - expected(0), found[1] - expected(1)), 0,
             1e-3);  // the load slows it a little
}

TEST(a_step_follows_the_d_q_equations) {
  for (const Case& given : cases) {
    const motor::Settings& m = given.motor;
    const auto found = predict(given, state_of(given), voltage_of(given)).mean;
    const auto expected = integrated(given);
    const double full_torque_step =
        1.5 * m.pole_pairs * m.pole_pairs * m.flux * given.current / m.inertia * m.period;
    CHECK_NEAR(std::hypot(found[0] - expected(0), found[1] - expected(1)), 0, 1e-3 * given.current);
    CHECK_NEAR(found[2], expected(2), 0.02 * full_torque_step);
    CHECK_NEAR(found[3], expected(3), 1e-4);
  }
}

TEST(the_jacobian_of_the_current_is_that_of_a_perturbation) {
  using namespace motor::detail;
  for (const Case& given : cases) {
    const Column<double> x = state_of(given);
    const auto at = predict(given, x, voltage_of(given));
    const auto F = at.jacobian(Constants<double>(given.motor), x, at.operating_point());
    for (const Entry j : decltype(F)::move_current) {
      Column<double> moved = x;
      moved[j] += 1e-6;
      const Vector<double> slope = (predict(given, moved, voltage_of(given)).current() - at.current()) * 1e6;
      const Vector<double> error = slope - F.of_current[j];
      CHECK_NEAR(std::sqrt(error.squared() / slope.squared()), 0, 0.1);  // it is of first order in the period
    }
  }
}

}  // namespace
