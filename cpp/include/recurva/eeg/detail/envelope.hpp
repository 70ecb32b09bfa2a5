// Band power at the present sample, from the past and a forecast of the future.
#pragma once

#include <array>

#include "band_design.hpp"
#include "learning.hpp"

namespace recurva::eeg::detail {

/// Stages of the lattice. They span about two cycles of the band's centre frequency at any sample rate.
inline constexpr int stages = 14;

/// An autoregressive model of u in warped steps, as the reflection coefficients of a Burg lattice. They stay
/// within [-1, 1], so the model is stable at every sample.
template <class Scalar>
struct Lattice {
  std::array<PackOf<Scalar>, stages> reflection, recent_energy;
};

/// The delay elements of the filters, one channel in each lane. All zero is at rest.
template <class Scalar>
struct FilterState {
  using P = PackOf<Scalar>;

  P notch[2][2];
  P filtered, warped;                ///< y and u of `BandDesign`
  std::array<P, stages> all_pass;    ///< the warped delay of each stage
  P error;                           ///< forward prediction error of the last stage
  P error_power, quick_error_power;  ///< its mean square over a few cycles, and over less than one
  std::array<Complex<P>, BandDesign<Scalar>::poles> past;
};

/// The band-passed analytic signal, as far as the samples so far determine it.
template <class Scalar>
struct Phasor {
  Complex<PackOf<Scalar>> mean;
  PackOf<Scalar> variance;
};

template <class Scalar>
class Envelope {
 public:
  using P = PackOf<Scalar>;

  Envelope() = default;

  Envelope(double rate, double low, double high)
      : design_(rate, low, high),
        error_rate_(static_cast<Scalar>(averaging_rate(5 / std::sqrt(low * high), rate))),
        quick_error_rate_(static_cast<Scalar>(averaging_rate(0.75 / std::sqrt(low * high), rate))) {}

  /// Takes in the sample less the one before it.
  void prefilter(P change, FilterState<Scalar>& state) const {
    for (int i = 0; i < 2; ++i) {
      const auto& notch = design_.notches[i];
      P* const delay = state.notch[i];
      const P out = change + delay[0];
      delay[0] = notch.zero * change - notch.pole * out + delay[1];
      delay[1] = notch.zero2 * change - notch.pole2 * out;
      change = out;
    }
    state.filtered = design_.leak * state.filtered + change;
    state.warped = design_.warp * state.warped + state.filtered;
  }

  /// Learns from the sample that `prefilter` has just taken in.
  Phasor<Scalar> step(const Learning<Scalar>& learning, FilterState<Scalar>& state,
                      Lattice<Scalar>& lattice) const {
    const Errors backward = whiten(learning, state, lattice);
    Phasor<Scalar> phasor = forecast(backward, lattice);
    phasor.mean = phasor.mean + causal_part(state);
    phasor.variance *= error_power(state);
    return phasor;
  }

  /// The change that the model expects next, hum included: what stands in for an absent sample.
  P expected_change(const FilterState<Scalar>& state, const Lattice<Scalar>& lattice) const {
    // The next forward error is linear in the change: follow its value at zero and its slope up the lattice.
    const Scalar a = design_.warp;
    P forward = state.notch[0][0] + state.notch[1][0] + design_.leak * state.filtered + a * state.warped;
    P backward = forward, forward_slope = P{} + 1, backward_slope = forward_slope;
    for (int i = 0; i < stages; ++i) {
      const P k = lattice.reflection[i], delayed = state.all_pass[i] - a * backward,
              slope = -a * backward_slope;
      backward = delayed - k * forward;
      forward -= k * delayed;
      backward_slope = slope - k * forward_slope;
      forward_slope -= k * slope;
    }
    // An error that is white in warped steps is, in samples, first-order autoregressive with the warp as
    // pole.
    return (a * state.error - forward) / forward_slope;
  }

 private:
  using Errors = std::array<P, stages>;
  static constexpr int poles = BandDesign<Scalar>::poles;

  /// White noise that the model assumes, as a share of the signal's power. Fitted to a pure tone without it,
  /// the model would extrapolate any change wildly.
  static constexpr Scalar noise_floor = Scalar(1e-4);

  /// Runs u up the lattice and moves each coefficient towards Burg's 2 mean(f b) / mean(f^2 + b^2). Returns
  /// the backward errors, which hold all that the model can use of the past.
  Errors whiten(const Learning<Scalar>& learning, FilterState<Scalar>& state,
                Lattice<Scalar>& lattice) const {
    const Scalar a = design_.warp;
    const P floor = noise_floor * lattice.recent_energy[0];
    Errors errors;
    P forward = state.warped, backward = forward;
    for (int i = 0; i < stages; ++i) {
      errors[i] = backward;
      const P k = lattice.reflection[i], delayed = state.all_pass[i] - a * backward;
      state.all_pass[i] = backward + a * delayed;
      const P energy = forward * forward + delayed * delayed + floor;
      lattice.reflection[i] +=
          learning.gain(energy, lattice.recent_energy[i]) * (2 * forward * delayed - k * energy);
      backward = delayed - k * forward;
      forward -= k * delayed;
    }
    state.error = forward;
    return errors;
  }

  /// The band-pass's sum over the future, in closed form: descending the lattice (Schur's recursion) gives
  /// the model's polynomial at each pole, and the weight of each backward error. The variance is per unit of
  /// error power.
  Phasor<Scalar> forecast(const Errors& backward, const Lattice<Scalar>& lattice) const {
    Phasor<Scalar> phasor{};
    std::array<Complex<P>, poles> response;
    for (int j = 0; j < poles; ++j) {
      Complex<P> upper{P{} + 1, P{}}, lower{}, sum{};
      for (int i = stages - 1; i >= 0; --i) {
        const P k = lattice.reflection[i];
        const Complex<P> weight{lower.re - k * upper.re, lower.im - k * upper.im};
        upper = {upper.re - k * lower.re, upper.im - k * lower.im};
        sum = {sum.re - backward[i] * weight.re, sum.im - backward[i] * weight.im};
        lower = design_.ahead[j] * weight;
      }
      const Complex<P> polynomial = upper + lower;
      const P inverse = 1 / norm(polynomial);
      response[j] = design_.future[j] * Complex<P>{polynomial.re * inverse, -polynomial.im * inverse};
      phasor.mean = phasor.mean + response[j] * sum;
    }
    for (int i = 0; i < poles; ++i) {
      phasor.variance += design_.overlap[i][i].re * norm(response[i]);
      for (int j = 0; j < i; ++j) {
        const Complex<P> term = design_.overlap[i][j] * response[i];
        phasor.variance += 2 * (term.re * response[j].re + term.im * response[j].im);
      }
    }
    phasor.variance = larger(phasor.variance, P{});
    return phasor;
  }

  /// The band-pass's sum over the past.
  Complex<P> causal_part(FilterState<Scalar>& state) const {
    Complex<P> sum{design_.direct.re * state.filtered, design_.direct.im * state.filtered};
    for (int j = 0; j < poles; ++j) {
      state.past[j] = design_.pole[j] * state.past[j];
      state.past[j].re += state.filtered;
      sum = sum + design_.past[j] * state.past[j];
    }
    return sum;
  }

  /// The quick average caps the steady one, so that an artefact is forgotten as soon as it ends.
  P error_power(FilterState<Scalar>& state) const {
    const P squared = state.error * state.error;
    state.quick_error_power += quick_error_rate_ * (squared - state.quick_error_power);
    state.error_power += error_rate_ * (squared - state.error_power);
    return state.error_power = smaller(state.error_power, 8 * state.quick_error_power);
  }

  BandDesign<Scalar> design_;
  Scalar error_rate_{}, quick_error_rate_{};
};

}  // namespace recurva::eeg::detail
