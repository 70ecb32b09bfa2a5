// Recursive least squares by Gentleman's rotations, for one series or a pack of them.
//
// The information matrix is kept as U' diag(d) U with U unit upper triangular, and the weights solve U w = z.
// No covariance is ever formed, so d = 0 is an exact start without a prior, and nothing can turn indefinite.
#pragma once

#include "../status.hpp"
#include "double_buffer.hpp"
#include "functions.hpp"
#include "product.hpp"

namespace recurva {

struct RlsSettings {
  double forgetting = 1;      ///< in (0, 1]; each step multiplies the weight of all earlier samples by this
  double min_forgetting = 1;  ///< if lower, the factor falls towards this while errors are unusually large

  bool valid() const {
    return forgetting > 0 && forgetting <= 1 && min_forgetting > 0 && min_forgetting <= 1;
  }
};

namespace detail {

/// Shortens the memory while the recent errors stand clear of the noise, which it learns as it goes.
template <class T>
struct Forgetting {
  static constexpr ScalarOf<T> recent_span = 10, noise_span = 500;  ///< samples
  static constexpr ScalarOf<T> alarm = 3;  ///< recent / noise that chance almost never reaches

  T count = 0;              ///< of errors seen, up to `noise_span`
  T recent = 0, noise = 0;  ///< mean squared errors

  T factor(const T& calm, const T& least) const {
    return select(recent > T(alarm) * noise, least + (calm - least) * (T(alarm) * noise / recent), calm);
  }

  /// Errors count for three standard deviations at most in the noise, so that a change is not taken for it.
  template <class Test>
  void observe(const T& squared, Test counts) {
    const auto clipped = count >= T(recent_span) && noise > T(0) && squared > T(9) * noise;
    const T next = select(count < T(noise_span), count + T(1), count);
    noise = select(counts, noise + (select(clipped, T(9) * noise, squared) - noise) / next, noise);
    recent = select(counts, recent + (squared - recent) * T(1 / recent_span), recent);
    count = select(counts, next, count);
  }
};

template <class T, int N>
struct RlsState {
  static constexpr int Columns = combined_size(1, N, 1, 1);  // of [U z]

  explicit RlsState(int n) : factor(n + 1, n), information(n + 1), energy(n + 1), weights(n) {}

  /// Visits each number that later steps depend on, in an order that is the same on every processor.
  template <class Visit>
  void each(Visit&& visit) {
    const int n = weights.rows();
    for (int j = 0; j < n; ++j) {
      for (int k = j + 1; k <= n; ++k) visit(factor(k, j));
      for (T* value : {&information(j), &energy(j), &weights(j)}) visit(*value);
    }
    for (T* value :
         {&errors.count, &errors.recent, &errors.noise, &prediction, &error, &residual, &forgetting}) {
      visit(*value);
    }
  }

  Padded<T, Columns, N> factor;    ///< column j holds row j of [U z]; entries up to the diagonal mean nothing
  Padded<T, Columns> information;  ///< d; zero where the samples so far leave a weight undetermined
  Padded<T, Columns> energy;       ///< forgetting-weighted sum of each regressor's squares
  Padded<T, N> weights;
  Forgetting<T> errors;
  T prediction = absent<T>, error = absent<T>, residual = absent<T>, forgetting = 1;
};

template <class T, int N>
class RlsRecursion : public DoubleBuffer<RlsState<T, N>> {
  using Scalar = ScalarOf<T>;
  using Row = Padded<T, RlsState<T, N>::Columns>;

 public:
  using State = RlsState<T, N>;
  using DoubleBuffer<State>::state, DoubleBuffer<State>::candidate, DoubleBuffer<State>::commit;

  RlsRecursion(int n, const RlsSettings& settings)
      : DoubleBuffer<State>(n),
        row_(n + 1),
        kept_(n + 1),
        inverse_(n + 1),
        calm_(static_cast<Scalar>(settings.forgetting)),
        least_(static_cast<Scalar>(std::min(settings.forgetting, settings.min_forgetting))) {}

  Extent<N> size() const { return state().weights.rows(); }

  /// Where the caller puts the regressor's entries before `step`.
  T* regressor() { return row_.data(); }

  /// A NaN anywhere makes the sample absent: nothing is learnt or forgotten.
  RECURVA_KERNEL void step(const T& target) {
    const State& last = state();
    State& next = candidate();
    T prediction(0);
    repeat(size(), [&](int i) { prediction += row_.data()[i] * last.weights.data()[i]; });
    row_(size()) = target;
    next.prediction = prediction;
    next.error = target - prediction;
    next.errors = last.errors;
    next.forgetting = least_ < calm_ ? last.errors.factor(calm_, least_) : T(calm_);

    auto present = !is_nan(fault_of(next.error));
    fault_ = infinite_ = 0;
    if (any(!present)) present = screen(next);
    forget(last, next);
    if (!learn_unrolled(last, next)) learn<false>(size(), row_.view(), last, next);
    if (least_ < calm_) next.errors.observe(next.residual * next.residual, present && next.residual != T(0));
    fault_ += infinite_ + fault_of(next.errors.recent + select(present, next.error, T(0)));
    next.residual = select(present, next.residual, T(absent<T>));
  }

  /// Zero where the candidate is good, else NaN.
  const T& fault() const { return fault_; }

  Status status(int series = 0) const {
    if (!is_nan(lane(fault_, series))) return Status::ok;
    return is_nan(lane(infinite_, series)) ? Status::bad_measurement : Status::estimate_not_finite;
  }

 private:
  static constexpr bool is_double = sizeof(Scalar) == 8;

  /// A direction is no longer forgotten once its information is down to this share of its regressor's energy.
  static constexpr Scalar least_excitation = Scalar(is_double ? 1e-8 : 1e-5);
  /// What is new in a regressor is rounding error if it holds less than this share of the energy.
  static constexpr Scalar resolution = Scalar(is_double ? 1e-22 : 1e-10);
  static constexpr Scalar tiny = std::numeric_limits<Scalar>::min();

  /// Blanks an absent sample, and notes an infinite one.
  auto screen(State& next) {
    auto present = !is_nan(row_(0));
    for (int i = 0; i <= size(); ++i) {
      present = present && !is_nan(row_(i));
      infinite_ += fault_of(select(is_nan(row_(i)), T(0), row_(i)));
    }
    for (int i = 0; i <= size(); ++i) row_(i) = select(present, row_(i), T(0));
    next.forgetting = select(present, next.forgetting, T(1));
    return present;
  }

  /// Energy does not fade while a regressor is silent, and rises too slowly for an outlier to set it.
  void forget(const State& last, State& next) {
    const auto row = row_.view();
    using Part = typename decltype(row)::Part;
    const Part factor(next.forgetting), zero(0), steepest(Scalar(1) + 8 * (1 - least_));
    repeat(row.parts(), [&](int i) {
      const Part d = last.information.view().get(i), before = last.energy.view().get(i);
      const Part squared = row.get(i) * row.get(i), floor = Part(least_excitation) * before;
      const Part energy = select(squared > floor, factor * before + squared, before);
      const auto outlier = d > zero && energy > steepest * before;
      next.energy.view().set(i, 0, select(outlier, steepest * before, energy));
      const Part kept = select(factor * d > floor + Part(tiny), factor * d, d);
      kept_.view().set(i, 0, kept);
      inverse_.view().set(i, 0, select(kept > zero, Part(1) / kept, zero));
    });
  }

  /// For small sizes, tries `learn` with the sample in registers: about three times as fast.
  bool learn_unrolled([[maybe_unused]] const State& last, [[maybe_unused]] State& next) {
    bool done = false;
    if constexpr (lanes_of<T> == 1 && N == Dynamic) {
      with_fixed<most_unrolled>(size(), [&](auto n) { done = learn_unrolled(n, last, next); });
    } else if constexpr (lanes_of<T> == 1 && N <= most_unrolled) {
      done = learn_unrolled(size(), last, next);
    }
    return done;
  }

  template <int Size>
  RECURVA_KERNEL bool learn_unrolled(Fixed<Size> n, const State& last, State& next) {
    Padded<T, Size + 1> row;
    copy(row.view(), row_.view(row.rows()));
    return learn<true>(n, row.view(), last, next);
  }

  /// Eliminates the sample against each row of [U z] in turn, then solves for the weights. If `Hasty`, it
  /// gives up on a sample that outweighs all before it in some direction.
  template <bool Hasty, class Size, class Sample>
  bool learn(Size n, Sample row, const State& last, State& next) {
    using Part = typename Sample::Part;
    const auto from = last.factor.view(row.rows(), n);
    const auto to = next.factor.view(row.rows(), n);
    const T *const kept = kept_.data(), *const inverse = inverse_.data();
    T* const information = next.information.data();
    T variance(1), share(1), f = row(0);  // variance = 1 / share grows to 1 + a' P a, for the regressor a
    bool hopeless = false;
    for_range(0, n, [&](int j) {
      const int first = (j + 1) / row.width;
      const T following = row(j + 1) - f * from(j + 1, j);  // sooner than by way of the vectors below
      const T d = kept[j], news = share * f * f, ratio = f * inverse[j], wider = variance + f * ratio;
      const T narrower = T(1) / wider;
      const auto abrupt = news >= T(16) * d;
      hopeless |= Hasty && any(abrupt);
      const bool careful = !Hasty && any(abrupt);
      // A sample that is the first in this direction is used up here.
      auto opens = abrupt;
      if (careful) opens = d == T(0) && news > T(resolution) * next.energy(j) + T(tiny);
      for_range(first, row.parts(), [&](int i) {
        const Part old = from.get(i, j), sample = row.get(i), rest = sample - Part(f) * old;
        to.set(i, j, old + Part(ratio * narrower) * rest);
        row.set(i, 0, rest);
        if (!careful) return;
        // Where the sample outweighs the past, that increment has cancelled.
        const Part blend = Part(variance * narrower) * old + Part(ratio * narrower) * sample;
        to.set(i, j, select(opens, sample / Part(f), select(abrupt, blend, to.get(i, j))));
        row.set(i, 0, select(opens, Part(0), rest));
      });
      information[j] = d + news;
      f = following;
      if (careful) {
        information[j] = select(opens || d > T(0), information[j], fault_of(news));
        f = select(opens, T(0), f);
      }
      variance = wider;
      share = narrower;
    });
    if (hopeless) return false;
    next.residual = f * sqrt(share);

    T* const weights = next.weights.data();
    T total = variance;
    for_range(0, n, [&](int done) {
      const int j = n - 1 - done;
      T weight = to(n, j);
      for_range(n - done, n, [&](int i) {
        const int k = n + j - i;  // the newest weight comes last
        weight -= to(k, j) * weights[k];
      });
      weights[j] = weight;
      total += information[j];
    });
    fault_ = fault_of(total + weights[0]);  // the first weight depends on all the others
    return true;
  }

  static constexpr int most_unrolled = 16;

  template <class End, class F>
  static void for_range(int first, End end, F&& body) {
    if constexpr (is_fixed<End>) {
      if constexpr (End::value <= most_unrolled && lanes_of<T> == 1) {
#pragma GCC unroll 16
        for (int i = first; i < End::value; ++i) body(i);
        return;
      }
    }
    for (int i = first; i < end; ++i) body(i);
  }

  Row row_;             ///< the regressor, then the target
  Row kept_, inverse_;  ///< d after forgetting, and 1 / d or zero
  T fault_ = 0, infinite_ = 0;
  Scalar calm_, least_;
};

}  // namespace detail
}  // namespace recurva
