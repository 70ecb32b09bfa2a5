// Whole series on generated kernels: one at a time, or one in each vector lane.
#include "generated_stream.hpp"
#include "interleaved.hpp"

namespace recurva::bindings {

namespace {

constexpr double no_time = 0, one_step = 1;

auto entries_of(const double* block) {
  return [block](std::size_t k) { return block[k]; };
}

/// The job's time steps as a kernel takes them.
Blocks<const double> steps_of(const Recipe& recipe, const Job& job) {
  return recipe.continuous || recipe.equations ? job.dt : Blocks<const double>{&one_step, 1, 0, 0};
}

bool varies_in_time(const Job& job) {
  return std::any_of(job.fields.begin(), job.fields.end(),
                     [](const auto& field) { return field.second.time_step; });
}

/// Puts those of a series' matrices that are `wanted` in a lane of a kernel's work, as they are at sample t.
template <class Wanted>
void place_fields(const Kernel& kernel, const Job& job, Index series, Index t, Numbers& work, int lane,
                  Wanted&& wanted) {
  for (const auto& [field, values] : job.fields) {
    const Pattern* const pattern = wanted(values) ? kernel.pattern_of(field) : nullptr;
    if (!pattern) continue;
    work.place(*pattern, entries_of(values.at(series, t)), lane);
    work(WorkSlot::last_dt) = NAN;
  }
}

const Blocks<const double>& field_of(const Job& job, Field wanted) {
  for (const auto& [field, values] : job.fields) {
    if (field == wanted) return values;
  }
  throw std::invalid_argument("a field is missing");
}

/// Filtered covariances wait in the result for the backward pass, or if that has no room for them, here.
class Covariances {
 public:
  Covariances(const Recipe& recipe, const Job& job, int lanes) : wanted_(job.cov) {
    const Index size = Index{recipe.dimension()} * recipe.dimension();
    if (job.smooth && !job.cov) room_.reset(new double[lanes * job.samples * size]);
    spare_ = {room_.get(), size, size * job.samples, size};
  }

  Blocks<double> from(Index series) const { return wanted_ ? wanted_.from(series) : spare_; }

 private:
  std::unique_ptr<double[]> room_;
  Blocks<double> wanted_, spare_;
};

/// Gives the digits of a GeneratedStream, by running one.
class SingleBatch final : public Batch {
 public:
  SingleBatch(const Recipe& recipe, const Job& job, const Kernels& kernels)
      : recipe_(recipe),
        kernel_(*kernels.single),
        job_(job),
        stream_(recipe, kernels.single),
        dt_(steps_of(recipe, job)),
        covs_(recipe, job, 1),
        chunk_(varies_in_time(job) ? 1 : std::min<Index>(job.samples, 256)),
        unwanted_(job.mean && job.innovation && job.innovation_variance && job.nis
                      ? 0
                      : chunk_ * std::max(recipe.states, recipe.channels)),
        rejected_(job.rejected || recipe.gate < HUGE_VAL ? chunk_ * recipe.channels : 0) {}

  void run(Index series, Interrupts& interrupts) override {
    if (forward(series, interrupts) && (!job_.smooth || backward(series, interrupts))) return;
    if (!plain_) plain_ = make_batch(recipe_, job_);
    plain_->run(series, interrupts);
  }

 private:
  bool forward(Index series, Interrupts& interrupts) {
    for (const auto& [field, values] : job_.fields) set_field(stream_, field, values, series, 0);
    stream_.start();
    for (Index t = 0, singly_until = recipe_.update_first; t < job_.samples; interrupts.poll()) {
      for (const auto& [field, values] : job_.fields) {
        if (values.time_step != 0) set_field(stream_, field, values, series, t);
      }
      Rows rows = rows_from(series, t, t < singly_until ? 1 : std::min(chunk_, job_.samples - t));
      if (stream_.try_rows(rows)) {
        stream_.commit();
      } else if (rows.count > 1) {
        singly_until = t + rows.count;
        continue;
      } else if (!step_plainly(rows, t > 0 || !recipe_.update_first)) {
        return false;
      }
      if (job_.rejected)
        std::copy_n(rejected_.data(), rows.count * recipe_.channels, job_.rejected.at(series, t));
      t += rows.count;
    }
    const Numbers* const state = stream_.state();
    if (state) report(series, *state);
    return state;
  }

  Rows rows_from(Index series, Index t, Index count) {
    const auto at = [&](const auto& blocks, auto otherwise) {
      return blocks ? blocks.at(series, t) : otherwise;
    };
    const Blocks<double> covs = covs_.from(series);
    double* const nowhere = unwanted_.data();
    return {count,
            dt_.time_step,
            nullptr,
            nullptr,
            t == 0 && recipe_.update_first ? &no_time : dt_.at(series, t),
            at(job_.sensor, nullptr),
            job_.y.at(series, t),
            job_.u.at(series, t),
            at(job_.mean, nowhere),
            covs ? covs.at(0, t) : nullptr,
            at(job_.variance, nullptr),
            at(job_.innovation, nowhere),
            at(job_.innovation_variance, nowhere),
            at(job_.nis, nowhere),
            rejected_.data()};
  }

  bool step_plainly(const Rows& row, bool predict) {
    const auto infinite = [](double value) { return std::isinf(value); };
    if (std::any_of(row.y, row.y + recipe_.channels, infinite)) return false;
    if (row.sensor) stream_.select_sensor(static_cast<int>(*row.sensor));
    if (stream_.propose_plainly(predict, row.y, row.u, *row.dt) != Status::ok) return false;
    stream_.commit();
    const auto take = [&](Field field, double* to) {
      const Slot<double> slot = stream_.slot(field);
      for (int j = 0; to && j < slot.cols; ++j) to = std::copy_n(slot.data + j * slot.stride, slot.rows, to);
    };
    take(Field::mean, row.mean), take(Field::cov, row.cov), take(Field::nis, row.nis);
    take(Field::innovation, row.innovation), take(Field::variance, row.innovation_variance);
    take(Field::rejected, row.rejected);
    const Slot<const double> P = stream_.covariance();
    for (int i = 0; row.variance && i < P.rows; ++i) row.variance[i] = P.data[i + i * P.stride];
    return true;
  }

  bool backward(Index series, Interrupts& interrupts) {
    Numbers state(kernel_.state_size, 1), work(kernel_.work_size, 1);
    state.copy(*stream_.state());
    work(WorkSlot::with_cov) = job_.cov || job_.variance;
    for (Index end = job_.samples - 1; end > 0; interrupts.poll()) {
      const Index count = std::min(chunk_, end);
      place_fields(kernel_, job_, series, end, work, 0,
                   [&](const auto& values) { return end == job_.samples - 1 || values.time_step != 0; });
      Rows rows = rows_from(series, end -= count, count);
      rows.state = state.data(), rows.work = work.data();
      rows.dt = dt_.at(series, end + 1), rows.u = job_.u.at(series, end + 1);
      kernel_.backward(&rows);
      if (state(StateSlot::fault) != 0) return false;
    }
    *job_.conditioning.at(series) = state(StateSlot::conditioning);
    return true;
  }

  void report(Index series, const Numbers& state) const {
    *job_.loglik.at(series) = state(StateSlot::log_terms) + 0.5 * std::log(state(StateSlot::factor));
    *job_.conditioning.at(series) = state(StateSlot::conditioning);
  }

  const Recipe& recipe_;
  const Kernel& kernel_;
  const Job& job_;
  GeneratedStream stream_;
  Blocks<const double> dt_;
  Covariances covs_;
  Index chunk_;
  std::vector<double> unwanted_, rejected_;
  std::unique_ptr<Batch> plain_;
};

/// A series in which the kernel finds a fault is run again alone.
class LaneBatch final : public Batch {
 public:
  LaneBatch(const Recipe& recipe, const Job& job, const Kernels& kernels)
      : recipe_(recipe),
        kernels_(kernels),
        kernel_(*kernels.lanes),
        job_(job),
        lanes_(kernel_.lanes),
        steps_(steps_of(recipe, job)),
        covs_(recipe, job, lanes_),
        chunk_(varies_in_time(job) ? 1 : rows_in_cache()),
        start_(kernel_.state_size, lanes_),
        state_(kernel_.state_size, lanes_),
        work_(kernel_.work_size, lanes_),
        dt_(1, chunk_, lanes_),
        y_(recipe.channels, chunk_, lanes_),
        u_(recipe.inputs, chunk_, lanes_),
        mean_(recipe.states, chunk_, lanes_),
        cov_(covs_.from(0) ? covs_.from(0).size : 0, chunk_, lanes_),
        variance_(job.variance.size, chunk_, lanes_),
        innovation_(recipe.channels, chunk_, lanes_),
        innovation_variance_(recipe.channels, chunk_, lanes_),
        nis_(1, chunk_, lanes_),
        rejected_(job.rejected || recipe.gate < HUGE_VAL ? recipe.channels : 0, chunk_, lanes_) {}

  void run(Index first, Interrupts& interrupts) override {
    first_ = first;
    count_ = static_cast<int>(std::min<Index>(lanes_, job_.series - first));
    faults_.assign(count_, false);
    start();
    forward(interrupts);
    for (int k = 0; k < count_; ++k)
      *job_.loglik.at(first + k) =
          state_(StateSlot::log_terms, k) + 0.5 * std::log(state_(StateSlot::factor, k));
    if (job_.smooth) backward(interrupts);
    for (int k = 0; k < count_; ++k) {
      *job_.conditioning.at(first + k) = state_(StateSlot::conditioning, k);
      if (!faults_[k]) continue;
      if (!single_) single_ = std::make_unique<SingleBatch>(recipe_, job_, kernels_);
      single_->run(first + k, interrupts);
    }
  }

 private:
  /// So many that their numbers stay in the nearest cache, and a multiple of a register's.
  Index rows_in_cache() const {
    const Index d = recipe_.dimension();
    const Index size =
        recipe_.states + 3 * recipe_.channels + recipe_.inputs + 1 + (job_.cov || job_.smooth) * d * d;
    return std::max<Index>(8, 3000 / (size * lanes_) / 8 * 8);
  }

  Index series(int lane) const { return first_ + std::min(lane, count_ - 1); }

  void start() {
    const auto &x0 = field_of(job_, Field::x0), &P0 = field_of(job_, Field::P0);
    const bool shared = x0.series_step == 0 && P0.series_step == 0;
    for (int k = 0; k < lanes_; ++k) {
      place_fields(kernel_, job_, series(k), 0, work_, k,
                   [&](const auto& values) { return values.series_step != 0 || (!started_ && k == 0); });
      if (!shared || (!started_ && k == 0)) start_lane(k, x0, P0);
      if (!started_ && k == 0) work_.spread(), start_.spread();
    }
    started_ = true;
    state_.copy(start_);
    work_(WorkSlot::last_dt) = NAN;
  }

  void start_lane(int k, const Blocks<const double>& x0, const Blocks<const double>& P0) {
    require_size(Slot<double>{nullptr, recipe_.states, 1, 0}, x0);
    start_(StateSlot::factor, k) = 1;
    start_.place(kernel_.cov, entries_of(P0.at(series(k))), k);
    if (recipe_.angles.empty() && recipe_.quaternions.empty())
      return start_.place(kernel_.mean, entries_of(x0.at(series(k))), k);
    if (!starter_) starter_ = make_stream(recipe_);  // it wraps and normalises
    set_field(*starter_, Field::x0, x0, series(k), 0);
    starter_->start();
    start_.place(kernel_.mean, entries_of(starter_->slot(Field::mean)), k);
  }

  void forward(Interrupts& interrupts) {
    const Arrays to = job_.from(first_);
    const Blocks<double> covs = covs_.from(first_);
    for (Index t = 0; t < job_.samples && any_left(); interrupts.poll()) {
      const bool unpredicted = t == 0 && recipe_.update_first;
      const Index count = unpredicted ? 1 : std::min(chunk_, job_.samples - t);
      Rows rows = prepare(t, count);
      if (unpredicted) std::fill_n(dt_.data(), lanes_, no_time);
      rows.sensor = job_.sensor ? job_.sensor.at(0, t) : nullptr;
      y_.read(to.y, count_, t, count);
      call(kernel_.forward, rows);
      mean_.write(to.mean, count_, t, count);
      cov_.write(covs, count_, t, count);
      variance_.write(to.variance, count_, t, count);
      innovation_.write(to.innovation, count_, t, count);
      innovation_variance_.write(to.innovation_variance, count_, t, count);
      nis_.write(to.nis, count_, t, count);
      rejected_.write(to.rejected, count_, t, count);
      t += count;
    }
  }

  void backward(Interrupts& interrupts) {
    const Arrays to = job_.from(first_);
    work_(WorkSlot::last_dt) = NAN;  // each direction prepares its own numbers
    for (int k = 0; k < lanes_; ++k) work_(WorkSlot::with_cov, k) = job_.cov || job_.variance;
    for (Index end = job_.samples - 1; end > 0 && any_left(); interrupts.poll()) {
      const Index count = std::min(chunk_, end), t = end - count;
      Rows rows = prepare(t + 1, count);
      mean_.read(to.mean, count_, t, count);
      cov_.read(covs_.from(first_), count_, t, count);
      call(kernel_.backward, rows);
      mean_.write(to.mean, count_, t, count);
      cov_.write(to.cov, count_, t, count);
      variance_.write(to.variance, count_, t, count);
      end = t;
    }
  }

  /// With what drives the steps into these rows.
  Rows prepare(Index t, Index count) {
    for (int k = 0; k < lanes_ && chunk_ == 1; ++k)
      place_fields(kernel_, job_, series(k), t, work_, k,
                   [](const auto& values) { return values.time_step != 0; });
    dt_.read(steps_.from(first_), count_, t, steps_.time_step != 0 ? count : 1);
    u_.read(job_.u.from(first_), count_, t, count);
    return {count,
            steps_.time_step,
            state_.data(),
            work_.data(),
            dt_.data(),
            nullptr,
            y_.data(),
            u_.data(),
            mean_.data(),
            covs_.from(0) ? cov_.data() : nullptr,
            job_.variance ? variance_.data() : nullptr,
            innovation_.data(),
            innovation_variance_.data(),
            nis_.data(),
            rejected_.data()};
  }

  void call(Kernel::Function function, const Rows& rows) {
    function(&rows);
    for (int k = 0; k < count_; ++k) faults_[k] |= state_(StateSlot::fault, k) != 0;
  }

  bool any_left() const { return std::find(faults_.begin(), faults_.end(), false) != faults_.end(); }

  const Recipe& recipe_;
  const Kernels& kernels_;
  const Kernel& kernel_;
  const Job& job_;
  int lanes_;
  Blocks<const double> steps_;
  Covariances covs_;
  Index chunk_;
  std::unique_ptr<Stream> starter_;
  Numbers start_, state_, work_;
  Interleaved dt_, y_, u_, mean_, cov_, variance_, innovation_, innovation_variance_, nis_, rejected_;
  std::unique_ptr<SingleBatch> single_;
  std::vector<char> faults_;
  Index first_ = 0;
  int count_ = 0;
  bool started_ = false;
};

/// Whether `holds` for each distinct block.
template <class Test>
bool for_all(const Job& job, const Blocks<const double>& blocks, Test&& holds) {
  for (Index series = 0; series < (blocks.series_step != 0 ? job.series : 1); ++series) {
    for (Index t = 0; t < (blocks.time_step != 0 ? job.samples : 1); ++t) {
      if (!holds(blocks.at(series, t))) return false;
    }
  }
  return true;
}

}  // namespace

bool suits_kernel(const Recipe& recipe, const Job& job, const Kernel& kernel) {
  const auto in_rows = [&](const auto& blocks) {
    return blocks.time_step == blocks.size || job.samples == 1;
  };
  if (job.measurement || job.gain || !in_rows(job.y) || !in_rows(job.u)) return false;
  if (recipe.sensors.size() > 1 && !(job.sensor && in_rows(job.sensor))) return false;
  const auto unsplit = [&](const double* dt) { return *dt <= kernel.longest * (1 + 1e-4); };
  if (job.smooth && !(kernel.backward && for_all(job, job.dt, unsplit))) return false;
  for (const auto& [field, values] : job.fields) {
    const Pattern* const pattern = field == Field::P0 ? &kernel.cov : kernel.pattern_of(field);
    if (!pattern) continue;
    const auto fits = [pattern](const double* block) { return pattern->fits(entries_of(block)); };
    if (static_cast<std::size_t>(values.size) != pattern->positions.size() || !for_all(job, values, fits))
      return false;
  }
  return true;
}

std::unique_ptr<Batch> make_generated_batch(const Recipe& recipe, const Job& job, const Kernels& kernels) {
  if (kernels.lanes) return std::make_unique<LaneBatch>(recipe, job, kernels);
  return std::make_unique<SingleBatch>(recipe, job, kernels);
}

std::unique_ptr<Stream> make_generated_stream(const Recipe& recipe, std::shared_ptr<const Kernel> kernel) {
  return std::make_unique<GeneratedStream>(recipe, std::move(kernel));
}

}  // namespace recurva::bindings
