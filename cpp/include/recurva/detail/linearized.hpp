// Carries a belief through a model by its Jacobian: exact for a linear model, the EKF's way for any other.
//
// A model hands out its transition and its measurement as maps. A map has `noise` and `angles`, and computes
// its image with `map(x, image, scratch)` on any number type, given `model.scratch_size()` such numbers.
#pragma once

#include <tuple>

#include "dual.hpp"
#include "gaussian.hpp"

namespace recurva::detail {

/// Evaluates a nonlinear map on dual numbers.
template <class Model, int M, bool = Model::is_linear>
class Jacobian {
  using T = typename Model::Number;
  static constexpr int N = Model::States;

  /// x, then its image, then the model's scratch.
  template <int K>
  using Duals = Buffer<Dual<T, K>, combined_size(1, combined_size(1, N, 1, M), 1, Model::ScratchSize)>;

 public:
  Jacobian(const Model& model, int m) : matrix_(m, model.states()) {
    with_duals([&](auto& duals) {
      duals =
          std::decay_t<decltype(duals)>(static_cast<std::size_t>(model.states() + m + model.scratch_size()));
    });
  }

  /// Sets image = map(x) and returns its Jacobian.
  template <class Map>
  const Padded<T, M, N>& operator()(const Map& map, const Padded<T, N>& x, Padded<T, M>& image) {
    with_duals([&](auto& duals) { differentiate(map, x.data(), image.data(), duals.data()); });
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
  void differentiate(const Map& map, const T* x, T* image, Dual<T, K>* in) {
    using Part = typename Dual<T, K>::Part;
    const int n = matrix_.cols(), m = matrix_.rows();
    Dual<T, K>* const out = in + n;
    for (int i = 0; i < n; ++i) in[i].value = x[i];
    for (int first = 0; first < n; first += K) {
      for (int i = 0; i < n && (n > K || !seeded_); ++i) {
        repeat(Fixed<Dual<T, K>::parts>{}, [&](int part) {
          in[i].slopes[part] = unit_part<T, Part>(first + part * Dual<T, K>::width, i);
        });
      }
      seeded_ = true;
      map(in, out, out + m);
      collect(out, first, image);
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

  Padded<T, M, N> matrix_;
  std::conditional_t<N == Dynamic, std::tuple<Duals<4>, Duals<8>, Duals<12>>, std::tuple<Duals<N>>> duals_;
  bool seeded_ = false;
};

/// A linear map brings its own matrix.
template <class Model, int M>
class Jacobian<Model, M, true> {
  using T = typename Model::Number;

 public:
  Jacobian(const Model&, int) {}

  template <class Map>
  const Padded<T, M, Model::States>& operator()(const Map& map, const Padded<T, Model::States>& x,
                                                Padded<T, M>& image) {
    map.apply(x.rows(), image.rows(), x, image);
    return map.matrix;
  }
};

template <class Model, int M, class Form>
class Linearized {
  using T = typename Model::Number;
  static constexpr int N = Model::States;

 public:
  static constexpr bool is_linearized = true;

  template <class Settings>
  Linearized(const Model& model, int m, const Settings&) : jacobian_(model, m) {}

  template <class Map>
  void project(const Map& map, const Gaussian<T, N>& belief, Joint<T, N, M, Form>& joint, bool marginal) {
    const auto& J = jacobian_(map, belief.mean, joint.image.mean);
    if constexpr (Model::is_linear && !is_square_root<Form>) {
      joint.project(belief.cov, J, map.noise, marginal, &map.zeros);
    } else {
      joint.project(belief.cov, J, map.noise, marginal);
    }
  }

  bool valid() const { return true; }
  /// NaN where the last belief had no square root, else zero.
  T fault() const { return T(0); }

 private:
  Jacobian<Model, M> jacobian_;
};

}  // namespace recurva::detail
