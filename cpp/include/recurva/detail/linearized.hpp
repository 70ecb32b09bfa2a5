// Carries a belief through a model by its Jacobian: exact for a linear model, the EKF's way for any other.
//
// A model hands out its transition and its measurement as maps. A map has the `space` of its image, and
// computes that image with `map(x, image, scratch)` on any number type, given `model.scratch_size()` such
// numbers.
#pragma once

#include <tuple>

#include "dual.hpp"
#include "gaussian.hpp"

namespace recurva::detail {

/// The sizes of what a map gives: the next state, or a measurement.
template <class Model, bool IsTransition>
struct Image {
  static constexpr int Size = IsTransition ? Model::States : Model::Channels;
  static constexpr int Dimension = IsTransition ? Model::Dimension : Model::Channels;

  static int size(const Model& model) { return IsTransition ? model.states() : model.channels(); }
  static int dimension(const Model& model) { return IsTransition ? model.dimension() : model.channels(); }

  using Belief = Gaussian<typename Model::Number, Model::Dimension, Model::States>;
  template <class Form>
  using Joint = detail::Joint<typename Model::Number, Model::Dimension, Dimension, Form, Size>;
};

/// Evaluates a nonlinear map on dual numbers, by the state or, for a map of x and then u, by the input.
template <class Model, bool IsTransition, bool ByInput = false, bool = Model::is_linear>
class Jacobian {
  using T = typename Model::Number;
  using Z = Image<Model, IsTransition>;
  static constexpr int N = ByInput ? Model::Inputs : Model::Dimension;
  static constexpr int Arguments = combined_size(1, Model::States, ByInput, ByInput ? N : 0);

  /// The arguments, then their image, then the model's scratch.
  template <int K>
  using Duals =
      Buffer<Dual<T, K>, combined_size(1, combined_size(1, Arguments, 1, Z::Size), 1, Model::ScratchSize)>;

 public:
  explicit Jacobian(const Model& model, bool needed = true)
      : matrix_(Z::dimension(model) * needed, (ByInput ? model.inputs() : model.dimension()) * needed),
        arguments_(extent<Arguments>(model.states() + ByInput * model.inputs())) {
    with_duals([&](auto& duals) {
      const int count = (arguments_ + Z::size(model) + model.scratch_size()) * needed;
      duals = std::decay_t<decltype(duals)>(static_cast<std::size_t>(count));
    });
  }

  /// Sets image = map(x) and returns its Jacobian. Only `ByInput` reads u.
  template <class Map>
  const Padded<T, Z::Dimension, N>& operator()(const Map& map, const Padded<T, Model::States>& x,
                                               Padded<T, Z::Size>& image, const T* u = nullptr) {
    with_duals([&](auto& duals) { differentiate(map, x.data(), u, image, duals.data()); });
    return matrix_;
  }

 private:
  /// A run-time size takes the narrowest of three widths that holds it, or several passes of the widest.
  template <class F>
  void with_duals(F&& body) {
    if constexpr (N == Dynamic) {
      if (matrix_.cols() > 8) return body(std::get<2>(duals_));
      if (matrix_.cols() > 4) return body(std::get<1>(duals_));
    }
    body(std::get<0>(duals_));
  }

  template <class Map, int K>
  void differentiate(const Map& map, const T* x, const T* u, Padded<T, Z::Size>& image, Dual<T, K>* in) {
    using Part = typename Dual<T, K>::Part;
    const int n = matrix_.cols(), m = image.rows();
    const bool rotates = rarely(map.states.rotates());
    Dual<T, K>*const out = in + arguments_, *const varied = ByInput ? out - n : in;
    for (int i = 0; i < arguments_ - ByInput * n; ++i) in[i].value = x[i];
    for (int i = 0; ByInput && i < n; ++i) varied[i].value = u[i];
    for (int first = 0; first < n; first += K) {
      for (int i = 0; i < n && (n > K || !seeded_); ++i) {
        repeat(Fixed<Dual<T, K>::parts>{}, [&](int part) {
          varied[i].slopes[part] = unit_part<T, Part>(first + part * Dual<T, K>::width, i);
        });
      }
      seeded_ = !rotates;
      if constexpr (Model::Space::may_rotate && !ByInput) {
        if (rotates) map.states.lift(in, x);
      }
      map(in, out, out + m);
      if constexpr (Model::Space::may_rotate && IsTransition) {
        if (rotates) {
          for (int i = 0; i < m; ++i) image(i) = out[i].value;
          map.states.flatten(out, image.data());
        }
      }
      collect(out, first, IsTransition && rotates ? nullptr : image.data());
    }
  }

  /// Fills the columns from `first` on. Whole registers are written, since they are soon read as such.
  template <int K>
  RECURVA_KERNEL void collect(const Dual<T, K>* out, int first, T* image) {
    using Part = typename Dual<T, K>::Part;
    constexpr int width = Dual<T, K>::width;
    const auto J = matrix_.view();
    const auto lanes = std::make_integer_sequence<int, width>{};
    for (int top = 0; top < J.rows(); top += width) {
      const auto there = [&](int k) { return top + k < J.rows(); };
      if (image)
        store(image + top, gather<Part>([&](int k) { return there(k) ? out[top + k].value : T(0); }));
      for (int part = 0, col = first; part < Dual<T, K>::parts && col < J.cols(); ++part, col += width) {
        Part block[width];
        unroll([&](int k) { block[k] = there(k) ? out[top + k].slopes[part] : Part(0); }, lanes);
        transpose(block);
        unroll(
            [&](int k) {
              if (col + k < J.cols()) store(&J(top, col + k), block[k]);
            },
            lanes);
      }
    }
  }

  Padded<T, Z::Dimension, N> matrix_;
  std::conditional_t<N == Dynamic, std::tuple<Duals<4>, Duals<8>, Duals<12>>, std::tuple<Duals<N>>> duals_;
  Extent<Arguments> arguments_;
  bool seeded_ = false;
};

/// A linear map brings its own matrix.
template <class Model, bool IsTransition>
class Jacobian<Model, IsTransition, false, true> {
 public:
  explicit Jacobian(const Model&) {}

  template <class Map, class State, class Result>
  const auto& operator()(const Map& map, const State& x, Result& image) {
    map.apply(x.rows(), image.rows(), x, image);
    return map.matrix;
  }
};

/// `project` fills a Joint from a belief. `noise(J)` gives the covariance that the map adds; J points to its
/// Jacobian where that is known.
template <class Model, bool IsTransition, class Form>
class Linearized {
  using T = typename Model::Number;
  using Belief = typename Image<Model, IsTransition>::Belief;
  using Joint = typename Image<Model, IsTransition>::template Joint<Form>;

 public:
  static constexpr bool is_linearized = true;

  template <class Settings>
  Linearized(const Model& model, const Settings&) : jacobian_(model) {}

  template <class Map, class Noise>
  void project(const Map& map, const Belief& belief, Joint& joint, bool marginal, const Noise& noise) {
    const auto& J = jacobian_(map, belief.mean, joint.image.mean);
    if constexpr (Model::is_linear && !is_square_root<Form>) {
      joint.project(belief.cov, J, noise(&J), marginal, &map.zeros);
    } else {
      joint.project(belief.cov, J, noise(&J), marginal);
    }
  }

  /// The same about another point, as in the iterated EKF. `delta` is room for a difference of states.
  template <class Map, class State, class Noise, class Delta>
  void project_about(const State& point, const Map& map, const Belief& belief, Joint& joint,
                     const Noise& noise, Delta& delta) {
    const auto& J = jacobian_(map, point, joint.image.mean);
    map.states.minus(delta.rows(), delta, belief.mean, point);
    multiply_add(joint.image.mean.view(), joint.image.mean.view(), J.view(), delta.view());
    joint.project(belief.cov, J, noise, false);
  }

  bool valid() const { return true; }
  /// NaN where the last belief had no square root, else zero.
  T fault() const { return T(0); }

 private:
  Jacobian<Model, IsTransition> jacobian_;
};

}  // namespace recurva::detail
