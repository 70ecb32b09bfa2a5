// ChainSettings in the filter's own number type, so that a step in float computes nothing in double.
#pragma once

#include "../settings.hpp"
#include "triple.hpp"

namespace recurva::gait::detail {

/// A member with the name of a noise holds its square.
template <class T>
struct ChainTuning {
  explicit ChainTuning(const ChainSettings& settings)
      : gyr_noise(squared(settings.gyr_noise)),
        gyr_scale_noise(squared(settings.gyr_scale_noise)),
        acc_noise(squared(settings.acc_noise)),
        bias_drift(squared(settings.bias_drift)),
        body_speed(squared(settings.body_speed)),
        rest_speed(squared(settings.rest_speed)),
        recovery(squared(settings.recovery)),
        roughness(T(settings.roughness)),
        twist_time(T(settings.twist_time)),
        delay(T(settings.delay)),
        hip{squared(settings.hip_play), T(settings.tear / settings.joint_play * settings.hip_play)},
        knee_or_ankle{squared(settings.joint_play), T(settings.tear)} {}

  struct Joint {
    T play;  ///< m^2 s
    T tear;  ///< m
  };

  const Joint& below(int segment) const { return segment == trunk ? hip : knee_or_ankle; }

  T gyr_noise, gyr_scale_noise, acc_noise, bias_drift, body_speed, rest_speed, recovery;
  T roughness, twist_time, delay;  ///< as in the settings
  Joint hip, knee_or_ankle;

 private:
  static T squared(double value) { return T(value * value); }
};

/// Calibration holds the joints tighter and the biases steadier than tracking does, where moving flesh would
/// then pass into the angles: only a firm joint shows its lever arms, and shows sensors that do not fit.
inline ChainSettings for_learning(ChainSettings settings) {
  settings.joint_play /= 2;
  settings.hip_play /= 2;
  settings.bias_drift /= 2;
  settings.gyr_scale_noise *= 2;
  settings.delay = 0;
  return settings;
}

}  // namespace recurva::gait::detail
