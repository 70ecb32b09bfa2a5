#include "check.hpp"

#include <complex>
#include <recurva/motor/observer.hpp>

namespace {

using namespace recurva;
using motor::Method;

constexpr motor::Settings settings{1.9, 0.003, 0.003, 0.1, 4, 0.0018, 1e-4};
constexpr double turn = 6.283185307179586;

/// A round rotor by the midpoint rule: a stand-in for the equations that export prints.
struct Equations {
  static constexpr int states = 7, channels = 2, inputs = 2;

  template <class T, class S>
  std::array<T, 7> transition(const std::array<T, 7>& x, const std::array<S, 2>& u) const {
    using namespace math;
    const S h = S(settings.period), l = S(settings.inductance_q), p = S(settings.pole_pairs);
    const T half_drop = S(settings.resistance / 2) * exp(x[5]), flux = S(settings.flux) * exp(x[6]);
    const T middle = x[3] + h / 2 * x[2], s = sin(middle), c = cos(middle);
    const T torque = S(1.5) * p * flux * (x[1] * cos(x[3]) - x[0] * sin(x[3]));
    return {((l / h - half_drop) * x[0] + u[0] + x[2] * flux * s) / (l / h + half_drop),
            ((l / h - half_drop) * x[1] + u[1] - x[2] * flux * c) / (l / h + half_drop),
            x[2] + h * p / S(settings.inertia) * (torque - x[4]),
            x[3] + h * x[2],
            x[4],
            x[5],
            x[6]};
  }

  template <class T, class Input>
  std::array<T, 2> measure(const std::array<T, 7>& x, const Input&) const {
    return {x[0], x[1]};
  }
};

/// The phasor solution at -500 rad/s with 3 A on the q axis, and one absurd current.
template <Method method, class T>
void follows_a_steady_rotor_without_allocating() {
  motor::Observer<Equations, method, T> observer({}, settings);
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
  CHECK_NEAR(estimate.speed, speed, 1);
  CHECK_NEAR(estimate.load, 1.5 * settings.pole_pairs * settings.flux * 3, 0.05);
}

TEST(the_ekf_in_double) { follows_a_steady_rotor_without_allocating<Method::ekf, double>(); }
TEST(the_ekf_in_float) { follows_a_steady_rotor_without_allocating<Method::ekf, float>(); }
TEST(the_ukf_in_float) { follows_a_steady_rotor_without_allocating<Method::ukf, float>(); }
TEST(the_lms_in_float) { follows_a_steady_rotor_without_allocating<Method::sslms, float>(); }

TEST(settings_left_unset_are_refused) {
  motor::Observer<Equations> observer({}, {});
  const double zero[2] = {};
  CHECK(observer.status() == Status::bad_settings);
  CHECK(observer.step(zero, zero) == Status::bad_settings);
}

}  // namespace
