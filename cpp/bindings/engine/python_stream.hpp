// A Stream as Python sees it.
#pragma once

#include "arguments.hpp"

namespace recurva::bindings {

class PythonStream {
 public:
  explicit PythonStream(const Recipe& recipe)
      : recipe_(recipe),
        stream_(make_stream(recipe)),
        y_(recipe.channels),
        u_(recipe.inputs),
        new_u_(recipe.inputs) {}

  Index steps = 0;  ///< predictions so far, counting one that update_first skipped

  Array get(const std::string& name) {
    require_idle();
    if (name == "u") return Array(recipe_.inputs, u_.data());
    const auto copy = [](auto slot) {
      Array result({slot.rows, slot.cols});
      double* out = result.mutable_data();
      for (int i = 0; i < slot.rows; ++i) {
        for (int j = 0; j < slot.cols; ++j) *out++ = slot.data[i + j * slot.stride];
      }
      return result;
    };
    return name == "covariance" ? copy(stream_->covariance()) : copy(stream_->slot(field_named(name)));
  }

  void set(const std::string& name, const Array& values) {
    require_idle();
    const Slot<double> slot =
        name == "u" ? Slot<double>{u_.data(), recipe_.inputs, 1, 0} : stream_->slot(field_named(name));
    require(values.size() == Index{slot.rows} * slot.cols, "a field has the wrong size");
    const double* in = values.data();
    for (int i = 0; i < slot.rows; ++i) {
      for (int j = 0; j < slot.cols; ++j) slot.data[i + j * slot.stride] = *in++;
    }
  }

  void start() {
    require_idle();
    stream_->start();
  }

  /// Returns the status and whether this step was the first imprecise one. If y is Ellipsis there is no
  /// update, and if u is None the last input holds.
  py::tuple advance(bool predict, const py::object& y, const py::object& u, double dt) {
    require_idle();
    require(take(predict, y.ptr(), u.ptr()), "a vector has the wrong size");
    // A callback may let another thread run, or itself call this filter.
    const std::unique_ptr<bool, void (*)(bool*)> release(&(busy_ = true), [](bool* busy) { *busy = false; });
    const Status status = propose(predict, y.ptr() != Py_Ellipsis, dt);
    const bool imprecise = status == Status::ok && proposed_ && stream_->turns_imprecise();
    if (status == Status::ok) commit(predict);
    return py::make_tuple(static_cast<int>(status), imprecise);
  }

  /// `advance` as a bare CPython function, with dt None for the usual step. It returns the new mean. For
  /// anything unusual it changes nothing and returns None, and Python takes the slow way, with its checks and
  /// messages.
  static py::object quick_step(const py::object& self) {
    static PyMethodDef definition{"quick_step",
                                  reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(call)),
                                  METH_FASTCALL, nullptr};
    PythonStream* const stream = self.cast<PythonStream*>();
    require(!stream->recipe_.calls_back(), "callbacks take the slow way");
    const py::tuple context = py::make_tuple(py::capsule(stream), self);
    return py::reinterpret_steal<py::object>(PyCFunction_New(&definition, context.ptr()));
  }

  /// Reads a float, a list or tuple of floats, or a plain float64 vector, if it has the right size.
  static bool read_vector(PyObject* object, std::vector<double>& to) {
    const auto size = static_cast<Index>(to.size());
    if (Py_TYPE(object) == py::detail::npy_api::get().PyArray_Type_) {
      const auto* array = py::detail::array_proxy(object);
      // An unpickled array has a dtype object of its own.
      const auto* type = py::detail::array_descriptor_proxy(array->descr);
      const bool native = type->type_num == py::detail::npy_api::NPY_DOUBLE_ && type->byteorder == '=';
      if (!native || array->nd != 1 || array->dimensions[0] != size) return false;
      for (Index i = 0; i < size; ++i)
        std::memcpy(&to[i], array->data + i * array->strides[0], sizeof(double));
      return true;
    }
    const bool sequence = PyList_CheckExact(object) || PyTuple_CheckExact(object);
    if (size != (sequence ? PySequence_Fast_GET_SIZE(object) : 1)) return false;
    PyObject** const items = sequence ? PySequence_Fast_ITEMS(object) : &object;
    for (Index i = 0; i < size; ++i) {
      if (!PyFloat_Check(items[i])) return false;
      to[i] = PyFloat_AS_DOUBLE(items[i]);
    }
    return true;
  }

 private:
  static PyObject* call(PyObject* context, PyObject* const* arguments, Py_ssize_t count) {
    auto& self = *static_cast<PythonStream*>(PyCapsule_GetPointer(PyTuple_GET_ITEM(context, 0), nullptr));
    if (count != 4) Py_RETURN_NONE;
    // Allocating may run the collector, and so other threads: do it before the step begins.
    const Equations* const equations = self.recipe_.equations.get();
    const Py_intptr_t n = equations ? equations->transition.outputs : self.recipe_.states;
    const auto& numpy = py::detail::npy_api::get();
    const auto result = py::reinterpret_steal<py::object>(numpy.PyArray_NewFromDescr_(
        numpy.PyArray_Type_, py::handle(doubles()).inc_ref().ptr(), 1, &n, nullptr, nullptr, 0, nullptr));
    if (!result) return nullptr;
    const bool predict = arguments[0] == Py_True;
    if (!self.propose_quickly(predict, arguments[1], arguments[2], arguments[3])) Py_RETURN_NONE;
    std::copy_n(self.commit(predict), n,
                reinterpret_cast<double*>(py::detail::array_proxy(result.ptr())->data));
    return result.inc_ref().ptr();
  }

  bool propose_quickly(bool predict, PyObject* y, PyObject* u, PyObject* dt) {
    double seconds = recipe_.equations ? recipe_.equations->dt : 1;
    if (dt != Py_None) {
      if (!PyFloat_Check(dt) || !recipe_.equations || !recipe_.equations->continuous) return false;
      seconds = PyFloat_AS_DOUBLE(dt);
    }
    const bool lacks_input = u == Py_None && !u_.empty() && (predict || steps == 0),
               update = y != Py_Ellipsis;
    if (lacks_input || !(seconds >= 0 && seconds < HUGE_VAL) || !take(predict, y, u)) return false;
    if (update && std::any_of(y_.begin(), y_.end(), [](double value) { return std::isinf(value); }))
      return false;
    if (!std::all_of(new_u_.begin(), new_u_.end(), [](double value) { return std::isfinite(value); }))
      return false;
    return propose(predict, update, seconds) == Status::ok && proposed_ && !stream_->turns_imprecise();
  }

  bool take(bool predict, PyObject* y, PyObject* u) {
    if (u == Py_None) new_u_ = u_;
    return (y == Py_Ellipsis ? predict : read_vector(y, y_)) && (u == Py_None || read_vector(u, new_u_));
  }

  bool skips_prediction() const { return recipe_.update_first && steps == 0; }

  Status propose(bool predict, bool update, double dt) {
    predict = predict && !skips_prediction();
    proposed_ = predict || update;
    return proposed_ ? stream_->propose(predict, update ? y_.data() : nullptr, new_u_.data(), dt)
                     : Status::ok;
  }

  /// Returns the new mean, if a step was proposed.
  const double* commit(bool predict) {
    u_.swap(new_u_);
    steps += predict || skips_prediction();
    return proposed_ ? stream_->commit() : nullptr;
  }

  static PyObject* doubles() {
    static PyObject* const type = py::dtype::of<double>().release().ptr();
    return type;
  }

  void require_idle() const {
    if (busy_)
      throw std::runtime_error("this filter is in the middle of a step; give each thread its own copy");
  }

  Recipe recipe_;
  std::unique_ptr<Stream> stream_;
  std::vector<double> y_, u_, new_u_;
  bool busy_ = false, proposed_ = false;
};

}  // namespace recurva::bindings
