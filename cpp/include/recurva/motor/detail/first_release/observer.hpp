// The observer of release 0.1, which runs the equations in a header that that release exported. This folder
// stays as it is, so that firmware built on such a header gives the numbers that it was checked with.
#pragma once

#include "../../../extended_kalman_filter.hpp"
#include "../../../state_space_lms.hpp"
#include "../../../unscented_kalman_filter.hpp"
#include "supervisor.hpp"

namespace recurva::motor::detail::first_release {

/// One of the library's filters, as the supervisor takes it.
template <class Equations, Method method, class T>
class CompiledFilter {
  using Access = recurva::detail::Access;
  using Model = recurva::Model<Equations, T>;
  using Square = Eigen::Matrix<T, entries, entries>;
  using Column = Eigen::Matrix<T, entries, 1>;
  static_assert(Model::States == entries && Model::Channels == 2 && Model::Inputs == 2 &&
                    !Model::is_continuous,
                "these are not the motor's equations");

  static auto make(const Equations& equations) {
    Model model(equations, Square::Zero(), Eigen::Matrix<T, 2, 2>::Identity());
    static_cast<void>(model.declare_state_angle(angle));
    if constexpr (method == Method::sslms) {
      return StateSpaceLMS<Model>(model, Column::Zero(), LmsSettings{1});
    } else if constexpr (method == Method::ukf) {
      return UnscentedKalmanFilter<Model>(model, Column::Zero(), Square::Zero());
    } else {
      return ExtendedKalmanFilter<Model>(model, Column::Zero(), Square::Zero());
    }
  }

 public:
  explicit CompiledFilter(const Equations& equations) : filter_(make(equations)) {}

  static constexpr bool has_covariance() { return method != Method::sslms; }
  Matrix<T> mean() { return view(recursion().state().belief.mean); }
  Matrix<T> innovation() { return view(recursion().state().report.innovation); }
  Matrix<T> Q() { return view(Access::Q(filter_.model())); }
  Matrix<T> R() { return view(Access::R(filter_.model())); }
  Matrix<T> covariance() {
    if constexpr (has_covariance()) return view(recursion().state().belief.cov);
    return {};
  }
  Matrix<T> G() {
    if constexpr (!has_covariance()) return view(recursion().G);
    return {};
  }

  Status step(const T* current, const T* voltage) {
    recursion().step(current, voltage, T(1));
    if (recursion().failed()) return recursion().status();
    recursion().commit();
    return Status::ok;
  }

 private:
  auto& recursion() { return Access::recursion(filter_); }

  template <class Padded>
  static Matrix<T> view(Padded& matrix) {
    return {matrix.data(), matrix.view().column_step()};
  }

  decltype(make(std::declval<Equations>())) filter_;
};

}  // namespace recurva::motor::detail::first_release
