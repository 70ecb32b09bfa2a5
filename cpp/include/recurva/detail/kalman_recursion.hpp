// The recursion of the linear, extended and unscented Kalman filters, for one series or a pack of them.
#pragma once

#include "double_buffer.hpp"
#include "model_base.hpp"
#include "update.hpp"

namespace recurva::detail {

template <class T, int N, int M>
struct KalmanState {
  KalmanState(int n, int m) : belief(n), report(m) {}

  Gaussian<T, N> belief;
  Report<T, M> report;
  Totals<T> totals;
};

/// A recursion works out a candidate with `predict`, `update` or `step`. Nothing changes until `commit`, so a
/// caller who finds that it `failed` still has the last good state. Pointers are to whole vectors.
template <class ModelType, template <class, int, class> class Transform, class FormType>
class KalmanRecursion
    : public DoubleBuffer<KalmanState<typename ModelType::Number, ModelType::States, ModelType::Channels>> {
 public:
  using Model = ModelType;
  using Form = FormType;
  using Number = typename Model::Number;
  static constexpr int N = Model::States, M = Model::Channels;
  static constexpr bool is_linearized = Transform<Model, N, Form>::is_linearized;
  static constexpr bool is_plain_linear = Model::is_linear && is_linearized && !is_square_root<Form>;
  /// Whether a steady gain is reused. In float, rounding is not far enough below what users can see.
  static constexpr bool can_settle = is_plain_linear && std::is_same_v<Number, double>;

  using State = KalmanState<Number, N, M>;
  using DoubleBuffer<State>::state, DoubleBuffer<State>::candidate, DoubleBuffer<State>::commit;

  template <class Settings>
  KalmanRecursion(const Model& given, const Settings& settings)
      : DoubleBuffer<State>(given.states(), given.channels()),
        model(given),
        transition(given.states(), given.states()),
        correction(given.states(), given.channels()),
        forward_(given, given.states(), settings),
        outward_(given, given.channels(), settings),
        gate_(static_cast<ScalarOf<Number>>(settings.gate)) {}

  bool valid() const { return gate_ > 0 && forward_.valid(); }

  /// Starts afresh from the mean and the covariance that the caller has put in candidate().belief.
  void start() {
    State& next = candidate();
    mirror(next.belief.cov.view());
    if constexpr (is_square_root<Form>) {
      copy(transition.image.cov.view(), next.belief.cov.view());
      semidefinite_root(next.belief.cov.view(), transition.image.cov.view(), transition.scale.view());
    }
    model.state_angles().wrap(next.belief.mean.data());
    next.report.set_absent();
    next.totals = {};
    Access::touched(model);
    commit();
  }

  void predict(const Number* u, const Number& dt) {
    advance(state().belief, u, dt);
    candidate().report = state().report;
    pass_on(transition.image);
  }

  void update(const Number* y, const Number* u) {
    predicted_ = false;
    Access::touched(model);
    correct(state().belief, y, u);
  }

  void step(const Number* y, const Number* u, const Number& dt) {
    if constexpr (is_plain_linear) {
      with_sizes<Number>(correction.joint.gain.rows(), correction.joint.gain.cols(),
                         [this, y, u](auto n, auto m) { this->linear_step(n, m, y, u); });
    } else {
      advance(state().belief, u, dt);
      correct(transition.image, y, u);
    }
  }

  /// Leaves the prediction from `belief` in `transition`.
  void advance(const Gaussian<Number, N>& belief, const Number* u, const Number& dt) {
    forward_.project(Access::touched(model).transition(u, dt), belief, transition, true);
    model.state_angles().wrap(transition.image.mean.data());
    predicted_ = true;
  }

  /// The distribution of a measurement of the present state.
  const Gaussian<Number, M>& expect(const Number* u) {
    outward_.project(Access::touched(model).measurement(u), state().belief, correction.joint, true);
    model.measurement_angles().wrap(correction.joint.image.mean.data());
    return correction.joint.image;
  }

  bool failed() const { return any(is_nan(fault_)); }

  /// Why the candidate failed, if it did.
  Status status(int series = 0) const {
    const auto spoilt = [series](const Number& fault) { return is_nan(lane(fault, series)); };
    if (!spoilt(fault_)) return Status::ok;
    if (predicted_ && spoilt(fault_of<Form>(transition.image))) {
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
    if (all_absent(m, y)) return skip_update(prior);
    const auto map = model.measurement(u);
    outward_.project(map, prior, correction.joint, false);
    innovate(m, y, next);
    correction.apply(prior, map.noise, gate_, next.belief, next.report, next.totals);
    conclude_update(next);
  }

  /// `advance` and `correct` with the sizes known throughout. Once the covariance has settled, a complete
  /// sample moves the mean alone.
  template <class States, class Channels>
  void linear_step(States n, Channels m, const Number* y, const Number* u) {
    const State& last = state();
    State& next = candidate();
    const auto forward = model.transition(u, Number(1));
    const auto outward = model.measurement(u);
    Gaussian<Number, N>& prior = transition.image;
    predicted_ = true;
    forward.apply(n, n, last.belief.mean, prior.mean);
    forward.angles.wrap(prior.mean.data());
    outward.apply(n, m, prior.mean, correction.joint.image.mean);
    innovate(m, y, next);

    bool& settled = Access::settled(model);
    const bool same_gain = can_settle && settled && correction.would_be_complete(m, gate_, next.report);
    if (!same_gain) {
      settled = false;
      transition.project(n, n, last.belief.cov, forward.matrix, forward.noise, true, &forward.zeros);
      if (rarely(all_absent(m, y))) return skip_update(prior);
      correction.joint.project(n, m, prior.cov, outward.matrix, outward.noise, false, &outward.zeros);
    }
    correction.apply(n, m, prior, outward.noise, gate_, next.belief, next.report, next.totals, same_gain);
    if constexpr (can_settle) {
      if (!same_gain && rarely(differ_by_rounding(last.belief.cov(0), next.belief.cov(0))))
        settled = settle();
    }
    conclude_update(next);
  }

  /// A covariance that a complete step has changed by rounding alone is put back as it was. That makes it an
  /// exact fixed point, so reusing the gain changes no digit, whether or not the filter is copied or saved
  /// meanwhile.
  [[gnu::noinline]] bool settle() {
    const auto& last = state().belief.cov;
    auto& next = candidate().belief.cov;
    if (!correction.complete() || is_nan(correction.fault())) return false;
    if (!differ_by_rounding(last, next)) return false;
    next = last;
    return candidate().totals.conditioning == state().totals.conditioning;
  }

  template <class Channels>
  static bool all_absent(Channels m, const Number* y) {
    for (int j = 0; j < m; ++j) {
      if (any(!is_nan(y[j]))) return false;
    }
    return true;
  }

  template <class Channels>
  void innovate(Channels m, const Number* y, State& next) {
    Number* const innovation = next.report.innovation.data();
    const Number* const expected = correction.joint.image.mean.data();
    repeat(m, [&](int j) { innovation[j] = y[j] - expected[j]; });
    model.measurement_angles().wrap(innovation);
    next.totals = state().totals;
  }

  void conclude_update(State& next) {
    corrected_ = true;
    model.state_angles().wrap(next.belief.mean.data());
    fault_ = correction.fault();
    if constexpr (!is_linearized) fault_ += outward_.fault() + (predicted_ ? forward_.fault() : Number(0));
  }

  [[gnu::noinline]] void skip_update(const Gaussian<Number, N>& prior) {
    candidate().report.set_absent();
    pass_on(prior);
  }

  void pass_on(const Gaussian<Number, N>& belief) {
    candidate().belief = belief;
    candidate().totals = state().totals;
    corrected_ = false;
    fault_ = fault_of<Form>(belief) + (predicted_ ? forward_.fault() : Number(0));
  }

  Transform<Model, N, Form> forward_;
  Transform<Model, M, Form> outward_;
  Number fault_ = 0;
  ScalarOf<Number> gate_;
  bool predicted_ = false, corrected_ = false;
};

}  // namespace recurva::detail
