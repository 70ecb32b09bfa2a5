// The joint distribution of a state and its image, kept as covariances.
#pragma once

#include "gaussian.hpp"
#include "sparse.hpp"

namespace recurva::detail {

/// One nonzero entry of a sparse H.
template <class T>
struct Entry {
  int channel, state;
  T value;
};

template <class T, int N, int M, int Z>
class Joint<T, N, M, Covariance, Z> {
 public:
  using Cov = Padded<T, N, N>;
  using Noise = Padded<T, M, M>;

  /// A conditional variance below this share of the marginal one is rounding error.
  static constexpr ScalarOf<T> resolution = pivot_resolution<T>;

  explicit Joint(int n = N, int m = M, int quaternions = Z - M)
      : image(m, quaternions), gain(n, m), scale(m), scratch_(n, m) {}

  /// z = J x + noise. Only if `marginal` does image.cov become whole; otherwise only its lower triangle is
  /// sure. `zeros` is the pattern of a J that seldom changes.
  void project(const Cov& P, const Padded<T, M, N>& J, const Noise& noise, bool marginal,
               Pattern<M, N>* zeros = nullptr) {
    with_shape([&, marginal, zeros](auto n, auto m) { project(n, m, P, J, noise, marginal, zeros); });
  }

  template <class States, class Channels>
  void project(States n, Channels m, const Cov& P, const Padded<T, M, N>& J, const Noise& noise,
               bool marginal, [[maybe_unused]] Pattern<M, N>* zeros) {
    if constexpr (!is_small<States> && !is_thin<Channels>) {
      if (zeros && zeros->is_sparse(J)) return project_skipping(n, m, P, J, noise, marginal, *zeros);
    }
    const auto cross = gain.view(n, m);
    const auto S = image.cov.view(m, m);
    multiply(cross, P.view(n, n), J.view(m, n).transposed());
    multiply_add<Region::lower>(S, noise.view(m, m), J.view(m, n), cross);
    if (marginal) mirror(S);
  }

  /// The same for a J given as a range of Entry.
  template <class Entries>
  void project_sparse(const Cov& P, const Entries& J, const Noise& noise) {
    using Part = typename decltype(gain.view())::Part;
    clear(gain.view());
    for (const Entry<T>& entry : J) {
      const auto column = gain.view().column(entry.channel);
      const auto add = [&](Part sum, Part term) { return sum + Part(entry.value) * term; };
      transform(column, add, column, P.view().column(entry.state));
    }
    copy(image.cov.view(), noise.view());
    for (const Entry<T>& entry : J) {
      for (int j = 0; j <= entry.channel; ++j)
        image.cov(entry.channel, j) += entry.value * gain(entry.state, j);
    }
  }

  /// z = f(x) + noise, from sigma points drawn along the columns of `root`.
  RECURVA_KERNEL void project(const Cov& root, const SigmaDeviations<T, N, M>& sigma, const Noise& noise,
                              bool marginal) {
    const auto D = sigma.deviations.view();
    const auto S = image.cov.view();
    multiply(gain.view(), root.view(), D.columns(0, root.cols()).transposed());
    multiply_add(S, noise.view(), D, D.transposed());
    if (sigma.has_shortfall)
      multiply_subtract(S, S, sigma.shortfall.view(), sigma.shortfall.view().transposed());
    static_cast<void>(marginal);  // D D' comes out exactly symmetric
  }

  /// Makes z_j zero where `test` holds.
  template <class Test>
  void erase(int j, const Test& test) {
    const auto erased = [&](T& entry) { entry = select(test, T(0), entry); };
    for (int i = 0; i < gain.view().column_step(); ++i) erased(gain(i, j));
    for (int i = 0; i < image.cov.view().column_step(); ++i) erased(image.cov(i, j));
    for (int i = 0; i < image.cov.cols(); ++i) erased(image.cov(j, i));
    erased(image.mean(j));
  }

  /// var(z_j), until `condition`.
  template <class Channels>
  T variance(int j, Channels m) const {
    return image.cov.view(m, m)(j, j);
  }

  /// Takes in the channels one at a time, each with the precision `invert(j, its variance given the earlier
  /// ones)`.
  template <class States, class Channels, class Invert>
  void factor(States n, Channels m, Invert&& invert) {
    eliminate(image.cov.view(m, m), scale.view(m), invert, gain.view(n, m));
  }

  /// After `factor`: one over the variance of channel j given the earlier ones, or zero if it was left out.
  T precision(int j) const { return scale.data()[j]; }

  /// Channel j's share of the normalised innovation squared, from its entry of inverse(U) innovation.
  template <class Channels>
  T nis_term(int j, Channels m, const T& weight) const {
    return weight * variance(j, m) * weight;
  }

  /// posterior = cov(x | z) = prior - gain diag(scale) gain', exactly symmetric, after `factor`.
  template <class States, class Channels>
  void condition(States n, Channels m, const Cov& prior, Cov& posterior) {
    const auto C = gain.view(n, m), W = scratch_.view(n, m);
    const auto P = posterior.view(n, n);
    using Part = typename decltype(P)::Part;
    // Half the product and a mirror, or the whole of it, made symmetric by splitting each scale into its
    // roots.
    const bool half = is_small<States> || P.width == 1 || m >= 2 * P.width;
    repeat(m, [&](int j) {
      const Part factor(half ? precision(j) : sqrt(precision(j)));
      transform(W.column(j), [&](Part column) { return column * factor; }, C.column(j));
    });
    if (!half) return multiply_subtract(P, prior.view(n, n), W, W.transposed());
    multiply_subtract<Region::lower>(P, prior.view(n, n), W, C.transposed());
    mirror(P);
  }

  Gaussian<T, M, Z> image;  ///< of z; `factor` turns its `cov` into the U of `eliminate`
  Padded<T, N, M> gain;     ///< cov(x, z); after `factor`, the gain on inverse(U) innovation
  Padded<T, M> scale;       ///< after `factor`: 1 / U(j, j), or zero for a channel left out

 private:
  template <class States, class Channels>
  RECURVA_KERNEL void project_skipping(States n, Channels m, const Cov& P, const Padded<T, M, N>& J,
                                       const Noise& noise, bool marginal, const Pattern<M, N>& zeros) {
    const auto cross = gain.view(n, m);
    const auto S = image.cov.view(m, m);
    multiply_sparse<Region::all>(cross, nullptr, P.view(n, n), J.view(m, n), zeros);
    if constexpr (std::is_same_v<States, Channels>) {
      if (n == m) {
        transpose(scratch_.view(n, n), cross);
        multiply_sparse<Region::lower>(S, noise.view(m, m), scratch_.view(n, n), J.view(m, n), zeros);
        return mirror(S);
      }
    }
    multiply_add<Region::lower>(S, noise.view(m, m), J.view(m, n), cross);
    if (marginal) mirror(S);
  }

  template <class F>
  void with_shape(const F& body) {
    if constexpr (N == M) {
      if (gain.rows() == gain.cols()) return with_size<T>(gain.rows(), [&body](auto n) { body(n, n); });
    }
    if constexpr (N != M || N == Dynamic) with_sizes<T>(gain.rows(), gain.cols(), body);
  }

  Padded<T, N, M> scratch_;
};

}  // namespace recurva::detail
