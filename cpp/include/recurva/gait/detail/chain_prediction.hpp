// ChainFilter's prediction: how the errors of a chain grow from one correction to the next.
#pragma once

#include "chain.hpp"
#include "error_state.hpp"

namespace recurva::gait::detail {

template <class T, int Capacity, bool Learning>
struct ChainPrediction {
  using At = ChainLayout<Capacity, Learning>;
  using Cov = Padded<T, At::states, At::states>;

  /// prior = F posterior F' + Q, over a correction's period of `span` seconds. Begins the next interval.
  void predict(Cov& prior, const Cov& posterior, Cov& scratch, T span) const {
    propagate(prior, posterior, scratch, [this](auto x) { this->transition(x); });
    for (int i = 0; i < chain.count; ++i) {
      Link<T>& link = chain.links[i];
      if (!link.tracked) continue;
      add_covariance(prior, At::attitude(i), link.interval.attitude_noise);
      add_variance(prior, At::velocity(i), link.interval.velocity_noise);
      add_variance(prior, At::bias(i), tuning.bias_drift * span);
      link.interval = {};
      if (i + 1 < chain.count && chain.joined(i)) inflate_if_torn(prior, i, span);
    }
    chain.elapsed = 0;
    chain.pending = 0;
  }

  /// Takes up each sensor at its first sample, or its first after a long gap, facing as its neighbour does.
  void start_links(Cov& prior) const {
    for (int i = 0; i < chain.count; ++i) {
      if (!chain.links[i].tracked && chain.links[i].present()) start_link(prior, i);
    }
  }

  Chain<T, Capacity>& chain;
  const ChainTuning<T>& tuning;

 private:
  /// x = F x
  template <class Rows>
  void transition(Rows x) const {
    integrate_offsets(x);  // half before the velocities change and half after
    int reference = -1;
    for (int i = 0; i < chain.count; ++i) {
      if (!chain.links[i].tracked) continue;
      if (reference < 0) reference = At::attitude(i) + 2;
      const auto& interval = chain.links[i].interval;
      x.add_cross(At::velocity(i), At::attitude(i), interval.impulse);
      x.add(At::attitude(i), T(-1) * interval.attitude, At::bias(i));
      if constexpr (Learning) {
        x.add(At::velocity(i), T(-1) * interval.attitude, At::acc_bias(i));
        for (int k = 0; k < 3; ++k) x.add(At::velocity(i) + k, interval.jerk[k], At::delay(i));
      }
    }
    integrate_offsets(x);
    if (reference >= 0) anchor_heading(x, reference);
  }

  template <class Rows>
  void integrate_offsets(Rows x) const {
    for (int j = 0; j + 1 < chain.count; ++j) {
      if (chain.joined(j))
        x.add_difference(At::offset(j), chain.elapsed / 2, At::velocity(j), At::velocity(j + 1));
    }
  }

  /// Nothing shows the heading of the whole leg, and its variance would grow until rounding swamped the rest.
  /// So turn the world until the heading error at index `reference` is zero.
  template <class Rows>
  void anchor_heading(Rows x, int reference) const {
    const auto turn = [&](int first, const Triple<T>& v) {
      x.add(first, v.y, reference), x.add(first + 1, -v.x, reference);
    };
    for (int i = chain.count - 1; i >= 0; --i) {  // upwards, so that the reference itself changes last
      if (!chain.links[i].tracked) continue;
      turn(At::velocity(i), chain.links[i].velocity);
      if (i + 1 < chain.count && chain.joined(i)) turn(At::offset(i), chain.joints[i].offset);
      x.add(At::attitude(i) + 2, T(-1), reference);
    }
  }

  /// A joint that has come far apart shows a fault in a gyroscope: more process noise frees both attitudes.
  void inflate_if_torn(Cov& prior, int j, T span) const {
    constexpr T most = 3, speed_per_tilt = 3;  // the latter in m/s per rad
    const T misfit = chain.joints[j].misfit, tear = tuning.below(chain.first + j).tear;
    if (misfit <= tear) return;
    const T variance = tuning.recovery * square(std::min(misfit / tear - 1, T(most))) * span;
    for (const int i : {j, j + 1}) {
      add_variance(prior, At::attitude(i), variance);
      add_variance(prior, At::velocity(i), square(speed_per_tilt) * variance);
    }
  }

  [[gnu::noinline]] void start_link(Cov& prior, int i) const {
    Link<T>& link = chain.links[i];
    const bool above = i > 0 && chain.links[i - 1].tracked,
               below = i + 1 < chain.count && chain.links[i + 1].tracked;
    const Link<T>& guide = chain.links[above ? i - 1 : below ? i + 1 : i];
    link.velocity = guide.velocity;
    const T tilt_variance = link.start(guide.attitude.y);
    reset_triple(prior, At::attitude(i), tilt_variance);
    const T heading_variance = Learning ? square(T(0.7)) : square(T(0.1)) + tilt_variance;
    prior(At::attitude(i) + 2, At::attitude(i) + 2) = above || below ? heading_variance : 0;
    reset_triple(prior, At::velocity(i), 10 * tilt_variance);
    if (above) join(prior, i - 1);
    if (below) join(prior, i);
  }

  void join(Cov& prior, int j) const {
    const Link<T>&upper = chain.links[j], &lower = chain.links[j + 1];
    chain.joints[j] = {lower.attitude * lower.mount.upper_lever - upper.attitude * upper.mount.lower_lever,
                       0};
    reset_triple(prior, At::offset(j), square(T(0.3)));
  }
};

}  // namespace recurva::gait::detail
