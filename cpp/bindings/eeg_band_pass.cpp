// The zero-phase band-pass behind trial-averaged ERD.
#include <recurva/eeg/band_pass.hpp>

#include "binding.hpp"

namespace recurva::bindings {
namespace eeg_band_pass_part {

constexpr int order = 4;

/// `sections` has SciPy's rows: b0, b1, b2, 1, a1, a2.
Array zero_phase(const Array& sections, const Array& signal) {
  require_shape(sections, {order, 6}, "sections");
  if (signal.ndim() != 2 || signal.shape(1) > 1'000'000) throw py::value_error("signal has the wrong shape");
  std::array<eeg::Section<double>, order> cascade;
  for (int i = 0; i < order; ++i) {
    const double* const row = sections.data(i);
    cascade[i] = {row[0], row[1], row[2], row[4], row[5]};
  }

  const Index count = signal.shape(0), channels = signal.shape(1);
  eeg::BandPass<double, order> filter(cascade, static_cast<int>(channels));
  Array passed({count, channels});
  const double* const in = signal.data();
  double* const out = passed.mutable_data();
  Status status = Status::ok;
  run_released(2 * count, [&](Index k) {
    if (k == count) filter.reset();
    const Index row = (k < count ? k : 2 * count - 1 - k) * channels;
    status = filter.step((k < count ? in : out) + row, out + row);
    return status == Status::ok;
  });
  if (status != Status::ok) throw py::value_error(describe(status));
  return passed;
}

const Part part("eeg_band_pass", [](py::module_& m) {
  m.attr("order") = order;
  m.def("zero_phase", &zero_phase);
});

}  // namespace eeg_band_pass_part
}  // namespace recurva::bindings
