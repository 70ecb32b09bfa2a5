// The interface that every state estimator shows to its user, over a recursion.
#pragma once

#include <utility>

#include "model_base.hpp"
#include "update.hpp"

namespace recurva::detail {

/// Vectors are Eigen vectors. A call that returns anything but Status::ok has left the estimate as it was.
template <class Recursion>
class Estimator {
 public:
  using Model = typename Recursion::Model;
  using Scalar = typename Model::Number;
  using State = Eigen::Matrix<Scalar, Model::States, 1>;
  using Measurement = Eigen::Matrix<Scalar, Model::Channels, 1>;  ///< NaN marks an absent channel
  using Input = Eigen::Matrix<Scalar, Model::Inputs, 1>;

  /// Predicts with the input u over dt seconds (continuous models only), then corrects with y.
  template <class Y, class U = Eigen::Matrix<Scalar, 0, 1>>
  Status step(const Y& y, const U& u = {}) {
    return step(y, u, model().dt());
  }
  template <class Y, class U = Eigen::Matrix<Scalar, 0, 1>>
  Status step(const Y& y, const U& u, Scalar dt) {
    if (!take(u, dt)) return refusal(Status::bad_input);
    if (!take_measurement(y)) return Status::bad_measurement;
    if (skip_prediction_) {
      recursion_.update(y_.data(), u_.data());
    } else {
      recursion_.step(y_.data(), u_.data(), dt);
    }
    return conclude();
  }

  template <class U = Eigen::Matrix<Scalar, 0, 1>>
  Status predict(const U& u = {}) {
    return predict(u, model().dt());
  }
  template <class U = Eigen::Matrix<Scalar, 0, 1>>
  Status predict(const U& u, Scalar dt) {
    if (!take(u, dt)) return refusal(Status::bad_input);
    if (std::exchange(skip_prediction_, false)) return Status::ok;
    recursion_.predict(u_.data(), dt);
    return conclude();
  }

  /// Corrects with y. Without u, the measurement sees the latest input given.
  template <class Y>
  Status update(const Y& y) {
    if (status_ != Status::ok) return status_;
    if (!take_measurement(y)) return Status::bad_measurement;
    recursion_.update(y_.data(), u_.data());
    return conclude();
  }
  template <class Y, class U>
  Status update(const Y& y, const U& u) {
    return take(u, model().dt()) ? update(y) : refusal(Status::bad_input);
  }

  /// For a model with several sensors: corrects with a reading of one, which may be shorter than the widest.
  template <class Y>
  Status update_from(int sensor, const Y& y) {
    if (status_ != Status::ok) return status_;
    if (model().select_sensor(sensor) != Status::ok || y.size() != model().sensor_channels())
      return Status::bad_measurement;
    Measurement padded = Measurement::Constant(absent<Scalar>);
    for (int j = 0; j < y.size(); ++j) padded(j) = static_cast<Scalar>(y(j));
    return update(padded);
  }

  /// Views that hold until the next call that changes the estimate.
  auto x() const { return recursion_.state().belief.mean.eigen(); }
  auto innovation() const { return recursion_.state().report.innovation.eigen(); }

  /// The filter's own copy of the model: change it between steps to vary matrices, noise or parameters.
  Model& model() { return recursion_.model; }
  const Model& model() const { return recursion_.model; }

  /// Whether the constructor's arguments were valid. If not, every step returns this too.
  Status status() const { return status_; }

 protected:
  template <class Settings>
  Estimator(const Model& model, const Settings& settings)
      : recursion_(model, settings),
        y_(model.channels()),
        u_(model.inputs()),
        update_first_(settings.update_first),
        valid_(model.status() == Status::ok && recursion_.valid()) {}

  /// Starts from x0, once the rest of the candidate belief is in place.
  template <class X>
  Status start(const X& x0, bool rest_is_valid = true) {
    if (!valid_ || !rest_is_valid || !assign(recursion_.candidate().belief.mean, x0))
      return Status::bad_settings;
    if constexpr (Model::Space::may_rotate) {
      model().state_space().normalize(recursion_.candidate().belief.mean.data());
      if (!recursion_.candidate().belief.mean.eigen().allFinite()) return Status::bad_settings;
    }
    recursion_.start();
    clear(u_.view());
    skip_prediction_ = update_first_;
    return status_ = Status::ok;
  }

  /// The last input given, and a checked copy of y or null.
  const Scalar* input() const { return u_.data(); }
  template <class Y>
  const Scalar* reading(const Y& y) {
    return status_ == Status::ok && take_measurement(y) ? y_.data() : nullptr;
  }

  Recursion recursion_;

 private:
  friend struct Access;

  template <class U>
  bool take(const U& u, Scalar dt) {
    static_assert(
        U::SizeAtCompileTime == Model::Inputs || U::SizeAtCompileTime == Dynamic || Model::Inputs == Dynamic,
        "u must have as many entries as the model has inputs");
    const bool good_step = Model::is_continuous ? dt >= 0 && std::isfinite(dt) : dt == model().dt();
    if (status_ != Status::ok || !good_step) return false;
    if (model().splits(dt) && model().predictions_in(dt) > most_predictions) return false;
    if constexpr (U::SizeAtCompileTime == 0) {
      return u_.rows() == 0;
    } else {
      return assign(u_, u);
    }
  }

  template <class Y>
  bool take_measurement(const Y& y) {
    static_assert(Y::IsVectorAtCompileTime, "y must be an Eigen vector");
    if (y.size() != y_.rows()) return false;
    for (int j = 0; j < y_.rows(); ++j) {
      y_(j) = static_cast<Scalar>(y(j));
      if (std::isinf(y_(j))) return false;
    }
    return true;
  }

  Status refusal(Status cause) const { return status_ == Status::ok ? cause : status_; }

  Status conclude() {
    if (recursion_.failed()) return recursion_.status();
    recursion_.commit();
    skip_prediction_ = false;
    return Status::ok;
  }

  Padded<Scalar, Model::Channels> y_;
  Padded<Scalar, Model::Inputs> u_;
  Status status_ = Status::bad_settings;
  bool update_first_, valid_, skip_prediction_ = false;
};

/// What the Kalman filters add: a covariance, and what follows from it.
template <class Recursion>
class GaussianEstimator : public Estimator<Recursion> {
  using Base = Estimator<Recursion>;

 public:
  using typename Base::Model;
  using typename Base::Scalar;
  using StateCovariance = Eigen::Matrix<Scalar, Model::Dimension, Model::Dimension>;

  /// Starts again from this belief, one step before the next measurement.
  template <class X, class P>
  Status reset(const X& x0, const P& P0) {
    this->recursion_.unsettle();  // a steady gain relies on the candidate's covariance, which this overwrites
    return this->start(x0, check_.assign(this->recursion_.candidate().belief.cov, P0));
  }

  auto P() const {
    return covariance_of<typename Recursion::Form>(this->recursion_.state().belief, covariance_).eigen();
  }
  auto innovation_variance() const { return this->recursion_.state().report.variance.eigen(); }

  /// Normalised innovation squared of the last update, over the channels used; NaN if there were none.
  Scalar nis() const { return this->recursion_.state().report.nis; }
  /// The squared Mahalanobis distance of y from the expected measurement, over its present channels; NaN if
  /// there is none to give. The estimate stays as it is.
  template <class Y>
  Scalar distance(const Y& y) {
    const Scalar* const checked = this->reading(y);
    if (!checked) return absent<Scalar>;
    const Scalar found = this->recursion_.distance(checked, this->input());
    return this->recursion_.failed() ? absent<Scalar> : found;
  }
  /// The covariance that a measurement of the present state would have: between `predict` and `update`, S.
  Eigen::Matrix<Scalar, Model::Channels, Model::Channels> innovation_covariance() {
    Padded<Scalar, Model::Channels, Model::Channels> S(this->model().channels(), this->model().channels());
    const auto& expected = this->recursion_.expect(this->recursion_.state().belief, this->input());
    return covariance_of<typename Recursion::Form>(expected, S).eigen();
  }
  /// K, straight after a `step` or an `update`; zero for the channels that were left out.
  Eigen::Matrix<Scalar, Model::Dimension, Model::Channels> gain() const {
    Padded<Scalar, Model::Dimension, Model::Channels> K(this->model().dimension(), this->model().channels());
    if (this->recursion_.corrected()) this->recursion_.correction.gain(K);
    return K.eigen();
  }
  /// Log-likelihood of all measurements used since the start.
  Scalar loglik() const { return this->recursion_.state().totals.loglik(); }
  /// Whether the gate refused this channel in the last update.
  bool rejected(int channel) const { return this->recursion_.state().report.rejected(channel) != 0; }
  /// Whether cancellation has cost two thirds of the digits since the start: time for the SquareRoot form.
  bool imprecise() const { return this->recursion_.state().totals.conditioning == Conditioning::imprecise; }

 protected:
  template <class X, class P, class Settings>
  GaussianEstimator(const Model& model, const X& x0, const P& P0, const Settings& settings)
      : Base(model, settings), check_(model.dimension()), covariance_(model.dimension(), model.dimension()) {
    static_cast<void>(reset(x0, P0));  // kept in status()
  }

 private:
  CovarianceCheck<Scalar, Model::Dimension> check_;
  mutable Padded<Scalar, Model::Dimension, Model::Dimension> covariance_;
};

}  // namespace recurva::detail
