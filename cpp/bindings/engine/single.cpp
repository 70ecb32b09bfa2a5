// The estimators for one series at a time.
#include "batch.hpp"

namespace recurva::bindings {

namespace {

template <class Recursion>
class StreamOf final : public Stream {
 public:
  explicit StreamOf(const Recipe& recipe)
      : recursion_(make_recursion<Recursion>(recipe)), covariance_(recipe.states, recipe.states) {}

  Slot<double> slot(Field field) override { return find_slot(recursion_, field); }

  Slot<const double> covariance() override {
    if constexpr (has_covariance<Recursion>) {
      return slot_of(detail::covariance_of<typename Recursion::Form>(recursion_.state().belief, covariance_));
    } else {
      throw std::invalid_argument("this estimator has no covariance");
    }
  }

  void start() override { recursion_.start(); }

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

  const double* commit() override {
    recursion_.commit();
    return recursion_.state().belief.mean.data();
  }

 private:
  Recursion recursion_;
  detail::Padded<double, Dynamic, Dynamic> covariance_;
};

}  // namespace

std::unique_ptr<Stream> make_stream(const Recipe& recipe) {
  return make_runner<Stream, StreamOf, double>(recipe);
}

std::unique_ptr<Batch> make_batch(const Recipe& recipe, const Job& job) {
  return make_runner<Batch, BatchOf, double>(recipe, job);
}

void linearize(const Recipe& recipe, const double* params, const double* x, const double* u, double dt,
               double* out) {
  RecordedModel<double> model(recipe);
  std::copy_n(params, model.params().rows, model.params().data);
  detail::Padded<double, Dynamic> point(recipe.states);
  std::copy_n(x, recipe.states, point.data());
  const auto write = [&](const auto& map, int m) {
    detail::Jacobian<RecordedModel<double>, Dynamic> jacobian(model, m);
    detail::Padded<double, Dynamic> image(m);
    const auto& J = jacobian(map, point, image);
    out = std::copy_n(image.data(), m, out);
    for (int i = 0; i < m; ++i) {
      for (int j = 0; j < recipe.states; ++j) *out++ = J(i, j);
    }
  };
  write(model.transition(u, dt), recipe.states);
  write(model.measurement(u), recipe.channels);
}

}  // namespace recurva::bindings
