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

#include "linearized.hpp"

namespace recurva::detail {

template <class Model, bool IsTransition, class Form>
class Unscented {
  using T = typename Model::Number;
  using Scalar = ScalarOf<T>;
  using Points = PackOf<T>;
  using Z = Image<Model, IsTransition>;
  using Belief = typename Z::Belief;
  using Joint = typename Z::template Joint<Form>;
  static constexpr int N = Model::Dimension, X = Model::States, M = Z::Dimension, width = register_width<T>;
  static constexpr int Count = combined_size(2, N, 1, 1);
  static constexpr int Numbers = combined_size(1, combined_size(1, X, 1, Z::Size), 1, Model::ScratchSize);

 public:
  static constexpr bool is_linearized = false;

  template <class Settings>
  Unscented(const Model& model, const Settings& settings)
      : root_(model.dimension(), model.dimension()),
        scale_(model.dimension()),
        zeros_(model.dimension()),
        centre_(Z::size(model)),
        images_(Z::size(model), 2 * model.dimension() + 1),
        sigma_(model.dimension(), Z::dimension(model)),
        plain_(static_cast<std::size_t>(model.states() + Z::size(model) + model.scratch_size())),
        numbers_(Model::Group * plain_.size()) {
    const double n = model.dimension(), alpha2 = settings.alpha * settings.alpha;
    const double c2 = alpha2 * (n + settings.kappa), slack = 1 + n * (settings.beta - alpha2) / c2;
    reach_ = Scalar(std::sqrt(c2));
    shift_share_ = Scalar((1 - std::sqrt(std::max(slack, 0.0))) * std::sqrt(c2) / n);
    shortfall_ = Scalar(std::sqrt(std::max(-slack, 0.0) * c2 / n));
    sigma_.has_shortfall = slack < -1e-9;
    valid_ = c2 > 0 && std::isfinite(slack) && !(sigma_.has_shortfall && is_square_root<Form>);
  }

  template <class Map, class Noise>
  void project(const Map& map, const Belief& belief, Joint& joint, bool marginal, const Noise& noise) {
    const Padded<T, N, N>& root = root_of(belief);
    evaluate(map, belief.mean, root);
    if (rarely(map.space.angles().size() > 0)) unwrap(map, belief.mean, root);
    if (rarely(map.space.rotates())) {
      summarize_rotations(map.space, root, joint.image.mean);
    } else {
      summarize(joint.image.mean);
    }
    joint.project(root, sigma_, noise(static_cast<const Padded<T, M, N>*>(nullptr)), marginal);
  }

  bool valid() const { return valid_; }
  /// Whether the weights are so negative that a covariance may turn indefinite.
  bool may_fail() const { return sigma_.has_shortfall; }
  T fault() const { return fault_; }

 private:
  const Padded<T, N, N>& root_of(const Belief& belief) {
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
  void evaluate(const Map& map, const Padded<T, X>& x, const Padded<T, N, N>& root) {
    const int n = root.rows(), m = images_.rows(), registers = 2 * n / width + 1;
    for (int first = 0; first < registers; first += Model::Group) {
      const int count = std::min(Model::Group, registers - first);
      Points *const in = numbers_.data(), *const out = in + x.rows() * count;
      if constexpr (Model::ScratchSize == 0 && width > 1) {
        // Alone in its register, the centre is cheaper as plain numbers.
        if (first * width == 2 * n) return map(x.data(), &images_(0, 2 * n), static_cast<T*>(nullptr));
      }
      for (int k = 0; k < count; ++k) {
        const bool rotates = rarely(map.states.rotates());
        draw((first + k) * width, rotates ? zeros_.data() : x.data(), root, in + k, count);
        if constexpr (Model::Space::may_rotate) {
          if (const Strided<Points> points{in + k, count}; rotates) map.states.plus(points, x.data(), points);
        }
      }
      if constexpr (Model::Group == 1) {
        map(in, out, out + m);
      } else {
        map(in, out, out + m * count, count);
      }
      for (int k = 0; k < count; ++k) collect((first + k) * width, out + k, count);
    }
  }

  /// Puts entry i of the points from `first` on in the lanes of in[i stride].
  RECURVA_KERNEL void draw(int first, const T* x, const Padded<T, N, N>& root, Points* in, int stride) const {
    const int n = root.rows();
    for (int top = 0; top < n; top += width) {
      Points block[width];
      each_lane([&](int k) {
        const int point = first + k;
        block[k] = load<Points>(x + top);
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

  /// Entry k of a point's difference from the mean.
  T offset(const Padded<T, N, N>& root, int k, int point) const {
    return T(point < root.rows() ? reach_ : -reach_) * root(k, point % root.rows());
  }

  /// Moves each angle of the image to the turn that is reached from the centre's, whether or not the model
  /// wraps it. A state's own offset counts towards that, so that a deviation of over half a turn survives.
  template <class Map>
  [[gnu::noinline]] void unwrap(const Map& map, const Padded<T, X>& x, const Padded<T, N, N>& root) {
    const int n = root.rows();
    for (int point = 0; point < 2 * n; ++point) {
      T widest(0);
      for (const int i : map.states.angles())
        widest = maximum(widest, abs(offset(root, map.states.tangent_index(i), point)));
      for (const int i : map.space.angles()) {
        T expected = images_(i, 2 * n);
        if constexpr (IsTransition) expected += offset(root, map.space.tangent_index(i), point);
        const auto unsure = abs(images_(i, point) - expected) > T(pi) || widest > T(pi / 2);
        if (rarely(any(unsure))) expected = select(unsure, follow(map, x, root, point, i, widest), expected);
        images_(i, point) = expected + wrap_angle(images_(i, point) - expected);
      }
    }
  }

  /// Angle i of a point's image, found by going there from the centre in short stretches.
  template <class Map>
  T follow(const Map& map, const Padded<T, X>& x, const Padded<T, N, N>& root, int point, int i,
           const T& widest) {
    T *const in = plain_.data(), *const out = in + x.rows(), angle = images_(i, 2 * root.rows()), own(0);
    if constexpr (IsTransition) own = offset(root, map.space.tangent_index(i), point);
    int stretches = 8;
    while (stretches < 1024 && any(widest > T(static_cast<Scalar>(stretches)))) stretches *= 2;
    const T length(1 / static_cast<Scalar>(stretches));
    for (int done = 1; done <= stretches; ++done) {
      for (int k = 0; k < root.rows(); ++k)
        in[k] = offset(root, k, point) * length * T(static_cast<Scalar>(done));
      map.states.plus(in, x.data(), in);
      map(in, out, out + images_.rows());
      angle += own * length;
      angle = select(is_nan(out[i]), angle, angle + wrap_angle(out[i] - angle));
    }
    return angle;
  }

  /// Takes the sums over each image's difference from the centre's.
  template <class Space>
  [[gnu::noinline]] void summarize_rotations([[maybe_unused]] const Space& space,
                                             [[maybe_unused]] const Padded<T, N, N>& root,
                                             [[maybe_unused]] Padded<T, Z::Size>& mean) {
    if constexpr (Space::may_rotate) {
      const int n = root.rows();
      copy(centre_.view(), images_.view().column(2 * n));
      for (int point = 0; point <= 2 * n; ++point) {
        T *const image = &images_(0, point), *const whole = plain_.data();
        std::copy_n(image, images_.rows(), whole);
        space.minus(image, whole, centre_.data());
        std::fill(image + n, image + images_.rows(), T(0));
        for (const int i : space.angles()) image[space.tangent_index(i)] = whole[i] - centre_(i);
        for (const int w : space.quaternions()) {
          if (point < 2 * n) unwrap_rotation(image, space.tangent_index(w), root, point);
        }
      }
      summarize(mean);
      space.plus(mean.data(), centre_.data(), mean.data());
    }
  }

  /// Adds whole turns to the rotation vector at k, to bring it nearest the point's own offset.
  void unwrap_rotation(T* difference, int k, const Padded<T, N, N>& root, int point) const {
    T square(0), along(0);
    for (int c = k; c < k + 3; ++c) {
      square += difference[c] * difference[c];
      along += difference[c] * offset(root, c, point);
    }
    const T angle = sqrt(square), excess = ratio_or_zero(along, angle) - angle;
    const T factor = T(1) + ratio_or_zero(excess - wrap_angle(excess), angle);
    for (int c = k; c < k + 3; ++c) difference[c] *= factor;
  }

  RECURVA_KERNEL void summarize(Padded<T, Z::Size>& mean) {
    const auto D = sigma_.deviations.view();
    using Part = typename decltype(D)::Part;
    const int n = root_.rows();
    const Part half_step(T(Scalar(0.5) / reach_));
    for (int part = 0; part < D.parts(); ++part) {
      const auto image = [&](int point) { return load<Part>(&images_(part * D.width, point)); };
      const Part centre = image(2 * n);
      Part shift(0);
      for (int j = 0; j < n; ++j) {
        const Part plus = image(j) - centre, minus = image(n + j) - centre;
        Part even = plus + minus;
        // Close points would magnify the rounding of a large image into a curvature.
        if (rarely(reach_ < Scalar(0.1)))
          even = select(abs(even) <= Part(T(8 * epsilon<T>)) * abs(centre), Part(0), even);
        even *= half_step;
        D.set(part, j, (plus - minus) * half_step);
        D.set(part, n + j, even);
        shift += even;
      }
      shift *= half_step + half_step;
      for (int j = 0; j < n; ++j) D.set(part, n + j, D.get(part, n + j) - Part(T(shift_share_)) * shift);
      store(&mean(part * D.width), centre + shift);
      sigma_.shortfall.view().set(part, 0, Part(T(shortfall_)) * shift);
    }
  }

  Padded<T, N, N> root_;
  Padded<T, N> scale_, zeros_;
  Padded<T, Z::Size> centre_;
  Padded<T, Z::Size, Count> images_;  ///< one column per point
  SigmaDeviations<T, N, M> sigma_;
  Buffer<T, Numbers> plain_;  ///< a point, its image and the model's scratch
  Buffer<Points, combined_size(Model::Group, Numbers)> numbers_;

  T fault_ = 0;
  Scalar reach_;        ///< c
  Scalar shift_share_;  ///< the multiple of `shift` taken from each even_j
  Scalar shortfall_;    ///< the multiple of `shift` that is left over
  bool valid_;
};

}  // namespace recurva::detail
