// What Python asks for, and the two ways to run it: sample by sample, and over whole series.
#pragma once

#include <memory>
#include <recurva/status.hpp>
#include <stdexcept>
#include <vector>

#include "../interrupts.hpp"
#include "program.hpp"

namespace recurva::bindings {

enum class Method { linearized, unscented, lms, simulation };

struct Sensor {
  int channels;
  std::vector<int> angles;
};

/// A model's description and an estimator's settings. The matrices and the start come separately, as fields.
struct Recipe {
  int states, inputs;
  int channels;  ///< of the widest sensor
  std::vector<int> angles, quaternions;
  std::vector<Sensor> sensors;
  std::shared_ptr<const Equations> equations;  ///< null for a linear model
  bool continuous, density, input_noise;
  double dt;  ///< 1 in discrete time
  int substeps;

  Method method;
  bool square_root, normalized, update_first;
  double gate, alpha, beta, kappa, mu, rho, gamma;
  int iterations;

  int dimension() const { return states - static_cast<int>(quaternions.size()); }
  bool calls_back() const { return equations && equations->transition.callback; }
};

// clang-format off
#define RECURVA_FOR_EACH_FIELD(X) \
  X(F) X(A) X(H) X(Q) X(Qc) X(R) X(B) X(D) X(input_noise) X(params) X(G) X(x0) X(P0) \
  X(mean) X(innovation) X(cov) X(variance) X(rejected) X(nis) X(log_terms) X(factor) X(conditioning)
// clang-format on

/// A matrix of the model (F to params), of the estimator (G to P0), or of the running state (the rest).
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

template <class T>
void require_size(Slot<T> slot, const Blocks<const double>& values) {
  if (values.size != Index{slot.rows} * slot.cols) throw std::invalid_argument("a field has the wrong size");
}

struct Arrays {
  Blocks<const double> y, u, dt;
  Blocks<const double> sensor;  ///< which one each row of y is from; the same in every series
  Blocks<const double> draws;   ///< of the process noise, to simulate

  // Results; those that nobody wants are null.
  Blocks<double> mean, cov, variance, innovation, innovation_variance, nis, measurement, measurement_cov;
  Blocks<double> predicted_mean, predicted_cov, innovation_cov, gain;
  Blocks<bool> rejected;
  Blocks<double> loglik, conditioning;  ///< one for each series, as are the next two
  Blocks<Index> status, stopped_at;

  /// The same without the earlier series.
  Arrays from(Index series) const {
    const auto skip = [series](const auto&... blocks) { return Arrays{blocks.from(series)...}; };
    return skip(y, u, dt, sensor, draws, mean, cov, variance, innovation, innovation_variance, nis,
                measurement, measurement_cov, predicted_mean, predicted_cov, innovation_cov, gain, rejected,
                loglik, conditioning, status, stopped_at);
  }
};

struct Job : Arrays {
  Index series, samples;
  bool smooth, draws_are_standard;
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
  virtual void select_sensor(int sensor) = 0;
  /// Predicts if asked to, then corrects with y unless it is null.
  virtual Status propose(bool predict, const double* y, const double* u, double dt) = 0;
  /// Whether the proposed step is the first to lose too many digits.
  virtual bool turns_imprecise() const = 0;
  /// 1 for each channel that the gate refuses in the proposed step, or null if it used no measurement.
  virtual const double* rejected() const = 0;
  /// The squared Mahalanobis distance of y from the expected measurement.
  virtual Status distance(const double* y, const double* u, double& result) = 0;
  virtual const double* commit() = 0;  ///< returns the new mean
};

std::unique_ptr<Stream> make_stream(const Recipe& recipe);
std::unique_ptr<Batch> make_batch(const Recipe& recipe, const Job& job);
/// With one series in each vector lane; for the covariance form, and no callbacks.
std::unique_ptr<Batch> make_lane_batch(const Recipe& recipe, const Job& job);

/// One prediction from x0, and the measurement of x0, each with its Jacobian and its noise, row by row.
struct Linearization {
  double *x, *F, *Q, *y, *H, *R, *B;
};
/// B is written for a linear model alone.
void linearize(const Recipe& recipe, const Job& job, const Linearization& out);

}  // namespace recurva::bindings
