// The loop over whole series: filtering, smoothing, forecasting and simulating.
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
        scratch_(recipe.states),
        measurement_scratch_(recipe.channels, recipe.channels),
        update_first_(recipe.update_first) {
    for (const auto& [field, values] : job.fields) {
      const Slot<T> slot = find_slot(recursion_, field);
      if (values.size != Index{slot.rows} * slot.cols)
        throw std::invalid_argument("a field has the wrong size");
      if (values.time_step != 0) varying_.emplace_back(field, values);
    }
    if (job.smooth && !job.cov) spare_.reset(new double[width * job.samples * recipe.states * recipe.states]);
  }

  void run(Index first, Interrupts& interrupts) override {
    lanes_ = {first, static_cast<int>(std::min<Index>(width, job_.series - first))};
    alive_ = lanes_.count;
    for (const auto& [field, values] : job_.fields) lanes_.read(values, 0, find_slot(recursion_, field));
    lanes_.read(job_.dt, 0, single(dt_));
    recursion_.start();

    for (Index t = 0; t < job_.samples && forward(t); ++t) interrupts.poll();
    if constexpr (has_covariance<Recursion>) {
      auto totals = recursion_.state().totals;
      if (job_.smooth && alive_ > 0) totals.conditioning = backward(interrupts);
      const T loglik = totals.loglik();
      lanes_.write(job_.loglik, 0, single(loglik));
      lanes_.write(job_.conditioning, 0, single(totals.conditioning));
    }
  }

 private:
  void load(Index t) {
    for (const auto& [field, values] : varying_) lanes_.read(values, t, find_slot(recursion_, field));
    if (job_.dt.time_step != 0) lanes_.read(job_.dt, t, single(dt_));
    y_ = lanes_.vector(job_.y, t, y_buffer_.data());
    u_ = lanes_.vector(job_.u, t, u_buffer_.data());
  }

  /// False once every series has failed.
  bool forward(Index t) {
    load(t);
    T largest(0);
    for (Index j = 0; j < job_.y.size; ++j)
      largest = detail::select(detail::abs(y_[j]) > largest, detail::abs(y_[j]), largest);
    const auto infinite = largest == T(HUGE_VAL);

    t == 0 && update_first_ ? recursion_.update(y_, u_) : recursion_.step(y_, u_, dt_);
    if (recursion_.failed() || detail::any(infinite)) {
      for (int k = 0; k < lanes_.count; ++k) {
        stop(k, t, std::isinf(detail::lane(largest, k)) ? Status::bad_measurement : recursion_.status(k));
      }
      if (alive_ == 0) return false;
    }
    recursion_.commit();
    if (job_.disturbance) disturb(t);
    store(t);
    if (job_.measurement) store_measurement(t);
    return true;
  }

  /// A series' first failure is kept. Its lane runs on, apart from the others, and Python blanks what
  /// follows.
  void stop(int lane, Index t, Status status) {
    Index& recorded = *job_.status.at(lanes_.first + lane);
    if (status == Status::ok || recorded != 0) return;
    recorded = static_cast<Index>(status);
    *job_.stopped_at.at(lanes_.first + lane) = t;
    --alive_;
  }

  void disturb(Index t) {
    auto& mean = recursion_.state().belief.mean;
    const T* const noise = lanes_.vector(job_.disturbance, t, scratch_.mean.data());
    for (int i = 0; i < mean.rows(); ++i) mean(i) += noise[i];
    recursion_.model.state_angles().wrap(mean.data());
  }

  void store(Index t) {
    const auto& state = recursion_.state();
    lanes_.write(job_.mean, t, slot_of(state.belief.mean));
    lanes_.write(job_.innovation, t, slot_of(state.report.innovation));
    if constexpr (has_covariance<Recursion>) {
      lanes_.write(job_.innovation_variance, t, slot_of(state.report.variance));
      lanes_.write(job_.rejected, t, slot_of(state.report.rejected));
      lanes_.write(job_.nis, t, single(state.report.nis));
      if (job_.smooth) {
        lanes_.write(spreads(), t, slot_of(state.belief.spread));
      } else if (job_.cov || job_.variance) {
        store_covariance(t, detail::covariance_of<Form>(state.belief, scratch_.spread));
      }
    }
  }

  void store_covariance(Index t, const detail::Padded<T, Dynamic, Dynamic>& P) {
    lanes_.write(job_.cov, t, slot_of(P));
    if (!job_.variance) return;
    for (int i = 0; i < P.rows(); ++i) scratch_.mean(i) = P(i, i);
    lanes_.write(job_.variance, t, slot_of(scratch_.mean));
  }

  void store_measurement(Index t) {
    const auto& expected = recursion_.expect(u_);
    T fault(0);
    if constexpr (has_covariance<Recursion>) {
      lanes_.write(job_.measurement, t, slot_of(expected.mean));
      lanes_.write(job_.measurement_cov, t,
                   slot_of(detail::covariance_of<Form>(expected, measurement_scratch_)));
      fault = detail::blemish<Form>(expected, expected.mean.rows());
    } else {
      lanes_.write(job_.measurement, t, slot_of(expected));
      for (int j = 0; j < expected.rows(); ++j) fault += detail::blemish(expected(j));
    }
    for (int k = 0; k < lanes_.count; ++k) {
      if (std::isnan(detail::lane(fault, k))) stop(k, t, Status::innovation_not_finite);
    }
  }

  /// Where the filtered spreads wait for the backward pass: in the result itself, if it has room for them.
  Blocks<double> spreads() const {
    if (job_.cov) return job_.cov;
    const Index size = Index{scratch_.spread.rows()} * scratch_.spread.cols();
    return {spare_.get(), size, size * job_.samples, size, lanes_.first};
  }

  /// Returns the conditioning.
  T backward(Interrupts& interrupts) {
    detail::Backward<Recursion> pass(recursion_);
    Belief& filtered = recursion_.state().belief;
    for (Index t = job_.samples - 1; t >= 0; --t, interrupts.poll()) {
      if (t + 1 < job_.samples) {
        load(t + 1);
        lanes_.recall(job_.mean, t, slot_of(filtered.mean));
        lanes_.recall(spreads(), t, slot_of(filtered.spread));
        pass.step(y_, u_, dt_);
      }
      lanes_.write(job_.mean, t, slot_of(pass.smoothed.mean));
      store_covariance(t, pass.smoothed.spread);
    }
    const T fault = detail::blemish<Covariance>(pass.smoothed, pass.smoothed.mean.rows());
    for (int k = 0; k < lanes_.count; ++k) {
      if (std::isnan(detail::lane(fault, k))) stop(k, 0, Status::estimate_not_finite);
    }
    return pass.conditioning;
  }

  Recursion recursion_;
  const Job& job_;
  std::vector<std::pair<Field, Blocks<const double>>> varying_;
  std::vector<T> y_buffer_, u_buffer_;
  Belief scratch_;
  detail::Padded<T, Dynamic, Dynamic> measurement_scratch_;
  std::unique_ptr<double[]> spare_;
  Lanes<T> lanes_;
  T dt_ = 0;
  const T *y_ = nullptr, *u_ = nullptr;
  int alive_ = 0;
  bool update_first_;
};

}  // namespace recurva::bindings
