// What every source file of the extension shares.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <initializer_list>
#include <map>
#include <string>

#include "interrupts.hpp"

namespace recurva::bindings {

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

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
