// recurva._native.imm
#include "engine/python_stream.hpp"
#include "imm_stream.hpp"
#include "parallel.hpp"

namespace recurva::bindings {
namespace imm_part {

ImmRecipe read_modes(const py::list& recipes, const Array& switching, const Array& probabilities) {
  std::vector<Recipe> modes;
  for (const py::handle recipe : recipes) modes.push_back(recipe.cast<const Recipe&>());
  const int count = static_cast<int>(modes.size());
  require(count > 0 && count <= most_states, "bad number of modes");
  require_shape(switching, {count, count}, "switching");
  require_shape(probabilities, {count}, "probabilities");

  Recipe whole = modes[0];
  for (const Recipe& mode : modes) {
    require(mode.states == whole.states && mode.quaternions == whole.quaternions &&
                mode.channels == whole.channels && mode.sensors.size() == whole.sensors.size(),
            "the modes differ in size");
    whole.inputs = std::max(whole.inputs, mode.inputs);
    whole.gate = std::max(whole.gate, mode.gate);
    if (!mode.continuous) whole.continuous = false, whole.dt = 1;
    if (mode.calls_back()) whole.equations = mode.equations;
  }
  ImmRecipe recipe{modes, whole, detail::Padded<double, Dynamic, Dynamic>(count, count),
                   detail::Padded<double, Dynamic>(count)};
  recipe.switching.fill([&](int i, int j) { return switching.data()[i * count + j]; });
  recipe.probabilities.fill([&](int k, int) { return probabilities.data()[k]; });
  return recipe;
}

ImmStream& imm_of(PythonStream& stream) { return dynamic_cast<ImmStream&>(stream.estimator()); }

/// Gives the digits of a stream, by running one. Each mode's job has its own fields, and the first has the
/// results.
class ImmBatch {
 public:
  ImmBatch(const ImmRecipe& recipe, const std::vector<Job>& jobs, Blocks<double> probabilities)
      : stream_(recipe),
        jobs_(jobs),
        probabilities_(probabilities),
        update_first_(recipe.whole.update_first) {}

  void operator()(Index series, Interrupts& interrupts) {
    const Job& job = jobs_[0];
    set_fields(series, 0);
    stream_.start();
    for (Index t = 0; t < job.samples; ++t, interrupts.poll()) {
      if (t > 0) set_fields(series, t);
      if (job.sensor) stream_.select_sensor(static_cast<int>(*job.sensor.at(0, t)));
      const double* const y = job.y.at(series, t);
      const Status status =
          std::any_of(y, y + job.y.size, [](double value) { return std::isinf(value); })
              ? Status::bad_measurement
              : stream_.propose(t > 0 || !update_first_, y, job.u.at(series, t), *job.dt.at(series, t));
      if (status != Status::ok) {
        *job.status.at(series) = static_cast<Index>(status), *job.stopped_at.at(series) = t;
        return;
      }
      stream_.commit();
      store(series, t);
    }
    const auto& totals = stream_.recursion.state().totals;
    *job.loglik.at(series) = totals.loglik(), *job.conditioning.at(series) = totals.conditioning;
  }

 private:
  void set_fields(Index series, Index t) {
    for (int k = 0; k < stream_.recursion.model.count(); ++k) {
      for (const auto& [field, values] : jobs_[k].fields) {
        if (t == 0 || values.time_step != 0)
          set_field(stream_.recursion.model.stream(k), field, values, series, t);
      }
    }
  }

  void store(Index series, Index t) {
    const Job& job = jobs_[0];
    const auto& state = stream_.recursion.state();
    const auto write = [&](const auto& to, const auto& from) {
      for (int j = 0; to && j < from.cols(); ++j)
        std::copy_n(&from(0, j), from.rows(), to.at(series, t) + j * from.rows());
    };
    write(job.mean, state.belief.mean), write(job.cov, state.belief.cov);
    write(job.innovation, state.report.innovation), write(job.innovation_variance, state.report.variance);
    write(job.rejected, state.report.rejected);
    *job.nis.at(series, t) = state.report.nis;
    for (int k = 0; k < probabilities_.size; ++k)
      probabilities_.at(series, t)[k] = stream_.recursion.probability(k);
  }

  ImmStream stream_;
  const std::vector<Job>& jobs_;
  Blocks<double> probabilities_;
  bool update_first_;
};

/// As the engine's `run`, with the fields of each mode.
py::dict run(const ImmRecipe& recipe, Index series, Index samples, const py::object& rows,
             const py::list& fields, bool with_cov, Index threads) {
  require(fields.size() == recipe.modes.size(), "each mode needs its fields");
  std::vector<Job> jobs;
  for (const py::handle own : fields)
    jobs.push_back(engine_part::read_job(recipe.whole, series, samples, rows, own.cast<py::dict>()));

  py::dict results;
  const auto allocate = [&](const char* name, auto& blocks, std::vector<Index> shape) {
    shape.insert(shape.begin(), series);
    py::array_t<std::remove_pointer_t<decltype(blocks.data)>> array(shape);
    const Index per_series = array.size() / std::max<Index>(series, 1),
                size = per_series / std::max<Index>(samples, 1);
    blocks = {array.mutable_data(), size, per_series, size};
    if (shape.size() == 1) std::fill_n(blocks.data, series, 0);
    results[name] = array;
  };
  const Index n = recipe.whole.dimension(), m = recipe.whole.channels;
  Job& job = jobs[0];
  Blocks<double> probabilities;
  allocate("mean", job.mean, {samples, recipe.whole.states});
  if (with_cov) allocate("cov", job.cov, {samples, n, n});
  allocate("mode_probability", probabilities, {samples, static_cast<Index>(jobs.size())});
  allocate("innovation", job.innovation, {samples, m});
  allocate("innovation_variance", job.innovation_variance, {samples, m});
  allocate("rejected", job.rejected, {samples, m});
  allocate("nis", job.nis, {samples});
  allocate("loglik", job.loglik, {}), allocate("conditioning", job.conditioning, {});
  allocate("status", job.status, {}), allocate("stopped_at", job.stopped_at, {});
  if (series > 0 && samples > 0)
    run_parallel(series, recipe.whole.calls_back() ? 1 : threads,
                 [&] { return ImmBatch(recipe, jobs, probabilities); });
  return results;
}

const Part part("imm", [](py::module_& module) {
  py::class_<ImmRecipe>(module, "Recipe", py::module_local())
      .def(py::init(&read_modes))
      .def("run", run)
      .def("stream", [](const ImmRecipe& recipe) {
        return std::make_unique<PythonStream>(recipe.whole, std::make_unique<ImmStream>(recipe));
      });
  module.def("set_field", [](PythonStream& stream, int mode, const std::string& name, const Array& values) {
    set_field(imm_of(stream).recursion.model.stream(mode), field_named(name), {values.data(), values.size()},
              0, 0);
  });
  module.def("probabilities", [](PythonStream& stream) {
    const auto& recursion = imm_of(stream).recursion;
    Array found(recursion.model.count());
    for (int k = 0; k < recursion.model.count(); ++k) found.mutable_data()[k] = recursion.probability(k);
    return found;
  });
});

}  // namespace imm_part
}  // namespace recurva::bindings
