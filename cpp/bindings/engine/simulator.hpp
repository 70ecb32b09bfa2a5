// Runs a model forward with no filter.
#pragma once

#include <recurva/detail/process_noise.hpp>

#include "recorded_model.hpp"
#include "transfer.hpp"

namespace recurva::bindings {

/// Writes the states, the measurements without their noise, and the covariance of that. The job's `draws` are
/// standard normal where `draws_are_standard`, and otherwise have the process noise's covariance already.
template <class Model>
class Simulator final : public Batch {
  using T = typename Model::Number;
  using Vector = detail::Padded<T, Dynamic>;
  using Square = detail::Padded<T, Dynamic, Dynamic>;

 public:
  Simulator(const Recipe& recipe, const Job& job)
      : model_(recipe),
        noise_(model_),
        job_(job),
        x_(recipe.states),
        next_(x_),
        y_(recipe.channels),
        u_(recipe.inputs),
        draws_(model_.dimension()),
        delta_(draws_),
        root_(job.draws_are_standard * model_.dimension(), job.draws_are_standard * model_.dimension()),
        scratch_(model_.scratch_size()) {
    for (const auto& [field, values] : job.fields) require_size(slot(field), values);
  }

  void run(Index first, Interrupts& interrupts) override {
    const Lanes<T> lanes{static_cast<int>(std::min<Index>(detail::lanes_of<T>, job_.series - first))};
    const Arrays arrays = job_.from(first);
    for (Index t = 0; t < job_.samples; ++t, interrupts.poll()) {
      for (const auto& [field, values] : job_.fields) {
        if (t == 0 || values.time_step != 0) lanes.read(values.from(first), t, slot(field));
      }
      if (t == 0) model_.state_space().normalize(x_.data());
      T dt;
      lanes.read(arrays.dt, t, {&dt, 1, 1, 0});
      const T* const u = lanes.vector(arrays.u, t, u_.data());
      if (arrays.draws) lanes.read(arrays.draws, t, slot_of(draws_));
      const T count = model_.splits(dt) ? model_.predictions_in(dt) : T(1),
              part = model_.splits(dt) ? dt / count : dt;
      for (T done(0); detail::any(done < count); done += T(1))
        advance(u, detail::select(done < count, part, T(0)));
      lanes.write(arrays.mean, t, x_.view());
      stop_unless_finite(arrays, lanes, t, x_, Status::prediction_not_finite);
      if (!arrays.measurement) continue;
      if (arrays.measurement_cov) {
        const Square& R = model_.measurement_noise(x_.data(), u);
        lanes.write(arrays.measurement_cov, t, R.view());
        stop_unless_finite(arrays, lanes, t, R, Status::innovation_not_finite);
      }
      model_.measurement(u)(x_.data(), y_.data(), scratch_.data());
      model_.measurement_space().normalize(y_.data());
      lanes.write(arrays.measurement, t, y_.view());
      stop_unless_finite(arrays, lanes, t, y_, Status::innovation_not_finite);
    }
  }

 private:
  Slot<T> slot(Field field) { return field == Field::x0 ? slot_of(x_) : model_.slot(field); }

  void advance(const T* u, const T& dt) {
    const auto map = model_.transition(u, dt);
    map(x_.data(), next_.data(), scratch_.data());
    if (job_.draws_are_standard) {
      const Square& Q = noise_(model_, map, x_, u, dt, static_cast<const Square*>(nullptr));
      detail::semidefinite_root(root_.view(), Q.view(), delta_.view());
      detail::multiply(delta_.view(), root_.view(), draws_.view());
      delta_(0) += detail::fault_of(Q(0, 0));
    }
    if (job_.draws) {
      model_.state_space().plus(x_.data(), next_.data(), (job_.draws_are_standard ? delta_ : draws_).data());
    } else {
      std::swap(x_, next_);
    }
    model_.state_space().normalize(x_.data());
  }

  template <class Matrix>
  static void stop_unless_finite(const Arrays& arrays, Lanes<T> lanes, Index t, const Matrix& values,
                                 Status status) {
    T total(0);
    for (int i = 0; i < values.rows(); ++i) total += values(i);
    if (detail::usually(!detail::any(detail::is_nan(detail::fault_of(total))))) return;
    for (int k = 0; k < lanes.count; ++k) {
      if (std::isfinite(detail::lane(total, k)) || *arrays.status.at(k) != 0) continue;
      *arrays.status.at(k) = static_cast<Index>(status);
      *arrays.stopped_at.at(k) = t;
    }
  }

  Model model_;
  detail::ProcessNoise<Model> noise_;
  const Job& job_;
  Vector x_, next_, y_, u_, draws_, delta_;
  Square root_;
  std::vector<T> scratch_;
};

template <class T>
std::unique_ptr<Batch> make_simulator(const Recipe& recipe, const Job& job) {
  if (recipe.equations) return std::make_unique<Simulator<RecordedModel<T>>>(recipe, job);
  return std::make_unique<Simulator<MatrixModel<T>>>(recipe, job);
}

}  // namespace recurva::bindings
