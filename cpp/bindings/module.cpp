#include "binding.hpp"

void recurva::bindings::check_signals() {
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

PYBIND11_MODULE(RECURVA_MODULE, module) {
  namespace py = pybind11;
  module.def("load", [](const std::string& name) -> py::object {
    const auto& parts = recurva::bindings::Part::all();
    const auto part = parts.find(name);
    if (part == parts.end()) return py::none();
    auto created =
        py::module_::import("types").attr("ModuleType")("recurva._native." + name).cast<py::module_>();
    part->second(created);
    return std::move(created);
  });
}
