// A tuple of the library's Kalman filters as the modes of an ImmRecursion.
#pragma once

#include <tuple>

#include "imm_recursion.hpp"

namespace recurva::detail {

template <class Recursion>
class RecursionMode {
  using T = typename Recursion::Number;

 public:
  /// Where the IMM is in discrete time, a continuous mode takes its usual step.
  RecursionMode(Recursion& recursion, bool timed) : recursion_(recursion), timed_(timed) {}

  void start(const typename Recursion::Belief& belief) {
    recursion_.candidate().belief = belief;
    recursion_.start();
  }

  void load(const T* mean, const T* cov) {
    auto& belief = recursion_.state().belief;
    std::copy_n(mean, int{belief.mean.rows()}, belief.mean.data());
    belief.cov.fill([&](int i, int j) { return cov[i + j * belief.cov.rows()]; });
    recursion_.state().totals = {};
    recursion_.unsettle();
  }

  void store(T* mean, T* cov) const {
    const auto& belief = recursion_.state().belief;
    std::copy_n(belief.mean.data(), int{belief.mean.rows()}, mean);
    for (int j = 0; j < belief.cov.cols(); ++j)
      cov = std::copy_n(&belief.cov(0, j), int{belief.cov.rows()}, cov);
  }

  Status predict(const T* u, T dt) {
    recursion_.predict(u, timed_ ? dt : recursion_.model.dt());
    return conclude();
  }

  Status update(const T* y, const T* u, bool gated) {
    gated ? recursion_.update(y, u) : static_cast<void>(recursion_.distance(y, u));
    return conclude();
  }

  ModeReport<T> report() const {
    const auto& [belief, found, totals] = recursion_.state();
    return {found.innovation.data(), found.variance.data(), found.rejected.data(), found.nis, totals};
  }

 private:
  Status conclude() {
    if (recursion_.failed()) return recursion_.status();
    recursion_.commit();
    return Status::ok;
  }

  Recursion& recursion_;
  bool timed_;
};

template <class... Filters>
class FilterModes {
  using First = typename std::tuple_element_t<0, std::tuple<Filters...>>::Model;
  template <class Filter>
  using FormOf = typename std::decay_t<decltype(Access::recursion(std::declval<Filter&>()))>::Form;

 public:
  using Number = typename First::Number;
  using Space = typename First::Space;
  static constexpr int Count = sizeof...(Filters), States = First::States, Dimension = First::Dimension,
                       Channels = First::Channels;
  static constexpr int Inputs =
      ((Filters::Model::Inputs == Dynamic) || ...) ? Dynamic : std::max({Filters::Model::Inputs...});
  static constexpr bool is_continuous = (Filters::Model::is_continuous && ...);

  static_assert((std::is_same_v<typename Filters::Model::Number, Number> && ...),
                "the modes must share one scalar type");
  static_assert(((Filters::Model::States == States && Filters::Model::Dimension == Dimension &&
                  Filters::Model::Channels == Channels) &&
                 ...),
                "the modes must have the same states and channels");

  explicit FilterModes(const std::tuple<Filters...>& given) : filters(given) {}

  static constexpr int count() { return Count; }
  int states() const { return first().states(); }
  int dimension() const { return first().dimension(); }
  int channels() const { return first().channels(); }
  /// A mode without inputs ignores those of the others.
  int inputs() const {
    return std::apply([](const auto&... each) { return std::max({each.model().inputs()...}); }, filters);
  }
  const Space& state_space() const { return first().state_space(); }
  bool is_angle(int channel) const { return holds(first().measurement_angles(), channel); }

  Number dt() const { return is_continuous ? first().dt() : 1; }
  bool splits(Number step) const { return step > dt(); }
  /// In the mode that needs the most.
  Number predictions_in(Number step) const {
    const auto of = [step](const auto& model) {
      return model.splits(step) ? model.predictions_in(step) : Number(1);
    };
    return std::apply([&](const auto&... each) { return std::max({step / dt(), of(each.model())...}); },
                      filters);
  }

  Status select_sensor(int sensor) {
    const auto select = [sensor](auto&... each) {
      return ((each.model().select_sensor(sensor) == Status::ok) && ...);
    };
    return std::apply(select, filters) ? Status::ok : Status::bad_settings;
  }
  int sensor_channels() const { return first().sensor_channels(); }

  Status status() const {
    const auto all_fit = [this](const auto&... each) { return (this->fits(each) && ...); };
    return std::apply(all_fit, filters) ? Status::ok : Status::bad_settings;
  }

  static bool is_root(int k) {
    constexpr bool roots[] = {is_square_root<FormOf<Filters>>...};
    return roots[k];
  }

  template <class Visit>
  void visit(int k, Visit&& call) {
    const auto at = [&](auto& filter) {
      if (k-- == 0) call(RecursionMode(Access::recursion(filter), is_continuous));
    };
    std::apply([&](auto&... each) { (at(each), ...); }, filters);
  }

  std::tuple<Filters...> filters;

 private:
  const First& first() const { return std::get<0>(filters).model(); }

  template <class List>
  static bool holds(const List& list, int index) {
    return std::find(list.begin(), list.end(), index) != list.end();
  }

  template <class Filter>
  bool fits(const Filter& filter) const {
    const auto& model = filter.model();
    const auto same = [](const auto& a, const auto& b) {
      return a.size() == b.size() &&
             std::all_of(a.begin(), a.end(), [&](int index) { return holds(b, index); });
    };
    return filter.status() == Status::ok && model.states() == states() && model.channels() == channels() &&
           (model.inputs() == inputs() || model.inputs() == 0) && (!is_continuous || model.dt() == dt()) &&
           same(model.state_angles(), state_space().angles()) &&
           same(model.state_space().quaternions(), state_space().quaternions());
  }
};

}  // namespace recurva::detail
