// An IMM whose modes are the engine's streams, and which is itself one.
#pragma once

#include <recurva/detail/imm_recursion.hpp>

#include "engine/recipe.hpp"

namespace recurva::bindings {

/// A mode as ImmRecursion takes it.
struct StreamMode {
  void load(const double* mean, const double* cov) const {
    const Slot<double> x = stream.slot(Field::mean), P = stream.slot(Field::cov);
    std::copy_n(mean, x.rows, x.data);
    for (int j = 0; j < P.cols; ++j) std::copy_n(cov + j * P.rows, P.rows, P.data + j * P.stride);
    number(Field::log_terms) = number(Field::conditioning) = 0;
    number(Field::factor) = 1;
  }

  void store(double* mean, double* cov) const {
    const Slot<double> x = stream.slot(Field::mean), P = stream.slot(Field::cov);
    std::copy_n(x.data, x.rows, mean);
    for (int j = 0; j < P.cols; ++j) cov = std::copy_n(P.data + j * P.stride, P.rows, cov);
  }

  Status predict(const double* u, double dt) const {
    return conclude(stream.propose(true, nullptr, u, own_step > 0 ? own_step : dt));
  }

  /// A distance leaves behind the update that it came from, which has no gate.
  Status update(const double* y, const double* u, bool gated) const {
    double distance;
    return conclude(gated ? stream.propose(false, y, u, 0) : stream.distance(y, u, distance));
  }

  detail::ModeReport<double> report() const {
    return {&number(Field::innovation),
            &number(Field::variance),
            &number(Field::rejected),
            number(Field::nis),
            {number(Field::log_terms), number(Field::factor), number(Field::conditioning)}};
  }

  double& number(Field field) const { return *stream.slot(field).data; }
  Status conclude(Status status) const {
    if (status == Status::ok) stream.commit();
    return status;
  }

  Stream& stream;
  double own_step;  ///< zero if it takes the IMM's
};

/// What an IMM is made of. `whole` is what its modes amount to for a caller.
struct ImmRecipe {
  std::vector<Recipe> modes;
  Recipe whole;
  detail::Padded<double, Dynamic, Dynamic> switching;
  detail::Padded<double, Dynamic> probabilities;
};

/// A copy shares the streams.
class StreamModes {
 public:
  using Number = double;
  static constexpr int Count = Dynamic, States = Dynamic, Dimension = Dynamic, Channels = Dynamic;

  explicit StreamModes(const ImmRecipe& recipe)
      : recipes_(recipe.modes), whole_(recipe.whole), space_(whole_.states) {
    for (const Recipe& mode : recipes_) streams_.push_back(make_stream(mode));
    for (const int w : whole_.quaternions) space_.declare_quaternion(w);
    for (const int i : whole_.angles) space_.declare_angle(i);
  }

  int count() const { return static_cast<int>(streams_.size()); }
  int states() const { return whole_.states; }
  int dimension() const { return whole_.dimension(); }
  int channels() const { return whole_.channels; }
  double dt() const { return whole_.dt; }
  const auto& state_space() const { return space_; }
  bool is_root(int k) const { return recipes_[k].square_root; }

  bool is_angle(int channel) const {
    const std::vector<int>& angles = whole_.sensors[sensor_].angles;
    return std::find(angles.begin(), angles.end(), channel) != angles.end();
  }

  void select_sensor(int sensor) {
    sensor_ = sensor;
    for (const auto& stream : streams_) stream->select_sensor(sensor);
  }

  Stream& stream(int k) { return *streams_.at(k); }

  template <class Visit>
  void visit(int k, Visit&& call) {
    call(StreamMode{*streams_[k], whole_.continuous ? 0 : recipes_[k].dt});
  }

 private:
  std::vector<Recipe> recipes_;
  Recipe whole_;
  std::vector<std::shared_ptr<Stream>> streams_;
  detail::StateSpace<Dynamic, Dynamic> space_;
  int sensor_ = 0;
};

/// Its own form of `cov` is the table of the modes' beliefs. The matrices and the start are fields of each
/// mode.
class ImmStream final : public Stream {
 public:
  explicit ImmStream(const ImmRecipe& recipe) : recursion(StreamModes(recipe), recipe) {
    if (!recursion.valid()) throw std::invalid_argument(describe(Status::bad_settings));
  }

  Slot<double> slot(Field field) override {
    auto& state = recursion.state();
    const auto single = [](double& value) { return Slot<double>{&value, 1, 1, 0}; };
    if (field == Field::mean) return whole(state.belief.mean);
    if (field == Field::cov) return whole(state.modes.numbers);
    if (field == Field::innovation) return whole(state.report.innovation);
    if (field == Field::variance) return whole(state.report.variance);
    if (field == Field::rejected) return whole(state.report.rejected);
    if (field == Field::nis) return single(state.report.nis);
    if (field == Field::log_terms) return single(state.totals.log_terms);
    if (field == Field::factor) return single(state.totals.factor);
    if (field == Field::conditioning) return single(state.totals.conditioning);
    throw std::invalid_argument("this field belongs to the modes");
  }

  /// Worked out afresh, since the table may have been set.
  Slot<const double> covariance() override {
    auto& spare = recursion.candidate();
    spare.modes = recursion.state().modes;
    recursion.combine(spare);
    const Slot<double> P = whole(spare.belief.cov);
    return {P.data, P.rows, P.cols, P.stride};
  }

  void start() override {
    for (int k = 0; k < recursion.model.count(); ++k) recursion.model.stream(k).start();
    recursion.start_from_modes();
  }

  void select_sensor(int sensor) override { recursion.model.select_sensor(sensor); }

  [[gnu::noinline]] Status propose(bool predict, const double* y, const double* u, double dt) override {
    recursion.step(y, u, predict ? dt : 0);
    return recursion.status();
  }

  bool turns_imprecise() const override {
    return recursion.candidate().totals.conditioning == detail::Conditioning::imprecise &&
           recursion.state().totals.conditioning != detail::Conditioning::imprecise;
  }

  const double* rejected() const override {
    return recursion.corrected() ? recursion.candidate().report.rejected.data() : nullptr;
  }

  Status distance(const double* y, const double* u, double& result) override {
    result = recursion.distance(y, u);
    return recursion.status();
  }

  const double* commit() override {
    recursion.commit();
    return recursion.state().belief.mean.data();
  }

  detail::ImmRecursion<StreamModes> recursion;

 private:
  template <class Matrix>
  static Slot<double> whole(Matrix& matrix) {
    return {matrix.data(), matrix.rows(), matrix.cols(), matrix.view().column_step()};
  }
};

}  // namespace recurva::bindings
