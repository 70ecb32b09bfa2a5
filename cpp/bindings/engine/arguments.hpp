// Turns Python's description of an estimator into a Recipe, checking every index that will meet a pointer.
#pragma once

#include <cstring>

#include "../binding.hpp"
#include "recipe.hpp"

namespace recurva::bindings {

constexpr int most_states = 4096;  ///< and channels; keeps every index into a matrix within an int

inline void require(bool holds, const char* what) {
  if (!holds) throw py::value_error(what);
}

inline Field field_named(const std::string& name) {
#define RECURVA_MATCH(field) \
  if (name == #field) return Field::field;
  RECURVA_FOR_EACH_FIELD(RECURVA_MATCH)
#undef RECURVA_MATCH
  throw py::value_error("there is no field " + name);
}

/// From rows of (operation, result, operands...).
inline Code read_code(const py::handle& rows, std::size_t registers, std::size_t plain) {
  Code code;
  for (const py::handle item : rows) {
    const auto row = item.cast<py::tuple>();
    const auto name = row[0].cast<std::string>();
    const auto* signature = std::find_if(std::begin(signatures), std::end(signatures),
                                         [&](const Signature& known) { return name == known.name; });
    require(signature != std::end(signatures) && row.size() == 2 + std::strlen(signature->operands),
            "bad instruction");
    const auto place = [&](std::size_t k, std::size_t limit) {
      const auto index = row[k].cast<unsigned>();
      require(index < limit, "bad register");
      return index;
    };
    code.push_back({static_cast<Operation>(signature - signatures), place(1, registers), {}});
    for (std::size_t k = 0; signature->operands[k]; ++k) {
      code.back().operands[k] = place(k + 2, signature->operands[k] == 'p' ? plain : registers);
    }
  }
  return code;
}

/// From four lists of instructions, or a callable `(x, params and inputs, with_jacobian) -> array`.
inline Function read_function(const py::object& given, int outputs, const Recipe& recipe,
                              const Equations& equations) {
  require(outputs > 0 && recipe.states + outputs <= equations.registers, "too few registers");
  Function function;
  function.outputs = outputs;
  if (!PyCallable_Check(given.ptr())) {
    const auto stages = given.cast<py::tuple>();
    function.fixed = read_code(stages[0], equations.plain.size(), equations.plain.size());
    function.plain = read_code(stages[1], equations.plain.size(), equations.plain.size());
    function.setup = read_code(stages[2], equations.registers, equations.plain.size());
    function.body = read_code(stages[3], equations.registers, equations.plain.size());
    return function;
  }
  const Index known = equations.parameters + recipe.inputs;
  function.callback = [given, outputs, known](const std::vector<double>& x, const double* plain,
                                              bool with_jacobian) {
    const py::gil_scoped_acquire gil;
    const auto n = static_cast<Index>(x.size());
    const auto values = given(Array(n, x.data()), Array(known, plain), with_jacobian).cast<Array>();
    require_shape(values, {with_jacobian ? outputs * (1 + n) : outputs}, "a callback's result");
    return std::vector<double>(values.data(), values.data() + values.size());
  };
  return function;
}

inline std::shared_ptr<const Equations> read_equations(const py::dict& given, const Recipe& recipe) {
  auto equations = std::make_shared<Equations>();
  const auto plain = given["plain"].cast<Array>();
  equations->plain.assign(plain.data(), plain.data() + plain.size());
  equations->registers = given["registers"].cast<int>();
  equations->parameters = given["parameters"].cast<int>();
  equations->continuous = given["continuous"].cast<bool>();
  equations->dt = given["dt"].cast<double>();
  equations->substeps = given["substeps"].cast<int>();
  const int moving = given["moving"].cast<int>();
  require(equations->parameters >= 0 && Index{equations->parameters} + recipe.inputs <= plain.size() &&
              moving <= recipe.states && equations->registers < (1 << 28),
          "bad sizes");
  equations->transition = read_function(given["transition"], moving, recipe, *equations);
  equations->measure = read_function(given["measure"], recipe.channels, recipe, *equations);
  require(!equations->transition.callback == !equations->measure.callback, "one callback needs the other");
  return equations;
}

inline Recipe read_recipe(const py::kwargs& given) {
  const auto number = [&](const char* name, double otherwise) {
    return given.contains(name) ? given[name].cast<double>() : otherwise;
  };
  const auto indices = [&](const char* name) {
    std::vector<int> list;
    for (const py::handle index : given[name]) list.push_back(index.cast<int>());
    return list;
  };
  const auto method = given["method"].cast<std::string>();
  Recipe recipe{method == "lms"         ? Method::lms
                : method == "unscented" ? Method::unscented
                                        : Method::linearized,
                number("square_root", 0) != 0,
                given["states"].cast<int>(),
                given["channels"].cast<int>(),
                given["inputs"].cast<int>(),
                indices("state_angles"),
                indices("measurement_angles"),
                nullptr,
                number("gate", HUGE_VAL),
                number("alpha", 1),
                number("beta", 2),
                number("kappa", 0),
                number("mu", 1),
                number("rho", 0),
                number("gamma", 0),
                number("normalized", 0) != 0,
                number("update_first", 0) != 0};
  require(std::min({recipe.states, recipe.channels, recipe.inputs + 1}) > 0 &&
              std::max({recipe.states, recipe.channels, recipe.inputs}) <= most_states,
          "bad sizes");
  if (given.contains("equations")) recipe.equations = read_equations(given["equations"], recipe);
  return recipe;
}

}  // namespace recurva::bindings
