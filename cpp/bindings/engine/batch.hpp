// The loop over whole series: filtering, smoothing and forecasting.
#pragma once

#include <recurva/detail/backward.hpp>

#include "recursions.hpp"
#include "transfer.hpp"

namespace recurva::bindings {

template <class Recursion>
class BatchOf final : public Batch {
  using T = typename Recursion::Number;
  using Form = typename Recursion::Form;
  using Belief = detail::Gaussian<T, Dynamic>;
  static constexpr int width = detail::lanes_of<T>;

 public:
  BatchOf(const Recipe& recipe, const Job& job)
      : recursion_(make_recursion<Recursion>(recipe)),
        job_(job),
        y_buffer_(recipe.channels),
        u_buffer_(recipe.inputs),
        scratch_(recipe.dimension(), 0),
        measurement_scratch_(recipe.channels, recipe.channels),
        gain_(job.gain ? recipe.dimension() : 0, recipe.channels),
        update_first_(recipe.update_first) {
    for (const auto& [field, values] : job.fields) {
      require_size(find_slot(recursion_, field), values);
      if (values.time_step != 0) varying_.emplace_back(field, values);
    }
    varies_ = !varying_.empty() || job.dt.time_step != 0 || job.sensor;
    if (job.smooth && !job.cov)
      spare_.reset(new double[width * job.samples * recipe.dimension() * recipe.dimension()]);
  }

  void run(Index first, Interrupts& interrupts) override {
    first_ = first;
    lanes_ = {static_cast<int>(std::min<Index>(width, job_.series - first))};
    arrays_ = job_.from(first);
    covs_ = job_.smooth && !job_.cov ? spare_blocks() : arrays_.cov;
    for (const auto& [field, values] : job_.fields)
      lanes_.read(values.from(first), 0, find_slot(recursion_, field));
    lanes_.read(arrays_.dt, 0, single(dt_));
    recursion_.start();
    refuse_infinities();

    for (Index t = 0; t < job_.samples && forward(t); ++t) interrupts.poll();
    if constexpr (has_covariance<Recursion>) {
      auto totals = recursion_.state().totals;
      if (job_.smooth && any_runs_past(job_.samples)) totals.conditioning = backward(interrupts);
      lanes_.write(arrays_.loglik, 0, totals.loglik());
      lanes_.write(arrays_.conditioning, 0, totals.conditioning);
    }
  }

 private:
  void refuse_infinities() {
    const Index size = arrays_.y.size * (arrays_.y.time_step == 0 ? 1 : job_.samples);
    for (int k = 0; k < lanes_.count; ++k) {
      const double* const y = arrays_.y.at(k);
      const Index found = std::find_if(y, y + size, [](double value) { return std::isinf(value); }) - y;
      if (found < size) stop(k, found / arrays_.y.size, Status::bad_measurement);
    }
  }

  void load(Index t) {
    if (detail::rarely(varies_)) load_varying(t);
    y_ = lanes_.vector(arrays_.y, t, y_buffer_.data());
    u_ = lanes_.vector(arrays_.u, t, u_buffer_.data());
  }

  [[gnu::noinline]] void load_varying(Index t) {
    for (const auto& [field, values] : varying_)
      lanes_.read(values.from(first_), t, find_slot(recursion_, field));
    lanes_.read(arrays_.dt, t, single(dt_));
    if (arrays_.sensor) recursion_.model.select_sensor(static_cast<int>(*arrays_.sensor.at(0, t)));
  }

  /// False once every series has failed.
  bool forward(Index t) {
    load(t);
    detail::rarely(t == 0 && update_first_) ? recursion_.update(y_, u_) : recursion_.step(y_, u_, dt_);
    if (detail::rarely(recursion_.failed())) {
      for (int k = 0; k < lanes_.count; ++k) stop(k, t, recursion_.status(k));
      if (!any_runs_past(t)) return false;
    }
    if (detail::rarely(bool(arrays_.gain))) store_details(t);
    recursion_.commit();
    store(t);
    if (detail::rarely(bool(arrays_.measurement))) store_measurement(t);
    return true;
  }

  /// A series' earliest failure is kept. Its lane runs on, apart from the others, and Python blanks what
  /// follows.
  [[gnu::noinline]] void stop(int lane, Index t, Status status) {
    if (status == Status::ok || !runs_past(lane, t)) return;
    *arrays_.status.at(lane) = static_cast<Index>(status);
    *arrays_.stopped_at.at(lane) = t;
  }

  bool runs_past(int lane, Index t) const {
    return *arrays_.status.at(lane) == 0 || *arrays_.stopped_at.at(lane) > t;
  }

  bool any_runs_past(Index t) const {
    for (int k = 0; k < lanes_.count; ++k) {
      if (runs_past(k, t)) return true;
    }
    return false;
  }

  /// Before the commit, while the prior is at hand.
  [[gnu::noinline]] void store_details(Index t) {
    if constexpr (has_covariance<Recursion>) {
      const Belief& prior = recursion_.prior();
      lanes_.write(arrays_.predicted_mean, arrays_.predicted_cov, t, prior.mean,
                   detail::covariance_of<Form>(prior, scratch_.cov));
      recursion_.corrected() ? recursion_.correction.gain(gain_) : detail::clear(gain_.view());
      lanes_.write_whole(arrays_.gain, t, gain_);
      lanes_.write_whole(arrays_.innovation_cov, t,
                         detail::covariance_of<Form>(recursion_.expect(prior, u_), measurement_scratch_));
    }
  }

  void store(Index t) {
    const auto& state = recursion_.state();
    if constexpr (!has_covariance<Recursion>) {
      lanes_.write(arrays_.mean, t, state.belief.mean.view());
      lanes_.write(arrays_.innovation, t, state.report.innovation.view());
    } else {
      const bool as_covariance = !job_.smooth && (arrays_.cov || arrays_.variance);
      const auto& cov =
          as_covariance ? detail::covariance_of<Form>(state.belief, scratch_.cov) : state.belief.cov;
      lanes_.write(arrays_.mean, covs_, t, state.belief.mean, cov);
      lanes_.write(arrays_, t, state.report);
      if (detail::rarely(arrays_.variance && !job_.smooth)) store_variances(t, cov);
    }
  }

  [[gnu::noinline]] void store_variances(Index t, const detail::Padded<T, Dynamic, Dynamic>& P) {
    for (int i = 0; i < P.rows(); ++i) scratch_.mean(i) = P(i, i);
    lanes_.write(arrays_.variance, t, scratch_.mean.view());
  }

  [[gnu::noinline]] void store_measurement(Index t) {
    T fault(0);
    if constexpr (has_covariance<Recursion>) {
      const auto& expected = recursion_.expect(recursion_.state().belief, u_);
      lanes_.write(arrays_.measurement, t, expected.mean.view());
      lanes_.write(arrays_.measurement_cov, t,
                   detail::covariance_of<Form>(expected, measurement_scratch_).view());
      fault = detail::fault_of<Form>(expected);
    } else {
      const auto& expected = recursion_.expect(u_);
      lanes_.write(arrays_.measurement, t, expected.view());
      for (int j = 0; j < expected.rows(); ++j) fault += detail::fault_of(expected(j));
    }
    for (int k = 0; k < lanes_.count; ++k) {
      if (std::isnan(detail::lane(fault, k))) stop(k, t, Status::innovation_not_finite);
    }
  }

  Blocks<double> spare_blocks() const {
    const Index size = Index{scratch_.cov.rows()} * scratch_.cov.cols();
    return {spare_.get(), size, size * job_.samples, size};
  }

  /// Returns the conditioning.
  T backward(Interrupts& interrupts) {
    detail::Backward<Recursion> pass(recursion_);
    Belief& filtered = recursion_.state().belief;
    for (Index t = job_.samples - 1; t >= 0; --t, interrupts.poll()) {
      if (t + 1 < job_.samples) {
        load(t + 1);
        lanes_.recall(arrays_.mean, covs_, t, filtered);
        pass.step(y_, u_, dt_);
      }
      lanes_.write(arrays_.mean, arrays_.cov, t, pass.smoothed.mean, pass.smoothed.cov);
      if (arrays_.variance) store_variances(t, pass.smoothed.cov);
    }
    const T fault = detail::fault_of<Covariance>(pass.smoothed);
    for (int k = 0; k < lanes_.count; ++k) {
      if (runs_past(k, job_.samples) && std::isnan(detail::lane(fault, k)))
        stop(k, 0, Status::estimate_not_finite);
    }
    return pass.conditioning;
  }

  Recursion recursion_;
  const Job& job_;
  Index first_ = 0;
  Arrays arrays_;  ///< the job's, from series `first_` on
  /// Where the filtered covs go. Until the backward pass they wait in the result, if it has room for them.
  Blocks<double> covs_;
  std::vector<std::pair<Field, Blocks<const double>>> varying_;
  std::vector<T> y_buffer_, u_buffer_;
  Belief scratch_;
  detail::Padded<T, Dynamic, Dynamic> measurement_scratch_, gain_;
  std::unique_ptr<double[]> spare_;
  Lanes<T> lanes_;
  T dt_ = 0;
  const T *y_ = nullptr, *u_ = nullptr;
  bool update_first_, varies_ = false;
};

}  // namespace recurva::bindings
