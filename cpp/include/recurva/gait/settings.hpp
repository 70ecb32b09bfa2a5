// The tuning constants of the gait filters, in seconds and physical units.
#pragma once

#include <cmath>
#include <initializer_list>
#include <limits>

namespace recurva::gait {

constexpr double longest_delay = 0.1;  ///< s; no motion can be extrapolated further

/// Thresholds on the foot's rate about its left axis, which is positive as the toes go down.
/// The four rates are equations 20 to 23 of Castro et al.
struct PhaseSettings {
  double rest = 0.05;      ///< rad/s; falling below it ends the heel strike
  double push_off = 0.45;  ///< rad/s; rising above it ends the rest
  double swing = -1.1;     ///< rad/s; falling below it starts the swing
  double heel_strike = 0;  ///< rad/s; rising above it ends the swing
  double window = 0.04;    ///< s; of the moving average; longer is smoother and later
  double patience = 0.15;  ///< s; a foot that is quiet for this long rests, whatever came before

  bool valid() const {
    return std::isfinite(rest + push_off + swing + heel_strike + window + patience) && window > 0 &&
           patience > 0 && swing < heel_strike && rest < push_off && push_off > 0;
  }
};

/// Of ChainFilter. A noise is a density, so that it means the same at every sample rate.
struct ChainSettings {
  double gyr_noise = 0.003;        ///< rad/sqrt(s); larger trusts the gyroscopes less
  double gyr_scale_noise = 0.002;  ///< sqrt(s); the same, for each rad/s of turning
  double acc_noise = 0.02;         ///< m/s/sqrt(s); larger trusts the accelerometers less
  double roughness = 0.2;          ///< share of a reading's second difference that counts as its error
  double bias_spread = 0.004;      ///< rad/s; how far a gyroscope's bias may be from the calibration's
  double bias_drift = 0.0004;      ///< rad/s/sqrt(s); how fast it wanders
  double joint_play = 0.004;       ///< m sqrt(s); how far the two sides of the knee or ankle seem to part
  double hip_play = 0.012;         ///< m sqrt(s); the same for the hip, with the spine's bending
  double twist_time = 1;           ///< s; larger lets neighbouring segments face apart for longer
  double body_speed = 0.7;         ///< m/s sqrt(s); smaller levels the whole leg faster
  double rest_speed = 0.02;        ///< m/s sqrt(s); of a foot at rest
  double tear = 0.05;              ///< m; a knee or ankle that parts further shows a faulty gyroscope
  double recovery = 0.1;           ///< rad/sqrt(s); larger undoes such a fault faster
  double delay = 0;  ///< s; how far the readings lag behind the motion, which the estimate makes up for

  bool valid() const {
    for (const double value : {gyr_noise, gyr_scale_noise, acc_noise, roughness, bias_spread, bias_drift,
                               joint_play, hip_play, twist_time, body_speed, rest_speed, tear, recovery}) {
      if (!(value > 0 && value < 1e6)) return false;
    }
    return delay >= 0 && delay <= longest_delay;
  }
};

/// Of OrientationFilter.
struct OrientationSettings {
  static constexpr double usual_latency = 0.002;  ///< s; of the low-pass filter in a MEMS gyroscope

  /// s; how far the readings lag behind the motion. NaN stands for half a sample period, since a reading is
  /// usually the mean over the period before it, plus `usual_latency`.
  double delay = std::numeric_limits<double>::quiet_NaN();
  double gyr_noise = 0.0005;        ///< rad/sqrt(s); larger trusts the gyroscope less
  double gyr_scale_noise = 0.0003;  ///< sqrt(s); the same, for each rad/s of turning
  double roughness = 0.05;          ///< share of the gyroscope's second difference that counts as its error
  double gyr_bias_sd = 0.01;        ///< rad/s; at the start
  double bias_drift = 0.0001;       ///< rad/s/sqrt(s); how fast the gyroscope's bias wanders
  double acc_bias_sd = 0.02;        ///< m/s^2; at the start
  double acc_noise = 0.02;          ///< m/s/sqrt(s); with lasting changes of speed; larger levels more slowly
  double wander = 0.08;             ///< m/sqrt(s); how freely the sensor changes its place; likewise

  bool valid() const {
    for (const double value :
         {gyr_noise, gyr_scale_noise, roughness, gyr_bias_sd, bias_drift, acc_bias_sd, acc_noise, wander}) {
      if (!(value > 0 && value < 1e6)) return false;
    }
    return !(delay < 0 || delay > longest_delay);
  }
};

/// How MarkovFilter chooses the accelerometers that show gravity.
enum class JumpRule {
  phase,  ///< Algorithm 1: the foot rests, and the dynamic acceleration and its variance are small
  norm,   ///< equation 10: the acceleration's length is close to gravity's
};

/// Of MarkovFilter. The six thresholds are table 3 of Castro et al., who give none of the other values.
struct MarkovSettings {
  JumpRule jump_rule = JumpRule::phase;
  double trunk_acc = 4, thigh_acc = 2, shank_acc = 2.5;                   ///< m/s^2; alpha
  double trunk_variance = 1.5, thigh_variance = 1, shank_variance = 0.6;  ///< (m/s^2)^2; beta
  double variance_window = 0.1;                                           ///< s
  double angle_noise = 0.01;  ///< rad/sqrt(s); of an integrated gyroscope
  double bias_size = 0.005;   ///< rad/s; standard deviation of the bias left after calibration
  double bias_time = 100;     ///< s; its correlation time, tau
  double tilt_noise = 0.05;   ///< rad sqrt(s); of roll and pitch from a reliable accelerometer
  double joint_noise = 0.05;  ///< rad sqrt(s); of a joint angle from two accelerometers

  bool valid() const {
    for (const double value :
         {trunk_acc, thigh_acc, shank_acc, trunk_variance, thigh_variance, shank_variance, variance_window,
          angle_noise, bias_size, bias_time, tilt_noise, joint_noise}) {
      if (!(value > 0 && value < 1e6)) return false;
    }
    return true;
  }
};

}  // namespace recurva::gait
