// dx/dt = A x + B u + w, where w has the spectral density Qc, and y = H x + D u + v, with cov(v) = R.
// F, B and Q are exact for a step of any length, with the input held (docs/theory.md, "Time and noise").
#pragma once

#include "linear_model.hpp"

namespace recurva {

/// `F()`, `B()` and `Q()` are those of the latest step.
template <class Scalar, int N, int M, int P = 0>
class ContinuousLinearModel : public LinearModel<Scalar, N, M, P> {
  using T = Scalar;
  using Square = detail::Padded<T, N, N>;

 public:
  static constexpr bool is_continuous = true;

  /// dt is the usual step in seconds. Check `status()`, here or on the filter. B and D start as zero.
  template <class AMatrix, class HMatrix, class QMatrix, class RMatrix>
  ContinuousLinearModel(const AMatrix& A, const HMatrix& H, const QMatrix& Qc, const RMatrix& R,
                        detail::ScalarOf<T> dt, int inputs = P == Dynamic ? 0 : P)
      : ContinuousLinearModel(static_cast<int>(A.rows()), static_cast<int>(H.rows()), inputs, dt, true) {
    this->require(set_A(A));
    this->require(this->set_H(H));
    this->require(set_Qc(Qc));
    this->require(this->set_R(R));
    this->require(this->verdict(dt > 0 && std::isfinite(dt)));
    if (this->status() == Status::ok) discretize(dt);
  }

  template <class Matrix>
  Status set_A(const Matrix& A) {
    return this->verdict(detail::assign(changing(A_), A));
  }
  template <class Matrix>
  Status set_B(const Matrix& B) {
    return this->verdict(detail::assign(changing(Bc_), B));
  }
  template <class Matrix>
  Status set_Qc(const Matrix& Qc) {
    return this->verdict(this->check_Q_.assign(changing(Qc_), Qc));
  }
  template <class Matrix>
  Status set_F(const Matrix&) = delete;
  template <class Matrix>
  Status set_Q(const Matrix&) = delete;

  // The rest is for the filters.
  detail::ScalarOf<T> dt() const { return dt_; }
  auto transition(const T* u, const T& step) {
    if (detail::rarely(detail::any(step != step_))) discretize(step);
    return LinearModel<T, N, M, P>::transition(u, step);
  }

 protected:
  /// Unless `continuous`, it is a LinearModel whose every step is dt.
  ContinuousLinearModel(int n, int m, int p, detail::ScalarOf<T> dt, bool continuous)
      : LinearModel<T, N, M, P>(n, m, p),
        A_(n * continuous, n * continuous),
        Qc_(A_),
        Bc_(n * continuous, p),
        power_(A_),
        term_(A_),
        scratch_(A_),
        driven_(Bc_),
        step_(dt),
        dt_(dt) {}

  template <class Matrix>
  Matrix& changing(Matrix& matrix) {
    step_ = detail::absent<T>;
    return matrix;
  }

  Square A_, Qc_;
  detail::Padded<T, N, P> Bc_;

 private:
  /// Sums the power series over a short step, then doubles that. E = F - I keeps the digits of slow modes.
  [[gnu::noinline]] void discretize(const T& step) {
    using namespace detail;
    const auto E = Access::F(*this).view(), Q = Access::Q(*this).view();
    const auto A = A_.view(), power = power_.view(), term = term_.view(), scratch = scratch_.view();
    const auto B = Access::B(*this).view(), driven = driven_.view();
    const auto scale = [](auto out, auto in, const T& factor) {
      using Part = typename decltype(out)::Part;
      transform(out, [factor](Part entries) { return Part(factor) * entries; }, in);
    };
    const auto add = [](auto out, auto in) { transform(out, [](auto a, auto b) { return a + b; }, out, in); };

    T h = step, reach = norm() * step;
    int doublings = 0;
    for (; any(reach > T(0.25)) && doublings < 2100; ++doublings) h *= T(0.5), reach *= T(0.5);
    power_.fill([&](int i, int j) { return i == j ? h : T(0); });  // A^k h^(k + 1) / (k + 1)!
    scale(term, Qc_.view(), h);                                    // the same with A Q + Q A' for A
    clear(E), clear(Q), clear(B);
    T bound(1);  // on a term, against the fourth before it, which may be the first in its entry
    for (int k = 1; k < 24 && any(bound > T(epsilon<T>)); ++k) {
      const T next = h / T(static_cast<ScalarOf<T>>(k + 1));
      if (B.cols() > 0) multiply_add(B, B, power, Bc_.view());
      multiply(scratch, A, power);
      add(E, scratch);
      scale(power, scratch, next);
      add(Q, term);
      multiply(scratch, A, term);
      multiply_add(scratch, scratch, term, A.transposed());
      scale(term, scratch, next);
      if (k > 4) bound *= T(2) * reach / T(static_cast<ScalarOf<T>>(k - 4));
    }
    mirror(Q);
    const auto add_identity = [](auto matrix) {
      for (int i = 0; i < matrix.cols(); ++i) matrix(i, i) += T(1);
    };
    for (; doublings > 0; --doublings) {
      copy(power, E);
      add_identity(power);
      copy(term, Q);
      add_congruent(Q, Q, power, term, scratch);
      if (B.cols() > 0) multiply(driven, power, B), add(B, driven);
      multiply(scratch, power, E);
      add(E, scratch);
    }
    add_identity(E);
    step_ = step;
  }

  T norm() const {
    T largest(0);
    for (int j = 0; j < A_.cols(); ++j) {
      T sum(0);
      for (int i = 0; i < A_.rows(); ++i) sum += detail::abs(A_(i, j));
      largest = detail::select(sum > largest, sum, largest);
    }
    return largest;
  }

  Square power_, term_, scratch_;
  detail::Padded<T, N, P> driven_;
  T step_;  ///< what F, B and Q are for
  detail::ScalarOf<T> dt_;
};

}  // namespace recurva
