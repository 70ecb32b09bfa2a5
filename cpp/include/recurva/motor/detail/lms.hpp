// State-space LMS for the motor: the prediction, corrected by a gain that needs no covariance.
#pragma once

#include "model.hpp"

namespace recurva::motor::detail {

/// With the published gain G = I, a current error never reaches speed or angle. This G inverts the model's
/// Jacobian instead.
///
/// In complex rotor coordinates, errors in speed and angle give the voltage error g (d_speed + j speed
/// d_angle), where g = (Ld - Lq) i_q + j (flux + (Ld - Lq) i_d) is the derivative of the flux linkage by the
/// angle.
template <class T>
struct Lms {
  static constexpr T error_factor = T(2.5);  ///< see IntegrityMonitor; it learns its constants less well

  static constexpr T least_bandwidth = T(260);  ///< rad/s, of current and speed
  static constexpr T most_bandwidth = T(1900);  ///< rad/s
  static constexpr T agility = T(1.3);  ///< the bandwidth over sqrt(largest acceleration / noise as an angle)
  static constexpr T load_share = T(0.12);       ///< the load's bandwidth over the speed's
  static constexpr T angle_bandwidth = T(2.8);   ///< over the speed itself
  static constexpr T most_angle_gain = T(0.55);  ///< share of an angle error removed in one period
  static constexpr T angle_to_speed = T(0.11);   ///< share of the angle's correction that the speed follows
  static constexpr T resistive_error =
      T(0.15);                              ///< of the resistive voltage; a back-EMF below it tells little
  static constexpr T noise_error = T(0.1);  ///< of the noise, likewise
  static constexpr T resistance_rate = T(160);  ///< 1/s
  static constexpr T trusted_angle = T(1.2);    ///< rad
  static constexpr T flux_rate = T(34);         ///< 1/s
  static constexpr T emf_share = T(0.22);       ///< of the back-EMF; a smaller resistive voltage tells little
  static constexpr T least_resistive = T(0.62);  ///< of the largest resistive voltage, likewise
  static constexpr T drop_rate = T(74);          ///< 1/s
  static constexpr T drop_noises = T(5.4);       ///< a smaller current does not show the dead time
  static constexpr T least_drop_speed = T(62);   ///< rad/s, nor does a slower rotor
  static constexpr T most_drop_turn = T(0.4);  ///< rad in one period, nor a faster one, whose ripple aliases

  static void start(const Constants<T>&, const Levels<T>&, bool, Hypothesis<T>&) {}

  static void shift(Entry, T, Hypothesis<T>&) {}

  static bool step(const Constants<T>& motor, const Levels<T>& levels, const Prediction<T>& prediction, T,
                   Vector<T> measured, Hypothesis<T>& now) {
    Column<T>& x = now.mean;
    const T period = motor.period, w = x[speed], saliency = motor.inductance_d - motor.inductance_q;
    const T range = motor.current_range(levels);
    // A heavy rotor or a noisy sensor calls for a slower loop.
    const T acceleration = motor.acceleration_factor * motor.flux * std::sqrt(range);
    const T jitter = std::sqrt(levels.noise) / motor.short_circuit;  // rad
    const T bandwidth =
        std::clamp(agility * std::sqrt(acceleration / jitter), least_bandwidth, most_bandwidth);
    const T gain = -std::expm1(-bandwidth * period);
    const Vector<T> to_rotor = prediction.rotor.conjugate(), current = prediction.current() * to_rotor;
    const Vector<T> g{saliency * current.y, motor.flux + saliency * current.x};

    // From a lasting error of the current to one of the voltage, and on to d_speed + j speed d_angle.
    const Vector<T> half_turn = Vector<T>::polar(w * period / 2);
    const Vector<T> kept = prediction.turn.conjugate() * ((1 - motor.rise) * (1 - gain));
    const T seconds = motor.admittance * std::min(motor.inductance_d, motor.inductance_q);
    const auto voltage_of = [&](Vector<T> error, Vector<T> by) {
      return Vector<T>{motor.inductance_d * error.x, motor.inductance_q * error.y} * by * (1 / seconds);
    };
    const Vector<T> to_voltage = (Vector<T>{1, 0} - kept) * half_turn;
    const Vector<T> to_motion = Vector<T>{-g.x, g.y} * (1 / std::max(g.squared(), square(motor.flux / 4)));
    const Vector<T> innovation = (measured - prediction.current()).present(), error = innovation * to_rotor;
    const Vector<T> motion = voltage_of(error, to_voltage) * to_motion;

    // Voltages as the speeds whose back-EMF they equal.
    const T per_ampere = motor.resistance / motor.flux, resistive = per_ampere * current.y;
    const T blur = square(resistive_error * per_ampere) * current.squared() +
                   square(noise_error / (motor.admittance * motor.flux)) * levels.noise;
    const T angle_gain = angle_bandwidth * w / std::sqrt(w * w + blur) /
                         (1 + angle_bandwidth * std::abs(w) * period / most_angle_gain);
    const T turn = period * angle_gain * motion.y, slip = motion.x + angle_to_speed * angle_gain * motion.y;

    // The constants learn only while the angle is about right. An angle that needs turning again and again
    // shows a speed misread from the back-EMF.
    const T least = square(least_resistive * per_ampere) * range;
    const T earlier = (voltage_of(now.innovation, to_voltage) * to_motion).y;
    const T trust = w * w / (w * w + blur + square(earlier / trusted_angle));
    if (motor.estimate_resistance) {
      x[resistance] -=
          turn * trust * resistance_rate * resistive / (square(resistive) + square(emf_share * w) + least);
    }
    x[flux] -= turn * trust * flux_rate * w / (w * w + square(resistive / emf_share) + least);

    // Only dead time gives a voltage across the current that ripples six times a turn.
    const Vector<T> across = (current * half_turn.conjugate()).times_j();
    const T power = current.squared() + square(drop_noises) * levels.noise;
    const Vector<T> fresh = voltage_of(error - now.innovation * kept, {1, 0});
    const T ripple = (prediction.dead_time.direction * to_rotor).dot(across);
    const T sweeping = w * w / (w * w + square(least_drop_speed)) / (1 + square(w * period / most_drop_turn));
    x[voltage_drop] -=
        period * drop_rate * sweeping * ripple * fresh.dot(across) * current.squared() / square(power);

    std::copy(prediction.mean.begin(), prediction.mean.end(), x.begin());
    x[i_alpha] += gain * innovation.x;
    x[i_beta] += gain * innovation.y;
    x[speed] += gain * slip;
    x[angle] += turn;
    x[load] -= load_share * square(gain) * slip / period;
    return true;
  }
};

}  // namespace recurva::motor::detail
