// The default gait filter: segments that keep each other from drifting, because their joints hold together.
#pragma once

#include "detail/error_state.hpp"
#include "detail/link.hpp"
#include "phase_detector.hpp"

namespace recurva::gait {

/// An error-state Kalman filter. Each sensor integrates its own attitude and velocity, and each joint the
/// offset between its two sensors. A wrong attitude would soon pull the joint apart, which shows both tilt
/// and relative heading without a magnetometer. The leg as a whole is levelled by the foot's rest, or else by
/// the body's speed staying small. Corrections come about 16 times a second, however fast the samples do.
///
/// `Capacity` is the most sensors that it can hold; fewer make it smaller and faster. With `Learning` it also
/// estimates lever arms and sensor errors, which is how a Calibration is found.
template <class T = double, int Capacity = segment_count, bool Learning = false>
class ChainFilter {
 public:
  /// `rate` is in Hz.
  ChainFilter(const Calibration& calibration, double rate, const ChainSettings& settings = {},
              const PhaseSettings& phases = {})
      : settings_(settings),
        first_(calibration.first),
        count_(calibration.last - calibration.first + 1),
        dt_(T(1 / rate)),
        phases_(rate, phases) {
    valid_ = detail::valid_layout(calibration, rate) && count_ <= Capacity && settings.valid() &&
             phases_.status() == Status::ok;
    if (!valid_) return;
    period_ = std::max(1u, static_cast<unsigned>(rate / 16));
    for (int i = 0; i < count_; ++i) {
      state_.links[i].mount = detail::Mount<T>(calibration.sensors[first_ + i]);
      valid_ = valid_ && state_.links[i].mount.valid();
      detail::reset_triple(covariance(), bias(i), square(T(settings.bias_spread)));
      if constexpr (Learning) doubt_calibration(i);
    }
  }

  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  Status step(const LegSample<T>& sample) {
    if (!valid_) return Status::bad_settings;
    for (int i = 0; i < count_; ++i) {
      if (!sample[first_ + i].plausible()) return Status::bad_measurement;
    }
    const bool correcting = state_.pending + 1 >= period_ || any_to_start(sample);
    if (correcting) before_ = state_;
    integrate(sample);
    if (correcting) {
      predict();
      start_links();
      measure();
      if (const Status status = measurements_.apply(prior_, beliefs_[1 - current_]); status != Status::ok) {
        state_ = before_;
        return status;
      }
      current_ = 1 - current_;
      absorb(beliefs_[current_].mean);
    }
    report();
    return Status::ok;
  }

  /// After the last step that went well.
  const Estimate<T>& estimate() const { return estimate_; }

  /// Turns time round: the next sample is the one before the last.
  void reverse() {
    dt_ = -dt_;
    for (auto& link : state_.links) {
      link.gyroscope.change = -link.gyroscope.change;
      link.acc_change = -link.acc_change;
    }
  }

  /// What the filter now believes of a sensor.
  SensorCalibration calibration(Segment segment) const {
    return state_.links[std::clamp(segment - first_, 0, Capacity - 1)].mount.calibration();
  }

  /// m; how far apart the two sides of the joint below `segment` were before the last correction.
  T misfit(Segment segment) const {
    return state_.joints[std::clamp(segment - first_, 0, Capacity - 1)].misfit;
  }

  /// Calls visit(number) on everything that the next step depends on, for saving and restoring.
  template <class Visit>
  void visit_state(Visit& visit) {
    static_assert(!Learning);
    for (auto& link : state_.links) link.visit_state(visit);
    for (auto& joint : state_.joints) detail::visit_each(visit, joint.offset), visit(joint.misfit);
    visit(state_.elapsed), visit(state_.since_rest), visit(state_.pending), visit(state_.turn);
    phases_.visit_state(visit);
    detail::visit_covariance(visit, covariance());
  }

 private:
  // Where each triple of errors lies. Joint j is below link j. Attitude errors are in the world frame.
  static constexpr int attitude(int i) { return 12 * i; }
  static constexpr int velocity(int i) { return 12 * i + 3; }
  static constexpr int bias(int i) { return 12 * i + 6; }
  static constexpr int offset(int j) { return 12 * j + 9; }
  static constexpr int levers(int j) { return 12 * Capacity - 3 + 6 * j; }  // upper link, then lower
  static constexpr int acc_bias(int i) { return levers(Capacity - 1) + 3 * i; }
  static constexpr int delay(int i) { return acc_bias(Capacity) + i; }
  static constexpr int states = Learning ? delay(Capacity) : levers(0);

  // Each joint has three channels for its centre and one for its twist.
  static constexpr int speed_channel = 4 * (Capacity - 1), still_channel = speed_channel + 3;

  using Triple = detail::Triple<T>;
  using Matrix = detail::Matrix<T>;
  using Link = detail::Link<T>;
  using Cov = detail::Padded<T, states, states>;

  struct Joint {
    Triple offset;  ///< m; from the lower sensor to the upper, in the world frame
    T misfit = 0;   ///< m
  };

  struct State {
    std::array<Link, Capacity> links;
    std::array<Joint, Capacity> joints;
    T elapsed = 0;         ///< s since the last correction
    T since_rest = 10;     ///< s since the foot last rested
    unsigned pending = 0;  ///< samples since the last correction
    unsigned turn = 0;     ///< the link whose stillness is looked at next
  };

  static constexpr T square(T value) { return value * value; }
  Cov& covariance() { return beliefs_[current_].cov; }
  T interval() const { return T(period_) * std::abs(dt_); }
  bool has_foot() const { return first_ + count_ - 1 == foot; }
  bool joined(int j) const { return state_.links[j].tracked && state_.links[j + 1].tracked; }
  T play(int j) const { return T(first_ + j == trunk ? settings_.hip_play : settings_.joint_play); }

  /// How far a first guess may be out.
  void doubt_calibration(int i) {
    constexpr T gyr_spread = T(0.02), acc_spread = T(0.08), delay_spread = T(0.002), lever_spread = T(0.15);
    detail::reset_triple(covariance(), bias(i), square(gyr_spread));
    detail::reset_triple(covariance(), acc_bias(i), square(acc_spread));
    covariance()(delay(i), delay(i)) = square(delay_spread);
    if (i + 1 == count_) return;
    for (const int first : {levers(i), levers(i) + 3})
      detail::reset_triple(covariance(), first, square(lever_spread));
  }

  void widen(int first, T variance) {
    for (int k = first; k < first + 3; ++k) prior_.cov(k, k) += variance;
  }

  void integrate(const LegSample<T>& sample) {
    Triple above;
    for (int i = 0; i < count_; ++i) {
      const Triple moved = state_.links[i].advance(sample[first_ + i], dt_, settings_);
      if (i > 0 && joined(i - 1)) state_.joints[i - 1].offset += above - moved;
      above = moved;
    }
    state_.elapsed += dt_;
    ++state_.pending;
  }

  void predict() {
    list_transition();
    prior_.cov = covariance();
    detail::propagate(prior_.cov, transition_);
    const T span = interval();
    for (int i = 0; i < count_; ++i) {
      Link& link = state_.links[i];
      if (!link.tracked) continue;
      for (int row = 0; row < 3; ++row) {
        for (int col = 0; col < 3; ++col) {
          prior_.cov(attitude(i) + row, attitude(i) + col) += link.interval.attitude_noise(row, col);
        }
      }
      widen(velocity(i), link.interval.velocity_noise);
      widen(bias(i), square(T(settings_.bias_drift)) * span);
      link.interval = {};
      if (i + 1 < count_ && joined(i)) mend(i);
    }
    state_.elapsed = 0;
    state_.pending = 0;
  }

  /// A joint that has come far apart shows a fault in a gyroscope: let the attitudes take the blame.
  void mend(int j) {
    constexpr T most = 3, speed_per_tilt = 3;  // the latter in m/s per rad
    const T excess = state_.joints[j].misfit / (T(settings_.tear / settings_.joint_play) * play(j)) - 1;
    if (excess <= 0) return;
    const T variance = square(T(settings_.recovery) * std::min(excess, T(most))) * interval();
    for (const int i : {j, j + 1}) {
      widen(attitude(i), variance);
      widen(velocity(i), square(speed_per_tilt) * variance);
    }
  }

  /// The errors' dynamics over the interval, as steps x[row] += value x[col].
  void list_transition() {
    const T span = state_.elapsed;
    transition_.clear();
    const auto move_offsets = [&] {  // half before the velocities change and half after
      for (int j = 0; j + 1 < count_; ++j) {
        if (!joined(j)) continue;
        transition_.add_identity(offset(j), velocity(j), span / 2);
        transition_.add_identity(offset(j), velocity(j + 1), -span / 2);
      }
    };
    move_offsets();
    int reference = -1;
    for (int i = 0; i < count_; ++i) {
      const Link& link = state_.links[i];
      if (!link.tracked) continue;
      if (reference < 0) reference = attitude(i) + 2;
      transition_.add_block(velocity(i), attitude(i), Matrix::skew(-link.interval.impulse));
      transition_.add_block(attitude(i), bias(i), T(-1) * link.interval.attitude);
      if constexpr (Learning) {
        transition_.add_block(velocity(i), acc_bias(i), T(-1) * link.interval.attitude);
        transition_.add_column(velocity(i), delay(i), link.interval.jerk);
      }
    }
    move_offsets();
    if (reference >= 0) anchor_heading(reference);
  }

  /// Nothing shows the heading of the whole leg, and its variance would grow until rounding swamped the rest.
  /// So turn the world until the heading error at index `reference` is zero.
  void anchor_heading(int reference) {
    const auto turn = [&](int first, const Triple& v) {
      transition_.add(first, reference, v.y);
      transition_.add(first + 1, reference, -v.x);
    };
    for (int i = count_ - 1; i >= 0; --i) {  // upwards, so that the reference itself changes last
      if (!state_.links[i].tracked) continue;
      turn(velocity(i), state_.links[i].velocity);
      if (i + 1 < count_ && joined(i)) turn(offset(i), state_.joints[i].offset);
      transition_.add(attitude(i) + 2, reference, -1);
    }
  }

  bool any_to_start(const LegSample<T>& sample) const {
    for (int i = 0; i < count_; ++i) {
      const Imu<T>& imu = sample[first_ + i];
      if (!state_.links[i].tracked && !(Triple::of(imu.acc) + Triple::of(imu.gyr)).absent()) return true;
    }
    return false;
  }

  /// Takes up each sensor at its first sample, or its first after a long gap, facing as its neighbour does.
  void start_links() {
    for (int i = 0; i < count_; ++i) {
      Link& link = state_.links[i];
      if (link.tracked || !link.present()) continue;
      const bool above = i > 0 && state_.links[i - 1].tracked,
                 below = i + 1 < count_ && state_.links[i + 1].tracked;
      const Link& guide = state_.links[above ? i - 1 : below ? i + 1 : i];
      link.velocity = guide.velocity;
      const T tilt_variance = link.start(guide.attitude.y);
      detail::reset_triple(prior_.cov, attitude(i), tilt_variance);
      const T heading_variance = Learning ? square(T(0.7)) : square(T(0.1)) + tilt_variance;
      prior_.cov(attitude(i) + 2, attitude(i) + 2) = above || below ? heading_variance : 0;
      detail::reset_triple(prior_.cov, velocity(i), 10 * tilt_variance);
      if (above) join(i - 1);
      if (below) join(i);
    }
  }

  void join(int j) {
    const Link &upper = state_.links[j], &lower = state_.links[j + 1];
    state_.joints[j] = {lower.attitude * lower.mount.upper_lever - upper.attitude * upper.mount.lower_lever,
                        0};
    detail::reset_triple(prior_.cov, offset(j), square(T(0.3)));
  }

  void measure() {
    measurements_.clear();
    measurements_.H.clear();
    for (int j = 0; j + 1 < count_; ++j) {
      if (!joined(j)) continue;
      measure_centre(j);
      measure_twist(j);
    }
    measure_speed();
    measure_stillness();
  }

  /// Both sensors put the joint's centre in the same place.
  void measure_centre(int j) {
    const Link &upper = state_.links[j], &lower = state_.links[j + 1];
    const Triple down = upper.attitude * upper.mount.lower_lever,
                 up = lower.attitude * lower.mount.upper_lever;
    const Triple innovation = up - down - state_.joints[j].offset;
    state_.joints[j].misfit = innovation.norm();
    measurements_.set(4 * j, innovation, square(play(j)) / interval());
    auto& H = measurements_.H;
    H.add_identity(4 * j, offset(j), 1);
    H.add_block(4 * j, attitude(j), Matrix::skew(-down));
    H.add_block(4 * j, attitude(j + 1), Matrix::skew(up));
    if constexpr (Learning) {
      H.add_block(4 * j, levers(j), upper.attitude);
      H.add_block(4 * j, levers(j) + 3, T(-1) * lower.attitude);
    }
  }

  /// Neighbours face roughly the same way. This holds their headings together when nothing moves.
  void measure_twist(int j) {
    const Link &upper = state_.links[j], &lower = state_.links[j + 1];
    const Triple a = upper.attitude.y, b = lower.attitude.y;
    const T level = (1 - square(a.z)) * (1 - square(b.z));  // zero for someone lying on their side
    if (!upper.mount.faces_forward || !lower.mount.faces_forward || level < T(0.1)) return;
    // Hip and ankle can turn much further than a calibration walk shows, and a wide twist also lasts longer.
    constexpr T least = T(0.04), wide = T(0.2);  // rad
    const T usual = std::max(lower.mount.twist, first_ + j == thigh ? least : wide);
    const T variance =
        square(usual * (1 + square(usual / wide)) / level) * T(settings_.twist_time) / interval();
    measurements_.set(4 * j + 3, detail::heading_between(b, a), variance);
    measurements_.H.add(4 * j + 3, attitude(j + 1) + 2, 1);
    measurements_.H.add(4 * j + 3, attitude(j) + 2, -1);
  }

  /// The foot stands on the ground; or, if it has not for a while, the body's speed stays small.
  void measure_speed() {
    constexpr T settling = T(0.05), longest_stride = 2;  // s
    const Link& lowest = state_.links[count_ - 1];
    const bool rests = has_foot() && lowest.tracked && lowest.resting >= settling;
    state_.since_rest = rests ? 0 : std::min(state_.since_rest + interval(), longest_stride);
    int i = rests ? count_ - 1 : 0;
    while (i < count_ && !state_.links[i].tracked) ++i;
    if (i == count_ || (!rests && state_.since_rest < longest_stride)) return;
    const Link& link = state_.links[i];
    measurements_.set(speed_channel, -link.velocity, rests ? rest_variance(link) : body_variance(link));
    measurements_.H.add_identity(speed_channel, velocity(i), 1);
  }

  /// A foot that seems to move at rest is gliding, if its rest is brief; otherwise the whole leg is askew.
  T rest_variance(const Link& sole) {
    constexpr T foot_size = T(0.1), brief = T(0.11), plausible = T(0.6), most = T(0.3);  // m, s, m/s, rad
    const T speed = sole.velocity.norm();
    const T variance =
        square(T(settings_.rest_speed)) / interval() + square(foot_size) * sole.sample.gyr.squared_norm();
    if (sole.resting < brief || speed <= plausible) return variance + square(speed);
    doubt_whole_leg(square(std::min(speed / T(gravity), most)), square(speed));
    return variance;
  }

  T body_variance(const Link& body) {
    constexpr T calm = T(0.5), strolling = T(1.5), running = 4;  // s, m/s, m/s
    const T speed = body.velocity.norm();
    if (speed > (body.resting > calm ? strolling : running)) {
      doubt_whole_leg(square(T(settings_.recovery) * speed) * interval(), square(speed) * interval());
    }
    return square(T(settings_.body_speed)) / interval();
  }

  /// Widens the tilt and the velocity that all links share, which leaves the joints as certain as they were.
  void doubt_whole_leg(T tilt_variance, T speed_variance) {
    for (const Triple& axis : {Triple{1, 0, 0}, Triple{0, 1, 0}, Triple{0, 0, 1}}) {
      detail::Entries<T, 6 * Capacity> tilt, drift;
      for (int i = 0; i < count_; ++i) {
        tilt.add_column(attitude(i), 0, axis);
        if (i + 1 < count_) tilt.add_column(offset(i), 0, axis.cross(state_.joints[i].offset));
        drift.add_column(velocity(i), 0, axis);
      }
      if (axis.z == 0) detail::widen_along(prior_.cov, tilt, tilt_variance);
      detail::widen_along(prior_.cov, drift, speed_variance);
    }
  }

  /// A still gyroscope reads its own bias. Gravity shows all of that but the part about the vertical.
  void measure_stillness() {
    constexpr T settling = 1, sway = T(0.005);  // s, rad/s sqrt(s)
    state_.turn = (state_.turn + 1) % static_cast<unsigned>(count_);
    const int i = static_cast<int>(state_.turn);
    const Link& link = state_.links[i];
    if (!link.tracked || link.still < settling) return;
    const Triple up = link.attitude.transposed_times({0, 0, 1});
    measurements_.set(still_channel, up.dot(link.sample.gyr), square(sway) / (interval() * T(count_)));
    for (int k = 0; k < 3; ++k) measurements_.H.add(still_channel, bias(i) + k, up[k]);
  }

  void absorb(const detail::Padded<T, states>& error) {
    const auto triple = [&](int first) { return Triple{error(first), error(first + 1), error(first + 2)}; };
    for (int i = 0; i < count_; ++i) {
      Link& link = state_.links[i];
      link.turn_by(triple(attitude(i)));
      link.velocity += triple(velocity(i));
      link.mount.gyr_bias += triple(bias(i));
      if (i + 1 < count_) state_.joints[i].offset += triple(offset(i));
      if constexpr (Learning) {
        link.mount.acc_bias += triple(acc_bias(i));
        link.mount.acc_delay += error(delay(i));
        if (i + 1 < count_) link.mount.lower_lever += triple(levers(i));
        if (i > 0) link.mount.upper_lever += triple(levers(i - 1) + 3);
      }
    }
  }

  void report() {
    unsigned used = 0;
    estimate_.gap = false;
    for (int i = 0; i < count_; ++i) {
      const Link& link = state_.links[i];
      estimate_.orientation[first_ + i] = (link.orientation * link.mount.mounting).quaternion();
      estimate_.gap |= !link.present();
      if (link.tracked && link.acc_silence == 0) used |= 1u << (first_ + i);
      if (i == 0 || !link.mount.faces_forward || !state_.links[i - 1].mount.faces_forward) continue;
      if (first_ + i == thigh) estimate_.hip = -flexion(state_.links[i - 1], link);
      if (first_ + i == shank) estimate_.knee = flexion(state_.links[i - 1], link);
    }
    estimate_.mode = detail::mode_of(used);
    if (!has_foot()) return;
    phases_.commit(phases_.advanced(state_.links[count_ - 1].sample.gyr));
    estimate_.phase = phases_.phase();
  }

  /// The lower segment's turn about the upper one's left axis.
  static T flexion(const Link& upper, const Link& lower) {
    const Triple along = upper.attitude.transposed_times(lower.attitude.z);
    return detail::angle_of(along.x, along.z);
  }

  ChainSettings settings_;
  int first_, count_;
  T dt_;
  unsigned period_ = 1;  ///< samples between corrections
  bool valid_ = false;

  State state_;
  PhaseDetector<T> phases_;
  std::array<detail::Gaussian<T, states>, 2> beliefs_{detail::Gaussian<T, states>(),
                                                      detail::Gaussian<T, states>()};
  int current_ = 0;
  Estimate<T> estimate_;

  State before_;  ///< to go back to if a correction fails
  detail::Gaussian<T, states> prior_;
  detail::Entries<T, (Learning ? 48 : 36) * Capacity> transition_;
  detail::Measurements<T, states, still_channel + 1, detail::Entries<T, (Learning ? 41 : 23) * Capacity>>
      measurements_;
};

}  // namespace recurva::gait
