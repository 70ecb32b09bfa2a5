// What Python asks for, and the two ways to run it: sample by sample, and over whole series.
#pragma once

#include <memory>
#include <recurva/status.hpp>
#include <vector>

#include "../interrupts.hpp"
#include "program.hpp"

namespace recurva::bindings {

enum class Method { linearized, unscented, lms };

/// An estimator's structure. Its matrices and its start come separately, as fields.
struct Recipe {
  Method method;
  bool square_root;
  int states, channels, inputs;
  std::vector<int> state_angles, measurement_angles;
  std::shared_ptr<const Equations> equations;  ///< null for a linear model
  double gate, alpha, beta, kappa, mu, rho, gamma;
  bool normalized, update_first;

  bool calls_back() const { return equations && equations->measure.callback; }
};

// clang-format off
#define RECURVA_FOR_EACH_FIELD(X) \
  X(F) X(H) X(Q) X(R) X(B) X(D) X(G) X(params) X(x0) X(P0) \
  X(mean) X(cov) X(innovation) X(variance) X(rejected) X(nis) X(log_terms) X(factor) X(conditioning)
// clang-format on

/// A matrix of the model (F to params), of the start (x0, P0), or of the running state (the rest).
#define RECURVA_NAME(name) name,
enum class Field { RECURVA_FOR_EACH_FIELD(RECURVA_NAME) };
#undef RECURVA_NAME

/// Where a field lives, in columns `stride` apart.
template <class T>
struct Slot {
  T* data;
  int rows, cols;
  Index stride;
};

/// A row-major block of `size` values for each series and sample. A step of zero shares one block.
template <class Value>
struct Blocks {
  Value* data = nullptr;
  Index size = 0, series_step = 0, time_step = 0;

  explicit operator bool() const { return data != nullptr; }
  Value* at(Index series, Index t = 0) const { return data + series * series_step + t * time_step; }
  Blocks from(Index series) const { return {at(series), size, series_step, time_step}; }
};

struct Arrays {
  Blocks<const double> y, u, dt;
  Blocks<const double> disturbance;  ///< added to each predicted state, to simulate

  // Results; those that nobody wants are null.
  Blocks<double> mean, cov, variance, innovation, innovation_variance, nis, measurement, measurement_cov;
  Blocks<bool> rejected;
  Blocks<double> loglik, conditioning;  ///< one for each series, as are the next two
  Blocks<Index> status, stopped_at;

  /// The same without the earlier series.
  Arrays from(Index series) const {
    const auto skip = [series](const auto&... blocks) { return Arrays{blocks.from(series)...}; };
    return skip(y, u, dt, disturbance, mean, cov, variance, innovation, innovation_variance, nis, measurement,
                measurement_cov, rejected, loglik, conditioning, status, stopped_at);
  }
};

struct Job : Arrays {
  Index series, samples;
  bool smooth;
  std::vector<std::pair<Field, Blocks<const double>>> fields;
};

/// Runs a job from its series `first`: that one, or one for each vector lane.
class Batch {
 public:
  virtual ~Batch() = default;
  virtual void run(Index first, Interrupts& interrupts) = 0;
};

/// An estimator that advances a sample at a time. Nothing changes until `commit`.
class Stream {
 public:
  virtual ~Stream() = default;
  virtual Slot<double> slot(Field field) = 0;
  virtual Slot<const double> covariance() = 0;
  virtual void start() = 0;
  /// Predicts if asked to, then corrects with y unless it is null.
  virtual Status propose(bool predict, const double* y, const double* u, double dt) = 0;
  /// Whether the proposed step is the first to lose too many digits.
  virtual bool turns_imprecise() const = 0;
  virtual const double* commit() = 0;  ///< returns the new mean
};

std::unique_ptr<Stream> make_stream(const Recipe& recipe);
std::unique_ptr<Batch> make_batch(const Recipe& recipe, const Job& job);
/// With one series in each vector lane; for the covariance form, and no callbacks.
std::unique_ptr<Batch> make_lane_batch(const Recipe& recipe, const Job& job);

/// Writes f(x), its Jacobian by rows, h(x) and its Jacobian, one after the other.
void linearize(const Recipe& recipe, const double* params, const double* x, const double* u, double dt,
               double* out);

}  // namespace recurva::bindings
