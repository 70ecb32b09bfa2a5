// The recursion of the linear, extended and unscented Kalman filters, for one series or a pack of them.
#pragma once

#include "update.hpp"

namespace recurva::detail {

/// A recursion works out a candidate with `predict`, `update` or `step`. Nothing changes until `commit`, so a
/// caller who finds that it `failed` still has the last good state. Pointers are to whole vectors.
template <class ModelType, template <class, int, class> class Transform, class FormType>
class KalmanRecursion {
 public:
  using Model = ModelType;
  using Form = FormType;
  using Number = typename Model::Number;
  static constexpr int N = Model::States, M = Model::Channels;

  struct State {
    State(int n, int m) : belief(n), report(m) {}

    Gaussian<Number, N> belief;
    Report<Number, M> report;
    Totals<Number> totals;
  };

  template <class Settings>
  KalmanRecursion(const Model& given, const Settings& settings)
      : model(given),
        transition(given.states(), given.states()),
        correction(given.states(), given.channels()),
        forward_(given, given.states(), settings),
        outward_(given, given.channels(), settings),
        states_{State(given.states(), given.channels()), State(given.states(), given.channels())},
        gate_(static_cast<ScalarOf<Number>>(settings.gate)) {}

  bool valid() const { return gate_ > 0 && forward_.valid(); }

  State& state() { return states_[current_]; }
  const State& state() const { return states_[current_]; }
  State& candidate() { return states_[1 - current_]; }
  const State& candidate() const { return states_[1 - current_]; }
  void commit() { current_ = 1 - current_; }

  /// Starts afresh from the mean and the covariance that the caller has put in candidate().belief.
  void start() {
    State& next = candidate();
    mirror(next.belief.spread.view());
    if constexpr (is_square_root<Form>) {
      copy(transition.image.spread.view(), next.belief.spread.view());
      semidefinite_root(next.belief.spread.view(), transition.image.spread.view(), transition.scale.view());
    }
    model.state_angles().wrap(next.belief.mean.data());
    next.report.set_absent();
    next.totals = {};
    commit();
  }

  void predict(const Number* u, const Number& dt) {
    advance(state().belief, u, dt);
    candidate().report = state().report;
    pass_on(transition.image);
  }

  void update(const Number* y, const Number* u) {
    predicted_ = false;
    correct(state().belief, y, u);
  }

  void step(const Number* y, const Number* u, const Number& dt) {
    advance(state().belief, u, dt);
    correct(transition.image, y, u);
  }

  /// Leaves the prediction from `belief` in `transition`.
  void advance(const Gaussian<Number, N>& belief, const Number* u, const Number& dt) {
    forward_.project(model.transition(u, dt), belief, transition, true);
    model.state_angles().wrap(transition.image.mean.data());
    predicted_ = true;
  }

  /// The distribution of a measurement of the present state.
  const Gaussian<Number, M>& expect(const Number* u) {
    outward_.project(model.measurement(u), state().belief, correction.joint, true);
    model.measurement_angles().wrap(correction.joint.image.mean.data());
    return correction.joint.image;
  }

  bool failed() const { return any(is_nan(fault_)); }

  /// Why the candidate failed, if it did.
  Status status(int series = 0) const {
    const auto spoilt = [series](const Number& fault) { return is_nan(lane(fault, series)); };
    if (!spoilt(fault_)) return Status::ok;
    if (predicted_ && spoilt(blemish<Form>(transition.image, transition.gain.rows()))) {
      return Status::prediction_not_finite;
    }
    const Status of_update = corrected_ ? correction.status(series) : Status::ok;
    return of_update == Status::ok ? Status::indefinite_covariance : of_update;
  }

  /// Whether the candidate took in a measurement.
  bool corrected() const { return corrected_; }

  Model model;
  Joint<Number, N, N, Form> transition;
  Update<Number, N, M, Form> correction;

 private:
  void correct(const Gaussian<Number, N>& prior, const Number* y, const Number* u) {
    State& next = candidate();
    const auto m = next.report.innovation.rows();
    corrected_ = false;
    for (int j = 0; j < m && !corrected_; ++j) corrected_ = any(!is_nan(y[j]));
    if (!corrected_) {
      next.report.set_absent();
      return pass_on(prior);
    }
    const auto map = model.measurement(u);
    outward_.project(map, prior, correction.joint, false);
    Number* const innovation = next.report.innovation.data();
    const Number* const expected = correction.joint.image.mean.data();
    for (int j = 0; j < m; ++j) innovation[j] = y[j] - expected[j];
    map.angles.wrap(innovation);
    next.totals = state().totals;
    correction.apply(prior, map.noise, gate_, next.belief, next.report, next.totals);
    model.state_angles().wrap(next.belief.mean.data());
    fault_ = correction.fault() + outward_.fault() + (predicted_ ? forward_.fault() : Number(0));
  }

  void pass_on(const Gaussian<Number, N>& belief) {
    candidate().belief = belief;
    candidate().totals = state().totals;
    corrected_ = false;
    fault_ = blemish<Form>(belief, belief.mean.rows()) + (predicted_ ? forward_.fault() : Number(0));
  }

  Transform<Model, N, Form> forward_;
  Transform<Model, M, Form> outward_;
  State states_[2];
  Number fault_ = 0;
  ScalarOf<Number> gate_;
  int current_ = 0;
  bool predicted_ = false, corrected_ = false;
};

}  // namespace recurva::detail
