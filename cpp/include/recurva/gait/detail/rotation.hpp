// Rotations and angles.
#pragma once

#include <algorithm>

#include "triple.hpp"

namespace recurva::gait::detail {

template <class T>
constexpr T pi = T(3.14159265358979323846);

/// atan2(y, x) to rounding error, in a fraction of the library's time: a table of eighths, then a series.
template <class T>
T angle_of(T y, T x) {
  static constexpr T eighths[] = {0,
                                  T(0.12435499454676144),
                                  T(0.24497866312686414),
                                  T(0.35877067027057225),
                                  T(0.4636476090008061),
                                  T(0.5585993153435624),
                                  T(0.6435011087932844),
                                  T(0.7188299996216245),
                                  T(0.7853981633974483)};
  const T across = std::abs(y), along = std::abs(x);
  const T ratio = std::min(across, along) / std::max(across, along);
  if (!(ratio <= 1) || std::isnan(x)) return std::atan2(y, x);
  const int nearest = static_cast<int>(8 * ratio + T(0.5));
  const T known = T(nearest) / 8, t = (ratio - known) / (1 + ratio * known), s = t * t;
  const T series = T(1. / 3) - s * (T(1. / 5) - s * (T(1. / 7) - s * (T(1. / 9) - s * T(1. / 11))));
  const T octant = eighths[nearest] + (t - t * s * series);
  const T quadrant = across > along ? pi<T> / 2 - octant : octant;
  return std::copysign(x < 0 ? pi<T> - quadrant : quadrant, y);
}

/// The same angle in [-pi, pi], for one that is less than a turn outside.
template <class T>
T wrapped(T angle) {
  return angle > pi<T> ? angle - 2 * pi<T> : angle < -pi<T> ? angle + 2 * pi<T> : angle;
}

/// The turn about world z that brings the horizontal part of `from` onto that of `to`.
template <class T>
T heading_between(const Triple<T>& from, const Triple<T>& to) {
  return angle_of(from.x * to.y - from.y * to.x, from.x * to.x + from.y * to.y);
}

/// A unit quaternion.
template <class T>
struct Rotation {
  T w = 1;
  Triple<T> v;

  /// From any quaternion but zero.
  static Rotation normalized(T w, const Triple<T>& v) {
    const T scale = 1 / std::sqrt(w * w + v.squared_norm());
    return {scale * w, scale * v};
  }

  /// By |turn| radians about `turn`.
  static Rotation by(const Triple<T>& turn) {
    const T s = turn.squared_norm() / 4;  // of the half angle
    if (s < T(0.01)) {                    // the series is exact to rounding here, and much faster
      const T cosine = 1 - s * (T(1. / 2) - s * (T(1. / 24) - s * (T(1. / 720) - s * T(1. / 40320))));
      const T sinc = 1 - s * (T(1. / 6) - s * (T(1. / 120) - s * (T(1. / 5040) - s * T(1. / 362880))));
      return {cosine, sinc / 2 * turn};
    }
    const T half = std::sqrt(s);
    return {std::cos(half), std::sin(half) / (2 * half) * turn};
  }

  /// A roll about x after a pitch about y: the attitude that takes `up` to world z, with y facing left.
  static Rotation levelling(const Triple<T>& up) {
    return by({angle_of(up.y, std::hypot(up.x, up.z)), 0, 0}) * by({0, angle_of(-up.x, up.z), 0});
  }

  /// With the rounding error in its length taken out.
  Rotation tidied() const {
    const T scale = (3 - w * w - v.squared_norm()) / 2;
    return {scale * w, scale * v};
  }

  friend Rotation operator*(const Rotation& a, const Rotation& b) {
    return {a.w * b.w - a.v.dot(b.v), a.w * b.v + b.w * a.v + a.v.cross(b.v)};
  }

  friend Triple<T> operator*(const Rotation& q, const Triple<T>& u) {
    const Triple<T> twice = T(2) * q.v.cross(u);
    return u + q.w * twice + q.v.cross(twice);
  }

  Matrix<T> matrix() const {
    const Triple<T> d = T(2) * v;
    return {{1 - d.y * v.y - d.z * v.z, d.x * v.y + d.z * w, d.x * v.z - d.y * w},
            {d.x * v.y - d.z * w, 1 - d.x * v.x - d.z * v.z, d.y * v.z + d.x * w},
            {d.x * v.z + d.y * w, d.y * v.z - d.x * w, 1 - d.x * v.x - d.y * v.y}};
  }

  Quaternion<T> quaternion() const { return {w, v.x, v.y, v.z}; }
  bool valid() const { return std::abs(w * w + v.squared_norm() - 1) < T(0.5); }

  template <class Visit>
  void visit_state(Visit& visit) {
    visit(w), v.visit_state(visit);
  }
};

}  // namespace recurva::gait::detail
