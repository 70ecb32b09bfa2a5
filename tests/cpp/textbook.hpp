// The oracle of the C++ filter tests: a random model and the textbook equations on plain Eigen matrices.
#pragma once

#include <Eigen/LU>
#include <random>

namespace textbook {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;

inline Matrix random(int rows, int cols) {
  static std::mt19937 source(1);
  Matrix result(rows, cols);
  for (int i = 0; i < result.size(); ++i) result(i) = source() / 2147483648.0 - 1;
  return result;
}

inline Matrix random_covariance(int n) {
  const Matrix root = random(n, n);
  return root * root.transpose() / n + 0.1 * Matrix::Identity(n, n);
}

struct Filter {
  Filter(int n, int m)
      : F(random(n, n) * (1.4 / std::sqrt(n + 1.0))),
        H(random(m, n)),
        Q(random_covariance(n)),
        R(random_covariance(m)),
        P(random_covariance(n)),
        x(random(n, 1)) {}

  void step(const Vector& y) {
    x = F * x;
    P = F * P * F.transpose() + Q;
    // An absent channel becomes one that sees nothing of the state.
    Matrix seen = H, noise = R;
    Vector innovation = y - H * x;
    for (int j = 0; j < y.size(); ++j) {
      if (!std::isnan(y(j))) continue;
      seen.row(j).setZero(), noise.row(j).setZero(), noise.col(j).setZero();
      noise(j, j) = 1 / (2 * M_PI), innovation(j) = 0;
    }
    const Matrix S = seen * P * seen.transpose() + noise, inverse = S.inverse();
    const Matrix K = P * seen.transpose() * inverse;
    x += K * innovation;
    P -= K * S * K.transpose();
    P = (0.5 * (P + P.transpose())).eval();
    loglik -= 0.5 * (innovation.dot(inverse * innovation) + std::log((2 * M_PI * S).determinant()));
  }

  Matrix F, H, Q, R, P;
  Vector x;
  double loglik = 0;
};

template <class A, class B>
double distance(const A& a, const B& b) {
  double worst = 0;
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) {
      const double gap = std::abs(double{a(i, j)} - b(i, j));
      if (!(gap <= worst)) worst = std::isnan(gap) ? HUGE_VAL : gap;
    }
  }
  return worst;
}

}  // namespace textbook
