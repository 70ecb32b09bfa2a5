// From a recipe to the recursion that it describes, and from a field's name to its place there.
#pragma once

#include <recurva/detail/kalman_recursion.hpp>
#include <recurva/detail/lms_recursion.hpp>
#include <recurva/detail/unscented.hpp>
#include <recurva/linear_model.hpp>
#include <stdexcept>

#include "recorded_model.hpp"

namespace recurva::bindings {

template <class Recursion>
constexpr bool has_covariance = !std::is_same_v<typename Recursion::Form, detail::MeanOnly>;

/// Sigma points, except through an affine measurement: its Jacobian gives the same result for much less work.
template <class Model, int M, class Form>
class UnscentedWhereNeeded : public detail::Unscented<Model, M, Form> {
 public:
  UnscentedWhereNeeded(const Model& model, int m, const Recipe& recipe)
      : detail::Unscented<Model, M, Form>(model, m, recipe),
        linearized_(model, m, recipe),
        exact_(recipe.equations->measure.is_affine() && recipe.measurement_angles.empty() &&
               !this->may_fail()) {}

  template <class Map, class... Arguments>
  void project(const Map& map, Arguments&&... arguments) {
    if constexpr (!Map::is_transition) {
      if (exact_) return linearized_.project(map, arguments...);
    }
    detail::Unscented<Model, M, Form>::project(map, arguments...);
  }

 private:
  detail::Linearized<Model, M, Form> linearized_;
  bool exact_;
};

template <class Recursion>
Recursion make_recursion(const Recipe& recipe) {
  using Model = typename Recursion::Model;
  Model model = [&] {
    if constexpr (Model::is_linear) {
      return Model(recipe.states, recipe.channels, recipe.inputs);
    } else {
      return Model(recipe);
    }
  }();
  bool valid = true;
  for (const int i : recipe.state_angles) valid &= model.declare_state_angle(i) == Status::ok;
  for (const int i : recipe.measurement_angles) valid &= model.declare_measurement_angle(i) == Status::ok;
  Recursion recursion(model, recipe);
  if (!valid || !recursion.valid()) throw std::invalid_argument(describe(Status::bad_settings));
  return recursion;
}

/// A new Runner<the recipe's recursion on numbers T>. On a linear model, sigma points would give the Kalman
/// filter's result exactly, so that filter stands in for them.
template <class Base, template <class> class Runner, class T, class... Arguments>
std::unique_ptr<Base> make_runner(const Recipe& recipe, const Arguments&... arguments) {
  using namespace detail;
  using Linear = LinearModel<T, Dynamic, Dynamic, Dynamic>;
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

template <class Matrix>
auto slot_of(Matrix& matrix) {
  using T = std::remove_pointer_t<decltype(matrix.data())>;
  return Slot<T>{matrix.data(), matrix.rows(), matrix.cols(), matrix.view().column_step()};
}

template <class T>
Slot<T> single(T& value) {
  return {&value, 1, 1, 0};
}

/// The slot holds until the recursion next changes.
template <class Recursion>
Slot<typename Recursion::Number> find_slot(Recursion& recursion, Field field) {
  using detail::Access;
  auto& model = recursion.model;
  auto& state = recursion.state();
  if (field == Field::Q) return slot_of(Access::Q(model));
  if (field == Field::R) return slot_of(Access::R(model));
  if (field == Field::x0) return slot_of(recursion.candidate().belief.mean);
  if (field == Field::mean) return slot_of(state.belief.mean);
  if (field == Field::innovation) return slot_of(state.report.innovation);
  if constexpr (Recursion::Model::is_linear) {
    if (field == Field::F) return slot_of(Access::F(model));
    if (field == Field::H) return slot_of(Access::H(model));
    if (field == Field::B) return slot_of(Access::B(model));
    if (field == Field::D) return slot_of(Access::D(model));
  } else {
    if (field == Field::params) return model.params();
  }
  if constexpr (has_covariance<Recursion>) {
    if (field == Field::P0) return Access::touched(model), slot_of(recursion.candidate().belief.cov);
    if (field == Field::cov) return Access::touched(model), slot_of(state.belief.cov);
    if (field == Field::variance) return slot_of(state.report.variance);
    if (field == Field::rejected) return slot_of(state.report.rejected);
    if (field == Field::nis) return single(state.report.nis);
    if (field == Field::log_terms) return single(state.totals.log_terms);
    if (field == Field::factor) return single(state.totals.factor);
    if (field == Field::conditioning) return single(state.totals.conditioning);
  } else {
    if (field == Field::G) return slot_of(recursion.G);
  }
  throw std::invalid_argument("this estimator has no such field");
}

}  // namespace recurva::bindings
