// The motor observer's logic around a filter: the search for the angle, absurd samples, and the levels that
// the tuning follows.
#pragma once

#include <limits>

#include "tracking.hpp"

namespace recurva::motor::detail::first_release {

template <class T, class Filter>
class Supervisor {
 public:
  Supervisor(Filter filter, const Settings& settings)
      : tracking_(std::move(filter), settings), valid_(motor().valid()) {
    reset();
  }

  /// Whether the settings were valid. If not, every step returns this too.
  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  /// Forgets all samples, and searches for the angle again.
  void reset() {
    state = {};
    state.searching = 1;
    state.levels.noise = square(first_noise * motor().short_circuit);
    state.levels.surprise = square(first_surprise * motor().short_circuit);
    state.levels.weight = T(0.5);
  }

  /// Corrects with the current (A) and holds the voltage (V) for the next step. Each points to alpha and
  /// beta; NaN marks an absent value. No sample is an error: an absurd one, even infinite, is rejected.
  Status step(const T* voltage, const T* current) {
    if (!valid_) return Status::bad_settings;
    state.rejected = 0;
    const T limit = most_current * motor().short_circuit;
    const Vector<T> measured = screened({current[0], current[1]}, limit);
    state.started != 0 ? advance(measured) : start(measured);
    hold(screened({voltage[0], voltage[1]}, limit / motor().admittance));
    return Status::ok;
  }

  Estimate<T> estimate() const {
    const auto& x = state.hypotheses[0].mean;
    return {x[speed],
            x[angle],
            x[load],
            motor().resistance * std::exp(x[log_resistance]),
            motor().flux * std::exp(x[log_flux]),
            state.searching == 0,
            state.rejected != 0,
            std::numeric_limits<T>::quiet_NaN(),  // it estimates neither angle_sd nor voltage_drop
            std::numeric_limits<T>::quiet_NaN()};
  }

  State<T> state;  ///< copy it to save the observer, and assign it to go back

 private:
  static constexpr T nan = std::numeric_limits<T>::quiet_NaN();

  // In short-circuit currents.
  static constexpr T first_noise = T(0.01);
  static constexpr T least_noise = T(1e-4);
  static constexpr T first_surprise = T(0.2);
  static constexpr T most_current = T(100);

  // In seconds.
  static constexpr T noise_memory = T(0.05);
  static constexpr T peak_memory = T(5);
  static constexpr T trend_memory = T(0.004);
  static constexpr T patience = T(0.02);  ///< after rejecting samples for so long, the estimate is at fault

  // An innovation is absurd beyond all of these together.
  static constexpr T gate_surprises = T(8);
  static constexpr T gate_share = T(0.25);  ///< of the largest current
  static constexpr T gate_step = T(0.7);  ///< of the response to a change of voltage, for a wrong inductance

  static constexpr T guess_error = T(0.1);     ///< of the largest voltage
  static constexpr T winning_margin = T(20);   ///< of misfit
  static constexpr T search_travel = T(12);    ///< rad
  static constexpr T most_backslide = T(1.6);  ///< rad

  const Scales<T>& motor() const { return tracking_.motor; }
  Hypothesis<T>& best() { return state.hypotheses[0]; }

  Vector<T> screened(Vector<T> sample, T limit) {
    if (sample.present().squared() <= square(limit)) return sample;
    state.rejected = 1;
    return {nan, nan};
  }

  void hold(Vector<T> voltage) {
    state.steady_voltage = state.voltage.turned(best().mean[speed] * motor().period);
    state.voltage_guessed = std::isnan(voltage.squared());
    state.voltage = state.voltage_guessed != 0 ? state.steady_voltage : voltage;
  }

  void start(Vector<T> current) {
    if (std::isnan(current.squared())) return;
    if (absurd(current)) {
      state.rejected = 1;
      ++state.refusals;
      return;
    }
    state.started = 1;
    state.refusals = 0;
    best().mean[i_alpha] = current.x;
    best().mean[i_beta] = current.y;
    begin_search();
  }

  /// From four angles a quarter turn apart, each with the speed that gives it the same back-EMF.
  void begin_search() {
    Hypothesis<T> seed{best().mean, {}, {}, 0};
    seed.mean[load] = seed.mean[log_resistance] = seed.mean[log_flux] = 0;
    const auto variances = KalmanTuning<T>::first_variances(motor(), state.levels);
    for (unsigned i = 0; i < entries; ++i) seed.variance(Entry(i)) = variances[i];
    Vector<T> emf{seed.mean[speed], 0};
    for (auto& hypothesis : state.hypotheses) {
      seed.mean[speed] = emf.x;
      hypothesis = seed;
      seed.mean[angle] = wrapped(seed.mean[angle] + pi<T> / 2);
      emf = {-emf.y, emf.x};
    }
    state.searching = 1;
    state.travel = state.backslide = 0;
  }

  void advance(Vector<T> current) {
    Hypothesis<T> next;
    bool sound = track(best(), current, next);
    if (!sound || absurd(next.innovation)) {
      sound = leave_out(current, next);
    } else if (!std::isnan(current.squared())) {
      state.refusals = 0;
    }
    if (!sound || state.refusals * motor().period > patience) {
      reset();
      state.rejected = 1;
      return;
    }
    const T turn = wrapped(next.mean[angle] - best().mean[angle]);
    if (!std::isnan(current.squared())) learn(next);
    best() = next;
    watch_direction(turn);
    if (state.searching != 0) compete(current, turn);
    if (state.backslide > most_backslide) begin_search();
  }

  T voltage_change() const { return (state.voltage - state.steady_voltage).squared(); }

  bool track(const Hypothesis<T>& from, Vector<T> current, Hypothesis<T>& to) {
    const T doubt = state.voltage_guessed * square(guess_error) * state.levels.peak_voltage +
                    square(KalmanTuning<T>::step_error) * voltage_change();
    return tracking_.step(from, state.levels, state.voltage, doubt, current, to);
  }

  /// The gate widens with each refusal, so that a real jump is soon let in. During a search it is wider for a
  /// salient motor, whose current answers a voltage quite differently at a wrong angle.
  bool absurd(Vector<T> innovation) const {
    const T saliency = motor().flux / motor().inductance_d - motor().flux / motor().inductance_q;
    const T usual = square(gate_surprises) * state.levels.surprise +
                    square(gate_share) * motor().current_range(state.levels) +
                    state.searching * square(saliency);
    return innovation.squared() >
           (1 + state.refusals) * usual + square(gate_step * motor().admittance) * voltage_change();
  }

  /// Repeats the step without the voltage, and if that does not explain the surprise, without the current.
  bool leave_out(Vector<T>& current, Hypothesis<T>& next) {
    const Vector<T> given = std::exchange(state.voltage, state.steady_voltage);
    const T guessed = std::exchange(state.voltage_guessed, T(1));
    const bool explained = track(best(), current, next) && !absurd(next.innovation);
    state.rejected = 1;
    ++state.refusals;
    if (explained) return true;
    if (given.squared() <= 4 * state.levels.peak_voltage) {
      state.voltage = given;
      state.voltage_guessed = guessed;
    }
    current = {nan, nan};
    return track(best(), current, next);
  }

  void learn(const Hypothesis<T>& next) {
    Levels<T>& levels = state.levels;
    const T period = motor().period, weight = std::max(levels.weight, period / noise_memory);
    // Differences, because a wrong estimate gives smooth innovations, which must not pass for noise.
    const T white = (next.innovation - best().innovation).squared() / 4;
    levels.noise += weight * (std::min(white, 16 * levels.noise) - levels.noise);
    levels.noise = std::max(levels.noise, square(least_noise * motor().short_circuit));
    levels.surprise += weight * (next.innovation.squared() - levels.surprise);
    levels.weight = weight / (1 + weight / 4);
    levels.peak_current =
        std::max((1 - period / peak_memory) * levels.peak_current, next.current().squared());
    levels.peak_voltage = std::max((1 - period / peak_memory) * levels.peak_voltage, state.voltage.squared());
    levels.load_trend = levels.load_trend / (1 + period / trend_memory) + next.mean[load] - best().mean[load];
  }

  /// The mirror solution has the opposite speed, so its corrections must keep dragging the angle backwards.
  void watch_direction(T turn) {
    state.backslide = std::max(T(0), state.backslide - (best().mean[speed] < 0 ? -turn : turn));
  }

  void compete(Vector<T> current, T turn) {
    for (std::size_t k = 1; k < state.hypotheses.size(); ++k) {
      Hypothesis<T> next;
      state.hypotheses[k] = track(state.hypotheses[k], current, next) ? next : best();
    }
    for (auto& rival : state.hypotheses) {
      if (!(rival.misfit + winning_margin < best().misfit)) continue;
      std::swap(rival, best());
      state.backslide = 0;
    }
    state.travel += turn;
    if (std::abs(state.travel) > search_travel) state.searching = 0;
  }

  static T wrapped(T value) { return value - 2 * pi<T> * std::floor(value / (2 * pi<T>)+T(0.5)); }

  Tracking<T, Filter> tracking_;
  bool valid_;
};

}  // namespace recurva::motor::detail::first_release
