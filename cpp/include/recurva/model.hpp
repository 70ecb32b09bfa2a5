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
#pragma once

#include "detail/model_base.hpp"
#include "math.hpp"
#include "rk4.hpp"

namespace recurva {

namespace detail {

template <class Functor, class Scalar, class = void>
constexpr bool has_rates = false;
template <class Functor, class Scalar>
constexpr bool
    has_rates<Functor, Scalar,
              std::void_t<decltype(std::declval<const Functor&>().rates(
                  std::array<Scalar, Functor::states>{}, std::array<Scalar, Functor::inputs>{}))>> = true;

template <int N, class T>
std::array<T, N> to_array([[maybe_unused]] const T* values) {
  std::array<T, N> array{};
  if constexpr (N > 0) std::copy_n(values, N, array.begin());
  return array;
}

}  // namespace detail

template <class Functor, class Scalar = double>
class Model : public detail::FunctionModel<Scalar, Functor::states, Functor::channels, Functor::inputs> {
  static constexpr int N = Functor::states, M = Functor::channels, P = Functor::inputs;

 public:
  static constexpr bool is_continuous = detail::has_rates<Functor, Scalar>;
  static constexpr int ScratchSize = 0;

  /// In continuous time, Q is the covariance added over dt seconds, and each prediction takes `substeps`
  /// steps of RK4. Check `status()`, here or on the filter.
  template <class QMatrix, class RMatrix>
  Model(const Functor& equations, const QMatrix& Q, const RMatrix& R,
        detail::Converted<Scalar> dt = is_continuous ? 0 : 1, int substeps = 1)
      : detail::FunctionModel<Scalar, N, M, P>(N, M, P, dt), functor(equations), substeps_(substeps) {
    this->require(this->set_Q(Q));
    this->require(this->set_R(R));
    this->require(this->verdict(substeps > 0));
  }

  Functor functor;  ///< its parameters may be changed between steps

  // The rest is for the filters.
  int scratch_size() const { return 0; }

  auto transition(const Scalar* u, const Scalar& dt) {
    return this->transition_map(
        dt, [this, input = detail::to_array<P>(u), dt](const auto* x, auto* image, auto*) {
          const auto next = this->advance(detail::to_array<N>(x), input, dt);
          std::copy(next.begin(), next.end(), image);
        });
  }

  auto measurement(const Scalar* u) const {
    return this->measurement_map([this, input = detail::to_array<P>(u)](const auto* x, auto* image, auto*) {
      const auto expected = functor.measure(detail::to_array<N>(x), input);
      std::copy_n(expected.begin(), M, image);
    });
  }

 private:
  template <class T>
  std::array<T, N> advance(const std::array<T, N>& x, const std::array<Scalar, P>& u,
                           [[maybe_unused]] Scalar dt) const {
    if constexpr (is_continuous) {
      return rk4([&](const std::array<T, N>& point) { return functor.rates(point, u); }, x, dt, substeps_);
    } else {
      return functor.transition(x, u);
    }
  }

  int substeps_;
};

}  // namespace recurva
