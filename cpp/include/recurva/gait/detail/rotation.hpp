// Small pieces of rotation algebra.
#pragma once

#include <cmath>

#include "../leg.hpp"

namespace recurva::gait::detail {

template <class T>
using Matrix = Eigen::Matrix<T, 3, 3>;

template <class T>
constexpr T square(T value) {
  return value * value;
}

template <class T>
bool is_absent(const Vector<T>& reading) {
  return std::isnan(reading.squaredNorm());
}

/// The rotation by |turn| radians about `turn`.
template <class T>
Quaternion<T> exponential(const Vector<T>& turn) {
  const T s = turn.squaredNorm() / 4;  // of the half angle
  T cosine, sinc;
  if (s < T(0.01)) {  // the series is exact to rounding here, and much faster
    cosine = 1 - s * (T(1. / 2) - s * (T(1. / 24) - s * (T(1. / 720) - s * T(1. / 40320))));
    sinc = 1 - s * (T(1. / 6) - s * (T(1. / 120) - s * (T(1. / 5040) - s * T(1. / 362880))));
  } else {
    const T half = std::sqrt(s);
    cosine = std::cos(half);
    sinc = std::sin(half) / half;
  }
  return {cosine, sinc / 2 * turn.x(), sinc / 2 * turn.y(), sinc / 2 * turn.z()};
}

/// a b, with the rounding error in its length taken out.
template <class T>
Quaternion<T> compose(const Quaternion<T>& a, const Quaternion<T>& b) {
  Quaternion<T> product = a * b;
  product.coeffs() *= (3 - product.squaredNorm()) / 2;
  return product;
}

/// The matrix of the cross product with v.
template <class T>
Matrix<T> skew(const Vector<T>& v) {
  Matrix<T> matrix;
  matrix << 0, -v.z(), v.y(), v.z(), 0, -v.x(), -v.y(), v.x(), 0;
  return matrix;
}

/// A roll about x after a pitch about y: the attitude that takes `up` to world z, with its y axis facing
/// left.
template <class T>
Quaternion<T> levelled(const Vector<T>& up) {
  const T pitch = std::atan2(-up.x(), up.z()), roll = std::atan2(up.y(), std::hypot(up.x(), up.z()));
  return exponential<T>({roll, 0, 0}) * exponential<T>({0, pitch, 0});
}

/// The turn about world z that brings the horizontal part of `from` onto that of `to`.
template <class T>
T heading_between(const Vector<T>& from, const Vector<T>& to) {
  return std::atan2(from.x() * to.y() - from.y() * to.x(), from.x() * to.x() + from.y() * to.y());
}

/// A segment's angle in its own sagittal plane, positive as its top leans forward.
template <class T>
T pitch_of(const Matrix<T>& attitude) {
  return std::atan2(-attitude(2, 0), attitude(2, 2));
}

/// The same angle in [-pi, pi], for one that is less than a turn outside.
template <class T>
T wrapped(T angle) {
  constexpr T pi = T(3.14159265358979323846);
  return angle > pi ? angle - 2 * pi : angle < -pi ? angle + 2 * pi : angle;
}

/// Calls visit(number) on each coefficient of some Eigen matrices.
template <class Visit, class... Matrices>
void visit_each(Visit& visit, Matrices&... matrices) {
  const auto one = [&](auto& matrix) {
    for (int i = 0; i < matrix.size(); ++i) visit(matrix.data()[i]);
  };
  (one(matrices), ...);
}

}  // namespace recurva::gait::detail
