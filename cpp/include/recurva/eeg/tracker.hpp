// Causal band power of single-trial EEG.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <vector>

#include "../status.hpp"
#include "detail/envelope.hpp"
#include "detail/smoothing.hpp"

namespace recurva::eeg {

struct TrackerSettings {
  double rate = 0;          ///< Hz; there is no default
  double low = 8;           ///< Hz; lower edge of the band, above zero
  double high = 13;         ///< Hz; upper edge, below half the rate
  double smoothing = 0;     ///< s; adds at most the delay of a moving average this long
  double memory = 30;       ///< s; time constant of what is learnt about the subject
  bool follow_peak = true;  ///< when smoothing, weight the band towards the subject's own rhythm

  bool valid() const {
    constexpr double longest = 1e9;  // samples
    return low > 0 && high > low && high < rate / 2 && rate < longest * std::min(low, high - low) &&
           smoothing >= 0 && smoothing * rate < longest && memory > 0 && memory * rate < longest;
  }
};

/// Estimates, at each sample, the power that a zero-phase band-pass would show there once the future is
/// known. An autoregressive model of each channel, kept current by recursive least squares, stands in for
/// that future. Channels run side by side in vector lanes and never affect each other; every step costs the
/// same.
template <class Scalar>
class Tracker {
  using P = detail::PackOf<Scalar>;
  static constexpr int lanes = sizeof(P) / sizeof(Scalar);
  using Peak = detail::PeakFollower<Scalar>;
  using Average = detail::RampAverage<Scalar>;

  /// The state of `lanes` channels; packs and nothing else.
  struct Group {
    P level;     ///< the last sample, or what stood in for it
    P previous;  ///< the last sample that was present
    P idle;      ///< samples since the signal last moved
    P power;     ///< the last estimate, before averaging
    detail::SignalLevel<Scalar> signal_level;
    detail::FilterState<Scalar> filters;
    detail::Lattice<Scalar> lattice;
    typename Peak::Resonators resonators;
    typename Peak::Spectrum spectrum;
    typename Average::Sums sums;
  };

 public:
  /// Numbers that `save` writes for each channel.
  static constexpr int state_size = sizeof(Group) / sizeof(P);

  /// Beyond this size a sample could overflow the squares.
  static constexpr Scalar largest_sample = Scalar(sizeof(Scalar) > sizeof(float) ? 1e100 : 1e10);

  /// With invalid arguments, every `step` returns `Status::bad_settings`.
  Tracker(const TrackerSettings& settings, int channels) {
    if (!settings.valid() || channels < 1) return;
    const double rate = settings.rate, cycle = 1 / std::sqrt(settings.low * settings.high);
    const double delay = std::max(0.0, settings.smoothing - 1 / rate) / 2;
    channels_ = channels;
    follow_peak_ = settings.follow_peak && delay > 0;
    max_idle_ = static_cast<Scalar>(std::ceil(rate * std::max(0.25, cycle)));
    schedule_ = {rate, cycle, settings.memory};
    envelope_ = {rate, settings.low, settings.high};
    if (follow_peak_) peak_ = {rate, settings.low, settings.high, delay / 3};
    average_ = Average(rate * (delay - peak_.delay()));
    groups_.resize((channels + lanes - 1) / lanes);
    reset();
  }

  int channels() const { return channels_; }
  std::int64_t samples() const { return samples_; }

  /// Forgets the signal and all that was learnt from it.
  void reset() {
    samples_ = 0;
    for (Group& group : groups_) {
      group = Group{};
      group.idle += max_idle_;
      group.previous += 2 * largest_sample;  // unlike any sample
    }
  }

  /// Takes one sample of every channel and writes their power, in the samples' unit squared. NaN marks an
  /// absent sample, over which the channel's estimate is held.
  RECURVA_KERNEL Status step(const Scalar* sample, Scalar* power) {
    if (channels_ == 0) return Status::bad_settings;
    const auto too_large = [](Scalar value) { return std::abs(value) > largest_sample; };
    if (std::any_of(sample, sample + channels_, too_large)) return Status::bad_measurement;

    const auto window = average_.window(samples_++);
    for (int first = 0; first < channels_; first += lanes) {
      const int used = std::min(lanes, channels_ - first);
      Group& group = groups_[first / lanes];
      P x{};
      for (int lane = 0; lane < used; ++lane) x.v[lane] = sample[first + lane];
      const P mean = Average::step(estimate(x, group), window, group.sums);
      for (int lane = 0; lane < used; ++lane) power[first + lane] = mean.v[lane];
    }
    return Status::ok;
  }

  /// Writes `channels() * state_size` numbers, in an order that is the same on every processor.
  void save(Scalar* state) const {
    for (int channel = 0; channel < channels_; ++channel) {
      P fields[state_size];
      std::memcpy(fields, &groups_[channel / lanes], sizeof fields);
      for (const P& field : fields) *state++ = field.v[channel % lanes];
    }
  }

  /// Takes up what `save` wrote, after `samples` steps with the same settings.
  void restore(const Scalar* state, std::int64_t samples) {
    samples_ = std::max<std::int64_t>(samples, 0);
    for (int channel = 0; channel < channels_; ++channel) {
      P fields[state_size];
      std::memcpy(fields, &groups_[channel / lanes], sizeof fields);
      for (P& field : fields) field.v[channel % lanes] = *state++;
      std::memcpy(&groups_[channel / lanes], fields, sizeof fields);
    }
  }

 private:
  /// A channel that has been flat or absent for a while is suspended: it keeps its model but clears its
  /// filters, and takes whatever level it resumes at as its offset.
  P estimate(P x, Group& group) const {
    const P zero{};
    const auto present = x == x;
    const auto was_running = group.idle < max_idle_;
    group.idle = select(present && x != group.previous, zero, detail::smaller<P>(group.idle + 1, max_idle_));
    group.previous = select(present, x, group.previous);
    const auto running = was_running && group.idle < max_idle_;

    P change = x - group.level;
    if (any(running && !present)) {
      change = select(present, change, envelope_.expected_change(group.filters, group.lattice));
    }
    if (any(!running)) {
      change = select(running, change, zero);
      clear(!running, group.filters);
      clear(!running, group.resonators);
    }
    group.level = select(present, x, group.level + change);

    envelope_.prefilter(change, group.filters);
    const P active = select(running && present, P(1), zero);
    const auto learning = schedule_.advance(group.filters.warped, active, group.signal_level);
    const auto phasor = envelope_.step(learning, group.filters, group.lattice);
    const P known = follow_peak_ ? peak_.step(phasor.mean, learning, group.resonators, group.spectrum)
                                 : norm(phasor.mean);
    return group.power = select(present, known + phasor.variance, group.power);
  }

  template <class Mask, class Packs>
  static void clear(Mask mask, Packs& packs) {
    P fields[sizeof(Packs) / sizeof(P)];
    std::memcpy(fields, &packs, sizeof packs);
    for (P& field : fields) field = select(mask, P{}, field);
    std::memcpy(&packs, fields, sizeof packs);
  }

  int channels_ = 0;
  bool follow_peak_ = false;
  Scalar max_idle_{};  ///< idle samples after which a channel is suspended
  detail::Schedule<Scalar> schedule_;
  detail::Envelope<Scalar> envelope_;
  Peak peak_;
  Average average_;

  std::int64_t samples_ = 0;
  std::vector<Group> groups_;
};

}  // namespace recurva::eeg
