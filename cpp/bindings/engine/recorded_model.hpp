// A Python model as the filters' templates take it.
#pragma once

#include <recurva/continuous_linear_model.hpp>
#include <recurva/detail/function_model.hpp>
#include <recurva/rk4.hpp>
#include <stdexcept>
#include <utility>

#include "evaluator.hpp"
#include "recipe.hpp"

namespace recurva::bindings {

template <class Matrix>
auto slot_of(Matrix& matrix) {
  using T = std::remove_pointer_t<decltype(matrix.data())>;
  return Slot<T>{matrix.data(), matrix.rows(), matrix.cols(), matrix.view().column_step()};
}

[[noreturn]] inline void no_such_field() { throw std::invalid_argument("this estimator has no such field"); }

template <class Space>
void declare_angles(Space& space, const std::vector<int>& angles) {
  for (const int i : angles) {
    if (!space.declare_angle(i)) throw std::invalid_argument("bad angle");
  }
}

template <class T>
class MatrixModel : public ContinuousLinearModel<T, Dynamic, Dynamic, Dynamic> {
 public:
  explicit MatrixModel(const Recipe& recipe)
      : MatrixModel::ContinuousLinearModel(recipe.states, recipe.channels, recipe.inputs, recipe.dt,
                                           recipe.continuous),
        continuous_(recipe.continuous) {
    declare_angles(this->state_space_, recipe.angles);
    declare_angles(this->measurement_space_, recipe.sensors[0].angles);
  }

  Slot<T> slot(Field field) {
    using detail::Access;
    if (field == Field::H) return slot_of(Access::H(*this));
    if (field == Field::D) return slot_of(Access::D(*this));
    if (field == Field::R) return slot_of(Access::R(*this));
    if (field == Field::B) return slot_of(continuous_ ? this->changing(this->Bc_) : Access::B(*this));
    if (field == (continuous_ ? Field::A : Field::F))
      return slot_of(continuous_ ? this->changing(this->A_) : Access::F(*this));
    if (field == (continuous_ ? Field::Qc : Field::Q))
      return slot_of(continuous_ ? this->changing(this->Qc_) : Access::Q(*this));
    no_such_field();
  }

  void select_sensor(int) {}

 private:
  bool continuous_;
};

/// It has as many channels as its widest sensor; the others leave the last ones absent.
template <class T>
class RecordedModel : public detail::FunctionModel<T, Dynamic, Dynamic, Dynamic, Dynamic> {
  using Square = detail::Padded<T, Dynamic, Dynamic>;

 public:
  static constexpr int ScratchSize = Dynamic, Group = 6;
  static constexpr bool may_have_density = true, may_have_input_noise = true;

  explicit RecordedModel(const Recipe& recipe)
      : RecordedModel::FunctionModel(recipe.states, recipe.channels, recipe.inputs,
                                     static_cast<int>(recipe.quaternions.size()), recipe.dt, recipe.density,
                                     recipe.substeps),
        equations_(recipe.equations),
        plain_(equations_->plain.begin(), equations_->plain.end()),
        registers_(equations_->registers),
        every_R_(recipe.channels,
                 recipe.sensors.size() > 1 ? recipe.channels * static_cast<int>(recipe.sensors.size()) : 0),
        input_noise_(recipe.inputs * recipe.input_noise, recipe.inputs * recipe.input_noise),
        varying_Q_(equations_->process_noise.outputs ? this->dimension() : 0),
        varying_R_(equations_->has_measurement_noise() ? recipe.channels : 0),
        continuous_(recipe.continuous),
        density_(recipe.density) {
    for (const int w : recipe.quaternions) {
      if (!this->state_space_.declare_quaternion(w)) throw std::invalid_argument("bad quaternion");
    }
    declare_angles(this->state_space_, recipe.angles);
    for (const Sensor& sensor : recipe.sensors)
      declare_angles(spaces_.emplace_back(recipe.channels), sensor.angles);
    this->measurement_space_ = spaces_[0];
  }

  /// With several sensors, R holds a square for each, side by side.
  Slot<T> slot(Field field) {
    if (field == (density_ ? Field::Qc : Field::Q)) return slot_of(detail::Access::Q(*this));
    if (field == Field::input_noise) return slot_of(input_noise_);
    if (field == Field::R) {
      stale_sensor_ = spaces_.size() > 1;
      return slot_of(stale_sensor_ ? every_R_ : this->R_);
    }
    if (field != Field::params) no_such_field();
    stale_ = true;
    return {plain_.data(), equations_->parameters, 1, 0};
  }

  void select_sensor(int sensor) { stale_sensor_ |= std::exchange(sensor_, sensor) != sensor; }

  /// The registers, then the sums of Runge-Kutta.
  int scratch_size() const { return equations_->registers + this->states(); }

  bool has_density() const { return density_; }
  bool has_input_noise() const { return input_noise_.rows() > 0; }
  const Square& input_covariance() const { return input_noise_; }

  auto transition(const T* u, const T& dt) {
    prepare(equations_->transition, u);
    return map_over(dt, this->states());
  }

  /// The same as a map of x and then u, once `transition` has been given that u.
  auto driven_transition(const T& dt) const { return map_over(dt, this->states() + this->inputs()); }

  auto measurement(const T* u) {
    prepare(equations_->measures[sensor_], u);
    return this->template map_of<false>(
        [this](const auto* x, auto* image, auto* r, auto... count) { measure(x, image, r, count...); });
  }

  const Square& process_noise(const T* x, const T* u, const T& dt) {
    if (detail::usually(!equations_->process_noise.outputs)) return this->scaled_noise(dt);
    return this->scaled_noise(varying_Q_(this->Q_, noise(equations_->process_noise, x, u), this->dimension()),
                              dt);
  }

  /// The first that an update asks of the model.
  const Square& measurement_noise(const T* x, const T* u) {
    if (detail::rarely(stale_sensor_)) load_sensor();
    const Function& function = equations_->measurement_noises[sensor_];
    if (detail::usually(!function.outputs)) return this->R_;
    return varying_R_(this->R_, noise(function, x, u), equations_->measures[sensor_].outputs);
  }

 private:
  [[gnu::noinline]] void load_sensor() {
    detail::copy(this->R_.view(), every_R_.view().columns(sensor_ * this->channels(), this->channels()));
    this->measurement_space_ = spaces_[sensor_];
    stale_sensor_ = false;
  }

  [[gnu::noinline]] const T* noise(const Function& function, const T* x, const T* u) {
    prepare(function, u);
    set_up(function, x, this->states(), registers_.data(), detail::Fixed<1>{});
    return run_body(function, registers_.data(), detail::Fixed<1>{});
  }

  void prepare(const Function& function, const T* u) {
    if (detail::rarely(std::exchange(stale_, false)))
      evaluate(equations_->fixed, plain_.data(), plain_.data());
    copy(u, this->inputs(), plain_.data() + equations_->parameters);
    if (!function.plain.empty()) evaluate(function.plain, plain_.data(), plain_.data());
  }

  auto map_over(const T& dt, int given) const {
    return this->template map_of<true>([this, dt, given](const auto* x, auto* image, auto* r, auto... count) {
      this->advance(x, given, dt, image, r, count...);
    });
  }

  /// A loop: for these few numbers, a call to memcpy would cost more.
  template <class X>
  static void copy(const X* from, int count, X* to) {
    for (int i = 0; i < count; ++i) {
      to[i] = from[i];
      asm("");  // or the compiler makes it that call
    }
  }

  /// Takes the first `given` arguments from x; any others are the inputs.
  template <class X, class Count>
  void set_up(const Function& function, const X* x, int given, X* r, Count count) const {
    copy(x, given * count, r);
    for (int i = given; detail::rarely(i < function.arguments); ++i)
      std::fill_n(r + i * count, int{count}, X(plain_[equations_->parameters + i - given]));
    if (!function.setup.empty()) evaluate(function.setup, r, plain_.data(), count);
  }

  /// Returns the outputs.
  template <class X, class Count>
  X* run_body(const Function& function, X* r, Count count) const {
    X* const outputs = r + function.arguments * count;
    if constexpr (detail::lanes_of<T> == 1) {
      if (function.callback)
        return call_back(function, r, function.arguments, plain_.data(), outputs, count), outputs;
    }
    evaluate(function.body, r, plain_.data(), count);
    return outputs;
  }

  template <class X, class Count = detail::Fixed<1>>
  void measure(const X* x, X* image, X* r, Count count = {}) const {
    const Function& function = equations_->measures[sensor_];
    set_up(function, x, this->states(), r, count);
    copy(run_body(function, r, count), function.outputs * count, image);
    for (int i = function.outputs * count; detail::rarely(i < this->channels() * count); ++i)
      image[i] = X(T(0));
  }

  template <class X, class Count = detail::Fixed<1>>
  void advance(const X* x, int given, const T& dt, X* image, X* r, Count count = {}) const {
    const Function& function = equations_->transition;
    copy(x, this->states() * count, image);
    set_up(function, x, given, r, count);
    if (!continuous_) return copy(run_body(function, r, count), function.outputs * count, image);
    detail::integrate([&](const X*, X*) { run_body(function, r, count); }, function.outputs * count,
                      dt / T(this->substeps()), this->substeps(), image, r, r + function.arguments * count,
                      r + equations_->registers * count);
  }

  std::shared_ptr<const Equations> equations_;
  mutable std::vector<T> plain_;
  std::vector<T> registers_;
  std::vector<detail::StateSpace<Dynamic>> spaces_;
  Square every_R_, input_noise_;
  detail::VaryingNoise<T, Dynamic> varying_Q_, varying_R_;
  int sensor_ = 0;
  bool continuous_, density_, stale_ = true, stale_sensor_ = false;
};

}  // namespace recurva::bindings
