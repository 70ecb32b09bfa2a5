// From a recipe to the recursion that it describes, and from a field's name to its place there.
#pragma once

#include <recurva/detail/kalman_recursion.hpp>
#include <recurva/detail/lms_recursion.hpp>
#include <recurva/detail/unscented.hpp>

#include "recorded_model.hpp"

namespace recurva::bindings {

template <class Recursion>
constexpr bool has_covariance = !std::is_same_v<typename Recursion::Form, detail::MeanOnly>;

/// Sigma points, except through affine measurements: their Jacobian gives the same result for much less work.
template <class Model, bool IsTransition, class Form>
class UnscentedWhereNeeded : public detail::Unscented<Model, IsTransition, Form> {
 public:
  UnscentedWhereNeeded(const Model& model, const Recipe& recipe)
      : detail::Unscented<Model, IsTransition, Form>(model, recipe),
        linearized_(model, recipe),
        exact_(recipe.equations->measures_are_affine() && recipe.quaternions.empty() && !this->may_fail()) {}

  template <class... Arguments>
  void project(Arguments&&... arguments) {
    if constexpr (!IsTransition) {
      if (exact_) return linearized_.project(arguments...);
    }
    detail::Unscented<Model, IsTransition, Form>::project(arguments...);
  }

 private:
  detail::Linearized<Model, false, Form> linearized_;
  bool exact_;
};

template <class Recursion>
Recursion make_recursion(const Recipe& recipe) {
  Recursion recursion(typename Recursion::Model(recipe), recipe);
  if (!recursion.valid()) throw std::invalid_argument(describe(Status::bad_settings));
  return recursion;
}

/// A new Runner<the recipe's recursion on numbers T>. On a linear model, sigma points would give the Kalman
/// filter's result exactly, so that filter stands in for them.
template <class Base, template <class> class Runner, class T, class... Arguments>
std::unique_ptr<Base> make_runner(const Recipe& recipe, const Arguments&... arguments) {
  using namespace detail;
  using Linear = MatrixModel<T>;
  using Recorded = RecordedModel<T>;
  const auto make = [&](auto* kind) {
    return std::unique_ptr<Base>(new Runner<std::remove_pointer_t<decltype(kind)>>(recipe, arguments...));
  };
  const auto kalman = [&](auto form) {
    using Form = decltype(form);
    if (!recipe.equations) return make(static_cast<KalmanRecursion<Linear, Linearized, Form>*>(nullptr));
    if (recipe.method == Method::unscented)
      return make(static_cast<KalmanRecursion<Recorded, UnscentedWhereNeeded, Form>*>(nullptr));
    return make(static_cast<KalmanRecursion<Recorded, Linearized, Form>*>(nullptr));
  };
  if (recipe.method == Method::lms) {
    if (recipe.equations) return make(static_cast<LmsRecursion<Recorded>*>(nullptr));
    return make(static_cast<LmsRecursion<Linear>*>(nullptr));
  }
  if constexpr (lanes_of<T> == 1) {
    if (recipe.square_root) return kalman(SquareRoot{});
  }
  return kalman(Covariance{});
}

template <class T>
Slot<T> single(T& value) {
  return {&value, 1, 1, 0};
}

/// The slot holds until the recursion next changes.
template <class Recursion>
Slot<typename Recursion::Number> find_slot(Recursion& recursion, Field field) {
  auto& state = recursion.state();
  if (field < Field::G) return recursion.model.slot(field);
  if (field == Field::x0) return slot_of(recursion.candidate().belief.mean);
  if (field == Field::mean) return slot_of(state.belief.mean);
  if (field == Field::innovation) return slot_of(state.report.innovation);
  if constexpr (has_covariance<Recursion>) {
    if (field == Field::P0) return recursion.unsettle(), slot_of(recursion.candidate().belief.cov);
    if (field == Field::cov) return recursion.unsettle(), slot_of(state.belief.cov);
    if (field == Field::variance) return slot_of(state.report.variance);
    if (field == Field::rejected) return slot_of(state.report.rejected);
    if (field == Field::nis) return single(state.report.nis);
    if (field == Field::log_terms) return single(state.totals.log_terms);
    if (field == Field::factor) return single(state.totals.factor);
    if (field == Field::conditioning) return single(state.totals.conditioning);
  } else {
    if (field == Field::G) return slot_of(recursion.G);
  }
  no_such_field();
}

}  // namespace recurva::bindings
