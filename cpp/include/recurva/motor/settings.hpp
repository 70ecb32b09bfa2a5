// What the motor observer is told, and what it answers.
#pragma once

namespace recurva::motor {

enum class Method { ekf, ukf, sslms };

/// The motor's constants are per phase of the equivalent star. All numbers must be positive.
struct Settings {
  double resistance = 0;            ///< ohm
  double inductance_d = 0;          ///< H
  double inductance_q = 0;          ///< H
  double flux = 0;                  ///< Wb, the magnets' peak flux linkage
  double pole_pairs = 0;            ///< half the number of magnet poles
  double inertia = 0;               ///< kg m^2, of all that turns
  double period = 0;                ///< s between samples
  bool estimate_resistance = true;  ///< follow the winding as it warms
};

template <class Scalar>
struct Estimate {
  Scalar speed;       ///< rad/s, electrical
  Scalar angle;       ///< rad, electrical, from phase a to the magnets' north pole
  Scalar load;        ///< N m, friction included
  Scalar resistance;  ///< ohm
  Scalar flux;        ///< Wb
  bool locked;        ///< false while several starting angles compete
  bool rejected;      ///< whether the last step left out an absurd sample
};

}  // namespace recurva::motor
