// What the motor observer is told, and what it answers.
#pragma once

#include <cstddef>
#include <tuple>

namespace recurva::motor {

enum class Method { ekf, ukf, sslms };

/// The motor's constants are per phase of the equivalent star. They are starting values, which the observer
/// refines. Those without a remark must be positive.
struct Settings {
  double resistance = 0;            ///< ohm
  double inductance_d = 0;          ///< H
  double inductance_q = 0;          ///< H
  double flux = 0;                  ///< Wb, the magnets' peak flux linkage
  double pole_pairs = 0;            ///< half the number of magnet poles
  double inertia = 0;               ///< kg m^2, of all that turns; 0 if unknown
  double period = 0;                ///< s between samples
  bool estimate_resistance = true;  ///< follow the winding as it warms
  double voltage_drop = 0;          ///< V that each phase of the inverter loses to dead time; 0 if unknown
};

/// A structured binding takes the first seven members.
template <class Scalar>
struct Estimate {
  Scalar speed;             ///< rad/s, electrical
  Scalar angle;             ///< rad, electrical, from phase a to the magnets' north pole
  Scalar load;              ///< N m, friction included
  Scalar resistance;        ///< ohm
  Scalar flux;              ///< Wb
  bool locked;              ///< whether the angle can be trusted
  bool rejected;            ///< whether the last step left out an absurd sample
  Scalar angle_sd = 0;      ///< rad, the standard deviation of the angle's error
  Scalar voltage_drop = 0;  ///< V that each phase loses to dead time

  template <std::size_t k>
  auto& get() {
    return std::get<k>(std::tie(speed, angle, load, resistance, flux, locked, rejected));
  }
  template <std::size_t k>
  const auto& get() const {
    return std::get<k>(std::tie(speed, angle, load, resistance, flux, locked, rejected));
  }
};

}  // namespace recurva::motor

template <class Scalar>
struct std::tuple_size<recurva::motor::Estimate<Scalar>> : std::integral_constant<std::size_t, 7> {};

template <std::size_t k, class Scalar>
struct std::tuple_element<k, recurva::motor::Estimate<Scalar>> : std::conditional<(k < 5), Scalar, bool> {};
