// The motor observer, around the engine's compiled filters and the recorded model.
#include <recurva/motor/detail/supervisor.hpp>

#include "engine/python_stream.hpp"

namespace recurva::bindings {
namespace motor_part {

using Matrix = motor::detail::Matrix<double>;
using State = motor::detail::State<double>;

constexpr Index constant_count = 7, reading_size = 7, state_size = sizeof(State) / sizeof(double);

/// A Stream as the supervisor takes it. A copy has a stream of its own.
class StreamFilter {
 public:
  StreamFilter(const Recipe& recipe, std::vector<double> params)
      : recipe_(recipe), params_(std::move(params)), stream_(make_stream(recipe)) {
    std::copy(params_.begin(), params_.end(), at(Field::params).data);
  }
  StreamFilter(const StreamFilter& other) : StreamFilter(other.recipe_, other.params_) {}

  bool has_covariance() const { return recipe_.method != Method::lms; }
  Matrix mean() { return at(Field::mean); }
  Matrix covariance() { return at(Field::cov); }
  Matrix innovation() { return at(Field::innovation); }
  Matrix Q() { return at(Field::Q); }
  Matrix R() { return at(Field::R); }
  Matrix G() { return at(Field::G); }

  Status step(const double* y, const double* u) {
    const Status status = stream_->propose(true, y, u, 1);
    if (status == Status::ok) stream_->commit();
    return status;
  }

 private:
  Matrix at(Field field) {
    const Slot<double> slot = stream_->slot(field);
    return {slot.data, slot.stride};
  }

  Recipe recipe_;
  std::vector<double> params_;
  std::unique_ptr<Stream> stream_;
};

using Observer = motor::detail::Supervisor<double, StreamFilter>;

Observer create(const Recipe& recipe, const Array& constants, bool estimate_resistance) {
  require_shape(constants, {constant_count}, "constants");
  require(recipe.states == motor::detail::entries && recipe.channels == 2 && recipe.inputs == 2 &&
              recipe.equations && recipe.equations->parameters == constant_count && !recipe.calls_back(),
          "this is not the motor's model");
  const double* const c = constants.data();
  Observer observer({recipe, {c, c + constant_count}},
                    {c[0], c[1], c[2], c[3], c[4], c[5], c[6], estimate_resistance});
  require(observer.status() == Status::ok, "the motor's constants are too far apart in size; use SI units");
  return observer;
}

/// None, with nothing changed, unless both are pairs of plain floats.
py::object step(Observer& observer, py::handle voltage, py::handle current) {
  thread_local std::vector<double> u(2), i(2);
  if (!PythonStream::read_vector(voltage.ptr(), u) || !PythonStream::read_vector(current.ptr(), i) ||
      observer.step(u.data(), i.data()) != Status::ok) {
    return py::none();
  }
  const auto e = observer.estimate();
  return py::make_tuple(e.speed, e.angle, e.load, e.resistance, e.flux, e.locked, e.rejected);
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
    static_cast<void>(copy.step(u + 2 * t, i + 2 * t));  // `create` has checked the settings
    const auto e = copy.estimate();
    const double reading[] = {e.speed, e.angle, e.load, e.resistance, e.flux, 1. * e.locked, 1. * e.rejected};
    for (Index k = 0; k < reading_size; ++k) out[k * count + t] = reading[k];
    return true;
  });
  observer.state = copy.state;
  return result;
}

Array save(const Observer& observer) {
  Array numbers(state_size);
  std::memcpy(numbers.mutable_data(), &observer.state, sizeof(State));
  return numbers;
}

void restore(Observer& observer, const Array& numbers) {
  require_shape(numbers, {state_size}, "state");
  std::memcpy(&observer.state, numbers.data(), sizeof(State));
}

const Part part("motor", [](py::module_& m) {
  py::class_<Observer>(m, "Observer", py::module_local())
      .def(py::init(&create))
      .def("step", &step)
      .def("feed", &feed)
      .def("reset", &Observer::reset)
      .def("save", &save)
      .def("restore", &restore);
});

}  // namespace motor_part
}  // namespace recurva::bindings
