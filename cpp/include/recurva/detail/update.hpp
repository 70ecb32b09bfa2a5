// The measurement update that every Kalman filter here shares.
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
  T factor = 1;     ///< of the likelihood; multiplying here spares a logarithm per channel
  T conditioning = Conditioning::good;

  T loglik() const { return log_terms + log(factor); }

  void multiply(const T& density) {
    const T limit(sizeof(ScalarOf<T>) == 8 ? 1e100 : 1e15);
    factor *= density;
    const auto far = factor > limit || factor * limit < T(1);
    if (!any(far)) return;
    log_terms += logarithm(select(far, factor, T(1)));
    factor = select(far, T(1), factor);
  }

 private:
  [[gnu::noinline, gnu::cold]] static T logarithm(T value) { return log(value); }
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
  explicit Update(int n = N, int m = M) : joint(n, m), whitened(m), variances_(m) {}

  /// x = x + K innovation and P = P - K S K'. Channels that are absent, beyond `gate` standard deviations, or
  /// exact repeats of earlier ones are left out. `posterior` may be `prior`.
  void apply(const Gaussian<T, N>& prior, const Padded<T, M, M>& R, ScalarOf<T> gate,
             Gaussian<T, N>& posterior, Report<T, M>& report, Totals<T>& totals) {
    const auto run = [&](auto n, auto m) { apply(n, m, prior, R, gate, posterior, report, totals, false); };
    if constexpr (is_square_root<Form>) {
      run(joint.gain.rows(), joint.gain.cols());
    } else {
      with_small_sizes<T>(joint.gain.rows(), joint.gain.cols(), run);
    }
  }

  /// With `same_gain`, only the mean moves, by the last call's gain; that is valid if both calls are
  /// `complete`.
  template <class States, class Channels>
  RECURVA_KERNEL void apply(States n, Channels m, const Gaussian<T, N>& prior, const Padded<T, M, M>& R,
                            ScalarOf<T> gate, Gaussian<T, N>& posterior, Report<T, M>& report,
                            Totals<T>& totals, bool same_gain) {
    if (!same_gain) repeat(m, [&](int j) { variances_.data()[j] = joint.variance(j, m); });
    screen(m, gate, report);
    if (!same_gain) {
      bool delicate = false;
      joint.factor(n, m, [&](int j, const T& pivot) {
        const T variance = variances_.data()[j];
        const auto used = !is_nan(whitened.data()[j]);
        if constexpr (!is_square_root<Form>)
          delicate |= watch(used, pivot, variance, R.view(m, m)(j, j), totals);
        return used && pivot > T(joint.resolution) * abs(variance);
      });
      joint.condition(n, m, prior.spread, posterior.spread);
      if (delicate) drop_negative_variances(posterior.spread);
    }
    whiten(whitened.view(m), joint.image.spread.view(m, m), joint.scale.view(m));
    multiply_add(posterior.mean.view(n), prior.mean.view(n), joint.gain.view(n, m), whitened.view(m));
    score(m, report, totals);
    posterior_blemish_ = blemish<Form>(posterior, n);
  }

  /// Whether no channel was absent or gated in the last `apply`.
  bool complete() const { return !any(is_nan(screened_)); }

  /// Zero where the last `apply` went well, else NaN.
  T fault() const { return image_blemish_ + pivot_blemish_ + posterior_blemish_; }

  Status status(int series = 0) const {
    if (is_nan(lane(image_blemish_, series))) return Status::innovation_not_finite;
    if (is_nan(lane(pivot_blemish_, series))) return Status::indefinite_covariance;
    return is_nan(lane(posterior_blemish_, series)) ? Status::estimate_not_finite : Status::ok;
  }

  Joint<T, N, M, Form> joint;
  Padded<T, M> whitened;  ///< after `apply`: the innovations made independent and of unit variance

 private:
  template <class Channels>
  void screen(Channels m, ScalarOf<T> gate, Report<T, M>& report) {
    T total(0), screened(0);
    repeat(m, [&](int j) {
      const T innovation = report.innovation.data()[j], variance = variances_.data()[j];
      const auto outlier = innovation * innovation > T(gate * gate) * variance;
      report.variance.data()[j] = select(is_nan(innovation), innovation, variance);
      report.rejected.data()[j] = select(outlier, T(1), T(0));
      screened += whitened.data()[j] = select(outlier, T(absent<T>), innovation);
      total += variance + joint.image.mean.data()[j];
    });
    screened_ = screened;
    image_blemish_ = blemish(total);
    pivot_blemish_ = 0;
  }

  /// The update cancels a variance down to about the smaller of the channel's noise and its pivot. Returns
  /// whether that is delicate.
  template <class Test>
  bool watch(Test used, const T& pivot, const T& variance, const T& noise, Totals<T>& totals) {
    const T left = select(pivot < noise, pivot, noise);
    const auto delicate = used && left <= T(Conditioning::third<T>) * abs(variance);
    if (!any(delicate)) return false;
    grade(delicate, left, pivot, variance, noise, totals);
    return true;
  }

  template <class Test>
  [[gnu::noinline]] void grade(Test delicate, T left, T pivot, T variance, T noise, Totals<T>& totals) {
    const T third(Conditioning::third<T>);
    const auto imprecise = delicate && noise > T(0) && left < third * third * variance;
    const T level = select(imprecise, T(Conditioning::imprecise), T(Conditioning::delicate));
    totals.conditioning = select(delicate && level > totals.conditioning, level, totals.conditioning);
    pivot_blemish_ = select(imprecise && pivot < -third * abs(variance), T(absent<T>), pivot_blemish_);
  }

  /// An exact measurement leaves a variance of zero, give or take rounding.
  [[gnu::noinline]] static void drop_negative_variances(Padded<T, N, N>& P) {
    for (int j = 0; j < P.cols(); ++j) {
      const auto negative = P(j, j) < T(0) && blemish(P(j, j)) == T(0);
      if (!any(negative)) continue;
      for (int i = 0; i < P.rows(); ++i) P(i, j) = P(j, i) = select(negative, T(0), P(i, j));
    }
  }

  template <class Channels>
  void score(Channels m, Report<T, M>& report, Totals<T>& totals) {
    T nis(0), density_bound(0);
    Totals<T> sums = totals;
    repeat(m, [&](int j) {
      const T scale = joint.scale.data()[j], innovation = whitened.data()[j];
      nis += innovation * innovation;
      density_bound += scale;
      sums.multiply(select(scale > T(0), scale * T(0.39894228040143267794), T(1)));  // 1 / sqrt(2 pi)
    });
    sums.log_terms -= T(0.5) * nis;
    totals = sums;
    report.nis = select(density_bound > T(0), nis, T(absent<T>));
  }

  Padded<T, M> variances_;
  T screened_ = 0, image_blemish_ = 0, pivot_blemish_ = 0, posterior_blemish_ = 0;
};

}  // namespace recurva::detail
