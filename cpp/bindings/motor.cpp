// The motor observer.
#include <cstring>
#include <recurva/motor/detail/supervisor.hpp>
#include <variant>

#include "binding.hpp"

namespace recurva::bindings {
namespace motor_part {

using State = motor::detail::State<double>;
template <motor::Method method>
using Supervisor = motor::detail::Supervisor<double, method>;

constexpr Index constant_count = 8, reading_size = 9, state_size = sizeof(State) / sizeof(double);

struct Observer {
  std::variant<Supervisor<motor::Method::ekf>, Supervisor<motor::Method::ukf>,
               Supervisor<motor::Method::sslms>>
      supervisor;

  State& state() {
    return std::visit([](auto& any) -> State& { return any.state; }, supervisor);
  }

  motor::Estimate<double> step(const double* voltage, const double* current) {
    const auto run = [=](auto& any) {
      static_cast<void>(any.step(voltage, current));  // `create` has checked the settings
      return any.estimate();
    };
    return std::visit(run, supervisor);
  }
};

Observer create(const std::string& method, const Array& constants, bool estimate_resistance) {
  require_shape(constants, {constant_count}, "constants");
  const double* const c = constants.data();
  const motor::Settings settings{c[0], c[1], c[2], c[3], c[4], c[5], c[6], estimate_resistance, c[7]};
  const Supervisor<motor::Method::ekf> ekf(settings);
  if (ekf.status() != Status::ok) {
    throw py::value_error("the motor's constants are too far apart in size; use SI units");
  }
  if (method == "ukf") return {Supervisor<motor::Method::ukf>(settings)};
  if (method == "sslms") return {Supervisor<motor::Method::sslms>(settings)};
  return {ekf};
}

/// False unless it is a float64 array, list or tuple of two plain floats.
bool read_pair(py::handle object, double* to) {
  if (py::isinstance<py::array_t<double>>(object)) {
    const auto array = py::reinterpret_borrow<py::array>(object);
    const bool plain = Py_TYPE(object.ptr()) == py::detail::npy_api::get().PyArray_Type_;  // not masked
    if (!plain || array.ndim() != 1 || array.shape(0) != 2) return false;
    for (Index k = 0; k < 2; ++k) std::memcpy(to + k, array.data(k), sizeof(double));
    return true;
  }
  if (!PyList_CheckExact(object.ptr()) && !PyTuple_CheckExact(object.ptr())) return false;
  if (PySequence_Fast_GET_SIZE(object.ptr()) != 2) return false;
  for (Index k = 0; k < 2; ++k) {
    PyObject* const item = PySequence_Fast_ITEMS(object.ptr())[k];
    if (!PyFloat_Check(item)) return false;
    to[k] = PyFloat_AS_DOUBLE(item);
  }
  return true;
}

/// A Reading's tuple, then its other two attributes. None, with nothing changed, unless both are plain pairs.
py::object step(Observer& observer, py::handle voltage, py::handle current) {
  double u[2], i[2];
  if (!read_pair(voltage, u) || !read_pair(current, i)) return py::none();
  const auto e = observer.step(u, i);
  return py::make_tuple(py::make_tuple(e.speed, e.angle, e.load, e.resistance, e.flux, e.locked, e.rejected),
                        e.angle_sd, e.voltage_drop);
}

/// One row for each field of the estimate.
Array feed(Observer& observer, const Array& voltage, const Array& current) {
  const Index count = voltage.ndim() ? voltage.shape(0) : 0;
  require_shape(voltage, {count, 2}, "voltage");
  require_shape(current, {count, 2}, "current");
  Array result({reading_size, count});
  const double *const u = voltage.data(), *const i = current.data();
  double* const out = result.mutable_data();
  Observer copy = observer;
  run_released(count, [&](Index t) {
    const auto e = copy.step(u + 2 * t, i + 2 * t);
    const double reading[] = {e.speed,       e.angle,         e.load,     e.resistance,  e.flux,
                              1. * e.locked, 1. * e.rejected, e.angle_sd, e.voltage_drop};
    for (Index k = 0; k < reading_size; ++k) out[k * count + t] = reading[k];
    return true;
  });
  observer = copy;
  return result;
}

void reset(Observer& observer) {
  std::visit([](auto& any) { any.reset(); }, observer.supervisor);
}

Array save(Observer& observer) {
  Array numbers(state_size);
  std::memcpy(numbers.mutable_data(), &observer.state(), sizeof(State));
  return numbers;
}

void restore(Observer& observer, const Array& numbers) {
  require_shape(numbers, {state_size}, "state");
  std::memcpy(&observer.state(), numbers.data(), sizeof(State));
}

const Part part("motor", [](py::module_& m) {
  py::class_<Observer>(m, "Observer", py::module_local())
      .def(py::init(&create))
      .def("step", &step)
      .def("feed", &feed)
      .def("reset", &reset)
      .def("save", &save)
      .def("restore", &restore);
});

}  // namespace motor_part
}  // namespace recurva::bindings
