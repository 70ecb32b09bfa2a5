// The default gait filter: segments that keep each other from drifting, because their joints hold together.
#pragma once

#include "detail/chain_measurements.hpp"
#include "detail/chain_prediction.hpp"
#include "phase_detector.hpp"

namespace recurva::gait {

/// An error-state Kalman filter. Each sensor integrates its own attitude and velocity, and each joint the
/// offset between its two sensors. A wrong attitude would soon open the joint, which shows both tilt and
/// relative heading without a magnetometer. The leg as a whole is levelled by the foot's zero-velocity
/// update, or else by the body's speed staying small. Corrections come about 16 times a second, however fast
/// the samples do.
///
/// `Capacity` is the most sensors that it can hold; fewer make it smaller and faster. With `Learning` it also
/// estimates lever arms and sensor errors, which is how a Calibration is found.
template <class T = double, int Capacity = segment_count, bool Learning = false>
class ChainFilter {
 public:
  /// `rate` is in Hz.
  ChainFilter(const Calibration& calibration, double rate, const ChainSettings& settings = {},
              const PhaseSettings& phases = {})
      : tuning_(Learning ? detail::for_learning(settings) : settings),
        dt_(T(1 / rate)),
        phases_(rate, phases) {
    chain_.first = calibration.first;
    chain_.count = calibration.last - calibration.first + 1;
    valid_ = detail::valid_layout(calibration, rate) && chain_.count <= Capacity && settings.valid() &&
             phases_.status() == Status::ok;
    if (!valid_) return;
    period_ = std::max(1u, static_cast<unsigned>(rate / 16));
    for (int i = 0; i < chain_.count; ++i) {
      chain_.links[i].mount = detail::Mount<T>(calibration.sensors[chain_.first + i]);
      valid_ = valid_ && chain_.links[i].mount.valid();
      detail::reset_triple(covariance(), At::bias(i), detail::square(T(settings.bias_spread)));
      if constexpr (Learning) set_calibration_prior(i);
    }
  }

  Status status() const { return valid_ ? Status::ok : Status::bad_settings; }

  Status step(const LegSample<T>& sample) {
    if (!valid_) return Status::bad_settings;
    for (int i = 0; i < chain_.count; ++i) {
      if (!sample[chain_.first + i].plausible()) return Status::bad_measurement;
    }
    const bool correcting = chain_.pending + 1 >= period_ || any_to_start(sample);
    if (correcting) before_ = chain_;
    chain_.advance(sample, dt_, tuning_);
    if (const Status status = correcting ? correct() : Status::ok; status != Status::ok) {
      chain_ = before_;
      return status;
    }
    report();
    return Status::ok;
  }

  /// After the last step that went well.
  const Estimate<T>& estimate() const { return estimate_; }

  /// Turns time round: the next sample is the one before the last.
  void reverse() {
    dt_ = -dt_;
    for (auto& link : chain_.links) {
      link.gyroscope.change = -link.gyroscope.change;
      link.acc_change = -link.acc_change;
    }
  }

  /// What the filter now believes of a sensor.
  SensorCalibration calibration(Segment segment) const {
    return chain_.links[place(segment)].mount.calibration();
  }

  /// m; how far apart the two sides of the joint below `segment` were before the last correction.
  T misfit(Segment segment) const { return chain_.joints[place(segment)].misfit; }

  /// Calls visit(number) on everything that the next step depends on, for saving and restoring.
  template <class Visit>
  void visit_state(Visit& visit) {
    static_assert(!Learning);
    detail::visit_each(visit, chain_, phases_);
    detail::visit_covariance(visit, covariance());
  }

 private:
  using At = detail::ChainLayout<Capacity, Learning>;
  using Prediction = detail::ChainPrediction<T, Capacity, Learning>;
  using Measurements = detail::ChainMeasurements<T, Capacity, Learning>;
  using Belief = detail::Gaussian<T, At::states>;
  using Triple = detail::Triple<T>;
  using Link = detail::Link<T>;

  auto& covariance() { return beliefs_[current_].cov; }
  int place(Segment segment) const { return std::clamp(segment - chain_.first, 0, Capacity - 1); }

  /// How far a first guess may be out.
  void set_calibration_prior(int i) {
    constexpr T gyr_sd = T(0.02), acc_sd = T(0.08), delay_sd = T(0.002), lever_sd = T(0.15);
    detail::reset_triple(covariance(), At::bias(i), gyr_sd * gyr_sd);
    detail::reset_triple(covariance(), At::acc_bias(i), acc_sd * acc_sd);
    detail::reset_state(covariance(), At::delay(i), delay_sd * delay_sd);
    if (i + 1 == chain_.count) return;
    for (const int first : {At::levers(i), At::levers(i) + 3})
      detail::reset_triple(covariance(), first, lever_sd * lever_sd);
  }

  bool any_to_start(const LegSample<T>& sample) const {
    for (int i = 0; i < chain_.count; ++i) {
      const Imu<T>& imu = sample[chain_.first + i];
      if (!chain_.links[i].tracked && !(Triple::of(imu.acc) + Triple::of(imu.gyr)).absent()) return true;
    }
    return false;
  }

  Status correct() {
    const T span = T(period_) * std::abs(dt_);
    Belief& posterior = beliefs_[1 - current_];
    const Prediction prediction{chain_, tuning_};
    prediction.predict(prior_.cov, covariance(), posterior.cov, span);
    prediction.start_links(prior_.cov);
    Measurements{chain_, tuning_, span, prior_.cov, channels_}.measure();
    if (const Status status = channels_.apply(prior_, posterior); status != Status::ok) return status;
    current_ = 1 - current_;
    inject(posterior.mean);
    return Status::ok;
  }

  /// Moves the estimated errors into the nominal state.
  void inject(const detail::Padded<T, At::states>& error) {
    const auto triple = [&](int first) { return Triple{error(first), error(first + 1), error(first + 2)}; };
    for (int i = 0; i < chain_.count; ++i) {
      Link& link = chain_.links[i];
      link.turn_by(triple(At::attitude(i)));
      link.velocity += triple(At::velocity(i));
      link.mount.gyr_bias += triple(At::bias(i));
      if (i + 1 < chain_.count) chain_.joints[i].offset += triple(At::offset(i));
      if constexpr (Learning) {
        link.mount.acc_bias += triple(At::acc_bias(i));
        link.mount.acc_delay += error(At::delay(i));
        if (i + 1 < chain_.count) link.mount.lower_lever += triple(At::levers(i));
        if (i > 0) link.mount.upper_lever += triple(At::levers(i - 1) + 3);
      }
    }
  }

  void report() {
    unsigned used = 0;
    estimate_.gap = false;
    detail::Matrix<T> above;
    for (int i = 0; i < chain_.count; ++i) {
      const Link& link = chain_.links[i];
      const int segment = chain_.first + i;
      const bool late = tuning_.delay > 0;
      const auto now = late ? link.orientation * link.gyroscope.ahead(tuning_.delay, dt_) : link.orientation;
      const auto attitude = late ? now.matrix() : link.attitude;
      estimate_.orientation[segment] = (now * link.mount.mounting).quaternion();
      estimate_.gap |= !link.present();
      if (link.tracked && link.acc_silence == 0) used |= 1u << segment;
      if (i > 0 && link.mount.faces_forward && chain_.links[i - 1].mount.faces_forward) {
        if (segment == thigh) estimate_.hip = -flexion(above, attitude);
        if (segment == shank) estimate_.knee = flexion(above, attitude);
      }
      above = attitude;
    }
    estimate_.mode = detail::mode_of(used);
    if (!chain_.has_foot()) return;
    phases_.commit(phases_.advanced(chain_.links[chain_.count - 1].sample.gyr));
    estimate_.phase = phases_.phase();
  }

  /// The lower segment's turn about the upper one's left axis.
  static T flexion(const detail::Matrix<T>& upper, const detail::Matrix<T>& lower) {
    return detail::angle_of(upper.x.dot(lower.z), upper.z.dot(lower.z));
  }

  detail::ChainTuning<T> tuning_;
  T dt_;
  unsigned period_ = 1;  ///< samples between corrections
  bool valid_ = false;

  detail::Chain<T, Capacity> chain_;
  PhaseDetector<T> phases_;
  std::array<Belief, 2> beliefs_{Belief(), Belief()};
  int current_ = 0;
  Estimate<T> estimate_;

  detail::Chain<T, Capacity> before_;  ///< to go back to if a correction fails
  Belief prior_ = Belief();
  typename Measurements::Channels channels_;
};

}  // namespace recurva::gait
