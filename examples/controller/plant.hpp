// A simulated arm that stands in for the hardware. On a device, these two calls talk to the drivers.
#pragma once

#include <cmath>
#include <random>

class Plant {
 public:
  /// rad.
  float read_encoder() { return angle_ + noise_(random_); }

  /// Holds a torque, in N m, for `period` seconds. A load is hung on the arm after one second.
  void drive(float torque, float period) {
    const int parts = 20;
    const float h = period / parts, load = time_ < 1 ? 0.0f : 0.3f;
    for (int i = 0; i < parts; ++i) {
      rate_ += h * (torque - load - 0.05f * rate_ - 0.5f * std::sin(angle_)) / 0.02f;
      angle_ += h * rate_;
    }
    time_ += period;
  }

 private:
  float angle_ = 0, rate_ = 0, time_ = 0;
  std::minstd_rand random_;
  std::normal_distribution<float> noise_{0, 0.002f};
};
