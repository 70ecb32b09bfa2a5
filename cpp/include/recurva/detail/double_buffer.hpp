// How every recursion keeps its last good state.
#pragma once

#include <cstddef>
#include <type_traits>

namespace recurva::detail {

/// A step writes the candidate, and nothing changes until `commit`.
template <class State>
class DoubleBuffer {
 public:
  State& state() { return at<State>(states_, offset_); }
  const State& state() const { return at<const State>(states_, offset_); }
  State& candidate() { return at<State>(states_, offset_ ^ sizeof(State)); }
  const State& candidate() const { return at<const State>(states_, offset_ ^ sizeof(State)); }
  void commit() { offset_ ^= sizeof(State); }

 protected:
  template <class... Sizes>
  explicit DoubleBuffer(Sizes... sizes) : states_{State(sizes...), State(sizes...)} {}

 private:
  template <class Found>
  static Found& at(Found* states, std::size_t offset) {
    using Byte = std::conditional_t<std::is_const_v<Found>, const char, char>;
    return *reinterpret_cast<Found*>(reinterpret_cast<Byte*>(states) + offset);
  }

  State states_[2];
  std::size_t offset_ = 0;  ///< in bytes: an index would be multiplied anew at each of a step's many uses
};

}  // namespace recurva::detail
