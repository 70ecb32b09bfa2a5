// A calibration, worked into the form that the filters use at every sample.
#pragma once

#include "rotation.hpp"

namespace recurva::gait::detail {

/// One sensor's calibration, with every vector in the segment's frame.
template <class T>
struct Mount {
  Mount() = default;
  explicit Mount(const SensorCalibration& sensor)
      : acc_sign(sensor.acc_reversed ? -1 : 1), faces_forward(sensor.faces_forward) {
    const auto& q = sensor.mounting;
    mounting = Quaternion<T>(T(q[0]), T(q[1]), T(q[2]), T(q[3])).normalized();
    to_segment = mounting.toRotationMatrix();
    const auto turned = [&](const std::array<double, 3>& v) -> Vector<T> {
      return to_segment * Vector<T>(T(v[0]), T(v[1]), T(v[2]));
    };
    upper_lever = turned(sensor.upper_lever), lower_lever = turned(sensor.lower_lever);
    gyr_bias = turned(sensor.gyr_bias), acc_bias = turned(sensor.acc_bias);
    acc_delay = T(sensor.acc_delay), twist = T(sensor.twist);
  }

  bool valid() const {
    return std::abs(mounting.squaredNorm() - 1) < T(0.5) &&
           std::isfinite((upper_lever + lower_lever + gyr_bias + acc_bias).sum() + acc_delay + twist);
  }

  /// The sample in the segment's frame, less the biases.
  Imu<T> operator()(const Imu<T>& sample) const {
    return {acc_sign * (to_segment * sample.acc) - acc_bias, to_segment * sample.gyr - gyr_bias};
  }

  /// The inverse of the constructor.
  SensorCalibration calibration() const {
    const auto turned = [&](const Vector<T>& in_segment) {
      const Vector<T> v = to_segment.transpose() * in_segment;
      return std::array<double, 3>{v.x(), v.y(), v.z()};
    };
    SensorCalibration sensor;
    sensor.mounting = {mounting.w(), mounting.x(), mounting.y(), mounting.z()};
    sensor.upper_lever = turned(upper_lever), sensor.lower_lever = turned(lower_lever);
    sensor.gyr_bias = turned(gyr_bias), sensor.acc_bias = turned(acc_bias);
    sensor.acc_delay = acc_delay, sensor.twist = twist;
    sensor.acc_reversed = acc_sign < 0, sensor.faces_forward = faces_forward;
    return sensor;
  }

  Quaternion<T> mounting = Quaternion<T>::Identity();
  Matrix<T> to_segment = Matrix<T>::Identity();
  Vector<T> upper_lever = Vector<T>::Zero(), lower_lever = Vector<T>::Zero();
  Vector<T> gyr_bias = Vector<T>::Zero(), acc_bias = Vector<T>::Zero();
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
