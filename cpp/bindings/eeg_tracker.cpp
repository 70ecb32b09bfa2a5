// The EEG band-power tracker.
#include <recurva/eeg/tracker.hpp>

#include "binding.hpp"

namespace recurva::bindings {
namespace eeg_tracker_part {

using Tracker = eeg::Tracker<double>;

Tracker create(int channels, double rate, double low, double high, double smoothing, double memory,
               bool follow_peak) {
  Tracker tracker({rate, low, high, smoothing, memory, follow_peak}, channels);
  if (tracker.channels() == 0) throw py::value_error(describe(Status::bad_settings));
  return tracker;
}

/// None if a value is too large.
py::object step(Tracker& tracker, const Array& sample) {
  require_shape(sample, {tracker.channels()}, "sample");
  Array power(tracker.channels());
  if (tracker.step(sample.data(), power.mutable_data()) != Status::ok) return py::none();
  return std::move(power);
}

/// Returns how many samples were accepted, and advances the tracker only if all were.
Index feed(Tracker& tracker, const Array& signal, Array& power) {
  const Index count = signal.ndim() ? signal.shape(0) : 0, channels = tracker.channels();
  require_shape(signal, {count, channels}, "signal");
  require_shape(power, {count, channels}, "power");
  const double* const in = signal.data();
  double* const out = power.mutable_data();
  Tracker copy = tracker;
  const Index done = run_released(
      count, [&](Index t) { return copy.step(in + t * channels, out + t * channels) == Status::ok; });
  if (done == count) tracker = std::move(copy);
  return done;
}

Array save(const Tracker& tracker) {
  Array state({tracker.channels(), Tracker::state_size});
  tracker.save(state.mutable_data());
  return state;
}

void restore(Tracker& tracker, const Array& state, std::int64_t samples) {
  require_shape(state, {tracker.channels(), Tracker::state_size}, "state");
  tracker.restore(state.data(), samples);
}

const Part part("eeg_tracker", [](py::module_& m) {
  m.attr("largest_sample") = Tracker::largest_sample;
  py::class_<Tracker>(m, "Tracker", py::module_local())
      .def(py::init(&create))
      .def("step", &step)
      .def("feed", &feed)
      .def("reset", &Tracker::reset)
      .def("samples", &Tracker::samples)
      .def("save", &save)
      .def("restore", &restore);
});

}  // namespace eeg_tracker_part
}  // namespace recurva::bindings
