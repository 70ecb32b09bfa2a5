// A nonlinear model, from a functor that is generic over its number type:
//
//     struct Pendulum {
//       static constexpr int states = 2, channels = 1, inputs = 0;
//       double length = 1;
//
//       template <class T, class Input>  // `transition` in place of `rates` for discrete time
//       std::array<T, 2> rates(const std::array<T, 2>& x, const Input& u) const {
//         return {x[1], -9.81 / length * sin(x[0])};
//       }
//       template <class T, class Input>
//       std::array<T, 1> measure(const std::array<T, 2>& x, const Input& u) const {
//         return {sin(x[0])};
//       }
//     };
//
// T is a plain number, a dual number or a vector register, so call the functions of recurva::math on it, and
// branch with `where`. Input is a std::array of plain numbers.
//
// The functor may also have these members:
//
//     static constexpr std::array quaternions{6};     the index of each one's w, in rising order
//     static constexpr bool spectral_density = true;  Q is Qc
//     static constexpr bool noisy_inputs = true;      see set_input_noise; Input may then hold any T
//     static constexpr std::array sensors{3, 1};      the channels of each, of which `channels` is the most;
//                                                     both measurement functions then take `int sensor` last
//     process_noise(x, u), measurement_noise(x, u)    a std::array of plain numbers, row by row, added to Q
//     or R
#pragma once

#include "detail/function_model.hpp"
#include "math.hpp"
#include "quaternion.hpp"
#include "rk4.hpp"

namespace recurva {

namespace detail {

template <class, template <class> class Member, class Functor>
constexpr bool has_member = false;
template <template <class> class Member, class Functor>
constexpr bool has_member<std::void_t<Member<Functor>>, Member, Functor> = true;

template <int N, class T>
std::array<T, N> to_array([[maybe_unused]] const T* values) {
  std::array<T, N> array{};
  if constexpr (N > 0) std::copy_n(values, N, array.begin());
  return array;
}

/// Which of its optional members a functor has.
template <class Functor, class Scalar>
struct FunctorTraits {
  using State = std::array<Scalar, Functor::states>;
  using Input = std::array<Scalar, Functor::inputs>;

  // clang-format off
  template <class F> using Rates = decltype(std::declval<const F&>().rates(State{}, Input{}));
  template <class F> using Q = decltype(std::declval<const F&>().process_noise(State{}, Input{}));
  template <class F> using R = decltype(std::declval<const F&>().measurement_noise(State{}, Input{}));
  template <class F> using SensorR = decltype(std::declval<const F&>().measurement_noise(State{}, Input{}, 0));
  template <class F> using Quaternions = decltype(F::quaternions[0]);
  template <class F> using Sensors = decltype(F::sensors[0]);
  template <class F> using Density = std::enable_if_t<F::spectral_density>;
  template <class F> using NoisyInputs = std::enable_if_t<F::noisy_inputs>;
  template <template <class> class Member> static constexpr bool has = has_member<void, Member, Functor>;
  // clang-format on

  static constexpr bool rates = has<Rates>, process_noise = has<Q>,
                        measurement_noise = has<R> || has<SensorR>, density = has<Density>,
                        noisy_inputs = has<NoisyInputs>;
  static constexpr int quaternions = [] {
    if constexpr (has<Quaternions>) return static_cast<int>(Functor::quaternions.size());
    return 0;
  }();
  static constexpr int sensors = [] {
    if constexpr (has<Sensors>) return static_cast<int>(Functor::sensors.size());
    return 0;
  }();
};

/// Stands in for a part that a model does without.
struct Unused {
  template <class... Arguments>
  explicit Unused(const Arguments&...) {}
};
template <bool Needed, class Part>
using Optional = std::conditional_t<Needed, Part, Unused>;

}  // namespace detail

template <class Functor, class Scalar = double>
class Model : public detail::FunctionModel<Scalar, Functor::states, Functor::channels, Functor::inputs,
                                           detail::FunctorTraits<Functor, Scalar>::quaternions> {
  using Has = detail::FunctorTraits<Functor, Scalar>;
  static constexpr int X = Functor::states, N = X - Has::quaternions, M = Functor::channels,
                       P = Functor::inputs;

 public:
  static constexpr bool is_continuous = Has::rates;
  static constexpr bool may_have_density = Has::density, may_have_input_noise = Has::noisy_inputs;
  static constexpr int ScratchSize = 0;
  static_assert(is_continuous || !Has::density, "a spectral density needs rates");

  /// In continuous time, Q is the covariance added over dt seconds, and a step of dt takes `substeps` steps
  /// of RK4. Check `status()`, here or on the filter.
  template <class QMatrix, class RMatrix>
  Model(const Functor& equations, const QMatrix& Q, const RMatrix& R,
        detail::Converted<Scalar> dt = is_continuous ? 0 : 1, int substeps = 1)
      : Model::FunctionModel(X, M, P, Has::quaternions, dt, Has::density, substeps), functor(equations) {
    this->require(this->set_Q(Q));
    this->require(this->set_R(R));
    if constexpr (Has::quaternions > 0) {
      for (const int w : Functor::quaternions)
        this->require(this->verdict(this->state_space_.declare_quaternion(w)));
    }
    for (Sensor& sensor : sensors_) sensor.R = this->R_;
  }

  /// The covariance of u, which is itself a reading.
  template <class Matrix>
  Status set_input_noise(const Matrix& covariance) {
    static_assert(Has::noisy_inputs, "the functor must declare noisy_inputs");
    return this->verdict(detail::CovarianceCheck<Scalar, P>(P).assign(input_noise_, covariance));
  }

  /// From now on R, the measurement angles and the updates are those of this sensor.
  Status select_sensor(int sensor) {
    if (sensor < 0 || sensor >= Has::sensors) return Status::bad_settings;
    sensors_.data()[sensor_] = {this->R_, this->measurement_space_};
    sensor_ = sensor;
    this->R_ = sensors_.data()[sensor].R;
    this->measurement_space_ = sensors_.data()[sensor].space;
    return Status::ok;
  }
  int sensor_channels() const { return Functor::sensors[sensor_]; }

  Functor functor;  ///< its parameters may be changed between steps

  // The rest is for the filters.
  int scratch_size() const { return 0; }
  static constexpr bool has_density() { return Has::density; }
  static constexpr bool has_input_noise() { return Has::noisy_inputs; }
  const auto& input_covariance() const { return input_noise_; }

  auto transition(const Scalar* u, const Scalar& dt) const {
    return this->template map_of<true>(
        [this, input = detail::to_array<P>(u), dt](const auto* x, auto* image, auto*) {
          this->advance(x, input, dt, image);
        });
  }

  /// The same as a map of x and then u.
  auto driven_transition(const Scalar& dt) const {
    return this->template map_of<true>([this, dt](const auto* x, auto* image, auto*) {
      this->advance(x, detail::to_array<P>(x + X), dt, image);
    });
  }

  auto measurement(const Scalar* u) const {
    return this->template map_of<false>(
        [this, input = detail::to_array<P>(u)](const auto* x, auto* image, auto*) {
          if constexpr (Has::sensors > 0) {
            std::copy_n(functor.measure(detail::to_array<X>(x), input, sensor_).begin(), M, image);
          } else {
            std::copy_n(functor.measure(detail::to_array<X>(x), input).begin(), M, image);
          }
        });
  }

  const auto& process_noise([[maybe_unused]] const Scalar* x, [[maybe_unused]] const Scalar* u,
                            const Scalar& dt) {
    if constexpr (Has::process_noise) {
      const auto entries = functor.process_noise(detail::to_array<X>(x), detail::to_array<P>(u));
      static_assert(std::tuple_size_v<decltype(entries)> == N * N, "process_noise must give a whole Q");
      return this->scaled_noise(varying_Q_(this->Q_, entries.data(), N), dt);
    } else {
      return this->scaled_noise(dt);
    }
  }

  const auto& measurement_noise([[maybe_unused]] const Scalar* x, [[maybe_unused]] const Scalar* u) {
    if constexpr (Has::measurement_noise) {
      std::array<Scalar, M * M> entries;
      if constexpr (Has::sensors > 0) {
        entries = functor.measurement_noise(detail::to_array<X>(x), detail::to_array<P>(u), sensor_);
      } else {
        entries = functor.measurement_noise(detail::to_array<X>(x), detail::to_array<P>(u));
      }
      return varying_R_(this->R_, entries.data(), M);
    } else {
      return this->R_;
    }
  }

 private:
  struct Sensor {
    detail::Padded<Scalar, M, M> R{M, M};
    detail::StateSpace<M> space{M};
  };

  template <class T, class Input>
  void advance(const T* from, const Input& u, [[maybe_unused]] Scalar dt, T* to) const {
    std::array<T, X> x = detail::to_array<X>(from);
    if constexpr (is_continuous) {
      x = rk4([&](const std::array<T, X>& point) { return functor.rates(point, u); }, x, dt,
              this->substeps());
    } else {
      x = functor.transition(x, u);
    }
    std::copy(x.begin(), x.end(), to);
  }

  detail::Optional<Has::process_noise, detail::VaryingNoise<Scalar, N>> varying_Q_{N};
  detail::Optional<Has::measurement_noise, detail::VaryingNoise<Scalar, M>> varying_R_{M};
  detail::Optional<Has::noisy_inputs, detail::Padded<Scalar, P, P>> input_noise_{P, P};
  std::array<Sensor, Has::sensors> sensors_;
  int sensor_ = 0;
};

}  // namespace recurva
