// All that the motor observer remembers: plain numbers, so that it can be copied and saved as it is.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>

namespace recurva::motor::detail::first_release {

/// The model's states. Resistance and flux are logarithms of their ratio to the given constants.
enum Entry { i_alpha, i_beta, speed, angle, load, log_resistance, log_flux, entries };

template <class T>
constexpr T pi = T(3.14159265358979323846);

template <class T>
constexpr T square(T value) {
  return value * value;
}

/// A voltage or a current.
template <class T>
struct Vector {
  T x, y;

  T squared() const { return x * x + y * y; }
  Vector operator-(Vector other) const { return {x - other.x, y - other.y}; }
  Vector operator*(T factor) const { return {x * factor, y * factor}; }
  /// As complex numbers.
  Vector operator*(Vector other) const { return {x * other.x - y * other.y, x * other.y + y * other.x}; }
  Vector turned(T by) const { return *this * Vector{std::cos(by), std::sin(by)}; }
  Vector present() const { return {std::isnan(x) ? 0 : x, std::isnan(y) ? 0 : y}; }
};

/// One account of the rotor.
template <class T>
struct Hypothesis {
  std::array<T, entries> mean;
  std::array<T, entries * entries> covariance;  ///< unused by state-space LMS
  Vector<T> innovation;                         ///< A; zero for an absent channel
  T misfit;                                     ///< recent squared innovations, in noise variances

  Vector<T> current() const { return {mean[i_alpha], mean[i_beta]}; }
  T& variance(Entry i) { return covariance[i * (entries + 1u)]; }
  T variance(Entry i) const { return covariance[i * (entries + 1u)]; }
};

/// What the samples so far have shown; the tuning follows from it.
template <class T>
struct Levels {
  T noise;         ///< A^2, the white part of each innovation
  T surprise;      ///< A^2, the whole of both
  T peak_current;  ///< A^2
  T peak_voltage;  ///< V^2
  T weight;        ///< of the next sample in the averages
  T load_trend;    ///< N m, the load's recent change
};

template <class T>
struct State {
  std::array<Hypothesis<T>, 4> hypotheses;  ///< the best first; the others count only during a search
  Levels<T> levels;
  Vector<T> voltage;         ///< V, acting now
  Vector<T> steady_voltage;  ///< V, the one before it, carried along with the rotor
  T voltage_guessed;         ///< 1 if `voltage` stands in for an absent one
  T started;                 ///< 1 once a current has been taken
  T searching;               ///< 1 while the hypotheses compete
  T travel;                  ///< rad turned since the search began
  T backslide;               ///< rad that the angle has moved against the speed
  T refusals;                ///< samples rejected in a row
  T rejected;                ///< 1 if the last one was
};

/// Where a filter keeps a matrix, in columns `stride` apart.
template <class T>
struct Matrix {
  T* data;
  std::ptrdiff_t stride;

  T& operator()(int i, int j = 0) const { return data[i + j * stride]; }
};

}  // namespace recurva::motor::detail::first_release
