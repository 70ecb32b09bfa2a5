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
  static constexpr int ScratchSize = Dynamic;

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
    return this->transition_map(
        dt, [this, dt](const auto* x, auto* image, auto* r) { advance(x, dt, image, r); });
  }

  auto measurement(const T* u) {
    prepare(equations_->measure, u);
    return this->measurement_map(
        [this](const auto* x, auto* image, auto* r) { map(equations_->measure, x, image, r); });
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

  template <class X>
  void set_up(const Function& function, const X* x, X* r) const {
    copy(x, this->states(), r);
    if (!function.setup.empty()) evaluate(function.setup, r, plain_.data());
  }

  template <class X>
  void run_body(const Function& function, X* r) const {
    if constexpr (detail::lanes_of<T> == 1) {
      if (function.callback) return call_back(function, r, this->states(), plain_.data(), r + this->states());
    }
    evaluate(function.body, r, plain_.data());
  }

  template <class X>
  void map(const Function& function, const X* x, X* image, X* r) const {
    set_up(function, x, r);
    run_body(function, r);
    copy(r + this->states(), function.outputs, image);
  }

  template <class X>
  void advance(const X* x, const T& dt, X* image, X* r) const {
    const Function& function = equations_->transition;
    copy(x, this->states(), image);
    if (!equations_->continuous) return map(function, x, image, r);
    set_up(function, x, r);
    detail::integrate([&](const X*, X*) { run_body(function, r); }, function.outputs,
                      dt / T(equations_->substeps), equations_->substeps, image, r, r + this->states(),
                      r + equations_->registers);
  }

  std::shared_ptr<const Equations> equations_;
  std::vector<T> plain_;
  bool stale_ = true;
};

}  // namespace recurva::bindings
