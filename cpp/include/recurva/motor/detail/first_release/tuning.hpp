// The filters' noise and gains, from the motor's constants and the levels seen so far. Every constant here is
// a ratio or a time, so one set serves motors of any size.
#pragma once

#include <algorithm>

#include "../../settings.hpp"
#include "state.hpp"

namespace recurva::motor::detail::first_release {

/// The motor's own scales.
template <class T>
struct Scales {
  explicit Scales(const Settings& given)
      : period(T(given.period)),
        resistance(T(given.resistance)),
        inductance_d(T(given.inductance_d)),
        inductance_q(T(given.inductance_q)),
        flux(T(given.flux)),
        short_circuit(flux / std::max(inductance_d, inductance_q)),
        rise(-std::expm1(-resistance * period / std::min(inductance_d, inductance_q))),
        admittance(rise / resistance),
        torque_per_current(T(1.5 * given.pole_pairs * given.flux)),
        acceleration_per_torque(T(given.pole_pairs / given.inertia)),
        estimate_resistance(given.estimate_resistance) {}

  bool valid() const {
    for (const T scale : {period, resistance, inductance_d, inductance_q, flux, short_circuit, admittance,
                          torque_per_current, acceleration_per_torque}) {
      if (!(scale > T(1e-12) && scale < T(1e12))) return false;
    }
    return period <= T(0.01);
  }

  /// A^2: the square of the largest current to expect.
  T current_range(const Levels<T>& levels) const { return levels.peak_current + square(short_circuit / 20); }

  T period, resistance, inductance_d, inductance_q, flux;
  T short_circuit;  ///< A, the current that cancels the magnets' flux
  T rise;           ///< the share of its final value that a current reaches in one period
  T admittance;     ///< A that one volt adds in one period
  T torque_per_current, acceleration_per_torque;
  bool estimate_resistance;
};

template <class T>
struct KalmanTuning {
  // Standard deviations at the start.
  static constexpr T first_turn = T(0.1);        ///< rad in one period
  static constexpr T first_angle = T(0.5);       ///< rad, around each starting angle
  static constexpr T first_resistance = T(0.2);  ///< of itself
  static constexpr T first_flux = T(0.07);       ///< of itself

  // How the white part of the innovations is shared out.
  static constexpr T sensor_share = T(0.6);
  static constexpr T inverter_share = T(0.02);

  // Errors of the model, which last about `persistence`.
  static constexpr T persistence = T(1e-3);    ///< s
  static constexpr T drop_error = T(0.025);    ///< of the resistive voltage
  static constexpr T emf_error = T(0.01);      ///< of the back-EMF
  static constexpr T step_error = T(0.12);     ///< of a change of voltage
  static constexpr T torque_error = T(0.25);   ///< of the present torque
  static constexpr T torque_ripple = T(0.05);  ///< of the largest torque
  static constexpr T turn_error = T(0.005);    ///< of the speed

  // Random walks over one second.
  static constexpr T load_drift = T(1.5);  ///< of the largest torque
  static constexpr T load_chase = T(18);   ///< of the load's recent change, so that a step is caught quickly
  static constexpr T resistance_drift = T(0.025);  ///< of itself
  static constexpr T flux_drift = T(0.01);         ///< of itself

  static std::array<T, entries> first_variances(const Scales<T>& motor, const Levels<T>& levels) {
    return {levels.noise,
            levels.noise,
            square(first_turn / motor.period),
            square(first_angle),
            square(motor.torque_per_current) * motor.current_range(levels),
            motor.estimate_resistance ? square(first_resistance) : 0,
            square(first_flux)};
  }

  /// Sets the diagonals. `doubt` is what is unknown about the voltage, in V^2.
  static void set_noise(const Scales<T>& motor, const Levels<T>& levels, const Hypothesis<T>& now, T doubt,
                        Matrix<T> Q, Matrix<T> R) {
    const T current = now.current().squared(), range = motor.current_range(levels), period = motor.period;
    const T voltage_error =
        square(drop_error * motor.resistance) * current + square(emf_error * motor.flux * now.mean[speed]);
    const T torque =
        square(motor.torque_per_current) * (square(torque_error) * current + square(torque_ripple) * range);
    R(i_alpha, i_alpha) = R(i_beta, i_beta) = sensor_share * levels.noise;
    Q(i_alpha, i_alpha) = Q(i_beta, i_beta) =
        inverter_share * levels.noise +
        square(motor.admittance) * (voltage_error * persistence / period + doubt);
    Q(speed, speed) = square(motor.acceleration_per_torque) * torque * persistence * period;
    Q(angle, angle) = square(turn_error * now.mean[speed]) * persistence * period;
    Q(load, load) =
        (square(load_drift * motor.torque_per_current) * range + square(load_chase * levels.load_trend)) *
        period;
    Q(log_resistance, log_resistance) = motor.estimate_resistance ? square(resistance_drift) * period : 0;
    Q(log_flux, log_flux) = square(flux_drift) * period;
  }
};

/// With G = I, a current error never reaches speed or angle. This G inverts the model's Jacobian instead.
///
/// In complex rotor coordinates, errors in speed and angle give the voltage error g (d_speed + j speed
/// d_angle), where g = (Ld - Lq) i_q + j (flux + (Ld - Lq) i_d) is the derivative of the flux linkage by the
/// angle.
template <class T>
struct LmsTuning {
  static constexpr T least_bandwidth = T(500);  ///< rad/s, of current and speed
  static constexpr T most_bandwidth = T(2000);  ///< rad/s
  static constexpr T agility = T(0.8);  ///< the bandwidth over sqrt(largest acceleration / noise as an angle)
  static constexpr T load_share = T(0.12);     ///< the load's bandwidth over the speed's
  static constexpr T angle_pull = T(1.5);      ///< the angle's bandwidth over the speed itself
  static constexpr T most_pull = T(0.7);       ///< share of an angle error removed in one period
  static constexpr T angle_to_speed = T(0.4);  ///< share of the angle's correction that the speed follows
  static constexpr T drop_error = T(0.2);      ///< of the resistive voltage; a back-EMF below it tells little
  static constexpr T noise_error = T(0.2);     ///< of the noise, likewise
  static constexpr T resistance_rate = T(75);  ///< 1/s
  static constexpr T trusted_angle = T(0.5);   ///< rad
  static constexpr T flux_rate = T(20);        ///< 1/s
  static constexpr T emf_share = T(0.1);       ///< of the back-EMF; a smaller resistive voltage tells little
  static constexpr T least_drop = T(0.18);     ///< of the largest resistive voltage, likewise

  /// Sets the two columns that meet the current's error.
  static void set_gain(const Scales<T>& motor, const Levels<T>& levels, const Hypothesis<T>& now,
                       Matrix<T> G) {
    const T period = motor.period, w = now.mean[speed], saliency = motor.inductance_d - motor.inductance_q;
    // A heavy rotor or a noisy sensor calls for a slower loop.
    const T acceleration =
        motor.acceleration_per_torque * motor.torque_per_current * std::sqrt(motor.current_range(levels));
    const T jitter = std::sqrt(levels.noise) / motor.short_circuit;  // rad
    const T bandwidth =
        std::clamp(agility * std::sqrt(acceleration / jitter), least_bandwidth, most_bandwidth);
    const T step = -std::expm1(-bandwidth * period);
    const Vector<T> current = now.current().turned(-now.mean[angle]);
    const Vector<T> g{saliency * current.y, motor.flux + saliency * current.x};

    // From a lasting error of the flux linkage to d_speed + j speed d_angle.
    const Vector<T> kept = Vector<T>{(1 - motor.rise) * (1 - step), 0}.turned(-w * period);
    const T seconds = motor.admittance * std::min(motor.inductance_d, motor.inductance_q);
    const Vector<T> to_motion = (Vector<T>{1, 0} - kept).turned(w * period / 2) * Vector<T>{-g.x, g.y} *
                                (1 / (seconds * std::max(g.squared(), square(motor.flux / 4))));

    // Voltages as the speeds whose back-EMF they equal.
    const T per_ampere = motor.resistance / motor.flux, drop = per_ampere * current.y;
    const T blur = square(drop_error * per_ampere) * current.squared() +
                   square(noise_error / (motor.admittance * motor.flux)) * levels.noise;
    const T pull =
        angle_pull * w / std::sqrt(w * w + blur) / (1 + angle_pull * std::abs(w) * period / most_pull);
    const auto motion_of = [&, to_rotor =
                                   Vector<T>{1, 0}.turned(-now.mean[angle] - w * period)](Vector<T> error) {
      const Vector<T> seen = error * to_rotor;
      return Vector<T>{motor.inductance_d * seen.x, motor.inductance_q * seen.y} * to_motion;
    };
    // The constants learn only while the angle is about right.
    const T least = square(least_drop * per_ampere) * motor.current_range(levels);
    const T trust = w * w / (w * w + blur + square(motion_of(now.innovation).y / trusted_angle));
    const T to_resistance = trust * resistance_rate * drop / (drop * drop + square(emf_share * w) + least);
    const T to_flux = trust * flux_rate * w / (w * w + square(drop / emf_share) + least);

    for (const int j : {i_alpha, i_beta}) {
      const Vector<T> motion = motion_of({T(j == i_alpha), T(j == i_beta)});
      const T turn = period * pull * motion.y, slip = motion.x + angle_to_speed * pull * motion.y;
      G(j, j) = step;
      G(speed, j) = step * slip;
      G(angle, j) = turn;
      G(load, j) = -load_share * square(step) * slip / (period * motor.acceleration_per_torque);
      // An angle that needs turning again and again shows a speed misread from the back-EMF.
      G(log_resistance, j) = motor.estimate_resistance ? -to_resistance * turn : 0;
      G(log_flux, j) = -to_flux * turn;
    }
  }
};

}  // namespace recurva::motor::detail::first_release
