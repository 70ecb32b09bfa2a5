// Shares independent tasks among threads, without the GIL, and honours Ctrl-C.
#pragma once

#include <future>
#include <vector>

#include "binding.hpp"

namespace recurva::bindings {

/// Each thread calls `make_worker()` once, then `worker(task, interrupts)` for its share of tasks 0 ... count
/// - 1. The first exception stops them all and is thrown again here.
template <class MakeWorker>
void run_parallel(Index count, Index threads, MakeWorker&& make_worker) {
  const py::gil_scoped_release released;
  std::atomic<Index> next = 0;
  std::atomic<bool> stop = false;
  const auto work = [&](Interrupts interrupts) {
    try {
      auto worker = make_worker();
      for (Index task; (task = next++) < count; interrupts.poll()) worker(task, interrupts);
    } catch (const Interrupts::Stopped&) {
    } catch (...) {
      stop = true;
      throw;
    }
  };
  if (std::min(threads, count) <= 1) return work(Interrupts());

  std::vector<std::future<void>> workers;  // their destructors wait
  try {
    for (Index i = 0; i < std::min(threads, count); ++i) {
      workers.push_back(std::async(std::launch::async, work, Interrupts(&stop)));
    }
    for (std::future<void>& worker : workers) {
      while (worker.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) {
        check_signals();
      }
      worker.get();
    }
  } catch (...) {
    stop = true;
    throw;
  }
}

}  // namespace recurva::bindings
