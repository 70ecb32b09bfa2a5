// What every source file of the extension shares.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <initializer_list>
#include <map>
#include <string>

namespace recurva::bindings {

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Index = py::ssize_t;

/// Registers the function that fills `recurva._native.<name>`. It runs when Python first asks for that name,
/// so that an import pays only for what it uses.
struct Part {
  using Bind = void (*)(py::module_&);

  Part(const char* name, Bind bind) { all()[name] = bind; }

  static std::map<std::string, Bind>& all() {
    static std::map<std::string, Bind> parts;
    return parts;
  }
};

/// The last guard before raw pointers; the Python layer has already checked shapes with better messages.
inline void require_shape(const py::array& array, std::initializer_list<Index> shape, const char* name) {
  if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
    throw py::value_error(std::string(name) + " has the wrong shape");
  }
}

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
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  }

  const std::atomic<bool>* stop_;
  int interval_ = 4, countdown_ = 4;
  Clock::time_point last_read_ = Clock::now(), last_check_ = last_read_;
};

/// Calls `step(t)` for t = 0, 1, ... without the GIL, until it returns false. Returns how many steps
/// succeeded. Work on a private copy of the estimator: other threads run meanwhile, and Ctrl-C leaves by an
/// exception.
template <class Step>
Index run_released(Index count, Step&& step) {
  const py::gil_scoped_release released;
  Interrupts interrupts;
  for (Index t = 0; t < count; ++t) {
    if (!step(t)) return t;
    interrupts.poll();
  }
  return count;
}

}  // namespace recurva::bindings
