// How far the reported angle can be trusted.
#pragma once

#include "model.hpp"

namespace recurva::motor::detail {

/// A filter's covariance believes its model, and so stays small through a slip. This adds what it leaves out.
///
/// An error e in the voltage reads as a speed e / flux and turns the angle at that rate, while the back-EMF
/// turns it back at a rate of the speed itself: drift' = e / flux - |speed| drift. Part of e is assumed, and
/// part is measured, from innovations and corrections that keep to one side.
template <class T, class Filter>
struct IntegrityMonitor {
  static constexpr T unknown_angle = T(1.8137993642342178);  ///< rad, the deviation of a uniform angle

  // Errors of the voltage. One along the magnets reads directly as an angle; one across them as a speed,
  // which the filter soon sees through.
  static constexpr T resistive_error_d = T(0.07);   ///< of the resistive voltage and the dead time's loss
  static constexpr T resistive_error_q = T(0.016);  ///< likewise
  static constexpr T drop_error = T(0.016);         ///< of that loss, even without a current
  static constexpr T noise_error = T(0.12);         ///< of the noise, as a voltage
  static constexpr T inductance_error = T(0.047);   ///< of itself

  static constexpr T creep = T(6.4);       ///< rad/s, that a rotor at rest may turn unseen
  static constexpr T creep_speed = T(6);   ///< rad/s, above which it is no longer at rest
  static constexpr T first_error = T(20);  ///< rad/s, as a back-EMF, while the constants are still settling
  static constexpr T settling_travel = T(45);   ///< rad that this takes
  static constexpr T coasting_error = T(0.03);  ///< of the speed, while samples are absent
  static constexpr T most_rejections = T(3);    ///< in a row
  static constexpr T slip_weight = T(1.7);      ///< of the corrections of the angle
  static constexpr T residual_weight = T(1.5);  ///< of the innovations' mean
  static constexpr T misfit_weight = T(0.29);   ///< of their size
  static constexpr T memory = T(0.0024);        ///< s, of the slip and the residual
  static constexpr T recovery = T(1.5);         ///< 1/rad
  static constexpr T filter_weight = T(0.85);   ///< of the filter's own deviation
  static constexpr T sequence_travel = T(6);    ///< rad, over which the current's sense of rotation is judged
  static constexpr T most_inductance_sd = T(0.1);  ///< rad, so that a heavy load alone does not unlock
  static constexpr T most_turn = T(1.4);           ///< rad in one period; beyond it an alias fits as well
  static constexpr T least_sd = T(0.035);          ///< rad; real magnets are not evenly spaced
  static constexpr T lock_sd = T(0.18);            ///< rad
  static constexpr T unlock_sd = T(0.21);          ///< rad

  /// `correction` is what the step added to the predicted angle, and `measured` whether it had a current.
  static void update(const Constants<T>& motor, const Prediction<T>& prediction, T correction, bool measured,
                     State<T>& state) {
    const Levels<T>& levels = state.levels;
    const Hypothesis<T>& now = state.hypotheses[0];
    Integrity<T>& integrity = state.integrity;
    const bool searching = state.searching != 0;
    const Column<T>& x = now.mean;
    const Vector<T> current = prediction.operating_point().current;
    const T period = motor.period, weight = period / (period + memory), w = std::abs(x[speed]);
    integrity.slip += weight * (correction / period - integrity.slip);
    integrity.residual = integrity.residual + (now.innovation - integrity.residual) * weight;

    const T ohms = motor.resistance * x[resistance] +
                   std::abs(x[voltage_drop]) / std::sqrt(current.squared() + levels.noise);
    const T assumed =
        square(ohms) * (square(resistive_error_d * current.x) + square(resistive_error_q * current.y)) +
        square(drop_error * x[voltage_drop]) + square(noise_error / motor.admittance) * levels.noise;
    const T volts = square(Filter::error_factor) * assumed +
                    square(residual_weight / motor.admittance) * integrity.residual.squared();
    const T rate = std::sqrt(volts / square(motor.flux) + square(slip_weight * integrity.slip)) +
                   creep / (1 + square(w / creep_speed)) + (measured ? 0 : coasting_error * w);
    const T unproven =
        1 / (1 + square(square((std::abs(state.travel) + state.locked_travel) / settling_travel)));
    const T restoring = measured ? recovery * w * period : 0;
    integrity.drift = std::min((integrity.drift + (rate + first_error * unproven) * period) / (1 + restoring),
                               unknown_angle);

    // With two phases swapped, the current turns against the rotor.
    const T share = w * period / (w * period + sequence_travel);
    const Vector<T> against = now.current() * prediction.rotor;
    integrity.negative_sequence =
        integrity.negative_sequence + (against - integrity.negative_sequence) * share;
    integrity.current_power += share * (against.squared() - integrity.current_power);
    const bool swapped =
        integrity.negative_sequence.squared() > integrity.current_power / 2 + 4 * levels.noise;
    // A state at its limit has not found what would fit.
    const bool saturated =
        x[flux] < T(1.02) * motor.least_flux || x[flux] > T(0.98) * motor.most_flux || w * period > most_turn;
    if (swapped || saturated || state.rejections > most_rejections)
      integrity.drift = std::max(integrity.drift, 2 * unlock_sd);

    // Innovations as large as the current that the magnets could drive leave nothing of the angle.
    const T misfit = square(misfit_weight) * levels.innovation_power / square(motor.short_circuit);
    const T armature_angle = motor.inductance_q * std::abs(current.y) / motor.flux;
    const T bias = std::min(Filter::error_factor * inductance_error * armature_angle, most_inductance_sd);
    const T variance = square(integrity.drift) + square(filter_weight) * now.covariance[angle][angle] +
                       misfit + square(least_sd) + square(bias);
    integrity.angle_sd = searching ? unknown_angle : std::min(std::sqrt(variance), unknown_angle);
    integrity.locked = integrity.angle_sd < (integrity.locked != 0 ? unlock_sd : lock_sd);
    integrity.unverified_travel =
        integrity.locked != 0 || searching ? 0 : integrity.unverified_travel + w * period;
  }
};

}  // namespace recurva::motor::detail
