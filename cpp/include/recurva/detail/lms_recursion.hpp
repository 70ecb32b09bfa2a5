// The recursion of state-space LMS, with the interface of KalmanRecursion.
#pragma once

#include "double_buffer.hpp"
#include "linearized.hpp"
#include "update.hpp"

namespace recurva::detail {

/// In place of a Form: the recursion keeps no covariance.
struct MeanOnly {};

template <class T, int N, int M>
struct LmsState {
  LmsState(int n, int m) : belief{Padded<T, N>(n)}, report{Padded<T, M>(m)} {}

  struct {
    Padded<T, N> mean;
  } belief;
  struct {
    Padded<T, M> innovation;
  } report;
};

template <class ModelType>
class LmsRecursion
    : public DoubleBuffer<LmsState<typename ModelType::Number, ModelType::States, ModelType::Channels>> {
 public:
  using Model = ModelType;
  using Form = MeanOnly;
  using Number = typename Model::Number;
  static constexpr int X = Model::States, N = Model::Dimension, M = Model::Channels;

  using State = LmsState<Number, X, M>;
  using DoubleBuffer<State>::state, DoubleBuffer<State>::candidate, DoubleBuffer<State>::commit;

  template <class Settings>
  LmsRecursion(const Model& given, const Settings& settings)
      : DoubleBuffer<State>(given.states(), given.channels()),
        model(given),
        G(given.dimension(), given.dimension()),
        jacobian_(given),
        scratch_(static_cast<std::size_t>(given.scratch_size())),
        predicted_(given.states()),
        gradient_(given.dimension()),
        change_(gradient_),
        expected_(given.channels()),
        error_(given.channels()),
        fitted_(given.channels()),
        scale_(given.channels()),
        directions_(given.dimension(), given.channels()),
        gram_(given.channels(), given.channels()),
        loadings_(given.channels(), given.channels()),
        rows_(given.channels(), given.dimension() + given.channels()),
        rotation_(given.dimension() + given.channels()),
        mu_(static_cast<Scalar>(settings.mu)),
        rho_(static_cast<Scalar>(settings.rho)),
        gamma_(static_cast<Scalar>(settings.gamma)),
        normalized_(settings.normalized) {
    G.fill([](int i, int j) { return i == j ? 1 : 0; });
  }

  bool valid() const {
    const bool has_zero = rho_ == 0 || !model.state_space().rotates();  // to be drawn towards
    return mu_ > 0 && rho_ >= 0 && gamma_ >= 0 && std::isfinite(mu_ + rho_ + gamma_) && has_zero;
  }

  void start() {
    model.state_space().normalize(candidate().belief.mean.data());
    candidate().report.innovation.fill([](int, int) { return absent<Number>; });
    commit();
  }

  void predict(const Number* u, const Number& dt) {
    advance(u, dt);
    candidate().belief.mean = predicted_;
    candidate().report = state().report;
    expected_fault_ = corrected_fault_ = 0;
  }

  void update(const Number* y, const Number* u) {
    predicted_fault_ = 0;
    correct(state().belief.mean, y, u);
  }

  void step(const Number* y, const Number* u, const Number& dt) {
    if (!Model::is_linear && !any(dt != Number(0))) return update(y, u);
    advance(u, dt);
    correct(predicted_, y, u);
  }

  /// The measurement that the present state would give.
  const Padded<Number, M>& expect(const Number* u) {
    model.measurement(u)(state().belief.mean.data(), expected_.data(), scratch_.data());
    model.measurement_space().normalize(expected_.data());
    return expected_;
  }

  bool failed() const { return any(is_nan(predicted_fault_ + expected_fault_ + corrected_fault_)); }

  Status status(int series = 0) const {
    if (is_nan(lane(predicted_fault_, series))) return Status::prediction_not_finite;
    if (is_nan(lane(expected_fault_, series))) return Status::innovation_not_finite;
    return is_nan(lane(corrected_fault_, series)) ? Status::estimate_not_finite : Status::ok;
  }

  Model model;
  Padded<Number, N, N> G;

 private:
  using Scalar = ScalarOf<Number>;

  template <int Size>
  static Number fault_of_vector(const Padded<Number, Size>& vector) {
    Number total(0);
    for (int i = 0; i < vector.rows(); ++i) total += vector(i);
    return fault_of(total);
  }

  void advance(const Number* u, const Number& dt) {
    const Number count = rarely(model.splits(dt)) ? model.predictions_in(dt) : Number(1);
    const Number* from = state().belief.mean.data();
    for (Number done(0); any(done < count); done += Number(1)) {
      if (any(done > Number(0))) from = (candidate().belief.mean = predicted_).data();
      model.transition(u, select(done < count, dt / count, Number(0)))(from, predicted_.data(),
                                                                       scratch_.data());
      model.state_space().normalize(predicted_.data());
    }
    predicted_fault_ = fault_of_vector(predicted_);
  }

  /// x = x + mu G H' e - rho sign(x), over the channels present.
  void correct(const Padded<Number, X>& prior, const Number* y, const Number* u) {
    State& next = candidate();
    const auto& H = jacobian_(model.measurement(u), prior, expected_);
    for (int j = 0; j < H.rows(); ++j) next.report.innovation(j) = y[j] - expected_(j);
    model.measurement_space().normalize(next.report.innovation.data());

    Number measured(0);
    for (int j = 0; j < H.rows(); ++j) {
      error_(j) = select(is_nan(y[j]), Number(0), next.report.innovation(j));
      measured = select(is_nan(y[j]), measured, Number(1));
      expected_(j) = select(is_nan(y[j]), Number(0), expected_(j));
    }
    if (normalized_) {
      normalize(H, y);
    } else {
      directions_.fill([&](int i, int j) { return select(is_nan(y[j]), Number(0), H(j, i)); });
    }
    multiply(gradient_.view(), directions_.view(), error_.view());
    multiply(change_.view(), G.view(), gradient_.view());
    for (int i = 0; i < H.cols(); ++i) {
      const Number change = Number(mu_) * change_(i) - Number(rho_) * sign(prior(i));
      change_(i) = select(measured > Number(0), change, Number(0));
    }
    model.state_space().plus(next.belief.mean.data(), prior.data(), change_.data());
    model.state_space().normalize(next.belief.mean.data());
    expected_fault_ = select(measured > Number(0), fault_of_vector(expected_), Number(0));
    corrected_fault_ = fault_of_vector(next.belief.mean);
  }

  /// Turns H' e into H' inverse(gamma I + H H') e, or where that is singular, into its limit as gamma falls.
  [[gnu::noinline]] void normalize(const Padded<Number, M, N>& H, const Number* y) {
    // [H sqrt(gamma) I] = L V' by Gram-Schmidt, which tells dependent channels far more surely than H H'
    // would.
    const int n = H.cols(), m = H.rows();
    rotation_.sources = gamma_ > 0 ? n + m : n;
    for (int j = 0; j < m; ++j) {
      Number length(0);
      for (int k = 0; k < rotation_.sources; ++k) {
        const Number entry = k < n ? H(j, k) : Number(k - n == j ? std::sqrt(gamma_) : 0);
        rows_(j, k) = select(is_nan(y[j]), Number(0), entry);
        length += rows_(j, k) * rows_(j, k);
      }
      scale_(j) = length;
    }
    Number redundant(0);
    for (int j = 0; j < m; ++j) {
      scale_(j) = rotation_.take_row(rows_, j, gram_, [&](int, const Number& left) {
        const Number inverse = reciprocal(left, Number(epsilon<Number>) * scale_(j));
        redundant = select(!is_nan(y[j]) && inverse == Number(0), Number(1), redundant);
        return inverse;
      });
      for (int i = 0; i < n; ++i) directions_(i, j) = rotation_.direction(i);
    }
    const auto surplus = redundant > Number(0);
    if (!any(surplus)) return substitute(error_.view(), gram_.view(), scale_.view());

    // Now H = L directions', with more channels than L has columns: fit e by least squares on L. Lanes with
    // no such surplus pass through unchanged, with the identity for L.
    fitted_ = error_;
    substitute(fitted_.view(), gram_.view(), scale_.view());
    loadings_.fill([&](int i, int j) { return select(surplus, gram_(j, i), Number(i == j ? 1 : 0)); });
    for (int j = 0; j < H.rows(); ++j) fitted_(j) = select(surplus, error_(j), fitted_(j));
    multiply(error_.view(), loadings_.view(), fitted_.view());
    multiply(gram_.view(), loadings_.view(), loadings_.view().transposed());
    eliminate(gram_.view(), scale_.view(), keep_all, directions_.view());
    substitute(error_.view(), gram_.view(), scale_.view());
  }

  Jacobian<Model, false> jacobian_;
  Buffer<Number, Model::ScratchSize> scratch_;
  Padded<Number, X> predicted_;
  Padded<Number, N> gradient_, change_;
  Padded<Number, M> expected_, error_, fitted_, scale_;
  Padded<Number, N, M> directions_;
  Padded<Number, M, M> gram_, loadings_;
  Padded<Number, M, combined_size(1, N, 1, M)> rows_;
  GramSchmidt<Number, combined_size(1, N, 1, M)> rotation_;
  Number predicted_fault_ = 0, expected_fault_ = 0, corrected_fault_ = 0;
  Scalar mu_, rho_, gamma_;
  bool normalized_;
};

}  // namespace recurva::detail
