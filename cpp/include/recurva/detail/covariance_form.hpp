// The joint distribution of a state and its image, kept as covariances.
#pragma once

#include "gaussian.hpp"

namespace recurva::detail {

/// One nonzero entry of a sparse H.
template <class T>
struct Entry {
  int channel, state;
  T value;
};

template <class T, int N, int M>
class Joint<T, N, M, Covariance> {
 public:
  using Spread = Padded<T, N, N>;
  using Noise = Padded<T, M, M>;

  /// A conditional variance below this share of the marginal one is rounding error.
  static constexpr ScalarOf<T> resolution = pivot_resolution<T>;

  explicit Joint(int n = N, int m = M) : image(m), gain(n, m), scale(m) {}

  /// z = J x + noise. Only if `marginal` does image.spread become whole; otherwise its lower triangle.
  void project(const Spread& P, const Padded<T, M, N>& J, const Noise& noise, bool marginal) {
    with_small_sizes<T, true>(gain.rows(), gain.cols(),
                              [&](auto n, auto m) { project(n, m, P, J, noise, marginal); });
  }

  template <class States, class Channels>
  RECURVA_KERNEL void project(States n, Channels m, const Spread& P, const Padded<T, M, N>& J,
                              const Noise& noise, bool marginal) {
    const auto cross = gain.view(n, m);
    const auto S = image.spread.view(m, m);
    multiply(cross, P.view(n, n), J.view(m, n).transposed());
    multiply_add(S, noise.view(m, m), J.view(m, n), cross, Region::lower);
    if (marginal) mirror(S);
  }

  /// The same for a J given as a range of Entry.
  template <class Entries>
  void project_sparse(const Spread& P, const Entries& J, const Noise& noise) {
    using Part = typename decltype(gain.view())::Part;
    clear(gain.view());
    for (const Entry<T>& entry : J) {
      const auto column = gain.view().column(entry.channel);
      const auto add = [&](Part sum, Part term) { return sum + Part(entry.value) * term; };
      transform(column, add, column, P.view().column(entry.state));
    }
    copy(image.spread.view(), noise.view());
    for (const Entry<T>& entry : J) {
      for (int j = 0; j <= entry.channel; ++j)
        image.spread(entry.channel, j) += entry.value * gain(entry.state, j);
    }
  }

  /// z = f(x) + noise, from sigma points drawn along the columns of `root`.
  RECURVA_KERNEL void project(const Spread& root, const SigmaSpread<T, N, M>& sigma, const Noise& noise,
                              bool marginal) {
    const auto D = sigma.deviations.view();
    const auto S = image.spread.view();
    multiply(gain.view(), root.view(), D.columns(0, root.cols()).transposed());
    multiply_add(S, noise.view(), D, D.transposed());
    if (sigma.has_shortfall)
      multiply_subtract(S, S, sigma.shortfall.view(), sigma.shortfall.view().transposed());
    static_cast<void>(marginal);  // D D' comes out exactly symmetric
  }

  /// var(z_j), until `condition`.
  template <class Channels>
  T variance(int j, Channels m) const {
    return image.spread.view(m, m)(j, j);
  }

  /// Takes in the channels one at a time, each where `keep(j, its variance given the earlier ones)`.
  template <class States, class Channels, class Keep>
  void factor(States n, Channels m, Keep&& keep) {
    cholesky(image.spread.view(m, m), scale.view(m), keep);
    divide_by_root<true>(gain.view(n, m), image.spread.view(m, m), scale.view(m));
  }

  /// posterior = cov(x | z) = prior - gain gain', after `factor`.
  template <class States, class Channels>
  void condition(States n, Channels m, const Spread& prior, Spread& posterior) {
    // The whole product is exactly symmetric as it is; half of it and a mirror pay off only for many
    // channels.
    const bool half = m >= 2 * register_width<T>;
    const auto W = gain.view(n, m);
    multiply_subtract(posterior.view(n, n), prior.view(n, n), W, W.transposed(),
                      half ? Region::lower : Region::all);
    if (half) mirror(posterior.view(n, n));
  }

  Gaussian<T, M> image;  ///< of z; `factor` turns its spread into the Cholesky root L
  Padded<T, N, M>
      gain;            ///< cov(x, z); after `factor`, the gain on whitened innovations, cov(x, z) inverse(L')
  Padded<T, M> scale;  ///< after `factor`: 1 / L(j, j), or zero for a channel left out
};

}  // namespace recurva::detail
