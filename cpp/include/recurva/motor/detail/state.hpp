// All that the motor observer remembers: plain numbers, so that it can be copied and saved as it is.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

namespace recurva::motor::detail {

/// The model's states. A step changes the first four; the others are random walks.
enum Entry : std::size_t {
  i_alpha,           ///< A
  i_beta,            ///< A
  speed,             ///< rad/s
  angle,             ///< rad
  load,              ///< rad/s^2, the deceleration that the load causes
  inverse_inertia,   ///< over the given value, as are the next four
  resistance,        ///< at rest
  flux,              ///< of the magnets
  inductance_d,      ///< along the magnets
  inductance_q,      ///< across them
  voltage_drop,      ///< V a phase, lost to dead time
  speed_resistance,  ///< the resistance that speed adds, over the reactance
  entries
};
constexpr std::size_t dynamic_entries = 4;

template <class T>
using Column = std::array<T, entries>;

template <class T>
constexpr T pi = T(3.14159265358979323846);

template <class T>
constexpr T square(T value) {
  return value * value;
}

/// A space vector: alpha and beta in the stator's frame, or d and q in the rotor's.
template <class T>
struct Vector {
  T x, y;

  static Vector polar(T direction) { return {std::cos(direction), std::sin(direction)}; }

  T squared() const { return x * x + y * y; }
  T dot(Vector other) const { return x * other.x + y * other.y; }
  Vector operator+(Vector other) const { return {x + other.x, y + other.y}; }
  Vector operator-(Vector other) const { return {x - other.x, y - other.y}; }
  Vector operator*(T factor) const { return {x * factor, y * factor}; }
  /// As complex numbers.
  Vector operator*(Vector other) const { return {x * other.x - y * other.y, x * other.y + y * other.x}; }
  Vector conjugate() const { return {x, -y}; }
  Vector times_j() const { return {-y, x}; }
  bool complete() const { return !std::isnan(x) && !std::isnan(y); }
  Vector present() const { return {std::isnan(x) ? 0 : x, std::isnan(y) ? 0 : y}; }
};

/// Where the model is linearised, in the rotor's frame.
template <class T>
struct OperatingPoint {
  Vector<T> current;  ///< A, in the middle of the period
  Vector<T> change;   ///< A, over the period
  T speed;            ///< rad/s
};

/// One account of the rotor.
template <class T>
struct Hypothesis {
  Column<T> mean;
  std::array<Column<T>, entries> covariance;  ///< unused by state-space LMS
  OperatingPoint<T> operating_point;          ///< likewise
  Vector<T> innovation;                       ///< A, in the rotor's frame; zero for an absent channel
  T cost;                                     ///< recent squared innovations, in noise variances

  Vector<T> current() const { return {mean[i_alpha], mean[i_beta]}; }
};

/// What the samples so far have shown; the tuning follows from it.
template <class T>
struct Levels {
  T noise;             ///< A^2, the white part of each channel's innovation
  T innovation_power;  ///< A^2, the whole of both
  T peak_current;      ///< A^2
  T peak_voltage;      ///< V^2
  T weight;            ///< of the next sample in the averages
  T load_trend;        ///< rad/s^2, the load's recent change
  T emf_share;         ///< from 0 to 1: how much of late the back-EMF has stood out of the resistive voltage
};

/// The evidence on the reported angle, apart from the filter's own covariance.
template <class T>
struct Integrity {
  T drift;                      ///< rad that errors of the voltage may have turned the angle
  T slip;                       ///< rad/s, the recent corrections of the angle
  Vector<T> residual;           ///< A, the recent innovations
  Vector<T> negative_sequence;  ///< A, the part of the current that turns against the rotor
  T current_power;              ///< A^2, the whole of it
  T angle_sd;                   ///< rad
  T locked;                     ///< 1 if the angle can be trusted
  T unverified_travel;          ///< rad turned since it last could
};

template <class T>
struct State {
  std::array<Hypothesis<T>, 4> hypotheses;  ///< the best first; the others count only during a search
  Levels<T> levels;
  Integrity<T> integrity;
  Vector<T> voltage;         ///< V, acting now
  Vector<T> steady_voltage;  ///< V, the one before it, carried along with the rotor
  T voltage_guessed;         ///< 1 if `voltage` stands in for an absent one
  T started;                 ///< 1 once a current has been taken
  T searching;               ///< 1 while the hypotheses compete
  T travel;                  ///< rad turned since the search began
  T reverse_travel;          ///< rad that the angle has moved against the speed
  T rejections;              ///< samples rejected in a row
  T rejected;                ///< 1 if the last one was
  T locked_travel;           ///< rad turned of late with a trusted angle, less those without
  T search_samples;          ///< taken since the search began
};

}  // namespace recurva::motor::detail
