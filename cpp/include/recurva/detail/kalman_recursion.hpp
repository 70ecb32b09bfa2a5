// The recursion of the linear, extended and unscented Kalman filters, for one series or a pack of them.
#pragma once

#include "double_buffer.hpp"
#include "model_base.hpp"
#include "process_noise.hpp"
#include "update.hpp"

namespace recurva::detail {

template <class Model>
struct KalmanState {
  explicit KalmanState(const Model* model)
      : belief(model->dimension(), model->states() - model->dimension()), report(model->channels()) {}

  Gaussian<typename Model::Number, Model::Dimension, Model::States> belief;
  Report<typename Model::Number, Model::Channels> report;
  Totals<typename Model::Number> totals;
};

/// A recursion works out a candidate with `predict`, `update` or `step`. Nothing changes until `commit`, so a
/// caller who finds that it `failed` still has the last good state. Pointers are to whole vectors.
template <class ModelType, template <class, bool, class> class Transform, class FormType>
class KalmanRecursion : public DoubleBuffer<KalmanState<ModelType>> {
 public:
  using Model = ModelType;
  using Form = FormType;
  using Number = typename Model::Number;
  static constexpr int N = Model::Dimension, M = Model::Channels;
  static constexpr bool is_linearized = Transform<Model, true, Form>::is_linearized;
  static constexpr bool is_plain_linear = Model::is_linear && is_linearized && !is_square_root<Form>;
  /// Whether a steady gain is reused. In float, rounding is not far enough below what users can see.
  static constexpr bool can_settle = is_plain_linear && std::is_same_v<Number, double>;

  using State = KalmanState<Model>;
  using Belief = Gaussian<Number, N, Model::States>;
  using DoubleBuffer<State>::state, DoubleBuffer<State>::candidate, DoubleBuffer<State>::commit;

  template <class Settings>
  KalmanRecursion(const Model& given, const Settings& settings)
      : DoubleBuffer<State>(&given),
        model(given),
        transition(given.dimension(), given.dimension(), given.states() - given.dimension()),
        correction(given.dimension(), given.channels()),
        iterations(iterations_of(settings, 0)),
        forward_(given, settings),
        outward_(given, settings),
        process_noise_(given),
        gate_(static_cast<ScalarOf<Number>>(settings.gate)) {}

  bool valid() const { return gate_ > 0 && iterations > 0 && forward_.valid(); }

  /// Starts afresh from the mean and the covariance that the caller has put in candidate().belief.
  void start() {
    State& next = candidate();
    mirror(next.belief.cov.view());
    if constexpr (is_square_root<Form>) {
      copy(transition.image.cov.view(), next.belief.cov.view());
      semidefinite_root(next.belief.cov.view(), transition.image.cov.view(), transition.scale.view());
    }
    model.state_space().normalize(next.belief.mean.data());
    next.report.set_absent();
    next.totals = {};
    unsettle();
    commit();
  }

  void predict(const Number* u, const Number& dt) {
    advance(state().belief, u, dt);
    candidate().report = state().report;
    pass_on(transition.image);
  }

  void update(const Number* y, const Number* u) { update(y, u, gate_, iterations); }

  /// A nonlinear model makes no prediction over no time, so several sensors can be read at one instant.
  void step(const Number* y, const Number* u, const Number& dt) {
    if constexpr (is_plain_linear) {
      with_sizes<Number>(correction.joint.gain.rows(), correction.joint.gain.cols(),
                         [this, y, u, &dt](auto n, auto m) { this->linear_step(n, m, y, u, dt); });
    } else {
      if (!Model::is_linear && !any(dt != Number(0))) return update(y, u);
      advance(state().belief, u, dt);
      correct(transition.image, y, u, gate_, iterations);
    }
  }

  /// Leaves the prediction from `belief` in `transition`.
  void advance(const Belief& belief, const Number* u, const Number& dt) {
    unsettle();
    predicted_ = true;
    if (rarely(model.splits(dt))) return advance_in_parts(belief, u, dt);
    advance_once(belief, u, dt);
  }

  /// The distribution of a measurement of this belief.
  const Gaussian<Number, M>& expect(const Belief& belief, const Number* u) {
    unsettle();
    const auto& R = model.measurement_noise(belief.mean.data(), u);
    outward_.project(model.measurement(u), belief, correction.joint, true,
                     [&](const auto*) -> auto& { return R; });
    model.measurement_space().normalize(correction.joint.image.mean.data());
    return correction.joint.image;
  }

  /// The squared Mahalanobis distance of y from the expected measurement, over its present channels.
  Number distance(const Number* y, const Number* u) {
    update(y, u, std::numeric_limits<ScalarOf<Number>>::infinity(), 1);
    return candidate().report.nis;
  }

  /// To be called when anything but a step writes to either covariance.
  void unsettle() { settled_ = false; }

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

  /// Whether the candidate came by a prediction, and whether it took in a measurement.
  bool predicted() const { return predicted_; }
  bool corrected() const { return corrected_; }
  /// What the candidate was before its update.
  const Belief& prior() const { return predicted_ ? transition.image : state().belief; }

  Model model;
  Joint<Number, N, N, Form, Model::States> transition;
  Update<Number, N, M, Form> correction;
  int iterations;  ///< how often the EKF linearises each measurement

 private:
  template <class Settings>
  static auto iterations_of(const Settings& settings, int) -> decltype(settings.iterations) {
    return settings.iterations;
  }
  template <class Settings>
  static int iterations_of(const Settings&, long) {
    return 1;
  }

  void advance_once(const Belief& belief, const Number* u, const Number& dt) {
    const auto map = model.transition(u, dt);
    forward_.project(map, belief, transition, true, [&](const auto* F) -> auto& {
      return process_noise_(model, map, belief.mean, u, dt, F);
    });
    model.state_space().normalize(transition.image.mean.data());
  }

  [[gnu::noinline]] void advance_in_parts(const Belief& belief, const Number* u, const Number& dt) {
    if constexpr (!Model::is_linear) {
      const Number count = model.predictions_in(dt), part = dt / count;
      advance_once(belief, u, part);
      for (Number done(1); any(done < count); done += Number(1)) {
        Belief& between = candidate().belief;
        between = transition.image;
        between.mean(0) += forward_.fault();
        if (!any(!is_nan(fault_of<Form>(between)))) break;
        advance_once(between, u, select(done < count, part, Number(0)));
      }
    }
  }

  void update(const Number* y, const Number* u, ScalarOf<Number> gate, int passes) {
    predicted_ = false;
    unsettle();
    correct(state().belief, y, u, gate, passes);
  }

  void correct(const Belief& prior, const Number* y, const Number* u, ScalarOf<Number> gate,
               [[maybe_unused]] int passes) {
    State& next = candidate();
    const auto m = next.report.innovation.rows();
    if (all_absent(m, y)) return skip_update(prior);
    const auto& R = model.measurement_noise(prior.mean.data(), u);
    const auto map = model.measurement(u);
    outward_.project(map, prior, correction.joint, false, [&](const auto*) -> auto& { return R; });
    while (true) {
      for (int j = 0; !Model::is_linear && j < m; ++j) {
        if (rarely(any(is_nan(y[j])))) forget_if_undefined(j, y[j]);
      }
      innovate(m, y, next);
      correction.apply(prior, R, gate, next.belief, next.report, next.totals, model.state_space());
      if constexpr (is_linearized && !Model::is_linear) {
        if (rarely(--passes > 0)) {
          outward_.project_about(next.belief.mean, map, prior, correction.joint, R, correction.change());
          continue;
        }
      }
      return conclude_update();
    }
  }

  /// A sensor's formula need not hold where it gives no reading.
  [[gnu::noinline]] void forget_if_undefined(int j, const Number& reading) {
    auto& joint = correction.joint;
    const Number total = joint.image.mean(j) + joint.variance(j, joint.gain.cols());
    if (const auto test = is_nan(reading) && is_nan(fault_of(total)); any(test)) joint.erase(j, test);
  }

  /// `advance` and `correct` with the sizes known throughout. Once the covariance has settled, a complete
  /// sample moves the mean alone.
  template <class States, class Channels>
  void linear_step(States n, Channels m, const Number* y, const Number* u, const Number& dt) {
    const State& last = state();
    State& next = candidate();
    const auto forward = model.transition(u, dt);
    const auto outward = model.measurement(u);
    Belief& prior = transition.image;
    predicted_ = true;
    forward.apply(n, n, last.belief.mean, prior.mean);
    forward.space.normalize(prior.mean.data());
    outward.apply(n, m, prior.mean, correction.joint.image.mean);
    innovate(m, y, next);

    const bool same_gain = can_settle && settled_ && !Access::take_change(model) &&
                           correction.would_be_complete(m, gate_, next.report);
    if (!same_gain) {
      unsettle();
      transition.project(n, n, last.belief.cov, forward.matrix, forward.noise, true, &forward.zeros);
      if (rarely(all_absent(m, y))) return skip_update(prior);
      correction.joint.project(n, m, prior.cov, outward.matrix, outward.noise, false, &outward.zeros);
    }
    correction.apply(n, m, prior, outward.noise, gate_, next.belief, next.report, next.totals, same_gain,
                     forward.space);
    if constexpr (can_settle) {
      if (!same_gain && rarely(differ_by_rounding(last.belief.cov(0), next.belief.cov(0))))
        settled_ = settle();
    }
    conclude_update();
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
    Access::take_change(model);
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
    model.measurement_space().normalize(innovation);
    next.totals = state().totals;
  }

  void conclude_update() {
    corrected_ = true;
    fault_ = correction.fault();
    if constexpr (!is_linearized) fault_ += outward_.fault() + (predicted_ ? forward_.fault() : Number(0));
  }

  [[gnu::noinline]] void skip_update(const Belief& prior) {
    candidate().report.set_absent();
    pass_on(prior);
  }

  void pass_on(const Belief& belief) {
    Belief& next = candidate().belief;
    copy(next.mean.view(), belief.mean.view());
    with_size<Number>(belief.cov.rows(), [&](auto n) {
      copy(next.cov.view(n, n), belief.cov.view(n, n));
      fault_ = fault_of(checksum<Form>(belief, n)) + (predicted_ ? forward_.fault() : Number(0));
    });
    candidate().totals = state().totals;
    corrected_ = false;
  }

  Transform<Model, true, Form> forward_;
  Transform<Model, false, Form> outward_;
  ProcessNoise<Model> process_noise_;
  Number fault_ = 0;
  ScalarOf<Number> gate_;
  bool predicted_ = false, corrected_ = false;
  bool settled_ = false;  ///< the last gain holds for as long as the model stays as it is
};

}  // namespace recurva::detail
