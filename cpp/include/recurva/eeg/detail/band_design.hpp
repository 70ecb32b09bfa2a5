// The tracker's fixed filters, derived once from the sample rate and the band.
#pragma once

#include <array>
#include <cmath>
#include <complex>

#include "../../detail/functions.hpp"

namespace recurva::eeg::detail {

using recurva::detail::pi;

/// A complex number whose parts may be vector packs, and whose product needs no library call.
template <class T>
struct Complex {
  T re, im;
};

template <class T, class U>
Complex<U> operator*(const Complex<T>& a, const Complex<U>& b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

template <class T>
Complex<T> operator+(const Complex<T>& a, const Complex<T>& b) {
  return {a.re + b.re, a.im + b.im};
}

template <class T>
T norm(const Complex<T>& a) {
  return a.re * a.re + a.im * a.im;
}

template <class Scalar>
Complex<Scalar> narrowed(std::complex<double> value) {
  return {static_cast<Scalar>(value.real()), static_cast<Scalar>(value.imag())};
}

/// The signal x is cleaned of offset and hum to give y, and u = y / (1 - warp z^-1) enters the lattice. The
/// analytic, zero-phase band-pass of x, scaled so that its squared size is power, is then
///
///   direct y[t] + sum_j past_j sum_{k >= 0} pole_j^k y[t - k] + sum_j future_j sum_{k >= 0} ahead_j^k
///   u_{k+1}
///
/// where u_k is u advanced by k warped steps. Only the last sum needs a forecast.
template <class Scalar>
struct BandDesign {
  static constexpr int poles =
      4;  ///< order of the Butterworth band-pass that is applied forwards and backwards

  /// (1 + zero z^-1 + zero2 z^-2) / (1 + pole z^-1 + pole2 z^-2); all zero passes the signal unchanged.
  struct Notch {
    Scalar zero, zero2, pole, pole2;
  };

  std::array<Notch, 2> notches{};
  Scalar leak{};  ///< pole of the high-pass (1 - z^-1) / (1 - leak z^-1)
  Scalar warp{};  ///< one warped step back is the all-pass (z^-1 - warp) / (1 - warp z^-1)
  Complex<Scalar> direct{};
  std::array<Complex<Scalar>, poles> pole{}, past{}, future{}, ahead{};
  Complex<Scalar> overlap[poles][poles]{};  ///< sum over k of (ahead_i conj(ahead_j))^k

  BandDesign() = default;

  BandDesign(double rate, double low, double high) {
    place_notches(rate, low, high);
    const double lower = std::tan(pi * low / rate), upper = std::tan(pi * high / rate);
    const double width = upper - lower, centre_squared = lower * upper;

    // A warped step is longest at frequencies near its corner; just above the band it covers both flanks.
    const double corner = 1.5 * std::sqrt(centre_squared);
    const double a = (1 - corner) / (1 + corner), g = std::exp(-2 * pi * (low / 4) / rate);
    warp = static_cast<Scalar>(a);
    leak = static_cast<Scalar>(g);

    // Partial fractions of 1 / (1 + L^8), L = (s^2 + centre^2) / (width s), s = (z - 1) / (z + 1). Keeping
    // only the poles at positive frequencies makes the output analytic.
    std::array<Number, poles> q;
    Number at_leak = 0;
    for (int j = 0; j < poles; ++j) {
      const Number prototype = std::polar(1.0, pi * (2 * j + poles + 1) / (2 * poles));
      const Number half = prototype * width / 2.0, root = std::sqrt(half * half - centre_squared);
      const Number s = (half + root).imag() > 0 ? half + root : half - root;
      const Number inside = (1.0 + s) / (1.0 - s), mirror = std::conj(inside);
      const Number slope = (1.0 - centre_squared / (s * s)) / width * 2.0 / ((inside + 1.0) * (inside + 1.0));
      const Number residue = -std::sqrt(2.0) * prototype / (2.0 * poles * slope * inside);

      // Dividing by the cleaning filter's response undoes its gain and delay.
      const Number behind = residue / cleaning(inside), before = std::conj(residue) / cleaning(1.0 / mirror);
      at_leak += behind / (1.0 - inside / g) + before * mirror * g / (1.0 - mirror * g);
      q[j] = (mirror - a) / (1.0 - mirror * a);
      pole[j] = narrowed<Scalar>(inside);
      past[j] = narrowed<Scalar>(behind);
      ahead[j] = narrowed<Scalar>(q[j]);
      future[j] = narrowed<Scalar>(before * mirror * (1 - a * a) / (1.0 - mirror * a));
    }
    direct = narrowed<Scalar>(-at_leak);  // the inverse of the high-pass has a zero there

    for (int i = 0; i < poles; ++i) {
      for (int j = 0; j < poles; ++j) overlap[i][j] = narrowed<Scalar>(1.0 / (1.0 - q[i] * std::conj(q[j])));
    }
  }

 private:
  using Number = std::complex<double>;

  /// One notch for each mains frequency, at its alias if need be, unless it would touch the band.
  void place_notches(double rate, double low, double high) {
    constexpr double mains[] = {50, 60}, width = 4;  // Hz
    const double radius = std::exp(-pi * width / rate);
    for (int i = 0; i < 2; ++i) {
      const double frequency = std::abs(std::remainder(mains[i], rate));
      if (frequency < width || (frequency > low - width && frequency < high + width)) continue;
      const double sum = -2 * std::cos(2 * pi * frequency / rate);
      notches[i] = {static_cast<Scalar>(sum), 1, static_cast<Scalar>(radius * sum),
                    static_cast<Scalar>(radius * radius)};
    }
  }

  Number cleaning(Number z) const {
    const Number back = 1.0 / z;
    const auto quadratic = [back](double first, double second) {
      return 1.0 + back * (first + back * second);
    };
    Number response = (1.0 - back) / quadratic(-leak, 0);
    for (const Notch& n : notches) response *= quadratic(n.zero, n.zero2) / quadratic(n.pole, n.pole2);
    return response;
  }
};

}  // namespace recurva::eeg::detail
