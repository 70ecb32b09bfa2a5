// The covariance that one prediction adds (docs/theory.md, "Time and noise").
#pragma once

#include "linearized.hpp"

namespace recurva::detail {

/// Q as the model gives it.
template <class Model, bool = Model::may_have_density, bool = Model::may_have_input_noise>
class ProcessNoise {
 public:
  explicit ProcessNoise(const Model&) {}

  template <class Map, class State, class T, class Square>
  const Square& operator()(Model& model, const Map&, const State& x, const T* u, const T& dt, const Square*) {
    return model.process_noise(x.data(), u, dt);
  }
};

/// Noise that enters all along the step, and is carried by the dynamics to its end. The transition is taken
/// to grow evenly from I to F, which is exact for a constant velocity.
template <class Model>
class ProcessNoise<Model, true, false> {
  using T = typename Model::Number;
  using Square = Padded<T, Model::Dimension, Model::Dimension>;

 public:
  explicit ProcessNoise(const Model& model)
      : jacobian_(model, model.has_density()),
        image_(model.states()),
        total_(model.dimension() * model.has_density(), model.dimension() * model.has_density()),
        loading_(total_),
        scratch_(total_) {}

  /// With W = Qc dt, this is W / 4 + (F + I / 2) W (F + I / 2)' / 3.
  template <class Map, class State>
  const Square& operator()(Model& model, const Map& map, const State& x, const T* u, const T& dt,
                           const Square* known) {
    const Square& W = model.process_noise(x.data(), u, dt);
    if (!model.has_density()) return W;
    const Square& F = known ? *known : jacobian_(map, x, image_);
    with_size<T>(W.rows(), [&](auto n) {
      const auto total = total_.view(n, n), loading = loading_.view(n, n), scratch = scratch_.view(n, n);
      using Part = typename decltype(total)::Part;
      repeat(n, [&](int j) {
        repeat(loading.parts(), [&](int i) {
          const Part unit = unit_part<T, Part>(i * loading.width, j);
          loading.set(i, j, (F.view(n, n).get(i, j) + unit * Part(T(0.5))) * Part(T(0.57735026918962576)));
        });
      });
      transform(total, [](Part entries) { return entries * Part(T(0.25)); }, W.view(n, n));
      add_congruent(total, total, loading, W.view(n, n), scratch);
    });
    return total_;
  }

 private:
  Jacobian<Model, true> jacobian_;
  Padded<T, Model::States> image_;
  Square total_, loading_, scratch_;
};

/// Adds G S G', with S the covariance of the input and G the step's Jacobian by it. An input is read anew
/// each usual step, so a part of such a step takes its share of the whole one's noise.
template <class Model, bool MayHaveDensity>
class ProcessNoise<Model, MayHaveDensity, true> {
  using T = typename Model::Number;
  using Square = Padded<T, Model::Dimension, Model::Dimension>;

 public:
  explicit ProcessNoise(const Model& model)
      : own_(model),
        jacobian_(model, model.has_input_noise()),
        image_(model.states()),
        total_(model.dimension() * model.has_input_noise(), model.dimension() * model.has_input_noise()),
        scratch_(total_.rows(), model.inputs()) {}

  template <class Map, class State>
  const Square& operator()(Model& model, const Map& map, const State& x, const T* u, const T& dt,
                           const Square* F) {
    const Square& Q = own_(model, map, x, u, dt, F);
    return model.has_input_noise() ? with_input(model, Q, x, u, dt) : Q;
  }

 private:
  template <class State>
  [[gnu::noinline]] const Square& with_input(Model& model, const Square& Q, const State& x, const T* u,
                                             const T& dt) {
    const auto G = jacobian_(model.driven_transition(dt), x, image_, u).view();
    using Part = typename decltype(G)::Part;
    const Part share(T(model.dt()) * reciprocal(dt));
    multiply(scratch_.view(), G, model.input_covariance().view());
    transform(scratch_.view(), [share](Part entries) { return share * entries; }, scratch_.view());
    multiply_add<Region::lower>(total_.view(), Q.view(), scratch_.view(), G.transposed());
    mirror(total_.view());
    return total_;
  }

  ProcessNoise<Model, MayHaveDensity, false> own_;
  Jacobian<Model, true, true> jacobian_;
  Padded<T, Model::States> image_;
  Square total_;
  Padded<T, Model::Dimension, Model::Inputs> scratch_;
};

}  // namespace recurva::detail
