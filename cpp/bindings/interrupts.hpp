// Ctrl-C in loops that run without the GIL. Free of pybind11, which is slow to compile.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>

namespace recurva::bindings {

using Index = std::ptrdiff_t;

/// Takes the GIL, and throws what a signal handler raises.
void check_signals();

/// Raises KeyboardInterrupt out of a loop that runs without the GIL. Call `poll` once per pass: it reads the
/// clock ever more rarely while passes are quick, and takes the GIL at most every 50 ms.
class Interrupts {
 public:
  /// On a worker thread, `poll` throws Stopped once `stop` is set, and never takes the GIL.
  struct Stopped {};
  explicit Interrupts(const std::atomic<bool>* stop = nullptr) : stop_(stop) {}

  void poll() {
    if (--countdown_ == 0) check();
  }

 private:
  using Clock = std::chrono::steady_clock;

  void check() {
    const auto now = Clock::now();
    if (now - last_read_ < std::chrono::milliseconds(2) && interval_ < 4096) interval_ *= 2;
    countdown_ = interval_;
    last_read_ = now;
    if (stop_) {
      if (*stop_) throw Stopped{};
      return;
    }
    if (now - last_check_ < std::chrono::milliseconds(50)) return;
    last_check_ = now;
    check_signals();
  }

  const std::atomic<bool>* stop_;
  int interval_ = 4, countdown_ = 4;
  Clock::time_point last_read_ = Clock::now(), last_check_ = last_read_;
};

}  // namespace recurva::bindings
