// Rotations as quaternions (w, x, y, z) that turn the body's frame into the world's, on any of the number
// types that a model meets. Each function is smooth at zero.
#pragma once

#include <array>

#include "detail/dual.hpp"

namespace recurva::quaternion {

/// The rotation b, then a.
template <class A, class B>
auto multiply(const std::array<A, 4>& a, const std::array<B, 4>& b) {
  return std::array{a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
                    a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
                    a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
                    a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0]};
}

template <class T>
std::array<T, 4> conjugate(const std::array<T, 4>& q) {
  return {q[0], -q[1], -q[2], -q[3]};
}

/// The vector v, turned by a unit quaternion.
template <class A, class B>
auto rotate(const std::array<A, 4>& q, const std::array<B, 3>& v) {
  const auto turned = multiply(multiply(q, std::array<B, 4>{B(0), v[0], v[1], v[2]}), conjugate(q));
  return std::array{turned[1], turned[2], turned[3]};
}

/// The rotation about v by its length in radians.
template <class T>
std::array<T, 4> from_rotvec(const std::array<T, 3>& v) {
  using detail::any, detail::cos, detail::select, detail::sin, detail::sqrt;
  const T square = v[0] * v[0] + v[1] * v[1] + v[2] * v[2];
  T w = T(1) + square * (square * T(1 / 384.0) - T(0.125));
  T factor = T(0.5) + square * (square * T(1 / 3840.0) - T(1 / 48.0));
  if (const auto large = square > T(1e-4); any(large)) {
    const T angle = sqrt(square);
    w = select(large, cos(angle * T(0.5)), w);
    factor = select(large, sin(angle * T(0.5)) / angle, factor);
  }
  return {w, factor * v[0], factor * v[1], factor * v[2]};
}

/// The shorter of the two rotation vectors. q need not have unit length.
template <class T>
std::array<T, 3> to_rotvec(const std::array<T, 4>& q) {
  using detail::abs, detail::any, detail::atan2, detail::select, detail::sqrt;
  const T square = q[1] * q[1] + q[2] * q[2] + q[3] * q[3], ratio = square / (q[0] * q[0]);
  T factor = (T(2) + ratio * (ratio * T(0.4) - T(2 / 3.0))) / q[0];
  if (const auto large = ratio > T(1e-6); any(large)) {
    const T sine = sqrt(square);
    factor = select(large, select(q[0] < T(0), T(-2), T(2)) * atan2(sine, abs(q[0])) / sine, factor);
  }
  return {factor * q[1], factor * q[2], factor * q[3]};
}

}  // namespace recurva::quaternion
