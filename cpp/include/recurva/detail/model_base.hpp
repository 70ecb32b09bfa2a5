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

/// A flag that no copy inherits.
struct Volatile {
  Volatile() = default;
  Volatile(const Volatile&) {}
  Volatile& operator=(const Volatile&) {
    set = false;
    return *this;
  }

  bool set = false;
};

template <class T, int N, int M, int P>
class ModelBase {
 public:
  using Number = T;
  static constexpr int States = N, Channels = M, Inputs = P;
  /// How many points a map takes at once. If more than one, a fourth argument gives their count, and entry i
  /// of point k stands at i count + k.
  static constexpr int Group = 1;

  int states() const { return Q_.rows(); }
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
  Status declare_state_angle(int index) { return verdict(state_angles_.declare(index)); }
  Status declare_measurement_angle(int index) { return verdict(measurement_angles_.declare(index)); }

  /// Whether the constructor's arguments were valid.
  Status status() const { return verdict(valid_); }

  const Angles<N>& state_angles() const { return state_angles_; }
  const Angles<M>& measurement_angles() const { return measurement_angles_; }

 protected:
  ModelBase(int n, int m, int p)
      : Q_(n, n),
        R_(m, m),
        valid_(n > 0 && m > 0),
        state_angles_(n),
        measurement_angles_(m),
        check_Q_(n),
        check_R_(m),
        inputs_(extent<P>(p)) {}

  static Status verdict(bool good) { return good ? Status::ok : Status::bad_settings; }
  Status changed(bool done) {
    settled_.set = false;
    return verdict(done);
  }
  void require(Status status) { valid_ = valid_ && status == Status::ok; }

  Padded<T, N, N> Q_;
  Padded<T, M, M> R_;
  T noise_step_ = absent<T>;  ///< the time step that a derived class last scaled Q to
  bool valid_;

 private:
  friend struct Access;

  Volatile settled_;  ///< the gain in use holds for these very matrices
  Angles<N> state_angles_;
  Angles<M> measurement_angles_;
  CovarianceCheck<T, N> check_Q_;
  CovarianceCheck<T, M> check_R_;
  Extent<P> inputs_;
};

/// The library's own way in to models and filters, past the checks that their users get.
struct Access {
  template <class Model>
  static bool& settled(Model& model) {
    return model.settled_.set;
  }
  template <class Model>
  static Model& touched(Model& model) {
    settled(model) = false;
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

/// A map as the transforms take it, around a generic lambda.
template <bool IsTransition, class Function, class T, int M>
struct FunctionMap {
  static constexpr bool is_transition = IsTransition;

  template <class X, class... Count>
  void operator()(const X* x, X* image, X* scratch, Count... count) const {
    function(x, image, scratch, count...);
  }

  Function function;
  const Padded<T, M, M>& noise;
  const Angles<M>& angles;
};

/// The base of models given as functions, in discrete time or integrated over a time step.
template <class T, int N, int M, int P>
class FunctionModel : public ModelBase<T, N, M, P> {
 public:
  static constexpr bool is_linear = false;

  /// The usual time step in seconds, over which Q is added; 1 in discrete time.
  ScalarOf<T> dt() const { return dt_; }

 protected:
  FunctionModel(int n, int m, int p, ScalarOf<T> dt)
      : ModelBase<T, N, M, P>(n, m, p), scaled_Q_(n, n), dt_(dt) {
    this->require(this->verdict(dt > 0 && std::isfinite(dt)));
  }

  template <class Function>
  FunctionMap<true, Function, T, N> transition_map(const T& step, Function function) {
    if (any(step != this->noise_step_)) {
      using Part = typename decltype(scaled_Q_.view())::Part;
      const Part share(step / T(dt_));
      transform(scaled_Q_.view(), [share](Part entries) { return share * entries; }, this->Q_.view());
      this->noise_step_ = step;
    }
    return {function, scaled_Q_, this->state_angles()};
  }

  template <class Function>
  FunctionMap<false, Function, T, M> measurement_map(Function function) const {
    return {function, this->R_, this->measurement_angles()};
  }

 private:
  Padded<T, N, N> scaled_Q_;
  ScalarOf<T> dt_;
};

}  // namespace recurva::detail
