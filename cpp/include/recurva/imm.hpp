// The interacting multiple model filter, over any of the Kalman filters with the same states and channels:
//
//     recurva::IMM imm(std::tuple(steady, agile), switching, probabilities);
//     if (imm.step(y) == recurva::Status::ok) use(imm.x(), imm.mode_probability());
//
// Its other methods are described in detail/estimator.hpp, and what it computes in docs/tracking.md.
#pragma once

#include "detail/estimator.hpp"
#include "detail/filter_modes.hpp"

namespace recurva {

struct ImmSettings {
  bool update_first =
      false;  ///< skips the first switch and prediction; the filters' own setting plays no part
};

template <class... Filters>
class IMM : public detail::GaussianEstimator<detail::ImmRecursion<detail::FilterModes<Filters...>>> {
  using Modes = detail::FilterModes<Filters...>;
  using Base = detail::GaussianEstimator<detail::ImmRecursion<Modes>>;

 public:
  using typename Base::Scalar;
  using Probabilities = Eigen::Matrix<Scalar, Modes::Count, 1>;

  /// Each mode starts from its filter's present belief. `switching(i, j)` is the probability of going from
  /// mode i to mode j in one usual step. Check `status()`.
  template <class Matrix, class Vector>
  IMM(const std::tuple<Filters...>& filters, const Matrix& switching, const Vector& probabilities,
      const ImmSettings& settings = {})
      : Base(Modes(filters), std::get<0>(filters).x(), std::get<0>(filters).P(),
             Chain(switching, probabilities, settings)),
        start_(this->recursion_.state()) {
    if (this->status() != Status::ok) return;
    this->model().filters = filters;
    this->recursion_.start_from_modes();
    start_ = this->recursion_.state();
  }

  /// `reset(x0, P0)` starts every mode from that belief, with the first probabilities.
  using Base::reset;
  /// Goes back to the start.
  Status reset() {
    const Status status = reset(start_.belief.mean.eigen(), start_.belief.cov.eigen());
    if (status == Status::ok) this->recursion_.state() = start_;
    return status;
  }

  Probabilities mode_probability() const {
    Probabilities found;
    for (int k = 0; k < Modes::Count; ++k) found(k) = this->recursion_.probability(k);
    return found;
  }

  /// The IMM's own copy of a mode's model: change it between steps to vary matrices, noise or parameters.
  template <int Mode>
  auto& mode_model() {
    return std::get<Mode>(this->model().filters).model();
  }

  /// Each mode has its own.
  void gain() const = delete;
  void innovation_covariance() = delete;

 private:
  /// Arguments of the wrong size leave zeros, which are no probabilities.
  struct Chain : ImmSettings {
    template <class Matrix, class Vector>
    Chain(const Matrix& matrix, const Vector& vector, const ImmSettings& settings) : ImmSettings(settings) {
      detail::assign(switching, matrix), detail::assign(probabilities, vector);
    }

    detail::Padded<Scalar, Modes::Count, Modes::Count> switching;
    detail::Padded<Scalar, Modes::Count> probabilities;
  };

  detail::ImmState<Modes> start_;
};

}  // namespace recurva
