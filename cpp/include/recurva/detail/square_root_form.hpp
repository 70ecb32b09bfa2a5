// The joint distribution of a state and its image, kept as loadings on independent unit sources: each
// variable is a row, and a covariance is the product of two rows. Conditioning is modified Gram-Schmidt on
// the rows, so no variance is ever the difference of two others.
#pragma once

#include "gaussian.hpp"

namespace recurva::detail {

/// Turns rows into new sources, one at a time.
template <class T, int Capacity>
class GramSchmidt {
 public:
  explicit GramSchmidt(int capacity) : direction_(capacity) {}

  /// Makes row j a new source and takes it out of all the rows; their loadings on it are column j of the
  /// root. Returns one over the row's length, or zero where `invert(j, variance)` gives that.
  template <class Rows, class Root, class Invert>
  T take_row(Rows& rows, int j, Root& root, Invert&& invert) {
    T variance(0);
    for (int k = 0; k < sources; ++k) variance += rows(j, k) * rows(j, k);
    const T factor = sqrt(invert(j, variance));
    for (int k = 0; k < sources; ++k) direction_(k) = rows(j, k) * factor;
    remove(rows, root, j);
    for (int k = 0; k < sources; ++k) rows(j, k) = T(0);
    // An overflowing row has no direction, and must not pass for a variable without variance.
    root(j, j) += fault_of(variance);
    return factor;
  }

  /// Takes the latest source out of other rows too.
  template <class Rows, class Loadings>
  [[gnu::noinline]] void remove(Rows& all_rows, Loadings& loadings, int j) {
    const auto rows = all_rows.view(all_rows.rows(), sources);
    const auto along = loadings.view().column(j);
    multiply(along, rows, direction_.view(sources));
    multiply_subtract(rows, rows, along, direction_.view(sources).transposed());
  }

  const T& direction(int source) const { return direction_(source); }

  int sources = 0;  ///< the rows' length

 private:
  Padded<T, Capacity> direction_;
};

/// Has the members of the covariance form, with the same meanings.
template <class T, int N, int M, int Z>
class Joint<T, N, M, SquareRoot, Z> {
  static constexpr int Sources = combined_size(2, N, 1, M);

 public:
  using Cov = Padded<T, N, N>;
  using Noise = Padded<T, M, M>;

  static constexpr ScalarOf<T> resolution = pivot_resolution<T> * pivot_resolution<T>;

  /// For the smoother: the prior's own sources s, with x = mean + L s, in terms of what the step turned them
  /// into: s = by_image (whitened z) + by_posterior (the posterior's sources) + rest (sources that nothing
  /// later sees).
  struct Origin {
    Origin(int n, int m) : by_image(n, m), by_posterior(n, n), rest(n, 2 * n + m) {}

    Padded<T, N, M> by_image;
    Cov by_posterior;
    Padded<T, N, Sources> rest;
    bool wanted = false;
  };

  explicit Joint(int n = N, int m = M, int quaternions = Z - M)
      : image(m, quaternions),
        gain(n, m),
        scale(m),
        origin(n, m),
        z_(m, 2 * n + m),
        x_(n, 2 * n + m),
        rotation_(2 * n + m) {}

  void project(const Cov& root, const Padded<T, M, N>& J, const Noise& noise, bool marginal) {
    multiply(z_.view(z_.rows(), root.cols()), J.view(), root.view());
    complete(root, root.cols(), noise, marginal);
  }

  void project(const Cov& root, const SigmaDeviations<T, N, M>& sigma, const Noise& noise, bool marginal) {
    copy(z_.view(z_.rows(), sigma.deviations.cols()), sigma.deviations.view());
    complete(root, sigma.deviations.cols(), noise, marginal);
  }

  template <class Test>
  void erase(int j, const Test& test) {
    for (int k = 0; k < rotation_.sources; ++k) z_(j, k) = select(test, T(0), z_(j, k));
    image.mean(j) = select(test, T(0), image.mean(j));
  }

  template <class Channels>
  T variance(int j, Channels) const {
    T sum(0);
    for (int k = 0; k < rotation_.sources; ++k) sum += z_(j, k) * z_(j, k);
    return sum;
  }

  template <class States, class Channels, class Invert>
  void factor(States, Channels m, Invert&& invert) {
    for (int j = 0; j < m; ++j) {
      scale(j) = take_row(z_, j, image.cov, origin.by_image, invert);
      rotation_.remove(x_, gain, j);
    }
  }

  template <class States, class Channels>
  void condition(States n, Channels, const Cov&, Cov& posterior) {
    for (int i = 0; i < n; ++i) take_row(x_, i, posterior, origin.by_posterior, keep_all);
  }

  T precision(int j) const { return scale.data()[j] * scale.data()[j]; }

  template <class Channels>
  T nis_term(int, Channels, const T& weight) const {
    return weight * weight;
  }

  int sources() const { return rotation_.sources; }

  Gaussian<T, M, Z> image;
  Padded<T, N, M> gain;
  Padded<T, M> scale;
  Origin origin;

 private:
  /// Adds the noise's sources behind the first `used`, and lays out x.
  RECURVA_KERNEL void complete(const Cov& root, int used, const Noise& noise, bool marginal) {
    const auto n = x_.rows();
    const auto m = z_.rows();
    rotation_.sources = used + m;
    semidefinite_root(z_.view().columns(used, m), noise.view(), scale.view());
    if (origin.wanted) origin.rest.fill([](int i, int j) { return i == j ? 1 : 0; });
    if (marginal) {
      for (int j = 0; j < m; ++j) take_row(z_, j, image.cov, origin.by_image, keep_all);
    } else {
      copy(x_.view(n, n), root.view());
      clear(x_.view().columns(n, rotation_.sources - n));
    }
  }

  template <class Rows, class Root, class Loadings, class Invert>
  T take_row(Rows& rows, int j, Root& root, Loadings& origin_loadings, Invert&& invert) {
    const T factor = rotation_.take_row(rows, j, root, invert);
    if (origin.wanted) rotation_.remove(origin.rest, origin_loadings, j);
    return factor;
  }

  Padded<T, M, Sources> z_;
  Padded<T, N, Sources> x_;
  GramSchmidt<T, Sources> rotation_;
};

}  // namespace recurva::detail
