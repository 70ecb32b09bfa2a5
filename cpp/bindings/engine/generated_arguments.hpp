// Turns Python's account of a compiled step into a Kernel.
#pragma once

#include "arguments.hpp"
#include "generated.hpp"

namespace recurva::bindings {

/// From the positions and the values, as arrays of one shape. Every position must lie below `limit`.
inline Pattern read_pattern(Field field, const py::handle& given, int limit) {
  const auto parts = given.cast<py::tuple>();
  const auto positions = parts[0].cast<Array>(), values = parts[1].cast<Array>();
  require(positions.size() == values.size(), "bad pattern");
  Pattern pattern{field, {}, {values.data(), values.data() + values.size()}};
  for (Index k = 0; k < positions.size(); ++k) {
    require(positions.data()[k] >= -1 && positions.data()[k] < limit, "bad position");
    pattern.positions.push_back(static_cast<int>(positions.data()[k]));
  }
  return pattern;
}

inline std::shared_ptr<Kernel> read_kernel(const py::kwargs& given) {
  auto kernel = std::make_shared<Kernel>();
  kernel->forward = reinterpret_cast<Kernel::Function>(given["forward"].cast<std::uintptr_t>());
  kernel->backward = reinterpret_cast<Kernel::Function>(given["backward"].cast<std::uintptr_t>());
  kernel->lanes = given["lanes"].cast<int>();
  kernel->state_size = given["state_size"].cast<int>();
  kernel->work_size = given["work_size"].cast<int>();
  kernel->longest = given["longest"].cast<double>();
  kernel->mean = read_pattern(Field::mean, given["mean"], kernel->state_size);
  kernel->cov = read_pattern(Field::cov, given["cov"], kernel->state_size);
  for (const auto [name, pattern] : given["fields"].cast<py::dict>())
    kernel->fields.push_back(read_pattern(field_named(name.cast<std::string>()), pattern, kernel->work_size));
  kernel->owner = std::make_shared<py::object>(given["owner"]);
  return kernel;
}

}  // namespace recurva::bindings
