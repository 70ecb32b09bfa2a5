// ChainFilter's measurements: the constraints that a leg obeys, whatever it does.
#pragma once

#include "chain.hpp"
#include "error_state.hpp"

namespace recurva::gait::detail {

template <class T, int Capacity, bool Learning>
struct ChainMeasurements {
  using At = ChainLayout<Capacity, Learning>;

  // Each joint has three channels for its centre and one for its twist.
  static constexpr int velocity_channel = 4 * (Capacity - 1), still_channel = velocity_channel + 3;
  using Channels =
      Measurements<T, At::states, still_channel + 1, Entries<T, (Learning ? 41 : 23) * Capacity>>;

  /// Sets the innovations, their noise and their Jacobian.
  void measure() const {
    out.clear();
    out.H.clear();
    for (int j = 0; j + 1 < chain.count; ++j) {
      if (!chain.joined(j)) continue;
      joint_centre(j);
      joint_twist(j);
    }
    velocity();
    zero_angular_rate();
  }

  Chain<T, Capacity>& chain;
  const ChainTuning<T>& tuning;
  T span;                                    ///< s; a correction's period
  Padded<T, At::states, At::states>& prior;  ///< inflated where a velocity is beyond belief
  Channels& out;

 private:
  /// Both sensors put the joint's centre in the same place.
  void joint_centre(int j) const {
    const Link<T>&upper = chain.links[j], &lower = chain.links[j + 1];
    const Triple<T> down = upper.attitude * upper.mount.lower_lever,
                    up = lower.attitude * lower.mount.upper_lever;
    const Triple<T> innovation = up - down - chain.joints[j].offset;
    chain.joints[j].misfit = innovation.norm();
    out.set(4 * j, innovation, tuning.below(chain.first + j).play / span);
    out.H.add_identity(4 * j, At::offset(j), 1);
    out.H.add_cross(4 * j, At::attitude(j), -down);
    out.H.add_cross(4 * j, At::attitude(j + 1), up);
    if constexpr (Learning) {
      out.H.add_block(4 * j, At::levers(j), upper.attitude);
      out.H.add_block(4 * j, At::levers(j) + 3, T(-1) * lower.attitude);
    }
  }

  /// Neighbours face roughly the same way. This holds their headings together when nothing moves.
  void joint_twist(int j) const {
    const Link<T>&upper = chain.links[j], &lower = chain.links[j + 1];
    const Triple<T> a = upper.attitude.y, b = lower.attitude.y;
    const T level = (1 - square(a.z)) * (1 - square(b.z));  // zero for someone lying on their side
    if (!upper.mount.faces_forward || !lower.mount.faces_forward || level < T(0.1)) return;
    // Hip and ankle can turn much further than a calibration walk shows, and a wide twist also lasts longer.
    constexpr T least = T(0.04), wide = T(0.2);  // rad
    const T usual = std::max(lower.mount.twist, chain.first + j == thigh ? least : wide);
    const T variance =
        square(usual * (1 + square(usual * (1 / wide)))) * tuning.twist_time / (square(level) * span);
    out.set(4 * j + 3, heading_between(b, a), variance);
    out.H.add(4 * j + 3, At::attitude(j + 1) + 2, 1);
    out.H.add(4 * j + 3, At::attitude(j) + 2, -1);
  }

  /// The zero-velocity update of a foot at rest; or, after a while without one, the top link's speed is
  /// small.
  void velocity() const {
    constexpr T settling = T(0.05), longest_stride = 2;  // s
    const Link<T>& lowest = chain.links[chain.count - 1];
    const bool rests = chain.has_foot() && lowest.tracked && lowest.resting >= settling;
    chain.since_rest = rests ? 0 : std::min(chain.since_rest + span, longest_stride);
    int i = rests ? chain.count - 1 : 0;
    while (i < chain.count && !chain.links[i].tracked) ++i;
    if (i == chain.count || (!rests && chain.since_rest < longest_stride)) return;
    const Link<T>& link = chain.links[i];
    out.set(velocity_channel, -link.velocity, rests ? zero_velocity_variance(link) : body_variance(link));
    out.H.add_identity(velocity_channel, At::velocity(i), 1);
  }

  /// A foot that seems to move at rest is gliding, if its rest is brief; otherwise the whole leg is askew.
  T zero_velocity_variance(const Link<T>& sole) const {
    constexpr T foot_size = T(0.1), brief = T(0.11), plausible = T(0.6), most = T(0.3);  // m, s, m/s, rad
    const T speed = sole.velocity.norm();
    const T variance = tuning.rest_speed / span + square(foot_size) * sole.sample.gyr.squared_norm();
    if (sole.resting < brief || speed <= plausible) return variance + square(speed);
    inflate_common_errors(square(std::min(speed / T(gravity), most)), square(speed));
    return variance;
  }

  T body_variance(const Link<T>& body) const {
    constexpr T calm = T(0.5), strolling = T(1.5), running = 4;  // s, m/s, m/s
    const T squared_speed = body.velocity.squared_norm();
    if (squared_speed > square(body.resting > calm ? strolling : running))
      inflate_common_errors(tuning.recovery * squared_speed * span, squared_speed * span);
    return tuning.body_speed / span;
  }

  /// Adds to the variance of the tilt and the velocity that all links share, which leaves the joints as
  /// certain as they were.
  [[gnu::noinline]] void inflate_common_errors(T tilt_variance, T velocity_variance) const {
    for (const Triple<T>& axis : {Triple<T>{1, 0, 0}, Triple<T>{0, 1, 0}, Triple<T>{0, 0, 1}}) {
      Entries<T, 6 * Capacity> tilt, drift;
      for (int i = 0; i < chain.count; ++i) {
        tilt.add_column(At::attitude(i), 0, axis);
        if (i + 1 < chain.count) tilt.add_column(At::offset(i), 0, axis.cross(chain.joints[i].offset));
        drift.add_column(At::velocity(i), 0, axis);
      }
      if (axis.z == 0) add_variance_along(prior, tilt, tilt_variance);
      add_variance_along(prior, drift, velocity_variance);
    }
  }

  /// A still gyroscope reads its own bias. Gravity shows all of that but the part about the vertical.
  void zero_angular_rate() const {
    constexpr T settling = 1, sway = T(0.005);  // s, rad/s sqrt(s)
    chain.turn = chain.turn + 1 < static_cast<unsigned>(chain.count) ? chain.turn + 1 : 0;
    const int i = static_cast<int>(chain.turn);
    const Link<T>& link = chain.links[i];
    if (!link.tracked || link.still < settling) return;
    const Triple<T> up = link.attitude.transposed_times({0, 0, 1});
    out.set(still_channel, up.dot(link.sample.gyr), square(sway) / (span * T(chain.count)));
    for (int k = 0; k < 3; ++k) out.H.add(still_channel, At::bias(i) + k, up[k]);
  }
};

}  // namespace recurva::gait::detail
