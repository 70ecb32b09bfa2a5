// The interacting multiple model recursion (docs/tracking.md), over any set of Kalman recursions.
#pragma once

#include "kalman_recursion.hpp"
#include "mixture.hpp"
#include "switching.hpp"

namespace recurva::detail {

/// What one mode's update found.
template <class T>
struct ModeReport {
  const T *innovation, *variance, *rejected;
  T nis;
  Totals<T> totals;
};

/// `belief` and `report` are those of all modes together.
template <class Modes>
struct ImmState : KalmanState<Modes> {
  explicit ImmState(const Modes* set)
      : KalmanState<Modes>(set), modes(set->states(), set->dimension(), set->count()) {}

  ModeBeliefs<typename Modes::Number, Modes::States, Modes::Dimension, Modes::Count> modes;
};

/// It has the interface of KalmanRecursion. Its model is the set of modes, which has a model's sizes and
/// state space, `count()`, `is_root(k)`, and `visit(k, f)`, which calls f with mode k's filter. Such a filter
/// only lends its arithmetic, through these:
///
///     load(mean, cov), store(mean, cov)   its belief, in its own form; loading clears its totals
///     Status predict(u, dt), Status update(y, u, gated), ModeReport report()
template <class Modes>
class ImmRecursion : public DoubleBuffer<ImmState<Modes>> {
  using T = typename Modes::Number;
  static constexpr int X = Modes::States, N = Modes::Dimension, M = Modes::Channels, R = Modes::Count;

 public:
  using Model = Modes;
  using Form = Covariance;
  using Number = T;
  using State = ImmState<Modes>;
  using DoubleBuffer<State>::state, DoubleBuffer<State>::candidate, DoubleBuffer<State>::commit;

  /// The settings have `switching(i, j)` and `probabilities(k)`.
  template <class Settings>
  ImmRecursion(const Modes& modes, const Settings& settings)
      : DoubleBuffer<State>(&modes),
        model(modes),
        switching_(modes.count(), settings.switching),
        mixer_(modes.states(), modes.dimension()),
        before_(state().modes),
        initial_(modes.count()),
        weights_(initial_),
        logliks_(initial_),
        nis_(initial_),
        innovations_(modes.channels(), modes.count()),
        variances_(innovations_),
        refusals_(innovations_),
        reading_(modes.channels()) {
    initial_.fill([&](int k, int) { return settings.probabilities(k); });
    valid_ = normalize_distribution<T>(modes.count(), [&](int k) -> T& { return initial_(k); });
  }

  bool valid() const { return valid_ && switching_.valid(); }

  /// Starts every mode from the belief that the caller has put in candidate().belief.
  void start() {
    for (int k = 0; k < model.count(); ++k)
      model.visit(k, [&](auto mode) { mode.start(candidate().belief); });
    start_from_modes();
  }

  /// Starts each mode from the belief that its filter holds.
  void start_from_modes() {
    State& next = candidate();
    for (int k = 0; k < model.count(); ++k) {
      model.visit(k, [&](auto mode) { mode.store(next.modes.mean(k), next.modes.cov(k)); });
      next.modes.log_probability(k) = log_of_probability(initial_(k));
    }
    next.report.set_absent();
    next.totals = {};
    combine(next);
    commit();
  }

  void predict(const T* u, T dt) { step(nullptr, u, dt); }
  void update(const T* y, const T* u) { step(y, u, 0); }

  /// No time passes, and no mode switches, where dt is zero.
  void step(const T* y, const T* u, T dt) {
    State& next = candidate();
    next.modes = state().modes, next.totals = state().totals;
    if (!y) next.report = state().report;
    corrected_ = false;
    status_ = dt > 0 ? advance(u, dt) : Status::ok;
    if (y && !failed()) status_ = correct(y, u);
    if (failed()) return;
    combine(next);
    if (is_nan(fault_of<Covariance>(next.belief))) status_ = Status::estimate_not_finite;
  }

  /// The least squared Mahalanobis distance of y over the modes that are possible.
  T distance(const T* y, const T* u) {
    T least = absent<T>;
    status_ = Status::ok;
    for (int k = 0; k < model.count() && !failed(); ++k) {
      if (!is_possible(state().modes, k)) continue;
      model.visit(k, [&](auto mode) {
        mode.load(state().modes.mean(k), state().modes.cov(k));
        status_ = mode.update(y, u, false);
        least = std::fmin(least, mode.report().nis);
      });
    }
    return least;
  }

  /// Sets the belief from those of the modes.
  void combine(State& of) {
    weigh(of.modes);
    auto& belief = of.belief;
    mixer_(model, of.modes, weights_.data(), false, belief.mean.data(), belief.cov.data(),
           belief.cov.view().column_step());
  }

  T probability(int k) const { return std::exp(state().modes.log_probability(k)); }

  void unsettle() {}
  bool failed() const { return status_ != Status::ok; }
  Status status() const { return status_; }
  bool corrected() const { return corrected_; }

  Modes model;

 private:
  using Beliefs = ModeBeliefs<T, X, N, R>;

  static bool is_possible(const Beliefs& modes, int k) { return modes.log_probability(k) > impossible<T>; }

  void weigh(const Beliefs& modes) {
    for (int k = 0; k < model.count(); ++k) weights_(k) = std::exp(modes.log_probability(k));
  }

  /// Turns `weights_` from logarithms into shares of their sum, and returns the logarithm of that.
  T normalize_weights() {
    T* const weights = weights_.data();
    const T top = *std::max_element(weights, weights + model.count());
    T sum = 0;
    for (int k = 0; k < model.count(); ++k)
      sum += weights[k] = weights[k] == top ? 1 : std::exp(weights[k] - top);
    for (int k = 0; k < model.count(); ++k) weights[k] /= sum;
    return top + std::log(sum);
  }

  /// A long step is split into equal ones of at most the usual length, as if samples were absent.
  Status advance(const T* u, T dt) {
    constexpr T slack = T(1e-4);  // of a step; covers the rounding of large time stamps
    const T count = std::max(std::ceil(dt / model.dt() * (1 - 8 * epsilon<T>)-slack), T(1));
    if (!(count <= T(most_predictions))) return Status::bad_input;
    const T part = dt / count, share = part / model.dt();
    const auto& logs = switching_.logs(share > 1 - slack ? 1 : share);
    Beliefs& next = candidate().modes;
    Status status = Status::ok;
    for (int done = 0; done < static_cast<int>(count); ++done) {
      before_ = next;
      for (int j = 0; j < model.count(); ++j) {
        for (int i = 0; i < model.count(); ++i) weights_(i) = logs(i, j) + before_.log_probability(i);
        next.log_probability(j) = std::max(normalize_weights(), impossible<T>);
        if (!is_possible(next, j)) weigh(before_);  // it follows the others, and so stays finite
        mixer_(model, before_, weights_.data(), model.is_root(j), next.mean(j), next.cov(j),
               model.dimension());
        model.visit(j, [&](auto mode) {
          mode.load(next.mean(j), next.cov(j));
          status = mode.predict(u, part);
          mode.store(next.mean(j), next.cov(j));
        });
        if (status != Status::ok) return status;
      }
    }
    return status;
  }

  /// Likelihoods compare only over the same channels. So a channel is left out if every possible mode's gate
  /// refuses it, and otherwise all modes take it.
  Status correct(const T* y, const T* u) {
    State& next = candidate();
    const int m = model.channels();
    next.report.set_absent();
    if (std::all_of(y, y + m, [](T value) { return is_nan(value); })) return Status::ok;
    before_ = next.modes;
    for (int k = 0; k < model.count(); ++k) {
      if (const Status status = correct_mode(k, y, u, true); status != Status::ok) return status;
    }
    T* const rejected = next.report.rejected.data();
    for (int j = 0; j < m; ++j) {
      bool by_all = true;
      for (int k = 0; k < model.count(); ++k) by_all &= refusals_(j, k) != 0 || !is_possible(before_, k);
      rejected[j] = by_all;
      reading_(j) = by_all ? absent<T> : y[j];
    }
    for (int k = 0; k < model.count(); ++k) {
      if (!is_possible(before_, k) || std::equal(rejected, rejected + m, &refusals_(0, k))) continue;
      if (const Status status = correct_mode(k, reading_.data(), u, false); status != Status::ok)
        return status;
    }
    corrected_ = true;
    report_innovations();
    reweigh();
    return Status::ok;
  }

  Status correct_mode(int k, const T* y, const T* u, bool gated) {
    State& next = candidate();
    Status status = Status::ok;
    model.visit(k, [&](auto mode) {
      mode.load(before_.mean(k), before_.cov(k));
      if ((status = mode.update(y, u, gated)) != Status::ok) return;
      mode.store(next.modes.mean(k), next.modes.cov(k));
      const ModeReport<T> found = mode.report();
      logliks_(k) = found.totals.loglik(), nis_(k) = found.nis;
      next.totals.conditioning = std::max(next.totals.conditioning, found.totals.conditioning);
      for (int j = 0; gated && j < model.channels(); ++j) {
        innovations_(j, k) = found.innovation[j], variances_(j, k) = found.variance[j];
        refusals_(j, k) = found.rejected[j];
      }
    });
    return status;
  }

  /// The mean and the variance of the modes' innovations, by the probabilities before the update.
  void report_innovations() {
    auto& report = candidate().report;
    weigh(before_);
    const int heaviest =
        static_cast<int>(std::max_element(&weights_(0), &weights_(0) + model.count()) - &weights_(0));
    for (int j = 0; j < model.channels(); ++j) {
      const bool is_angle = model.is_angle(j);
      const auto wrapped = [is_angle](T value) { return is_angle ? wrap_angle(value) : value; };
      T mean = innovations_(j, heaviest), variance = 0;
      for (int k = 0; k < model.count(); ++k)
        mean += weights_(k) * wrapped(innovations_(j, k) - innovations_(j, heaviest));
      for (int k = 0; k < model.count(); ++k) {
        const T deviation = wrapped(innovations_(j, k) - mean);
        variance += weights_(k) * variances_(j, k) + weights_(k) * deviation * deviation;
      }
      report.innovation(j) = wrapped(mean), report.variance(j) = variance;
    }
  }

  /// Bayes' rule. The best likelihood is taken out first, so that a vast one does not round the priors away.
  void reweigh() {
    State& next = candidate();
    T best = impossible<T>, true_best = -std::numeric_limits<T>::infinity();
    for (int k = 0; k < model.count(); ++k) {
      if (!is_possible(before_, k)) continue;
      true_best = std::fmax(true_best, logliks_(k));
      best = std::max(best, logliks_(k) = bounded_loglik(k));
    }
    for (int k = 0; k < model.count(); ++k) {
      if (is_possible(before_, k)) next.modes.log_probability(k) += logliks_(k) - best;
      weights_(k) = next.modes.log_probability(k);
    }
    const T top = *std::max_element(&weights_(0), &weights_(0) + model.count());
    for (int k = 0; k < model.count(); ++k) weights_(k) -= top;
    const T rest = normalize_weights();
    next.totals.log_terms += true_best + top + rest;
    next.report.nis = 0;
    for (int k = 0; k < model.count(); ++k) {
      T& log_probability = next.modes.log_probability(k);
      if (is_possible(before_, k)) log_probability = log_probability - top - rest;
      if (weights_(k) > 0) next.report.nis += weights_(k) * nis_(k);
    }
  }

  /// Near overflow, a stand-in that still ranks the modes by how far the reading lies from them.
  T bounded_loglik(int k) const {
    const T limit = std::sqrt(std::numeric_limits<T>::max());
    if (usually(logliks_(k) > -limit)) return logliks_(k);
    T distance = 0;  // in units that keep it finite, and not far below one
    for (int j = 0; j < model.channels(); ++j) {
      if (is_nan(reading_(j)) || !(variances_(j, k) > 0)) continue;
      distance = std::hypot(distance, innovations_(j, k) / std::sqrt(limit) / std::sqrt(variances_(j, k)));
    }
    return -limit * (1 + std::log1p(std::fmin(distance, std::numeric_limits<T>::max())));
  }

  Switching<T, R> switching_;
  Mixer<T, X, N> mixer_;
  Beliefs before_;
  Padded<T, R> initial_, weights_, logliks_, nis_;
  Padded<T, M, R> innovations_, variances_, refusals_;
  Padded<T, M> reading_;  ///< y without the channels that are left out
  Status status_ = Status::ok;
  bool valid_, corrected_ = false;
};

}  // namespace recurva::detail
