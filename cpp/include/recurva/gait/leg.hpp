// What the gait filters take and give. Quaternions rotate sensor to world, and world z points up.
// A segment's own frame has x forward, y to the left and z up while the person stands.
#pragma once

#include <Eigen/Geometry>
#include <array>
#include <cmath>
#include <limits>

namespace recurva::gait {

template <class T>
using Vector = Eigen::Matrix<T, 3, 1>;
template <class T>
using Quaternion = Eigen::Quaternion<T, Eigen::DontAlign>;

enum Segment { trunk, thigh, shank, foot };
constexpr int segment_count = 4;

constexpr double gravity = 9.80665;  ///< m/s^2
/// No body-worn sensor reads more than these on an axis, so more is refused as being in another unit.
constexpr double largest_acc = 4000;  ///< m/s^2
constexpr double largest_gyr = 80;    ///< rad/s

/// One sample of one sensor, in its own frame. A vector that holds a NaN is absent.
template <class T>
struct Imu {
  Vector<T> acc = Vector<T>::Constant(std::numeric_limits<T>::quiet_NaN());  ///< m/s^2, with gravity
  Vector<T> gyr = Vector<T>::Constant(std::numeric_limits<T>::quiet_NaN());  ///< rad/s

  bool plausible() const {
    const auto beyond = [](const Vector<T>& v, T limit) {
      return std::abs(v.x()) > limit || std::abs(v.y()) > limit || std::abs(v.z()) > limit;
    };
    return !beyond(acc, T(largest_acc)) && !beyond(gyr, T(largest_gyr));
  }
};

/// Indexed by Segment. Entries of segments that have no sensor are ignored.
template <class T>
using LegSample = std::array<Imu<T>, segment_count>;

/// How one sensor sits on its segment. Vectors are in the sensor's frame.
struct SensorCalibration {
  std::array<double, 4> mounting{1, 0, 0, 0};  ///< (w, x, y, z); rotates sensor to segment
  std::array<double, 3> upper_lever{};         ///< m; from the sensor to the joint above it
  std::array<double, 3> lower_lever{};         ///< m; from the sensor to the joint below it
  std::array<double, 3> gyr_bias{};            ///< rad/s; subtracted from each reading
  std::array<double, 3> acc_bias{};            ///< m/s^2; subtracted from each reading
  double acc_delay = 0;                        ///< s; how far the accelerometer lags behind the gyroscope
  double twist = 0.15;        ///< rad; how far the segment usually faces apart from the one above it
  bool acc_reversed = false;  ///< the accelerometer points down at rest, not up, so its readings are negated
  bool faces_forward = true;  ///< false if the mounting's turn about the vertical is unknown: no flexion then
};

/// Sensors on the neighbouring segments from `first` down to `last`.
struct Calibration {
  Segment first = trunk;
  Segment last = foot;
  std::array<SensorCalibration, segment_count> sensors{};  ///< indexed by Segment
};

enum class Phase { unknown, rest, push_off, swing, heel_strike };

/// Whose accelerometers corrected the estimate: B is the trunk (body), T the thigh and S the shank.
enum class Mode { none, B, T, S, BT, BS, TS, BTS };

template <class T>
struct Estimate {
  /// rad; flexion, zero when standing. NaN unless both sensors are there and known to face forward.
  T hip = std::numeric_limits<T>::quiet_NaN(), knee = std::numeric_limits<T>::quiet_NaN();
  /// Of each sensor, indexed by Segment. World x is where the person faced at the start.
  std::array<Quaternion<T>, segment_count> orientation{Quaternion<T>::Identity(), Quaternion<T>::Identity(),
                                                       Quaternion<T>::Identity(), Quaternion<T>::Identity()};
  Phase phase = Phase::unknown;  ///< unknown without a foot sensor
  Mode mode = Mode::none;
  bool gap = false;  ///< a reading was absent, so this estimate is partly extrapolated
};

}  // namespace recurva::gait
