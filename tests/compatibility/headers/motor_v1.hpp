// A sensorless motor observer (ekf) at 10000 Hz.
// Exported by Recurva 0.1.0; to change it, export it again.
//
//     exported::motor_v1::Filter<double> filter;  // or <float>
//     if (filter.step(voltage, current) == recurva::Status::ok) use(filter.estimate());  // alpha, beta
// clang-format off
#pragma once

#include <array>
#include <cmath>
#include <recurva/motor/observer.hpp>

namespace exported::motor_v1 {

namespace state {
enum : int {i_alpha, i_beta, speed, angle, load, log_resistance, log_flux};
}

namespace channel {
enum : int {i_alpha, i_beta};
}

/// Filter takes these from its settings.
template <class Scalar>
struct Parameters {
  Scalar resistance = Scalar(1.9);
  Scalar inductance_d = Scalar(0.003);
  Scalar inductance_q = Scalar(0.0045);
  Scalar flux = Scalar(0.1);
  Scalar pole_pairs = Scalar(4);
  Scalar inertia = Scalar(0.0018);
  Scalar period = Scalar(0.0001);
};

/// T is a plain number, a dual number or a vector register.
template <class Scalar>
struct Equations {
  static constexpr int states = 7, channels = 2, inputs = 2;
  Parameters<Scalar> p;

  template <class T, class Input>
  std::array<T, states> transition(const std::array<T, states>& x, const Input& u) const {
    using namespace recurva::math;
    const auto v1 = p.resistance * exp(x[state::log_resistance]);
    const auto v2 = p.flux * exp(x[state::log_flux]);
    const auto v3 = p.inductance_d - p.inductance_q;
    const auto v4 = p.pole_pairs / p.inertia;
    const auto v5 = cos(x[state::angle]);
    const auto v6 = sin(x[state::angle]);
    const auto v7 = -v6;
    const auto v8 = p.pole_pairs * Scalar(1.5);
    const auto v9 = v2 + v3 * (x[state::i_alpha] * v5 - x[state::i_beta] * v7);
    const auto v10 = (x[state::i_alpha] * v7 + x[state::i_beta] * v5) * (v8 * v9) - x[state::load];
    const auto v11 = p.period * Scalar(0.5);
    const auto v12 = x[state::speed] + v4 * v10 * v11;
    const auto v13 = p.period * v12;
    const auto v14 = cos(v13);
    const auto v15 = sin(v13);
    const auto v16 = v5 * v14 - v6 * v15;
    const auto v17 = v5 * v15 + v6 * v14;
    const auto v18 = v1 / p.inductance_q;
    const auto v19 = -expm1(p.period * -v18);
    const auto v20 = Scalar(1) - v19;
    const auto v21 = v19 / v1;
    const auto v22 = x[state::i_alpha] * v20 + u[0] * v21;
    const auto v23 = x[state::i_beta] * v20 + u[1] * v21;
    const auto v24 = -v17;
    const auto v25 = v14 * v20;
    const auto v26 = v15 * -v20;
    const auto v27 = Scalar(0.5) * v18 / (v18 * v18 + v12 * v12);
    const auto v28 = Scalar(1) - v25;
    const auto v29 = -v26;
    const auto v30 = v18 * v27;
    const auto v31 = v12 * -v27;
    const auto v32 = v28 * v30 - v29 * v31;
    const auto v33 = v28 * v31 + v29 * v30;
    const auto v34 = p.inductance_q * (v16 * v22 - v23 * v24) + v9 * (v25 + v32) - v2 * (Scalar(1) - v32);
    const auto v35 = v34 / (p.inductance_d - v3 * v32);
    const auto v36 = v2 + v3 * v35;
    const auto v37 = v22 * v24 + v16 * v23 + (v9 * (v26 + v33) + v33 * v36) / p.inductance_q;
    return {
        v16 * v35 - v17 * v37,
        v17 * v35 + v16 * v37,
        v12 + v4 * (v8 * v36 * v37 - x[state::load]) * v11,
        x[state::angle] + v13,
        x[state::load],
        x[state::log_resistance],
        x[state::log_flux],
    };
  }

  template <class T, class Input>
  std::array<T, channels> measure(const std::array<T, states>& x, const Input&) const {
    return {x[state::i_alpha], x[state::i_beta]};
  }
};

inline recurva::motor::Settings make_settings() {
  recurva::motor::Settings settings;
  settings.resistance = 1.9;
  settings.inductance_d = 0.003;
  settings.inductance_q = 0.0045;
  settings.flux = 0.1;
  settings.pole_pairs = 4;
  settings.inertia = 0.0018;
  settings.period = 0.0001;
  settings.estimate_resistance = true;
  return settings;
}

template <class Scalar>
Equations<Scalar> make_equations(const recurva::motor::Settings& settings) {
  Equations<Scalar> equations;
  equations.p.resistance = Scalar(settings.resistance);
  equations.p.inductance_d = Scalar(settings.inductance_d);
  equations.p.inductance_q = Scalar(settings.inductance_q);
  equations.p.flux = Scalar(settings.flux);
  equations.p.pole_pairs = Scalar(settings.pole_pairs);
  equations.p.inertia = Scalar(settings.inertia);
  equations.p.period = Scalar(settings.period);
  return equations;
}

/// For another motor or sample rate, pass changed settings.
template <class Scalar = double>
class Filter : public recurva::motor::Observer<Equations<Scalar>, recurva::motor::Method::ekf, Scalar> {
 public:
  explicit Filter(const recurva::motor::Settings& settings = make_settings())
      : Filter::Observer(make_equations<Scalar>(settings), settings) {}
};

}  // namespace exported::motor_v1
