// recurva._native.engine
#include <recurva/detail/model_base.hpp>
#include <recurva/detail/update.hpp>

#include "../parallel.hpp"
#include "python_stream.hpp"

namespace recurva::bindings {
namespace engine_part {

/// From an array (series or 1, samples or 1, ...).
Blocks<const double> blocks_of(const py::handle& given, const Job& job, Index size = -1) {
  require(Array::check_(given), "expected a C-ordered float64 array");
  const auto array = py::reinterpret_borrow<Array>(given);
  require(array.ndim() >= 2, "expected axes of series and samples");
  const Index series = array.shape(0), samples = array.shape(1);
  Index block = 1;
  for (Index axis = 2; axis < array.ndim(); ++axis) block *= array.shape(axis);
  require((series == 1 || series == job.series) && (samples == 1 || samples == job.samples) &&
              (size < 0 || block == size),
          "an array has the wrong shape");
  return {array.data(), block, series == 1 ? 0 : samples * block, samples == 1 ? 0 : block};
}

/// From the `Rows` and the matrices by name.
Job read_job(const Recipe& recipe, Index series, Index samples, const py::object& rows,
             const py::dict& fields) {
  Job job{};
  job.series = series;
  job.samples = samples;
  const auto read = [&](const char* name, Index size, bool optional) {
    const py::object given = rows.attr(name);
    return optional && given.is_none() ? Blocks<const double>{} : blocks_of(given, job, size);
  };
  job.y = read("y", recipe.channels, recipe.method == Method::simulation);
  job.u = read("u", recipe.inputs, false);
  job.dt = read("dt", 1, false);
  job.sensor = read("sensor", 1, true);
  job.draws = read("draws", recipe.dimension(), true);
  job.draws_are_standard = job.draws && rows.attr("draws_are_standard").cast<bool>();
  for (Index t = 0; job.sensor && t < samples; ++t) {
    const double sensor = *job.sensor.at(0, t);
    require(job.sensor.series_step == 0 && sensor >= 0 && sensor < static_cast<double>(recipe.sensors.size()),
            "bad sensor");
  }
  for (const auto [name, values] : fields)
    job.fields.emplace_back(field_named(name.cast<std::string>()), blocks_of(values, job));
  return job;
}

/// A large one starts on a cache line, so that no vector's store straddles two.
template <class Value>
py::array_t<Value> result_array(const std::vector<Index>& shape) {
  constexpr Index line = 64;
  double bytes = sizeof(Value);
  for (const Index length : shape) bytes *= static_cast<double>(length);
  if (bytes < 3e4 || bytes > 1e15) return py::array_t<Value>(shape);
  py::array_t<char> room(static_cast<Index>(bytes) + line);
  char* const start = room.mutable_data() + (line - reinterpret_cast<std::uintptr_t>(room.data()) % line);
  return py::array_t<Value>(shape, reinterpret_cast<Value*>(start), room);
}

/// glibc keeps freed memory up to twice the largest block that it has seen freed, for blocks under 32 MB.
/// Showing it one as large as all results together lets the next call reuse their pages; faulting them in
/// again can take longer than the filtering.
void prepare_heap(std::size_t bytes) {
  static std::size_t largest = 1 << 16;  // guarded by the GIL
  if (bytes <= largest || bytes > 30'000'000) return;
  void* volatile block = std::malloc(largest = bytes);
  std::free(block);
}

/// Returns the wanted results by name, and for each series its status, stopped_at, loglik and conditioning.
py::dict run(const Recipe& recipe, Index series, Index samples, const py::object& rows,
             const py::dict& fields, const py::list& wanted, bool smooth, bool side_by_side, Index threads,
             const std::shared_ptr<Kernel>& single, const std::shared_ptr<Kernel>& lanes) {
  const Index n = recipe.dimension(), m = recipe.channels;
  Job job = read_job(recipe, series, samples, rows, fields);
  job.smooth = smooth;

  py::dict results;
  std::size_t bytes = 0;
  const auto allocate = [&](const char* name, auto& blocks, const std::vector<Index>& shape) {
    auto array = result_array<std::remove_pointer_t<decltype(blocks.data)>>(shape);
    const Index per_series = array.size() / std::max<Index>(series, 1),
                size = per_series / std::max<Index>(samples, 1);
    blocks = {array.mutable_data(), size, per_series, size};
    results[name] = array;
    bytes += array.nbytes();
  };
  std::vector<std::string> names;
  for (const py::handle name : wanted) names.push_back(name.cast<std::string>());
  const auto for_each_sample = [&](const char* name, auto& blocks, std::initializer_list<Index> each) {
    if (std::find(names.begin(), names.end(), name) == names.end()) return;
    std::vector<Index> shape{series, samples};
    shape.insert(shape.end(), each);
    allocate(name, blocks, shape);
  };
  const auto for_each_series = [&](const char* name, auto& blocks) {
    allocate(name, blocks, {series});
    std::fill_n(blocks.data, series, 0);
  };
  for_each_sample("mean", job.mean, {recipe.states});
  for_each_sample("cov", job.cov, {n, n});
  for_each_sample("variance", job.variance, {n});
  for_each_sample("innovation", job.innovation, {m});
  for_each_sample("innovation_variance", job.innovation_variance, {m});
  for_each_sample("nis", job.nis, {});
  for_each_sample("rejected", job.rejected, {m});
  for_each_sample("measurement", job.measurement, {m});
  for_each_sample("measurement_cov", job.measurement_cov, {m, m});
  for_each_sample("predicted_mean", job.predicted_mean, {recipe.states});
  for_each_sample("predicted_cov", job.predicted_cov, {n, n});
  for_each_sample("innovation_cov", job.innovation_cov, {m, m});
  for_each_sample("gain", job.gain, {m, n});  // transposed
  for_each_series("loglik", job.loglik);
  for_each_series("conditioning", job.conditioning);
  for_each_series("status", job.status);
  for_each_series("stopped_at", job.stopped_at);
  prepare_heap(bytes);
  if (series == 0 || samples == 0) return results;
  require(!smooth || job.mean, "smoothing needs the means");

  side_by_side = side_by_side && !recipe.square_root && !recipe.calls_back();
  const Kernels kernels{single, lanes};
  const bool generated = single && suits_kernel(recipe, job, *single);
  const Index width = generated      ? (lanes ? lanes->lanes : 1)
                      : side_by_side ? detail::register_width<double>
                                     : 1;
  run_parallel((series + width - 1) / width, recipe.calls_back() ? 1 : threads, [&] {
    return [batch = generated      ? make_generated_batch(recipe, job, kernels)
                    : side_by_side ? make_lane_batch(recipe, job)
                                   : make_batch(recipe, job),
            width](Index group, Interrupts& interrupts) { batch->run(group * width, interrupts); };
  });
  return results;
}

/// The members of a Linearization.
py::tuple linearize_at(const Recipe& recipe, const py::object& rows, const py::dict& fields) {
  const Index n = recipe.dimension(), m = recipe.channels, p = recipe.equations ? 0 : recipe.inputs;
  Array x(recipe.states), F({n, n}), Q({n, n}), y(m), H({m, n}), R({m, m}), B({n, p});
  linearize(recipe, read_job(recipe, 1, 1, rows, fields),
            {x.mutable_data(), F.mutable_data(), Q.mutable_data(), y.mutable_data(), H.mutable_data(),
             R.mutable_data(), B.mutable_data()});
  return py::make_tuple(x, F, Q, y, H, R, B);
}

/// The index of the first of the matrices (count, n, n) that is no covariance, or -1.
Index first_bad_covariance(const Array& matrices) {
  require(matrices.ndim() == 3 && matrices.shape(1) == matrices.shape(2) && matrices.shape(1) <= most_states,
          "expected square matrices");
  const int n = static_cast<int>(matrices.shape(1));
  detail::Padded<double, Dynamic, Dynamic> matrix(n, n), scratch(n, n);
  detail::Padded<double, Dynamic> scale(n);
  const double* entries = matrices.data();
  for (Index k = 0; k < matrices.shape(0); ++k, entries += n * n) {
    matrix.fill([&](int i, int j) { return entries[i * n + j]; });
    if (!detail::is_covariance(matrix.view(), scratch.view(), scale.view())) return k;
  }
  return -1;
}

const Part part("engine", [](py::module_& module) {
  py::enum_<Method>(module, "Method", py::module_local())
      .value("linearized", Method::linearized)
      .value("unscented", Method::unscented)
      .value("lms", Method::lms)
      .value("simulation", Method::simulation);
  py::enum_<Status>(module, "Status", py::module_local())
      .value("bad_measurement", Status::bad_measurement)
      .value("prediction_not_finite", Status::prediction_not_finite)
      .value("innovation_not_finite", Status::innovation_not_finite)
      .value("indefinite_covariance", Status::indefinite_covariance);
  module.attr("DELICATE") = detail::Conditioning::delicate;
  module.attr("IMPRECISE") = detail::Conditioning::imprecise;
  module.attr("MOST_PREDICTIONS") = detail::most_predictions;
  module.attr("LOCK_OUT") = PythonStream::lock_out;
  py::class_<Kernel, std::shared_ptr<Kernel>>(module, "Kernel", py::module_local())
      .def(py::init(&read_kernel));
  py::class_<Recipe>(module, "Recipe", py::module_local())
      .def(py::init(&read_recipe))
      .def("run", run)
      .def("linearize", linearize_at);
  py::class_<PythonStream>(module, "Stream", py::module_local())
      .def(py::init<const Recipe&, const std::shared_ptr<Kernel>&>())
      .def_readwrite("steps", &PythonStream::steps)
      .def_readwrite("time", &PythonStream::time)
      .def_readwrite("pause_at", &PythonStream::pause_at)
      .def_readwrite("sensor", &PythonStream::sensor)
      .def("snapshot", &PythonStream::snapshot)
      .def("restore", &PythonStream::restore)
      .def("distance", &PythonStream::distance)
      .def("get", &PythonStream::get)
      .def("set", &PythonStream::set)
      .def("start", &PythonStream::start)
      .def("advance", &PythonStream::advance)
      .def("quick_step", &PythonStream::quick_step);
  module.def("first_bad_covariance", first_bad_covariance);
  module.def("describe", [](int status) { return describe(static_cast<Status>(status)); });
});

}  // namespace engine_part
}  // namespace recurva::bindings
