// A stream that steps on a generated kernel, in front of a plain one that takes the steps which it declines.
#pragma once

#include <recurva/detail/update.hpp>
#include <utility>

#include "generated.hpp"

namespace recurva::bindings {

/// The plain stream owns the model's matrices. The running state is with whichever made the last step, and is
/// copied over when the other needs it.
class GeneratedStream final : public Stream {
 public:
  GeneratedStream(const Recipe& recipe, std::shared_ptr<const Kernel> kernel)
      : kernel_(std::move(kernel)),
        plain_(make_stream(recipe)),
        channels_(recipe.channels),
        ignores_dt_(!recipe.continuous && !recipe.equations),
        state_(kernel_->state_size, 1),
        next_(kernel_->state_size, 1),
        work_(kernel_->work_size, 1),
        report_(3 * channels_ + 1),
        next_report_(report_),
        mean_(recipe.states),
        nothing_(channels_, NAN) {}

  Slot<double> slot(Field field) override {
    if (field < Field::G) {
      changed_fields_ |= 1u << static_cast<int>(field);
    } else {
      hand_back();
      loaded_ = false;
    }
    declines_ = false;
    return plain_->slot(field);
  }

  Slot<const double> covariance() override {
    hand_back();
    return plain_->covariance();
  }

  void start() override {
    plain_->start();
    ahead_ = loaded_ = declines_ = false;
  }

  void select_sensor(int sensor) override {
    sensor_ = sensor;
    plain_->select_sensor(sensor);
  }

  Status propose(bool predict, const double* y, const double* u, double dt) override {
    dt = !predict ? 0 : ignores_dt_ ? 1 : dt;
    double* const report = next_report_.data();
    Rows rows{1,
              0,
              nullptr,
              nullptr,
              &dt,
              &sensor_,
              y ? y : nothing_.data(),
              u,
              mean_.data(),
              nullptr,
              nullptr,
              report,
              report + channels_,
              report + 3 * channels_,
              report + 2 * channels_};
    updated_ = y != nullptr;
    return try_rows(rows) ? Status::ok : propose_plainly(predict, y, u, dt);
  }

  /// Proposes the state after these rows, unless the kernel declines one of them.
  bool try_rows(Rows& rows) {
    if (detail::rarely(declines_ || ((!loaded_ || changed_fields_) && !load()))) return false;
    next_.copy(state_);
    rows.state = next_.data(), rows.work = work_.data();
    kernel_->forward(&rows);
    return by_kernel_ = next_(StateSlot::fault) == 0;
  }

  Status propose_plainly(bool predict, const double* y, const double* u, double dt) {
    hand_back();
    by_kernel_ = false;
    return plain_->propose(predict, y, u, dt);
  }

  bool turns_imprecise() const override {
    const auto imprecise = [](const Numbers& state) {
      return state(StateSlot::conditioning) == detail::Conditioning::imprecise;
    };
    return by_kernel_ ? imprecise(next_) && !imprecise(state_) : plain_->turns_imprecise();
  }

  const double* rejected() const override {
    return !by_kernel_ ? plain_->rejected() : updated_ ? next_report_.data() + 2 * channels_ : nullptr;
  }

  Status distance(const double* y, const double* u, double& result) override {
    hand_back();
    return plain_->distance(y, u, result);
  }

  const double* commit() override {
    if (!by_kernel_) {
      loaded_ = false;
      return plain_->commit();
    }
    std::swap(state_, next_);
    if (updated_) report_.swap(next_report_);
    has_report_ = (ahead_ && has_report_) || updated_;
    ahead_ = true;
    return mean_.data();
  }

  /// The running state in the kernel's layout, or null if it does not fit that.
  const Numbers* state() { return load() ? &state_ : nullptr; }

 private:
  [[gnu::noinline]] bool load() {
    declines_ = true;
    for (const Pattern& pattern : kernel_->fields) {
      if (!(changed_fields_ >> static_cast<int>(pattern.field) & 1)) continue;
      const Slot<double> slot = plain_->slot(pattern.field);
      if (pattern.positions.size() != std::size_t(slot.rows) * slot.cols || !pattern.fits(entries_of(slot)))
        return false;
      work_.place(pattern, entries_of(slot));
      work_(WorkSlot::last_dt) = NAN;
      state_(StateSlot::settled) = 0;
    }
    changed_fields_ = 0;
    if (!loaded_ && !take_state()) return false;
    declines_ = false;
    return loaded_ = true;
  }

  /// False if the covariance breaks the kernel's zeros.
  bool take_state() {
    const auto cov = entries_of(plain_->slot(Field::cov));
    if (!kernel_->cov.fits(cov)) return false;
    state_.clear();
    state_.place(kernel_->cov, cov);
    state_.place(kernel_->mean, entries_of(plain_->slot(Field::mean)));
    state_(StateSlot::log_terms) = *plain_->slot(Field::log_terms).data;
    state_(StateSlot::factor) = *plain_->slot(Field::factor).data;
    state_(StateSlot::conditioning) = *plain_->slot(Field::conditioning).data;
    return true;
  }

  [[gnu::noinline]] void hand_back() {
    if (!std::exchange(ahead_, false)) return;
    const auto give = [&](Field field, const double* values) {
      const Slot<double> slot = plain_->slot(field);
      std::copy_n(values, slot.rows, slot.data);
    };
    const Slot<double> P = plain_->slot(Field::cov);
    for (int i = 0; i < P.rows; ++i) {
      for (int j = 0; j <= i; ++j) {
        const int position = kernel_->cov.positions[i * P.rows + j];
        P.data[i + j * P.stride] = P.data[j + i * P.stride] = position < 0 ? 0 : state_(position);
      }
    }
    give(Field::mean, &state_(kernel_->mean.positions[0]));
    give(Field::log_terms, &state_(StateSlot::log_terms));
    give(Field::factor, &state_(StateSlot::factor));
    give(Field::conditioning, &state_(StateSlot::conditioning));
    if (!has_report_) return;
    const double* const report = report_.data();
    give(Field::innovation, report), give(Field::variance, report + channels_);
    give(Field::rejected, report + 2 * channels_), give(Field::nis, report + 3 * channels_);
  }

  std::shared_ptr<const Kernel> kernel_;
  std::unique_ptr<Stream> plain_;
  int channels_;
  bool ignores_dt_;
  Numbers state_, next_, work_;
  std::vector<double> report_, next_report_;  ///< innovations, their variances, rejections, NIS
  std::vector<double> mean_, nothing_;
  double sensor_ = 0;
  unsigned changed_fields_ = ~0u;
  bool loaded_ = false;                       ///< state_ is current
  bool ahead_ = false;                        ///< the plain stream's state is not
  bool has_report_ = false;                   ///< nor is its report
  bool declines_ = false;                     ///< a matrix does not fit, and none has been touched since
  bool by_kernel_ = false, updated_ = false;  ///< of the proposed step
};

}  // namespace recurva::bindings
