// x = F x + B u + w, with cov(w) = Q, and y = H x + D u + v, with cov(v) = R.
#pragma once

#include "detail/model_base.hpp"
#include "detail/sparse.hpp"

namespace recurva {

namespace detail {

template <bool IsTransition, class T, int N, int M, int P>
struct LinearMap {
  static constexpr bool is_transition = IsTransition;

  template <class States, class Rows>
  void apply(States n, Rows m, const Padded<T, N>& x, Padded<T, M>& image) const {
    multiply(image.view(m), matrix.view(m, n), x.view(n));
    if (usually(input_matrix.cols() == 0)) return;
    const View<const T, Extent<P>, Fixed<1>> input(u, input_matrix.cols(), {});
    multiply_add(image.view(m), image.view(m), input_matrix.view(m, input_matrix.cols()), input);
  }

  template <class X>
  void operator()(const X* x, X* image, X*) const {
    for (int i = 0; i < matrix.rows(); ++i) {
      X sum(0);
      for (int j = 0; j < matrix.cols(); ++j) sum += X(matrix(i, j)) * x[j];
      for (int j = 0; j < input_matrix.cols(); ++j) sum += X(input_matrix(i, j) * u[j]);
      image[i] = sum;
    }
  }

  const Padded<T, M, N>& matrix;
  Pattern<M, N>& zeros;
  const Padded<T, M, P>& input_matrix;
  const T* u;
  const Padded<T, M, M>& noise;
  const StateSpace<N>& states;
  const StateSpace<M>& space;
};

}  // namespace detail

/// N states, M measurement channels and P inputs; each may be Dynamic. Matrices are Eigen matrices.
template <class Scalar, int N, int M, int P = 0>
class LinearModel : public detail::ModelBase<Scalar, N, M, P> {
  static constexpr int FixedInputs = P == Dynamic ? 0 : P;

 public:
  static constexpr bool is_linear = true, is_continuous = false;
  static constexpr int ScratchSize = 0;

  /// All matrices zero.
  explicit LinearModel(int states = N, int channels = M, int inputs = FixedInputs)
      : detail::ModelBase<Scalar, N, M, P>(states, channels, inputs),
        F_(states, states),
        H_(channels, states),
        B_(states, inputs),
        D_(channels, inputs),
        zeros_of_F_(states, states),
        zeros_of_H_(channels, states) {}

  /// Check `status()`, here or on the filter. B and D start as zero.
  template <class FMatrix, class HMatrix, class QMatrix, class RMatrix>
  LinearModel(const FMatrix& F, const HMatrix& H, const QMatrix& Q, const RMatrix& R,
              int inputs = FixedInputs)
      : LinearModel(static_cast<int>(F.rows()), static_cast<int>(H.rows()), inputs) {
    this->require(set_F(F));
    this->require(set_H(H));
    this->require(this->set_Q(Q));
    this->require(this->set_R(R));
  }

  auto F() const { return F_.eigen(); }
  auto H() const { return H_.eigen(); }
  auto B() const { return B_.eigen(); }
  auto D() const { return D_.eigen(); }

  template <class Matrix>
  Status set_F(const Matrix& F) {
    return this->changed(detail::assign(detail::Access::F(*this), F));
  }
  template <class Matrix>
  Status set_H(const Matrix& H) {
    return this->changed(detail::assign(detail::Access::H(*this), H));
  }
  template <class Matrix>
  Status set_B(const Matrix& B) {
    return this->changed(detail::assign(B_, B));
  }
  template <class Matrix>
  Status set_D(const Matrix& D) {
    return this->changed(detail::assign(D_, D));
  }

  // The rest is for the filters.
  detail::ScalarOf<Scalar> dt() const { return 1; }
  int scratch_size() const { return 0; }
  static bool splits(const Scalar&) { return false; }
  static Scalar predictions_in(const Scalar&) { return Scalar(1); }
  detail::LinearMap<true, Scalar, N, N, P> transition(const Scalar* u, const Scalar&) {
    return {F_, zeros_of_F_, B_, u, this->Q_, this->state_space(), this->state_space()};
  }
  detail::LinearMap<false, Scalar, N, M, P> measurement(const Scalar* u) {
    return {H_, zeros_of_H_, D_, u, this->R_, this->state_space(), this->measurement_space()};
  }
  const auto& process_noise(const Scalar*, const Scalar*, const Scalar&) const { return this->Q_; }
  const auto& measurement_noise(const Scalar*, const Scalar*) const { return this->R_; }

 private:
  friend struct detail::Access;

  detail::Padded<Scalar, N, N> F_;
  detail::Padded<Scalar, M, N> H_;
  detail::Padded<Scalar, N, P> B_;
  detail::Padded<Scalar, M, P> D_;
  detail::Pattern<N, N> zeros_of_F_;
  detail::Pattern<M, N> zeros_of_H_;
};

}  // namespace recurva
