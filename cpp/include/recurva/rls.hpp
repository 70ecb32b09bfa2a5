// Recursive least squares.
#pragma once

#include "detail/model_base.hpp"
#include "detail/rls_recursion.hpp"

namespace recurva {

/// Fits target = regressor' weights + noise, one sample at a time; N may be Dynamic. Without a prior the
/// weights are the exact, forgetting-weighted least-squares fit to the samples so far, and any that those
/// leave undetermined are zero. Directions that the regressors stop exciting stop being forgotten. Vectors
/// are Eigen vectors. A call that returns anything but Status::ok has left the estimate as it was.
template <class Scalar, int N>
class RLS {
  using Recursion = detail::RlsRecursion<Scalar, N>;

 public:
  explicit RLS(const RlsSettings& settings = {}, int size = N)
      : recursion_(std::max(size, 1), settings),
        root_(std::max(size, 1), std::max(size, 1)),
        valid_(settings.valid() && size > 0 && (N == Dynamic || size == N)) {}

  /// Whether the constructor's arguments were valid. If not, every step returns this too.
  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  /// NaN anywhere marks the sample as absent.
  template <class Regressor>
  Status step(const Regressor& regressor, Scalar target) {
    if (!valid_) return Status::bad_settings;
    if (regressor.size() != size()) return Status::bad_measurement;
    for (int i = 0; i < size(); ++i) recursion_.regressor()[i] = static_cast<Scalar>(regressor(i));
    recursion_.step(target);
    const Status status = recursion_.status();
    if (status == Status::ok) recursion_.commit();
    return status;
  }

  /// Forgets everything.
  void reset() {
    blank();
    recursion_.commit();
  }

  /// Starts again from weights w0, whose covariance is the positive definite P0 times the noise's variance.
  template <class Weights, class Covariance>
  Status reset(const Weights& w0, const Covariance& P0) {
    auto& next = blank();
    if (!detail::assign(next.weights, w0) || !detail::assign(root_, P0) || !split_prior(next)) {
      return Status::bad_settings;
    }
    // U = inverse(V), a row at a time, and z = U w0.
    const int n = size();
    for (int j = 0; j < n; ++j) {
      next.factor(n, j) = next.weights(j);
      for (int k = j + 1; k < n; ++k) {
        Scalar entry = -root_(j, k);
        for (int i = j + 1; i < k; ++i) entry -= next.factor(i, j) * root_(i, k);
        next.factor(k, j) = entry;
        next.factor(n, j) += entry * next.weights(k);
      }
      next.energy(j) = next.information(j);
    }
    recursion_.commit();
    return Status::ok;
  }

  int size() const { return recursion_.size(); }

  /// A view that holds until the next call that changes the estimate.
  auto weights() const { return recursion_.state().weights.eigen(); }

  /// Of the last target, from the weights before it.
  Scalar prediction() const { return recursion_.state().prediction; }
  /// The last target less its prediction.
  Scalar error() const { return recursion_.state().error; }
  /// The error scaled to have the noise's variance; zero if the sample went to determine a new weight.
  Scalar residual() const { return recursion_.state().residual; }
  /// The factor that the last step applied.
  Scalar forgetting() const { return recursion_.state().forgetting; }

  /// How many weights are determined.
  int rank() const {
    const Scalar* const information = recursion_.state().information.data();
    return static_cast<int>(std::count_if(information, information + size(), [](Scalar d) { return d > 0; }));
  }

  /// Calls `visit(Scalar&)` on every number of the state in a fixed order, to save or to restore it.
  template <class Visit>
  void visit_state(Visit&& visit) {
    recursion_.state().each(visit);
  }

 private:
  typename Recursion::State& blank() {
    auto& next = recursion_.candidate();
    clear(next.factor.view());
    clear(next.information.view());
    clear(next.energy.view());
    clear(next.weights.view());
    next.errors = {};
    next.prediction = next.error = next.residual = detail::absent<Scalar>;
    next.forgetting = 1;
    return next;
  }

  /// P0 = V diag(1 / d) V', with the unit upper triangular V left in `root_`. False unless P0 is definite.
  bool split_prior(typename Recursion::State& next) {
    for (int j = size() - 1; j >= 0; --j) {
      const Scalar variance = root_(j, j);
      next.information(j) = 1 / variance;
      if (!(variance > 0 && std::isfinite(next.information(j)))) return false;
      for (int k = j - 1; k >= 0; --k) {
        const Scalar share = root_(k, j) / variance;
        for (int i = 0; i <= k; ++i) root_(i, k) -= root_(i, j) * share;
        root_(k, j) = share;
      }
    }
    return true;
  }

  Recursion recursion_;
  detail::Padded<Scalar, N, N> root_;
  bool valid_;
};

}  // namespace recurva
