// What linear and nonlinear models share: sizes, noise and angles.
#pragma once

#include "../status.hpp"
#include "gaussian.hpp"

namespace recurva::detail {

/// Copies an Eigen matrix of the right size and finite entries; otherwise leaves `to` alone.
template <class T, int Rows, int Cols, class Matrix>
bool assign(Padded<T, Rows, Cols>& to, const Eigen::MatrixBase<Matrix>& from) {
  if (from.rows() != to.rows() || from.cols() != to.cols()) return false;
  const auto& entries = from.derived();
  for (int j = 0; j < to.cols(); ++j) {
    for (int i = 0; i < to.rows(); ++i) {
      if (!std::isfinite(static_cast<T>(entries(i, j)))) return false;
    }
  }
  to.fill(entries);
  return true;
}

/// Room to check a covariance before it replaces another, without allocating.
template <class T, int N>
class CovarianceCheck {
 public:
  explicit CovarianceCheck(int n) : candidate_(n, n), scratch_(n, n), scale_(n) {}

  template <class Matrix>
  bool assign(Padded<T, N, N>& to, const Matrix& from) {
    if (!detail::assign(candidate_, from) ||
        !is_covariance(candidate_.view(), scratch_.view(), scale_.view())) {
      return false;
    }
    to = candidate_;
    mirror(to.view());
    return true;
  }

 private:
  Padded<T, N, N> candidate_, scratch_;
  Padded<T, N> scale_;
};

/// Set by whatever may change a model's matrices, which copying over it does too.
struct ChangeFlag {
  ChangeFlag() = default;
  ChangeFlag(const ChangeFlag&) {}
  ChangeFlag& operator=(const ChangeFlag&) {
    set = true;
    return *this;
  }

  bool set = true;
};

/// A step that needs more predictions than this is refused.
constexpr int most_predictions = 10'000'000;

template <class T, int X, int M, int P, int Quaternions = 0>
class ModelBase {
  static constexpr int N = combined_size(1, X, -1, Quaternions);

 public:
  using Number = T;
  using Space = StateSpace<X, Quaternions>;
  /// `Dimension` is the size of the state's covariance.
  static constexpr int States = X, Dimension = N, Channels = M, Inputs = P;
  static constexpr bool may_have_density = false, may_have_input_noise = false;
  /// How many points a map takes at once. If more than one, a fourth argument gives their count, and entry i
  /// of point k stands at i count + k.
  static constexpr int Group = 1;

  int states() const { return states_; }
  int dimension() const { return Q_.rows(); }
  int channels() const { return R_.rows(); }
  int inputs() const { return inputs_; }

  auto Q() const { return Q_.eigen(); }
  auto R() const { return R_.eigen(); }

  /// A setter that returns anything but Status::ok has changed nothing.
  template <class Matrix>
  Status set_Q(const Matrix& Q) {
    const bool done = check_Q_.assign(Q_, Q);
    if (done) noise_step_ = absent<T>;
    return changed(done);
  }
  template <class Matrix>
  Status set_R(const Matrix& R) {
    return changed(check_R_.assign(R_, R));
  }

  /// Declares an entry an angle: it is kept in [-pi, pi), and its differences go the short way round.
  Status declare_state_angle(int index) { return verdict(state_space_.declare_angle(index)); }
  Status declare_measurement_angle(int index) { return verdict(measurement_space_.declare_angle(index)); }

  /// Whether the constructor's arguments were valid.
  Status status() const { return verdict(valid_); }

  const Indices<X>& state_angles() const { return state_space_.angles(); }
  const Indices<M>& measurement_angles() const { return measurement_space_.angles(); }

  // The rest is for the filters.
  const Space& state_space() const { return state_space_; }
  const StateSpace<M>& measurement_space() const { return measurement_space_; }

 protected:
  ModelBase(int n, int m, int p, int quaternions = 0)
      : Q_(n - quaternions, n - quaternions),
        R_(m, m),
        valid_(n > 0 && m > 0),
        state_space_(n),
        measurement_space_(m),
        check_Q_(n - quaternions),
        check_R_(m),
        states_(extent<X>(n)),
        inputs_(extent<P>(p)) {}

  static Status verdict(bool good) { return good ? Status::ok : Status::bad_settings; }
  Status changed(bool done) {
    changed_.set = true;
    return verdict(done);
  }
  void require(Status status) { valid_ = valid_ && status == Status::ok; }

  Padded<T, N, N> Q_;
  Padded<T, M, M> R_;
  T noise_step_ = absent<T>;  ///< the time step that a derived class last scaled Q to
  bool valid_;
  Space state_space_;
  StateSpace<M> measurement_space_;
  CovarianceCheck<T, N> check_Q_;

 private:
  friend struct Access;

  CovarianceCheck<T, M> check_R_;
  ChangeFlag changed_;
  Extent<X> states_;
  Extent<P> inputs_;
};

/// The library's own way in to models and filters, past the checks that their users get.
struct Access {
  /// Whether the model may have changed since this was last asked.
  template <class Model>
  static bool take_change(Model& model) {
    return std::exchange(model.changed_.set, false);
  }
  template <class Model>
  static Model& touched(Model& model) {
    model.changed_.set = true;
    return model;
  }
  template <class Model>
  static auto& Q(Model& model) {
    model.noise_step_ = absent<typename Model::Number>;
    return touched(model).Q_;
  }
  template <class Model>
  static auto& R(Model& model) {
    return touched(model).R_;
  }
  template <class Model>
  static auto& F(Model& model) {
    model.zeros_of_F_.forget();
    return touched(model).F_;
  }
  template <class Model>
  static auto& H(Model& model) {
    model.zeros_of_H_.forget();
    return touched(model).H_;
  }
  template <class Model>
  static auto& B(Model& model) {
    return touched(model).B_;
  }
  template <class Model>
  static auto& D(Model& model) {
    return touched(model).D_;
  }
  template <class Filter>
  static auto& recursion(Filter& filter) {
    return filter.recursion_;
  }
};

}  // namespace recurva::detail
