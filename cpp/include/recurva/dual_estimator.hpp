// Dual estimation of an ARMA process: a Kalman filter for its state, and RLS on that state for its
// coefficients.
#pragma once

#include <numeric>

#include "detail/update.hpp"
#include "rls.hpp"

namespace recurva {

/// r[t] = a_1 r[t-1] + ... + a_p r[t-p] + b_1 e[t-1] + ... + b_q e[t-q] + e[t], seen as y[t] = mean + r[t] +
/// v[t].
struct DualSettings {
  int ar_order = 1;     ///< p, at least 1; the remaining coefficients are the b
  double variance = 0;  ///< of e; there is no default
  double mean = 0;
  double R = 0;     ///< variance of v
  RlsSettings rls;  ///< how soon the coefficients forget
};

/// The state is (r[t] ... r[t-p+1], e[t] ... e[t-q+1]), and the coefficients (a, b) are the first row of its
/// transition matrix; N = p + q may be Dynamic. Each step filters with the present coefficients, then
/// regresses the new r[t] on the previous state. A step that returns anything but Status::ok has changed
/// nothing. The filter is in square-root form: where the moving average is not invertible and R is small, the
/// plain form would amplify its rounding errors.
template <class Scalar, int N>
class DualEstimator {
 public:
  /// Starts from the coefficients, their positive definite covariance, and a state of zero with covariance
  /// P0.
  template <class Coefficients, class Uncertainty, class StateCovariance>
  DualEstimator(const Coefficients& coefficients, const Uncertainty& covariance, const StateCovariance& P0,
                const DualSettings& settings)
      : rls_(settings.rls, N == Dynamic ? static_cast<int>(coefficients.size()) : N),
        belief_(size()),
        next_(size()),
        transition_(size(), size()),
        update_(size(), 1),
        F_(size(), size()),
        Q_(size(), size()),
        H_(1, size()),
        scratch_(size()),
        mean_(static_cast<Scalar>(settings.mean)),
        ar_order_(settings.ar_order) {
    const auto variance = static_cast<Scalar>(settings.variance);
    const auto newest = [&](int i) { return i == 0 || i == ar_order_; };
    F_.fill([&](int i, int j) { return i == j + 1 && !newest(i); });
    Q_.fill([&](int i, int j) { return newest(i) && newest(j) ? variance : 0; });
    H_(0, 0) = 1;
    R_(0, 0) = static_cast<Scalar>(settings.R);
    valid_ = variance > 0 && R_(0, 0) >= 0 && std::isfinite(variance + R_(0, 0) + mean_) && ar_order_ >= 1 &&
             ar_order_ <= size() && rls_.status() == Status::ok &&
             rls_.reset(coefficients, covariance / settings.variance) == Status::ok &&
             detail::CovarianceCheck<Scalar, N>(size()).assign(next_.cov, P0);
    detail::semidefinite_root(belief_.cov.view(), next_.cov.view(), scratch_.view());
  }

  /// Whether the constructor's arguments were valid. If not, every step returns this too.
  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  /// NaN marks an absent sample: the state is predicted, and the coefficients are held.
  Status step(Scalar y) {
    if (!valid_) return Status::bad_settings;
    if (std::isinf(y)) return Status::bad_measurement;
    if (const Status status = correct(predict(), y - mean_); status != Status::ok) return status;
    // After the start or a gap the state leaps, and the leap says nothing about the coefficients.
    const Scalar variance = std::isnan(y) ? 0 : report_.variance(0);
    const bool settled = variance < 2 * last_variance_ && last_variance_ < 2 * variance;
    if (settled && rls_.step(x(), next_.mean(0)) != Status::ok) return Status::estimate_not_finite;
    last_variance_ = variance;
    std::swap(belief_, next_);
    innovation_ = report_.innovation(0);
    return Status::ok;
  }

  int size() const { return rls_.size(); }

  /// Views that hold until the next step.
  auto x() const { return belief_.mean.eigen(); }
  auto coefficients() const { return rls_.weights(); }

  /// The signal without its measurement noise.
  Scalar signal() const { return mean_ + belief_.mean(0); }
  /// The last sample less its prediction.
  Scalar innovation() const { return innovation_; }

  /// The signal this many samples ahead, if the coefficients stay as they are.
  Scalar forecast(int steps) {
    scratch_ = belief_.mean;
    for (int step = 0; step < steps; ++step) advance(scratch_.data(), scratch_.data());
    return mean_ + scratch_(0);
  }

  /// Calls `visit(Scalar&)` on every number of the state in a fixed order, to save or to restore it.
  template <class Visit>
  void visit_state(Visit&& visit) {
    for (int j = 0; j < size(); ++j) {
      visit(belief_.mean(j));
      for (int i = 0; i < size(); ++i) visit(belief_.cov(i, j));
    }
    visit(innovation_);
    visit(last_variance_);
    rls_.visit_state(visit);
  }

 private:
  /// to = F from, where F shifts all but its first row; the two may be the same.
  void advance(const Scalar* from, Scalar* to) const {
    const Scalar newest = std::inner_product(from, from + size(), coefficients().data(), Scalar(0));
    std::copy_backward(from, from + size() - 1, to + size());
    to[0] = newest;
    if (ar_order_ < size()) to[ar_order_] = 0;
  }

  const detail::Gaussian<Scalar, N>& predict() {
    for (int j = 0; j < size(); ++j) F_(0, j) = coefficients()(j);
    advance(belief_.mean.data(), transition_.image.mean.data());
    transition_.project(belief_.cov, F_, Q_, true);
    return transition_.image;
  }

  Status correct(const detail::Gaussian<Scalar, N>& prior, Scalar deviation) {
    detail::Totals<Scalar> totals;
    update_.joint.image.mean(0) = prior.mean(0);
    update_.joint.project(prior.cov, H_, R_, false);
    report_.innovation(0) = deviation - prior.mean(0);
    update_.apply(prior, R_, std::numeric_limits<Scalar>::infinity(), next_, report_, totals);
    return update_.status();
  }

  RLS<Scalar, N> rls_;
  detail::Gaussian<Scalar, N> belief_, next_;
  detail::Joint<Scalar, N, N, SquareRoot> transition_;
  detail::Update<Scalar, N, 1, SquareRoot> update_;
  detail::Report<Scalar, 1> report_;
  detail::Padded<Scalar, N, N> F_, Q_;
  detail::Padded<Scalar, 1, N> H_;
  detail::Padded<Scalar, 1, 1> R_;
  detail::Padded<Scalar, N> scratch_;
  Scalar mean_, innovation_ = detail::absent<Scalar>;
  Scalar last_variance_ = 0;  ///< variance of the last innovation; zero if there was none
  int ar_order_;
  bool valid_;
};

}  // namespace recurva
