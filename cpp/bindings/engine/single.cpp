// The estimators for one series at a time.
#include "batch.hpp"
#include "simulator.hpp"

namespace recurva::bindings {

namespace {

template <class Recursion>
class StreamOf final : public Stream {
 public:
  explicit StreamOf(const Recipe& recipe)
      : recursion_(make_recursion<Recursion>(recipe)), covariance_(recipe.dimension(), recipe.dimension()) {}

  Slot<double> slot(Field field) override { return find_slot(recursion_, field); }

  Slot<const double> covariance() override {
    if constexpr (has_covariance<Recursion>) {
      return slot_of(detail::covariance_of<typename Recursion::Form>(recursion_.state().belief, covariance_));
    } else {
      throw std::invalid_argument("this estimator has no covariance");
    }
  }

  void start() override { recursion_.start(); }

  void select_sensor(int sensor) override { recursion_.model.select_sensor(sensor); }

  Status propose(bool predict, const double* y, const double* u, double dt) override {
    if (predict) {
      y ? recursion_.step(y, u, dt) : recursion_.predict(u, dt);
    } else {
      recursion_.update(y, u);
    }
    return recursion_.failed() ? recursion_.status() : Status::ok;
  }

  bool turns_imprecise() const override {
    if constexpr (has_covariance<Recursion>) {
      return recursion_.candidate().totals.conditioning == detail::Conditioning::imprecise &&
             recursion_.state().totals.conditioning != detail::Conditioning::imprecise;
    } else {
      return false;
    }
  }

  const double* rejected() const override {
    if constexpr (has_covariance<Recursion>) {
      if (recursion_.corrected()) return recursion_.candidate().report.rejected.data();
    }
    return nullptr;
  }

  Status distance(const double* y, const double* u, double& result) override {
    if constexpr (has_covariance<Recursion>) {
      result = recursion_.distance(y, u);
      return recursion_.status();
    } else {
      return Status::bad_settings;
    }
  }

  const double* commit() override {
    recursion_.commit();
    return recursion_.state().belief.mean.data();
  }

 private:
  Recursion recursion_;
  detail::Padded<double, Dynamic, Dynamic> covariance_;
};

template <class Model>
void linearize_as(const Recipe& recipe, const Job& job, const Linearization& out) {
  Model model(recipe);
  detail::Padded<double, Dynamic> x(recipe.states), next(x), y(recipe.channels);
  for (const auto& [field, values] : job.fields) {
    const Slot<double> slot = field == Field::x0 ? slot_of(x) : model.slot(field);
    require_size(slot, values);
    Lanes<double>().read(values, 0, slot);
  }
  model.state_space().normalize(x.data());
  const auto write = [](double* to, const auto& matrix) {
    for (int i = 0; i < matrix.rows(); ++i) {
      for (int j = 0; j < matrix.cols(); ++j) *to++ = matrix(i, j);
    }
  };
  const double *const u = job.u.data, dt = *job.dt.data;
  detail::Jacobian<Model, true> forward(model);
  const auto map = model.transition(u, dt);
  const auto& F = forward(map, x, next);
  write(out.x, next), write(out.F, F),
      write(out.Q, detail::ProcessNoise<Model>(model)(model, map, x, u, dt, &F));
  if constexpr (Model::is_linear) write(out.B, model.B());
  write(out.R, model.measurement_noise(x.data(), u));
  write(out.H, detail::Jacobian<Model, false>(model)(model.measurement(u), x, y));
  write(out.y, y);
}

}  // namespace

std::unique_ptr<Stream> make_stream(const Recipe& recipe) {
  return make_runner<Stream, StreamOf, double>(recipe);
}

std::unique_ptr<Batch> make_batch(const Recipe& recipe, const Job& job) {
  if (recipe.method == Method::simulation) return make_simulator<double>(recipe, job);
  return make_runner<Batch, BatchOf, double>(recipe, job);
}

void linearize(const Recipe& recipe, const Job& job, const Linearization& out) {
  recipe.equations ? linearize_as<RecordedModel<double>>(recipe, job, out)
                   : linearize_as<MatrixModel<double>>(recipe, job, out);
}

}  // namespace recurva::bindings
