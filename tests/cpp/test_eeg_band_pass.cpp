#include "check.hpp"
// The harness comes first.
#include <recurva/eeg/band_pass.hpp>

using recurva::Status;

namespace {

constexpr int channels = 19;  // more than one register holds

/// (1 - z^-2) / (1 + 0.25 z^-2), whose response to a unit step is 1, 1, -1/4, -1/4, 1/16, ...
template <class Scalar>
recurva::eeg::BandPass<Scalar, 1> resonator(int count = channels) {
  return {{{{1, 0, -1, 0, 0.25}}}, count};
}

template <class Scalar>
void check_step_response() {
  auto filter = resonator<Scalar>();
  const double input[] = {0, 1, 1, 1, 1, NAN, 50, 51, 51, 51};
  const double expected[] = {0, 1, 1, -0.25, -0.25, NAN, 0, 1, 1, -0.25};
  const long allocations = check::allocations([&] {
    for (int t = 0; t < 10; ++t) {
      Scalar row[channels];
      for (int c = 0; c < channels; ++c) row[c] = static_cast<Scalar>(1000 + c * input[t]);
      CHECK(filter.step(row, row) == Status::ok);
      for (int c = 0; c < channels; ++c) {
        CHECK(std::isnan(expected[t]) ? std::isnan(row[c]) : row[c] == c * expected[t]);
      }
    }
  });
  CHECK(allocations == 0);
}

}  // namespace

TEST(offsets_and_gaps_do_not_ring_in_double_or_float_and_nothing_allocates) {
  check_step_response<double>();
  check_step_response<float>();
}

TEST(an_infinite_sample_is_refused_and_the_state_kept) {
  auto filter = resonator<double>(1);
  const double samples[] = {0, INFINITY, 1};
  double passed = 0;
  CHECK(filter.step(&samples[0], &passed) == Status::ok);
  CHECK(filter.step(&samples[1], &passed) == Status::bad_measurement);
  CHECK(filter.step(&samples[2], &passed) == Status::ok);
  CHECK(passed == 1);
}
