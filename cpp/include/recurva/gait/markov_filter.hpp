// The Markov-jump filter of Castro et al.: only the accelerometers that show gravity correct the gyroscopes.
#pragma once

#include "detail/error_state.hpp"
#include "detail/mount.hpp"
#include "phase_detector.hpp"
#include "strapdown.hpp"

namespace recurva::gait {

/// The 18 states are the errors of roll, pitch and yaw, each with a bias, of trunk, thigh and shank. The
/// seven modes are one measurement vector with different rows absent. The foot only gives the phase, and
/// JumpRule::phase needs it. Nothing observes yaw, so only the sagittal angles are free of drift.
template <class T = double>
class MarkovFilter {
 public:
  /// `rate` is in Hz.
  MarkovFilter(const Calibration& calibration, double rate, const MarkovSettings& settings = {},
               const PhaseSettings& phases = {})
      : settings_(settings),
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
    for (int i = 0; i < states; i += 2) {
      belief_.spread(i, i) = detail::square(T(0.1));
      belief_.spread(i + 1, i + 1) = detail::square(T(settings.bias_size));
    }
  }

  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  Status step(const LegSample<T>& sample) {
    if (!valid_) return Status::bad_settings;
    for (int s = first_; s <= last_; ++s) {
      if (!sample[s].plausible()) return Status::bad_measurement;
    }
    for (int s = first_; s <= last_; ++s) integrate(s, sample[s]);
    const auto phase = phases_.advanced(work_[foot].sample.gyr);
    const unsigned reliable = choose_reliable(phase.phase == Phase::rest);
    predict();
    measure(reliable);
    if (const Status status = measurements_.apply(prior_, posterior_); status != Status::ok) return status;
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
    for (int s = first_; s <= last_; ++s)
      strapdowns_[s].visit_state(visit), detail::visit_each(visit, biases_[s]);
    phases_.visit_state(visit);
    detail::visit_covariance(visit, belief_.spread);
  }

 private:
  static constexpr int states = 18, channels = 8;
  enum Axis { roll, pitch, yaw };
  static constexpr int angle(int segment, int axis) { return 6 * segment + 2 * axis; }

  /// One segment during a step.
  struct Work {
    Imu<T> sample;
    typename Strapdown<T>::State strapdown;
    detail::Matrix<T> attitude;
    Vector<T> left;  ///< horizontal: the axis of pitch
    T pitch = 0;
    bool present = false, restarted = false;

    /// In the world frame, the turn by these small changes of roll, pitch and yaw.
    Vector<T> turn(const Vector<T>& angles) const {
      return {angles.x() * left.y() + angles.y() * left.x(), angles.y() * left.y() - angles.x() * left.x(),
              angles.z()};
    }
  };

  int last_filtered() const { return std::min<int>(last_, shank); }

  void integrate(int s, const Imu<T>& raw) {
    Work& work = work_[s];
    work.sample = mounts_[s](raw);
    work.present = !detail::is_absent(work.sample.acc) && !detail::is_absent(work.sample.gyr);
    work.strapdown = strapdowns_[s].advanced(work.sample);
    if (s == foot) return;
    const auto& before = strapdowns_[s].state();
    work.restarted = before.started && before.gyroscope.lost() && !work.strapdown.gyroscope.lost();
    work.attitude = work.strapdown.orientation.toRotationMatrix();
    work.left = Vector<T>(work.attitude(0, 1), work.attitude(1, 1), 0).normalized();
    work.pitch = detail::pitch_of(work.attitude);
  }

  /// A bit, 1 << Segment, for each accelerometer to be used: Algorithm 1, or equation 10.
  unsigned choose_reliable(bool resting) const {
    const double alpha[] = {settings_.trunk_acc, settings_.thigh_acc, settings_.shank_acc};
    const double beta[] = {settings_.trunk_variance, settings_.thigh_variance, settings_.shank_variance};
    const bool by_phase = settings_.jump_rule == JumpRule::phase;
    unsigned present = 0, passed = 0, calmest = 0;
    T least = std::numeric_limits<T>::infinity();
    for (int s = first_; s <= last_filtered(); ++s) {
      const Work& work = work_[s];
      if (!work.present) continue;
      const T size = by_phase ? work.strapdown.dynamic_size : std::abs(work.sample.acc.norm() - T(gravity));
      present |= 1u << s;
      if (size <= T(alpha[s]) && (!by_phase || (resting && work.strapdown.variance <= T(beta[s]))))
        passed |= 1u << s;
      if (size < least) least = size, calmest = 1u << s;
    }
    if (by_phase) return passed ? passed : resting ? present : calmest;
    const bool several = passed & (passed - 1);
    return several ? passed : calmest;
  }

  /// Equation 11: each angle integrates its bias, which decays with the time constant tau.
  void predict() {
    const auto& P = belief_.spread;
    auto& next = prior_.spread;
    for (int j = 0; j < states; j += 2) {
      for (int i = 0; i < states; i += 2) {
        const T biases = P(i + 1, j + 1), upper = P(i, j + 1) + dt_ * biases;
        next(i, j) = P(i, j) + dt_ * (P(i, j + 1) + P(i + 1, j) + dt_ * biases);
        next(i, j + 1) = decay_ * upper;
        next(i + 1, j) = decay_ * (P(i + 1, j) + dt_ * biases);
        next(i + 1, j + 1) = decay_ * decay_ * biases;
      }
      const Work& work = work_[j / 6];
      const bool blind = work.strapdown.gyroscope.silence > 0 && !work.strapdown.gyroscope.lost();
      next(j, j) += detail::square(T(settings_.angle_noise) + (blind ? T(0.3) : 0)) * dt_ + T(work.restarted);
      next(j + 1, j + 1) += detail::square(T(settings_.bias_size)) * (1 - decay_ * decay_);
    }
  }

  /// Equations 15 to 18.
  void measure(unsigned reliable) {
    measurements_.clear();
    const T tilt_variance = detail::square(T(settings_.tilt_noise)) / dt_;
    for (int s = first_; s <= last_filtered(); ++s) {
      if (!(reliable >> s & 1)) continue;
      const Work& work = work_[s];
      const Vector<T>& acc = work.sample.acc;
      const T measured_roll = std::atan2(acc.y(), std::sqrt(acc.x() * acc.x() + acc.z() * acc.z()));
      const T sine = std::clamp(work.attitude(2, 1), T(-1), T(1));
      measurements_.set(2 * s, measured_roll - std::asin(sine), tilt_variance);
      measurements_.set(2 * s + 1, detail::wrapped(std::atan2(-acc.x(), acc.z()) - work.pitch),
                        tilt_variance);
      measurements_.H.add(2 * s, angle(s, roll), 1);
      measurements_.H.add(2 * s + 1, angle(s, pitch), 1);
    }
    for (int s = first_; s < last_filtered(); ++s) measure_joint(s);
  }

  /// Both sensors see the acceleration of the joint's centre; the angle between the two views is the joint's.
  void measure_joint(int s) {
    const Work &upper = work_[s], &lower = work_[s + 1];
    if (!upper.present || !lower.present) return;
    const Vector<T> a = acc_at(upper, mounts_[s].lower_lever), b = acc_at(lower, mounts_[s + 1].upper_lever);
    const T measured = std::atan2(a.z() * b.x() - a.x() * b.z(), a.x() * b.x() + a.z() * b.z());
    const T innovation = detail::wrapped(measured - detail::wrapped(upper.pitch - lower.pitch));
    measurements_.set(6 + s, innovation, detail::square(T(settings_.joint_noise)) / dt_);
    measurements_.H.add(6 + s, angle(s, pitch), 1);
    measurements_.H.add(6 + s, angle(s + 1, pitch), -1);
  }

  Vector<T> acc_at(const Work& work, const Vector<T>& lever) const {
    const auto& gyroscope = work.strapdown.gyroscope;
    return work.sample.acc + gyroscope.rate.cross(gyroscope.rate.cross(lever)) +
           gyroscope.change.cross(lever) / dt_;
  }

  /// Moves the estimated errors into the attitudes, along with what the biases will add by the next sample.
  void commit() {
    belief_.spread = posterior_.spread;
    estimate_.gap = false;
    for (int s = first_; s <= last_; ++s) {
      Work& work = work_[s];
      if (s != foot) {
        const T* const error = &posterior_.mean(angle(s, roll));
        const Vector<T> angles = Vector<T>(error[0], error[2], error[4]);
        biases_[s] = decay_ * biases_[s] + Vector<T>(error[1], error[3], error[5]);
        auto& orientation = work.strapdown.orientation;
        orientation = detail::compose(detail::exponential(work.turn(angles)), orientation);
        work.pitch += angles.y();
        estimate_.orientation[s] = orientation * mounts_[s].mounting;
        if (work.present) orientation = detail::exponential<T>(work.turn(dt_ * biases_[s])) * orientation;
      } else {
        estimate_.orientation[s] = work.strapdown.orientation * mounts_[s].mounting;
      }
      strapdowns_[s].commit(work.strapdown);
      estimate_.gap |= !work.present;
    }
    const auto known = [&](int s) { return mounts_[s].faces_forward && mounts_[s + 1].faces_forward; };
    if (known(trunk)) estimate_.hip = detail::wrapped(work_[trunk].pitch - work_[thigh].pitch);
    if (known(thigh)) estimate_.knee = detail::wrapped(work_[shank].pitch - work_[thigh].pitch);
  }

  MarkovSettings settings_;
  int first_, last_;
  T dt_, decay_;
  bool valid_ = false;
  std::array<detail::Mount<T>, segment_count> mounts_;

  std::array<Strapdown<T>, segment_count> strapdowns_;
  /// rad/s; added to the rates of roll, pitch and yaw
  std::array<Vector<T>, segment_count> biases_{Vector<T>::Zero(), Vector<T>::Zero(), Vector<T>::Zero(),
                                               Vector<T>::Zero()};
  PhaseDetector<T> phases_;
  detail::Gaussian<T, states> belief_;
  Estimate<T> estimate_;

  std::array<Work, segment_count> work_;
  detail::Gaussian<T, states> prior_, posterior_;
  detail::Measurements<T, states, channels, 10> measurements_;
};

}  // namespace recurva::gait
