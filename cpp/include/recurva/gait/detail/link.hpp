// One segment of the chain, carried by its own sensor from one correction to the next.
#pragma once

#include "chain_tuning.hpp"
#include "gyroscope.hpp"
#include "mount.hpp"

namespace recurva::gait::detail {

template <class T>
struct Link {
  /// What has added up since the last correction. World frame.
  struct Interval {
    Triple<T> impulse;         ///< m/s; of the specific force
    Triple<T> jerk;            ///< m/s^2; what each second of the accelerometer's delay adds to it
    Matrix<T> attitude;        ///< s; its integral
    Matrix<T> attitude_noise;  ///< rad^2
    T velocity_noise = 0;      ///< (m/s)^2
  };

  /// Takes in a sample and integrates its gyroscope.
  void rotate(const Imu<T>& raw, T dt) {
    sample = mount(raw);
    const Triple<T> turn = gyroscope.step(sample.gyr, dt);
    acc_silence = sample.acc.absent() ? std::min(acc_silence + std::abs(dt), T(1)) : 0;
    if (gyroscope.lost() || acc_silence > T(longest_gap)) tracked = false;
    orientation = (orientation * Rotation<T>::by(turn)).tidied();
    attitude = orientation.matrix();
  }

  /// Then integrates its accelerometer, and returns how far the sensor has moved since the previous one.
  Triple<T> translate(T dt, const ChainTuning<T>& tuning) {
    if (!tracked) return {};
    const Triple<T> before = acceleration;
    interval.attitude += dt * attitude;
    if (acc_silence > 0) {
      acceleration = (1 - acc_silence / T(longest_gap)) * before;
    } else {
      const Triple<T> change = attitude * (sample.acc - last_acc);
      last_acc = sample.acc;
      acceleration = attitude * sample.acc - upthrust<T>;
      velocity += mount.acc_delay * change;
      interval.jerk += change;
    }
    const Triple<T> roughness = acceleration - before - acc_change;
    acc_change = acceleration - before;
    const Triple<T> gained = dt * (before + T(0.5) * acc_change);
    const Triple<T> moved = dt * (velocity + dt * (T(0.5) * before + T(1. / 6) * acc_change));
    velocity += gained;
    interval.impulse += gained + dt * upthrust<T>;
    add_noise(roughness, std::abs(dt), tuning);
    watch_for_rest(std::abs(dt));
    return moved;
  }

  bool present() const { return acc_silence == 0 && gyroscope.silence == 0; }

  /// Levels the segment by its accelerometer, with its left axis towards `left`. Returns the tilt's variance.
  T start(const Triple<T>& left) {
    // In mid-stride the accelerometer can point anywhere, and upright is the better guess.
    const T unrest = detail::unrest(sample);
    const Triple<T> up = sample.acc + std::max(T(0), unrest - T(0.5)) * upthrust<T>;
    orientation = Rotation<T>::by({0, 0, heading_between<T>({0, 1, 0}, left)}) * Rotation<T>::levelling(up);
    attitude = orientation.matrix();
    acceleration = attitude * sample.acc - upthrust<T>;
    acc_change = {};
    last_acc = sample.acc;
    interval = {};
    resting = still = 0;
    tracked = true;
    return levelling_variance(unrest);
  }

  void turn_by(const Triple<T>& error) {
    const auto turn = Rotation<T>::by(error);
    orientation = turn * orientation;
    attitude = orientation.matrix();
    acceleration = turn * (acceleration + upthrust<T>)-upthrust<T>;
  }

  template <class Visit>
  void visit_state(Visit& visit) {
    visit_each(visit, orientation, velocity, acceleration, acc_change, mount.gyr_bias, last_acc,
               interval.impulse, interval.attitude, interval.attitude_noise);
    visit(interval.velocity_noise), visit(acc_silence), visit(resting), visit(still), visit(tracked);
    gyroscope.visit_state(visit);
  }

  Mount<T> mount;     ///< corrections refine it
  Reading<T> sample;  ///< the latest, in the segment's frame
  Gyroscope<T> gyroscope;
  Rotation<T> orientation;                      ///< segment to world
  Matrix<T> attitude = Matrix<T>::diagonal(1);  ///< the same
  Triple<T> velocity;                           ///< m/s; of the sensor, in the world frame
  Triple<T> acceleration;                       ///< m/s^2; likewise, without gravity
  Triple<T> acc_change;                         ///< m/s^2; since the previous sample
  Triple<T> last_acc;                           ///< m/s^2; the last reading that was present
  Interval interval;
  T acc_silence = 1;     ///< s since the accelerometer's last reading
  T resting = 0;         ///< s for which it has been as calm as a foot on the ground
  T still = 0;           ///< s for which it has not turned measurably
  bool tracked = false;  ///< false before the first sample and after a long gap

 private:
  /// Impacts and spikes are too quick for the sample rate, so they leave an error about the size of the
  /// second difference. In a gap the error grows as fast as a swinging limb changes its motion.
  void add_noise(const Triple<T>& acc_roughness, T dt, const ChainTuning<T>& tuning) {
    constexpr T limb_angular_acc = 30, limb_jerk = 200;  // rad/s^2, m/s^3
    const T steady = tuning.gyr_noise + tuning.gyr_scale_noise * gyroscope.rate.squared_norm();
    const T blind = square(limb_angular_acc * gyroscope.silence) * gyroscope.silence;
    const Triple<T> jolt = tuning.roughness * dt * (attitude * gyroscope.roughness);
    Matrix<T>& noise = interval.attitude_noise;
    const T each_axis = (steady + blind) * dt;
    noise += Matrix<T>::outer(jolt);
    noise.x.x += each_axis, noise.y.y += each_axis, noise.z.z += each_axis;
    interval.velocity_noise += (tuning.acc_noise + square(limb_jerk * acc_silence) * acc_silence) * dt +
                               square(tuning.roughness * dt) * acc_roughness.squared_norm();
  }

  void watch_for_rest(T dt) {
    constexpr T resting_rate = T(0.6), resting_acc = T(1.2), still_rate = T(0.04), longest = 10;
    const T squared_rate = sample.gyr.squared_norm(),
            squared_acc = sample.acc.squared_norm();  // NaN ends both
    const bool calm = squared_rate < square(resting_rate) && squared_acc > square(T(gravity) - resting_acc) &&
                      squared_acc < square(T(gravity) + resting_acc);
    resting = calm ? std::min(resting + dt, longest) : 0;
    still = calm && squared_rate < square(still_rate) ? std::min(still + dt, longest) : 0;
  }
};

}  // namespace recurva::gait::detail
