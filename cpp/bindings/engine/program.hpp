// A Python model as instructions for the evaluator. python/recurva/_compiler/lowering.py writes them.
//
// There are two sets of registers. Plain ones hold what does not depend on the state: the parameters, then
// the inputs, then constants and results. The others hold dual numbers or sigma points: the states, then the
// function's outputs, then results.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include <recurva/detail/functions.hpp>

// X(name, operands), where operand r is a register and p a plain one. A sum is p + r p + r p ..., and sin_cos
// writes the cosine to its second operand, and keeps its last angle and results in the others. Those up to
// `subtract` are linear.
// clang-format off
#define RECURVA_FOR_EACH_INSTRUCTION(X) \
  X(copy, "r") X(sum0, "p") X(sum1, "prp") X(sum2, "prprp") X(sum3, "prprprp") X(negate, "r") X(add, "rr") \
  X(subtract, "rr") X(multiply, "rr") X(divide, "rr") X(sin_cos, "rrppp") X(pow_plain, "rp") X(sign, "r") \
  X(pow, "rr") X(atan2, "rr") X(hypot, "rr") X(min, "rr") X(max, "rr") X(less, "rr") X(less_equal, "rr") \
  X(equal, "rr") X(select, "rrr")
// clang-format on

namespace recurva::bindings {

#define RECURVA_NAME(name, operands) name,
#define RECURVA_FUNCTION(name) name,
enum class Operation : unsigned {
  RECURVA_FOR_EACH_INSTRUCTION(RECURVA_NAME) RECURVA_FOR_EACH_FUNCTION(RECURVA_FUNCTION)
};
#undef RECURVA_NAME
#undef RECURVA_FUNCTION

struct Signature {
  const char *name, *operands;
};
#define RECURVA_NAME(name, operands) {#name, operands},
#define RECURVA_FUNCTION(name) {#name, "r"},
constexpr Signature signatures[] = {RECURVA_FOR_EACH_INSTRUCTION(RECURVA_NAME)
                                        RECURVA_FOR_EACH_FUNCTION(RECURVA_FUNCTION)};
#undef RECURVA_NAME
#undef RECURVA_FUNCTION

struct Instruction {
  Operation operation;
  unsigned result, operands[7];
};
using Code = std::vector<Instruction>;

/// One of a model's functions, in stages that run ever more often.
struct Function {
  Code plain;         ///< once per sample, on the plain registers
  Code setup;         ///< once per evaluation: what depends on held states alone
  Code body;          ///< once per Runge-Kutta stage
  int arguments = 0;  ///< the states, and then the inputs if their noise calls for derivatives by them
  int outputs = 0;    ///< zero for a function that the model does not have

  /// Whether it is a constant plus a linear function of the state.
  bool is_affine() const {
    const auto keeps_it_so = [](const Instruction& i) { return i.operation <= Operation::subtract; };
    return !callback && std::all_of(setup.begin(), setup.end(), keeps_it_so) &&
           std::all_of(body.begin(), body.end(), keeps_it_so);
  }

  /// In place of the code: (x, plain registers, with derivatives) -> the outputs, then their Jacobian by
  /// rows.
  std::function<std::vector<double>(const std::vector<double>&, const double*, bool)> callback;
};

struct Equations {
  /// Gives the leading states, or their rates; the rest are held (estimated parameters).
  Function transition;
  Function process_noise;
  std::vector<Function> measures, measurement_noises;  ///< one for each sensor
  Code fixed;                 ///< runs when the parameters have changed, on the plain registers
  std::vector<double> plain;  ///< initial values of the plain registers
  int registers = 0, parameters = 0;

  bool measures_are_affine() const {
    return std::all_of(measures.begin(), measures.end(), [](const Function& f) { return f.is_affine(); });
  }
  bool has_measurement_noise() const {
    const auto exists = [](const Function& f) { return f.outputs > 0; };
    return std::any_of(measurement_noises.begin(), measurement_noises.end(), exists);
  }
};

}  // namespace recurva::bindings
