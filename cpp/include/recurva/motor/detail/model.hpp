// The motor and its inverter over one sample period, and the Jacobian of that step.
#pragma once

#include "../settings.hpp"
#include "state.hpp"

namespace recurva::motor::detail {

/// The given constants, and the scales that follow from them.
template <class T>
struct Constants {
  /// s: inertia R / (1.5 (pole_pairs flux)^2) if the inertia is unknown. Most drives are within 20 times.
  static constexpr T usual_mechanical_time = T(0.01);
  static constexpr T faint_emf = T(0.12);  ///< of the resistive voltage
  static constexpr T least_flux = T(0.7);  ///< of the given one
  static constexpr T most_flux = T(1.45);  ///< likewise
  static constexpr T most_turn = T(2);     ///< rad in one period; faster would alias

  explicit Constants(const Settings& given)
      : period(T(given.period)),
        resistance(T(given.resistance)),
        inductance_d(T(given.inductance_d)),
        inductance_q(T(given.inductance_q)),
        flux(T(given.flux)),
        voltage_drop(T(given.voltage_drop)),
        short_circuit(flux / std::max(inductance_d, inductance_q)),
        rise(-std::expm1(-resistance * period / std::min(inductance_d, inductance_q))),
        admittance(rise / resistance),
        torque_factor(T(1.5 * given.pole_pairs)),
        acceleration_factor(given.inertia == 0 ? resistance / (usual_mechanical_time * square(flux))
                                               : torque_factor * T(given.pole_pairs / given.inertia)),
        inertia_known(given.inertia != 0),
        estimate_resistance(given.estimate_resistance) {}

  bool valid() const {
    for (const T scale : {period, resistance, inductance_d, inductance_q, flux, short_circuit, admittance,
                          torque_factor, acceleration_factor * flux}) {
      if (!(scale > T(1e-12) && scale < T(1e12))) return false;
    }
    return period <= T(0.01) && voltage_drop >= 0 && voltage_drop < T(1e12);
  }

  /// A^2: the square of the largest current to expect.
  T current_range(const Levels<T>& levels) const { return levels.peak_current + square(short_circuit / 20); }

  /// 1 where the back-EMF is lost in the error of the resistive voltage, and 0 well above that.
  T faintness(const Hypothesis<T>& now) const {
    const T error = square(faint_emf * resistance) * now.current().squared() + square(flux);
    return error / (error + square(flux * now.mean[speed]));
  }

  T period, resistance, inductance_d, inductance_q, flux, voltage_drop;
  T short_circuit;        ///< A, the current that cancels the magnets' flux
  T rise;                 ///< the share of its final value that a current reaches in one period
  T admittance;           ///< A that one volt adds in one period
  T torque_factor;        ///< N m for each Wb A
  T acceleration_factor;  ///< rad/s^2 for each Wb A
  bool inertia_known, estimate_resistance;
};

/// Dead time costs each phase a fixed voltage against its current, and less where that is near zero.
template <class T>
struct DeadTime {
  static constexpr T knee_share = T(0.01);  ///< of the largest current, below which the loss fades
  static constexpr T knee_noises = T(3);    ///< and likewise of the noise
  static constexpr std::array<Vector<T>, 3> axes{
      {{1, 0}, {T(-0.5), T(0.8660254037844386)}, {T(-0.5), T(-0.8660254037844386)}}};

  DeadTime() = default;

  /// For a current that moves evenly between these two.
  DeadTime(Vector<T> from, Vector<T> to, const Constants<T>& motor, const Levels<T>& levels)
      : knee(square(knee_share) * motor.current_range(levels) + square(knee_noises) * levels.noise) {
    for (std::size_t k = 0; k < 3; ++k) {
      const T a = from.dot(axes[k]), b = to.dot(axes[k]);
      const T power = square(std::abs(a) + std::abs(b)) / 4, size = power + knee;
      direction = direction + axes[k] * ((a + b) / (3 * std::sqrt(size)));
      sign_variance[k] = square(knee / size);
    }
  }

  T knee{};                          ///< A^2
  Vector<T> direction{};             ///< the loss, for each volt of `voltage_drop`
  std::array<T, 3> sign_variance{};  ///< of each phase: 1 at no current, 0 far from it
};

/// Of one step. The angle follows the mean of the two speeds, and the other states stay.
template <class T>
struct Jacobian {
  static constexpr Entry move_current[] = {
      i_alpha, i_beta,       speed,        angle,        resistance,
      flux,    inductance_d, inductance_q, voltage_drop, speed_resistance};
  static constexpr Entry move_speed[] = {i_alpha, i_beta, angle, load, inverse_inertia, flux};

  /// The dynamic entries of this matrix times v.
  std::array<T, dynamic_entries> operator*(const Column<T>& v) const {
    Vector<T> current{};
    T gain = 0;
#pragma GCC unroll 10
    for (const Entry j : move_current) current = current + of_current[j] * v[j];
#pragma GCC unroll 6
    for (const Entry j : move_speed) gain += of_speed[j] * v[j];
    return {current.x, current.y, v[speed] + gain, v[angle] + period * (v[speed] + gain / 2)};
  }

  std::array<Vector<T>, entries> of_current;  ///< set for `move_current` alone
  Column<T> of_speed;                         ///< likewise for `move_speed`
  T period;
};

/// One period under a constant voltage.
///
/// In complex stator coordinates, Lq i' + R i = u - drop - (m exp(j angle))', with the active flux
/// m = flux + (Ld - Lq) i_d. This is integrated in closed form at the period's mean speed, so the step may be
/// longer than L / R. It is exact when Ld = Lq; otherwise m is taken at its mean inside the integral.
template <class T>
class Prediction {
 public:
  Prediction(const Constants<T>& motor, const Levels<T>& levels, const Column<T>& x, Vector<T> voltage)
      : l_d_(motor.inductance_d * x[inductance_d]),
        l_q_(motor.inductance_q * x[inductance_q]),
        flux_(motor.flux * x[flux]),
        saliency_(l_d_ - l_q_),
        start_(Vector<T>::polar(x[angle])) {
    const Vector<T> stator_current{x[i_alpha], x[i_beta]};
    const T period = motor.period, gain = motor.acceleration_factor * x[inverse_inertia];
    before_ = stator_current * start_.conjugate();
    speed_ = x[speed] + period / 2 * (gain * torque(before_) - x[load]);
    half_turn_ = Vector<T>::polar(speed_ * period / 2);
    turn = half_turn_ * half_turn_;
    rotor = start_ * turn;
    dead_time = {stator_current, stator_current * turn, motor, levels};

    // From here on, in the rotor's frame at the end of the period.
    const T ohms = resistance_at(motor, x, speed_), pole = ohms / l_q_, rise = -std::expm1(-pole * period);
    admittance_ = rise / ohms;
    kept_ = turn.conjugate() * (1 - rise);
    lag_ =
        (Vector<T>{1, 0} - kept_) * Vector<T>{pole, -speed_} * (pole / (2 * (square(pole) + square(speed_))));
    d_gain_ = l_q_ / (l_d_ - saliency_ * lag_.x);
    voltage_ = (voltage - dead_time.direction * x[voltage_drop]) * rotor.conjugate();
    after_ = response(forced(before_) + voltage_ * admittance_ + magnets() * flux_);

    const Vector<T> current = after_ * rotor;
    mean = {current.x, current.y, speed_ + period / 2 * (gain * torque(after_) - x[load]),
            x[angle] + speed_ * period};
  }

  /// In ohm. Iron loss, skin effect and a voltage that is logged a little late all raise it with speed.
  static T resistance_at(const Constants<T>& motor, const Column<T>& x, T w) {
    const T at_rest = motor.resistance * x[resistance];
    return std::max(at_rest + x[speed_resistance] * speed_loss(motor, w), at_rest / 2);
  }

  /// What the model expects of this period.
  OperatingPoint<T> operating_point() const {
    return {(before_ + after_) * T(0.5), after_ - before_, speed_};
  }

  /// What the period would start from, and need, to pass through a point nearby. In the stator's frame.
  Vector<T> first_current(const OperatingPoint<T>& at) const {
    return (at.current - at.change * T(0.5)) * start_;
  }
  Vector<T> voltage_at(const Constants<T>& motor, const Column<T>& x, const OperatingPoint<T>& at) const {
    const Vector<T> linkage{l_d_ * at.current.x + flux_, l_q_ * at.current.y};
    const Vector<T> induced =
        linkage.times_j() * at.speed + Vector<T>{l_d_ * at.change.x, l_q_ * at.change.y} * (1 / motor.period);
    return (at.current * resistance_at(motor, x, at.speed) + induced) * start_ * half_turn_ +
           dead_time.direction * x[voltage_drop];
  }

  /// Of `mean`, to first order in the period.
  Jacobian<T> jacobian(const Constants<T>& motor, const Column<T>& x, const OperatingPoint<T>& at) const {
    Jacobian<T> F;
    const T period = motor.period, gain = motor.acceleration_factor * x[inverse_inertia];
    const auto set = [&](Entry j, Vector<T> change) { F.of_current[j] = change * rotor; };
    const auto of_voltage = [&](Vector<T> volts) { return response(volts * admittance_); };
    const Vector<T> along = response(forced({1, 0})), across = response(forced({0, 1}));
    set(i_alpha, along * start_.x - across * start_.y);
    set(i_beta, along * start_.y + across * start_.x);

    // The others change a voltage that acts about the middle of the period.
    const Vector<T> back = half_turn_.conjugate(), current = at.current,
                    slope = at.change * (half_turn_.x / period);
    const auto of_drop = [&](Vector<T> volts) { return of_voltage(volts * back) * T(-1); };
    const T w = at.speed * (1 - square(at.speed * period) / 24);  // the chord of the period's arc
    const Vector<T> linkage_by_angle{saliency_ * current.y, flux_ + saliency_ * current.x};
    const Vector<T> by_angle =
        of_drop(linkage_by_angle.times_j() * w + Vector<T>{slope.y, slope.x} * saliency_);
    set(angle, by_angle);
    set(speed, by_angle * (period / 2) + of_drop(linkage_by_angle));
    set(flux, of_drop({0, w * motor.flux}));
    set(inductance_d, of_drop({slope.x, w * current.x}) * motor.inductance_d);
    set(inductance_q, of_drop({-w * current.y, slope.y}) * motor.inductance_q);
    const Vector<T> by_resistance = of_drop(current) * half_turn_.x;
    set(resistance, by_resistance * motor.resistance);
    set(speed_resistance, by_resistance * speed_loss(motor, at.speed));
    const T clearness = current.squared() / (current.squared() + dead_time.knee);
    set(voltage_drop, of_voltage(dead_time.direction * rotor.conjugate()) * -clearness);

    const Vector<T> by_current = linkage_by_angle * (period * gain);
    const Vector<T> by_stator_current = by_current * start_;
    F.of_speed[i_alpha] = by_stator_current.x;
    F.of_speed[i_beta] = by_stator_current.y;
    F.of_speed[angle] = -by_current.dot(current.times_j());
    F.of_speed[load] = -period;
    F.of_speed[inverse_inertia] = period * motor.acceleration_factor * torque(current);
    F.of_speed[flux] = period * gain * motor.flux * current.y;
    F.period = period;
    return F;
  }

  Vector<T> current() const { return {mean[i_alpha], mean[i_beta]}; }

  std::array<T, dynamic_entries> mean;
  Vector<T> turn, rotor;  ///< exp(j angle) of the period's travel, and of the rotor at its end
  DeadTime<T> dead_time;

 private:
  static constexpr T loss_turn = T(0.025);  ///< rad in one period, below which `speed_loss` fades

  /// In ohm: the reactance, at high speed.
  static T speed_loss(const Constants<T>& motor, T w) {
    return motor.inductance_q * square(w) / (std::abs(w) + loss_turn / motor.period);
  }

  /// In Wb A.
  T torque(Vector<T> current) const { return (flux_ + saliency_ * current.x) * current.y; }

  // The terms of the closed form: of the first current, of each Wb of flux, and of the last current.
  Vector<T> forced(Vector<T> current) const {
    return current * kept_ + (kept_ + lag_) * (saliency_ / l_q_ * current.x);
  }
  Vector<T> magnets() const { return (kept_ + lag_ * T(2) - Vector<T>{1, 0}) * (1 / l_q_); }
  Vector<T> response(Vector<T> sum) const {
    const T d = d_gain_ * sum.x;
    return {d, sum.y + saliency_ / l_q_ * lag_.y * d};
  }

  T l_d_, l_q_, flux_, saliency_;
  Vector<T> start_;
  T speed_, admittance_, d_gain_;
  Vector<T> half_turn_, kept_, lag_, voltage_, before_, after_;
};

}  // namespace recurva::motor::detail
