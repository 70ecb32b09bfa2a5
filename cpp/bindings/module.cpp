#include "binding.hpp"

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
