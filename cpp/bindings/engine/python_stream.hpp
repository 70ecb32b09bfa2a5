// A Stream as Python sees it.
#pragma once

#include <recurva/detail/model_base.hpp>

#include "generated_arguments.hpp"

namespace recurva::bindings {

class PythonStream {
 public:
  PythonStream(const Recipe& recipe, const std::shared_ptr<Kernel>& kernel)
      : PythonStream(recipe, kernel ? make_generated_stream(recipe, kernel) : make_stream(recipe)) {}

  /// Around any estimator that has the recipe's sizes.
  PythonStream(const Recipe& recipe, std::unique_ptr<Stream> stream)
      : recipe_(recipe),
        stream_(std::move(stream)),
        y_(recipe.sensors[0].channels),
        u_(recipe.inputs),
        new_u_(recipe.inputs),
        refusals_(recipe.gate < HUGE_VAL ? recipe.sensors.size() * recipe.channels : 0) {}

  Index steps = 0;  ///< predictions so far, counting one that update_first skipped
  Index pause_at =
      -1;             ///< at this many steps the quick way declines, so that Python can look at the estimate
  double time = NAN;  ///< s; every prediction moves it on
  int sensor = 0;     ///< of the last update

  /// So many refusals in a row of one channel mean that the gate has locked it out.
  static constexpr int lock_out = 50;

  Stream& estimator() { return require_idle(), *stream_; }

  /// All that a step changes, as one vector.
  Array snapshot() {
    std::vector<double> numbers;
    each_running([&](double& number) { numbers.push_back(number); });
    return Array(static_cast<Index>(numbers.size()), numbers.data());
  }

  void restore(const Array& numbers) {
    Index count = 0;
    each_running([&](double&) { ++count; });
    require_shape(numbers, {count}, "a snapshot");
    each_running([next = numbers.data()](double& number) mutable { number = *next++; });
  }

  /// The status, and the distance of each row.
  py::tuple distance(const Array& rows, const Array& u, int from) {
    const Busy busy(*this);
    const Index count = rows.ndim() ? rows.shape(0) : 0;
    require(choose(from), "bad sensor");
    require_shape(rows, {count, static_cast<Index>(y_.size())}, "candidates");
    require_shape(u, {recipe_.inputs}, "u");
    Array distances(count);
    Status status = Status::ok;
    for (Index k = 0; k < count && status == Status::ok; ++k) {
      std::copy_n(rows.data() + k * y_.size(), y_.size(), y_.begin());
      status = stream_->distance(padded(), u.data(), distances.mutable_data()[k]);
    }
    return py::make_tuple(static_cast<int>(status), distances);
  }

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
    std::fill(refusals_.begin(), refusals_.end(), 0);
  }

  /// Returns the status, whether this step was the first imprecise one, and the channel that the gate has
  /// just locked out or -1. If y is Ellipsis there is no update, and if u is None the last input holds.
  py::tuple advance(bool predict, const py::object& y, const py::object& u, double dt, int from) {
    const Busy busy(*this);
    require(choose(from) && take(predict, y.ptr(), u.ptr()), "a vector has the wrong size");
    const Status status = propose(predict, y.ptr() != Py_Ellipsis, dt);
    const bool sound = status == Status::ok && proposed_, imprecise = sound && stream_->turns_imprecise();
    const int channel = sound ? locked_out() : -1;
    if (status == Status::ok) commit(predict);
    return py::make_tuple(static_cast<int>(status), imprecise, channel);
  }

  /// `advance` as a bare CPython function, with dt None for the usual step and the sensor optional. It
  /// returns the new mean. For anything unusual it changes nothing and returns None, and Python takes the
  /// slow way, with its checks and messages.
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
  /// A callback may let another thread run, or itself call this filter.
  struct Busy {
    explicit Busy(PythonStream& stream) : flag(stream.busy_) {
      stream.require_idle();
      flag = true;
    }
    ~Busy() { flag = false; }
    bool& flag;
  };

  template <class Visit>
  void each_running(Visit&& visit) {
    require_idle();
    const Field last = recipe_.method == Method::lms ? Field::innovation : Field::conditioning;
    for (int field = static_cast<int>(Field::mean); field <= static_cast<int>(last); ++field) {
      const Slot<double> slot = stream_->slot(static_cast<Field>(field));
      for (int j = 0; j < slot.cols; ++j) {
        for (int i = 0; i < slot.rows; ++i) visit(slot.data[i + j * slot.stride]);
      }
    }
    for (double& input : u_) visit(input);
    double counts[] = {static_cast<double>(steps), static_cast<double>(sensor)};
    visit(time), visit(counts[0]), visit(counts[1]);
    require(counts[0] >= 0 && counts[0] < 1e19 / 2 && counts[1] >= 0 && counts[1] < most_states,
            "bad counts");
    steps = static_cast<Index>(counts[0]), sensor = static_cast<int>(counts[1]);
  }

  bool choose(long from) {
    if (from == chosen_) return true;
    if (from < 0 || from >= static_cast<long>(recipe_.sensors.size())) return false;
    stream_->select_sensor(chosen_ = static_cast<int>(from));
    y_.resize(recipe_.sensors[chosen_].channels);
    return true;
  }

  /// y, with the channels that its sensor lacks absent.
  const double* padded() {
    if (detail::usually(recipe_.sensors.size() == 1)) return y_.data();
    padded_ = y_;
    padded_.resize(recipe_.channels, NAN);
    return padded_.data();
  }

  int locked_out() const {
    const double* const rejected = refusals_.empty() || !updates_ ? nullptr : stream_->rejected();
    for (int j = 0; rejected && j < static_cast<int>(y_.size()); ++j) {
      if (rejected[j] != 0 && refusals_[chosen_ * recipe_.channels + j] == lock_out - 1) return j;
    }
    return -1;
  }

  void count_refusals() {
    const double* const rejected = stream_->rejected();
    for (std::size_t j = 0; rejected && j < y_.size(); ++j) {
      Index& count = refusals_[chosen_ * recipe_.channels + j];
      count = rejected[j] != 0 ? count + 1 : std::isnan(y_[j]) ? count : 0;
    }
  }

  static PyObject* call(PyObject* context, PyObject* const* arguments, Py_ssize_t count) {
    auto& self = *static_cast<PythonStream*>(PyCapsule_GetPointer(PyTuple_GET_ITEM(context, 0), nullptr));
    if (count < 4 || self.steps == self.pause_at) Py_RETURN_NONE;
    if (count > 4 && !PyLong_CheckExact(arguments[4])) Py_RETURN_NONE;
    // Allocating may run the collector, and so other threads: do it before the step begins.
    const Equations* const equations = self.recipe_.equations.get();
    const Py_intptr_t n = equations ? equations->transition.outputs : self.recipe_.states;
    const auto& numpy = py::detail::npy_api::get();
    const auto result = py::reinterpret_steal<py::object>(numpy.PyArray_NewFromDescr_(
        numpy.PyArray_Type_, py::handle(doubles()).inc_ref().ptr(), 1, &n, nullptr, nullptr, 0, nullptr));
    if (!result) return nullptr;
    const bool predict = arguments[0] == Py_True;
    if (!self.choose(count > 4 ? PyLong_AsLong(arguments[4]) : 0)) Py_RETURN_NONE;
    if (!self.propose_quickly(predict, arguments[1], arguments[2], arguments[3])) Py_RETURN_NONE;
    std::copy_n(self.commit(predict), n,
                reinterpret_cast<double*>(py::detail::array_proxy(result.ptr())->data));
    return result.inc_ref().ptr();
  }

  bool propose_quickly(bool predict, PyObject* y, PyObject* u, PyObject* dt) {
    double seconds = recipe_.dt;
    if (dt != Py_None) {
      if (!PyFloat_Check(dt) || !recipe_.continuous) return false;
      seconds = PyFloat_AS_DOUBLE(dt);
      if (!(seconds >= 0 && seconds < recipe_.dt * 1e-5 * detail::most_predictions)) return false;
    }
    const bool lacks_input = u == Py_None && !u_.empty() && (predict || steps == 0),
               update = y != Py_Ellipsis;
    if (lacks_input || !take(predict, y, u)) return false;
    if (update && std::any_of(y_.begin(), y_.end(), [](double value) { return std::isinf(value); }))
      return false;
    if (!std::all_of(new_u_.begin(), new_u_.end(), [](double value) { return std::isfinite(value); }))
      return false;
    return propose(predict, update, seconds) == Status::ok && proposed_ && !stream_->turns_imprecise() &&
           locked_out() < 0;
  }

  bool take(bool predict, PyObject* y, PyObject* u) {
    if (u == Py_None) new_u_ = u_;
    return (y == Py_Ellipsis ? predict : read_vector(y, y_)) && (u == Py_None || read_vector(u, new_u_));
  }

  bool skips_prediction() const { return recipe_.update_first && steps == 0; }

  Status propose(bool predict, bool update, double dt) {
    predict = predict && !skips_prediction();
    proposed_ = predict || update;
    updates_ = update;
    elapsed_ = predict ? dt : 0;
    return proposed_ ? stream_->propose(predict, update ? padded() : nullptr, new_u_.data(), dt) : Status::ok;
  }

  /// Returns the new mean, if a step was proposed.
  const double* commit(bool predict) {
    u_.swap(new_u_);
    steps += predict || skips_prediction();
    time += elapsed_;
    if (updates_) sensor = chosen_;
    if (detail::rarely(!refusals_.empty()) && updates_) count_refusals();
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
  std::vector<double> y_, u_, new_u_, padded_;
  std::vector<Index> refusals_;  ///< in a row, of each sensor's channels
  double elapsed_ = 0;
  int chosen_ = 0;
  bool busy_ = false, proposed_ = false, updates_ = false;
};

}  // namespace recurva::bindings
