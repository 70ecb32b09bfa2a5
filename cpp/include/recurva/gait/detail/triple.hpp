// Three-vectors and 3 by 3 matrices in scalar arithmetic. Eigen would split each into a vector register and a
// remainder, which at this size is slower to run and much slower to compile.
#pragma once

#include <algorithm>
#include <cmath>

#include "../leg.hpp"

namespace recurva::gait::detail {

template <class T>
constexpr T square(T value) {
  return value * value;
}

template <class T>
struct Triple {
  T x = 0, y = 0, z = 0;

  static Triple of(const Vector<T>& v) { return {v.x(), v.y(), v.z()}; }
  static Triple of(const std::array<double, 3>& v) { return {T(v[0]), T(v[1]), T(v[2])}; }

  T operator[](int i) const { return i == 0 ? x : i == 1 ? y : z; }
  T dot(const Triple& b) const { return x * b.x + y * b.y + z * b.z; }
  Triple cross(const Triple& b) const { return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x}; }
  T squared_norm() const { return dot(*this); }
  T norm() const { return std::sqrt(squared_norm()); }
  bool absent() const { return std::isnan(x + y + z); }

  friend Triple operator+(const Triple& a, const Triple& b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
  friend Triple operator-(const Triple& a, const Triple& b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
  friend Triple operator-(const Triple& a) { return {-a.x, -a.y, -a.z}; }
  friend Triple operator*(T s, const Triple& a) { return {s * a.x, s * a.y, s * a.z}; }
  void operator+=(const Triple& b) { *this = *this + b; }

  template <class Visit>
  void visit_state(Visit& visit) {
    visit(x), visit(y), visit(z);
  }
};

/// By its columns. Those of an attitude are the body's axes in the world frame.
template <class T>
struct Matrix {
  Triple<T> x, y, z;

  static Matrix diagonal(T value) { return {{value, 0, 0}, {0, value, 0}, {0, 0, value}}; }
  /// v v'
  static Matrix outer(const Triple<T>& v) { return {v.x * v, v.y * v, v.z * v}; }

  T operator()(int row, int col) const { return (col == 0 ? x : col == 1 ? y : z)[row]; }
  Triple<T> transposed_times(const Triple<T>& v) const { return {x.dot(v), y.dot(v), z.dot(v)}; }

  friend Triple<T> operator*(const Matrix& m, const Triple<T>& v) {
    return v.x * m.x + v.y * m.y + v.z * m.z;
  }
  friend Matrix operator*(T s, const Matrix& m) { return {s * m.x, s * m.y, s * m.z}; }
  void operator+=(const Matrix& b) { x += b.x, y += b.y, z += b.z; }

  template <class Visit>
  void visit_state(Visit& visit) {
    x.visit_state(visit), y.visit_state(visit), z.visit_state(visit);
  }
};

/// One sample of one sensor.
template <class T>
struct Reading {
  Triple<T> acc, gyr;
};

/// m/s^2; what an accelerometer at rest reads, in the world frame.
template <class T>
constexpr Triple<T> upthrust{0, 0, T(gravity)};

/// How far a sample is from rest: its rad/s, plus half the m/s^2 by which it misses gravity.
template <class T>
T unrest(const Reading<T>& sample) {
  return sample.gyr.norm() + std::abs(sample.acc.norm() - T(gravity)) / 2;
}

/// rad^2; of a tilt taken from one sample of that unrest.
template <class T>
T levelling_variance(T unrest) {
  return square(std::min(T(0.03) + T(0.3) * unrest, T(0.7)));
}

template <class Visit, class... Parts>
void visit_each(Visit& visit, Parts&... parts) {
  (parts.visit_state(visit), ...);
}

}  // namespace recurva::gait::detail
