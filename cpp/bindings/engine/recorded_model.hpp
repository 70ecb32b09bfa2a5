// A Python model as the filters' templates take it.
#pragma once

#include <recurva/detail/model_base.hpp>
#include <recurva/rk4.hpp>
#include <utility>

#include "evaluator.hpp"
#include "recipe.hpp"

namespace recurva::bindings {

template <class T>
class RecordedModel : public detail::FunctionModel<T, Dynamic, Dynamic, Dynamic> {
 public:
  static constexpr int ScratchSize = Dynamic, Group = 6;

  explicit RecordedModel(const Recipe& recipe)
      : RecordedModel::FunctionModel(recipe.states, recipe.channels, recipe.inputs, recipe.equations->dt),
        equations_(recipe.equations),
        plain_(equations_->plain.begin(), equations_->plain.end()) {}

  Slot<T> params() {
    stale_ = true;
    return {plain_.data(), equations_->parameters, 1, 0};
  }

  /// The registers, then the sums of Runge-Kutta.
  int scratch_size() const { return equations_->registers + this->states(); }

  auto transition(const T* u, const T& dt) {
    prepare(equations_->transition, u);
    return this->transition_map(dt, [this, dt](const auto* x, auto* image, auto* r, auto... count) {
      this->advance(x, dt, image, r, count...);
    });
  }

  auto measurement(const T* u) {
    prepare(equations_->measure, u);
    return this->measurement_map([this](const auto* x, auto* image, auto* r, auto... count) {
      map(equations_->measure, x, image, r, count...);
    });
  }

 private:
  void prepare(const Function& function, const T* u) {
    if (std::exchange(stale_, false)) {
      evaluate(equations_->transition.fixed, plain_.data(), plain_.data());
      evaluate(equations_->measure.fixed, plain_.data(), plain_.data());
    }
    copy(u, this->inputs(), plain_.data() + equations_->parameters);
    if (!function.plain.empty()) evaluate(function.plain, plain_.data(), plain_.data());
  }

  /// A loop: for these few numbers, a call to memcpy would cost more.
  template <class X>
  static void copy(const X* from, int count, X* to) {
    for (int i = 0; i < count; ++i) to[i] = from[i];
  }

  template <class X, class Count>
  void set_up(const Function& function, const X* x, X* r, Count count) const {
    copy(x, this->states() * count, r);
    if (!function.setup.empty()) evaluate(function.setup, r, plain_.data(), count);
  }

  template <class X, class Count>
  void run_body(const Function& function, X* r, Count count) const {
    if constexpr (detail::lanes_of<T> == 1) {
      if (function.callback)
        return call_back(function, r, this->states(), plain_.data(), r + this->states() * count, count);
    }
    evaluate(function.body, r, plain_.data(), count);
  }

  template <class X, class Count = detail::Fixed<1>>
  void map(const Function& function, const X* x, X* image, X* r, Count count = {}) const {
    set_up(function, x, r, count);
    run_body(function, r, count);
    copy(r + this->states() * count, function.outputs * count, image);
  }

  template <class X, class Count = detail::Fixed<1>>
  void advance(const X* x, const T& dt, X* image, X* r, Count count = {}) const {
    const Function& function = equations_->transition;
    copy(x, this->states() * count, image);
    if (!equations_->continuous) return map(function, x, image, r, count);
    set_up(function, x, r, count);
    detail::integrate([&](const X*, X*) { run_body(function, r, count); }, function.outputs * count,
                      dt / T(equations_->substeps), equations_->substeps, image, r,
                      r + this->states() * count, r + equations_->registers * count);
  }

  std::shared_ptr<const Equations> equations_;
  std::vector<T> plain_;
  bool stale_ = true;
};

}  // namespace recurva::bindings
