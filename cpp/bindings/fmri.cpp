// The balloon model's response to one run, for many sets of parameters side by side in vector lanes.
// It takes the Runge-Kutta steps of `rv.fmri.balloon`, against which it is tested. A fit spends its time
// here.
#include <cstdint>
#include <numeric>
#include <recurva/detail/functions.hpp>
#include <vector>

#include "binding.hpp"

namespace recurva::bindings {
namespace fmri_part {

using Indices = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using Lanes = detail::PackOf<double>;
constexpr int width = detail::lanes_of<Lanes>;
constexpr int group = 4;  // packs stepped in turn, so that one's work hides another's latency

// exp and log to twelve digits, inline: calls to libm's take most of a step, and not every libm has lanes.
typedef std::uint64_t Bits __attribute__((vector_size(sizeof(Lanes))));
constexpr double ln2 = 0.6931471805599453;

/// For |x| < 700, as 2^k exp(r) with |r| <= ln2 / 2.
[[gnu::always_inline]] inline Lanes lane_exp(Lanes x) {
  constexpr double rounder = 0x1.8p52 + 1023;  // leaves the biased exponent of 2^k in the lowest bits
  const Lanes shifted = x * (1 / ln2) + rounder, r = x - (shifted - rounder) * ln2, r2 = r * r;
  const Lanes even =
      1.0 + r2 * (1.0 / 2 + r2 * (1.0 / 24 + r2 * (1.0 / 720 + r2 * (1.0 / 40320 + r2 * (1.0 / 3628800)))));
  const Lanes odd = 1.0 + r2 * (1.0 / 6 + r2 * (1.0 / 120 + r2 * (1.0 / 5040 + r2 * (1.0 / 362880))));
  return (even + r * odd) * Lanes::of((Lanes::Vector)((Bits)shifted.v << 52));
}

/// For a positive normal x, as k ln2 + 2 atanh((m - 1) / (m + 1)) with m within a factor sqrt(2) of one.
[[gnu::always_inline]] inline Lanes lane_log(Lanes x) {
  constexpr std::uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd,
                          two_52 = 0x4330000000000000;
  const Bits exponent = ((Bits)x.v + (one - root_half)) >> 52;
  const Lanes m = Lanes::of((Lanes::Vector)((Bits)x.v - (exponent << 52) + one));
  const Lanes k = Lanes::of((Lanes::Vector)(exponent | two_52)) - (0x1p52 + 1023);
  const Lanes s = (m - 1.0) / (m + 1.0), s2 = s * s;
  return k * ln2 +
         s * (2.0 +
              s2 * (2.0 / 3 +
                    s2 * (2.0 / 5 + s2 * (2.0 / 7 + s2 * (2.0 / 9 + s2 * (2.0 / 11 + s2 * (2.0 / 13)))))));
}

/// The columns of a set of parameters that follow its efficacies.
enum Column { tau_s, tau_f, tau_0, E0, V0, delay, shared_columns };

struct Run {
  const double* dt;          ///< s, of each step
  const double* u;           ///< (steps, conditions)
  const std::int64_t* grid;  ///< for each point of the even grid, the step that ends there
  Index points, conditions;
  double alpha, least_inflow;
};

struct State {
  Lanes s, f, v, q;

  State plus(Lanes h, const State& d) const { return {s + h * d.s, f + h * d.f, v + h * d.v, q + h * d.q}; }
};

/// The equations of one pack, with all that is constant worked out beforehand.
struct Balloon {
  Lanes decay, feedback, transit;  ///< 1/s: the reciprocals of tau_s, tau_f and tau_0
  Lanes log_retained, per_E0;      ///< log(1 - E0) and 1 / E0
  Lanes k1, k2, k3;                ///< the weights of the BOLD equation, in percent
  Lanes drive;                     ///< 1/s^2, efficacy times stimulus during this step

  template <class Parameter>
  void set(Parameter&& p) {
    decay = 1.0 / p(tau_s), feedback = 1.0 / p(tau_f), transit = 1.0 / p(tau_0);
    log_retained = detail::maximum(detail::log(1.0 - p(E0)), Lanes(-30.0));
    per_E0 = 1.0 / (1.0 - lane_exp(log_retained));  // so that rest is an equilibrium to the last digit
    k1 = 700.0 * p(V0) * p(E0), k2 = 200.0 * p(V0), k3 = 100.0 * p(V0) * (2.0 * p(E0) - 0.2);
  }

  [[gnu::always_inline]] State rates(const State& x, Lanes power, Lanes least_inflow) const {
    const Lanes inflow = detail::select(x.f < least_inflow, least_inflow, x.f);
    const Lanes emptying = detail::select(x.v > 1e-9 && x.v < 1e9, lane_exp(power * lane_log(x.v)),
                                          Lanes(detail::absent<double>));
    const Lanes extraction = 1.0 - lane_exp(log_retained / inflow);
    return {drive - x.s * decay - (x.f - 1.0) * feedback, x.s, (inflow - emptying * x.v) * transit,
            (inflow * extraction * per_E0 - emptying * x.q) * transit};
  }

  Lanes bold(const State& x) const { return k1 * (1.0 - x.q) + k2 * (1.0 - x.q / x.v) + k3 * (1.0 - x.v); }
};

/// Up to `group` packs of sets that take the same number of substeps, from rest through a run.
class Simulation {
 public:
  explicit Simulation(const Run& run)
      : run_(run),
        efficacy_(static_cast<std::size_t>(group * run.conditions)),
        course_(static_cast<std::size_t>(group * run.points)) {}

  /// Records the flow or the BOLD at each point of the grid. Spare lanes repeat the last set.
  void integrate(const double* const* sets, int count, std::int64_t substeps, bool flow) {
    packs_ = (count + width - 1) / width;
    for (int k = 0; k < packs_; ++k) {
      const auto column = [&](Index j) {
        return detail::gather<Lanes>([&](int i) { return sets[std::min(k * width + i, count - 1)][j]; });
      };
      for (Index j = 0; j < run_.conditions; ++j) efficacy_.data()[j * group + k] = column(j);
      model_[k].set([&](Column j) { return column(run_.conditions + j); });
      x_[k] = {0.0, 1.0, 1.0, 1.0};
    }
    for (Index point = 0, step = 0; point < run_.points; ++point) {
      for (; step <= run_.grid[point]; ++step) {
        stimulate(run_.u + step * run_.conditions);
        for (auto left = substeps; left > 0; --left) advance(run_.dt[step] / static_cast<double>(substeps));
      }
      for (int k = 0; k < packs_; ++k) {
        course_.data()[k * run_.points + point] = flow ? x_[k].f : model_[k].bold(x_[k]);
      }
    }
  }

  double at(int set, Index point) const {
    return detail::lane(course_.data()[set / width * run_.points + point], set % width);
  }

  /// Whether a set broke down. NaN stays in the states once it is there.
  bool failed(int set) const {
    const State& x = x_[set / width];
    return !std::isfinite(detail::lane(x.f + x.v + x.q, set % width));
  }

 private:
  void stimulate(const double* u) {
    for (int k = 0; k < packs_; ++k) model_[k].drive = 0.0;
    for (Index j = 0; j < run_.conditions; ++j) {
      if (u[j] == 0) continue;
      for (int k = 0; k < packs_; ++k) model_[k].drive += u[j] * efficacy_.data()[j * group + k];
    }
  }

  /// One classical Runge-Kutta step.
  void advance(double h) {
    const Lanes power = 1 / run_.alpha - 1, least_inflow = run_.least_inflow;
    const double ahead[] = {h / 2, h / 2, h, 0}, weight[] = {h / 6, h / 3, h / 3, h / 6};
    State start[group], trial[group];
    for (int k = 0; k < packs_; ++k) start[k] = trial[k] = x_[k];
    for (int stage = 0; stage < 4; ++stage) {
      for (int k = 0; k < packs_; ++k) {
        const State rates = model_[k].rates(trial[k], power, least_inflow);
        trial[k] = start[k].plus(ahead[stage], rates);
        x_[k] = x_[k].plus(weight[stage], rates);
      }
    }
  }

  Run run_;
  int packs_ = 0;
  Balloon model_[group];
  State x_[group];
  std::vector<Lanes> efficacy_, course_;
};

/// Lagrange's weights of the points -2 to 3 for the value at t, and for the derivative there.
struct Stencil {
  static constexpr int first = -2, size = 6;
  double t = -1, value[size] = {}, slope[size] = {};

  void move_to(double fraction) {
    if (std::abs(fraction - t) < 1e-12) return;  // evenly spaced scans share their weights
    t = fraction;
    for (int i = 0; i < size; ++i) {
      double product = 1, derivative = 0, divisor = 1;
      for (int j = 0; j < size; ++j) {
        if (j == i) continue;
        derivative = derivative * (t - (first + j)) + product;
        product *= t - (first + j);
        divisor *= i - j;
      }
      value[i] = product / divisor, slope[i] = derivative / divisor;
    }
  }
};

/// `(2, sets, places)`: the BOLD, or the flow, and its derivative by the delay; NaN where a set broke down.
/// Places and delays are in steps of the grid. A late response is the punctual one read earlier.
Array respond(const Array& sets, const Indices& substeps, const Array& dt, const Array& u,
              const Indices& grid, const Array& places, double alpha, double least_inflow, bool flow) {
  const Index count = substeps.size(), steps = dt.size(), points = grid.size(), reads = places.size();
  const Index conditions = u.ndim() == 2 ? u.shape(1) : 0, columns = conditions + shared_columns;
  require_shape(u, {steps, conditions}, "u");
  require_shape(sets, {count, columns}, "sets");
  if (std::any_of(grid.data(), grid.data() + points, [&](auto step) { return step >= steps; })) {
    throw py::value_error("grid reaches beyond the steps");
  }

  Array result({Index{2}, count, reads});
  double* const out = result.mutable_data();
  const double *const rows = sets.data(), *const place = places.data();
  const std::int64_t* const cuts = substeps.data();
  std::vector<Index> order(static_cast<std::size_t>(count));
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return cuts[a] < cuts[b]; });
  Simulation simulation({dt.data(), u.data(), grid.data(), points, conditions, alpha, least_inflow});

  const auto read = [&](int set, Index row) {
    const double late = rows[row * columns + conditions + delay];
    const bool failed = simulation.failed(set);
    Stencil stencil;
    for (Index k = 0; k < reads; ++k) {
      const double whole = std::floor(place[k] - late), start = whole + Stencil::first;
      double value = detail::absent<double>, slope = value;
      if (!failed && start >= 0 && start + Stencil::size <= static_cast<double>(points)) {
        stencil.move_to(place[k] - late - whole);
        value = slope = 0;
        for (int i = 0; i < Stencil::size; ++i) {
          const double sample = simulation.at(set, static_cast<Index>(start) + i);
          value += stencil.value[i] * sample, slope -= stencil.slope[i] * sample;
        }
      }
      out[row * reads + k] = value, out[(count + row) * reads + k] = slope;
    }
  };

  const Index *next = order.data(), *const end = next + count;
  run_released(count, [&](Index) {
    const double* alike[group * width];
    int taken = 0;
    for (; taken < group * width && next + taken < end && cuts[next[taken]] == cuts[*next]; ++taken) {
      alike[taken] = rows + next[taken] * columns;
    }
    simulation.integrate(alike, taken, cuts[*next], flow);
    for (int set = 0; set < taken; ++set) read(set, next[set]);
    return (next += taken) < end;
  });
  return result;
}

const Part part("fmri", [](py::module_& m) { m.def("respond", &respond); });

}  // namespace fmri_part
}  // namespace recurva::bindings
