// Recursive least squares and the dual estimator.
#include <recurva/dual_estimator.hpp>

#include "parallel.hpp"

namespace recurva::bindings {
namespace adaptive_part {

using Rls = RLS<double, Dynamic>;
using ArmaEstimator = DualEstimator<double, Dynamic>;
using Vector = Eigen::Map<const Eigen::VectorXd>;
using Matrix = Eigen::Map<const Eigen::MatrixXd>;

constexpr int most_weights = 4096;

Vector vector(const Array& array, Index size, const char* name) {
  require_shape(array, {size}, name);
  return {array.data(), size};
}

Matrix symmetric(const Array& array, Index size, const char* name) {
  require_shape(array, {size, size}, name);
  return {array.data(), size, size};
}

template <class Entries>
Array to_array(const Entries& entries) {
  Array array(entries.size());
  std::copy_n(entries.data(), entries.size(), array.mutable_data());
  return array;
}

void require_size(Index size) {
  if (size < 1 || size > most_weights) throw py::value_error(describe(Status::bad_settings));
}

template <class Estimator>
std::vector<double> state_of(Estimator& estimator) {
  std::vector<double> state;
  estimator.visit_state([&](double value) { state.push_back(value); });
  return state;
}

/// A null pointer, which is None in Python, if all is well.
const char* complaint(Status status) { return status == Status::ok ? nullptr : describe(status); }

/// Where and why a batch call stopped, if it did.
using Outcome = std::pair<Index, const char*>;

template <class Estimator>
py::class_<Estimator> bind_estimator(py::module_& m, const char* name) {
  return py::class_<Estimator>(m, name, py::module_local())
      .def("copy", [](const Estimator& self) { return self; })
      .def("save", [](Estimator& self) { return to_array(state_of(self)); })
      .def("restore", [](Estimator& self, const Array& state) {
        require_shape(state, {static_cast<Index>(state_of(self).size())}, "state");
        self.visit_state([next = state.data()](double& value) mutable { value = *next++; });
      });
}

Rls create_rls(int size, double forgetting, double min_forgetting) {
  require_size(size);
  return Rls({forgetting, min_forgetting}, size);
}

bool set_prior(Rls& rls, const Array& w0, const Array& P0) {
  return rls.reset(vector(w0, rls.size(), "w0"), symmetric(P0, rls.size(), "P0")) == Status::ok;
}

/// The new weights, a complaint, or None if the arguments have first to be checked and converted.
py::object step_rls(Rls& rls, py::handle regressor, py::handle target) {
  if (!Array::check_(regressor) || !Py_IS_TYPE(regressor.ptr(), py::detail::npy_api::get().PyArray_Type_) ||
      !PyFloat_Check(target.ptr())) {
    return py::none();
  }
  const auto entries = py::reinterpret_borrow<Array>(regressor);
  const bool aligned = entries.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_;
  if (entries.ndim() != 1 || entries.size() != rls.size() || !aligned) return py::none();
  const Status status = rls.step(Vector(entries.data(), rls.size()), PyFloat_AS_DOUBLE(target.ptr()));
  if (status != Status::ok) return py::str(describe(status));
  return to_array(rls.weights());
}

/// `report` takes the prediction, error, residual and forgetting factor.
Outcome filter_rls(Rls rls, const Array& regressors, const Array& target, Array& weights, Array& report) {
  const Index count = target.size(), n = rls.size();
  require_shape(regressors, {count, n}, "regressors");
  require_shape(weights, {count, n}, "weights");
  require_shape(report, {4, count}, "report");
  const double *const a = regressors.data(), *const y = target.data();
  double *const w = weights.mutable_data(), *const out = report.mutable_data();
  Status status = Status::ok;
  const Index done = run_released(count, [&](Index t) {
    status = rls.step(Vector(a + t * n, n), y[t]);
    std::copy_n(rls.weights().data(), n, w + t * n);
    out[t] = rls.prediction();
    out[count + t] = rls.error();
    out[2 * count + t] = rls.residual();
    out[3 * count + t] = rls.forgetting();
    return status == Status::ok;
  });
  return {done, complaint(status)};
}

/// One series in each vector lane. Returns how many steps of each succeeded; its lane runs on after a
/// failure.
py::array_t<Index> filter_many_rls(Rls& start, double forgetting, double min_forgetting,
                                   const Array& regressors, const Array& target, Array& weights,
                                   Array& report, Index threads) {
  using Lanes = detail::PackOf<double>;
  using Recursion = detail::RlsRecursion<Lanes, Dynamic>;
  constexpr Index lanes = detail::lanes_of<Lanes>;
  const Index series = target.shape(0), count = target.shape(1), total = series * count;
  const int n = start.size();
  require_shape(regressors, {series, count, n}, "regressors");
  require_shape(target, {series, count}, "target");
  require_shape(weights, {series, count, n}, "weights");
  require_shape(report, {4, series, count}, "report");
  py::array_t<Index> steps(series);
  const double *const a = regressors.data(), *const y = target.data();
  double *const w = weights.mutable_data(), *const out = report.mutable_data();
  Index* const done = steps.mutable_data();
  std::fill_n(done, series, count);
  const std::vector<double> initial = state_of(start);

  const auto run = [&](Index group, Interrupts& interrupts) {
    const Index first = group * lanes;
    const int used = static_cast<int>(std::min(lanes, series - first));
    Recursion recursion(n, {forgetting, min_forgetting});
    recursion.state().each([next = initial.data()](Lanes& value) mutable { value = *next++; });
    for (Index t = 0; t < count; ++t, interrupts.poll()) {
      const auto at = [&](int lane) { return (first + std::min(lane, used - 1)) * count + t; };
      for (int i = 0; i < n; ++i) {
        recursion.regressor()[i] = detail::gather<Lanes>([&](int lane) { return a[at(lane) * n + i]; });
      }
      recursion.step(detail::gather<Lanes>([&](int lane) { return y[at(lane)]; }));
      recursion.commit();
      const Recursion::State& state = recursion.state();
      for (int lane = 0; lane < used; ++lane) {
        if (recursion.status(lane) != Status::ok) done[first + lane] = std::min(done[first + lane], t);
        for (int i = 0; i < n; ++i) w[at(lane) * n + i] = state.weights.data()[i].v[lane];
        out[at(lane)] = state.prediction.v[lane];
        out[total + at(lane)] = state.error.v[lane];
        out[2 * total + at(lane)] = state.residual.v[lane];
        out[3 * total + at(lane)] = state.forgetting.v[lane];
      }
    }
  };
  run_parallel((series + lanes - 1) / lanes, threads, [&] { return run; });
  return steps;
}

ArmaEstimator create_dual(const Array& coefficients, const Array& covariance, const Array& P0, int ar_order,
                          double variance, double mean, double R, double forgetting, double min_forgetting) {
  const Index n = coefficients.size();
  require_size(n);
  ArmaEstimator dual(vector(coefficients, n, "coefficients"), symmetric(covariance, n, "covariance"),
                     symmetric(P0, n, "P0"), {ar_order, variance, mean, R, {forgetting, min_forgetting}});
  if (dual.status() != Status::ok) throw py::value_error(describe(dual.status()));
  return dual;
}

/// `report` takes the signal, innovation and forecast.
Outcome filter_dual(ArmaEstimator dual, const Array& samples, int horizon, Array& coefficients,
                    Array& report) {
  const Index count = samples.size(), n = dual.size();
  require_shape(coefficients, {count, n}, "coefficients");
  require_shape(report, {3, count}, "report");
  const double* const y = samples.data();
  double *const w = coefficients.mutable_data(), *const out = report.mutable_data();
  const char* problem = nullptr;
  const Index done = run_released(count, [&](Index t) {
    if ((problem = complaint(dual.step(y[t])))) return false;
    std::copy_n(dual.coefficients().data(), n, w + t * n);
    out[t] = dual.signal();
    out[count + t] = dual.innovation();
    if (!std::isfinite(out[2 * count + t] = dual.forecast(horizon))) problem = "the forecast is not finite";
    return !problem;
  });
  return {done, problem};
}

const Part part("adaptive", [](py::module_& m) {
  m.attr("most_weights") = most_weights;
  bind_estimator<Rls>(m, "Rls")
      .def(py::init(&create_rls))
      .def("set_prior", &set_prior)
      .def("step", &step_rls)
      .def("filter", &filter_rls)
      .def("filter_many", &filter_many_rls)
      .def("weights", [](const Rls& self) { return to_array(self.weights()); })
      .def("error", &Rls::error)
      .def("rank", &Rls::rank);
  bind_estimator<ArmaEstimator>(m, "ArmaEstimator")
      .def(py::init(&create_dual))
      .def("step", [](ArmaEstimator& self, double y) { return complaint(self.step(y)); })
      .def("filter", &filter_dual)
      .def("forecast", &ArmaEstimator::forecast)
      .def("coefficients", [](const ArmaEstimator& self) { return to_array(self.coefficients()); });
});

}  // namespace adaptive_part
}  // namespace recurva::bindings
