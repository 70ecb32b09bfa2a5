// Carries a belief through a model by 2n + 1 sigma points, evaluated side by side in vector lanes.
//
// With points x +- c L_j, images z_0 and z_j+-, and d = z - z_0, the usual weighted sums equal
//
//     odd_j = (d_j+ - d_j-) / 2c       even_j = (d_j+ + d_j-) / 2c       shift = sum_j even_j / c
//     mean = z_0 + shift               cov = odd odd' + even even' + (beta - alpha^2) shift shift'
//
// Moving every even_j by a multiple of `shift` takes in the last term. So the covariance is a plain sum of
// squares, semi-definite by construction, with none of the huge opposite weights that a small alpha otherwise
// brings.
#pragma once

#include "gaussian.hpp"

namespace recurva::detail {

template <class Model, int M, class Form>
class Unscented {
  using T = typename Model::Number;
  using Scalar = ScalarOf<T>;
  using Points = PackOf<T>;
  static constexpr int N = Model::States, width = register_width<T>;
  static constexpr int Count = combined_size(2, N, 1, 1);

 public:
  static constexpr bool is_linearized = false;

  template <class Settings>
  Unscented(const Model& model, int m, const Settings& settings)
      : root_(model.states(), model.states()),
        scale_(model.states()),
        images_(m, 2 * model.states() + 1),
        sigma_(model.states(), m),
        numbers_(static_cast<std::size_t>(Model::Group * (model.states() + m + model.scratch_size()))) {
    const double n = model.states(), alpha2 = settings.alpha * settings.alpha;
    const double c2 = alpha2 * (n + settings.kappa), slack = 1 + n * (settings.beta - alpha2) / c2;
    reach_ = Scalar(std::sqrt(c2));
    shift_share_ = Scalar((1 - std::sqrt(std::max(slack, 0.0))) * std::sqrt(c2) / n);
    shortfall_ = Scalar(std::sqrt(std::max(-slack, 0.0) * c2 / n));
    sigma_.has_shortfall = slack < -1e-9;
    valid_ = c2 > 0 && std::isfinite(slack) && !(sigma_.has_shortfall && is_square_root<Form>);
  }

  template <class Map>
  void project(const Map& map, const Gaussian<T, N>& belief, Joint<T, N, M, Form>& joint, bool marginal) {
    const Padded<T, N, N>& root = root_of(belief);
    evaluate(map, belief.mean, root);
    unwrap(map, root);
    summarize(joint.image.mean);
    joint.project(root, sigma_, map.noise, marginal);
  }

  bool valid() const { return valid_; }
  /// Whether the weights are so negative that a covariance may turn indefinite.
  bool may_fail() const { return sigma_.has_shortfall; }
  T fault() const { return fault_; }

 private:
  const Padded<T, N, N>& root_of(const Gaussian<T, N>& belief) {
    if constexpr (is_square_root<Form>) return belief.cov;
    fault_ = 0;
    const auto factor = [&](auto n) {
      const auto P = belief.cov.view(n, n);
      copy(root_.view(n, n), P);
      cholesky(root_.view(n, n), scale_.view(n), [&](int j, const T& pivot) {
        // Without a shortfall a negative pivot can only be rounding error.
        if (sigma_.has_shortfall) fault_ = select(pivot < T(-1e-4) * abs(P(j, j)), T(absent<T>), fault_);
        return reciprocal(pivot, T(pivot_resolution<T>) * abs(P(j, j)));
      });
    };
    with_size<T>(root_.rows(), factor);
    return root_;
  }

  /// Point j is x + c L_j, point n + j is x - c L_j, and point 2n is x.
  template <class Map>
  void evaluate(const Map& map, const Padded<T, N>& x, const Padded<T, N, N>& root) {
    const int n = root.rows(), m = images_.rows(), registers = 2 * n / width + 1;
    for (int first = 0; first < registers; first += Model::Group) {
      const int count = std::min(Model::Group, registers - first);
      Points *const in = numbers_.data(), *const out = in + n * count;
      if constexpr (Model::ScratchSize == 0 && width > 1) {
        // Alone in its register, the centre is cheaper as plain numbers.
        if (first * width == 2 * n) return map(x.data(), &images_(0, 2 * n), static_cast<T*>(nullptr));
      }
      for (int k = 0; k < count; ++k) draw((first + k) * width, x, root, in + k, count);
      if constexpr (Model::Group == 1) {
        map(in, out, out + m);
      } else {
        map(in, out, out + m * count, count);
      }
      for (int k = 0; k < count; ++k) collect((first + k) * width, out + k, count);
    }
  }

  /// Puts entry i of the points from `first` on in the lanes of in[i stride].
  RECURVA_KERNEL void draw(int first, const Padded<T, N>& x, const Padded<T, N, N>& root, Points* in,
                           int stride) const {
    const int n = root.rows();
    for (int top = 0; top < n; top += width) {
      Points block[width];
      each_lane([&](int k) {
        const int point = first + k;
        block[k] = load<Points>(&x(top));
        if (point >= 2 * n) return;
        block[k] +=
            Points(point < n ? reach_ : -reach_) * load<Points>(&root(top, point < n ? point : point - n));
      });
      transpose(block);
      each_lane([&](int k) {
        if (top + k < n) in[(top + k) * stride] = block[k];
      });
    }
  }

  RECURVA_KERNEL void collect(int first, const Points* out, int stride) {
    for (int top = 0; top < images_.rows(); top += width) {
      Points block[width];
      each_lane([&](int k) { block[k] = top + k < images_.rows() ? out[(top + k) * stride] : Points(0); });
      transpose(block);
      each_lane([&](int k) {
        if (first + k < images_.cols()) store(&images_(top, first + k), block[k]);
      });
    }
  }

  template <class F>
  static void each_lane(F&& body) {
    unroll(body, std::make_integer_sequence<int, width>{});
  }

  /// Moves each angle to the turn nearest where it is expected, in case the model wrapped it. A state's own
  /// offset counts towards that, so that a spread wider than a half turn survives.
  template <class Map>
  void unwrap(const Map& map, const Padded<T, N, N>& root) {
    const int n = root.rows();
    for (const int i : map.angles) {
      for (int point = 0; point < 2 * n; ++point) {
        T expected = images_(i, 2 * n);
        if constexpr (Map::is_transition) expected += T(point < n ? reach_ : -reach_) * root(i, point % n);
        images_(i, point) = expected + wrap_angle(images_(i, point) - expected);
      }
    }
  }

  RECURVA_KERNEL void summarize(Padded<T, M>& mean) {
    const auto D = sigma_.deviations.view();
    const auto images = images_.view();
    using Part = typename decltype(D)::Part;
    const int n = root_.rows();
    const Part half_step(T(Scalar(0.5) / reach_));
    for (int part = 0; part < D.parts(); ++part) {
      const auto image = [&](int point) { return images.get(part, point); };
      const Part centre = image(2 * n);
      Part shift(0);
      for (int j = 0; j < n; ++j) {
        const Part plus = image(j) - centre, minus = image(n + j) - centre, even = (plus + minus) * half_step;
        D.set(part, j, (plus - minus) * half_step);
        D.set(part, n + j, even);
        shift += even;
      }
      shift *= half_step + half_step;
      for (int j = 0; j < n; ++j) D.set(part, n + j, D.get(part, n + j) - Part(T(shift_share_)) * shift);
      mean.view().set(part, 0, centre + shift);
      sigma_.shortfall.view().set(part, 0, Part(T(shortfall_)) * shift);
    }
  }

  Padded<T, N, N> root_;
  Padded<T, N> scale_;
  Padded<T, M, Count> images_;  ///< one column per point
  SigmaDeviations<T, N, M> sigma_;
  Buffer<Points, combined_size(Model::Group, combined_size(1, N, 1, M), Model::Group, Model::ScratchSize)>
      numbers_;

  T fault_ = 0;
  Scalar reach_;        ///< c
  Scalar shift_share_;  ///< the multiple of `shift` taken from each even_j
  Scalar shortfall_;    ///< the multiple of `shift` that is left over
  bool valid_;
};

}  // namespace recurva::detail
