// The motor observer's logic around its filter: the search for the angle, absurd samples, and the levels that
// the tuning follows.
#pragma once

#include <limits>
#include <type_traits>
#include <utility>

#include "../../status.hpp"
#include "integrity.hpp"
#include "kalman.hpp"
#include "lms.hpp"

namespace recurva::motor::detail {

template <class T, Method method>
class Supervisor {
 public:
  explicit Supervisor(const Settings& settings) : motor_(settings), valid_(motor_.valid()) { reset(); }

  /// Whether the settings were valid. If not, every step returns this too.
  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  /// Forgets all samples, and searches for the angle again.
  void reset() {
    state = {};
    state.searching = 1;
    state.levels.noise = square(first_noise * motor_.short_circuit);
    state.levels.innovation_power = square(first_innovation * motor_.short_circuit);
    state.levels.weight = T(0.5);
    state.integrity.angle_sd = Monitor::unknown_angle;
    take_given_constants(best().mean);
  }

  /// Corrects with the current (A) and holds the voltage (V) for the next step. Each points to alpha and
  /// beta; NaN marks an absent value. No sample is an error: an absurd one, even infinite, is rejected.
  Status step(const T* voltage, const T* current) {
    if (!valid_) return Status::bad_settings;
    state.rejected = 0;
    const T limit = most_current * motor_.short_circuit;
    const Vector<T> measured = screened({current[0], current[1]}, limit);
    state.started != 0 ? advance(measured) : start(measured);
    const Vector<T> given = screened({voltage[0], voltage[1]}, limit / motor_.admittance);
    state.voltage_guessed = !given.complete();
    state.voltage = given.complete() ? given : state.steady_voltage;
    return Status::ok;
  }

  Estimate<T> estimate() const {
    const Column<T>& x = state.hypotheses[0].mean;
    return {x[speed],
            x[angle],
            x[load] * motor_.torque_factor / (motor_.acceleration_factor * x[inverse_inertia]),
            motor_.resistance * x[resistance],
            motor_.flux * x[flux],
            state.integrity.locked != 0,
            state.rejected != 0,
            state.integrity.angle_sd,
            x[voltage_drop]};
  }

  State<T> state;  ///< copy it to save the observer, and assign it to go back

 private:
  using Filter = std::conditional_t<method == Method::sslms, Lms<T>, Kalman<T, method == Method::ukf>>;
  using Monitor = IntegrityMonitor<T, Filter>;
  static constexpr T nan = std::numeric_limits<T>::quiet_NaN();

  // In short-circuit currents.
  static constexpr T first_noise = T(0.01);
  static constexpr T least_noise = T(1e-4);
  static constexpr T first_innovation = T(0.2);
  static constexpr T most_current = T(100);

  // In seconds.
  static constexpr T noise_memory = T(0.12);
  static constexpr T peak_memory = T(5);
  static constexpr T search_memory = T(0.02);  ///< of both, during a search
  static constexpr T trend_memory = T(0.013);
  static constexpr T coasting_time = T(0.038);  ///< for which the torque alone can carry the angle
  static constexpr T cost_memory = T(0.081);
  static constexpr T longest_rejection = T(0.02);  ///< after this, the estimate is at fault

  // An innovation is absurd beyond all of these together.
  static constexpr T gate_deviations = T(8);
  static constexpr T gate_share = T(0.25);  ///< of the largest current
  static constexpr T gate_step = T(0.7);  ///< of the response to a change of voltage, for a wrong inductance

  static constexpr T guess_error = T(0.1);            ///< of the largest voltage
  static constexpr T step_error = T(0.081);           ///< of a change of voltage
  static constexpr T winning_margin = T(24);          ///< of cost
  static constexpr T least_search_samples = T(30);    ///< for the hypotheses to settle and differ
  static constexpr T search_travel = T(12);           ///< rad
  static constexpr T most_reverse_travel = T(0.17);   ///< rad, before a new search
  static constexpr T most_unverified_travel = T(60);  ///< rad without a lock, before a new search
  static constexpr T proving_travel = T(30);  ///< rad, locked, after which a new search keeps the constants

  Hypothesis<T>& best() { return state.hypotheses[0]; }

  Vector<T> screened(Vector<T> sample, T limit) {
    if (sample.present().squared() <= square(limit)) return sample;
    state.rejected = 1;
    return {nan, nan};
  }

  void take_given_constants(Column<T>& x) const {
    x[inverse_inertia] = x[resistance] = x[flux] = x[inductance_d] = x[inductance_q] = 1;
    x[load] = x[speed_resistance] = 0;
    x[voltage_drop] = motor_.voltage_drop;
  }

  void start(Vector<T> current) {
    state.steady_voltage = state.voltage;
    if (!current.complete()) return;
    if (absurd(current)) {
      state.rejected = 1;
      ++state.rejections;
      return;
    }
    state.started = 1;
    state.rejections = 0;
    best().mean[i_alpha] = current.x;
    best().mean[i_beta] = current.y;
    begin_search();
  }

  /// From four angles a quarter turn apart, each with the speed that gives it the same back-EMF. Constants
  /// that have held the angle for a while are kept; others may be why it was lost.
  void begin_search() {
    const bool keep_constants = state.locked_travel > proving_travel;
    if (!keep_constants) take_given_constants(best().mean);
    Filter::start(motor_, state.levels, keep_constants, best());
    best().innovation = {};
    best().cost = 0;
    Vector<T> emf{best().mean[speed], 0};
    for (std::size_t k = 1; k < state.hypotheses.size(); ++k) {
      Hypothesis<T>& rival = state.hypotheses[k] = state.hypotheses[k - 1];
      emf = emf.times_j();
      rival.mean[speed] = rival.operating_point.speed = emf.x;
      rival.mean[angle] = wrapped(rival.mean[angle] + pi<T> / 2);
      rival.operating_point.current = rival.operating_point.current.times_j() * T(-1);
    }
    state.searching = 1;
    state.travel = state.reverse_travel = state.search_samples = 0;
    state.integrity = {};
    state.integrity.angle_sd = Monitor::unknown_angle;
  }

  void advance(Vector<T> current) {
    Prediction<T> prediction = predict(best());
    if (absurd(current - prediction.current())) {
      leave_out(current, prediction);
    } else if (current.complete()) {
      state.rejections = 0;
    }
    const T earlier_angle = best().mean[angle], earlier_load = best().mean[load];
    const Vector<T> earlier_innovation = best().innovation;
    if (!correct(prediction, current, best()) || state.rejections * motor_.period > longest_rejection) {
      reset();
      state.rejected = 1;
      return;
    }
    const T turn = wrapped(best().mean[angle] - earlier_angle);
    const T correction = wrapped(best().mean[angle] - prediction.mean[angle]);
    if (current.complete()) learn(earlier_innovation, best().mean[load] - earlier_load);
    // The mirror solution has the opposite speed, so its corrections must keep dragging the angle backwards.
    state.reverse_travel = std::max(T(0), state.reverse_travel - (best().mean[speed] < 0 ? -turn : turn));
    if (state.searching != 0) {
      compete(current, turn);
    } else {
      state.travel = std::min(std::abs(state.travel) + std::abs(turn), T(1e4));
    }
    const bool measured = !(std::isnan(current.x) && std::isnan(current.y)) && state.voltage_guessed == 0;
    Monitor::update(motor_, prediction, correction, measured, state);
    const T credit = (state.integrity.locked != 0 ? 1 : -1) * std::abs(turn);
    state.locked_travel = std::clamp(state.locked_travel + credit, T(0), 5 * proving_travel);
    const bool decided = state.searching == 0 || state.search_samples > least_search_samples;
    if ((decided && state.reverse_travel > most_reverse_travel) ||
        state.integrity.unverified_travel > most_unverified_travel) {
      begin_search();
    }
    state.steady_voltage = state.voltage * prediction.turn;
  }

  Prediction<T> predict(const Hypothesis<T>& from) const {
    return {motor_, state.levels, from.mean, state.voltage};
  }

  T voltage_change() const { return (state.voltage - state.steady_voltage).squared(); }

  /// False if the filter broke down.
  bool correct(const Prediction<T>& prediction, Vector<T> current, Hypothesis<T>& now) const {
    const T voltage_variance = state.voltage_guessed * square(guess_error) * state.levels.peak_voltage +
                               square(step_error) * voltage_change();
    if (!Filter::step(motor_, state.levels, prediction, voltage_variance, current, now)) return false;
    now.innovation = (current - prediction.current()).present() * prediction.rotor.conjugate();
    now.cost = now.cost * (1 - motor_.period / cost_memory) + now.innovation.squared() / state.levels.noise;
    Column<T>& x = now.mean;
    T sum = now.cost;
    for (const T value : x) sum += value;
    if (!(std::isfinite(sum) && std::abs(x[angle]) < 1000)) return false;
    const auto limit = [&](Entry i, T least, T most) {
      const T allowed = std::clamp(x[i], least, most);
      if (allowed != x[i] && i > inverse_inertia) Filter::shift(i, allowed - x[i], now);
      x[i] = allowed;
    };
    limit(speed, -motor_.most_turn / motor_.period, motor_.most_turn / motor_.period);
    motor_.inertia_known ? limit(inverse_inertia, T(0.05), 10) : limit(inverse_inertia, T(0.002), 50);
    limit(resistance, T(0.25), T(2.5));
    limit(flux, motor_.least_flux, motor_.most_flux);
    limit(inductance_d, T(0.3), T(2.5));
    limit(inductance_q, T(0.3), T(2.5));
    limit(voltage_drop, -20 * motor_.flux, motor_.voltage_drop + 500 * motor_.flux);
    limit(speed_resistance, -1, 1);
    x[angle] = wrapped(x[angle]);
    return true;
  }

  /// The gate widens with each rejection, so that a real jump is soon let in. During a search it is wider for
  /// a salient motor, whose current answers a voltage quite differently at a wrong angle.
  bool absurd(Vector<T> innovation) const {
    const T saliency = motor_.flux / motor_.inductance_d - motor_.flux / motor_.inductance_q;
    const T usual = square(gate_deviations) * state.levels.innovation_power +
                    square(gate_share) * motor_.current_range(state.levels) +
                    state.searching * square(saliency);
    return innovation.present().squared() >
           (1 + state.rejections) * usual + square(gate_step * motor_.admittance) * voltage_change();
  }

  /// Predicts again without the voltage, and if that does not explain the innovation, drops the current.
  void leave_out(Vector<T>& current, Prediction<T>& prediction) {
    const Vector<T> given = std::exchange(state.voltage, state.steady_voltage);
    const T guessed = std::exchange(state.voltage_guessed, T(1));
    const Prediction<T> steady = predict(best());
    const bool explained = !absurd(current - steady.current());
    state.rejected = 1;
    ++state.rejections;
    if (!explained) current = {nan, nan};
    if (!explained && given.squared() <= 4 * state.levels.peak_voltage) {
      state.voltage = given;
      state.voltage_guessed = guessed;
    } else {
      prediction = steady;
    }
  }

  void learn(Vector<T> earlier_innovation, T load_change) {
    Levels<T>& levels = state.levels;
    // A search may follow nonsense, whose levels must not outlast it.
    const T period = motor_.period, searching = state.searching * period / search_memory;
    const T weight = std::max({levels.weight, period / noise_memory, searching});
    const T kept = 1 - std::max(period / peak_memory, searching / 2);
    // Differences, because a wrong estimate gives smooth innovations, which must not pass for noise.
    const T white = (best().innovation - earlier_innovation).squared() / 4;
    levels.noise += weight * (std::min(white, 16 * levels.noise) - levels.noise);
    levels.noise = std::max(levels.noise, square(least_noise * motor_.short_circuit));
    levels.innovation_power += weight * (best().innovation.squared() - levels.innovation_power);
    levels.weight = weight / (1 + weight / 4);
    levels.peak_current = std::max(kept * levels.peak_current, best().current().squared());
    levels.peak_voltage = std::max(kept * levels.peak_voltage, state.voltage.squared());
    levels.emf_share += period / (period + coasting_time) *
                        ((1 - state.searching) * (1 - motor_.faintness(best())) - levels.emf_share);
    levels.load_trend = levels.load_trend / (1 + period / trend_memory) + load_change;
  }

  void compete(Vector<T> current, T turn) {
    for (std::size_t k = 1; k < state.hypotheses.size(); ++k) {
      Hypothesis<T>& rival = state.hypotheses[k];
      if (!correct(predict(rival), current, rival)) rival = best();
    }
    for (auto& rival : state.hypotheses) {
      if (!(rival.cost + winning_margin < best().cost)) continue;
      std::swap(rival, best());
      state.reverse_travel = 0;
    }
    state.travel += turn;
    ++state.search_samples;
    if (std::abs(state.travel) > search_travel && state.search_samples > least_search_samples &&
        state.reverse_travel == 0) {
      state.searching = 0;
    }
  }

  static T wrapped(T value) {
    return std::abs(value) < pi<T> ? value : value - 2 * pi<T> * std::floor(value / (2 * pi<T>)+T(0.5));
  }

  Constants<T> motor_;
  bool valid_;
};

}  // namespace recurva::motor::detail
