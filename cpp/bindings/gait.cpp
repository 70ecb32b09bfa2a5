// Strapdown, the orientation filter and the gait filters.
#include <memory>
#include <recurva/gait/chain_filter.hpp>
#include <recurva/gait/markov_filter.hpp>
#include <recurva/gait/orientation_filter.hpp>
#include <vector>

#include "binding.hpp"

namespace recurva::bindings {
namespace gait_part {

using namespace gait;
using Chain = ChainFilter<double>;
using Pair = ChainFilter<double, 2>;
using Learner = ChainFilter<double, segment_count, true>;
using Markov = MarkovFilter<double>;

/// Every tuning constant, under the name that Python knows it by.
struct Settings {
  PhaseSettings phase;
  ChainSettings chain;
  MarkovSettings markov;

  template <class Visit>
  void each(Visit&& visit) {
#define FIELD(name) visit(#name, name)
    FIELD(phase.rest), FIELD(phase.push_off), FIELD(phase.swing), FIELD(phase.heel_strike);
    FIELD(phase.window), FIELD(phase.patience);
    FIELD(chain.gyr_noise), FIELD(chain.gyr_scale_noise), FIELD(chain.acc_noise), FIELD(chain.roughness);
    FIELD(chain.bias_spread), FIELD(chain.bias_drift), FIELD(chain.joint_play), FIELD(chain.hip_play);
    FIELD(chain.twist_time), FIELD(chain.body_speed), FIELD(chain.rest_speed);
    FIELD(chain.tear), FIELD(chain.recovery), FIELD(chain.delay);
    FIELD(markov.trunk_acc), FIELD(markov.thigh_acc), FIELD(markov.shank_acc), FIELD(markov.trunk_variance);
    FIELD(markov.thigh_variance), FIELD(markov.shank_variance), FIELD(markov.variance_window);
    FIELD(markov.angle_noise), FIELD(markov.bias_size), FIELD(markov.bias_time), FIELD(markov.tilt_noise);
    FIELD(markov.joint_noise);
#undef FIELD
  }
};

py::dict default_settings() {
  py::dict values;
  Settings().each([&](const char* name, double value) { values[name] = value; });
  return values;
}

/// A sensor's calibration is a row of the struct's members, in order.
constexpr Index sensor_columns = 20;

template <class Visit>
void each_column(SensorCalibration& sensor, Visit&& visit) {
  for (double& value : sensor.mounting) visit(value);
  for (auto* vector : {&sensor.upper_lever, &sensor.lower_lever, &sensor.gyr_bias, &sensor.acc_bias}) {
    for (double& value : *vector) visit(value);
  }
  visit(sensor.acc_delay);
  visit(sensor.twist);
  visit(sensor.acc_reversed);
  visit(sensor.faces_forward);
}

/// Reads consecutive doubles into members of any type.
struct Reader {
  template <class Member>
  void operator()(Member& member) {
    const double value = *next++;
    if constexpr (std::is_floating_point_v<Member>) {
      member = value;
    } else {
      member = static_cast<Member>(value >= 0 && value < 1e9 ? static_cast<int>(value) : 0);
    }
  }
  const double* next;
};

struct Writer {
  template <class Member>
  void operator()(const Member& member) {
    values.push_back(static_cast<double>(member));
  }
  Array array() const { return Array(static_cast<Index>(values.size()), values.data()); }
  std::vector<double> values;
};

template <class Filter>
Array save(Filter& filter) {
  Writer writer;
  filter.visit_state(writer);
  return writer.array();
}

template <class Filter>
void restore(Filter& filter, const Array& state) {
  require_shape(state, {save(filter).size()}, "state");
  Reader reader{state.data()};
  filter.visit_state(reader);
}

Imu<double> imu_at(const double* acc, const double* gyr) {
  return {{acc[0], acc[1], acc[2]}, {gyr[0], gyr[1], gyr[2]}};
}

double* put(double* out, const Quaternion<double>& q) {
  for (const double value : {q.w(), q.x(), q.y(), q.z()}) *out++ = value;
  return out;
}

/// Calls step(filter, t) for each sample, and advances `filter` only if all went well.
/// Returns None, or the index of the sample that failed and why.
template <class Filter, class Step>
py::object run_all(Filter& filter, Index count, Step&& step) {
  Status status = Status::ok;
  Index done = 0;
  if (count == 1) {  // streaming: a failed step changes nothing, so neither copy nor release pays
    status = step(filter, 0);
  } else {
    const auto copy = std::make_unique<Filter>(filter);
    done = run_released(count, [&](Index t) { return (status = step(*copy, t)) == Status::ok; });
    if (status == Status::ok) filter = *copy;
  }
  return status == Status::ok ? py::object(py::none()) : py::make_tuple(done, describe(status));
}

/// A filter with the segments that it was built for.
template <class Filter>
struct Leg {
  Filter filter;
  int first, count;
};

template <class Filter>
std::unique_ptr<Leg<Filter>> create(int first, const Array& sensors, double rate, const py::dict& values,
                                    bool by_norm) {
  const Index count = sensors.ndim() ? sensors.shape(0) : 0;
  require_shape(sensors, {count, sensor_columns}, "sensors");
  if (first < 0 || count < 1 || first + count > segment_count) throw py::value_error("no such segments");
  Calibration calibration{Segment(first), Segment(first + count - 1)};
  Reader reader{sensors.data()};
  for (int s = first; s <= calibration.last; ++s) each_column(calibration.sensors[s], reader);
  Settings settings;
  settings.each([&](const char* name, double& value) { value = py::cast<double>(values[name]); });
  settings.markov.jump_rule = by_norm ? JumpRule::norm : JumpRule::phase;
  const auto own = [&] {
    if constexpr (std::is_same_v<Filter, Markov>) {
      return settings.markov;
    } else {
      return settings.chain;
    }
  }();
  std::unique_ptr<Leg<Filter>> leg(
      new Leg<Filter>{Filter(calibration, rate, own, settings.phase), first, int(count)});
  if (leg->filter.status() != Status::ok) throw py::value_error(describe(Status::bad_settings));
  return leg;
}

/// acc and gyr are (segments, T, 3). A row of `out` is hip, knee, phase, mode, gap and each orientation;
/// the learner's ends with the misfit below each segment.
template <class Filter>
py::object run(Leg<Filter>& leg, const Array& acc, const Array& gyr, Array& out) {
  constexpr bool learning = std::is_same_v<Filter, Learner>;
  const int first = leg.first, count = leg.count;
  const Index length = acc.ndim() == 3 ? acc.shape(1) : 0, width = 5 + (learning ? 5 : 4) * count;
  require_shape(acc, {count, length, 3}, "acc");
  require_shape(gyr, {count, length, 3}, "gyr");
  require_shape(out, {length, width}, "out");
  const double *const a = acc.data(), *const g = gyr.data();
  double* const rows = out.mutable_data();
  LegSample<double> sample;
  return run_all(leg.filter, length, [&](Filter& filter, Index t) {
    for (int i = 0; i < count; ++i)
      sample[first + i] = imu_at(a + 3 * (i * length + t), g + 3 * (i * length + t));
    const Status status = filter.step(sample);
    const Estimate<double>& found = filter.estimate();
    double* row = rows + t * width;
    for (const double value :
         {found.hip, found.knee, double(found.phase), double(found.mode), double(found.gap)}) {
      *row++ = value;
    }
    for (int i = 0; i < count; ++i) row = put(row, found.orientation[first + i]);
    if constexpr (learning) {
      for (int i = 0; i < count; ++i) *row++ = filter.misfit(Segment(first + i));
    }
    return status;
  });
}

Array learned(const Leg<Learner>& leg) {
  Writer writer;
  for (int i = 0; i < leg.count; ++i) {
    SensorCalibration sensor = leg.filter.calibration(Segment(leg.first + i));
    each_column(sensor, writer);
  }
  return writer.array();
}

/// A row of `out` is the orientation, the dynamic acceleration and its variance. `start` may be empty.
py::object strapdown(const Array& acc, const Array& gyr, double rate, double window, const Array& start,
                     Array& out) {
  const Index length = acc.ndim() ? acc.shape(0) : 0;
  require_shape(acc, {length, 3}, "acc");
  require_shape(gyr, {length, 3}, "gyr");
  require_shape(out, {length, 8}, "out");
  const double *const a = acc.data(), *const g = gyr.data(), *const q = start.data();
  double* const rows = out.mutable_data();
  auto initial =
      start.size() == 4 ? Strapdown<>(rate, window, {q[0], q[1], q[2], q[3]}) : Strapdown<>(rate, window);
  return run_all(initial, length, [&](Strapdown<>& filter, Index t) {
    const Status status = filter.step(imu_at(a + 3 * t, g + 3 * t));
    double* const row = put(rows + 8 * t, filter.orientation());
    std::copy_n(filter.dynamic_acc().data(), 3, row);
    row[3] = filter.variance();
    return status;
  });
}

/// A row of `out` is the orientation, and `tracked` says whether it was followed. A `delay` of NaN is the
/// usual.
py::object orientation(const Array& acc, const Array& gyr, double rate, double delay, Array& out,
                       Array& tracked) {
  const Index length = acc.ndim() ? acc.shape(0) : 0;
  require_shape(acc, {length, 3}, "acc");
  require_shape(gyr, {length, 3}, "gyr");
  require_shape(out, {length, 4}, "out");
  require_shape(tracked, {length}, "tracked");
  const double *const a = acc.data(), *const g = gyr.data();
  double *const rows = out.mutable_data(), *const flags = tracked.mutable_data();
  OrientationFilter<> initial(rate, {delay});
  return run_all(initial, length, [&](OrientationFilter<>& filter, Index t) {
    const Status status = filter.step(imu_at(a + 3 * t, g + 3 * t));
    put(rows + 4 * t, filter.orientation());
    flags[t] = filter.tracked();
    return status;
  });
}

template <class Filter>
auto bind(py::module_& m, const char* name) {
  py::class_<Leg<Filter>> type(m, name, py::module_local());
  type.def(py::init(&create<Filter>)).def("run", &run<Filter>);
  if constexpr (!std::is_same_v<Filter, Learner>) {
    type.def("save", [](Leg<Filter>& leg) { return save(leg.filter); });
    type.def("restore", [](Leg<Filter>& leg, const Array& state) { restore(leg.filter, state); });
  }
  return type;
}

const Part part("gait", [](py::module_& m) {
  m.attr("largest_acc") = largest_acc;
  m.attr("largest_gyr") = largest_gyr;
  m.attr("longest_delay") = longest_delay;
  m.attr("longest_gap") = gait::detail::longest_gap;
  m.attr("longest_window") = gait::detail::MovingWindow<double>::capacity;
  m.def("default_settings", &default_settings);
  m.def("strapdown", &strapdown);
  m.def("orientation", &orientation);
  bind<Chain>(m, "Chain");
  bind<Pair>(m, "Pair");
  bind<Markov>(m, "Markov");
  bind<Learner>(m, "Learner").def("learned", &learned).def("reverse", [](Leg<Learner>& leg) {
    leg.filter.reverse();
  });
});

}  // namespace gait_part
}  // namespace recurva::bindings
