// The measurement update that every Kalman filter here shares (docs/theory.md, "Update").
#pragma once

#include "../status.hpp"
#include "covariance_form.hpp"
#include "square_root_form.hpp"

namespace recurva::detail {

/// How many digits the covariance form has lost to cancellation, at worst so far.
struct Conditioning {
  static constexpr int good = 0;
  static constexpr int delicate = 1;   ///< a third of them: the filter holds, but its smoother may not
  static constexpr int imprecise = 2;  ///< two thirds of them

  template <class T>
  static constexpr ScalarOf<T> third = ScalarOf<T>(sizeof(ScalarOf<T>) == 8 ? 1e-5 : 5e-3);
};

/// What the updates so far add up to.
template <class T>
struct Totals {
  T log_terms = 0;  ///< of the likelihood
  T factor = 1;     ///< of the squared likelihood; multiplying here spares a logarithm per channel
  T conditioning = Conditioning::good;

  T loglik() const { return log_terms + T(0.5) * log(factor); }

  void multiply(const T& term) {
    constexpr auto limit = ScalarOf<T>(sizeof(ScalarOf<T>) == 8 ? 1e300 : 1e36);
    const T product = factor * term;
    const auto far = product > T(limit) || product < T(1 / limit);
    if (rarely(any(product > T(limit))) || rarely(any(product < T(1 / limit)))) {
      log_terms += half_log(select(far, factor, T(1)), select(far, term, T(1)));
      factor = select(far, T(1), product);
    } else {
      factor = product;
    }
  }

 private:
  [[gnu::noinline, gnu::cold]] static T half_log(T a, T b) { return T(0.5) * (log(a) + log(b)); }
};

/// What one update found. Absent channels have a NaN innovation.
template <class T, int M>
struct Report {
  explicit Report(int m = M) : innovation(m), variance(m), rejected(m) { set_absent(); }

  void set_absent() {
    for (int j = 0; j < innovation.rows(); ++j) {
      innovation(j) = variance(j) = absent<T>;
      rejected(j) = 0;
    }
    nis = absent<T>;
  }

  Padded<T, M> innovation;  ///< measured less expected
  Padded<T, M> variance;    ///< of each innovation
  Padded<T, M> rejected;    ///< 1 where the gate refused the channel
  T nis;                    ///< normalised innovation squared, over the channels used
};

/// Use: project the prior into `joint`, set `report.innovation`, call `apply`, then ask for the `status`.
template <class T, int N, int M, class Form = Covariance>
class Update {
 public:
  explicit Update(int n = N, int m = M) : joint(n, m), weights(m), variances_(m), change_(n) {}

  /// x = x + K innovation and P = P - K S K'. Channels that are absent, beyond `gate` standard deviations, or
  /// exact repeats of earlier ones are left out. `posterior` may be `prior`.
  template <int X, class Space = VectorSpace>
  void apply(const Gaussian<T, N, X>& prior, const Padded<T, M, M>& R, ScalarOf<T> gate,
             Gaussian<T, N, X>& posterior, Report<T, M>& report, Totals<T>& totals, const Space& space = {}) {
    const auto run = [&, gate](auto n, auto m) {
      apply(n, m, prior, R, gate, posterior, report, totals, false, space);
    };
    if constexpr (is_square_root<Form>) {
      run_kernel(run, joint.gain.rows(), joint.gain.cols());
    } else {
      with_sizes<T>(joint.gain.rows(), joint.gain.cols(), run);
    }
  }

  /// With `same_gain`, only the mean moves, by the last call's gain. That call must have been `complete`, and
  /// this one must be too, as `would_be_complete` tells.
  template <class States, class Channels, int X, class Space = VectorSpace>
  void apply(States n, Channels m, const Gaussian<T, N, X>& prior, const Padded<T, M, M>& R, ScalarOf<T> gate,
             Gaussian<T, N, X>& posterior, Report<T, M>& report, Totals<T>& totals, bool same_gain,
             const Space& space = {}) {
    if (!same_gain) repeat(m, [&](int j) { variances_.data()[j] = joint.variance(j, m); });
    screen(m, gate, report);
    bool delicate = false;
    if (!same_gain) {
      joint.factor(n, m, [&](int j, const T& pivot) {
        return precision(j, pivot, R.view(m, m)(j, j), totals, delicate);
      });
    }
    // The mean comes first, so that its work fills the wait for the divisions.
    substitute(weights.view(m), joint.image.cov.view(m, m), joint.scale.view(m));
    space.plus(posterior.mean, prior.mean, joint.gain.view(n, m), weights.view(m), change_);
    score(m, report, totals);
    if (!same_gain) joint.condition(n, m, prior.cov, posterior.cov);
    if (rarely(delicate)) drop_negative_variances(posterior.cov);
    posterior_total_ = checksum<Form>(posterior, n);
  }

  /// The K of the last `apply`, with zeros for the channels that it left out.
  void gain(Padded<T, N, M>& K) const {
    K = joint.gain;
    divide_by_lower(K.view(), joint.image.cov.view(), joint.scale.view());
  }

  /// Room for a difference of states, until the next `apply`.
  Padded<T, N>& change() { return change_; }

  /// Whether no channel was absent or gated in the last `apply`. Always false for a pack of series.
  bool complete() const { return complete_; }

  template <class Channels>
  bool would_be_complete(Channels m, ScalarOf<T> gate, const Report<T, M>& report) const {
    for (int j = 0; j < m; ++j) {
      if (any(!within(gate, report.innovation.data()[j], variances_.data()[j]))) return false;
    }
    return true;
  }

  /// Zero where the last `apply` went well, else NaN.
  T fault() const { return fault_of(image_total_ + pivot_fault_ + posterior_total_); }

  Status status(int series = 0) const {
    if (!std::isfinite(lane(image_total_, series))) return Status::innovation_not_finite;
    if (is_nan(lane(pivot_fault_, series))) return Status::indefinite_covariance;
    return is_nan(lane(fault(), series)) ? Status::estimate_not_finite : Status::ok;
  }

  Joint<T, N, M, Form> joint;
  /// After `apply`: what joint.gain multiplies. In square-root form, the innovations made independent and of
  /// unit variance.
  Padded<T, M> weights;

 private:
  static auto within(ScalarOf<T> gate, const T& innovation, const T& variance) {
    return innovation * innovation <= T(gate * gate) * variance;
  }

  /// Leaves the innovations in `weights`, with NaN for those that are not to be used.
  template <class Channels>
  void screen(Channels m, ScalarOf<T> gate, Report<T, M>& report) {
    T total(-0.0);
    complete_ = true;
    repeat(m, [&](int j) {
      T innovation = report.innovation.data()[j], variance = variances_.data()[j], rejected(0);
      total += variance + joint.image.mean.data()[j];
      if (lanes_of<T> > 1 || rarely(any(!within(gate, innovation, variance)))) {
        const auto outlier = innovation * innovation > T(gate * gate) * variance;
        variance = select(is_nan(innovation), innovation, variance);
        innovation = select(outlier, T(absent<T>), innovation);
        rejected = select(outlier, T(1), T(0));
        complete_ = false;
      }
      report.variance.data()[j] = variance;
      report.rejected.data()[j] = rejected;
      weights.data()[j] = innovation;
    });
    image_total_ = total;
    pivot_fault_ = 0;
  }

  /// One over the pivot, or zero for a channel that is left out. The update cancels a variance down to about
  /// the smaller of the channel's noise and its pivot; `delicate` is set where that costs digits.
  T precision(int j, const T& pivot, const T& noise, Totals<T>& totals, bool& delicate) {
    const T variance = variances_.data()[j], left = select(pivot < noise, pivot, noise);
    const auto used = !is_nan(weights.data()[j]);
    const auto sound = left > T(Conditioning::third<T>) * variance + T(least_pivot<T>);
    if (lanes_of<T> == 1 && usually(!any(!(used && sound)))) return T(1) / pivot;
    if (!is_square_root<Form> && rarely(any(used && !sound))) {
      grade(used && !sound, left, pivot, variance, noise, totals);
      delicate = true;
    }
    weights.data()[j] = select(used, weights.data()[j], T(0));
    return select(used, reciprocal(pivot, T(joint.resolution) * abs(variance)), T(0));
  }

  template <class Test>
  [[gnu::noinline, gnu::cold]] void grade(Test delicate, T left, T pivot, T variance, T noise,
                                          Totals<T>& totals) {
    const T third(Conditioning::third<T>);
    const auto imprecise = delicate && noise > T(0) && left < third * third * variance;
    const T level = select(imprecise, T(Conditioning::imprecise), T(Conditioning::delicate));
    totals.conditioning = select(delicate && level > totals.conditioning, level, totals.conditioning);
    pivot_fault_ = select(imprecise && pivot < -third * abs(variance), T(absent<T>), pivot_fault_);
  }

  /// An exact measurement leaves a variance of zero, give or take rounding.
  [[gnu::noinline, gnu::cold]] static void drop_negative_variances(Padded<T, N, N>& P) {
    for (int j = 0; j < P.cols(); ++j) {
      const auto negative = P(j, j) < T(0) && fault_of(P(j, j)) == T(0);
      if (!any(negative)) continue;
      for (int i = 0; i < P.rows(); ++i) P(i, j) = P(j, i) = select(negative, T(0), P(i, j));
    }
  }

  template <class Channels>
  void score(Channels m, Report<T, M>& report, Totals<T>& totals) {
    T nis(-0.0), precisions(-0.0);
    Totals<T> sums = totals;
    repeat(m, [&](int j) {
      const T precision = joint.precision(j);
      nis += joint.nis_term(j, m, weights.data()[j]);
      precisions += precision;
      sums.multiply(select(usually(precision > T(0)), precision * T(0.5 / pi), T(1)));
    });
    totals.log_terms = sums.log_terms - T(0.5) * nis;
    totals.factor = sums.factor;
    report.nis = select(usually(precisions > T(0)), nis, T(absent<T>));
  }

  Padded<T, M> variances_;
  Padded<T, N> change_;
  T image_total_ = 0, posterior_total_ = 0;  ///< finite if their terms are
  T pivot_fault_ = 0;
  bool complete_ = false;
};

}  // namespace recurva::detail
