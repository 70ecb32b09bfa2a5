// The estimators with one series in each vector lane.
#include "batch.hpp"
#include "simulator.hpp"

namespace recurva::bindings {

std::unique_ptr<Batch> make_lane_batch(const Recipe& recipe, const Job& job) {
  if (recipe.method == Method::simulation) return make_simulator<detail::PackOf<double>>(recipe, job);
  return make_runner<Batch, BatchOf, detail::PackOf<double>>(recipe, job);
}

}  // namespace recurva::bindings
