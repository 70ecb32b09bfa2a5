// The base of models given as functions, in discrete time or integrated over a time step.
#pragma once

#include "model_base.hpp"

namespace recurva::detail {

/// A map as the transforms take it, around a generic lambda.
template <bool IsTransition, class Function, class States, class Space>
struct FunctionMap {
  static constexpr bool is_transition = IsTransition;

  template <class X, class... Count>
  void operator()(const X* x, X* image, X* scratch, Count... count) const {
    function(x, image, scratch, count...);
  }

  Function function;
  const States& states;
  const Space& space;
};

/// A covariance that depends on the state: a constant one, plus what a function gives.
template <class T, int N>
class VaryingNoise {
 public:
  explicit VaryingNoise(int n) : total_(n, n), scratch_(n, n), scale_(n) {}

  /// `entries` holds `size` rows of `size` numbers. Where they are no covariance, the result holds NaN.
  [[gnu::noinline]] const Padded<T, N, N>& operator()(const Padded<T, N, N>& constant, const T* entries,
                                                      int size) {
    total_.fill([&](int i, int j) { return i < size && j < size ? entries[i * size + j] : T(0); });
    const T fault = covariance_fault(total_.view(), scratch_.view(), scale_.view());
    mirror(total_.view());
    transform(total_.view(), [](auto a, auto b) { return a + b; }, total_.view(), constant.view());
    for (int i = 0; i < total_.rows(); ++i) total_(i, i) += fault;
    return total_;
  }

 private:
  Padded<T, N, N> total_, scratch_;
  Padded<T, N> scale_;
};

template <class T, int X, int M, int P, int Quaternions = 0>
class FunctionModel : public ModelBase<T, X, M, P, Quaternions> {
  using Base = ModelBase<T, X, M, P, Quaternions>;
  using Square = Padded<T, Base::Dimension, Base::Dimension>;
  using Scalar = ScalarOf<T>;

 public:
  static constexpr bool is_linear = false;

  /// The usual time step in seconds, over which Q is added; 1 in discrete time.
  Scalar dt() const { return dt_; }

  /// A longer step is split into equal predictions, as if samples were absent.
  bool splits(const T& step) const { return any(step > T(longest_step_ * (1 + slack))); }
  T predictions_in(const T& step) const {
    const T count = -floor(T(slack) - step / T(longest_step_) * T(1 - 8 * epsilon<T>));
    return select(count > T(1), count, T(1));
  }

 protected:
  /// With `density`, Q is a spectral density, and it enters at each of the `substeps`.
  FunctionModel(int states, int channels, int inputs, int quaternions, Scalar dt, bool density, int substeps)
      : Base(states, channels, inputs, quaternions),
        scaled_Q_(this->Q_),
        dt_(dt),
        noise_span_(density ? 1 : dt),
        longest_step_(density ? dt / static_cast<Scalar>(substeps) : dt),
        substeps_(density ? 1 : substeps) {
    this->require(this->verdict(dt > 0 && std::isfinite(dt) && substeps > 0));
  }

  /// RK4 steps in one prediction.
  int substeps() const { return substeps_; }

  /// Q in proportion to the step.
  const Square& scaled_noise(const T& step) {
    if (any(step != this->noise_step_)) scaled_noise(this->Q_, step);
    this->noise_step_ = step;
    return scaled_Q_;
  }
  const Square& scaled_noise(const Square& Q, const T& step) {
    using Part = typename decltype(scaled_Q_.view())::Part;
    const Part share(step / T(noise_span_));
    transform(scaled_Q_.view(), [share](Part entries) { return share * entries; }, Q.view());
    return scaled_Q_;
  }

  template <bool IsTransition, class Function>
  auto map_of(Function function) const {
    const auto& states = this->state_space();
    if constexpr (IsTransition) {
      return FunctionMap<true, Function, typename Base::Space, typename Base::Space>{function, states,
                                                                                     states};
    } else {
      return FunctionMap<false, Function, typename Base::Space, StateSpace<M>>{function, states,
                                                                               this->measurement_space()};
    }
  }

 private:
  static constexpr Scalar slack = Scalar(1e-4);  ///< of a step; covers the rounding of large time stamps

  Square scaled_Q_;
  Scalar dt_, noise_span_, longest_step_;
  int substeps_;
};

}  // namespace recurva::detail
