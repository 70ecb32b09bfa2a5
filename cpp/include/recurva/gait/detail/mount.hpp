// A calibration, worked into the form that the filters use at every sample.
#pragma once

#include "rotation.hpp"

namespace recurva::gait::detail {

/// One sensor's calibration, with every vector in the segment's frame.
template <class T>
struct Mount {
  Mount() = default;
  explicit Mount(const SensorCalibration& sensor)
      : acc_sign(sensor.acc_reversed ? -1 : 1),
        acc_delay(T(sensor.acc_delay)),
        twist(T(sensor.twist)),
        faces_forward(sensor.faces_forward) {
    const auto& q = sensor.mounting;
    mounting = Rotation<T>::normalized(T(q[0]), {T(q[1]), T(q[2]), T(q[3])});
    to_segment = mounting.matrix();
    const auto turned = [&](const std::array<double, 3>& v) { return to_segment * Triple<T>::of(v); };
    upper_lever = turned(sensor.upper_lever), lower_lever = turned(sensor.lower_lever);
    gyr_bias = turned(sensor.gyr_bias), acc_bias = turned(sensor.acc_bias);
  }

  /// The inverse of the constructor.
  SensorCalibration calibration() const {
    const auto turned = [&](const Triple<T>& in_segment) {
      const Triple<T> v = to_segment.transposed_times(in_segment);
      return std::array<double, 3>{v.x, v.y, v.z};
    };
    SensorCalibration sensor;
    sensor.mounting = {mounting.w, mounting.v.x, mounting.v.y, mounting.v.z};
    sensor.upper_lever = turned(upper_lever), sensor.lower_lever = turned(lower_lever);
    sensor.gyr_bias = turned(gyr_bias), sensor.acc_bias = turned(acc_bias);
    sensor.acc_delay = acc_delay, sensor.twist = twist;
    sensor.acc_reversed = acc_sign < 0, sensor.faces_forward = faces_forward;
    return sensor;
  }

  bool valid() const {
    return mounting.valid() &&
           std::isfinite((upper_lever + lower_lever + gyr_bias + acc_bias).norm() + acc_delay + twist);
  }

  /// The sample in the segment's frame, less the biases.
  Reading<T> operator()(const Imu<T>& sample) const {
    return {acc_sign * (to_segment * Triple<T>::of(sample.acc)) - acc_bias,
            to_segment * Triple<T>::of(sample.gyr) - gyr_bias};
  }

  Rotation<T> mounting;
  Matrix<T> to_segment;
  Triple<T> upper_lever, lower_lever, gyr_bias, acc_bias;
  T acc_sign = 1, acc_delay = 0, twist = 0;
  bool faces_forward = false;
};

inline bool valid_layout(const Calibration& calibration, double rate) {
  return trunk <= calibration.first && calibration.first <= calibration.last && calibration.last <= foot &&
         rate >= 10 && rate <= 1e5;
}

/// The mode in which just those segments are used whose bit, 1 << Segment, is set.
inline Mode mode_of(unsigned segments) {
  constexpr Mode modes[] = {Mode::none, Mode::B, Mode::T, Mode::BT, Mode::S, Mode::BS, Mode::TS, Mode::BTS};
  return modes[segments & 7];
}

}  // namespace recurva::gait::detail
