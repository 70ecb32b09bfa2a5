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

namespace engine_part {
Job read_job(const Recipe& recipe, Index series, Index samples, const py::object& rows,
             const py::dict& fields);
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

/// From a `Code` of recurva._compiler.lowering, or None.
inline Function read_function(const py::handle& given, const Recipe& recipe, const Equations& equations) {
  Function function;
  if (given.is_none()) return function;
  const int outputs = function.outputs = given.attr("outputs").cast<int>();
  function.arguments = given.attr("arguments").cast<int>();
  require(outputs > 0 && Index{function.arguments} + outputs <= equations.registers, "too few registers");
  const py::object callback = given.attr("callback");
  if (callback.is_none()) {
    function.plain = read_code(given.attr("plain"), equations.plain.size(), equations.plain.size());
    function.setup = read_code(given.attr("setup"), equations.registers, equations.plain.size());
    function.body = read_code(given.attr("body"), equations.registers, equations.plain.size());
    return function;
  }
  const Index known = equations.parameters + recipe.inputs;
  function.callback = [callback, outputs, known](const std::vector<double>& x, const double* plain,
                                                 bool with_jacobian) {
    const py::gil_scoped_acquire gil;
    const auto n = static_cast<Index>(x.size());
    const auto values = callback(Array(n, x.data()), Array(known, plain), with_jacobian).cast<Array>();
    require_shape(values, {with_jacobian ? outputs * (1 + n) : outputs}, "a callback's result");
    return std::vector<double>(values.data(), values.data() + values.size());
  };
  return function;
}

/// From a `Lowered`, whose functions are the dynamics and their noise, then each sensor's and its noise.
inline std::shared_ptr<const Equations> read_equations(const py::handle& given, const Recipe& recipe) {
  auto equations = std::make_shared<Equations>();
  const auto plain = given.attr("plain").cast<Array>();
  equations->plain.assign(plain.data(), plain.data() + plain.size());
  equations->registers = given.attr("registers").cast<int>();
  equations->parameters = given.attr("parameters").cast<int>();
  require(equations->parameters >= 0 && Index{equations->parameters} + recipe.inputs <= plain.size() &&
              equations->registers > 0 && equations->registers < (1 << 28),
          "bad sizes");
  equations->fixed = read_code(given.attr("fixed"), equations->plain.size(), equations->plain.size());
  const auto functions = given.attr("functions").cast<py::tuple>();
  const Function& transition = equations->transition = read_function(functions[0], recipe, *equations);
  require(transition.outputs > 0 && transition.outputs <= recipe.states &&
              transition.arguments == recipe.states + recipe.input_noise * recipe.inputs,
          "bad dynamics");
  const auto read = [&](std::size_t index, int outputs, bool optional) {
    Function function = read_function(functions[index], recipe, *equations);
    require(function.outputs ? function.outputs == outputs && function.arguments == recipe.states &&
                                   !function.callback == !transition.callback
                             : optional,
            "bad function");
    return function;
  };
  equations->process_noise = read(1, recipe.dimension() * recipe.dimension(), true);
  for (const Sensor& sensor : recipe.sensors) {
    const std::size_t index = 2 * equations->measures.size() + 2;
    equations->measures.push_back(read(index, sensor.channels, false));
    equations->measurement_noises.push_back(read(index + 1, sensor.channels * sensor.channels, true));
  }
  return equations;
}

/// From a `Description`, the `Settings`, and the lowered functions of a nonlinear model.
inline Recipe read_recipe(const py::object& description, const py::object& settings, const py::object& code) {
  const auto indices = [](const py::handle& given) {
    std::vector<int> list;
    for (const py::handle index : given) list.push_back(index.cast<int>());
    return list;
  };
  Recipe recipe{};
  const py::object space = description.attr("space"), dt = description.attr("dt");
  recipe.states = space.attr("size").cast<int>();
  recipe.angles = indices(space.attr("angles"));
  recipe.quaternions = indices(space.attr("quaternions"));
  for (const py::handle sensor : description.attr("sensors")) {
    recipe.sensors.push_back({sensor.attr("channels").cast<int>(), indices(sensor.attr("angles"))});
    recipe.channels = std::max(recipe.channels, recipe.sensors.back().channels);
  }
  recipe.continuous = !dt.is_none();
  recipe.dt = recipe.continuous ? dt.cast<double>() : 1;
  recipe.input_noise = description.attr("has_input_noise").cast<bool>();
#define RECURVA_READ(from, name) recipe.name = from.attr(#name).cast<decltype(recipe.name)>()
  RECURVA_READ(description, inputs), RECURVA_READ(description, density), RECURVA_READ(description, substeps);
  RECURVA_READ(settings, method), RECURVA_READ(settings, square_root), RECURVA_READ(settings, update_first);
  RECURVA_READ(settings, gate), RECURVA_READ(settings, iterations);
  RECURVA_READ(settings, alpha), RECURVA_READ(settings, beta), RECURVA_READ(settings, kappa);
  RECURVA_READ(settings, mu), RECURVA_READ(settings, rho), RECURVA_READ(settings, gamma),
      RECURVA_READ(settings, normalized);
#undef RECURVA_READ
  require(std::min({recipe.dimension(), recipe.channels, recipe.inputs + 1}) > 0 &&
              std::max({recipe.states, recipe.channels, recipe.inputs,
                        static_cast<int>(recipe.sensors.size())}) <= most_states &&
              (!code.is_none() || (recipe.sensors.size() == 1 && recipe.quaternions.empty())),
          "bad sizes");
  if (!code.is_none()) recipe.equations = read_equations(code, recipe);
  return recipe;
}

}  // namespace recurva::bindings
