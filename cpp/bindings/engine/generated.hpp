// A model's generated step as machine code (python/recurva/_compiler/llvm/kernel.py), and the memory that it
// runs on. It does the ordinary rows. Whatever it reports as a fault is done again by the plain recursion.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "recipe.hpp"

namespace recurva::bindings {

/// A kernel's arguments. With several lanes, every number but the sensor's comes once for each.
struct Rows {
  Index count, dt_step;
  double *state, *work;
  const double *dt, *sensor, *y, *u;
  double *mean, *cov, *variance;  ///< the last two may be null
  double *innovation, *innovation_variance, *nis, *rejected;
};

enum class StateSlot { log_terms, factor, conditioning, fault, settled };
enum class WorkSlot { last_dt, with_cov };

/// What a kernel takes for granted about a row-major matrix.
struct Pattern {
  Field field;
  std::vector<int> positions;  ///< where each entry goes; negative if it is not read
  std::vector<double> values;  ///< what an entry that is not read must be; NaN for anything

  template <class Entry>
  bool fits(Entry&& entry) const {
    for (std::size_t k = 0; k < positions.size(); ++k) {
      if (positions[k] < 0 && entry(k) != values[k] && !std::isnan(values[k])) return false;
    }
    return true;
  }
};

struct Kernel {
  using Function = void (*)(const Rows*);

  Function forward, backward;  ///< the second may be null
  int lanes, state_size, work_size;
  double longest;               ///< s; a longer step is split
  Pattern mean, cov;            ///< in the state
  std::vector<Pattern> fields;  ///< in the work
  std::shared_ptr<void> owner;  ///< of the code; only Python's thread lets go of the last copy

  const Pattern* pattern_of(Field field) const {
    const auto matches = [field](const Pattern& pattern) { return pattern.field == field; };
    const auto found = std::find_if(fields.begin(), fields.end(), matches);
    return found == fields.end() ? nullptr : &*found;
  }
};

/// A filter's kernels for one series and for many side by side. Either may be null.
struct Kernels {
  std::shared_ptr<const Kernel> single, lanes;
};

/// Numbers for each lane, which start on a cache line.
class Numbers {
 public:
  /// What is not `cleared` must be written before it is read.
  Numbers(Index size, int lanes, bool cleared = true)
      : room_(new double[size * lanes + line]), size_(size), lanes_(lanes) {
    data_ = room_.get() + (line - reinterpret_cast<std::uintptr_t>(room_.get()) / sizeof(double) % line);
    if (cleared) clear();
  }

  double* data() const { return data_; }
  template <class Position>
  double& operator()(Position position, int lane = 0) const {
    return data_[static_cast<Index>(position) * lanes_ + lane];
  }
  void clear() { std::fill_n(data_, size_ * lanes_, 0); }
  void copy(const Numbers& from) { std::copy_n(from.data_, size_ * lanes_, data_); }
  /// Gives every lane the first one's numbers.
  void spread() {
    for (Index k = 0; k < size_; ++k) std::fill_n(&(*this)(k), lanes_, double{(*this)(k)});
  }

  template <class Entry>
  void place(const Pattern& pattern, Entry&& entry, int lane = 0) {
    for (std::size_t k = 0; k < pattern.positions.size(); ++k) {
      if (pattern.positions[k] >= 0) (*this)(pattern.positions[k], lane) = entry(k);
    }
  }

 private:
  static constexpr int line = 8;

  std::unique_ptr<double[]> room_;
  double* data_;
  Index size_;
  int lanes_;
};

/// From the row-major block of one series at one sample.
inline void set_field(Stream& stream, Field field, const Blocks<const double>& values, Index series,
                      Index t) {
  const Slot<double> slot = stream.slot(field);
  require_size(slot, values);
  const double* entry = values.at(series, t);
  for (int i = 0; i < slot.rows; ++i) {
    for (int j = 0; j < slot.cols; ++j) slot.data[i + j * slot.stride] = *entry++;
  }
}

/// A slot's entries by their row-major index.
inline auto entries_of(Slot<double> slot) {
  return [slot](std::size_t index) -> double& {
    const auto k = static_cast<unsigned>(index), cols = static_cast<unsigned>(slot.cols);
    return slot.data[k / cols + k % cols * slot.stride];
  };
}

/// Whether a kernel for one series, and with it one for many, can run this job.
bool suits_kernel(const Recipe& recipe, const Job& job, const Kernel& kernel);
/// Its tasks are as wide as the kernel for many, if there is one.
std::unique_ptr<Batch> make_generated_batch(const Recipe& recipe, const Job& job, const Kernels& kernels);
std::unique_ptr<Stream> make_generated_stream(const Recipe& recipe, std::shared_ptr<const Kernel> kernel);

}  // namespace recurva::bindings
