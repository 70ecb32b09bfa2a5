// Holds an arm at a set angle for two seconds, at the filter's own fixed rate. Nothing in the loop allocates.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <thread>

#include "arm.hpp"
#include "plant.hpp"

namespace arm = exported::arm;
using Filter = arm::Filter<float>;
using Clock = std::chrono::steady_clock;

constexpr float target = 1;        // rad
constexpr float stiffness = 4;     // N m/rad
constexpr float damping = 0.5;     // N m s/rad
constexpr float torque_limit = 2;  // N m

/// Cancels the weight and the estimated load, and pulls towards the target.
float control(const Filter& filter) {
  const auto x = filter.x();
  const float holding = filter.params().weight * std::sin(x(arm::state::angle)) + x(arm::state::load);
  const float pull = stiffness * (target - x(arm::state::angle)) - damping * x(arm::state::rate);
  return std::clamp(holding + pull, -torque_limit, torque_limit);
}

int main() {
  Filter filter;
  Plant plant;
  const float dt = filter.model().dt();
  const auto period = std::chrono::round<std::chrono::microseconds>(std::chrono::duration<float>(dt));
  const long ticks = std::chrono::seconds(2) / period;

  float torque = 0;
  long late = 0;
  auto deadline = Clock::now();
  for (long tick = 0; tick < ticks; ++tick) {
    // The input is the torque that has acted since the last sample.
    const recurva::Status status =
        filter.step(Filter::Measurement{plant.read_encoder()}, Filter::Input{torque});
    if (status != recurva::Status::ok) {
      plant.drive(0, dt);
      std::fprintf(stderr, "stopped at tick %ld: %s\n", tick, recurva::describe(status));
      return 1;
    }
    torque = control(filter);
    plant.drive(torque, dt);

    deadline += period;  // absolute, so that delays do not add up
    late += Clock::now() > deadline;
    std::this_thread::sleep_until(deadline);
  }

  const float angle = plant.read_encoder(), load = filter.x()(arm::state::load);
  std::printf("simulated arm: angle %.3f rad, estimated load %.3f N m; %ld of %ld ticks late\n", angle, load,
              late, ticks);
  return std::abs(angle - target) < 0.02f ? 0 : 1;
}
