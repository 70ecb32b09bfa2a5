// The Markov-jump filter of Castro et al.: only the accelerometers that show gravity correct the gyroscopes.
#pragma once

#include "detail/error_state.hpp"
#include "detail/mount.hpp"
#include "phase_detector.hpp"
#include "strapdown.hpp"

namespace recurva::gait {

/// The 18 states are the errors of roll, pitch and yaw, each with a bias, of trunk, thigh and shank. Neither
/// dynamics nor measurements link the three axes, so the covariance is kept as three blocks of six. The seven
/// modes are one measurement vector with different rows absent. The foot only gives the phase, and
/// JumpRule::phase needs it. Nothing observes yaw, so it drifts.
template <class T = double>
class MarkovFilter {
 public:
  /// `rate` is in Hz.
  MarkovFilter(const Calibration& calibration, double rate, const MarkovSettings& settings = {},
               const PhaseSettings& phases = {})
      : by_phase_(settings.jump_rule == JumpRule::phase),
        alpha_{T(settings.trunk_acc), T(settings.thigh_acc), T(settings.shank_acc)},
        beta_{T(settings.trunk_variance), T(settings.thigh_variance), T(settings.shank_variance)},
        angle_noise_(T(settings.angle_noise)),
        first_(calibration.first),
        last_(calibration.last),
        dt_(T(1 / rate)),
        decay_(T(std::exp(-1 / (rate * settings.bias_time)))),
        strapdowns_{
            Strapdown<T>(rate, settings.variance_window), Strapdown<T>(rate, settings.variance_window),
            Strapdown<T>(rate, settings.variance_window), Strapdown<T>(rate, settings.variance_window)},
        phases_(rate, phases) {
    valid_ = detail::valid_layout(calibration, rate) && settings.valid() && first_ != foot &&
             (last_ == foot || settings.jump_rule == JumpRule::norm) && phases_.status() == Status::ok &&
             strapdowns_[0].status() == Status::ok;
    for (int s = first_; valid_ && s <= last_; ++s) {
      mounts_[s] = detail::Mount<T>(calibration.sensors[s]);
      valid_ = mounts_[s].valid();
    }
    for (int s = trunk; s <= shank; ++s) {
      // Equation 11: each angle integrates its bias, which decays with the time constant tau.
      F_(angle(s), angle(s)) = 1, F_(angle(s), bias(s)) = dt_, F_(bias(s), bias(s)) = decay_;
      Q_(bias(s), bias(s)) = detail::square(T(settings.bias_size)) * (1 - decay_ * decay_);
      // Table 1: each segment's angle, and each joint's as a difference of two.
      rolls_.H(s, angle(s)) = pitches_.H(s, angle(s)) = 1;
      rolls_.R(s, s) = pitches_.R(s, s) = T(detail::square(settings.tilt_noise) * rate);
      if (s < shank) {
        pitches_.H(joint(s), angle(s)) = 1, pitches_.H(joint(s), angle(s + 1)) = -1;
        pitches_.R(joint(s), joint(s)) = T(detail::square(settings.joint_noise) * rate);
      }
      for (Block& belief : beliefs_) {
        belief.cov(angle(s), angle(s)) = detail::square(T(0.1));
        belief.cov(bias(s), bias(s)) = detail::square(T(settings.bias_size));
      }
    }
  }

  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  RECURVA_KERNEL Status step(const LegSample<T>& sample) {
    if (!valid_) return Status::bad_settings;
    for (int s = first_; s <= last_; ++s) {
      if (!sample[s].plausible()) return Status::bad_measurement;
    }
    integrate(sample);
    const auto phase =
        last_ == foot ? phases_.advanced(work_[foot].sample.gyr) : typename PhaseDetector<T>::State{};
    const unsigned reliable = choose_reliable(phase.phase == Phase::rest);
    measure(reliable);
    predict();
    if (const Status status = rolls_.apply(priors_[roll], posteriors_[roll]); status != Status::ok)
      return status;
    if (const Status status = pitches_.apply(priors_[pitch], posteriors_[pitch]); status != Status::ok)
      return status;
    commit();
    phases_.commit(phase);
    estimate_.phase = last_ == foot ? phase.phase : Phase::unknown;
    estimate_.mode = detail::mode_of(reliable);
    return Status::ok;
  }

  /// After the last step that went well.
  const Estimate<T>& estimate() const { return estimate_; }

  /// Calls visit(number) on everything that the next step depends on, for saving and restoring.
  template <class Visit>
  void visit_state(Visit& visit) {
    for (int s = first_; s <= last_; ++s) detail::visit_each(visit, strapdowns_[s], biases_[s], drifts_[s]);
    phases_.visit_state(visit);
    for (Block& belief : beliefs_) detail::visit_covariance(visit, belief.cov);
  }

 private:
  using Triple = detail::Triple<T>;
  using Block = detail::Gaussian<T, 6>;
  enum Axis { roll, pitch, yaw };
  static constexpr int angle(int segment) { return 2 * segment; }
  static constexpr int bias(int segment) { return 2 * segment + 1; }
  static constexpr int joint(int upper) { return 3 + upper; }

  /// One segment during a step.
  struct Work {
    detail::Reading<T> sample;
    typename Strapdown<T>::State strapdown;
    detail::Matrix<T> attitude;
    T level = 1;  ///< the cosine of the roll
    T pitch = 0;  ///< positive as the segment's top leans forward
    bool present = false, restarted = false;

    /// In the world frame, the turn by these small changes of roll, pitch and yaw.
    Triple turn(const Triple& angles) const {
      const Triple left = 1 / level * attitude.y;
      return {angles.x * left.y + angles.y * left.x, angles.y * left.y - angles.x * left.x, angles.z};
    }
  };

  int last_filtered() const { return std::min<int>(last_, shank); }

  /// In short loops, so that the processor can work on several segments at once.
  void integrate(const LegSample<T>& sample) {
    for (int s = first_; s <= last_; ++s) {
      Work& work = work_[s];
      work.sample = mounts_[s](sample[s]);
      work.sample.gyr += drifts_[s];
      work.present = !work.sample.acc.absent() && !work.sample.gyr.absent();
      work.strapdown = strapdowns_[s].state();
    }
    for (int s = first_; s <= last_; ++s) strapdowns_[s].turn(work_[s].sample, work_[s].strapdown);
    for (int s = first_; s <= last_filtered(); ++s)
      strapdowns_[s].remove_gravity(work_[s].sample, work_[s].strapdown);
    for (int s = first_; s <= last_filtered(); ++s) {
      Work& work = work_[s];
      const auto& before = strapdowns_[s].state();
      work.restarted = before.started && before.gyroscope.lost() && !work.strapdown.gyroscope.lost();
      const auto& attitude = work.attitude = work.strapdown.orientation.matrix();
      work.level = std::max(std::sqrt(attitude.y.x * attitude.y.x + attitude.y.y * attitude.y.y), T(1e-6));
    }
    for (int s = first_; s <= last_filtered(); ++s) {
      work_[s].pitch = detail::angle_of(-work_[s].attitude.x.z, work_[s].attitude.z.z);
    }
  }

  /// A bit, 1 << Segment, for each accelerometer to be used: Algorithm 1, or equation 10.
  unsigned choose_reliable(bool resting) const {
    unsigned present = 0, passed = 0, calmest = 0;
    T least = std::numeric_limits<T>::infinity();
    for (int s = first_; s <= last_filtered(); ++s) {
      const Work& work = work_[s];
      if (!work.present) continue;
      const T size = by_phase_ ? work.strapdown.dynamic_size : std::abs(work.sample.acc.norm() - T(gravity));
      present |= 1u << s;
      if (size <= alpha_[s] && (!by_phase_ || (resting && work.strapdown.variance <= beta_[s])))
        passed |= 1u << s;
      if (size < least) least = size, calmest = 1u << s;
    }
    if (by_phase_) return passed ? passed : resting ? present : calmest;
    const bool several = passed & (passed - 1);
    return several ? passed : calmest;
  }

  void predict() {
    for (int s = trunk; s <= shank; ++s) Q_(angle(s), angle(s)) = angle_noise(work_[s]);
    for (const Axis axis : {roll, pitch, yaw}) {
      add_congruent(priors_[axis].cov.view(), Q_.view(), F_.view(), beliefs_[axis].cov.view(),
                    scratch_.view());
    }
  }

  /// rad^2 over one sample; far more in a gap, and after a long one the angle is unknown.
  T angle_noise(const Work& work) const {
    constexpr T blind_noise = T(0.3);  // rad/sqrt(s)
    const bool blind = work.strapdown.gyroscope.silence > 0 && !work.strapdown.gyroscope.lost();
    return detail::square(angle_noise_ + (blind ? blind_noise : 0)) * dt_ + T(work.restarted);
  }

  /// Equations 15 to 18.
  void measure(unsigned reliable) {
    rolls_.clear(), pitches_.clear();
    for (int s = first_; s <= last_filtered(); ++s) {
      if (!(reliable >> s & 1)) continue;
      const Work& work = work_[s];
      const Triple& acc = work.sample.acc;
      const T sagittal = std::sqrt(acc.x * acc.x + acc.z * acc.z), sine = work.attitude.y.z;
      rolls_.report.innovation(s) =
          detail::angle_of(acc.y * work.level - sagittal * sine, sagittal * work.level + acc.y * sine);
      pitches_.report.innovation(s) = detail::wrapped(detail::angle_of(-acc.x, acc.z) - work.pitch);
    }
    for (int s = first_; s < last_filtered(); ++s) measure_joint(s);
  }

  /// Both sensors see the acceleration of the joint's centre; the angle between the two views is the joint's.
  void measure_joint(int s) {
    const Work &upper = work_[s], &lower = work_[s + 1];
    if (!upper.present || !lower.present) return;
    const Triple a = acc_at(upper, mounts_[s].lower_lever), b = acc_at(lower, mounts_[s + 1].upper_lever);
    const T measured = detail::angle_of(a.z * b.x - a.x * b.z, a.x * b.x + a.z * b.z);
    pitches_.report.innovation(joint(s)) =
        detail::wrapped(measured - detail::wrapped(upper.pitch - lower.pitch));
  }

  Triple acc_at(const Work& work, const Triple& lever) const {
    const auto& gyroscope = work.strapdown.gyroscope;
    return work.sample.acc + gyroscope.rate.cross(gyroscope.rate.cross(lever)) +
           1 / dt_ * gyroscope.change.cross(lever);
  }

  /// Moves the estimated errors into the attitudes and the biases.
  void commit() {
    beliefs_[roll].cov = posteriors_[roll].cov;
    beliefs_[pitch].cov = posteriors_[pitch].cov;
    beliefs_[yaw].cov = priors_[yaw].cov;
    const auto error = [&](int state) {
      return Triple{posteriors_[roll].mean(state), posteriors_[pitch].mean(state), 0};
    };
    for (int s = first_; s <= last_filtered(); ++s) {
      Work& work = work_[s];
      work.strapdown.orientation =
          detail::Rotation<T>::by(work.turn(error(angle(s)))) * work.strapdown.orientation;
      work.pitch += error(angle(s)).y;
    }
    for (int s = first_; s <= last_filtered(); ++s) {
      biases_[s] = decay_ * biases_[s] + error(bias(s));
      drifts_[s] = work_[s].attitude.transposed_times(work_[s].turn(biases_[s]));
    }
    estimate_.gap = false;
    for (int s = first_; s <= last_; ++s) {
      estimate_.orientation[s] = (work_[s].strapdown.orientation * mounts_[s].mounting).quaternion();
      estimate_.gap |= !work_[s].present;
    }
    for (int s = first_; s <= last_; ++s) strapdowns_[s].commit(work_[s].strapdown);
    const auto known = [&](int s) { return mounts_[s].faces_forward && mounts_[s + 1].faces_forward; };
    if (known(trunk)) estimate_.hip = detail::wrapped(work_[trunk].pitch - work_[thigh].pitch);
    if (known(thigh)) estimate_.knee = detail::wrapped(work_[shank].pitch - work_[thigh].pitch);
  }

  bool by_phase_;
  std::array<T, 3> alpha_, beta_;  ///< the thresholds of table 3, by Segment
  T angle_noise_;
  int first_, last_;
  T dt_, decay_;
  bool valid_ = false;
  std::array<detail::Mount<T>, segment_count> mounts_;

  std::array<Strapdown<T>, segment_count> strapdowns_;
  std::array<Triple, segment_count> biases_;  ///< rad/s; added to the rates of roll, pitch and yaw
  std::array<Triple, segment_count> drifts_;  ///< rad/s; the same in the segment's frame
  PhaseDetector<T> phases_;
  std::array<Block, 3> beliefs_{Block(), Block(), Block()};  ///< by Axis
  Estimate<T> estimate_;

  std::array<Work, segment_count> work_;
  detail::Padded<T, 6, 6> F_, Q_, scratch_;
  std::array<Block, 3> priors_{Block(), Block(), Block()};
  std::array<Block, 2> posteriors_{Block(), Block()};
  detail::Measurements<T, 6, 3> rolls_;
  detail::Measurements<T, 6, 5> pitches_;  ///< of the three segments, the hip and the knee
};

}  // namespace recurva::gait
