// The observer's Kalman filter. Eight of the twelve states are random walks and the measurement is two of the
// states, so a step written for this shape needs a fraction of a general filter's arithmetic.
#pragma once

#include "model.hpp"

namespace recurva::motor::detail {

/// Every tuning constant is a ratio, a time or a speed, so one set serves motors of any size.
template <class T, bool unscented>
struct Kalman {
  static constexpr T error_factor = 1;  ///< see IntegrityMonitor

  // Standard deviations at the start.
  static constexpr T first_turn = T(0.1);               ///< rad in one period
  static constexpr T first_angle = T(0.5);              ///< rad, around each starting angle
  static constexpr T first_inertia = T(0.52);           ///< of itself
  static constexpr T first_unknown_inertia = T(2);      ///< of the usual
  static constexpr T first_resistance = T(0.2);         ///< of itself
  static constexpr T first_flux = T(0.06);              ///< of itself
  static constexpr T first_inductance = T(0.07);        ///< of both together
  static constexpr T first_saliency = T(0.033);         ///< of each alone
  static constexpr T first_drop = T(92);                ///< rad/s, as the speed whose back-EMF it equals
  static constexpr T first_speed_resistance = T(0.14);  ///< of the reactance

  // How the white part of the innovations is shared out.
  static constexpr T sensor_share = T(0.26);
  static constexpr T inverter_share = T(0.064);

  // Errors of the model, which last about `persistence`.
  static constexpr T persistence = T(1e-3);       ///< s
  static constexpr T resistive_error = T(0.016);  ///< of the resistive voltage
  static constexpr T emf_error = T(0.0072);       ///< of the back-EMF
  static constexpr T least_error = T(2);          ///< rad/s, as in `first_drop`
  static constexpr T crossing_error = T(0.16);    ///< of the resistive voltage, in passing through rest
  static constexpr T sign_error = T(0.63);        ///< of the dead time's loss, in a phase with no current
  static constexpr T drop_error = T(0.005);       ///< of that loss anywhere
  static constexpr T torque_error = T(0.1);       ///< of the present torque
  static constexpr T torque_ripple = T(0.033);    ///< of the largest torque
  static constexpr T turn_error = T(0.0034);      ///< of the speed

  // Changes that the point of linearisation all but ignores.
  static constexpr T current_noises = T(1.6);     ///< of the noise
  static constexpr T current_share = T(0.1);      ///< of the current
  static constexpr T change_noises = T(2.8);      ///< of the noise, within one period
  static constexpr T speed_deviations = T(0.67);  ///< of the speed's standard deviation
  static constexpr T speed_share = T(0.021);      ///< of the speed

  // What a constant needs in order to be corrected.
  static constexpr T learning_angle = T(0.4);     ///< rad; a less certain angle hides the constants
  static constexpr T learning_noises = T(10);     ///< of the noise; less current hides the resistance
  static constexpr T learning_current = T(0.16);  ///< of the largest current, likewise
  static constexpr T learning_emf = T(0.36);      ///< of the resistive voltage; less hides the flux
  static constexpr T learning_speed = T(89);      ///< rad/s, likewise
  static constexpr T learning_change = T(0.97);   ///< of the noise; a smaller step hides the inductances
  static constexpr T learning_step = T(0.0069);   ///< of the largest current, likewise
  static constexpr T learning_floor = T(0.0041);  ///< of their correction, which they take even so

  // Random walks over one second.
  static constexpr T load_drift = T(0.63);                ///< of the largest torque
  static constexpr T least_load = T(0.15);                ///< short-circuit currents, until more is seen
  static constexpr T load_agility = T(5.5);               ///< of the load's recent change, to catch a step
  static constexpr T inertia_drift = T(0.02);             ///< of itself
  static constexpr T resistance_drift = T(0.0056);        ///< of itself
  static constexpr T flux_drift = T(0.0062);              ///< of itself
  static constexpr T inductance_drift = T(0.011);         ///< of itself
  static constexpr T drop_drift = T(0.41);                ///< rad/s, as in `first_drop`
  static constexpr T speed_resistance_drift = T(0.0055);  ///< of the reactance

  static Column<T> first_variances(const Constants<T>& motor, const Levels<T>& levels) {
    const T learn = motor.estimate_resistance, inductance = square(first_inductance) + square(first_saliency);
    return {levels.noise,
            levels.noise,
            square(first_turn / motor.period),
            square(first_angle),
            square(motor.acceleration_factor * motor.flux) * motor.current_range(levels),
            square(motor.inertia_known ? first_inertia : first_unknown_inertia),
            learn * square(first_resistance),
            square(first_flux),
            inductance,
            inductance,
            square(first_drop * motor.flux),
            learn * square(first_speed_resistance)};
  }

  /// The constants may keep the covariance that they have reached.
  static void start(const Constants<T>& motor, const Levels<T>& levels, bool keep_constants,
                    Hypothesis<T>& now) {
    const Column<T> variances = first_variances(motor, levels);
    auto& P = now.covariance;
    for (std::size_t i = 0; i < (keep_constants ? inverse_inertia : entries); ++i) {
      for (std::size_t j = 0; j < entries; ++j) P[i][j] = P[j][i] = i == j ? variances[i] : 0;
    }
    if (!keep_constants)
      P[inductance_d][inductance_q] = P[inductance_q][inductance_d] = square(first_inductance);
  }

  /// Moves a state by `change`, and the others as their covariance with it asks.
  static void shift(Entry i, T change, Hypothesis<T>& now) {
    const Column<T>& row = now.covariance[i];
    for (std::size_t j = 0; row[i] > 0 && j < entries; ++j) now.mean[j] += row[j] / row[i] * change;
  }

  /// `voltage_variance` is what is unknown about the voltage, in V^2. False if the filter broke down.
  static bool step(const Constants<T>& motor, const Levels<T>& levels, const Prediction<T>& prediction,
                   T voltage_variance, Vector<T> current, Hypothesis<T>& now) {
    follow(prediction.operating_point(), levels, now);
    Jacobian<T> F = prediction.jacobian(motor, now.mean, now.operating_point);
    auto mean = prediction.mean;
    if constexpr (unscented) fit_to_sigma_points(motor, levels, prediction, now, F, mean);
    propagate(F, now.covariance);
    add_process_noise(motor, levels, prediction.dead_time, voltage_variance, now);
    std::copy(mean.begin(), mean.end(), now.mean.begin());
    if (!update(current, sensor_share * levels.noise, withheld(motor, levels, now), now)) return false;
    limit_variances(motor, levels, now);
    return true;
  }

 private:
  /// A steady drive cannot tell an error of Lq from one of the angle, nor resistance from flux. A Jacobian
  /// that shook with the noise would seem to, and the constants would run away. So the point of linearisation
  /// follows only such changes as stand out of the noise.
  static void follow(const OperatingPoint<T>& target, const Levels<T>& levels, Hypothesis<T>& now) {
    const auto share = [](T power, T threshold) { return square(power / (power + threshold)); };
    OperatingPoint<T>& at = now.operating_point;
    const Vector<T> move = target.current - at.current;
    const T current_band =
        square(current_noises) * levels.noise + square(current_share) * at.current.squared();
    const T speed_band =
        square(speed_deviations) * now.covariance[speed][speed] + square(speed_share * at.speed);
    at.current = at.current + move * share(move.squared(), current_band);
    at.change = target.change * square(share(target.change.squared(), square(change_noises) * levels.noise));
    at.speed += (target.speed - at.speed) * share(square(target.speed - at.speed), speed_band);
  }

  /// The model is all but linear in everything except speed and angle, so only these two get sigma points.
  /// Their statistical linearisation replaces two columns of F, and their weighted mean the prediction.
  static void fit_to_sigma_points(const Constants<T>& motor, const Levels<T>& levels,
                                  const Prediction<T>& prediction, const Hypothesis<T>& now, Jacobian<T>& F,
                                  std::array<T, dynamic_entries>& mean) {
    const auto& P = now.covariance;
    // Cholesky factor of 3 P; no smaller than rounding allows.
    const T a = std::sqrt(std::max(3 * P[speed][speed], square(T(1e-3) / motor.period)));
    const T b = 3 * P[speed][angle] / a, c = std::sqrt(std::max(3 * P[angle][angle] - b * b, T(1e-4)));
    const OperatingPoint<T>& point = now.operating_point;
    const Vector<T> current = prediction.first_current(point),
                    voltage = prediction.voltage_at(motor, now.mean, point);
    const auto at = [&](T more_speed, T more_angle) {
      Column<T> x = now.mean;
      x[i_alpha] = current.x;
      x[i_beta] = current.y;
      x[speed] += point.speed - prediction.operating_point().speed + more_speed;
      x[angle] += more_angle;
      return Prediction<T>(motor, levels, x, voltage).current();
    };
    const auto centre = at(0, 0), faster = at(a, b), slower = at(-a, -b), ahead = at(0, c),
               behind = at(0, -c);
    const T weight_1 = P[speed][speed] / (2 * a * a);
    const T weight_2 = std::max(P[angle][angle] - b * b / 3, T(0)) / (2 * c * c);
    F.of_current[angle] = (ahead - behind) * (1 / (2 * c));
    F.of_current[speed] = ((faster - slower) * T(0.5) - F.of_current[angle] * b) * (1 / a);
    const Vector<T> curvature =
        (faster + slower - centre * T(2)) * weight_1 + (ahead + behind - centre * T(2)) * weight_2;
    mean[i_alpha] += curvature.x;
    mean[i_beta] += curvature.y;
  }

  /// P = F P F'.
  static void propagate(const Jacobian<T>& F, std::array<Column<T>, entries>& P) {
    std::array<Column<T>, dynamic_entries> FP;
    for (std::size_t j = 0; j < entries; ++j) {
      const auto column = F * P[j];
#pragma GCC unroll 4
      for (std::size_t i = 0; i < dynamic_entries; ++i) FP[i][j] = column[i];
    }
#pragma GCC unroll 4
    for (std::size_t i = 0; i < dynamic_entries; ++i) {
      const auto corner = F * FP[i];
#pragma GCC unroll 12
      for (std::size_t j = i; j < entries; ++j)
        P[i][j] = P[j][i] = j < dynamic_entries ? corner[j] : FP[i][j];
    }
  }

  static void add_process_noise(const Constants<T>& motor, const Levels<T>& levels,
                                const DeadTime<T>& dead_time, T voltage_variance, Hypothesis<T>& now) {
    const Column<T>& x = now.mean;
    auto& P = now.covariance;
    const T current = now.current().squared(), range = motor.current_range(levels), period = motor.period;
    const T lasting = square(motor.admittance) * persistence / period;
    const T drop = square(x[voltage_drop]) + P[voltage_drop][voltage_drop];
    // Near rest, the least error of the voltage would turn the angle the wrong way; a quick reversal is
    // better left to the torque equation. That does not hold for long, and `emf_share` then fades.
    const T crossing = square(crossing_error * levels.emf_share * motor.faintness(now));
    const T everywhere =
        inverter_share * levels.noise + square(motor.admittance) * voltage_variance +
        lasting * ((square(resistive_error) + crossing) * square(motor.resistance) * current +
                   square(motor.flux) * (square(emf_error * x[speed]) + square(least_error)) +
                   square(drop_error) * drop);
    P[i_alpha][i_alpha] += everywhere;
    P[i_beta][i_beta] += everywhere;
    for (std::size_t k = 0; k < 3; ++k) {
      const Vector<T> axis = DeadTime<T>::axes[k];
      const T variance = lasting * square(sign_error) * drop * dead_time.sign_variance[k];
      P[i_alpha][i_alpha] += variance * axis.x * axis.x;
      P[i_alpha][i_beta] += variance * axis.x * axis.y;
      P[i_beta][i_beta] += variance * axis.y * axis.y;
    }
    P[i_beta][i_alpha] = P[i_alpha][i_beta];

    // (rad/s^2 for each A)^2
    const T acceleration = square(motor.acceleration_factor * motor.flux) *
                           (square(x[inverse_inertia]) + P[inverse_inertia][inverse_inertia]);
    const T learn = motor.estimate_resistance, loads = range + square(least_load * motor.short_circuit);
    P[speed][speed] += acceleration * (square(torque_error) * current + square(torque_ripple) * range) *
                       persistence * period;
    P[angle][angle] += square(turn_error * x[speed]) * persistence * period;
    P[load][load] +=
        (square(load_drift) * acceleration * loads + square(load_agility * levels.load_trend)) * period;
    P[inverse_inertia][inverse_inertia] += square(inertia_drift * x[inverse_inertia]) * period;
    P[resistance][resistance] += learn * square(resistance_drift) * period;
    P[flux][flux] += square(flux_drift) * period;
    P[inductance_d][inductance_d] += square(inductance_drift) * period;
    P[inductance_q][inductance_q] += square(inductance_drift) * period;
    P[voltage_drop][voltage_drop] += square(drop_drift * motor.flux) * period;
    P[speed_resistance][speed_resistance] += learn * square(speed_resistance_drift) * period;
  }

  /// The share of its correction that each constant goes without (a partial update, as in Schmidt's filter).
  /// Each is corrected only while its own effect stands out.
  static Column<T> withheld(const Constants<T>& motor, const Levels<T>& levels, const Hypothesis<T>& now) {
    const OperatingPoint<T>& at = now.operating_point;
    const auto share = [](T power, T threshold) { return power / (power + threshold); };
    const T current = at.current.squared(), range = motor.current_range(levels);
    const T aligned = share(square(learning_angle), now.covariance[angle][angle]);
    const T loaded =
        share(current, square(learning_noises) * levels.noise + square(learning_current) * range);
    const T turning = share(square(at.speed), square(learning_emf * motor.resistance / motor.flux) * current +
                                                  square(learning_speed));
    const T excited =
        share(at.change.squared(), square(learning_change) * levels.noise + square(learning_step) * range);
    Column<T> left{};
    left[inverse_inertia] = 1 - aligned;
    left[resistance] = 1 - loaded;
    left[flux] = 1 - aligned * turning;
    left[inductance_d] = left[inductance_q] = 1 - aligned * std::max(excited, learning_floor);
    left[speed_resistance] = 1 - aligned * loaded;
    return left;
  }

  /// With S = L L' and W = P H' inv(L'): x += W inv(L) innovation and P -= W W'. An absent channel's column
  /// of W is zero.
  static bool update(Vector<T> current, T noise, const Column<T>& withheld, Hypothesis<T>& now) {
    auto& P = now.covariance;
    const Vector<T> innovation = (current - now.current()).present();
    const T first = std::isnan(current.x) ? 0 : 1 / std::sqrt(P[i_alpha][i_alpha] + noise);
    const T coupling = P[i_alpha][i_beta] * first;
    const T second = std::isnan(current.y) ? 0 : 1 / std::sqrt(P[i_beta][i_beta] + noise - square(coupling));
    if (!std::isfinite(first + second)) return false;
    const T white_1 = first * innovation.x, white_2 = second * (innovation.y - coupling * white_1);
    Column<T> w_1, w_2;
#pragma GCC unroll 12
    for (std::size_t j = 0; j < entries; ++j) {
      w_1[j] = first * P[i_alpha][j];
      w_2[j] = second * (P[i_beta][j] - coupling * w_1[j]);
      now.mean[j] += (1 - withheld[j]) * (w_1[j] * white_1 + w_2[j] * white_2);
    }
#pragma GCC unroll 12
    for (std::size_t i = 0; i < entries; ++i) {
#pragma GCC unroll 12
      for (std::size_t j = 0; j <= i; ++j) {
        const T taken = j < inverse_inertia ? 1 : 1 - withheld[i] * withheld[j];
        P[i][j] = P[j][i] = P[i][j] - taken * (w_1[i] * w_1[j] + w_2[i] * w_2[j]);
      }
    }
    return true;
  }

  /// Keeps what the samples cannot tell, as at standstill, from growing without bound.
  static void limit_variances(const Constants<T>& motor, const Levels<T>& levels, Hypothesis<T>& now) {
    const Column<T> most = first_variances(motor, levels);
    auto& P = now.covariance;
    for (std::size_t i = angle; i < entries; ++i) {
      if (i == load || !(P[i][i] > T(1.1) * most[i])) continue;
      const T shrink = std::sqrt(most[i] / P[i][i]);
      for (std::size_t j = 0; j < entries; ++j) {
        P[i][j] *= shrink;
        P[j][i] *= shrink;
      }
    }
  }
};

}  // namespace recurva::motor::detail
